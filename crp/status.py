"""How a dispatch or a walk ended."""

from __future__ import annotations

from enum import StrEnum

from crp.tolerances import TOLERANCES


class Status(StrEnum):
    OPTIMAL = "optimal"  # feasible, with a proved lower bound that meets the cost
    CONVERGED = "converged"  # the method's own stopping test passed, which proves no optimum
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ROUND_LIMIT = "round_limit"
    TIME_LIMIT = "time_limit"
    SUBPROBLEM_INFEASIBLE = "subproblem_infeasible"  # the method cannot go on; the grid may be feasible
    STALLED = "stalled"  # the method has no new state to try, and has proved no optimum
    AREA_LOST = "area_lost"  # an area in another process stopped answering
    NUMERICAL_ERROR = "numerical_error"


def relative_gap(cost: float | None, lower_bound: float | None) -> float | None:
    return None if cost is None or lower_bound is None else (cost - lower_bound) / max(abs(cost), 1.0)


def reconciled(lower_bound: float, cost: float) -> float | None:
    """The bound, or the cost if rounding alone has put the bound above it. None if it is above by more."""
    if lower_bound <= cost:
        return lower_bound
    return cost if lower_bound - cost <= TOLERANCES.aim * max(abs(cost), 1.0) else None
