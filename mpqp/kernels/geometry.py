"""The simplex kernels' entry points for questions about stored polyhedra."""

from __future__ import annotations

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.builder import measure
from mpqp.kernels.callee import inner
from mpqp.kernels.jit import entry
from mpqp.kernels.simplex import FREE, OPTIMAL, Cell, inscribe, maximise, start_at_centre
from mpqp.tolerances import TOLERANCES

_NOISE = TOLERANCES.noise


@entry
def ball(cell: Cell, count: int, cap: float) -> float:
    """See `inscribe`."""
    return inscribe(cell, count, cap)[0]


@entry
def sort_rows(cell: Cell, count: int, given: int, distance: float) -> float:
    """See `measure`."""
    return measure(cell, count, given, distance)


@inner
def _extreme(cell: Cell, direction: FloatArray, head: int, end: int) -> tuple[int, int]:
    """Maximise along a direction, which goes into the spare head slot in terms of the current variables."""
    T, d = cell.T, len(cell.centre)
    for c in range(d + 1):
        total = 0.0
        for axis in range(d):
            total += direction[axis] * T[c, axis]
        T[c, d] = total
    return maximise(T, cell.basic, cell.nonbasic, d, d, 1.0, head, end)


@inner
def _has_drifted(cell: Cell) -> bool:
    """Whether the dictionary's point has left the rows that it is meant to lie on."""
    d = len(cell.centre)
    for c in range(d):
        row = cell.nonbasic[c]
        if row != FREE:
            slack, size = cell.rows[d, row], 1.0
            for axis in range(d):
                place = cell.centre[axis] + cell.T[d, axis]
                slack, size = slack + cell.rows[axis, row] * place, size + abs(place)
            if abs(slack) > _NOISE * size:
                return True
    return False


@inner
def farthest_along(cell: Cell, count: int, direction: FloatArray, head: int, end: int) -> tuple[float, int]:
    """The greatest direction @ (t − centre), from the dictionary as it stands; and the dictionary's new end."""
    d = len(cell.centre)
    outcome, end = _extreme(cell, direction, head, end)
    # Each LP starts where the last ended, and so inherits the error of every small pivot so far.
    if _has_drifted(cell):
        head, end = start_at_centre(cell, count, d, 1)
        outcome, end = _extreme(cell, direction, head, end)
    return cell.T[d, d] if outcome == OPTIMAL else np.inf, end


@entry
def extents(
    cell: Cell,
    facets: FloatArray,
    start: IntArray,
    centres: FloatArray,
    directions: FloatArray,
    out: FloatArray,
) -> None:
    """out[r, k] = the greatest directions[r, k] @ t in the polyhedron facets[start[r]:start[r + 1]]."""
    d = len(cell.centre)
    for r in range(len(centres)):
        count = start[r + 1] - start[r]
        for c in range(d + 1):
            for j in range(count):
                cell.rows[c, j] = facets[start[r] + j, c]
        for c in range(d):
            cell.centre[c] = centres[r, c]
        head, end = start_at_centre(cell, count, d, 1)
        for k in range(directions.shape[1]):
            total, end = farthest_along(cell, count, directions[r, k], head, end)
            for axis in range(d):
                total += directions[r, k, axis] * centres[r, axis]
            out[r, k] = total
