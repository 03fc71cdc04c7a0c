"""The Lagrangian relaxation baseline (LR), after Conejo and Aguado (1998).

Every tie-line is cut, and each of its two areas chooses a flow for it. What joined them is priced instead:

    both areas choose the same flow
    those flows obey Ohm's law around every loop of ties (an area's level of angles is free)
    the interface limits hold

Each round the areas minimise cost + price × (tie flows, boundary angles) on their own. The multipliers start
at zero and follow a proximal bundle method. An area's answer can jump with the smallest change of price, so
the dispatch is the bundle's weighted mean of the answers, which does converge.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg, sparse

from crp.aliases import AreaLabel, Floats
from crp.baselines.joint_program import angle_unit_rad, joint_program
from crp.baselines.run import Agreement, BaselineFailure, run_baseline
from crp.channel.ledger import COORDINATOR, Ledger
from crp.grid import Generators, Grid
from crp.history import Round
from crp.model import injections_of, lmp_of
from crp.network import STIFF_MW, typical_susceptance
from crp.result import Dispatch
from crp.solvers.program import QuadraticProgram
from crp.solvers.sparse import solve_interior, solve_vertex
from crp.status import Status

# A tie without a limit gets one at this multiple of the total demand, or an area could wheel without end.
_REACH = 2.0
# The first step, in $/MWh for each MW of mismatch, and the range in which it adapts.
_FIRST_STEP, _SHORTEST_STEP, _LONGEST_STEP = 0.1, 1e-3, 1e3
# The shares of the predicted gain at which a step is accepted, and at which the next is made longer.
_ACCEPT, _LENGTHEN = 0.1, 0.5
# An answer leaves the bundle after this many rounds with a weight below the threshold.
_IDLE_ROUNDS, _IDLE_WEIGHT = 30, 1e-7


@dataclass(frozen=True, eq=False)
class Offer:
    """An area's answer to prices. `boundary` holds its ties' flows, then the angles at its ends of them."""

    cost: float
    boundary: Floats
    at_reach: bool


class _Area:
    """An area's own grid, with a free unit standing for each of its ties."""

    def __init__(self, grid: Grid, label: AreaLabel, reach_mw: float) -> None:
        self.label = label
        ends = np.stack([grid.from_position[grid.ties], grid.to_position[grid.ties]])
        side, self.ties = np.nonzero(grid.buses.area[ends] == label)
        self.exports = np.where(side == 0, 1.0, -1.0)
        limits = np.array(grid.branches.flow_range_mw)[:, grid.ties[self.ties]]
        self.unlimited = np.isinf(limits).any(axis=0)
        self.reach_mw = reach_mw
        least, most = np.sort(
            -self.exports * np.where(np.isinf(limits), np.sign(limits) * reach_mw, limits), 0
        )
        imports = Generators(bus=grid.buses.number[ends[side, self.ties]], p_min_mw=least, p_max_mw=most)
        self.own = grid.inside(label)
        self.grid = replace(self.own, generators=Generators.stack([self.own.generators, imports]))
        self.program = joint_program(self.grid)
        self.end_position = self.grid.generator_position[len(self.own.generators) :]
        size, count = len(self.program.linear), len(self.ties)
        flows = len(self.own.generators.blocks.generator) + np.arange(count)
        columns = np.r_[flows, size - len(self.own.buses) + self.end_position]
        scale = np.r_[-self.exports, np.full(count, angle_unit_rad(self.grid))]
        self.to_boundary = sparse.csr_array((scale, (np.arange(2 * count), columns)), shape=(2 * count, size))
        self.solutions: list[Floats] = []
        self.lmps: list[Floats] = []

    def offer(self, prices: Floats) -> Offer:
        priced = replace(self.program, linear=self.program.linear + prices @ self.to_boundary)
        if (answer := solve_interior(priced)).status is Status.NUMERICAL_ERROR:
            answer = solve_vertex(priced)
        if answer.status is not Status.OPTIMAL:
            status = Status.SUBPROBLEM_INFEASIBLE if answer.status is Status.INFEASIBLE else answer.status
            raise BaselineFailure(status, f"the subproblem of area {self.label} ended as {answer.status}")
        self.solutions.append(answer.x)
        self.lmps.append(answer.price[: len(self.own.buses)])
        boundary = self.to_boundary @ answer.x
        stretched = np.isclose(np.abs(boundary[: len(self.ties)]), self.reach_mw, rtol=0.01) & self.unlimited
        return Offer(
            float(self.own.generators.cost(self.outputs(answer.x)).sum()), boundary, bool(stretched.any())
        )

    def outputs(self, x: Floats) -> Floats:
        owner = self.own.generators.blocks.generator
        return np.bincount(owner, x[: len(owner)]).astype(float)


