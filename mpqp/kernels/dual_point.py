"""The point of the dual method: prices, the variables that are best at those prices, and what the rows then miss.

Every variable is within its bounds at all times. Its reduced cost is zero, or else holds it at a bound. The *error* of
a basic variable is how far it would have to move for the working rows to hold. That is the slope of the dual function
along its reduced cost, so the point is optimal once there is no error and no other row is violated.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray
from mpqp.kernels.callee import inline, inner
from mpqp.kernels.dual_basis import NONE, ROWS, SIZE, Basis, combine_rows, dot, gather_column
from mpqp.kernels.lanes import LANES, add, add_row, fill_row, lane_matrix, load, magnitude, splat, summed

#: The entries of `Point.levels`. An error or a reduced cost below the first two is zero, and `SLACKENING` multiplies
#: both. No variable is sent beyond `FAR`, and `IS_BOXED` says whether that has stopped one.
PRIMAL, DUAL, SLACKENING, FAR, IS_BOXED = range(5)
#: Of Σ|x| and of Σ|prices|: a thousand roundings.
NOISE = 2e-13
#: What is left of a reduced cost once it has become a tie.
_TRACE = 1e-10


class Point(NamedTuple):
    """The first six have an entry for each variable and then for each slack."""

    cost: FloatArray
    curvature: FloatArray
    lower: FloatArray
    upper: FloatArray
    x: FloatArray
    reduced: FloatArray
    #: A x − s, by row.
    residual: FloatArray
    #: By position.
    error: FloatArray
    levels: FloatArray
    #: Scratch, by variable and by row.
    worth: FloatArray
    implied: FloatArray


def new_point(n: int, room: int) -> Point:
    return Point(
        cost=np.zeros(n + room),
        curvature=np.zeros(n + room),
        lower=np.zeros(n + room),
        upper=np.zeros(n + room),
        x=np.zeros(n + room),
        reduced=np.zeros(n + room),
        residual=lane_matrix(1, room),
        error=np.zeros(room),
        levels=np.zeros(5),
        worth=lane_matrix(1, n + room),
        implied=lane_matrix(1, room),
    )


@inline
def clipped(point: Point, variable: int, value: float) -> float:
    return min(max(value, point.lower[variable]), point.upper[variable])


@inline
def is_marginal(point: Point, variable: int) -> bool:
    """Whether the variable's cost is linear and equal to its worth, so that it may take any value for nothing."""
    return point.curvature[variable] == 0.0 and point.reduced[variable] == 0.0


@inline
def is_free(point: Point, variable: int) -> bool:
    """Whether the variable's cost is curved, and no bound holds it."""
    return point.curvature[variable] > 0.0 and point.reduced[variable] == 0.0


@inline
def move(basis: Basis, point: Point, variable: int, value: float) -> None:
    """Set a variable, and keep the residual true."""
    change = value - point.x[variable]
    point.x[variable] = value
    if variable >= len(basis.weight):
        point.residual[0, variable - len(basis.weight)] -= change
    elif change != 0.0:
        add_row(point.residual, 0, change, basis.columns, variable, basis.counts[ROWS])


@inner
def refresh(basis: Basis, point: Point) -> None:
    """Work out the point from the data, which may have changed. A basic variable keeps a reduced cost of zero."""
    _correct_prices(basis, point)
    _correct_prices(basis, point)
    _respond_to_prices(basis, point)
    size = np.inf
    left = 0.0
    # A variable that comes back from far away leaves its rounding in the residual.
    while left < size / 8:
        size = _find_residual(basis, point)
        left = size - _size_of_basic(basis, point)
        find_errors(basis, point)
        left = max(left, 1.0) + _size_of_basic(basis, point)
    point.levels[PRIMAL] = NOISE * max(size, left) * point.levels[SLACKENING]


@inner
def _size_of_basic(basis: Basis, point: Point) -> float:
    size = 0.0
    for position in range(basis.counts[SIZE]):
        if basis.basic[position] < len(basis.weight):
            size += abs(point.x[basis.basic[position]])
    return size


@inner
def _find_residual(basis: Basis, point: Point) -> float:
    """Returns 1 + Σ|x|."""
    n = len(basis.weight)
    x = point.x
    in_lanes = point.worth
    fill_row(in_lanes, 0, 0.0, n)
    for j in range(n):
        in_lanes[0, j] = x[j]
    for row in range(basis.counts[ROWS]):
        point.residual[0, row] = dot(basis.rows, row, in_lanes, 0, n) - x[n + row]
    sizes = splat(0.0)
    for c in range(0, n, LANES):
        sizes = add(sizes, magnitude(load(in_lanes, 0, c)))
    return 1.0 + summed(sizes)


