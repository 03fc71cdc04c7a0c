"""A walk on smoothed costs, for states with so many entries that their regions are too small to walk through.

Each area answers with the slope and the curvature of its cost under a barrier, and the next state is Newton's step on
their sum. The barrier's weight falls from round to round, so this is an interior-point method in which every area
keeps its own variables. The step's prices balance, and go out as trial prices. The supports at those prices give the
lower bound by weak duality, and a state at which every area has a feasible schedule gives the cost.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve

import mpqp
from crp.aliases import Floats
from crp.channel.links import AreaLost, Channel
from crp.coordinator.cost_model import REACH
from crp.coordinator.loop import Walk
from crp.coordinator.round_bar import RoundBar
from crp.coordinator.walk_state import Stop
from crp.deadline import Overdue, until
from crp.history import Round
from crp.messages import Introduction, Query, Reply, Rows, Settlement
from crp.solvers.barrier import longest_step
from crp.status import Status, reconciled, relative_gap
from crp.tolerances import TOLERANCES

#: The barrier's next weight, as a share of the largest that any area has reached. A faster fall lets the areas'
#: weights drift apart, and those that are ahead then cut every step short.
_FALL = 0.1
#: The least weight, relative to the cost. A smaller one gains nothing and costs accuracy.
_LEAST_WEIGHT = 1e-14
#: The limits' first slack, at least, in MW.
_START = 100.0
#: Relative to the first weight: curvature that keeps the steps finite, and how far a limit gives way in one step.
_PROXIMAL, _GIVE = 1e-14, 1e-2
#: Each refinement balances the prices better. The proof needs them balanced to rounding.
_REFINEMENTS = 4
#: Rounds in a row that halve neither the weight nor the gap: once the gap is optimal, and before.
_IDLE_ROUNDS, _STALLED_ROUNDS = 3, 20


class _Prices(NamedTuple):
    """One for each area in its own coordinates, and the multipliers of the limits that balance them."""

    areas: list[Floats]
    limits: Floats


class _Feasible(NamedTuple):
    cost: float
    theta: Floats
    round: int


class SmoothedWalk:
    """It goes on from the rounds that the channel's ledger holds, which are `history`."""

    def __init__(self, channel: Channel, limits: Rows, history: Sequence[Round] = ()) -> None:
        self._channel = channel
        self._limits = limits
        self._history = list(history)
        self._views: list[sparse.csr_array] = []
        self._feasible: list[_Feasible] = []
        self._bound = -np.inf
        self._proof: _Prices | None = None

    def run(self, start: Floats, max_rounds: int, deadline: float, progress: bool | None) -> Walk:
        try:
            try:
                with until(deadline), closing(RoundBar(progress)) as bar:
                    stop = self._walk(start, max_rounds, deadline, bar)
            except Overdue:
                stop = self._stopped(Status.TIME_LIMIT)
            except mpqp.NumericalError as error:
                stop = Stop(Status.NUMERICAL_ERROR, str(error))
            return self._settled(stop)
        except AreaLost as error:
            return self._without_outcomes(Stop(Status.AREA_LOST, str(error)))

    def _walk(self, theta: Floats, max_rounds: int, deadline: float, bar: RoundBar) -> Stop:
        self._views = [_view(each, len(theta)) for each in self._channel.introductions()]
        newton: _Newton | None = None
        prices: _Prices | None = None
        weight: float | None = None
        records = np.full(2, np.inf)
        idle = 0
        while len(self._history) < max_rounds:
            trials = [None] * len(self._views) if prices is None else prices.areas
            replies = self._channel.ask(
                [
                    Query(view @ theta, False, price, weight)
                    for view, price in zip(self._views, trials, strict=True)
                ]
            )
            self._learn(theta, replies, prices)
            gap = self._gap()
            bar.show(len(self._history), gap)
            reached = max(reply.smoothing or 0.0 for reply in replies)
            has_halved = np.array([reached, gap]) < records / 2
            records = np.where(has_halved, [reached, gap], records)
            idle = 0 if has_halved.any() else idle + 1
            if gap <= TOLERANCES.aim or idle >= (_IDLE_ROUNDS if gap <= TOLERANCES.gap else _STALLED_ROUNDS):
                return Stop(Status.STALLED, "the smoothed costs lead to no better state")
            if time.monotonic() > deadline:
                return self._stopped(Status.TIME_LIMIT)
            newton = newton or _Newton(self._views, self._limits, theta, reached or 1.0)
            theta, prices = newton.step(theta, replies, weight or reached)
            cost = sum(reply.value for reply in replies)
            weight = max(_FALL * reached, _LEAST_WEIGHT * max(abs(cost), 1.0))
        return self._stopped(Status.ROUND_LIMIT)

    def _stopped(self, status: Status) -> Stop:
        found = "" if self._feasible else ", before any feasible state was found"
        return Stop(status, f"stopped after round {len(self._history)}{found}")

    def _learn(self, theta: Floats, replies: Sequence[Reply], prices: _Prices | None) -> None:
        number = len(self._history) + 1
        if all(reply.feasible for reply in replies) and self._limits.contains(theta):
            self._feasible.append(_Feasible(sum(reply.value for reply in replies), theta, number))
        if prices is not None and (bound := self._proved(theta, replies, prices)) > self._bound:
            self._bound, self._proof = bound, prices
        best = self._best()
        cost = best.cost if best else None
        self._history.append(
            Round(number=number, cost=cost, lower_bound=self._lower_bound(cost), theta=theta)
        )

    def _proved(self, theta: Floats, replies: Sequence[Reply], prices: _Prices) -> float:
        """The least of the supports' sum within the limits. The slope that they leave is charged over a long reach."""
        if not all(len(reply.support.b) for reply in replies):
            return -np.inf
        slopes = [reply.support.A[0] @ view for reply, view in zip(replies, self._views, strict=True)]
        left = np.sum(slopes, axis=0) + prices.limits @ self._limits.A
        if not np.abs(left).max() <= TOLERANCES.solver * max(np.abs(slopes).max(), 1.0):
            return -np.inf
        height = left @ theta - sum(reply.support.b[0] for reply in replies) - prices.limits @ self._limits.b
        return float(height - np.abs(left).sum() * REACH * max(np.abs(theta).max(), 1.0))

    def _best(self) -> _Feasible | None:
        """The cheapest state. One that is below the bound by the worth of its rounding errors does not count."""
        least = self._bound - TOLERANCES.gap * max(abs(self._bound), 1.0)
        counted = [
            each for each in self._feasible if each.cost < least or self._lower_bound(each.cost) is not None
        ]
        return min(counted or self._feasible, key=lambda each: each.cost, default=None)

    def _lower_bound(self, cost: float | None) -> float | None:
        """None if there is none, or if it contradicts the cost."""
        if self._proof is None:
            return None
        return self._bound if cost is None else reconciled(self._bound, cost)

    def _gap(self) -> float:
        last = self._history[-1]
        gap = relative_gap(last.cost, last.lower_bound)
        return np.inf if gap is None else gap

    def _settled(self, stop: Stop) -> Walk:
        if (best := self._best()) is None:
            return self._without_outcomes(stop)
        proof = self._proof if self._gap() <= TOLERANCES.gap else None
        settlements = [
            Settlement(best.theta, best.round, proof.areas[area] if proof else None, view @ best.theta)
            for area, view in enumerate(self._views)
        ]
        outcomes = self._channel.settle(settlements)
        stop = Stop(Status.OPTIMAL) if proof else stop
        return Walk(
            status=stop.status,
            message=stop.message,
            theta=best.theta,
            lower_bound=self._lower_bound(best.cost),
            outcomes=tuple(outcomes),
            history=tuple(self._history),
            ledger=self._channel.ledger,
            limit_prices=proof.limits if proof else None,
        )

    def _without_outcomes(self, stop: Stop) -> Walk:
        return Walk(
            status=stop.status,
            message=stop.message,
            theta=None,
            lower_bound=self._lower_bound(None),
            outcomes=(),
            history=tuple(self._history),
            ledger=self._channel.ledger,
        )


