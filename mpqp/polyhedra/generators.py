"""The vertices and rays of one polyhedron, given as slacks: rows @ [t, 1] ≥ 0."""

from __future__ import annotations

import numpy as np

from mpqp.arrays import FloatArray
from mpqp.errors import NumericalError
from mpqp.polyhedra.polyhedron import normalised, slacks_at, support
from mpqp.tolerances import TOLERANCES


def generators(rows: FloatArray, inside: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The vertices and rays, given a point strictly inside. A whole line counts as two rays."""
    d = len(inside)
    if d == 0 or not len(rows):
        return inside[None], np.vstack([np.eye(d), -np.eye(d)])
    # cdd has fixed tolerances, so it is given the polyhedron centred and made round (by Dikin's ellipsoid).
    polar = rows[:, :-1] / slacks_at(rows, inside)[:, None]
    _, widths, axes = np.linalg.svd(polar, full_matrices=len(rows) < d)
    rank = int((widths > TOLERANCES.noise * widths[0]).sum())
    back, lines = axes[:rank] / widths[:rank, None], axes[rank:]
    round_rows = normalised(np.column_stack([polar @ back.T, np.ones(len(rows))]))
    for method in (_by_cdd, _by_qhull):
        try:
            vertices, rays = method(round_rows)
        except (RuntimeError, ValueError):
            continue
        if _generates(round_rows, vertices, rays):
            return inside + vertices @ back, np.vstack([rays @ back, lines, -lines])
    raise NumericalError("the vertices of a nearly degenerate polyhedron could not be found reliably")


def _by_cdd(rows: FloatArray) -> tuple[FloatArray, FloatArray]:
    import cdd

    matrix = cdd.matrix_from_array(np.roll(rows, 1, axis=1).tolist(), rep_type=cdd.RepType.INEQUALITY)
    found = np.array(cdd.copy_generators(cdd.polyhedron_from_matrix(matrix)).array).reshape(-1, rows.shape[1])
    return found[found[:, 0] != 0, 1:], found[found[:, 0] == 0, 1:]


def _by_qhull(rows: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each facet of the polar is a vertex, or a ray if it passes through the origin."""
    from scipy.spatial import ConvexHull

    polar = np.vstack([-rows[:, :-1] / rows[:, -1:], np.zeros(rows.shape[1] - 1)])
    planes = np.unique(ConvexHull(polar).equations, axis=0)
    finite = planes[:, -1] < -TOLERANCES.zero
    return planes[finite, :-1] / -planes[finite, -1:], planes[~finite, :-1]


def _generates(rows: FloatArray, vertices: FloatArray, rays: FloatArray) -> bool:
    """Whether the generators lie inside, and reach as far as LPs do along and against every normal."""
    if not len(vertices):
        return False
    directions = np.vstack([rows[:, :-1], -rows[:, :-1]])
    tolerance = TOLERANCES.stride * TOLERANCES.distance
    reach = (directions @ vertices.T).max(axis=1)
    reach[(directions @ rays.T > TOLERANCES.pivot * np.linalg.norm(rays, axis=1)).any(axis=1)] = np.inf
    return np.allclose(reach, support(rows, np.zeros(rows.shape[1] - 1), directions), tolerance, tolerance)
