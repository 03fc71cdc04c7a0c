"""What the coordinator has learnt from the replies, and the programs that it solves on that.

Inside a region that it has seen, an area's cost is known exactly: the master problem gives feasible states.
Everywhere, the cost lies above its planes and inside its walls: the bound problem gives lower bounds.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crp.aliases import Floats
from crp.coordinator.area_cost import AreaCost, Piece
from crp.coordinator.space import Space
from crp.messages import Introduction, Rows
from crp.solvers.dense import conflict, falls_forever, minimise, nearest
from crp.tolerances import TOLERANCES
from mpqp.tolerances import EPSILON

#: A slope that multipliers leave is charged over this multiple of the states and limits that they concern.
REACH = 100.0
#: Of the planes and walls together, before any is forgotten.
_MOST_ENTRIES = 1_500_000


class Prices(NamedTuple):
    """A subgradient of each area's cost, and the multipliers of the limits on θ that balance them."""

    areas: list[Floats]
    limits: Floats


@dataclass(frozen=True, eq=False)
class Feasible:
    """A master optimum. `pressure` holds the multipliers of the regions' rows."""

    z: Floats
    cost: float
    pieces: tuple[Piece, ...]
    pressure: Floats
    #: Those under which z would be optimal.
    prices: Prices


@dataclass(frozen=True, eq=False)
class Bound:
    """The least of the planes within a box. It is `proved` everywhere if the box played no part."""

    z: Floats
    value: float
    proved: bool
    prices: Prices


