"""Why a grid has no optimal dispatch: an island cannot balance, limits clash, or the cost has no minimum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from crp.aliases import Floats
from crp.baselines.joint_program import island_balances, without_remote_limits
from crp.baselines.joint_proof import JointProof, Multipliers, slack_mw
from crp.grid import Grid
from crp.model import Injections
from crp.model.limits import owner_name
from crp.solvers.program import Answer, QuadraticProgram
from crp.solvers.sparse import solve_vertex
from crp.status import Status
from crp.tolerances import TOLERANCES

#: An explanation of infeasibility need only be accurate to this share of the overload.
ROUGH = 1e-4
_MOST_NAMED = 5


def plain_infeasibility(injections: Injections) -> str:
    """A fault that needs no solver: an island that cannot balance, or a branch whose limits disagree."""
    grid = injections.grid
    shares, needed, *ends = island_balances(injections)
    least, most = (np.bincount(shares.row, end, len(needed)) for end in ends)
    for island in np.flatnonzero(np.maximum(needed - most, least - needed) > slack_mw(grid)).tolist():
        own = grid.island == island
        demand_mw = grid.buses.demand_mw[own].sum()
        sheddable_mw = injections.shed_mw(injections.upper)[own].sum()
        fixed_mw = injections.fixed_mw[own].sum()
        is_linked = own[grid.link_from_position].any() or own[grid.link_to_position].any()
        sources = "generators and DC lines" if is_linked else "generators"
        shedding = f", of which {sheddable_mw:.8g} MW may go unserved" if sheddable_mw else ""
        return (
            f"{_island_name(grid, island)} has a demand of {demand_mw:.8g} MW{shedding}, but its {sources} supply "
            f"{least[island] + fixed_mw:.8g} to {most[island] + fixed_mw - sheddable_mw:.8g} MW"
        )
    flow_min, flow_max = grid.branches.flow_range_mw
    for branch in np.flatnonzero(flow_min > flow_max).tolist():
        return f"{grid.branches.describe(branch)}: no flow meets both its flow and its angle limits"
    return ""


def linked_imbalance(proof: JointProof) -> str:
    """Islands that DC lines join, and that cannot all balance whatever their branches carry; or ""."""
    grid, injections = proof.grid, proof.injections
    if (grid.island[grid.link_from_position] == grid.island[grid.link_to_position]).all():
        return ""
    shares, needed, _, _ = island_balances(injections)
    balances = QuadraticProgram(
        quadratic=np.zeros(len(injections)),
        linear=np.zeros(len(injections)),
        matrix=shares.tocsr(),
        row_lower=needed,
        row_upper=needed,
        lower=injections.lower,
        upper=injections.upper,
    )
    answer = solve_vertex(_with_misses(balances, sparse.eye_array(len(needed))))
    if answer.status is not Status.OPTIMAL:
        return ""
    least = proof.bound(Multipliers(answer.price, np.zeros(len(proof.model.limits))), with_cost=False)
    if not least > slack_mw(grid):
        return ""
    islands = [_island_name(grid, k) for k in np.flatnonzero(np.abs(answer.price) > ROUGH).tolist()]
    at_limit = np.flatnonzero(np.abs(answer.price @ shares)[injections.links] > ROUGH)
    links = [grid.links.describe(k) for k in at_limit.tolist()]
    within = f" within the limits of {_listed(links)}" if links else ""
    return (
        f"the DC lines cannot balance {_listed(islands)}{within}: the least total imbalance is {least:.4g} MW"
    )


def overloads(proof: JointProof, solve: Callable[[QuadraticProgram], Answer]) -> str | None:
    """The limits exceeded by the dispatch that exceeds them least in total.

    None if a dispatch was found that meets them all, and "" if neither that nor the contrary is proved.
    """
    grid, program = proof.grid, proof.program
    lines = len(grid.branches)
    limited = np.flatnonzero(np.isfinite(grid.branches.flow_range_mw).any(axis=0))
    # Each limit gets two variables that pay for exceeding it: flow = limited part + excess up − excess down.
    interface_rows = sparse.eye_array(len(program.row_lower), format="csc")[:, len(grid.buses) + lines :]
    relief = sparse.hstack([program.matrix[:, len(proof.injections) + limited], interface_rows], format="csr")
    answer = solve(_with_misses(without_remote_limits(program), relief))
    if answer.status is not Status.OPTIMAL:
        return ""
    if proof.state(answer):
        return None
    multipliers = proof.multipliers(answer)
    least = proof.bound(multipliers, with_cost=False)
    if not least > slack_mw(grid):
        fitted = proof.fitted(proof.where_binding(multipliers, answer), answer, with_cost=False)
        least = proof.bound(fitted, with_cost=False)
    if not least > slack_mw(grid):
        return ""
    excess: Floats = answer.x[len(program.linear) :].reshape(2, -1).sum(axis=0)
    worst = [k for k in np.argsort(-excess) if excess[k] >= ROUGH * excess.sum()]
    owners = np.r_[limited, lines + np.arange(len(grid.interfaces))]
    named = [f"{_limit_name(grid, owners[k])} by {excess[k]:.4g} MW" for k in worst]
    return f"the limits cannot all be met: the least total overload, {least:.4g} MW, exceeds {_listed(named)}"


def _with_misses(program: QuadraticProgram, relief: sparse.sparray) -> QuadraticProgram:
    """The program whose only cost is how much it uses the columns `relief`, in either direction."""
    size, extra = len(program.linear), 2 * relief.shape[1]
    return replace(
        program,
        quadratic=np.zeros(size + extra),
        linear=np.r_[np.zeros(size), np.ones(extra)],
        matrix=sparse.hstack([program.matrix, relief, -relief], format="csr"),
        lower=np.r_[program.lower, np.zeros(extra)],
        upper=np.r_[program.upper, np.full(extra, np.inf)],
    )


def trades_without_end(proof: JointProof) -> bool:
    """Whether variables with linear costs and no limits can lower the cost along a ray that loads no limit."""
    grid, program, count = proof.grid, proof.program, len(proof.injections)
    ends = {
        key: np.where(np.isinf(limits := getattr(program, key)), limits, 0.0)
        for key in ("lower", "upper", "row_lower", "row_upper")
    }
    for key in ("lower", "upper"):
        ends[key][:count] = np.sign(ends[key][:count]) * (program.quadratic[:count] == 0)
    if not (ends["lower"][:count].any() or ends["upper"][:count].any()):
        return False
    ray = solve_vertex(replace(program, quadratic=0 * program.quadratic, **ends))
    if ray.status is not Status.OPTIMAL:
        return False
    network = grid.anchored_network
    flows = network.flows @ network.unknowns(proof.injections.matrix @ ray.x[:count])
    rows = program.matrix @ np.r_[ray.x[:count], flows, np.zeros(len(grid.buses))]
    kept = np.delete(np.arange(len(rows)), slice(len(grid.buses), len(grid.buses) + len(flows)))
    misses = [ends["lower"][count:][: len(flows)] - flows, flows - ends["upper"][count:][: len(flows)]]
    misses += [(ends["row_lower"] - rows)[kept], (rows - ends["row_upper"])[kept]]
    saving = -program.linear @ ray.x / np.abs(program.linear).max(initial=1.0)
    return bool(saving > TOLERANCES.solver and np.concatenate(misses).max() <= TOLERANCES.network_noise)


def _listed(names: list[str]) -> str:
    more = f"; and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return "; ".join(names[:_MOST_NAMED]) + more


def _island_name(grid: Grid, island: int) -> str:
    areas = ", ".join(map(str, np.unique(grid.buses.area[grid.island == island])))
    if len(grid.anchor_position) == 1:
        return f"the grid (area {areas})"
    return f"the island of {grid.buses.describe(grid.anchor_position[island])} (area {areas})"


def _limit_name(grid: Grid, owner: int) -> str:
    if owner >= len(grid.branches):
        return owner_name(grid, owner)
    start, end = grid.buses.area[[grid.from_position[owner], grid.to_position[owner]]]
    place = f"in area {start}" if start == end else f"from area {start} to area {end}"
    return f"{owner_name(grid, owner)} {place}"
