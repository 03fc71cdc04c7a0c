"""An area that answers with its cost smoothed by a barrier, where a day has too many regions to walk through.

It keeps one iterate of the barrier method. Each query moves that towards the state asked for, as far as it stays
inside its limits, and the reply is the slope and the curvature of the smoothed cost there. Those prove nothing. What
does is the cost of a feasible schedule, and a plane below the true cost, which multipliers give by weak duality.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_solve

import mpqp
from crp.aliases import Floats
from crp.area.local import AreaPart
from crp.coordinator.cost_model import REACH
from crp.messages import Introduction, Query, Reply, Rows, Settlement
from crp.scheduling.area_program import AreaProgram, AreaSchedule
from crp.scheduling.barrier import Barrier
from crp.scheduling.horizon import Horizon
from crp.solvers.duality import least_change
from crp.tolerances import TOLERANCES

#: The most that the barrier's weight falls in one round, as a factor.
_FASTEST_FALL = 0.1
_CORRECTIONS = 2


class SmoothedArea:
    def __init__(self, part: AreaPart, horizon: Horizon, earlier_rounds: int) -> None:
        self._earlier_rounds = earlier_rounds
        self._program = AreaProgram(part, horizon)
        self._stages = self._program.stages
        self._barrier = Barrier(self._program)
        #: The barrier's weight in the last reply.
        self._weight: float | None = None
        #: The curvature in the last reply.
        self._root: Floats = np.empty((0, 0))
        #: For each round, the schedule at the state asked for.
        self._schedules: list[Floats] = []
        #: The watched rows' prices behind each support, by the bytes of the price that was asked for.
        self._supports: dict[bytes, Floats] = {}

    def introduce(self) -> Introduction:
        none = Rows.none(len(self._program.view))
        return Introduction(self._program.columns, self._program.view, none, none)

    def answer(self, query: Query) -> Reply:
        program, stages, barrier = self._program, self._stages, self._barrier
        state = query.state.reshape(len(stages.horizon), -1)
        none = support = Rows.none(len(query.state))
        if self._weight is None:
            barrier.start_at(state)
        else:
            step = barrier.newton(self._weight, 2, state)
            if query.price is not None:
                support = self._support(query.price, barrier.answer()[1] + step.prices)
            barrier.take(step)
            barrier.watch_more_rows()
        v, prices = barrier.answer()
        schedule = np.clip(v, stages.lower, stages.upper)
        schedule[:, stages.state] = state
        self._schedules.append(schedule)

        if not barrier.linearise():
            raise mpqp.NumericalError("its prices grow without end")
        reached = barrier.mean_product if barrier.has_inequalities else 0.0
        self._weight = max(query.smoothing or reached, _FASTEST_FALL * reached)
        slope = stages.linear - program.worth(self._spread(prices + barrier.newton(self._weight, 2).prices))
        self._root = barrier.rows.root(stages.state)
        return Reply(
            feasible=program.violation(schedule) <= TOLERANCES.membership,
            instead=v[:, stages.state].ravel(),
            walls=none,
            region=none,
            value=float(stages.cost(schedule).sum()),
            gradient=slope[:, stages.state].ravel(),
            curvature=self._root,
            outlook=None,
            support=support,
            at_point=True,
            smoothing=reached,
        )

    def _spread(self, prices: Floats) -> Floats:
        spread = np.zeros(len(self._program.row_lower))
        spread[self._program.watched] = prices
        return spread

    def _support(self, price: Floats, of_watched: Floats) -> Rows:
        """A plane below the cost, from prices of the rows that nearly give it the slope `price`; or none."""
        program, stages = self._program, self._stages
        prices = self._with_slope(price, program.spread(self._along_newton(price, of_watched)))
        slope = stages.linear - program.worth(prices)
        own = slice(stages.state.start)
        lower, upper, in_own = stages.lower[:, own], stages.upper[:, own], slope[:, own]
        # Towards an absent bound, a slope is charged over a long reach, and must be next to nothing.
        reach = REACH * max(np.abs(self._barrier.answer()[0]).max(), 1.0)
        is_open = np.abs(np.where(in_own > 0, lower, upper)) >= TOLERANCES.remote
        is_open &= stages.quadratic[:, own] == 0
        if (np.abs(in_own[is_open]) > TOLERANCES.solver * np.abs(prices).max()).any():
            return Rows.none(len(price))
        ends = np.where(is_open, np.clip([lower, upper], -reach, reach), [lower, upper])
        height = least_change(in_own, np.zeros(1), 2 * stages.quadratic[:, own], *ends).sum()
        height += program.earnings(prices) + stages.constant.sum()
        self._supports[price.tobytes()] = prices[program.watched]
        return Rows(slope[:, stages.state].reshape(1, -1), np.array([-height]))

    def _along_newton(self, price: Floats, of_watched: Floats) -> Floats:
        """The prices as Newton's equations change them, for the tiny move of the state that gives the slope `price`.

        Where the cost is steep, the rounding of the state moves the slope by much, and only this undoes it at no loss.
        """
        stages, rows = self._stages, self._barrier.rows
        floor = TOLERANCES.residual * np.abs(self._root).max(initial=0) + TOLERANCES.rounding
        factor = np.linalg.qr(np.vstack([self._root, floor * np.eye(len(price))]), mode="r"), False
        move = np.zeros(stages.lower.shape)
        for _ in range(_CORRECTIONS):
            slope = stages.linear - rows.combined(of_watched).reshape(move.shape)
            miss = slope[:, stages.state].ravel() - price
            move[:, stages.state] = cho_solve(factor, miss, check_finite=False).reshape(len(move), -1)
            of_watched = of_watched + rows.solve(rows.times(move.ravel()))
        return of_watched

    def _with_slope(self, price: Floats, prices: Floats) -> Floats:
        """The least change of the network's prices that gives that slope. A limit's changes in proportion to itself."""
        program, stages = self._program, self._stages
        miss = (stages.linear - program.worth(prices))[:, stages.state] - price.reshape(
            len(stages.horizon), -1
        )
        _, on_balances, on_limits = program.by_kind(prices)
        largest = np.abs(prices).max() or 1.0
        weights = np.sqrt(np.hstack([np.ones(on_balances.shape), on_limits / largest]))
        weighted = weights[:, :, None] * program.network_rows[:, stages.state]
        change = weights * np.einsum("tk,tkr->tr", miss, np.linalg.pinv(weighted, TOLERANCES.residual))
        changed = prices + np.pad(change.ravel(), (len(stages.coupling), 0))
        return program.spread(changed[program.watched])

    def settle(self, settlement: Settlement) -> AreaSchedule:
        prices = (
            None
            if settlement.price is None
            else self._program.spread(self._supports[settlement.price.tobytes()])
        )
        return self._program.outcome(self._schedules[settlement.round - self._earlier_rounds - 1], prices)
