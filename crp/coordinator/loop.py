"""The coordinator's loop. It knows the limits on the boundary state, and what the areas tell it."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import mpqp
from crp.aliases import Floats
from crp.channel.ledger import Ledger
from crp.channel.links import AreaLost, Channel
from crp.coordinator.cost_model import CostModel, Feasible
from crp.coordinator.round_bar import RoundBar
from crp.coordinator.walk_state import Rule, Stop, WalkState
from crp.deadline import Overdue, until
from crp.history import AreaRegion, Round
from crp.messages import Introduction, Rows, Settlement
from crp.solvers.dense import nearest
from crp.status import Status, reconciled, relative_gap
from crp.tolerances import TOLERANCES

_LIMITS_NAMED = 5
_CONTRADICTION = "the lower bound is above the cost of a feasible state, so one of them is wrong"


@dataclass(frozen=True, eq=False, kw_only=True)
class Walk:
    """How a walk ended, from `walk` or `coordinate`.

    Attributes
    ----------
    status : Status
    message : str
        Why it is not optimal, if it is not.
    theta : ndarray of shape (p,), or None
        The best feasible state, if one was found.
    cost, lower_bound, gap : float or None
    limit_prices : ndarray, or None
        For each limit on θ, what one more unit of it would save. None unless the status is optimal.
    outcomes : tuple
        Each area's result at `theta`. It is empty if there is none.
    history : tuple
        For each round: its `number`, the `theta` sent, the areas' `regions`, the master problem's `optimum`, and
        the `cost` and `lower_bound` so far.
    ledger : Ledger
        Every message that was exchanged.
    rounds, floats_exchanged : int
    """

    status: Status
    message: str
    theta: Floats | None
    lower_bound: float | None
    outcomes: tuple[Any, ...] = field(repr=False)
    history: tuple[Round, ...] = field(repr=False)
    ledger: Ledger = field(repr=False)
    limit_prices: Floats | None = field(default=None, repr=False)

    @property
    def cost(self) -> float | None:
        """The sum of the areas' costs at `theta`."""
        return sum(outcome.cost for outcome in self.outcomes) if self.outcomes else None

    @property
    def gap(self) -> float | None:
        """(cost − lower_bound) / max(|cost|, 1)."""
        return relative_gap(self.cost, self.lower_bound)

    @property
    def rounds(self) -> int:
        """How many states were sent."""
        return self.ledger.rounds

    @property
    def floats_exchanged(self) -> int:
        """The numbers in all the messages."""
        return self.ledger.floats