class _Coupling:
    """The relaxed constraints, lower ≤ Σ matrices[area] @ boundary ≤ upper, with every row in MW."""

    def __init__(self, grid: Grid, areas: list[_Area]) -> None:
        ties = grid.branches.take(grid.ties)
        count, weights = len(ties), grid.interface_weights[:, grid.ties].toarray()
        ends = [np.eye(count)[:, area.ties] for area in areas]
        signed = [end * area.exports for end, area in zip(ends, areas, strict=True)]
        # On a stiff tie the law is weighted down, so that a mismatch of angles counts as on a typical one.
        stiff = np.abs(ties.susceptance_mw) >= STIFF_MW
        strength = np.where(stiff, typical_susceptance(grid.branches.susceptance_mw), ties.susceptance_mw)
        drops = [strength[:, None] * end for end in signed]
        # Ohm's law on the ties: Σ ohm[area] @ boundary + levels @ (each piece's level of angles) = shift.
        self.ohm = [
            np.hstack([-end / 2 * (strength / ties.susceptance_mw)[:, None], drop])
            for end, drop in zip(ends, drops, strict=True)
        ]
        pieces = [
            np.equal.outer(a.own.island[a.end_position], np.arange(a.own.island.max() + 1)) for a in areas
        ]
        self.levels = [drop @ piece for drop, piece in zip(drops, pieces, strict=True)]
        self.shift = strength * np.radians(ties.shift_deg)
        loops = linalg.null_space(np.hstack(self.levels).T).T
        self.matrices = [
            np.vstack([np.hstack([sign, 0 * end]), loops @ ohm, weights @ np.hstack([end / 2, 0 * end])])
            for end, sign, ohm in zip(ends, signed, self.ohm, strict=True)
        ]
        fixed = np.r_[np.zeros(count), loops @ self.shift]
        self.lower = np.r_[fixed, [interface.min_mw for interface in grid.interfaces]]
        self.upper = np.r_[fixed, [interface.max_mw for interface in grid.interfaces]]

    def angle_levels(self, boundaries: list[Floats]) -> list[Floats]:
        """For each area, what to add to the angles of each of its pieces so that they fit the tie flows."""
        missing = self.shift - sum(ohm @ y for ohm, y in zip(self.ohm, boundaries, strict=True))
        levels = np.linalg.lstsq(np.hstack(self.levels), missing)[0]
        return np.split(levels, np.cumsum([level.shape[1] for level in self.levels])[:-1])


class _Bundle:
    """The coordinator's model of the dual function: one column for each answer of each area."""

    def __init__(self, coupling: _Coupling) -> None:
        self.coupling = coupling
        self.multipliers = self.centre = np.zeros(len(coupling.lower))
        self.target = np.clip(self.centre, coupling.lower, coupling.upper)
        self.centre_value, self.centre_round, self.predicted, self.step = -np.inf, 0, np.inf, _FIRST_STEP
        self.costs = np.empty((len(coupling.matrices), 0))
        self.rows = np.empty((len(self.centre), *self.costs.shape))
        self.weights = self.costs.copy()
        self.rounds = self.last_used = np.empty(0, dtype=int)
        self.mismatch_mw = self.cost = np.inf

    def add(self, offers: list[Offer], number: int) -> float:
        """Take in a round's answers, and return the dual function's value at that round's multipliers."""
        costs = np.array([offer.cost for offer in offers])
        rows = np.column_stack([m @ o.boundary for m, o in zip(self.coupling.matrices, offers, strict=True)])
        value = float(costs.sum() + self.multipliers @ (rows.sum(axis=1) - self.target))
        gain = value - self.centre_value
        if gain >= _ACCEPT * self.predicted:
            self.centre, self.centre_value, self.centre_round = self.multipliers, value, number
        if number > 1:
            factor = 2.0 if gain >= _LENGTHEN * self.predicted else 0.8 if gain < -self.predicted else 1.0
            self.step = float(np.clip(self.step * factor, _SHORTEST_STEP, _LONGEST_STEP))
        kept = self.last_used > number - _IDLE_ROUNDS
        self.costs = np.column_stack([self.costs[:, kept], costs])
        self.rows = np.dstack([self.rows[:, :, kept], rows])
        self.rounds, self.last_used = np.r_[self.rounds[kept], number], np.r_[self.last_used[kept], number]
        return value

    def advance(self) -> None:
        """Choose weights that minimise cost + centre·r + ½ step·‖r‖², for the mean answers' mismatch r."""
        (count, areas, age), lower, upper = self.rows.shape, self.coupling.lower, self.coupling.upper
        # Weights sum to one in each area, so its least cost can be taken out; what is left is well scaled.
        extra = self.costs - self.costs.min(axis=1, keepdims=True)
        means = sparse.kron(sparse.eye_array(areas), np.ones((1, age)))
        columns = sparse.csr_array(self.rows.reshape(count, areas * age))
        answer = solve_interior(
            QuadraticProgram(
                quadratic=np.r_[np.zeros(extra.size), np.full(count, self.step / 2)],
                linear=np.r_[extra.ravel(), self.centre],
                matrix=sparse.block_array([[columns, -sparse.eye_array(count)], [means, None]], format="csr"),
                row_lower=np.r_[lower, np.ones(areas)],
                row_upper=np.r_[upper, np.ones(areas)],
                lower=np.r_[np.zeros(extra.size), np.full(count, -np.inf)],
                upper=np.full(extra.size + count, np.inf),
            )
        )
        if answer.status is not Status.OPTIMAL:
            raise BaselineFailure(Status.NUMERICAL_ERROR, "the multipliers could not be updated")
        self.weights = answer.x[: extra.size].reshape(extra.shape)
        self.weights /= self.weights.sum(axis=1, keepdims=True)
        self.last_used[self.weights.max(axis=0) > _IDLE_WEIGHT] = self.rounds[-1]
        mean = columns @ self.weights.ravel()
        ahead = mean + self.centre / self.step
        self.target = np.clip(ahead, lower, upper)
        self.multipliers = self.step * (ahead - self.target)
        self.mismatch_mw = float(np.linalg.norm(mean - self.target))
        self.cost = float((self.weights * self.costs).sum())
        self.predicted = self.cost + self.multipliers @ (mean - self.target) - self.centre_value

    def settled(self, tolerance: float) -> bool:
        """Whether the mismatch is within the tolerance, and the gain left is worth no more than that."""
        price = np.abs(self.centre).max(initial=1.0)
        return self.mismatch_mw <= tolerance and self.predicted <= tolerance * price


