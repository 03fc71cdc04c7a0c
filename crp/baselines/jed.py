"""Joint economic dispatch (JED), with its proof.

No solver's word is taken. The outputs are put through the network equations, and the prices of the limits give a lower
bound by weak duality, with whatever they leave unexplained charged over the units' ranges.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from crp.aliases import Floats
from crp.baselines.joint_program import joint_program
from crp.grid import Grid, InvalidGrid
from crp.result import Dispatch
from crp.solvers.duality import least_change
from crp.solvers.sparse import Answer, Program, solve_interior, solve_vertex
from crp.status import Status, reconciled
from crp.tolerances import TOLERANCES

# A balance or limit counts as met within this share of the total demand, or of 100 MW if that is more.
_FEASIBILITY = 1e-8
# The cost and the dual bound must agree to this share of the cost.
_OPTIMALITY = 1e-7
# An explanation of infeasibility need only be accurate to this share of the overload.
_ROUGH = 1e-4
# The share of the largest price below which one may be a solver's noise.
_NOISE = 1e-5
_LIMITS_NAMED = 5


def joint_dispatch(grid: Grid) -> Dispatch:
    """The optimum that the distributed methods aim for."""
    infeasible = Dispatch(grid=grid, method="jed", status=Status.INFEASIBLE)
    if fault := plain_infeasibility(grid):
        return replace(infeasible, message=fault)
    try:
        return _solved(grid, infeasible)
    except InvalidGrid as singular:
        return replace(infeasible, status=Status.NUMERICAL_ERROR, message=str(singular))


def _solved(grid: Grid, infeasible: Dispatch) -> Dispatch:
    program = joint_program(grid)
    for solve in solve_interior, solve_vertex:
        answer = solve(_without_remote_limits(program) if solve is solve_interior else program)
        if answer.status is Status.OPTIMAL and (result := _verified(grid, program, answer)):
            return result
        if (fault := _overloads(grid, program, solve)) is None and _trades_without_end(grid, program):
            message = "the cost has no minimum: units without limits can trade without end"
            return replace(infeasible, status=Status.UNBOUNDED, message=message)
        if fault:
            return replace(infeasible, message=fault)
    return replace(
        infeasible, status=Status.NUMERICAL_ERROR, message="no solver reached the required accuracy"
    )


def _without_remote_limits(program: Program) -> Program:
    """An interior-point method measures everything against the largest of them."""
    limits = {key: getattr(program, key) for key in ("lower", "upper", "row_lower", "row_upper")}
    return replace(
        program,
        **{
            key: np.where(np.abs(each) < TOLERANCES.remote, each, np.copysign(np.inf, each))
            for key, each in limits.items()
        },
    )


def slack_mw(grid: Grid) -> float:
    """The violation that counts as rounding error."""
    return _FEASIBILITY * max(float(np.abs(grid.buses.demand_mw).sum()), 100.0)


def _power_flow(grid: Grid, x: Floats) -> tuple[Floats, Floats] | None:
    """The outputs in a solver's answer and the angles that they cause, if those meet every balance and limit."""
    owner = grid.generators.blocks.generator
    p_mw = np.bincount(owner, x[: len(owner)]).astype(float)
    angle_deg = grid.anchored(np.degrees(grid.anchored_network.power_flow(grid.injection_mw(p_mw))[1]))
    return (p_mw, angle_deg) if grid.violation_mw(p_mw, angle_deg) <= slack_mw(grid) else None