class Coordinator:
    def __init__(self, channel: Channel, limits: Rows, limit_names: Sequence[str]) -> None:
        self._channel, self._limits, self._limit_names = channel, limits, limit_names
        self._history: list[Round] = []
        self._introductions: list[Introduction] = []
        self._state: WalkState | None = None

    def run(self, rule: Rule, start: Floats, max_rounds: int, deadline: float, progress: bool | None) -> Walk:
        try:
            try:
                with until(deadline), closing(RoundBar(progress)) as bar:
                    stop = self._walk(rule, start, max_rounds, deadline, bar)
            except Overdue:
                stop = self._stopped(Status.TIME_LIMIT)
            return self._settle(stop)
        except mpqp.NumericalError as error:
            return self._without_outcomes(Stop(Status.NUMERICAL_ERROR, str(error)))
        except AreaLost as error:
            return self._without_outcomes(Stop(Status.AREA_LOST, str(error)))

    def _walk(self, rule: Rule, start: Floats, max_rounds: int, deadline: float, bar: RoundBar) -> Stop:
        self._introductions = self._channel.introductions()
        model = CostModel(self._introductions, self._limits)
        if stop := self._infeasibility(model):
            return stop
        for label, introduction in zip(self._channel.labels, self._introductions, strict=True):
            if introduction.unbounded:
                return Stop(
                    Status.UNBOUNDED, f"the cost of area {label} has no minimum at any feasible state"
                )
        self._state = walk = WalkState(model, self._channel.labels)
        z: Floats | Stop = _first_state(model, start)
        while not isinstance(z, Stop):
            done = len(self._history)
            if done == max_rounds or (done and time.monotonic() > deadline):
                return self._stopped(Status.ROUND_LIMIT if done == max_rounds else Status.TIME_LIMIT)
            try:
                replies = self._channel.ask(rule.queries(walk, z))
            except mpqp.NumericalError as error:
                return Stop(Status.NUMERICAL_ERROR, str(error))
            master = walk.learn(z, replies)
            if master is None and walk.proof is None and model.is_unbounded(model.latest(), z):
                self._record(walk, z, master)
                return Stop(Status.UNBOUNDED, "the cost falls without end as the boundary state moves out")
            asked = z
            try:
                z = rule.next_state(walk, master)
            finally:
                self._record(walk, asked, master)
            bar.show(done + 1, walk.gap)
            if walk.is_contradictory:
                return Stop(Status.NUMERICAL_ERROR, _CONTRADICTION)
        if z.status is Status.STALLED and walk.best is None:
            return self._infeasibility(model) or z
        return z

    def _stopped(self, status: Status) -> Stop:
        found = "" if self._state and self._state.best else ", before any feasible state was found"
        return Stop(status, f"stopped after round {len(self._history)}{found}")

    def _infeasibility(self, model: CostModel) -> Stop | None:
        culprits = model.culprits()
        if culprits is None:
            return None
        limits, areas = culprits
        names = [f"area {self._channel.labels[i]}" for i in areas]
        names += [self._limit_names[k] for k in limits[:_LIMITS_NAMED]]
        names += [f"{len(limits) - _LIMITS_NAMED} more limits"] * (len(limits) > _LIMITS_NAMED)
        if len(names) == 1:
            return Stop(Status.INFEASIBLE, f"no boundary state is feasible for {names[0]}")
        return Stop(
            Status.INFEASIBLE, f"no boundary state satisfies {', '.join(names[:-1])} and {names[-1]} together"
        )

    def _record(self, walk: WalkState, asked: Floats, master: Feasible | None) -> None:
        space, regions = walk.model.space, []
        parts = (
            self._channel.labels,
            walk.model.latest(),
            self._introductions,
            space.theta_views,
            space.shifts,
        )
        for label, piece, introduction, view, shift in zip(*parts, strict=True):
            rows, flat = piece.region, introduction.equalities
            regions.append(
                AreaRegion(
                    label,
                    piece.reply.feasible,
                    rows.A @ view,
                    rows.b + rows.A @ shift,
                    flat.A @ view,
                    flat.b + flat.A @ shift,
                )
            )
        self._history.append(
            Round(
                number=len(self._history) + 1,
                cost=walk.best.cost if walk.best else None,
                lower_bound=walk.lower_bound,
                theta=space.theta(asked),
                regions=tuple(regions),
                optimum=space.theta(master.z) if master else None,
            )
        )

    def _settle(self, stop: Stop) -> Walk:
        walk = self._state
        if walk is None or walk.best is None or stop.status is Status.UNBOUNDED:
            return self._without_outcomes(stop)
        best, prices = walk.best, walk.prices()
        if prices is not None:
            stop = Stop(Status.OPTIMAL)
        theta = walk.model.space.theta(best.z)
        states = walk.model.states(best.z)
        settlements = [
            Settlement(theta, piece.round, None if prices is None else prices.areas[i], states[i])
            for i, piece in enumerate(best.pieces)
        ]
        result = self._finished(stop, theta, self._channel.settle(settlements))
        if prices is not None and result.status is Status.OPTIMAL:
            return replace(result, limit_prices=prices.limits)
        return result

    def _without_outcomes(self, stop: Stop) -> Walk:
        return self._finished(stop, None, ())

    def _finished(self, stop: Stop, theta: Floats | None, outcomes: Sequence[Any]) -> Walk:
        bounded = stop.status not in (Status.INFEASIBLE, Status.UNBOUNDED)
        lower_bound = self._state.lower_bound if self._state and bounded else None
        history = tuple(self._history)
        # The final check, against what the areas' own solutions cost.
        if outcomes and lower_bound is not None:
            cost = sum(outcome.cost for outcome in outcomes)
            if (lower_bound := reconciled(lower_bound, cost)) is None:
                stop = Stop(Status.NUMERICAL_ERROR, _CONTRADICTION)
            elif (
                stop.status is Status.OPTIMAL and not (relative_gap(cost, lower_bound) or 0) <= TOLERANCES.gap
            ):
                stop = Stop(Status.NUMERICAL_ERROR, "the areas' solutions cost more than was reported")
        if stop.message == _CONTRADICTION:
            history = tuple(replace(each, cost=None, lower_bound=None) for each in history)
        return Walk(
            status=stop.status,
            message=stop.message,
            theta=theta,
            lower_bound=lower_bound,
            history=history,
            ledger=self._channel.ledger,
            outcomes=tuple(outcomes),
        )


def _first_state(model: CostModel, start: Floats) -> Floats:
    """The state nearest to `start` that meets the limits and all that the introductions say."""
    z, walls = model.space.nearest(start), model.walls()
    inside = nearest(z, walls.A, walls.b)
    return z if inside is None else inside
