"""The middle of each facet: the point on it where the least slack of the region's other facets is greatest.

That LP differs in one row from the LP for the region's largest ball. So the dual simplex method starts from that
ball, and takes a few pivots. Its answer is measured, and wherever it falls short the LP is solved from the start.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.callee import inline, inner
from mpqp.kernels.checks.jit import entry
from mpqp.kernels.checks.windows import (
    FACETS,
    REACH,
    Window,
    first_unit,
    measure,
    next_unit,
    open_window,
)
from mpqp.kernels.lanes import (
    LANES,
    add,
    counting,
    fma,
    greatest,
    if_less,
    larger,
    load,
    mul,
    padded,
    set_row,
    splat,
    store,
)
from mpqp.kernels.simplex import FREE, Cell, inscribe, patience, pivot
from mpqp.polyhedra.table import RegionTable
from mpqp.tolerances import TOLERANCES

_PIVOT = TOLERANCES.pivot
_ROUNDING = TOLERANCES.rounding
#: A middle is as good as any that is this many units from the other facets.
_WIDE = 1.0
#: The dual simplex method has found a middle once the other facets are this share of its bound away.
_NEARLY = 0.999


class Probing(NamedTuple):
    """How far to step out of a facet, as shares of its width and of the window's unit."""

    #: A facet is probed if it is so many units wide, and twice as wide as what a lookup forgives, `margin`.
    least_width: float
    margin: float
    share_of_width: float
    longest_step: float


@entry
def find_middles(
    table: RegionTable,
    regions: IntArray,
    probing: Probing,
    window: Window,
    facet: Cell,
    middles: FloatArray,
    steps: FloatArray,
) -> None:
    """For the regions' facets in turn, each in the first window that shows enough of it. Else its step stays zero.

    `facet` is a cell as large as the window's.
    """
    first = 0
    for place in range(len(regions)):
        first += _of_region(table, regions[place], probing, window, facet, middles, steps, first)


@inner
def _of_region(
    table: RegionTable,
    region: int,
    probing: Probing,
    window: Window,
    facet: Cell,
    middles: FloatArray,
    steps: FloatArray,
    first: int,
) -> int:
    """Returns the number of its facets."""
    d = table.centre.shape[1]
    unit = first_unit(table, region)
    opened = 0
    while open_window(window, table, region, unit):
        count = window.counts[FACETS]
        has_ball = _find_ball(window.cell, count)
        waiting = 0
        for j in range(count):
            if steps[first + j] == 0 and window.depth[j] < REACH and has_ball:
                width = _from_ball(window.cell, facet, count, j)
                steps[first + j] = _step(table, region, probing, facet, unit, width, middles, first + j)
            if steps[first + j] == 0 and window.depth[j] < REACH:
                width = _from_start(window.cell, facet, count + 2 * d, j)
                steps[first + j] = _step(table, region, probing, facet, unit, width, middles, first + j)
            waiting += steps[first + j] == 0
        if not waiting or not measure(window):
            break
        opened += 1
        unit = next_unit(window, unit, opened)
        if unit == 0:
            break
    return window.counts[FACETS]


@inner
def _step(
    table: RegionTable,
    region: int,
    probing: Probing,
    facet: Cell,
    unit: float,
    width: float,
    middles: FloatArray,
    k: int,
) -> float:
    """Put `facet.centre` in middles[k], as t. Returns how far it is sound to step out from there, or zero."""
    margin = probing.margin
    for axis in range(len(facet.centre)):
        middles[k, axis] = table.centre[region, axis] + facet.centre[axis] * unit
        margin += _ROUNDING * abs(middles[k, axis])
    if width > probing.least_width and width * unit > 2 * margin:
        return max(min(width * probing.share_of_width, probing.longest_step) * unit, 2 * margin)
    return 0.0


@inner
def _find_ball(cell: Cell, count: int) -> bool:
    """Whether facets alone stop the ball from growing. Then the cell's dictionary is that of its LP, without a cap."""
    d = len(cell.centre)
    for axis in range(d):
        cell.centre[axis] = 0.0
    radius, end = inscribe(cell, count, np.inf)
    found = 0 < radius < _WIDE and end == padded(d + 1) + count - d - 1
    for c in range(d + 1):
        found &= cell.nonbasic[c] != FREE
    # The dictionary's radius started from a guess, and not from zero.
    cell.T[d + 1, d] = radius
    return found


