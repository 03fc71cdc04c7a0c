"""A separable convex program with bounds and dense rows, solved at one point after another.

    minimise Σ quadratic·x² + linear·x   subject to   lower ≤ x ≤ upper,   row_lower ≤ A x ≤ row_upper

Bounds cost nothing: a variable at a bound is in no matrix, and neither is a row that does not bind. The bounds and the
ranges may differ from point to point, and need not be parameters. `kernels/dual_ascent` has the method. Nothing here
is checked, so the caller proves what it uses. The rows are scaled, but the variables must be in like units.
"""

from __future__ import annotations

import copy
from enum import IntEnum
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels import dual_ascent, dual_sequence
from mpqp.kernels.dual_ascent import Bounds, Work
from mpqp.kernels.dual_basis import ROWS, SIZE, STEPS, Basis, new_basis
from mpqp.kernels.dual_direction import new_direction
from mpqp.kernels.dual_point import Point, new_point
from mpqp.kernels.dual_sequence import Results, Scratch, Sequence, solve_sequence
from mpqp.kernels.dual_step import new_line
from mpqp.tolerances import EPSILON, TOLERANCES

#: Linear costs are first raised by up to this share of the typical one, in their order, so that none are tied.
_UNTYING = 1e-5
#: A variable without a bound is first stopped at this multiple of the largest bound that there is.
_FIRST_BOX = 1e3
#: A price of this multiple of the largest cost is no start for the next point.
_HUGE = 1e6
_FIRST_ROOM = 8
#: Over ten times what a cold start takes when every row binds.
_STEPS_PER_ROW = 100

_Arrays = TypeVar("_Arrays", Basis, Point)


class Outcome(IntEnum):
    OPTIMAL = dual_ascent.OPTIMAL
    INFEASIBLE = dual_ascent.INFEASIBLE
    #: The cost still fell at 10¹² times the largest bound.
    UNBOUNDED = dual_ascent.UNBOUNDED
    #: The steps ran out, or rounding kept the method from ending.
    STALLED = dual_ascent.STALLED


class Choice(IntEnum):
    """What settled an optimum's prices."""

    UNIQUE = dual_sequence.UNIQUE
    BY_DRIFT = dual_sequence.BY_DRIFT
    #: Nothing, so others may be optimal too: there was no drift, it left a tie, or no x can follow it.
    OPEN = dual_sequence.OPEN


class Optima(NamedTuple):
    """A row for each point."""

    outcome: IntArray
    #: NaN unless the outcome is optimal.
    x: FloatArray
    #: The change in cost with each row's limit, so that linear + 2 quadratic·x = prices @ A where x is free.
    #: At an infeasible point, weights y such that y @ A x is less than y @ s for all x and s within their limits;
    #: or NaN, if a lower limit is above its upper one.
    prices: FloatArray
    choice: IntArray


