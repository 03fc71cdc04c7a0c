"""An area's schedule as one program: its own dispatch in each period, joined by its own ramp limits and stores."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from crp.aliases import Floats, Integers
from crp.area.grid_area import coordinates
from crp.area.local import AreaPart, LocalDispatch
from crp.model.shift_factors import without_noise
from crp.scheduling.horizon import Horizon
from crp.scheduling.program import StagedProgram
from crp.scheduling.stages import Stages


@dataclass(frozen=True, eq=False)
class AreaSchedule:
    """An area's final result, with a row for each period. It goes to the caller, never to the coordinator."""

    #: Its injections, and its stores' energies.
    x: Floats
    energy_mwh: Floats
    cost: float
    #: In $/MWh, and None unless the state is optimal: the multipliers of its buses' balances, and for each of its
    #: branches that of the upper limit less that of the lower one.
    balance_prices: Floats | None = None
    on_branches: Floats | None = None


class AreaProgram(StagedProgram):
    """Its network is a `LocalDispatch`. Its stages end in the area's coordinates of each period's boundary state.

    Those are `view` @ θ[`columns`], where θ is all the periods' states, one after another.
    """

    def __init__(self, part: AreaPart, horizon: Horizon) -> None:
        injections = horizon.injections()
        self._local = local = LocalDispatch(part, injections=injections)
        columns, view = coordinates(local.problem)
        n_theta = local.problem.n_theta
        self.n_theta = n_theta * len(horizon)
        self.columns = (n_theta * np.arange(len(horizon))[:, None] + columns).ravel()
        self.view: Floats = block_diag(*[view] * len(horizon))
        theta_per_state = np.zeros((n_theta, len(view)))
        theta_per_state[columns] = np.linalg.pinv(view)
        stages = Stages(horizon, injections, local.problem.c_theta @ theta_per_state)

        rows = np.vstack([local.balance, local.excess])
        #: One period's balances and flow limits, over a stage.
        self.network_rows = stages.padded(rows[:, : len(injections)])
        self.network_rows[:, stages.state] = without_noise(rows[:, -1 - n_theta : -1] @ theta_per_state)
        n_balances = len(local.balance)
        per_demand = without_noise(local.balance_prices(*np.hsplit(np.eye(len(rows)), [n_balances])))
        self._constants = rows[:, -1] + (horizon.demand_mw - part.grid.buses.demand_mw) @ per_demand.T
        super().__init__(stages, self.network_rows[:n_balances], len(local.excess))

    def network_excess(self, v: Floats) -> Floats:
        return v @ self.network_rows.T + self._constants

    def limit_rows(self, limits: Integers) -> Floats:
        return self.network_rows[self.n_balances + limits]

    def outcome(self, v: Floats, prices: Floats | None) -> AreaSchedule:
        """`prices` are those of all the rows."""
        stages, local = self.stages, self._local
        quantities = v[:, stages.power], v[:, stages.energy], float(stages.cost(v).sum())
        if prices is None:
            return AreaSchedule(*quantities)
        _, on_balances, on_limits = self.by_kind(prices)
        hours = stages.horizon.hours[:, None]
        balance_prices = local.balance_prices(-on_balances / hours, on_limits / hours)
        on_branches = local.limits.by_owner(on_limits / hours, len(local.part.grid.branches))
        return AreaSchedule(*quantities, balance_prices, on_branches)