@inner
def _from_ball(region: Cell, facet: Cell, count: int, own: int) -> float:
    """Put the middle of a facet in `facet.centre`, and return its width; or zero if this way does not find it.

    Each slot of the dictionary has a facet's slack less the radius. The facet's own slack is made zero.
    """
    T = facet.T
    d = len(region.centre)
    columns = d + 1
    head = padded(columns)
    end = head + count - columns
    own_column = -1
    own_slot = end
    for c in range(columns):
        if region.nonbasic[c] == own:
            own_column = c
    for slot in range(head, end):
        if region.basic[slot] == own:
            own_slot = slot
    for c in range(columns + 1):
        set_row(T, c, 1.0, region.T, c, end + 1)
        above_radius = 1.0 if c == own_column else 0.0
        if own_column < 0:
            above_radius = T[c, own_slot]
        T[c, own_slot] = -(above_radius + T[c, d])
    end = max(end, own_slot + 1)

    slot = own_slot
    for turn in range(patience(columns, end)):
        column = own_column if turn == 0 and own_column >= 0 else _entering(T, d, slot, own_column)
        if column < 0:
            return 0.0
        pivot(T, columns, slot, column, end)
        if turn == 0:
            if own_column >= 0:  # nothing is asked of its slack less the radius
                for c in range(columns + 1):
                    T[c, slot] = 0.0
            own_column = column
        slot = _most_negative(T, columns, head, end, (_NEARLY - 1) * T[columns, d])
        if slot < 0:
            break

    for axis in range(d):
        facet.centre[axis] = T[columns, axis]
    _move_onto(region, facet, own)
    width = _least_other_slack(region, facet, count + 2 * d, own)
    return width if width >= _NEARLY**2 * min(T[columns, d], _WIDE) else 0.0


@inline
def _entering(T: FloatArray, d: int, slot: int, barred: int) -> int:
    """The column that raises a slot at the least loss of radius, which is in slot d; or −1."""
    column = -1
    least = np.inf
    for c in range(d + 1):
        loss = -T[c, d] / T[c, slot] if T[c, slot] > _PIVOT and c != barred else np.inf
        column = c if loss < least else column
        least = min(least, loss)
    return column


@inline
def _most_negative(T: FloatArray, columns: int, head: int, end: int, level: float) -> int:
    """The slot whose value is least, if that is below `level` and zero; or −1."""
    worst = splat(max(-level, 0.0))
    where = splat(-1.0)
    slot = counting(head)
    for j in range(head, end, LANES):
        lack = if_less(slot, end, mul(-1.0, load(T, columns, j)), 0.0)
        where = if_less(worst, lack, slot, where)
        worst = larger(lack, worst)
        slot = add(slot, LANES)
    return int(greatest(if_less(worst, greatest(worst), -1.0, where)))


@inner
def _from_start(region: Cell, facet: Cell, rows: int, own: int) -> float:
    """As `_from_ball`, by the largest ball among the other rows' projections on the facet."""
    d = len(region.centre)
    for j in range(0, rows, LANES):
        along = splat(0.0)
        for axis in range(d):
            along = fma(-region.rows[axis, own], load(region.rows, axis, j), along)
        for c in range(d + 1):
            store(facet.rows, c, j, fma(region.rows[c, own], along, load(region.rows, c, j)))
    for c in range(d + 1):
        facet.rows[c, own] = facet.rows[c, rows - 1]
    for axis in range(d):
        facet.centre[axis] = 0.0
    width = inscribe(facet, rows - 1, _WIDE)[0]
    _move_onto(region, facet, own)
    return width


@inner
def _move_onto(region: Cell, facet: Cell, own: int) -> None:
    d = len(region.centre)
    height = region.rows[d, own]
    for axis in range(d):
        height += region.rows[axis, own] * facet.centre[axis]
    for axis in range(d):
        facet.centre[axis] -= height * region.rows[axis, own]


@inline
def _least_other_slack(region: Cell, facet: Cell, rows: int, own: int) -> float:
    d = len(region.centre)
    lack = splat(-_WIDE)
    slot = counting(0)
    for j in range(0, rows, LANES):
        slack = load(region.rows, d, j)
        for axis in range(d):
            slack = fma(facet.centre[axis], load(region.rows, axis, j), slack)
        offset = add(slot, -own)
        slack = if_less(0.0, mul(offset, offset), if_less(slot, rows, slack, _WIDE), _WIDE)
        # A slack that is not a number counts as zero.
        lack = larger(if_less(0.0, slack, mul(-1.0, slack), 0.0), lack)
        slot = add(slot, LANES)
    return -greatest(lack)
