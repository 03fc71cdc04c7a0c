"""Regions cut to boxes about their centres, each in coordinates y = (t − centre) / unit that suit its LPs.

A region that reaches far has several such *windows*, so that no remote corner hides what is wrong nearby.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.callee import inline, inner
from mpqp.kernels.geometry import farthest_along
from mpqp.kernels.lanes import lane_matrix
from mpqp.kernels.simplex import Cell, new_cell, start_at_centre
from mpqp.polyhedra.table import RegionTable

#: A window reaches this many of its units from its region's centre. The next has a unit `_ZOOM` times as long.
REACH = 100.0
_ZOOM = 1e3
_CONSECUTIVE_WINDOWS = 3
#: Farther than any limit.
_HORIZON = 1e130
#: The rows of `Window.box`.
LOWER, UPPER = 0, 1
#: The entries of `Window.counts`: the region's facets, the cell's rows, and the head and the end of its dictionary.
FACETS, ROWS, _HEAD, _END = range(4)


class Window(NamedTuple):
    #: The region's facets, and then the window's sides if it needs them.
    cell: Cell
    counts: IntArray
    #: How far each facet is from the centre, in units.
    depth: FloatArray
    #: A box around what the window shows.
    box: FloatArray
    direction: FloatArray


def new_window(table: RegionTable, regions: IntArray) -> Window:
    """With room for any of these regions."""
    d = table.centre.shape[1]
    facets = int((table.facet_start[regions + 1] - table.facet_start[regions]).max(initial=0))
    return Window(
        new_cell(d, facets + 2 * d), np.zeros(4, np.int64), np.zeros(facets), lane_matrix(2, d), np.zeros(d)
    )


@inline
def first_unit(table: RegionTable, region: int) -> float:
    farthest = 0.0
    for axis in range(table.centre.shape[1]):
        farthest = max(farthest, abs(table.centre[region, axis]))
    return 1.0 + farthest


@inner
def open_window(window: Window, table: RegionTable, region: int, unit: float) -> bool:
    """Put the facets in the cell, and after them the sides, not counted yet. False if any number is not finite."""
    rows = window.cell.rows
    d = table.centre.shape[1]
    first = table.facet_start[region]
    count = table.facet_start[region + 1] - first
    finite = unit < np.inf
    for j in range(count):
        depth = 0.0
        for axis in range(d):
            rows[axis, j] = table.facets[first + j, axis]
            depth += rows[axis, j] * table.centre[region, axis]
        depth = (depth + table.facets[first + j, d]) / unit
        finite &= abs(depth) < np.inf
        window.depth[j] = depth
        rows[d, j] = min(depth, REACH**2)
    for side in range(2 * d):
        for axis in range(d):
            rows[axis, count + side] = 0.0
        rows[side % d, count + side] = -1.0 if side < d else 1.0
        rows[d, count + side] = REACH
    window.counts[FACETS] = count
    window.counts[ROWS] = count
    return finite


@inner
def extent(window: Window) -> float:
    """The greatest `direction` @ y in a window that has been measured. Each LP starts where the last ended."""
    counts = window.counts
    farthest, end = farthest_along(window.cell, counts[ROWS], window.direction, counts[_HEAD], counts[_END])
    counts[_END] = end
    return farthest


@inner
def measure(window: Window) -> bool:
    """Find the box, and say whether the region reaches the window's sides. If not, its LPs do without them."""
    if _fits(window, window.counts[FACETS]):
        return False
    return not _fits(window, window.counts[FACETS] + 2 * len(window.direction))


@inner
def _fits(window: Window, rows: int) -> bool:
    d = len(window.direction)
    for axis in range(d):
        window.cell.centre[axis] = 0.0
        window.direction[axis] = 0.0
    head, end = start_at_centre(window.cell, rows, d, 1)
    window.counts[ROWS] = rows
    window.counts[_HEAD] = head
    window.counts[_END] = end
    fits = True
    for side in range(2 * d):
        sign = 1.0 if side < d else -1.0
        window.direction[side % d] = sign
        farthest = extent(window)
        window.direction[side % d] = 0.0
        window.box[UPPER if side < d else LOWER, side % d] = sign * (farthest if farthest < REACH else REACH)
        fits &= farthest <= 0.99 * REACH
        if not fits and rows == window.counts[FACETS]:
            break
    return fits


@inner
def next_unit(window: Window, unit: float, opened: int) -> float:
    """For a region that reaches the sides of the last of `opened` windows. Zero if there is nothing farther."""
    if not unit < _HORIZON / 2:
        return 0.0
    factor = _ZOOM if opened < _CONSECUTIVE_WINDOWS else _HORIZON / unit
    for j in range(window.counts[FACETS]):
        if window.depth[j] > REACH / 10:
            factor = min(factor, window.depth[j])
    return unit * factor
