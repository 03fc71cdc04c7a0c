"""Joint economic dispatch (JED): the whole grid as one program, whose answer must pass `JointProof`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from crp.baselines.infeasibility import (
    ROUGH,
    linked_imbalance,
    overloads,
    plain_infeasibility,
    trades_without_end,
)
from crp.baselines.joint_program import without_remote_limits
from crp.baselines.joint_proof import JointProof, Multipliers
from crp.grid import Grid, InvalidGrid
from crp.model import injections_of, prices_of
from crp.model.kinks import of_larger_demand
from crp.result import Dispatch, reconciled_with_shedding, total_cost
from crp.solvers.sparse import Answer, solve_interior, solve_vertex
from crp.status import Status
from crp.tolerances import TOLERANCES

# The cost and the dual bound must agree to this share of the cost.
_OPTIMALITY = 1e-7
# The share of the largest price below which one may be a solver's noise.
_NOISE = 1e-5


def joint_dispatch(grid: Grid, *, shed_price: float | None = None) -> Dispatch:
    """The optimum that the distributed methods aim for."""
    injections = injections_of(grid, shed_price)
    failed = partial(Dispatch, grid=grid, method="jed", shed_price=injections.shed_price)
    if fault := plain_infeasibility(injections):
        return failed(status=Status.INFEASIBLE, message=fault)
    try:
        result = _solved(JointProof(injections))
    except InvalidGrid as singular:
        result = Status.NUMERICAL_ERROR, str(singular)
    return result if isinstance(result, Dispatch) else failed(status=result[0], message=result[1])


def _solved(proof: JointProof) -> Dispatch | tuple[Status, str]:
    """The optimum, or why there is none."""
    for solve, roughly, program in (
        (solve_interior, partial(solve_interior, accepted_gap=ROUGH), without_remote_limits(proof.program)),
        (solve_vertex, solve_vertex, proof.program),
    ):
        answer = solve(program)
        if answer.status is Status.OPTIMAL and (result := _verified(proof, answer)):
            return result
        fault = linked_imbalance(proof) or overloads(proof, roughly)
        if fault:
            return Status.INFEASIBLE, fault
        if fault is None and trades_without_end(proof):
            traders = "units or DC lines" if len(proof.grid.links) else "units"
            return (
                Status.UNBOUNDED,
                f"the cost has no minimum: {traders} without limits can trade without end",
            )
    return Status.NUMERICAL_ERROR, "no solver reached the required accuracy"


def _verified(proof: JointProof, answer: Answer) -> Dispatch | None:
    """The answer as a dispatch, if it is feasible and proved."""
    grid, model, own = proof.grid, proof.model, proof.injections
    if (state := proof.state(answer)) is None:
        return None
    cost = total_cost(grid, state.p_mw, state.link_mw, state.shed_mw, own.shed_price)
    least_bound = cost - _OPTIMALITY * max(abs(cost), 1.0)
    bound, multipliers = -np.inf, None
    for candidate in _candidates(proof, answer):
        bound = max(bound, proof.bound(candidate))
        if multipliers is None and bound >= least_bound:
            multipliers = candidate
        if cost - bound <= TOLERANCES.aim * abs(cost):
            break
    lower_bound = reconciled_with_shedding(bound, cost, grid, own.shed_price)
    if multipliers is None or lower_bound is None:
        return None

    x, demand_mw = answer.x[: len(own)], grid.buses.demand_mw
    at_kink = Multipliers(*of_larger_demand(model, x, own.lower, own.upper, demand_mw, *multipliers))
    if not all(map(np.array_equal, at_kink, multipliers)) and proof.bound(at_kink) >= least_bound:
        multipliers = at_kink
    balance_prices = model.balance_prices(*multipliers)
    prices = prices_of(own, model.limits, balance_prices, multipliers.on_limits, state.link_mw, demand_mw)
    result = Dispatch(
        grid=grid,
        method="jed",
        status=Status.OPTIMAL,
        lower_bound=lower_bound,
        shed_price=own.shed_price,
        **state._asdict(),
        **prices._asdict(),
    )
    return replace(result, congestion_rent=float(prices.congestion_rent))


def _candidates(proof: JointProof, answer: Answer) -> Iterator[Multipliers]:
    """The answer's multipliers, with and without what may be noise. Each gives a true bound."""
    given = proof.multipliers(answer)
    yield proof.fitted(proof.where_binding(given, answer), answer)
    yield given
    is_noise = given.on_limits < _NOISE * np.abs(answer.price).max()
    yield given._replace(on_limits=np.where(is_noise, 0.0, given.on_limits))
