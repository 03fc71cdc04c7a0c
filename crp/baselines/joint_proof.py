"""What a solver's answer to the joint program proves.

No solver's word is taken. The injections are put through the network equations and checked against the grid's tables.
The prices of the limits give a lower bound by weak duality, with whatever they leave unexplained charged over the
injections' ranges.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crp.aliases import Floats
from crp.baselines.joint_program import joint_program
from crp.grid import Grid
from crp.model import Injections, NetworkModel
from crp.solvers.duality import least_change
from crp.solvers.sparse import Answer
from crp.tolerances import TOLERANCES

# A balance or limit counts as met within this share of the total demand, or of 100 MW if that is more.
_FEASIBILITY = 1e-8


def slack_mw(grid: Grid) -> float:
    """The violation that counts as rounding error."""
    return _FEASIBILITY * max(float(np.abs(grid.buses.demand_mw).sum()), 100.0)


class State(NamedTuple):
    """A dispatch, under the names of `Dispatch`."""

    p_mw: Floats
    angle_deg: Floats
    link_mw: Floats
    shed_mw: Floats


class Multipliers(NamedTuple):
    """Those of a `NetworkModel`."""

    on_islands: Floats
    on_limits: Floats


class JointProof:
    """A grid's joint `program`, and the checks of its answers."""

    def __init__(self, injections: Injections) -> None:
        self.grid = injections.grid
        self.injections = injections
        self.program = joint_program(self.grid, injections)
        self.model = NetworkModel(self.grid, injections)
        self._lower = self.program.lower[: len(injections)]
        self._upper = self.program.upper[: len(injections)]

    def state(self, answer: Answer) -> State | None:
        """The answer's injections and the angles that they cause, if those meet every balance and limit."""
        grid, own = self.grid, self.injections
        x = answer.x[: len(own)]
        p_mw, others = own.p_mw(x), {"link_mw": own.link_mw(x), "shed_mw": own.shed_mw(x)}
        angle_deg = self.model.angles_deg(grid.injection_mw(p_mw, **others))
        if not grid.violation_mw(p_mw, angle_deg, **others) <= slack_mw(grid):
            return None
        return State(p_mw, angle_deg, **others)

    def multipliers(self, answer: Answer) -> Multipliers:
        """The answer's prices of the islands' anchors and of the limits that are not remote."""
        grid, limits = self.grid, self.model.limits
        on_flows = (answer.price @ self.program.matrix)[len(self.injections) :][: len(grid.branches)]
        on_interfaces = -answer.price[len(grid.buses) + len(grid.branches) :]
        on_limits = limits.by_side(np.append(on_flows, on_interfaces))
        on_limits[np.abs(limits.mw) >= TOLERANCES.remote] = 0.0
        return Multipliers(answer.price[grid.anchor_position], on_limits)

    def bound(self, multipliers: Multipliers, with_cost: bool = True) -> float:
        """The least of the Lagrangian. Without the cost, a positive one proves that no dispatch is feasible."""
        own, prices = self.injections, self.model.balance_prices(*multipliers)
        linear, quadratic = with_cost * own.linear, with_cost * own.quadratic
        terms = np.abs(linear) + np.abs(prices).max(initial=1.0)
        of_injections = least_change(
            linear - prices @ own.matrix, terms, 2 * quadratic, self._lower, self._upper
        )
        of_demand = prices @ (self.grid.buses.demand_mw - own.fixed_mw)
        of_limits = -multipliers.on_limits @ self.model.room_mw
        return float(of_injections + of_demand + of_limits + with_cost * own.constant)

    def fitted(self, multipliers: Multipliers, answer: Answer, with_cost: bool = True) -> Multipliers:
        """Nearly the same multipliers, which leave no slope on a free variable that has no curvature and no limit.

        Over an endless range, as of a DC line without limits, even a solver's rounding would cost the whole bound.
        """
        own, model = self.injections, self.model
        x = answer.x[: len(own)]
        is_endless = self._upper - self._lower >= TOLERANCES.remote
        is_free = np.minimum(x - self._lower, self._upper - x) > TOLERANCES.binding
        columns = np.flatnonzero(is_endless & is_free & (with_cost * own.quadratic == 0))
        if not len(columns):
            return multipliers
        matrix, priced = own.matrix[:, columns], np.flatnonzero(multipliers.on_limits)
        slopes = with_cost * own.linear[columns] - model.balance_prices(*multipliers) @ matrix
        effects = np.vstack([(model.islands @ matrix).toarray(), -model.shift_factors(priced) @ matrix])
        change = np.linalg.lstsq(effects.T, slopes, rcond=TOLERANCES.rank)[0]
        on_islands, on_priced = np.split(change, [len(multipliers.on_islands)])
        on_limits = multipliers.on_limits.copy()
        on_limits[priced] = np.maximum(on_limits[priced] + on_priced, 0.0)
        return Multipliers(multipliers.on_islands + on_islands, on_limits)

    def where_binding(self, multipliers: Multipliers, answer: Answer) -> Multipliers:
        """Without the small prices that an interior-point method leaves on limits that do not bind."""
        limits = self.model.limits
        flows_mw = answer.x[len(self.injections) :][: len(self.grid.branches)]
        binds = limits.mw - limits.rows @ flows_mw <= TOLERANCES.binding
        return multipliers._replace(on_limits=np.where(binds, multipliers.on_limits, 0.0))