def lagrangian_relaxation(
    grid: Grid, *, max_rounds: int = 500, tolerance: float = 0.01, shed_price: float | None = None
) -> Dispatch:
    """Run until the areas agree on the ties within `tolerance` MW. The dispatch balances to that accuracy."""
    if not (max_rounds >= 1 and tolerance > 0):
        raise ValueError(f"max_rounds and tolerance must be positive, not {max_rounds} and {tolerance}")
    return run_baseline(grid, "lr", shed_price, partial(_iterate, grid, tolerance, max_rounds))


def _iterate(
    grid: Grid, tolerance: float, max_rounds: int, ledger: Ledger, history: list[Round]
) -> Agreement:
    reach_mw = _REACH * max(float(np.abs(grid.buses.demand_mw).sum()), 100.0)
    areas = [_Area(grid, label, reach_mw) for label in grid.areas]
    bundle, bound = _Bundle(_Coupling(grid, areas)), None
    while not bundle.settled(tolerance):
        if ledger.rounds == max_rounds:
            raise BaselineFailure(
                Status.ROUND_LIMIT, f"the areas still disagree by {bundle.mismatch_mw:.3g} MW"
            )
        number = ledger.begin_round()
        offers = list(map(partial(_ask, ledger, bundle.multipliers), areas, bundle.coupling.matrices))
        value = bundle.add(offers, number)
        # An answer held back by a limit that the grid does not have proves nothing about the grid.
        if not any(offer.at_reach for offer in offers):
            bound = value if bound is None else max(bound, value)
        bundle.advance()
        history.append(Round(number=number, cost=bundle.cost, lower_bound=bound))
    return _mean_dispatch(grid, areas, bundle, ledger)


def _ask(ledger: Ledger, multipliers: Floats, area: _Area, matrix: Floats) -> Offer:
    prices = multipliers @ matrix
    ledger.record(COORDINATOR, area.label, prices, kind="Prices")
    offer = area.offer(prices)
    ledger.record(area.label, COORDINATOR, offer)
    return offer


def _mean_dispatch(grid: Grid, areas: list[_Area], bundle: _Bundle, ledger: Ledger) -> Agreement:
    means = [w @ np.array(a.solutions)[bundle.rounds - 1] for a, w in zip(areas, bundle.weights, strict=True)]
    levels = bundle.coupling.angle_levels([a.to_boundary @ x for a, x in zip(areas, means, strict=True)])
    p_mw, angle, lmp = np.empty(len(grid.generators)), np.empty(len(grid.buses)), np.empty(len(grid.buses))
    for area, x, weights, level in zip(areas, means, bundle.weights, levels, strict=True):
        ledger.record(COORDINATOR, area.label, (weights, level), kind="Weights")
        own = grid.buses.area == area.label
        p_mw[own[grid.generator_position]] = area.outputs(x)
        angle[own] = x[-len(area.own.buses) :] * angle_unit_rad(area.grid) + level[area.own.island]
        lmp[own] = area.lmps[bundle.centre_round - 1]
    # The areas' prices agree only roughly, so no one set of the limits' multipliers stands behind them.
    prices = {"lmp": lmp_of(injections_of(grid), lmp, grid.buses.demand_mw)}
    return Agreement(p_mw, np.degrees(angle), prices, f"the areas agree within {bundle.mismatch_mw:.2g} MW")
