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
from mpqp.kernels.lanes import add_row, fill_row, lane_matrix

#: The entries of `Point.levels`. An error or a reduced cost below the first two is zero, and `SLACKENING` multiplies
#: both. No variable is sent beyond `FAR`, and `IS_BOXED` says whether that has stopped one.
PRIMAL, DUAL, SLACKENING, FAR, IS_BOXED = range(5)
#: Of Σ|x| and of Σ|prices|: a thousand roundings.
NOISE = 2e-13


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
    before = np.inf
    size = _size(basis, point)
    # A variable that comes back from far away leaves its rounding in the residual.
    while size < before / 8:
        _find_residual(basis, point)
        find_errors(basis, point)
        before = size
        size = _size(basis, point)
    point.levels[PRIMAL] = NOISE * max(before, size) * point.levels[SLACKENING]


@inner
def _size(basis: Basis, point: Point) -> float:
    size = 1.0
    for j in range(len(basis.weight)):
        size += abs(point.x[j])
    return size


@inner
def _find_residual(basis: Basis, point: Point) -> None:
    n = len(basis.weight)
    m = basis.counts[ROWS]
    fill_row(point.residual, 0, 0.0, m)
    for j in range(n):
        if point.x[j] != 0.0:
            add_row(point.residual, 0, point.x[j], basis.columns, j, m)
    for row in range(m):
        point.residual[0, row] -= point.x[n + row]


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
    for j in range(len(basis.weight) + basis.counts[ROWS]):
        curvature = point.curvature[j]
        x = clipped(point, j, point.x[j])
        reduced = point.cost[j] + curvature * x - point.worth[0, j]
        if abs(reduced) <= tolerance or (basis.position[j] != NONE and is_marginal(point, j)):
            reduced = 0.0
        elif curvature > 0.0:
            best = x - reduced / curvature
            x = clipped(point, j, best)
            reduced = curvature * (x - best)
        else:
            x = point.lower[j] if reduced > 0.0 else point.upper[j]
            if abs(x) > point.levels[FAR]:
                x = _boxed(point, j, reduced)
        point.x[j] = x
        point.reduced[j] = reduced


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
