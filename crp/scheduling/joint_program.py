"""A whole grid's schedule as one program, and the lower bound that any prices of its rows prove."""

from __future__ import annotations

import numpy as np

from crp.aliases import Floats, Integers
from crp.model import NetworkModel
from crp.scheduling.horizon import Horizon
from crp.scheduling.program import StagedProgram
from crp.scheduling.stages import Stages
from crp.solvers.duality import least_change
from crp.tolerances import TOLERANCES

#: A balance or a limit counts as met within this share of the largest total demand, or of 100 MW if that is more.
_FEASIBILITY = 1e-8


class JointProgram(StagedProgram):
    """Its network is a `NetworkModel`, so its balances are the islands'."""

    def __init__(self, horizon: Horizon) -> None:
        self.horizon = horizon
        stages = Stages(horizon, horizon.injections())
        self.model = model = NetworkModel(horizon.grid, stages.injections)
        balances = stages.padded((model.islands @ stages.injections.matrix).toarray())
        super().__init__(stages, balances, len(model.limits))
        #: The violation that counts as rounding error.
        self.slack_mw = min(
            _FEASIBILITY * max(np.abs(horizon.demand_mw).sum(axis=1).max(), 100.0), TOLERANCES.violation
        )

    def net_mw(self, v: Floats) -> Floats:
        return self.stages.injections.net_mw(v[:, self.stages.power], self.horizon.demand_mw)

    def network_excess(self, v: Floats) -> Floats:
        model, net_mw = self.model, self.net_mw(v)
        overload_mw = (model.limits.rows @ model.flows_mw(net_mw).T).T - model.limits.mw
        return np.hstack([(model.islands @ net_mw.T).T, overload_mw])

    def limit_rows(self, limits: Integers) -> Floats:
        return self.stages.padded(self.model.shift_factors(limits) @ self.stages.injections.matrix)

    def bound(self, prices: Floats, with_cost: bool = True) -> float:
        """A lower bound on the cost by weak duality, whatever the prices are.

        Without the cost, a positive one proves that there is no schedule.
        """
        stages = self.stages
        linear = stages.linear if with_cost else np.zeros(stages.linear.shape)
        curvature = 2 * stages.quadratic if with_cost else 0.0
        worth = self.worth(prices)
        terms = np.abs(linear) + np.abs(prices).max()
        of_variables = least_change(linear - worth, terms, curvature, *self._implied_bounds()).sum()
        return float(of_variables + self.earnings(prices) + (stages.constant.sum() if with_cost else 0.0))

    def _implied_bounds(self) -> tuple[Floats, Floats]:
        """An absent or remote bound gives way to what an island's balance implies, and a little more."""
        lower, upper = self.stages.lower.copy(), self.stages.upper.copy()
        needed_mw = self.by_kind(self.row_upper)[1]
        for island in range(self.n_balances):
            members = np.flatnonzero(self.factors[island])
            for sign in (1.0, -1.0):
                shares = sign * self.factors[island, members]
                least = shares * np.where(shares > 0, lower[:, members], upper[:, members])
                is_open = least <= -TOLERANCES.remote
                least[is_open] = 0.0
                room = sign * needed_mw[:, [island]] - least.sum(axis=1, keepdims=True) + least
                others_are_closed = is_open.sum(axis=1, keepdims=True) == is_open
                end = np.where(others_are_closed, room + 1 + np.abs(room), np.inf) / shares
                upper[:, members] = np.where(
                    shares > 0, np.minimum(upper[:, members], end), upper[:, members]
                )
                lower[:, members] = np.where(
                    shares < 0, np.maximum(lower[:, members], end), lower[:, members]
                )
        stages = self.stages
        return (
            np.where(stages.lower <= -TOLERANCES.remote, np.minimum(lower, stages.upper), stages.lower),
            np.where(stages.upper >= TOLERANCES.remote, np.maximum(upper, stages.lower), stages.upper),
        )
