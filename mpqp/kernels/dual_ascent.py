"""A dual active-set method for a separable convex cost, bounds and dense rows. `mpqp.separable` drives it.

It climbs the dual function from whatever prices it has. A change of the bounds or the rows' ranges leaves those valid,
so each point of a sequence starts where the last one ended.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.callee import inner
from mpqp.kernels.dual_basis import NONE, PIVOT, ROWS, SIZE, UPDATES, Basis, clear, invert
from mpqp.kernels.dual_direction import Direction, choose_direction
from mpqp.kernels.dual_point import (
    FAR,
    IS_BOXED,
    PRIMAL,
    SLACKENING,
    Point,
    clipped,
    find_errors,
    refresh,
)
from mpqp.kernels.dual_step import Line, advance, aim, longest_entry, search
from mpqp.kernels.jit import entry

OPTIMAL, INFEASIBLE, UNBOUNDED, STALLED = range(4)
UNIQUE, BY_DRIFT, OPEN = range(3)

#: The inverse is worked out afresh once it is wrong by this share of a row.
_WORN = 1e-11
#: Where rounding keeps the method from ending, its tolerances grow by the first factor, up to the second.
_SLACKEN, _MOST_SLACKENING = 4.0, 256.0
#: A box that stopped a variable is widened by this factor, so many times.
_WIDEN, _BOXES = 1e3, 3
#: A variable is at a bound within this multiple of the tolerance on errors.
_AT_BOUND = 10.0


class Work(NamedTuple):
    basis: Basis
    point: Point
    direction: Direction
    line: Line


class Program(NamedTuple):
    """One program, with an entry for each variable and then for each slack."""

    cost: FloatArray
    curvature: FloatArray
    lower: FloatArray
    upper: FloatArray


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
    #: The size of the first box, and the most steps of one ascent.
    far: float
    most_steps: int


class Results(NamedTuple):
    outcome: IntArray
    x: FloatArray
    prices: FloatArray
    choice: IntArray
    steps: IntArray


@entry
def solve_sequence(work: Work, sequence: Sequence, program: Program, results: Results) -> None:
    """Solve each program in turn. `program` is scratch."""
    for index in range(len(results.outcome)):
        is_warm = work.basis.counts[SIZE] > 0
        _solve_one(work, sequence, program, results, index)
        if is_warm and results.outcome[index] == STALLED:
            _solve_one(work, sequence, program, results, index)


@inner
def _solve_one(work: Work, sequence: Sequence, program: Program, results: Results, index: int) -> None:
    n = len(sequence.cost)
    if not _read_bounds(sequence, index, program):
        results.outcome[index] = INFEASIBLE
        return
    has_ties = False
    for j in range(n):
        program.cost[j] = sequence.untied_cost[j]
        has_ties |= sequence.untied_cost[j] != sequence.cost[j]
    outcome = _solve(work, program, sequence, results.steps)
    if has_ties and outcome != INFEASIBLE and outcome != STALLED:
        for j in range(n):
            program.cost[j] = sequence.cost[j]
        outcome = _solve(work, program, sequence, results.steps)
    results.outcome[index] = outcome
    if outcome == INFEASIBLE:
        _write_by_row(work.basis, work.line.ray, results.prices, index)
        return
    if outcome != OPTIMAL:
        clear(work.basis)
        return
    for j in range(n):
        results.x[index, j] = work.point.x[j]
    _write_by_row(work.basis, work.basis.prices, results.prices, index)
    results.choice[index] = OPEN if _is_degenerate(work.basis, work.point) else UNIQUE
    if results.choice[index] == OPEN and len(sequence.drift) > 0:
        _linearise(work.basis, work.point, sequence.drift, program)
        if _solve(work, program, sequence, results.steps) == OPTIMAL:
            _write_by_row(work.basis, work.basis.prices, results.prices, index)
            results.choice[index] = OPEN if _is_degenerate(work.basis, work.point) else BY_DRIFT
        for j in range(n):
            work.point.x[j] = results.x[index, j]


@inner
def _read_bounds(sequence: Sequence, index: int, program: Program) -> bool:
    """False if some lower bound is above its upper one."""
    n = len(sequence.cost)
    are_in_order = True
    for j in range(n):
        program.lower[j] = sequence.lower[min(index, len(sequence.lower) - 1), j]
        program.upper[j] = sequence.upper[min(index, len(sequence.upper) - 1), j]
        program.curvature[j] = sequence.curvature[j]
        are_in_order &= program.lower[j] <= program.upper[j]
    for row in range(len(sequence.row_scale)):
        scale = sequence.row_scale[row]
        program.lower[n + row] = sequence.row_lower[min(index, len(sequence.row_lower) - 1), row] / scale
        program.upper[n + row] = sequence.row_upper[min(index, len(sequence.row_upper) - 1), row] / scale
        are_in_order &= program.lower[n + row] <= program.upper[n + row]
    return are_in_order


@inner
def _write_by_row(basis: Basis, by_slot: FloatArray, out: FloatArray, index: int) -> None:
    for row in range(basis.counts[ROWS]):
        out[index, row] = 0.0 if basis.slot[row] == NONE else by_slot[0, basis.slot[row]]


@inner
def _solve(work: Work, program: Program, sequence: Sequence, steps: IntArray) -> int:
    """Ascend, in a wider box for as long as the box has a say in the outcome."""
    point = work.point
    count = len(work.basis.weight) + work.basis.counts[ROWS]
    far = sequence.far
    for _ in range(_BOXES + 1):
        is_curved = False
        for j in range(count):
            point.cost[j] = program.cost[j]
            point.curvature[j] = program.curvature[j]
            point.lower[j] = program.lower[j]
            point.upper[j] = program.upper[j]
            is_curved |= program.curvature[j] > 0.0
        point.levels[FAR] = far
        point.levels[IS_BOXED] = 0.0
        outcome = _ascend(work, is_curved, sequence.most_steps, steps)
        if point.levels[IS_BOXED] == 0.0:
            return outcome
        is_final = outcome == STALLED or (outcome == INFEASIBLE and not _ray_meets_box(work, program))
        for j in range(count):
            if abs(point.x[j]) >= far:
                point.x[j] = clipped(point, j, 0.0)
        if is_final:
            return outcome
        far *= _WIDEN
    return UNBOUNDED


@inner
def _ray_meets_box(work: Work, program: Program) -> bool:
    least_rate = PIVOT * longest_entry(work.basis, work.line)
    for j in range(len(work.basis.weight) + work.basis.counts[ROWS]):
        rate = work.line.rate[0, j]
        if rate > least_rate and work.point.upper[j] != program.upper[j]:
            return True
        if rate < -least_rate and work.point.lower[j] != program.lower[j]:
            return True
    return False


@inner
def _ascend(work: Work, is_curved: bool, most_steps: int, steps: IntArray) -> int:
    """The main loop. It ends only on a point that was just worked out from the data."""
    basis = work.basis
    point = work.point
    change = work.direction.change
    point.levels[SLACKENING] = 1.0
    refresh(basis, point)
    is_fresh = True
    refreshes = 0
    for _ in range(most_steps):
        find_errors(basis, point)
        if choose_direction(basis, point, work.direction, is_curved):
            if aim(basis, work.line, change) > _WORN and basis.counts[UPDATES] > 0:
                invert(basis)
                continue
            slope = 0.0
            for position in range(basis.counts[SIZE]):
                slope += change[position] * point.error[position]
            stop = search(basis, point, work.line, slope)
            if stop.step < np.inf:
                advance(basis, point, work.line, change, stop)
                steps[0] += 1
                is_fresh = False
                continue
            if is_fresh and stop.slope * point.levels[SLACKENING] > _MOST_SLACKENING * point.levels[PRIMAL]:
                return INFEASIBLE
        elif is_fresh:
            return OPTIMAL
        refreshes += 1
        if is_fresh or refreshes > 3:
            if point.levels[SLACKENING] >= _MOST_SLACKENING:
                return STALLED
            point.levels[SLACKENING] *= _SLACKEN
        refresh(basis, point)
        is_fresh = True
    return STALLED


@inner
def _is_degenerate(basis: Basis, point: Point) -> bool:
    """Whether other prices may be optimal too. None are if every basic variable is strictly within its bounds."""
    n = len(basis.weight)
    margin = _AT_BOUND * point.levels[PRIMAL]
    for row in range(basis.counts[ROWS]):
        j = n + row if basis.slot[row] == NONE else basis.basic[basis.slot[row]]
        value = point.x[j] + point.residual[0, row] if basis.slot[row] == NONE else point.x[j]
        if not point.lower[j] + margin < value < point.upper[j] - margin:
            return True
    return False


@inner
def _linearise(basis: Basis, point: Point, drift: FloatArray, program: Program) -> None:
    """Replace the program by the linear one in the first-order change of x as the ranges drift.

    Only the bounds that are met count. Its prices are those of the optimal ones that stay so under the drift.
    """
    n = len(basis.weight)
    margin = _AT_BOUND * point.levels[PRIMAL]
    for j in range(n + basis.counts[ROWS]):
        value = point.x[j] + point.residual[0, j - n] if j >= n else point.x[j]
        is_free = point.reduced[j] == 0.0
        meets_lower = value <= program.lower[j] + margin or (not is_free and point.x[j] == program.lower[j])
        meets_upper = value >= program.upper[j] - margin or (not is_free and point.x[j] == program.upper[j])
        program.cost[j] += program.curvature[j] * point.x[j]
        program.curvature[j] = 0.0
        shift = drift[j - n] if j >= n else 0.0
        program.lower[j] = shift if meets_lower else -np.inf
        program.upper[j] = shift if meets_upper else np.inf
        point.x[j] = 0.0
