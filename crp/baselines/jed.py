"""Joint economic dispatch (JED): the whole grid as one sparse QP, with nothing eliminated.

    variables   blocks of output x, branch flows f, bus angles θ
    balance     generation − Aᵀf = demand          its prices are the LMPs; A is the incidence matrix
    Ohm's law   f / b − Aθ = −shift
    interfaces  min ≤ W f ≤ max

Flows are variables, and Ohm's law is divided by the susceptance b, so that a very short line puts one small
entry into the matrix and no large one. Written with b·Aθ, several public cases stall the solver.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from crp.aliases import Floats
from crp.grid import Grid
from crp.result import Dispatch
from crp.solvers.sparse import Answer, Program, solve_interior, solve_vertex
from crp.status import Status

# A balance or limit counts as met within this share of the total demand, or of 100 MW if that is more.
_FEASIBILITY = 1e-8
# The cost and the dual bound must agree to this share of the cost.
_OPTIMALITY = 1e-7
# An explanation of infeasibility need only be accurate to this share of the overload.
_ROUGH = 1e-4
_LIMITS_NAMED = 5


def joint_dispatch(grid: Grid) -> Dispatch:
    """The optimum that the distributed methods aim for."""
    infeasible = Dispatch(grid=grid, method="jed", status=Status.INFEASIBLE)
    if fault := plain_infeasibility(grid):
        return replace(infeasible, message=fault)
    program = joint_program(grid)
    for solve in solve_interior, solve_vertex:
        answer = solve(program)
        if answer.status is Status.OPTIMAL and (result := _verified(grid, answer)):
            return result
        if solve is solve_interior and (fault := _overloads(grid, program)):
            return replace(infeasible, message=fault)
        if answer.status is Status.UNBOUNDED:
            message = "the cost has no minimum: units without limits can trade without end"
            return replace(infeasible, status=Status.UNBOUNDED, message=message)
    if answer.status is Status.INFEASIBLE:
        return replace(infeasible, message="no dispatch meets the network equations and limits together")
    return replace(
        infeasible, status=Status.NUMERICAL_ERROR, message="no solver reached the required accuracy"
    )


def joint_program(grid: Grid) -> Program:
    """The QP above. Its angles are in units of `angle_unit_rad(grid)`, and zero at the anchor buses."""
    blocks, lines = grid.generators.blocks, grid.branches
    count, buses = len(blocks.generator), len(grid.buses)
    at_bus = (grid.generator_position[blocks.generator], np.arange(count))
    generation = sparse.csr_array((np.ones(count), at_bus), shape=(buses, count))
    unit = angle_unit_rad(grid)
    matrix = sparse.block_array(
        [
            [generation, -grid.incidence.T, None],
            [None, sparse.diags_array(1.0 / (lines.susceptance_mw * unit)), -grid.incidence],
            [None, grid.interface_weights, None],
        ],
        format="csr",
    )
    fixed = np.r_[grid.buses.demand_mw, -np.radians(lines.shift_deg) / unit]
    angle_range = np.full(buses, np.inf)
    angle_range[grid.anchor_position] = 0.0
    free_of_cost = np.zeros(len(lines) + buses)
    return Program(
        quadratic=np.r_[blocks.quadratic, free_of_cost],
        linear=np.r_[blocks.linear, free_of_cost],
        matrix=matrix,
        row_lower=np.r_[fixed, [interface.min_mw for interface in grid.interfaces]],
        row_upper=np.r_[fixed, [interface.max_mw for interface in grid.interfaces]],
        lower=np.r_[blocks.lower, lines.flow_range_mw[0], -angle_range],
        upper=np.r_[blocks.upper, lines.flow_range_mw[1], angle_range],
    )


def angle_unit_rad(grid: Grid) -> float:
    """The angle that drives 1 MW through a typical branch."""
    return 1.0 / float(np.median(np.abs(grid.branches.susceptance_mw))) if len(grid.branches) else 1.0


def slack_mw(grid: Grid) -> float:
    """The violation that counts as rounding error."""
    return _FEASIBILITY * max(float(np.abs(grid.buses.demand_mw).sum()), 100.0)


def _verified(grid: Grid, answer: Answer) -> Dispatch | None:
    """The answer as a dispatch, if it holds up against the grid's own equations."""
    blocks, buses = grid.generators.blocks, len(grid.buses)
    p_mw = np.bincount(blocks.generator, answer.x[: len(blocks.generator)]).astype(float)
    angle_deg = grid.anchored(np.degrees(answer.x[-buses:] * angle_unit_rad(grid)))
    cost, bound = float(grid.generators.cost(p_mw).sum()), answer.bound + blocks.constant
    accurate = abs(cost - bound) <= _OPTIMALITY * max(abs(cost), 1.0)
    if not (accurate and grid.violation_mw(p_mw, angle_deg) <= slack_mw(grid)):
        return None
    return Dispatch(
        grid=grid,
        method="jed",
        status=Status.OPTIMAL,
        lower_bound=min(bound, cost),
        p_mw=p_mw,
        angle_deg=angle_deg,
        lmp=np.where(grid.is_supplied, answer.price[:buses], np.nan),
    )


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


def _overloads(grid: Grid, program: Program) -> str:
    """The limits exceeded by the dispatch that exceeds them least in total, or "" if all can be met."""
    count, lines = len(grid.generators.blocks.generator), len(grid.branches)
    flows, equations = slice(count, count + lines), len(grid.buses) + lines
    # Each limit gets two variables that pay for exceeding it: flow = limited part + excess up − excess down.
    interface_rows = sparse.eye_array(len(program.row_lower), format="csc")[:, equations:]
    limited = np.flatnonzero(np.isfinite(grid.branches.flow_range_mw).any(axis=0))
    relief = sparse.hstack([program.matrix[:, flows][:, limited], interface_rows], format="csr")
    size, extra = len(program.linear), 2 * relief.shape[1]
    answer = solve_interior(
        replace(
            program,
            quadratic=np.zeros(size + extra),
            linear=np.r_[np.zeros(size), np.ones(extra)],
            matrix=sparse.hstack([program.matrix, relief, -relief], format="csr"),
            lower=np.r_[program.lower, np.zeros(extra)],
            upper=np.r_[program.upper, np.full(extra, np.inf)],
        ),
        accepted_gap=_ROUGH,
    )
    if answer.status is not Status.OPTIMAL or answer.bound <= slack_mw(grid):
        return ""
    excess: Floats = answer.x[size:].reshape(2, -1).sum(axis=0)
    worst = [k for k in np.argsort(-excess) if excess[k] >= _ROUGH * excess.sum()]
    limits = np.r_[limited, lines + np.arange(len(grid.interfaces))]
    named = [f"{_limit_name(grid, limits[k])} by {excess[k]:.4g} MW" for k in worst[:_LIMITS_NAMED]]
    more = f"; and {len(worst) - len(named)} more" if len(worst) > len(named) else ""
    return (
        f"the limits cannot all be met: the least total overload, {answer.bound:.4g} MW, "
        f"exceeds {'; '.join(named)}{more}"
    )


def _limit_name(grid: Grid, limit: int) -> str:
    if limit >= len(grid.branches):
        return f"interface {grid.interfaces[limit - len(grid.branches)].name!r}"
    start, end = grid.buses.area[[grid.from_position[limit], grid.to_position[limit]]]
    place = f"in area {start}" if start == end else f"from area {start} to area {end}"
    return f"{grid.branches.describe(limit)} {place}"