def _bound(
    grid: Grid, program: Program, answer: Answer, with_cost: bool = True, least_pull: float = 0.0
) -> tuple[float, Floats]:
    """The least of the Lagrangian and its LMPs, from a solver's prices of the limits and of each island's anchor.

    Prices of limits below `least_pull` times the largest are left out. The bound is true whichever are.
    """
    price = answer.price
    blocks, network, buses = grid.generators.blocks, grid.anchored_network, len(grid.buses)
    count, lines = len(blocks.generator), len(grid.branches)
    flows, interfaces = slice(count, count + lines), slice(buses + lines, None)
    pull = np.r_[(price @ program.matrix)[flows], -price[interfaces]]
    upper, lower = (
        np.r_[program.upper[flows], program.row_upper[interfaces]],
        np.r_[program.lower[flows], program.row_lower[interfaces]],
    )
    limit = np.where(pull > 0, upper, lower)
    pull[(np.abs(limit) >= TOLERANCES.remote) | (np.abs(pull) < least_pull * np.abs(price).max())] = 0.0
    on_flows = pull[:lines] + pull[lines:] @ grid.interface_weights
    lmp = price[grid.anchor_position][grid.island] - network.sensitivities(on_flows @ network.flows)
    at_block = lmp[grid.generator_position[blocks.generator]]
    linear, quadratic = with_cost * blocks.linear, with_cost * blocks.quadratic
    terms = np.abs(linear) + np.abs(lmp).max()
    of_units = least_change(
        linear - at_block, terms, 2 * quadratic, program.lower[:count], program.upper[:count]
    )
    of_limits = on_flows @ network.power_flow(np.zeros(buses))[0] - pull[pull != 0] @ limit[pull != 0]
    return float(of_units + of_limits + lmp @ grid.buses.demand_mw + with_cost * blocks.constant), lmp


def _verified(grid: Grid, program: Program, answer: Answer) -> Dispatch | None:
    """The answer as a dispatch, if it is feasible and proved."""
    if (state := _power_flow(grid, answer.x)) is None:
        return None
    cost, (bound, lmp) = float(grid.generators.cost(state[0]).sum()), _bound(grid, program, answer)
    if cost - bound > TOLERANCES.aim * abs(cost):
        bound, lmp = max(
            (bound, lmp), _bound(grid, program, answer, least_pull=_NOISE), key=lambda each: each[0]
        )
    lower_bound = reconciled(bound, cost)
    if lower_bound is None or not cost - lower_bound <= _OPTIMALITY * max(abs(cost), 1.0):
        return None
    lmp = np.where(grid.is_supplied, lmp, np.nan)
    return Dispatch(
        grid=grid,
        method="jed",
        status=Status.OPTIMAL,
        lower_bound=lower_bound,
        p_mw=state[0],
        angle_deg=state[1],
        lmp=lmp,
    )


def _trades_without_end(grid: Grid, program: Program) -> bool:
    """Whether units with linear costs and no limits can lower the cost along a ray that loads no limited branch."""
    count, network = len(grid.generators.blocks.generator), grid.anchored_network
    ends = {
        key: np.where(np.isinf(limits := getattr(program, key)), limits, 0.0)
        for key in ("lower", "upper", "row_lower", "row_upper")
    }
    for key in ("lower", "upper"):
        ends[key][:count] = np.sign(ends[key][:count]) * (program.quadratic[:count] == 0)
    if not (ends["lower"][:count].any() and ends["upper"][:count].any()):
        return False
    ray = solve_vertex(replace(program, quadratic=0 * program.quadratic, **ends))
    if ray.status is not Status.OPTIMAL:
        return False
    injection = np.bincount(
        grid.generator_position[grid.generators.blocks.generator], ray.x[:count], len(grid.buses)
    )
    flows = network.flows @ network.unknowns(injection.astype(float))
    rows = program.matrix @ np.r_[ray.x[:count], flows, np.zeros(len(grid.buses))]
    kept = np.delete(np.arange(len(rows)), slice(len(grid.buses), len(grid.buses) + len(flows)))
    misses = [ends["lower"][count:][: len(flows)] - flows, flows - ends["upper"][count:][: len(flows)]]
    misses += [(ends["row_lower"] - rows)[kept], (rows - ends["row_upper"])[kept]]
    saving = -program.linear @ ray.x / np.abs(program.linear).max(initial=1.0)
    return bool(saving > TOLERANCES.solver and np.concatenate(misses).max() <= TOLERANCES.network_noise)