@inner
def _correct_prices(basis: Basis, point: Point) -> None:
    size = basis.counts[SIZE]
    for position in range(size):
        j = basis.basic[position]
        if point.reduced[j] == 0.0:
            gather_column(basis, j)
            slope = point.cost[j] + point.curvature[j] * point.x[j]
            missing = slope - dot(basis.prices, 0, basis.gathered, 0, size)
            add_row(basis.prices, 0, missing, basis.inverse, position, size)


@inner
def _respond_to_prices(basis: Basis, point: Point) -> None:
    """Set the reduced costs, and move each variable that has one as far as it pays."""
    total = 0.0
    for slot in range(basis.counts[SIZE]):
        total += abs(basis.prices[0, slot])
    for position in range(basis.counts[SIZE]):
        total = max(total, abs(point.cost[basis.basic[position]]))
    # The caller scales the typical cost to 1.
    tolerance = NOISE * (1.0 + total) * point.levels[SLACKENING]
    point.levels[DUAL] = tolerance
    combine_rows(basis, basis.prices, 0, point.worth)
    for position in range(basis.counts[SIZE]):
        j = basis.basic[position]
        if is_marginal(point, j):
            point.worth[0, j] = point.cost[j]
    # The arrays are taken out of the tuple once: a store in the loop would make each be fetched again.
    cost, curvature, lower, upper = point.cost, point.curvature, point.lower, point.upper
    x, reduced, worth = point.x, point.reduced, point.worth
    far = point.levels[FAR]
    for j in range(len(basis.weight) + basis.counts[ROWS]):
        slope = cost[j] - worth[0, j]
        if curvature[j] == 0.0 and abs(slope) > tolerance:
            value = lower[j] if slope > 0.0 else upper[j]
            if abs(value) > far:
                value = _boxed(point, j, slope)
        else:
            value = min(max(x[j], lower[j]), upper[j])
            slope += curvature[j] * value
            if abs(slope) <= tolerance:
                slope = _tie_break(basis, point, j, value) if curvature[j] == 0.0 else 0.0
            else:
                best = value - slope / curvature[j]
                value = min(max(best, lower[j]), upper[j])
                slope = curvature[j] * (value - best)
        x[j] = value
        reduced[j] = slope


@inner
def _tie_break(basis: Basis, point: Point, variable: int, value: float) -> float:
    """A trace of a reduced cost for a linear variable that has none, so that steps among such do not cycle.

    It is in proportion to the last one, so the ties keep the order that they had under slightly different costs.
    """
    n = len(basis.weight)
    if basis.position[variable] != NONE or (variable >= n and basis.slot[variable - n] == NONE):
        return 0.0
    trace = abs(point.reduced[variable])
    if trace > point.levels[DUAL]:
        trace = min(_TRACE * trace, NOISE)
    elif trace == 0.0:
        trace = NOISE * (0.1 + 0.05 * np.sin(variable))
    if value == point.lower[variable]:
        return trace
    return -trace if value == point.upper[variable] else 0.0


@inner
def _boxed(point: Point, variable: int, reduced: float) -> float:
    """Bring in the remote or absent bound that a variable is drawn to, and return it."""
    far = point.levels[FAR]
    if reduced > 0.0:
        if point.lower[variable] < -far < point.upper[variable]:
            point.lower[variable] = -far
            point.levels[IS_BOXED] = 1.0
        elif point.lower[variable] == -np.inf:
            point.lower[variable] = 2.0 * point.upper[variable]
            point.levels[IS_BOXED] = 1.0
        return point.lower[variable]
    if point.lower[variable] < far < point.upper[variable]:
        point.upper[variable] = far
        point.levels[IS_BOXED] = 1.0
    elif point.upper[variable] == np.inf:
        point.upper[variable] = 2.0 * point.lower[variable]
        point.levels[IS_BOXED] = 1.0
    return point.upper[variable]


@inner
def find_errors(basis: Basis, point: Point) -> None:
    """Set the errors. A marginal variable takes up as much of its own as its bounds allow."""
    size = basis.counts[SIZE]
    for slot in range(size):
        basis.gathered[0, slot] = point.residual[0, basis.working[slot]]
    for position in range(size):
        j = basis.basic[position]
        error = -dot(basis.inverse, position, basis.gathered, 0, size)
        if is_marginal(point, j):
            wanted = point.x[j] + error
            move(basis, point, j, clipped(point, j, wanted))
            error = wanted - point.x[j]
        point.error[position] = error
