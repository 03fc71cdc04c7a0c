"""How far the dual method moves the prices: an exact line search on the dual function.

Along a direction the function is concave and piecewise quadratic. Its slope drops where a linear variable flips to its
other bound, and falls steadily while a curved one is between its bounds. A heap gives these *breakpoints* in order, so
one step passes any number of them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.callee import inline, inner
from mpqp.kernels.dual_basis import NONE, PIVOT, ROWS, SIZE, Basis, combine_rows, exchange, express
from mpqp.kernels.dual_point import DUAL, NOISE, PRIMAL, Point, clipped, move
from mpqp.kernels.lanes import add_row, fill_row, lane_matrix

#: A pivot below this share of the largest entry in its row of the inverse is worth a search for a better one.
_GOOD_PIVOT = 1e-4


class Line(NamedTuple):
    #: How the prices change, by slot; and with them the worth of each variable.
    ray: FloatArray
    rate: FloatArray
    #: The heap: each breakpoint's step, and its variable. Where a curved variable stops, that is ~variable.
    steps: FloatArray
    variables: IntArray
    #: The linear variables that were passed.
    flipped: IntArray


class Stop(NamedTuple):
    """Where a search ended. The step is infinite if the dual function rises without end, at that `slope`."""

    step: float
    slope: float
    #: The linear variable at whose breakpoint it ended, or NONE.
    blocking: int
    flips: int


def new_line(n: int, room: int) -> Line:
    return Line(
        ray=lane_matrix(1, room),
        rate=lane_matrix(1, n + room),
        steps=np.zeros(n + room),
        variables=np.zeros(n + room, np.int64),
        flipped=np.zeros(n + room, np.int64),
    )


@inner
def aim(basis: Basis, line: Line, change: FloatArray) -> float:
    """Set the ray and the rates. Returns the inverse's error: what the basic variables' rates miss `change` by."""
    size = basis.counts[SIZE]
    fill_row(line.ray, 0, 0.0, size)
    for position in range(size):
        if change[position] != 0.0:
            add_row(line.ray, 0, change[position], basis.inverse, position, size)
    combine_rows(basis, line.ray, 0, line.rate)
    miss = 0.0
    for position in range(size):
        miss = max(miss, abs(line.rate[0, basis.basic[position]] - change[position]))
        line.rate[0, basis.basic[position]] = change[position]
    return miss / longest_entry(basis, line)


@inner
def longest_entry(basis: Basis, line: Line) -> float:
    longest = 0.0
    for slot in range(basis.counts[SIZE]):
        longest = max(longest, abs(line.ray[0, slot]))
    return longest


@inline
def _bound_ahead(point: Point, variable: int, rate: float) -> float:
    return point.upper[variable] if rate > 0.0 else point.lower[variable]


@inner
def _sift_down(line: Line, parent: int, count: int) -> None:
    steps, variables = line.steps, line.variables
    step = steps[parent]
    variable = variables[parent]
    while 2 * parent + 1 < count:
        child = 2 * parent + 1
        child += child + 1 < count and steps[child + 1] < steps[child]
        if steps[child] >= step:
            break
        steps[parent] = steps[child]
        variables[parent] = variables[child]
        parent = child
    steps[parent] = step
    variables[parent] = variable


@inner
def search(basis: Basis, point: Point, line: Line, slope: float) -> Stop:
    """Find the maximum of the dual function along the ray, on which it starts with this slope."""
    least_rate = PIVOT * longest_entry(basis, line)
    count = 0
    # The curved variables that are on their way, and how fast they lower the slope.
    under_way = 0
    bend = 0.0
    curvature, lower, upper, x, reduced = point.curvature, point.lower, point.upper, point.x, point.reduced
    rates, steps, variables = line.rate, line.steps, line.variables
    for j in range(len(basis.weight) + basis.counts[ROWS]):
        rate = rates[0, j]
        room = (upper[j] if rate > 0.0 else lower[j]) - x[j]
        if room == 0.0 or abs(rate) <= (least_rate if basis.position[j] == NONE else PIVOT):
            continue
        steps[count] = max(reduced[j] / rate, 0.0)
        variables[count] = j
        if curvature[j] > 0.0 and steps[count] == 0.0:
            under_way += 1
            bend += rate * rate / curvature[j]
            steps[count] = room * curvature[j] / rate
            variables[count] = ~j
        count += 1
    for parent in range(count // 2 - 1, -1, -1):
        _sift_down(line, parent, count)

    step = 0.0
    flips = 0
    # The slope without the variables that are under way. It is free of the rounding in the steps.
    settled = slope
    while count > 0:
        if under_way > 0 and slope <= bend * (line.steps[0] - step):
            return Stop(step + slope / bend, 0.0, NONE, flips)
        slope -= bend * (line.steps[0] - step)
        step = line.steps[0]
        j = max(line.variables[0], ~line.variables[0])
        rate = line.rate[0, j]
        room = _bound_ahead(point, j, rate) - point.x[j]
        if point.curvature[j] == 0.0:
            if slope - rate * room <= point.levels[PRIMAL]:
                return Stop(step, 0.0, j, flips)
            slope -= rate * room
            settled -= rate * room
            line.flipped[flips] = j
            flips += 1
        elif line.variables[0] == j:
            under_way += 1
            bend += rate * rate / point.curvature[j]
            line.steps[0] = step + room * point.curvature[j] / rate
            line.variables[0] = ~j
            _sift_down(line, 0, count)
            continue
        else:
            under_way -= 1
            own = rate * rate / point.curvature[j]
            bend = max(bend - own, PIVOT * PIVOT * own) if under_way > 0 else 0.0
            settled -= rate * room
            slope = min(slope, settled) if under_way > 0 else settled
            if slope <= point.levels[PRIMAL] and step > 0.0:
                return Stop(step, 0.0, NONE, flips)
        count -= 1
        line.steps[0] = line.steps[count]
        line.variables[0] = line.variables[count]
        _sift_down(line, 0, count)
    return Stop(np.inf, slope, NONE, flips)


@inner
def advance(basis: Basis, point: Point, line: Line, change: FloatArray, stop: Stop) -> None:
    """Take the step, and make the variable that blocked it basic."""
    add_row(basis.prices, 0, stop.step, line.ray, 0, basis.counts[SIZE])
    for index in range(stop.flips):
        j = line.flipped[index]
        move(basis, point, j, _bound_ahead(point, j, line.rate[0, j]))
    largest = 0.0
    curvature, x, reduced, rates = point.curvature, point.x, point.reduced, line.rate
    step = stop.step
    for j in range(len(basis.weight) + basis.counts[ROWS]):
        reduced[j] -= step * rates[0, j]
        if curvature[j] > 0.0:
            best = x[j] - reduced[j] / curvature[j]
            move(basis, point, j, clipped(point, j, best))
            reduced[j] = curvature[j] * (x[j] - best)
            largest = max(largest, abs(x[j]))
    point.levels[PRIMAL] = max(point.levels[PRIMAL], NOISE * largest)
    if stop.blocking == NONE:
        return
    entering = _best_pivot(basis, point, line, stop.blocking)
    point.reduced[stop.blocking] = 0.0
    point.reduced[entering] = 0.0
    if basis.position[entering] != NONE:
        return
    express(basis, entering)
    leaving = NONE
    largest = 0.0
    for position in range(basis.counts[SIZE]):
        if change[position] != 0.0 and abs(basis.tableau_column[0, position]) > largest:
            leaving = position
            largest = abs(basis.tableau_column[0, position])
    if leaving != NONE:
        exchange(basis, leaving, entering)


@inner
def _best_pivot(basis: Basis, point: Point, line: Line, blocking: int) -> int:
    """Of the linear variables that tie with the blocking one, that with the largest rate."""
    best = blocking
    largest = abs(line.rate[0, blocking])
    if basis.position[blocking] != NONE or largest >= _GOOD_PIVOT * longest_entry(basis, line):
        return best
    for j in range(len(basis.weight) + basis.counts[ROWS]):
        rate = line.rate[0, j]
        if abs(point.reduced[j]) <= point.levels[DUAL] and abs(rate) > largest:
            may_enter = point.curvature[j] == 0.0 and basis.position[j] == NONE
            if may_enter and _bound_ahead(point, j, rate) != point.x[j]:
                best = j
                largest = abs(rate)
    return best