def _view(introduction: Introduction, n_theta: int) -> sparse.csr_array:
    return sparse.csr_array(introduction.view) @ sparse.eye_array(n_theta, format="csr")[introduction.columns]


class _Newton:
    """The steps, with the coordinator's own part of the iterate: the limits' slacks and their multipliers."""

    def __init__(self, views: Sequence[sparse.csr_array], limits: Rows, theta: Floats, weight: float) -> None:
        self._views = views
        self._limits = limits
        self._slack = np.maximum(limits.b - limits.A @ theta, _START)
        self._dual = weight / self._slack
        self._proximal = _PROXIMAL * weight
        self._give = _GIVE / weight

    def step(self, theta: Floats, replies: Sequence[Reply], weight: float) -> tuple[Floats, _Prices]:
        """The next state, and the prices that the areas' models have there."""
        A, slack, dual = self._limits.A, self._slack, self._dual
        if len(slack):
            weight = max(weight, _FALL * float(slack @ dual) / len(slack))
        padded = slack + self._give * dual
        stiffness = dual / padded
        on_limits = dual + (weight - dual * (self._limits.b - A @ theta)) / padded
        prices = []
        roots = [np.sqrt(stiffness)[:, None] * A, np.sqrt(self._proximal) * np.eye(len(theta))]
        for reply, view in zip(replies, self._views, strict=True):
            prices.append(reply.gradient + reply.curvature @ (view @ theta - reply.instead) @ reply.curvature)
            roots.append(reply.curvature @ view)
        # The curvatures differ too much to be added up and then factorised.
        factor = np.linalg.qr(np.vstack(roots), mode="r"), False

        # The prices are corrected, and not computed again from the state, whose rounding they would magnify.
        for _ in range(_REFINEMENTS):
            force = on_limits @ A + sum(price @ view for price, view in zip(prices, self._views, strict=True))
            move = -cho_solve(factor, force, check_finite=False)
            theta = theta + move
            on_limits += stiffness * (A @ move)
            for price, reply, view in zip(prices, replies, self._views, strict=True):
                price += reply.curvature @ (view @ move) @ reply.curvature
        if not np.isfinite(theta).all():
            raise mpqp.NumericalError("the step is not finite")

        if len(slack):
            d_slack = (weight - slack * on_limits) / dual
            self._slack = slack + longest_step(slack, d_slack) * d_slack
            self._dual = dual + longest_step(dual, on_limits - dual) * (on_limits - dual)
        return theta, _Prices(prices, np.maximum(on_limits, 0.0))
