"""Where the dual method moves the prices next.

The direction says how the worth of each basic variable changes. Those that are marginal keep theirs, but for one that
is *released* because it has an error. With linear costs that is the dual simplex method. Basic variables that are free
lie where the dual function is smooth, and take Newton's step.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.callee import inner
from mpqp.kernels.dual_basis import (
    NONE,
    PIVOT,
    ROWS,
    SIZE,
    Basis,
    add_working_row,
    combine_rows,
    dot,
    drop_working_row,
    exchange,
    express,
    gather_column,
)
from mpqp.kernels.dual_point import PRIMAL, Point, clipped, find_errors, is_free, is_marginal, move
from mpqp.kernels.lanes import add_row, fill_row, lane_matrix, set_row

#: No pivot of the Hessian is taken for less than this share of the `peak` of its diagonal entry.
_FLAT = 1e-14
#: A diagonal entry that has fallen to this share of its peak has lost too many digits.
_STALE = 1e-4
#: An exchange that is not forced needs a pivot of this share of its row of the inverse.
_LEAST_PIVOT = 1e-7
#: The tolerance on errors allows for a row of the inverse of this length, and grows with a longer one.
_LONG_ROW = 1e3


class Direction(NamedTuple):
    #: By position.
    change: FloatArray
    #: Scratch: the positions that move, the Hessian's Cholesky factor among them, and a vector for its solves.
    moving: IntArray
    factor: FloatArray
    solved: FloatArray


def new_direction(room: int) -> Direction:
    return Direction(np.zeros(room), np.zeros(room, np.int64), lane_matrix(room, room), lane_matrix(1, room))


@inner
def choose_direction(basis: Basis, point: Point, direction: Direction, is_curved: bool) -> bool:
    """Set a direction of ascent. False if the point is optimal."""
    _drop_idle_rows(basis, point)
    if is_curved and _make_free_variables_basic(basis, point):
        find_errors(basis, point)
    worst = _steepest(basis, point, False)
    if worst == NONE:
        _add_most_violated_row(basis, point)
        worst = _steepest(basis, point, True)
    if worst == NONE:
        return False
    count = 0
    for position in range(basis.counts[SIZE]):
        direction.change[position] = 0.0
        if position != worst and is_free(point, basis.basic[position]):
            direction.moving[count] = position
            count += 1
    direction.moving[count] = worst
    is_held = point.reduced[basis.basic[worst]] != 0.0
    if count == 0 or is_held or not _newton(basis, point, direction, count + 1):
        for index in range(count):
            direction.change[direction.moving[index]] = 0.0
        direction.change[worst] = 1.0 if point.error[worst] > 0.0 else -1.0
    return True


@inner
def _drop_idle_rows(basis: Basis, point: Point) -> None:
    n = len(basis.weight)
    for position in range(basis.counts[SIZE] - 1, -1, -1):
        j = basis.basic[position]
        if j >= n and point.reduced[j] == 0.0 and point.error[position] == 0.0:
            drop_working_row(basis, j - n)
            point.error[position] = point.error[basis.counts[SIZE]]


@inner
def _make_free_variables_basic(basis: Basis, point: Point) -> bool:
    """Exchange each basic variable that is held at a bound for the free curved one that answers it most readily.

    The Hessian is then well conditioned, and a direction without curvature shows as a row of zeros, not by
    cancellation. Returns whether the basis has changed.
    """
    has_changed = False
    for position in range(basis.counts[SIZE]):
        if point.reduced[basis.basic[position]] == 0.0:
            continue
        combine_rows(basis, basis.inverse, position, point.worth)
        least = _LEAST_PIVOT * np.sqrt(
            dot(basis.inverse, position, basis.inverse, position, basis.counts[SIZE])
        )
        entering = NONE
        largest = 0.0
        for j in range(len(basis.weight)):
            entry = abs(point.worth[0, j])
            if is_free(point, j) and entry > least and entry * entry > largest * point.curvature[j]:
                entering = j
                largest = entry * entry / point.curvature[j]
        if entering != NONE and basis.position[entering] == NONE:
            express(basis, entering)
            exchange(basis, position, entering)
            has_changed = True
    return has_changed


@inner
def _steepest(basis: Basis, point: Point, among_marginal: bool) -> int:
    """The position whose error is the largest for the change in prices that it takes, or NONE."""
    size = basis.counts[SIZE]
    tolerance = point.levels[PRIMAL]
    worst = NONE
    steepest = 0.0
    for position in range(size):
        error = abs(point.error[position])
        if error > tolerance and is_marginal(point, basis.basic[position]) == among_marginal:
            slope = error / np.sqrt(dot(basis.inverse, position, basis.inverse, position, size))
            if slope > steepest and slope * _LONG_ROW > tolerance:
                worst = position
                steepest = slope
    return worst


@inner
def _add_most_violated_row(basis: Basis, point: Point) -> None:
    """The rows are judged as they would be if the basic variables took up their errors."""
    n = len(basis.weight)
    m = basis.counts[ROWS]
    set_row(point.implied, 0, 1.0, point.residual, 0, m)
    for position in range(basis.counts[SIZE]):
        if basis.basic[position] < n and point.error[position] != 0.0:
            add_row(point.implied, 0, point.error[position], basis.columns, basis.basic[position], m)
    worst = NONE
    largest = point.levels[PRIMAL]
    for row in range(m):
        if basis.slot[row] == NONE:
            value = point.x[n + row] + point.implied[0, row]
            violation = abs(value - clipped(point, n + row, value))
            if violation > largest:
                worst = row
                largest = violation
    if worst != NONE:
        value = point.x[n + worst] + point.implied[0, worst]
        move(basis, point, n + worst, clipped(point, n + worst, value))
        point.error[basis.counts[SIZE]] = value - point.x[n + worst]
        point.reduced[n + worst] = 0.0
        add_working_row(basis, worst)


@inner
def _newton(basis: Basis, point: Point, direction: Direction, count: int) -> bool:
    """Newton's step among the moving positions. False if the last has no curvature, or the step does not ascend."""
    _update_hessian(basis, point, direction, count)
    if basis.peak[direction.moving[count - 1]] == 0.0:
        return False
    factor = direction.factor
    solved = direction.solved
    fill_row(solved, 0, 0.0, count)
    for i in range(count):
        position = direction.moving[i]
        fill_row(factor, i, 0.0, count)
        for j in range(i):
            entry = basis.hessian[position, direction.moving[j]]
            factor[i, j] = (entry - dot(factor, i, factor, j, j)) / factor[j, j]
        pivot = basis.hessian[position, position] - dot(factor, i, factor, i, i)
        factor[i, i] = np.sqrt(max(pivot, _FLAT * basis.peak[position]))
        solved[0, i] = (point.error[position] - dot(factor, i, solved, 0, i)) / factor[i, i]
    for i in range(count - 1, -1, -1):
        change = solved[0, i] / factor[i, i]
        direction.change[direction.moving[i]] = change
        add_row(solved, 0, -change, factor, i, i)
    return _normalise(basis, point, direction, count)


