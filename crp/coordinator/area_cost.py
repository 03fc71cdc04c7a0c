"""What the coordinator has learnt of one area's cost, in that area's coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crp.aliases import Floats
from crp.messages import Introduction, Reply, Rows
from crp.tolerances import TOLERANCES
from mpqp.forks import cached_property


@dataclass(frozen=True, eq=False)
class Piece:
    """One reply, with the state that its cost is expanded about."""

    round: int
    about: Floats
    reply: Reply

    @cached_property
    def region(self) -> Rows:
        """Where the reply's cost holds."""
        if not self.reply.at_point:
            return self.reply.region
        box = Rows.box(len(self.about), 0.0)
        return Rows(box.A, box.A @ self.about)

    def tangent(self, state: Floats) -> Rows:
        """The plane at a state in the region, lowered by all that the area could not prove of it."""
        error, step = self.reply.error, float(np.linalg.norm(state - self.about))
        excess = (self.region.A @ state - self.region.b).max(initial=0) if step else 0.0
        height = self.cost(state) - error.at_state - error.per_step * step - error.per_excess * excess
        gradient = self.gradient(state)
        return Rows(gradient[None], np.array([gradient @ state - height]))

    def doubt(self, state: Floats) -> float:
        """What the step from the reply's own state adds to the error of `cost`, at most."""
        per_step, per_square = self.reply.error.of_cost or (0.0, 0.0)
        step = float(np.linalg.norm(state - self.about))
        return min(per_step + per_square * step, self.reply.error.per_step) * step

    def cost(self, state: Floats) -> float:
        step = state - self.about
        return float(
            self.reply.value + self.reply.gradient @ step + ((self.reply.curvature @ step) ** 2).sum() / 2
        )

    def gradient(self, state: Floats) -> Floats:
        return self.reply.gradient + self.reply.curvature @ (state - self.about) @ self.reply.curvature


class AreaCost:
    """The cost at u is at least every entry of planes.A u − planes.b, and infinite outside the `walls`."""

    def __init__(self, introduction: Introduction) -> None:
        self.pieces: list[Piece] = []
        self.walls = introduction.walls
        self.planes = Rows.none(len(introduction.view))
        #: Which of the planes, and of the walls, came from outlooks. Those past the end did not.
        self._spare = np.zeros(0, bool), np.zeros(0, bool)

    def learn(self, state: Floats, reply: Reply) -> None:
        about = state if reply.instead is None else reply.instead
        self.pieces.append(Piece(len(self.pieces) + 1, about, reply))
        tangent = self.pieces[-1].tangent(about)
        self.planes = _merged(self.planes, tangent + reply.support)
        self.walls = _merged(self.walls, reply.walls)
        if (outlook := reply.outlook) is not None:
            kinks = Rows(reply.region.A[outlook.facets], reply.region.b[outlook.facets] + outlook.distances)
            finite, before = np.isfinite(outlook.rises), (len(self.planes.b), len(self.walls.b))
            self.walls = _merged(self.walls, kinks.take(~finite))
            kinks, rises = kinks.take(finite), outlook.rises[finite]
            self.planes = _merged(
                self.planes, Rows(tangent.A + rises[:, None] * kinks.A, tangent.b + rises * kinks.b)
            )
            planes, walls = (
                np.r_[spare, np.zeros(count - len(spare), bool), np.ones(len(rows.b) - count, bool)]
                for spare, count, rows in zip(self._spare, before, (self.planes, self.walls), strict=True)
            )
            self._spare = planes, walls

    def thin_out(self, states: Sequence[Floats]) -> None:
        """Forget the outlooks' planes and walls that are far from binding at all these states."""
        most, kept = len(states[0]) + 1, []
        for rows, spare in zip((self.planes, self.walls), self._spare, strict=True):
            keep, candidates = np.ones(len(rows.b), bool), np.flatnonzero(spare)
            keep[candidates] = False
            for state in states:
                keep[candidates[np.argsort((rows.b - rows.A @ state)[candidates])[:most]]] = True
            kept.append((rows.take(keep), spare[keep[: len(spare)]]))
        (self.planes, planes), (self.walls, walls) = kept
        self._spare = planes, walls

    def pieces_at(self, state: Floats) -> list[Piece]:
        """The known regions that hold the state, newest first."""
        return [piece for piece in reversed(self.pieces) if piece.region.contains(state)]

    def touch(self, state: Floats) -> None:
        """Add the tangent planes at a state of all known regions that hold it."""
        for piece in self.pieces_at(state):
            if len(piece.reply.curvature):
                self.planes = _merged(self.planes, piece.tangent(state))

    def floor(self, state: Floats) -> float:
        return float((self.planes.A @ state - self.planes.b).max())


def _merged(known: Rows, new: Rows) -> Rows:
    """Neighbouring regions report the same rows again, and twins make a program degenerate."""
    order = np.argsort(known.b)
    margins = TOLERANCES.rounding * np.abs(new.b)
    firsts = np.searchsorted(known.b[order], new.b - margins)
    ends = np.searchsorted(known.b[order], new.b + margins, side="right")
    fresh = firsts == ends
    for k in np.flatnonzero(~fresh):
        differences = np.abs(known.A[order[firsts[k] : ends[k]]] - new.A[k]).max(axis=1)
        fresh[k] = (differences > TOLERANCES.rounding * np.abs(new.A[k]).max()).all()
    return known + new.take(fresh)
