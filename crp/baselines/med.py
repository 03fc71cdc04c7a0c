"""The marginal equivalent decomposition baseline (MED), after Zhao, Litvinov and Zheng (2014).

Costs are cut into blocks, which makes the dispatch an LP in shift factors. The areas take turns. Each one
optimises its own units and the other areas' marginal units, under its own limits and those that have bound
elsewhere, with everything else held still. A unit is marginal if one of its blocks is basic in the simplex
method, so once every area has left the same basis unchanged, that basis is optimal for the whole LP.

Every balance and limit can be missed at a high price, so that a turn can start from any state.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crp.aliases import AreaLabel, Floats, Integers
from crp.baselines.joint_proof import slack_mw
from crp.baselines.run import Agreement, BaselineFailure, run_baseline
from crp.channel.ledger import Ledger
from crp.grid import Grid
from crp.history import Round
from crp.model import NetworkModel, Prices, flow_ranges, injections_of, prices_of
from crp.result import Dispatch
from crp.solvers.program import Answer, QuadraticProgram
from crp.solvers.sparse import BASIC, solve_vertex
from crp.status import Status

# The price of missing a row, as a multiple of the dearest block's price.
_PENALTY = 1e4
_AT_LOWER = 0


@dataclass(frozen=True, eq=False)
class MarginalEquivalent:
    """What an area hands to the next one. Like the paper, we do not count the shift factors."""

    units: Floats  # of each marginal unit: its bus, minimum and output
    blocks: Floats  # of each of their blocks: its price and size
    limits: Floats  # of each shared balance or limit: its number, lower and upper bound, and present value
    tie_flows_mw: Floats


def linearised(grid: Grid, blocks: int) -> Grid:
    """The grid with each quadratic cost replaced by its chords over equal blocks of output.

    Where a unit has no limit, the blocks span the grid's total demand, and the outer ones go on from there.
    """
    units, span = grid.generators, max(float(np.abs(grid.buses.demand_mw).sum()), 1.0)
    least = np.where(np.isfinite(units.p_min_mw), units.p_min_mw, np.minimum(units.p_max_mw - span, 0.0))
    most = np.where(np.isfinite(units.p_max_mw), units.p_max_mw, least + span)
    edges = np.linspace(least, most, blocks + 1).T
    curved = (units.quadratic > 0) & (np.diff(edges) > 0).all(axis=1)
    curves: Any = list(units.curve)
    for unit in np.flatnonzero(curved):
        curves[unit] = np.column_stack([edges[unit], units.quadratic[unit] * edges[unit] ** 2])
    constant = units.constant + np.where(curved, 0.0, units.quadratic * least**2)
    return replace(grid, generators=replace(units, quadratic=0 * least, constant=constant, curve=curves))


class _Rows:
    """The LP's rows as functions of the blocks' outputs: island balances, branch flows, then interfaces."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.model = NetworkModel(grid, injections_of(grid))
        self.position = grid.generator_position[grid.generators.blocks.generator]
        self.islands = len(grid.anchor_position)
        self._across, least, most = flow_ranges(grid)
        self.lower = np.append(np.zeros(self.islands), least)
        self.upper = np.append(np.zeros(self.islands), most)
        # A limit is watched by the area in which its branch, or its first tie, starts.
        first_ties = np.array([min(interface.weights) for interface in grid.interfaces], dtype=int)
        self.owner = grid.buses.area[
            np.r_[grid.anchor_position, grid.from_position, grid.from_position[first_ties]]
        ]

    def net_mw(self, x: Floats) -> Floats:
        return self.model.injections.net_mw(x, self.grid.buses.demand_mw)

    def values(self, x: Floats) -> Floats:
        net_mw = self.net_mw(x)
        return np.append(self.model.islands @ net_mw, self._across @ self.model.flows_mw(net_mw))

    def shift_factors(self, rows: Integers) -> Floats:
        """Rows × buses. `rows` starts with every balance."""
        limited = self._across[rows[self.islands :] - self.islands]
        return np.vstack([self.model.islands.toarray(), self.model.shift_factors_of(limited)])

    def prices(self, on_rows: Floats) -> Prices:
        """From the cost's derivative by each row's bound."""
        model = self.model
        on_limits = model.limits.by_side(-on_rows[self.islands :])
        balance_prices = model.balance_prices(on_rows[: self.islands], on_limits)
        demand_mw = self.grid.buses.demand_mw
        return prices_of(model.injections, model.limits, balance_prices, on_limits, np.empty(0), demand_mw)


