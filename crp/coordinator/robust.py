"""The default step rule: a trust-region bundle method that also uses the regions' exact costs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from crp.aliases import Floats
from crp.coordinator.area_cost import Piece
from crp.coordinator.cost_model import Bound, Feasible
from crp.coordinator.step import propose
from crp.coordinator.walk_state import Stop, WalkState
from crp.messages import Query
from crp.status import Status
from crp.tolerances import TOLERANCES

# The first radius, in multiples of the first replies' scale, and its factors after a success and a failure.
_FIRST_RADIUS, _GROW, _SHRINK = 3.0, 2.0, 0.6
# Failures in a row suggest that the centre is optimal, which only states close to it can prove.
_MOST_SHRINKS = 4
# Steps into regions that are already known cost no round, but may gain little.
_FREE_STEPS = 20
# Once the gap is optimal, the walk gives up on the one it aims for after this many rounds that do not halve it.
_IDLE_ROUNDS = 3
# Rounds spent in regions that are known. A few suffice where they help at all.
_MOST_ASKED_AGAIN = 30


class Robust:
    def __init__(self) -> None:
        self._radius = self._pull = self._last_length = 0.0
        self._last_cost = self._last_gap = np.inf
        self._master: Feasible | None = None
        self._idle = self._failures = self._asked_again = 0

    def queries(self, walk: WalkState, z: Floats) -> list[Query]:
        """Each also tries the prices of the last master optimum. If that is optimal, the replies prove it."""
        prices = self._master.prices.areas if self._master else [None] * len(walk.labels)
        return [Query(u, True, price) for u, price in zip(walk.model.states(z), prices, strict=True)]

    def next_state(self, walk: WalkState, master: Feasible | None) -> Floats | Stop:
        self._master = master
        self._resize(walk)
        self._idle += self._last_gap / 2 < walk.gap <= TOLERANCES.gap
        self._last_gap = walk.gap
        for free_steps in range(_FREE_STEPS + 1):
            bound = walk.solve_bound()
            if walk.gap <= TOLERANCES.aim or self._idle >= _IDLE_ROUNDS:
                break
            for z in self._candidates(walk, bound, with_step=free_steps < _FREE_STEPS // 2):
                model = walk.model
                known = [area.pieces_at(u) for area, u in zip(model.areas, model.states(z), strict=True)]
                if not all(known):
                    if not walk.was_asked(z):
                        return z
                elif _gains(walk, z, known):
                    self._radius = max(self._radius, _GROW * self._last_length)
                    break
            else:
                break
        return self._known_state(walk, bound)

    def _known_state(self, walk: WalkState, bound: Bound | None) -> Floats | Stop:
        """A steep region proves its cost only near the state that it was sent for, so asking again in it can help."""
        if walk.gap > TOLERANCES.gap and self._asked_again < _MOST_ASKED_AGAIN:
            for optimum in (self._master, walk.best, bound):
                if optimum is not None and not walk.was_asked(optimum.z, TOLERANCES.rounding):
                    self._asked_again += 1
                    return optimum.z
        return Stop(Status.STALLED, "rounding errors leave no new state to try")

    def _resize(self, walk: WalkState) -> None:
        cost = walk.best.cost if walk.best else np.inf
        if not self._radius:
            centre, pieces = _centre(walk)
            # A walk that starts at zero has only the regions' size to go by.
            sizes: list[float | np.floating] = [np.linalg.norm(centre), 1.0]
            for piece in pieces:
                slack = piece.region.b - piece.region.A @ piece.about
                sizes += [np.linalg.norm(piece.about), np.median(np.append(slack, 0))]
            self._radius = _FIRST_RADIUS * max(map(float, sizes))
            self._pull = float(np.linalg.norm(walk.model.expansion(pieces, centre)[1]) or 1) / self._radius
        elif cost < self._last_cost - TOLERANCES.aim * abs(cost):
            self._radius, self._failures = max(self._radius, _GROW * self._last_length), 0
        elif walk.best:
            self._failures += 1
            shrink = _SHRINK ** min(self._failures, _MOST_SHRINKS)
            self._radius = max(
                shrink * min(self._radius, self._last_length), _SHRINK**_MOST_SHRINKS * self._radius
            )
        self._last_cost = cost

    def _candidates(self, walk: WalkState, bound: Bound | None, with_step: bool) -> Iterator[Floats]:
        """The step problem's state, and then the bound problem's, which always teaches something."""
        centre, pieces = _centre(walk)
        curved = any(len(piece.reply.curvature) for piece in pieces)
        if with_step and (curved or bound is None or np.linalg.norm(bound.z - centre) > self._radius):
            z, self._pull = propose(walk.model, pieces, centre, self._radius, self._pull)
            if z is not None:
                self._last_length = float(np.linalg.norm(z - centre))
                yield z
        if bound is not None:
            self._last_length = min(float(np.linalg.norm(bound.z - centre)), self._radius)
            yield bound.z


def _centre(walk: WalkState) -> tuple[Floats, Sequence[Piece]]:
    """The best state and its regions; until there is one, a compromise among the areas' latest states."""
    if walk.best:
        return walk.best.z, walk.best.pieces
    space, pieces = walk.model.space, walk.model.latest()
    parts = zip(pieces, space.offsets, space.views, strict=True)
    return np.sum([(piece.about - offset) @ view for piece, offset, view in parts], axis=0), pieces


def _gains(walk: WalkState, z: Floats, known: Sequence[Sequence[Piece]]) -> bool:
    """Use a state whose regions are all known, and say whether that improved the best cost or the planes."""
    cost, floor = walk.best.cost if walk.best else np.inf, walk.model.floor(z)
    walk.model.touch(z)
    found = walk.solve_master([pieces[0] for pieces in known], z)
    noise = TOLERANCES.aim / 10 * max(abs(floor), 1.0)
    return (found is not None and found.cost < cost - noise) or walk.model.floor(z) > floor + noise
