"""What the coordinator has learnt of one area's cost, in that area's coordinates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crp.aliases import Floats
from crp.messages import Introduction, Reply, Rows
from crp.tolerances import TOLERANCES


@dataclass(frozen=True, eq=False)
class Piece:
    """One reply, with the state that its cost is expanded about."""

    round: int
    about: Floats
    reply: Reply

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

    def learn(self, state: Floats, reply: Reply) -> None:
        about = state if reply.instead is None else reply.instead
        self.pieces.append(Piece(len(self.pieces) + 1, about, reply))
        tangent = _plane(about, reply.value, reply.gradient)
        self.planes = _merged(self.planes, tangent + reply.support)
        self.walls = _merged(self.walls, reply.walls)
        if (outlook := reply.outlook) is not None:
            kinks = Rows(reply.region.A[outlook.facets], reply.region.b[outlook.facets] + outlook.distances)
            finite = np.isfinite(outlook.rises)
            self.walls = _merged(self.walls, kinks.take(~finite))
            kinks, rises = kinks.take(finite), outlook.rises[finite]
            self.planes = _merged(
                self.planes, Rows(tangent.A + rises[:, None] * kinks.A, tangent.b + rises * kinks.b)
            )

    def pieces_at(self, state: Floats) -> list[Piece]:
        """The known regions that hold the state, newest first."""
        return [piece for piece in reversed(self.pieces) if piece.reply.region.contains(state)]

    def touch(self, state: Floats) -> None:
        """Add the tangent planes at a state of all known regions that hold it."""
        for piece in self.pieces_at(state):
            if len(piece.reply.curvature):
                self.planes = _merged(self.planes, _plane(state, piece.cost(state), piece.gradient(state)))

    def floor(self, state: Floats) -> float:
        return float((self.planes.A @ state - self.planes.b).max())


def _plane(state: Floats, value: float, gradient: Floats) -> Rows:
    return Rows(gradient[None], np.array([gradient @ state - value]))


def _merged(known: Rows, new: Rows) -> Rows:
    """Neighbouring regions report the same rows again, and twins make a program degenerate."""
    fresh = np.ones(len(new.b), dtype=bool)
    for k, (normal, level) in enumerate(zip(new.A, new.b, strict=True)):
        rivals = known.A[np.abs(known.b - level) <= TOLERANCES.rounding * abs(level)]
        fresh[k] = (np.abs(rivals - normal).max(axis=1) > TOLERANCES.rounding * np.abs(normal).max()).all()
    return known + new.take(fresh)
