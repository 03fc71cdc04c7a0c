"""A dual active-set method for a separable convex cost, bounds and dense rows.

It climbs the dual function from whatever prices it has. A change of the bounds or the rows' ranges leaves those valid,
so a program starts where the last one ended. A variable that is drawn to a remote or absent bound is stopped at a box.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray
from mpqp.kernels.callee import inline, inner
from mpqp.kernels.dual_basis import PIVOT, ROWS, SIZE, STEPS, UPDATES, Basis, invert
from mpqp.kernels.dual_direction import Direction, choose_direction
from mpqp.kernels.dual_point import FAR, IS_BOXED, PRIMAL, SLACKENING, Point, clipped, find_errors, refresh
from mpqp.kernels.dual_step import Line, advance, aim, longest_entry, search

OPTIMAL, INFEASIBLE, UNBOUNDED, STALLED = range(4)

#: The inverse is worked out afresh once it is wrong by this share of a row.
_WORN = 1e-11
#: Where rounding keeps the method from ending, its tolerances grow by the first factor, up to the second.
_SLACKEN, _MOST_SLACKENING = 4.0, 256.0
#: A box that stopped a variable is widened by this factor, so many times.
_WIDEN, _BOXES = 1e3, 3


class Work(NamedTuple):
    basis: Basis
    point: Point
    direction: Direction
    line: Line


class Bounds(NamedTuple):
    """Those of one program, for each variable and then for each slack. The point's own may be boxed in."""

    lower: FloatArray
    upper: FloatArray


class Task(NamedTuple):
    #: Whether any variable has curvature.
    is_curved: bool
    #: Whether the optimum is wanted for itself, and not only as the start of another ascent.
    is_final: bool
    #: The size of the first box.
    far: float
    most_steps: int


@inline
def copy(source: FloatArray, target: FloatArray, count: int) -> None:
    for j in range(count):
        target[j] = source[j]


@inner
def optimise(work: Work, bounds: Bounds, task: Task) -> int:
    """Solve with the point's costs, in a wider box for as long as the box has a say in the outcome."""
    point = work.point
    count = len(work.basis.weight) + work.basis.counts[ROWS]
    copy(bounds.lower, point.lower, count)
    copy(bounds.upper, point.upper, count)
    far = task.far
    for _ in range(_BOXES + 1):
        point.levels[FAR] = far
        point.levels[IS_BOXED] = 0.0
        outcome = _ascend(work, task)
        if point.levels[IS_BOXED] == 0.0:
            return outcome
        is_settled = outcome == STALLED or (outcome == INFEASIBLE and not _ray_meets_box(work, bounds))
        copy(bounds.lower, point.lower, count)
        copy(bounds.upper, point.upper, count)
        for j in range(count):
            if abs(point.x[j]) >= far:
                point.x[j] = clipped(point, j, 0.0)
        if is_settled:
            return outcome
        far *= _WIDEN
    return UNBOUNDED


@inner
def _ray_meets_box(work: Work, bounds: Bounds) -> bool:
    least_rate = PIVOT * longest_entry(work.basis, work.line)
    for j in range(len(work.basis.weight) + work.basis.counts[ROWS]):
        rate = work.line.rate[0, j]
        if rate > least_rate and work.point.upper[j] != bounds.upper[j]:
            return True
        if rate < -least_rate and work.point.lower[j] != bounds.lower[j]:
            return True
    return False


@inner
def _ascend(work: Work, task: Task) -> int:
    """The main loop. A final answer comes only from a point that was just worked out from the data."""
    basis = work.basis
    point = work.point
    change = work.direction.change
    point.levels[SLACKENING] = 1.0
    refresh(basis, point)
    is_fresh = True
    refreshes = 0
    for _ in range(task.most_steps):
        find_errors(basis, point)
        if choose_direction(basis, point, work.direction, task.is_curved):
            if aim(basis, work.line, change) > _WORN and basis.counts[UPDATES] > 0:
                invert(basis)
                continue
            slope = 0.0
            for position in range(basis.counts[SIZE]):
                slope += change[position] * point.error[position]
            stop = search(basis, point, work.line, slope)
            if stop.step < np.inf:
                advance(basis, point, work.line, change, stop)
                basis.counts[STEPS] += 1
                is_fresh = False
                continue
            if is_fresh and stop.slope * point.levels[SLACKENING] > _MOST_SLACKENING * point.levels[PRIMAL]:
                return INFEASIBLE
        elif is_fresh or not task.is_final:
            return OPTIMAL
        refreshes += 1
        if is_fresh or refreshes > 3:
            if point.levels[SLACKENING] >= _MOST_SLACKENING:
                return STALLED
            point.levels[SLACKENING] *= _SLACKEN
        refresh(basis, point)
        is_fresh = True
    return STALLED