class _Exchange:
    """The state that goes round: outputs, the basis, and the rows that have bound so far."""

    def __init__(self, grid: Grid) -> None:
        self.network, self.blocks = _Rows(grid), grid.generators.blocks
        self.area = grid.buses.area[self.network.position]
        self.tolerance = slack_mw(grid)
        self.penalty = _PENALTY * np.abs(self.blocks.linear).max(initial=1.0)
        self.x = np.zeros(len(self.area))
        self.on_rows = np.zeros(len(self.network.lower))
        self.shared = np.arange(len(self.network.lower)) < self.network.islands
        self.block_code = np.full(len(self.x), _AT_LOWER)
        # For each row: the codes of the variables that miss it upward and downward, and its own.
        self.row_code = np.repeat([[_AT_LOWER], [_AT_LOWER], [BASIC]], len(self.shared), axis=1)
        self.has_basis = False

    def start(self, label: AreaLabel) -> None:
        """The area serves its own demand in merit order, as far as it can, with no limit in sight."""
        network, own = self.network, np.flatnonzero(self.area == label)
        sums = network.model.islands
        demand = sums @ (network.grid.buses.demand_mw * (network.grid.buses.area == label))
        answer = self.solve(label, own, sums.toarray(), demand, demand, None)
        assert answer.basis is not None
        self.x[own], self.block_code[own] = answer.x[: len(own)], answer.basis[: len(own)]

    def turn(self, label: AreaLabel, columns: Integers) -> bool:
        """Solve one area's subproblem, and say whether that changed anything."""
        network, watched = self.network, self.shared.copy()
        x, marginal, slack = self.x.copy(), self.block_code == BASIC, self.row_code == BASIC
        held = x.copy()
        held[columns] = 0.0
        base = network.values(held)
        while True:  # The area's own limits enter its LP as it finds them exceeded.
            rows = np.flatnonzero(watched)
            basis = (
                np.r_[self.block_code[columns], self.row_code[:, rows].ravel()] if self.has_basis else None
            )
            factors = network.shift_factors(rows)
            bounds = (network.lower - base)[rows], (network.upper - base)[rows]
            answer = self.solve(label, columns, factors, *bounds, basis)
            assert answer.basis is not None
            self.x[columns], self.block_code[columns] = answer.x[: len(columns)], answer.basis[: len(columns)]
            self.row_code[:, rows] = answer.basis[len(columns) :].reshape(3, -1)
            self.has_basis = True
            self.on_rows = np.bincount(rows, answer.price, len(watched)).astype(float)
            exceeded = self.missed() & (network.owner == label) & ~watched
            if not exceeded.any():
                break
            watched |= exceeded
        self.shared |= self.row_code[-1] != BASIC
        same_basis = (marginal == (self.block_code == BASIC)).all() and (
            slack == (self.row_code == BASIC)
        ).all()
        return not (same_basis and np.abs(self.x - x).max(initial=0.0) <= self.tolerance)

    def solve(
        self,
        label: AreaLabel,
        columns: Integers,
        factors: Floats,
        lower: Floats,
        upper: Floats,
        basis: Integers | None,
    ) -> Answer:
        misses, effect = 2 * len(lower), sparse.csr_array(factors[:, self.network.position[columns]])
        relief = sparse.eye_array(len(lower))
        program = QuadraticProgram(
            quadratic=np.zeros(len(columns) + misses),
            linear=np.r_[self.blocks.linear[columns], np.full(misses, self.penalty)],
            matrix=sparse.hstack([effect, -relief, relief], format="csr"),
            row_lower=lower,
            row_upper=upper,
            lower=np.r_[self.blocks.lower[columns], np.zeros(misses)],
            upper=np.r_[self.blocks.upper[columns], np.full(misses, np.inf)],
        )
        answer = solve_vertex(program, basis)
        if answer.status is not Status.OPTIMAL:
            message = f"the subproblem of area {label} ended as {answer.status}"
            raise BaselineFailure(Status.NUMERICAL_ERROR, message)
        return answer

    def missed(self) -> NDArray[np.bool_]:
        values = self.network.values(self.x)
        return np.maximum(self.network.lower - values, values - self.network.upper) > self.tolerance

    def marginal(self) -> NDArray[np.bool_]:
        """The blocks of every unit that has a basic block."""
        return np.isin(self.blocks.generator, self.blocks.generator[self.block_code == BASIC])

    def outputs(self) -> Floats:
        return np.bincount(self.blocks.generator, self.x).astype(float)

    def equivalent(self, shown: NDArray[np.bool_]) -> MarginalEquivalent:
        network, values = self.network, self.network.values(self.x)
        units, rows = network.grid.generators, np.arange(len(values), dtype=float)
        states = np.column_stack([units.bus.astype(float), units.p_min_mw, self.outputs()])
        return MarginalEquivalent(
            units=states[np.unique(self.blocks.generator[shown])],
            blocks=np.column_stack([self.blocks.linear, self.blocks.upper])[shown],
            limits=np.column_stack([rows, network.lower, network.upper, values])[self.shared],
            tie_flows_mw=values[network.islands + network.grid.ties],
        )


