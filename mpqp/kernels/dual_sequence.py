"""One program after another by `dual_ascent`, each with an answer that does not depend on the one before.

Where several x are optimal, the least under slightly different costs is taken. Where several prices are, those are
taken that stay optimal under a drift of the rows' ranges. `mpqp.separable` is the driver.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.callee import inline, inner
from mpqp.kernels.dual_ascent import INFEASIBLE, OPTIMAL, STALLED, Bounds, Task, Work, copy, optimise
from mpqp.kernels.dual_basis import NONE, ROWS, SIZE, STEPS, Basis, clear
from mpqp.kernels.dual_point import DUAL, PRIMAL, Point
from mpqp.kernels.jit import entry

UNIQUE, BY_DRIFT, OPEN = range(3)

#: A variable is at a bound within this multiple of the tolerance on errors, besides the caller's `reach`.
_AT_BOUND = 10.0


class Sequence(NamedTuple):
    """The programs to solve. The bounds have a row for each, or one for all."""

    cost: FloatArray
    #: Costs that differ a little from those, so that no two are tied.
    untied_cost: FloatArray
    curvature: FloatArray
    lower: FloatArray
    upper: FloatArray
    row_lower: FloatArray
    row_upper: FloatArray
    #: What each row was divided by. Its range is not yet.
    row_scale: FloatArray
    #: How the ranges move, scaled as the rows are. It is empty if any optimal prices will do.
    drift: FloatArray
    #: A bound or an end of a range counts as met within this distance, when the prices are chosen.
    reach: float
    #: The size of the first box, and the most steps of one ascent.
    far: float
    most_steps: int
    #: Prices beyond this have too few digits left for the costs.
    huge_price: float
    #: Whether any cost is linear, and whether any is not.
    has_ties: bool
    is_curved: bool


class Results(NamedTuple):
    outcome: IntArray
    x: FloatArray
    prices: FloatArray
    choice: IntArray


class Scratch(NamedTuple):
    #: The bounds of the program at hand, and then those of its tangent.
    bounds: Bounds
    #: The bounds within which every feasible x is optimal.
    face: Bounds


@entry
def solve_sequence(work: Work, sequence: Sequence, scratch: Scratch, results: Results) -> None:
    """Solve each program in turn."""
    for index in range(len(results.outcome)):
        is_warm = work.basis.counts[SIZE] > 0
        _solve_one(work, sequence, scratch, results, index)
        if results.outcome[index] != STALLED and not _has_huge_prices(work.basis, sequence):
            continue
        # Such a basis is a poor start for the next program, and its own start may be to blame.
        clear(work.basis)
        if is_warm and results.outcome[index] != INFEASIBLE:
            _solve_one(work, sequence, scratch, results, index)


@inner
def _has_huge_prices(basis: Basis, sequence: Sequence) -> bool:
    total = 0.0
    for slot in range(basis.counts[SIZE]):
        total += abs(basis.prices[0, slot])
    return not total <= sequence.huge_price


@inner
def _solve_one(work: Work, sequence: Sequence, scratch: Scratch, results: Results, index: int) -> None:
    n = len(sequence.cost)
    basis = work.basis
    point = work.point
    if not _read_bounds(sequence, index, scratch.bounds):
        results.outcome[index] = INFEASIBLE
        return
    copy(sequence.curvature, point.curvature, n)
    outcome = OPTIMAL
    if sequence.has_ties:
        copy(sequence.untied_cost, point.cost, n)
        outcome = optimise(work, scratch.bounds, _task(sequence, sequence.is_curved, False))
    untied_steps = basis.counts[STEPS] if outcome == OPTIMAL else -1
    if outcome != INFEASIBLE and outcome != STALLED:
        copy(sequence.cost, point.cost, n)
        outcome = optimise(work, scratch.bounds, _task(sequence, sequence.is_curved, True))
    results.outcome[index] = outcome
    if outcome == INFEASIBLE:
        _write_by_row(basis, work.line.ray, results.prices, index)
        return
    if outcome != OPTIMAL:
        clear(basis)
        return
    _write_x(point, results.x, index)
    _write_by_row(basis, basis.prices, results.prices, index)
    # An optimum under the untied costs that is one under the true costs too has its ties settled already.
    is_tied = (
        sequence.has_ties and basis.counts[STEPS] != untied_steps and _find_face(basis, point, scratch.face)
    )
    results.choice[index] = OPEN if _is_degenerate(basis, point, sequence, sequence.reach) else UNIQUE
    if results.choice[index] == OPEN and len(sequence.drift) > 0:
        _choose_prices(work, sequence, scratch.bounds, results, index)
    if is_tied:
        _choose_x(work, sequence, scratch.face, results, index)


@inline
def _task(sequence: Sequence, is_curved: bool, is_final: bool) -> Task:
    return Task(is_curved, is_final, sequence.far, sequence.most_steps)


@inner
def _read_bounds(sequence: Sequence, index: int, bounds: Bounds) -> bool:
    """False if some lower bound is above its upper one."""
    n = len(sequence.cost)
    lower, upper = bounds.lower, bounds.upper
    given_lower, given_upper = sequence.lower, sequence.upper
    are_in_order = True
    for j in range(n):
        lower[j] = given_lower[min(index, len(given_lower) - 1), j]
        upper[j] = given_upper[min(index, len(given_upper) - 1), j]
        are_in_order &= lower[j] <= upper[j]
    for row in range(len(sequence.row_scale)):
        scale = sequence.row_scale[row]
        lower[n + row] = sequence.row_lower[min(index, len(sequence.row_lower) - 1), row] / scale
        upper[n + row] = sequence.row_upper[min(index, len(sequence.row_upper) - 1), row] / scale
        are_in_order &= lower[n + row] <= upper[n + row]
    return are_in_order


@inner
def _write_by_row(basis: Basis, by_slot: FloatArray, out: FloatArray, index: int) -> None:
    for row in range(basis.counts[ROWS]):
        out[index, row] = 0.0 if basis.slot[row] == NONE else by_slot[0, basis.slot[row]]


@inner
def _write_x(point: Point, out: FloatArray, index: int) -> None:
    x = point.x
    for j in range(out.shape[1]):
        out[index, j] = x[j]


@inner
def _find_face(basis: Basis, point: Point, face: Bounds) -> bool:
    """Fix the variables that every optimum shares. False if no other is left than the basic ones."""
    n = len(basis.weight)
    is_tied = False
    for j in range(n + basis.counts[ROWS]):
        if point.curvature[j] > 0.0 or abs(point.reduced[j]) > point.levels[DUAL]:
            face.lower[j] = point.x[j]
            face.upper[j] = point.x[j]
        else:
            face.lower[j] = point.lower[j]
            face.upper[j] = point.upper[j]
            is_nonbasic = basis.position[j] == NONE and (j < n or basis.slot[j - n] != NONE)
            is_tied |= is_nonbasic and point.lower[j] < point.upper[j]
    return is_tied


@inner
def _choose_x(work: Work, sequence: Sequence, face: Bounds, results: Results, index: int) -> None:
    """Write the optimum that is least under the untied costs, if there is one."""
    point = work.point
    for j in range(len(sequence.cost)):
        point.cost[j] = sequence.untied_cost[j] + sequence.curvature[j] * point.x[j]
        point.curvature[j] = 0.0
    if optimise(work, face, _task(sequence, False, True)) == OPTIMAL:
        _write_x(point, results.x, index)
    else:
        clear(work.basis)


@inline
def _value(basis: Basis, point: Point, variable: int) -> float:
    """A slack is not kept up to date while its row is idle."""
    row = variable - len(basis.weight)
    return point.x[variable] + (point.residual[0, row] if row >= 0 else 0.0)


@inline
def _margin(point: Point, sequence: Sequence, variable: int, reach: float) -> float:
    row = variable - len(sequence.cost)
    return _AT_BOUND * point.levels[PRIMAL] + (reach / sequence.row_scale[row] if row >= 0 else reach)


@inner
def _is_degenerate(basis: Basis, point: Point, sequence: Sequence, reach: float) -> bool:
    """Whether other prices may be optimal too. None are if every basic variable is strictly within its bounds."""
    n = len(basis.weight)
    for row in range(basis.counts[ROWS]):
        j = n + row if basis.slot[row] == NONE else basis.basic[basis.slot[row]]
        margin = _margin(point, sequence, j, reach)
        if not point.lower[j] + margin < _value(basis, point, j) < point.upper[j] - margin:
            return True
    return False


@inner
def _choose_prices(work: Work, sequence: Sequence, bounds: Bounds, results: Results, index: int) -> None:
    """Write the optimal prices that stay so under the drift, if x can follow it.

    They are those of the linear program in the first-order change of x, in which only the bounds that are met count.
    """
    n = len(sequence.cost)
    basis = work.basis
    point = work.point
    for j in range(n + basis.counts[ROWS]):
        value = _value(basis, point, j)
        margin = _margin(point, sequence, j, sequence.reach)
        is_held = point.reduced[j] != 0.0
        meets_lower = value <= bounds.lower[j] + margin or (is_held and point.x[j] == bounds.lower[j])
        meets_upper = value >= bounds.upper[j] - margin or (is_held and point.x[j] == bounds.upper[j])
        shift = sequence.drift[j - n] if j >= n else 0.0
        bounds.lower[j] = shift if meets_lower else -np.inf
        bounds.upper[j] = shift if meets_upper else np.inf
        point.cost[j] += point.curvature[j] * point.x[j]
        point.curvature[j] = 0.0
        point.x[j] = 0.0
    if optimise(work, bounds, _task(sequence, False, True)) == OPTIMAL:
        _write_by_row(basis, basis.prices, results.prices, index)
        results.choice[index] = OPEN if _is_degenerate(basis, point, sequence, 0.0) else BY_DRIFT
    for j in range(n):
        point.x[j] = results.x[index, j]
