"""Small LPs on one polyhedron, given as slacks: rows @ [t, 1] ≥ 0.

The caller supplies well-scaled coordinates and gradients of length one, as a `RegionTable` has them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels import geometry
from mpqp.kernels.facets import FACET, FAR
from mpqp.kernels.simplex import Cell, new_cell
from mpqp.tolerances import TOLERANCES


class Ball(NamedTuple):
    centre: FloatArray
    #: Negative if the polyhedron is empty.
    radius: float
    #: The rows that keep the ball from growing: a positive combination of their gradients is zero.
    touching: IntArray


def normalised(rows: FloatArray) -> FloatArray:
    """The same half-spaces with gradients of length one. Rows with no gradient are left as they are."""
    length = np.sqrt((rows[:, :-1] ** 2).sum(axis=1, keepdims=True))
    return rows / np.where(length > 0, length, 1.0)


def slacks_at(rows: FloatArray, t: FloatArray) -> FloatArray:
    return rows[:, :-1] @ t + rows[:, -1]


def _cell(rows: FloatArray, centre: FloatArray | None) -> Cell:
    cell = new_cell(rows.shape[1] - 1, len(rows))
    cell.rows[:, : len(rows)] = rows.T
    if centre is not None:
        cell.centre[:] = centre
    return cell


def largest_ball(rows: FloatArray, cap: float = np.inf, start: FloatArray | None = None) -> Ball:
    """The Chebyshev ball, or the first of radius `cap` on the way from `start`. The radius may be inf."""
    cell, d = _cell(rows, start), rows.shape[1] - 1
    radius = geometry.ball(cell, len(rows), float(cap))
    touching = cell.nonbasic[cell.T[: d + 1, d] < -TOLERANCES.pivot]
    return Ball(cell.centre, radius, touching[(touching >= 0) & (touching < len(rows))])


def facet_rows(rows: FloatArray) -> IntArray:
    """The rows that are not redundant; all of them if the polyhedron is too thin to tell."""
    cell = _cell(rows, None)
    cell.reach[:] = FAR
    thick = geometry.sort_rows(cell, len(rows), 0, TOLERANCES.distance) > 1
    return np.flatnonzero(cell.state[: len(rows)] == FACET) if thick else np.arange(len(rows))


def supports(facets: FloatArray, start: IntArray, centres: FloatArray, directions: FloatArray) -> FloatArray:
    """The greatest directions[k] @ t in each polyhedron facets[start[r]:start[r + 1]], given a point of each.

    `directions` has shape (K, d), or (R, K, d) to give each polyhedron its own.
    """
    directions = np.broadcast_to(directions, (len(centres), *directions.shape[-2:]))
    out = np.empty(directions.shape[:2])
    cell = new_cell(centres.shape[1], int(np.diff(start).max(initial=0)))
    facets, centres, directions = (np.require(a, float, ["C", "W"]) for a in (facets, centres, directions))
    geometry.extents(cell, facets, np.require(start, np.int64, ["C", "W"]), centres, directions, out)
    return out


def support(rows: FloatArray, inside: FloatArray, directions: FloatArray) -> FloatArray:
    """The greatest directions[k] @ t in one polyhedron; inf where it is unbounded."""
    return supports(rows, np.array([0, len(rows)]), inside[None], directions)[0]
