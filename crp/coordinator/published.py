"""The step rule of Guo, Tong, Wu, Zhang and Sun, "Coordinated Multi-area Economic Dispatch via Critical Region
Projection" (arXiv 1606.04037), section III.C."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crp.aliases import Floats
from crp.coordinator.cost_model import CostModel, Feasible
from crp.coordinator.walk_state import Stop, WalkState
from crp.messages import Query
from crp.solvers.dense import minimise
from crp.status import Status
from crp.tolerances import TOLERANCES


@dataclass(frozen=True)
class Published:
    """From the master optimum θ*, go to θ* − α P ∇J(θ*). Stop when the regions' multipliers have ‖μ‖² < ε."""

    step: float = 1e-4
    tolerance: float = 1e-6

    def queries(self, walk: WalkState, z: Floats) -> list[Query]:
        return [Query(state, with_outlook=False) for state in walk.model.states(z)]

    def next_state(self, walk: WalkState, master: Feasible | None) -> Floats | Stop:
        model = walk.model
        walk.solve_bound()  # for the record only: the rule does not look at it
        for label, piece in zip(walk.labels, model.latest(), strict=True):
            if not piece.reply.feasible:
                return Stop(
                    Status.SUBPROBLEM_INFEASIBLE,
                    f"area {label} is infeasible at the state of round {piece.round}, "
                    "which the published rule assumes cannot happen",
                )
        if master is None:
            return Stop(Status.STALLED, "the areas' regions do not meet inside the limits")
        if _pressure(model, master) < self.tolerance:
            return Stop(
                Status.CONVERGED, "the published stopping test passed, but no bound proves an optimum"
            )
        # −P∇J is the projection of −∇J onto the directions that the active limits allow.
        active = model.limits.A[model.limits.b - model.limits.A @ master.z <= TOLERANCES.membership]
        gradient = model.expansion(master.pieces, master.z)[1]
        descent = minimise(model.space.basis, gradient, active, np.zeros(len(active)))
        if descent is None:
            return Stop(Status.NUMERICAL_ERROR, "the gradient could not be projected")
        z = master.z + self.step * descent.x
        if walk.was_asked(z):
            return Stop(
                Status.STALLED,
                "the published rule came back to an earlier state, "
                "as it does where the optimum is at a kink or at the edge of an area's feasible states",
            )
        return z


def _pressure(model: CostModel, master: Feasible) -> float:
    """‖μ‖², for region rows of unit length in θ."""
    parts = zip(master.pieces, model.space.theta_views, strict=True)
    lengths = np.linalg.norm(np.vstack([piece.region.A @ view for piece, view in parts]), axis=1)
    return float(((master.pressure * lengths) ** 2).sum())