def marginal_equivalent(
    grid: Grid, *, max_rounds: int = 200, blocks: int = 20, shed_price: float | None = None
) -> Dispatch:
    """The optimum of `linearised(grid, blocks)`, at the true costs. A round gives every area a turn."""
    if not (max_rounds >= 1 and blocks >= 1):
        raise ValueError(f"max_rounds and blocks must be positive, not {max_rounds} and {blocks}")
    return run_baseline(grid, "med", shed_price, partial(_take_turns, grid, blocks, max_rounds))


def _take_turns(grid: Grid, blocks: int, max_rounds: int, ledger: Ledger, history: list[Round]) -> Agreement:
    exchange = _Exchange(linearised(grid, blocks))
    labels = grid.areas
    for label in labels:
        exchange.start(label)
    for label in labels[1:]:
        ledger.record(label, labels[0], exchange.equivalent(exchange.marginal() & (exchange.area == label)))
    content = 0  # areas in a row for which the present basis is optimal
    for label, following in cycle(zip(labels, labels[1:] + labels[:1], strict=True)):
        if label == labels[0]:
            if ledger.rounds == max_rounds:
                raise BaselineFailure(Status.ROUND_LIMIT, "the marginal units are still changing")
            ledger.begin_round()
        free = (exchange.area == label) | exchange.marginal()
        content = 1 if exchange.turn(label, np.flatnonzero(free)) else content + 1
        # A unit that is no longer marginal leaves the equivalent, so its owner is told where it stopped.
        dropped = free & ~exchange.marginal()
        for owner in labels:
            stopped = np.unique(exchange.blocks.generator[dropped & (exchange.area == owner)])
            if owner != label and stopped.size:
                ledger.record(label, owner, (stopped, exchange.outputs()[stopped]), kind="Outputs")
        if following != label:
            ledger.record(label, following, exchange.equivalent(exchange.marginal()))
        if label == labels[-1] or content == len(labels):
            cost = None if exchange.missed().any() else float(grid.generators.cost(exchange.outputs()).sum())
            history.append(Round(number=ledger.rounds, cost=cost))
        if content == len(labels):
            break
    for owner in exchange.network.owner[exchange.missed()]:
        raise BaselineFailure(Status.SUBPROBLEM_INFEASIBLE, f"area {owner} cannot meet its limits")
    rows = exchange.network
    angle_deg = rows.model.angles_deg(rows.net_mw(exchange.x))
    prices = rows.prices(exchange.on_rows)._asdict()
    return Agreement(exchange.outputs(), angle_deg, prices, f"optimal for costs in {blocks} blocks")
