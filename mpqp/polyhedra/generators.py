"""The vertices and rays of one polyhedron, given as slacks: rows @ [t, 1] ≥ 0.

A walk along the edges in ball arithmetic misses none. Rounding in the rows can only add to them, by splitting a vertex
or by closing a strip far away, and that is undone afterwards.
"""

from __future__ import annotations

import numpy as np

from mpqp.arrays import BoolArray, FloatArray
from mpqp.errors import NumericalError
from mpqp.polyhedra.polyhedron import slacks_at
from mpqp.tolerances import TOLERANCES

_BITS, _MOST_VERTICES = 320, 200_000
#: How far the rows are moved out, each by a different amount, so that no vertex lies on more of them than it must.
_LOOSEN = 2.0**-130


def generators(rows: FloatArray, inside: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The vertices and rays, given a point strictly inside. A whole line counts as two rays."""
    d = len(inside)
    if d == 0 or not len(rows):
        return inside[None], np.vstack([np.eye(d), -np.eye(d)])
    _, widths, axes = np.linalg.svd(rows[:, :-1], full_matrices=len(rows) < d)
    rank = int((widths > TOLERANCES.noise).sum())
    if rank < d:
        across, lines = axes[:rank], axes[rank:]
        vertices, rays = generators(
            np.column_stack([rows[:, :-1] @ across.T, slacks_at(rows, inside)]), np.zeros(rank)
        )
        return inside + vertices @ across, np.vstack([rays @ across, lines, -lines])

    if not slacks_at(rows, inside).min() > 0:
        raise NumericalError("the region is too thin for its vertices to be found")
    tolerance = min(TOLERANCES.zero, slacks_at(rows, inside).min() / (1 + np.abs(inside).max()) / 100)
    vertices, rays = _corners(rows, inside)
    # A vertex so far away that its rows' constants are lost in their rounding is where parallel rows seem to meet.
    size = np.abs(vertices).max(axis=1)
    seeming = (
        np.where(_through(rows, vertices, 1.0, tolerance), np.abs(rows[:, -1]), 0.0).max(axis=1) + 1
        < tolerance * size
    )
    seeming &= size * tolerance > np.abs(inside).max()
    vertices, rays = vertices[~seeming], np.vstack([rays, vertices[seeming]])
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    rates = -rays @ rows[:, :-1].T
    steps = np.divide(
        slacks_at(rows, inside), rates, out=np.full(rates.shape, np.inf), where=rates > TOLERANCES.distance
    ).min(axis=1)
    stopped = np.isfinite(steps)
    vertices, rays = np.vstack([vertices, inside + steps[stopped, None] * rays[stopped]]), rays[~stopped]
    return vertices[_extreme(_through(rows, vertices, 1.0, tolerance))], rays[
        _extreme(_through(rows, rays, 0.0, tolerance))
    ]


def _corners(rows: FloatArray, inside: FloatArray) -> tuple[FloatArray, FloatArray]:
    from mpqp.exact import simplex
    from mpqp.exact.matrices import balls, doubles, precision

    with precision(_BITS + 2 * int(np.log2(1 + np.abs(rows).max()))):
        loose = balls(rows)
        loose[:, -1] += balls(_LOOSEN * (2 + np.sin(np.arange(1.0, len(rows) + 1) ** 2)))
        found = simplex.corners(loose, balls(inside), _MOST_VERTICES)
        if found is None:
            raise NumericalError(
                f"the region has too many vertices to list: the search passed {_MOST_VERTICES:,}"
            )
        vertices, rays = map(doubles, found)
    return np.where(np.abs(vertices) > TOLERANCES.rounding**2, vertices, 0.0), rays


def _through(rows: FloatArray, points: FloatArray, constant: float, tolerance: float) -> BoolArray:
    """Which rows pass through each point (constant = 1), or lie along each direction (0)."""
    terms = 1 + np.abs(points) @ np.abs(rows[:, :-1]).T + constant * np.abs(rows[:, -1])
    return np.abs(points @ rows[:, :-1].T + constant * rows[:, -1]) <= max(tolerance, TOLERANCES.flat) * terms


def _extreme(through: BoolArray) -> list[int]:
    """The first of those points that lie on the same rows, unless another lies on those and more."""
    first: dict[int, int] = {}
    for place, bits in enumerate(np.packbits(through, axis=1)):
        first.setdefault(int.from_bytes(bits.tobytes()), place)
    fewest = min(map(int.bit_count, first), default=0)
    crowded = [rows for rows in first if rows.bit_count() > fewest]
    return [
        place
        for rows, place in first.items()
        if not any(rows != other and rows & other == rows for other in crowded)
    ]
