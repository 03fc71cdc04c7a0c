"""The state of a walk between rounds, and what a step rule is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from crp.aliases import AreaLabel, Floats
from crp.coordinator.area_cost import Piece
from crp.coordinator.cost_model import REACH, Bound, CostModel, Feasible, Prices
from crp.messages import Query, Reply
from crp.status import Status, reconciled
from crp.tolerances import TOLERANCES

# The relative error to expect in the bound's prices, in multiples of the gap's square root.
_PRICE_BLUR = 10.0


@dataclass(frozen=True)
class Stop:
    """Why a rule ends the walk. Whatever it says, the walk is optimal if and only if the gap is closed."""

    status: Status
    message: str = ""


class WalkState:
    """The best feasible state and the best proved bound so far."""

    def __init__(self, model: CostModel, labels: Sequence[AreaLabel]) -> None:
        self.model, self.labels = model, labels
        self.best: Feasible | None = None
        self.proof: Bound | None = None
        self._last_bound: Bound | None = None
        self._asked: list[Floats] = []

    @property
    def lower_bound(self) -> float | None:
        """None if there is none, or if it contradicts the best cost."""
        if self.proof is None:
            return None
        return reconciled(self.proof.value, self.best.cost) if self.best else self.proof.value

    @property
    def is_contradictory(self) -> bool:
        return self.proof is not None and self.lower_bound is None

    @property
    def gap(self) -> float:
        if self.best is None or self.proof is None:
            return np.inf
        return (self.best.cost - self.proof.value) / max(abs(self.best.cost), 1.0)

    def prices(self) -> Prices | None:
        """The prices, if the gap is closed. A bound clearly above the cost is no proof but an error."""
        if self.proof is None or self.best is None or self.is_contradictory or self.gap > TOLERANCES.gap:
            return None
        # The bound's prices are always valid, but on a curved cost they err by the square root of the gap.
        # The master problem's are exact, but may be invalid at a kink: the former vouch for the latter.
        exact = self.model.balanced(self.best.prices)
        proved = np.concatenate(self.proof.prices.areas)
        curved = any(len(piece.reply.curvature) for piece in self.best.pieces)
        blur = _PRICE_BLUR * np.sqrt(abs(self.gap)) * np.linalg.norm(proved)
        if curved and np.linalg.norm(np.concatenate(exact.areas) - proved) <= blur:
            return exact
        return self.proof.prices

    def learn(self, z: Floats, replies: Sequence[Reply]) -> Feasible | None:
        """Take in one round, and solve its master problem."""
        self._asked.append(z)
        self.model.thin_out([z, *(each.z for each in (self.best, self._last_bound) if each)])
        for area, state, reply in zip(self.model.areas, self.model.states(z), replies, strict=True):
            area.learn(state, reply)
        if self.best:
            self.model.touch(self.best.z)
        return self.solve_master(self.model.latest(), z)

    def was_asked(self, z: Floats, within: float = TOLERANCES.membership) -> bool:
        return any(np.linalg.norm(z - earlier) <= within for earlier in self._asked)

    def solve_master(self, pieces: Sequence[Piece], near: Floats) -> Feasible | None:
        found = self.model.master(pieces, near)
        if found is not None:
            self.model.touch(found.z)
            if self.best is None or found.cost < self.best.cost:
                self.best = found
        return found

    def solve_bound(self) -> Bound | None:
        extent = max(np.abs(piece.about).max() for piece in self.model.latest())
        found = self.model.bound(self.best.z if self.best else self._asked[-1], REACH * max(extent, 1.0))
        self._last_bound = found
        if found is not None and found.proved and (self.proof is None or found.value >= self.proof.value):
            self.proof = found
        return found


class Rule(Protocol):
    def queries(self, walk: WalkState, z: Floats) -> list[Query]:
        """What to ask each area about the state z."""

    def next_state(self, walk: WalkState, master: Feasible | None) -> Floats | Stop:
        """The state for the next round, after one whose master problem had the optimum `master`."""