class SeparableSolver:
    """Each solve starts from the basis of the last. Among variables of equal cost, the first are preferred."""

    def __init__(self, quadratic: ArrayLike, linear: ArrayLike) -> None:
        self._count = count = len(np.atleast_1d(linear))
        self._ranks = (np.arange(count) + np.random.default_rng(0).uniform(0.25, 0.75, count)) / max(count, 1)
        self._cost_scale = 1.0
        self._row_scale = np.zeros(0)
        self._work = _new_work(count, _FIRST_ROOM)
        #: The steps of all solves so far.
        self.steps = 0
        self.set_cost(quadratic, linear)

    def set_cost(self, quadratic: ArrayLike, linear: ArrayLike) -> None:
        """Replace the cost, and keep the basis."""
        curvature = 2 * np.broadcast_to(np.asarray(quadratic, float), (self._count,))
        cost = np.broadcast_to(np.asarray(linear, float), (self._count,))
        if not (np.isfinite([curvature, cost]).all() and (curvature >= 0).all()):
            raise ValueError("the cost must be finite and convex")
        scale = _typical(cost) or _typical(curvature) or 1.0
        self._work.basis.prices[0] *= self._cost_scale / scale
        self._cost_scale = scale
        self._cost = cost / scale
        self._curvature = curvature / scale
        self._untied_cost = self._cost + np.where(curvature == 0, _UNTYING * self._ranks, 0.0)

    def copy(self) -> SeparableSolver:
        twin = copy.copy(self)
        twin._work = _with_room(self._work, len(self._work.basis.slot))
        return twin

    def add_rows(self, matrix: ArrayLike) -> None:
        """Append rows to A."""
        count = self._count
        rows = np.atleast_2d(np.asarray(matrix, float))
        if rows.shape[1:] != (count,) or not np.isfinite(rows).all():
            raise ValueError(f"rows must have {count} finite entries each")
        scale = np.abs(rows).max(axis=1, initial=0.0)
        scale[scale == 0] = 1.0
        start = len(self._row_scale)
        stop = start + len(rows)
        if stop > len(self._work.basis.slot):
            self._work = _with_room(self._work, max(stop, 2 * start))
        basis = self._work.basis
        basis.rows[start:stop, :count] = rows / scale[:, None]
        basis.columns[:, start:stop] = basis.rows[start:stop, :count].T
        basis.counts[ROWS] = stop
        self._row_scale = np.append(self._row_scale, scale)

    def start_from(self, prices: ArrayLike) -> None:
        """Forget the basis, and start the next solve from these prices of the rows."""
        count = self._count
        scaled = np.asarray(prices, float) * self._row_scale / self._cost_scale
        if not np.isfinite(scaled).all():
            raise ValueError("prices must be finite")
        old = self._work.basis
        self._work = _new_work(count, len(old.slot))
        self._work = self._work._replace(basis=self._work.basis._replace(rows=old.rows, columns=old.columns))
        rows = np.flatnonzero(scaled)
        slots = np.arange(len(rows))
        basis = self._work.basis
        basis.counts[ROWS] = len(scaled)
        basis.counts[SIZE] = len(rows)
        basis.working[slots] = rows
        basis.slot[rows] = slots
        basis.basic[slots] = count + rows
        basis.position[count + rows] = slots
        basis.inverse[slots, slots] = -1.0
        basis.prices[0, slots] = scaled[rows]
        self._work.point.reduced[count + rows] = scaled[rows]

    def solve(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        row_lower: ArrayLike,
        row_upper: ArrayLike,
        drift: ArrayLike | None = None,
        reach: float = 0.0,
        most_steps: int | None = None,
    ) -> Optima:
        """Solve at each point in turn. A limit may be infinite, and has a row for each point or one for all.

        Where several prices are optimal, those are chosen that stay so as both ends of each row's range move a little
        along `drift`. A limit that leaves no more than `reach` then counts as met.
        `most_steps` holds for each point, from its warm start and again from a cold one.
        """
        count = self._count
        row_count = len(self._row_scale)
        limits = [_by_point(each, count) for each in (lower, upper)]
        limits += [_by_point(each, row_count) for each in (row_lower, row_upper)]
        [points] = np.broadcast_shapes(*[(len(each),) for each in limits])
        sequence = Sequence(
            cost=self._cost,
            untied_cost=self._untied_cost,
            curvature=self._curvature,
            lower=limits[0],
            upper=limits[1],
            row_lower=limits[2],
            row_upper=limits[3],
            row_scale=self._row_scale,
            drift=np.zeros(0) if drift is None else _by_point(drift, row_count)[0] / self._row_scale,
            reach=float(reach),
            far=_FIRST_BOX * max(_largest_near(each[:1]) for each in limits),
            most_steps=_STEPS_PER_ROW * (10 + row_count) if most_steps is None else int(most_steps),
            huge_price=_HUGE * float(np.abs(self._cost).max(initial=1.0) + self._curvature.max(initial=0.0)),
            has_ties=not self._curvature.all(),
            is_curved=bool(self._curvature.any()),
        )
        results = Results(
            outcome=np.zeros(points, np.int64),
            x=np.empty((points, count)),
            prices=np.full((points, row_count), np.nan),
            choice=np.full(points, Choice.OPEN.value, np.int64),
        )
        scratch = Scratch(*(Bounds(*np.zeros((2, count + row_count))) for _ in Scratch._fields))
        steps_before = int(self._work.basis.counts[STEPS])
        solve_sequence(self._work, sequence, scratch, results)
        self.steps += int(self._work.basis.counts[STEPS]) - steps_before
        results.x[results.outcome != Outcome.OPTIMAL] = np.nan
        prices = _without_dust(results.prices) * (self._cost_scale / self._row_scale)
        return Optima(results.outcome, results.x, prices, results.choice)


def _without_dust(prices: FloatArray) -> FloatArray:
    """The traces by which ties are broken leave prices far below the rounding of the typical cost, which is 1."""
    return np.where(np.abs(prices) < EPSILON, 0.0, prices)


def _typical(values: FloatArray) -> float:
    """The lower quartile of the sizes that are not zero, since many may be penalties."""
    sizes = np.sort(np.abs(values[values != 0]))
    return float(sizes[len(sizes) // 4]) if len(sizes) else 0.0


def _largest_near(limits: FloatArray) -> float:
    sizes = np.abs(limits)
    return float(sizes.max(initial=1.0, where=sizes < TOLERANCES.remote))


def _by_point(limits: ArrayLike, width: int) -> FloatArray:
    table = np.atleast_2d(np.require(limits, float, ["C", "W"]))
    if table.shape[1:] != (width,):
        raise ValueError(f"limits of shape {table.shape} are given for {width} variables or rows")
    return table


def _new_work(count: int, room: int) -> Work:
    return Work(new_basis(count, room), new_point(count, room), new_direction(room), new_line(count, room))


def _with_room(work: Work, room: int) -> Work:
    """A copy with room for so many rows."""
    larger = _new_work(len(work.basis.weight), room)
    _copy_into(larger.basis, work.basis)
    _copy_into(larger.point, work.point)
    return larger


def _copy_into(target: _Arrays, source: _Arrays) -> None:
    for new, old in zip(target, source, strict=True):
        new[tuple(map(slice, old.shape))] = old