@inner
def _normalise(basis: Basis, point: Point, direction: Direction, count: int) -> bool:
    """Scale the largest change to 1. False unless the direction ascends, and releases a variable the right way."""
    largest = 0.0
    slope = 0.0
    for i in range(count):
        position = direction.moving[i]
        largest = max(largest, abs(direction.change[position]))
        slope += direction.change[position] * point.error[position]
    last = direction.moving[count - 1]
    is_released = is_marginal(point, basis.basic[last])
    if not slope > 0.0 or (is_released and not direction.change[last] * point.error[last] > 0.0):
        return False
    for i in range(count):
        direction.change[direction.moving[i]] /= largest
    return True


@inner
def _update_hessian(basis: Basis, point: Point, direction: Direction, count: int) -> None:
    """Make the Hessian true of the moving positions, and of the curved variables that are free now."""
    for position in range(basis.counts[SIZE]):
        if not is_free(point, basis.basic[position]):
            basis.peak[position] = NONE
    for j in range(len(basis.weight)):
        weight = 1.0 / point.curvature[j] if is_free(point, j) else 0.0
        if weight != basis.weight[j]:
            _add_to_hessian(basis, j, weight - basis.weight[j])
            basis.weight[j] = weight
    for i in range(count):
        position = direction.moving[i]
        if basis.peak[position] == NONE or basis.hessian[position, position] < _STALE * basis.peak[position]:
            _find_hessian_row(basis, point, position)


@inner
def _add_to_hessian(basis: Basis, variable: int, weight: float) -> None:
    size = basis.counts[SIZE]
    column = basis.tableau_column
    gather_column(basis, variable)
    fill_row(column, 0, 0.0, size)
    for position in range(size):
        if basis.peak[position] != NONE:
            entry = dot(basis.inverse, position, basis.gathered, 0, size)
            if abs(entry) > PIVOT:
                column[0, position] = entry
    for position in range(size):
        if column[0, position] != 0.0:
            add_row(basis.hessian, position, weight * column[0, position], column, 0, size)
            basis.peak[position] = max(basis.peak[position], basis.hessian[position, position])


@inner
def _find_hessian_row(basis: Basis, point: Point, position: int) -> None:
    n = len(basis.weight)
    size = basis.counts[SIZE]
    weighted = point.worth
    combine_rows(basis, basis.inverse, position, weighted)
    noise = PIVOT * np.sqrt(dot(basis.inverse, position, basis.inverse, position, size))
    diagonal = 0.0
    for j in range(n):
        entry = weighted[0, j] if abs(weighted[0, j]) > noise or j == basis.basic[position] else 0.0
        weighted[0, j] = entry * basis.weight[j]
        diagonal += entry * weighted[0, j]
    for slot in range(size):
        basis.gathered[0, slot] = dot(basis.rows, basis.working[slot], weighted, 0, n)
    for other in range(size):
        entry = dot(basis.inverse, other, basis.gathered, 0, size) if basis.peak[other] > 0.0 else 0.0
        basis.hessian[position, other] = entry
        basis.hessian[other, position] = entry
    basis.hessian[position, position] = diagonal
    basis.peak[position] = diagonal