def plain_infeasibility(grid: Grid) -> str:
    """A fault that needs no solver: an island that cannot balance, or a branch whose limits disagree."""
    units, islands = grid.generators, len(grid.anchor_position)
    demand = np.bincount(grid.island, grid.buses.demand_mw)
    of_unit = grid.island[grid.generator_position]
    least, most = (np.bincount(of_unit, limit, islands) for limit in (units.p_min_mw, units.p_max_mw))
    for island in np.flatnonzero(np.maximum(demand - most, least - demand) > slack_mw(grid)):
        areas = np.unique(grid.buses.area[grid.island == island])
        place = (
            "the grid"
            if islands == 1
            else f"the island of {grid.buses.describe(grid.anchor_position[island])}"
        )
        return (
            f"{place} (area {', '.join(map(str, areas))}) has a demand of {demand[island]:.8g} MW, "
            f"but its generators supply {least[island]:.8g} to {most[island]:.8g} MW"
        )
    flow_min, flow_max = grid.branches.flow_range_mw
    for branch in np.flatnonzero(flow_min > flow_max).tolist():
        return f"{grid.branches.describe(branch)}: no flow meets both its flow and its angle limits"
    return ""


def _overloads(grid: Grid, program: Program, solve: Callable[..., Answer]) -> str | None:
    """The limits exceeded by the dispatch that exceeds them least in total.

    None if a dispatch was found that meets them all, and "" if neither that nor the contrary is proved.
    """
    count, lines = len(grid.generators.blocks.generator), len(grid.branches)
    flows, equations = slice(count, count + lines), len(grid.buses) + lines
    # Each limit gets two variables that pay for exceeding it: flow = limited part + excess up − excess down.
    interface_rows = sparse.eye_array(len(program.row_lower), format="csc")[:, equations:]
    limited = np.flatnonzero(np.isfinite(grid.branches.flow_range_mw).any(axis=0))
    relief = sparse.hstack([program.matrix[:, flows][:, limited], interface_rows], format="csr")
    size, extra = len(program.linear), 2 * relief.shape[1]
    solve = partial(solve, accepted_gap=_ROUGH) if solve is solve_interior else solve
    near = _without_remote_limits(program)
    answer = solve(
        replace(
            near,
            quadratic=np.zeros(size + extra),
            linear=np.r_[np.zeros(size), np.ones(extra)],
            matrix=sparse.hstack([program.matrix, relief, -relief], format="csr"),
            lower=np.r_[near.lower, np.zeros(extra)],
            upper=np.r_[near.upper, np.full(extra, np.inf)],
        ),
    )
    if answer.status is not Status.OPTIMAL:
        return ""
    if _power_flow(grid, answer.x):
        return None
    if not (least := _bound(grid, program, answer, with_cost=False)[0]) > slack_mw(grid):
        return ""
    excess: Floats = answer.x[size:].reshape(2, -1).sum(axis=0)
    worst = [k for k in np.argsort(-excess) if excess[k] >= _ROUGH * excess.sum()]
    limits = np.r_[limited, lines + np.arange(len(grid.interfaces))]
    named = [f"{_limit_name(grid, limits[k])} by {excess[k]:.4g} MW" for k in worst[:_LIMITS_NAMED]]
    more = f"; and {len(worst) - len(named)} more" if len(worst) > len(named) else ""
    return (
        f"the limits cannot all be met: the least total overload, {least:.4g} MW, "
        f"exceeds {'; '.join(named)}{more}"
    )


def _limit_name(grid: Grid, limit: int) -> str:
    if limit >= len(grid.branches):
        return f"interface {grid.interfaces[limit - len(grid.branches)].name!r}"
    start, end = grid.buses.area[[grid.from_position[limit], grid.to_position[limit]]]
    place = f"in area {start}" if start == end else f"from area {start} to area {end}"
    return f"{grid.branches.describe(limit)} {place}"