class CostModel:
    def __init__(self, introductions: Sequence[Introduction], limits: Rows) -> None:
        self.space = Space(introductions, limits.A.shape[1])
        self.areas = [AreaCost(introduction) for introduction in introductions]
        self._theta_limits = limits
        #: The last bound's state, and each area's height there. The next bound has much the same rows.
        self._lowest: tuple[Floats, Floats] | None = None
        self.limits = self.space.from_theta(limits)

    def states(self, z: Floats) -> list[Floats]:
        return [self.space.state(i, z) for i in range(len(self.areas))]

    def touch(self, z: Floats) -> None:
        for area, state in zip(self.areas, self.states(z), strict=True):
            area.touch(state)

    def thin_out(self, points: Sequence[Floats]) -> None:
        """Keep the programs of a large grid small. Fewer planes and walls can only weaken a bound."""
        if (
            sum(len(area.planes.b) + len(area.walls.b) for area in self.areas) * len(points[0])
            > _MOST_ENTRIES
        ):
            for i, area in enumerate(self.areas):
                area.thin_out([self.space.state(i, z) for z in points])

    def floor(self, z: Floats) -> float:
        return float(self._floors(z).sum())

    def _floors(self, z: Floats) -> Floats:
        return np.array([area.floor(state) for area, state in zip(self.areas, self.states(z), strict=True)])

    def latest(self) -> list[Piece]:
        return [area.pieces[-1] for area in self.areas]

    def walls(self) -> Rows:
        """The limits, then each area's walls."""
        return self.space.stacked(self.limits, [area.walls for area in self.areas])

    def culprits(self) -> tuple[list[int], list[int]] | None:
        """The limits and the areas that leave no feasible state, if that is proved."""
        if self.space.clashing:
            return [], self.space.clashing
        walls = self.walls()
        weights = conflict(walls.A, walls.b)
        if weights is None:
            return None
        # The areas' equalities are built into the coordinates, so their part in the proof has to be recovered.
        on_limits, *on_walls = self._by_owner(weights)
        forces = [share @ area.walls.A for share, area in zip(on_walls, self.areas, strict=True)]
        slope, reach = np.abs(weights @ walls.A).sum(), REACH * np.abs(walls.b[weights > 0]).max(initial=1)
        if (
            weights @ walls.b + slope * reach + self.space.leeway(forces, on_limits @ self._theta_limits.A)
            >= 0
        ):
            return None
        forces = self.space.balanced(forces, on_limits @ self._theta_limits.A)
        parts = [np.abs(np.append(force, share)).max() for force, share in zip(forces, on_walls, strict=True)]
        least = TOLERANCES.residual * weights.max()
        return np.flatnonzero(on_limits > least).tolist(), np.flatnonzero(np.array(parts) > least).tolist()

    def _by_owner(self, per_wall: np.ndarray) -> list[np.ndarray]:
        counts = [len(self.limits.b), *(len(area.walls.b) for area in self.areas)]
        return np.split(per_wall, np.cumsum(counts))[:-1]

    def expansion(self, pieces: Sequence[Piece], z: Floats) -> tuple[Floats, Floats]:
        """The curvature and the gradient at z of the sum of the pieces' quadratics."""
        parts = list(zip(pieces, self.space.views, self.states(z), strict=True))
        curvature = np.vstack([piece.reply.curvature @ view for piece, view, _ in parts])
        return curvature, np.sum([piece.gradient(state) @ view for piece, view, state in parts], axis=0)

    def intersection(self, pieces: Sequence[Piece]) -> Rows:
        """The limits, then each piece's region."""
        return self.space.stacked(self.limits, [piece.region for piece in pieces])

    def master(self, pieces: Sequence[Piece], near: Floats) -> Feasible | None:
        """The best state in the intersection of one region from each area."""
        rows = self.intersection(pieces)
        found = minimise(*self.expansion(pieces, near), rows.A, rows.b - rows.A @ near)
        if found is None:
            return None
        z = near + found.x
        states = list(zip(pieces, self.states(z), strict=True))
        cost = sum(piece.cost(state) for piece, state in states)
        # A state may miss the rows by a little, and must not look cheaper for it. The second charge is for the doubt.
        cost += 2 * float(found.multipliers @ np.maximum(rows.A @ z - rows.b, 0))
        # Nor for lying far from where a steep region was sent, if the area could not prove its cost there.
        doubt = sum(piece.doubt(state) for piece, state in states)
        if doubt > TOLERANCES.gap / 10 * max(abs(cost), 1.0):
            cost += doubt
        # Nor for a tiny error in a facet with a huge multiplier, where the areas' planes show that it does.
        shortfall = self.floor(z) - cost
        if shortfall > TOLERANCES.aim * max(abs(cost), 1.0):
            cost += min(shortfall, TOLERANCES.solver * float(found.multipliers.sum()))
        pressure = found.multipliers[len(self.limits.b) :]
        shares = np.split(pressure, np.cumsum([len(piece.region.b) for piece in pieces])[:-1])
        prices = [p.gradient(u) + share @ p.region.A for (p, u), share in zip(states, shares, strict=True)]
        on_limits = found.multipliers[: len(self.limits.b)]
        return Feasible(z, cost, tuple(pieces), pressure, Prices(prices, on_limits))

    def balanced(self, prices: Prices) -> Prices:
        """Prices that balance along z, completed to balance along all of θ."""
        return prices._replace(areas=self.space.balanced(prices.areas, prices.limits @ self._theta_limits.A))

    def is_unbounded(self, pieces: Sequence[Piece], near: Floats) -> bool:
        """Whether the master problem has feasible states, but no cheapest one."""
        rows = self.intersection(pieces)
        return (
            conflict(rows.A, rows.b) is None
            and nearest(near, rows.A, rows.b) is not None
            and falls_forever(*self.expansion(pieces, near), rows.A)
        )

    def epigraph(self, centre: Floats) -> tuple[Rows, float]:
        """The walls, then the planes, over (z − centre, each area's cost above its floor there / unit).

        The unit is a typical price, which gives all the variables the scale of z.
        """
        count, walls = len(self.areas), self.walls()
        prices = np.array([np.linalg.norm(piece.reply.gradient) for piece in self.latest()])
        unit = float(np.quantile(prices[prices > 1], 0.5, method="lower")) if (prices > 1).any() else 1.0
        blocks = [np.pad(walls.A, ((0, 0), (0, count)))]
        slack = [walls.b - walls.A @ centre]
        for i, area in enumerate(self.areas):
            planes = self.space.from_area(i, area.planes)
            heights = planes.A @ centre - planes.b
            blocks.append(np.c_[planes.A / unit, np.tile(-np.eye(count)[i], (len(heights), 1))])
            slack.append((heights.max() - heights) / unit)
        return Rows(np.vstack(blocks), np.concatenate(slack)), unit

    def bound(self, centre: Floats, reach: float) -> Bound | None:
        size, count = len(centre), len(self.areas)
        rows, unit = self.epigraph(centre)
        box = Rows.box(size, reach)
        boxed = rows + Rows(np.pad(box.A, ((0, 0), (0, count))), box.b)
        linear = np.repeat([0.0, 1.0], [size, count])
        floors, likely = self._floors(centre), None
        if self._lowest is not None:
            z, heights = self._lowest
            slack = boxed.b - boxed.A @ np.append(z - centre, (heights - floors) / unit)
            likely = np.argsort(np.abs(slack))[: len(linear)]
        found = minimise(None, linear, boxed.A, boxed.b, likely)
        if found is None:
            return None
        self._lowest = centre + found.x[:size], floors + unit * found.x[size:]
        # Weak duality, from the weights alone: whatever slope they leave is charged over the whole box.
        weights = found.multipliers[: len(rows.b)]
        totals = -weights @ rows.A[:, size:]
        if not (totals > 0).all():
            return None
        weights = weights / np.where(
            rows.A[:, size:].any(axis=1), -rows.A[:, size:] @ totals, 1.0
        )  # each area's sum to one
        slope = np.abs(weights @ rows.A[:, :size])
        value = float(floors.sum()) - unit * float(weights @ rows.b + slope.sum() * reach)
        on_limits, *on_walls = self._by_owner(unit * weights)
        ends = np.cumsum([len(area.planes.b) for area in self.areas])
        on_planes = np.split(weights[len(weights) - ends[-1] :], ends[:-1])
        parts = zip(self.areas, on_planes, on_walls, strict=True)
        prices = [planes @ area.planes.A + walls @ area.walls.A for area, planes, walls in parts]
        # A wall is known only to the rounding of a state, which matters if a huge multiplier leans on it.
        value -= EPSILON * reach / REACH * float(np.concatenate([on_limits, *on_walls]).sum())
        value -= self.space.leeway(prices, on_limits @ self._theta_limits.A)
        proved = bool((slope <= TOLERANCES.solver).all())
        return Bound(centre + found.x[:size], value, proved, self.balanced(Prices(prices, on_limits)))
