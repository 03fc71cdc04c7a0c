"""Why there is no optimal schedule: the first period that cannot be met, or a cost that has no minimum."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crp.aliases import Floats
from crp.scheduling.barrier import barrier_optimum
from crp.scheduling.horizon import Horizon
from crp.scheduling.joint_program import JointProgram
from crp.scheduling.result import Schedule
from crp.series.account import some_of
from crp.solvers.sparse import solve_vertex
from crp.status import Status
from crp.tables import Table
from crp.tolerances import TOLERANCES

#: What it costs to miss an earlier period's row, where the last period's cost 1.
_EARLIER_MISS = 100.0
#: A smaller price plays no part in a proof.
_NEGLIGIBLE = 1e-6


class _Verdict(NamedTuple):
    """Neither holds if the solvers could not tell."""

    is_feasible: bool = False
    fault: str = ""


def diagnosed(result: Schedule, horizon: Horizon) -> Schedule:
    """The result as infeasible or unbounded, if that can be proved; or else itself."""
    verdict = _verdict(horizon)
    if verdict.is_feasible and _falls_without_end(JointProgram(horizon)):
        message = "the cost has no minimum: units without limits can trade without end"
        return replace(result, status=Status.UNBOUNDED, message=message, lower_bound=None)
    if not verdict.fault:
        return result
    possible, impossible, fault = 0, len(horizon), verdict.fault
    while impossible - possible > 1:
        count = (possible + impossible) // 2
        if found := _verdict(horizon.first(count)).fault:
            impossible, fault = count, found
        else:
            possible = count
    message = f"{result._period_name(possible)} is the first that cannot be met: {fault}"
    return replace(
        result, status=Status.INFEASIBLE, message=message, first_infeasible=possible, lower_bound=None
    )


def _verdict(horizon: Horizon) -> _Verdict:
    for period, unit in horizon.crossed_limits()[:1]:
        least, most = horizon.p_min_mw[period, unit], horizon.p_max_mw[period, unit]
        name = horizon.grid.generators.describe(unit)
        return _Verdict(fault=f"{name} has a lower limit of {least:g} MW, above its upper one of {most:g} MW")
    program = JointProgram(horizon)
    # This also finds the rows that matter.
    if program.violation(barrier_optimum(program)[0]) <= program.slack_mw:
        return _Verdict(is_feasible=True)
    if (found := _least_miss(program)) is None:
        return _Verdict()
    v, prices = found
    if (least_mw := program.bound(prices, with_cost=False)) > program.slack_mw:
        limits = [*_limits_at_fault(program, prices)]
        return _Verdict(
            fault=f"no schedule satisfies {'; '.join(limits)}. The least miss is {least_mw:.6g} MW"
        )
    return _Verdict(is_feasible=program.violation(v) <= program.slack_mw)


def _least_miss(program: JointProgram) -> tuple[Floats, Floats] | None:
    """The stages that miss the rows by the least in total, and the prices of all the rows that prove it."""
    shape, size = program.stages.lower.shape, program.stages.lower.size
    while True:
        relaxed = program.relaxed()
        weights = np.where(program.period[program.watched] == shape[0] - 1, 1.0, _EARLIER_MISS)
        misses = sparse.eye_array(len(weights))
        answer = solve_vertex(
            replace(
                relaxed,
                quadratic=np.zeros(size + 2 * len(weights)),
                linear=np.concatenate([np.zeros(size), weights, weights]),
                matrix=sparse.hstack([relaxed.matrix, misses, -misses], format="csr"),
                lower=np.append(relaxed.lower, np.zeros(2 * len(weights))),
                upper=np.append(relaxed.upper, np.full(2 * len(weights), np.inf)),
            )
        )
        if answer.status is not Status.OPTIMAL:
            return None
        v = answer.x[:size].reshape(shape)
        if not program.watch_violated(v):
            return v, program.spread(answer.price)


def _limits_at_fault(program: JointProgram, prices: Floats) -> Iterator[str]:
    """Those that have a part in the proof, by kind."""
    grid, stages, injections = program.horizon.grid, program.stages, program.stages.injections
    coupling = stages.coupling
    on_coupling, on_islands, on_limits = (np.abs(each) > _NEGLIGIBLE for each in program.by_kind(prices))
    if on_islands[-1].any() or on_limits[-1].any():
        yield f"its demand of {program.horizon.demand_mw[-1].sum():.8g} MW"
    if on_islands[:-1].any() or on_limits[:-1].any():
        first = int(np.argmax(on_islands.any(axis=1) | on_limits.any(axis=1)))
        yield f"the demands from period {first} on"
    if program.n_balances > 1 and (islands := np.flatnonzero(on_islands.any(axis=0))).size:
        yield from _named("the balance of the island of", grid.buses, grid.anchor_position[islands])
    yield from _named("the ramp limit of", grid.generators, coupling.owner[on_coupling & coupling.is_ramp])
    if (limits := np.flatnonzero(on_limits.any(axis=0))).size:
        yield some_of(program.model.limits.take(limits).names(grid))

    worth = program.worth(prices)
    at_upper, at_lower = worth > _NEGLIGIBLE, worth < -_NEGLIGIBLE
    is_held = at_upper | at_lower
    is_final = is_held[-1, stages.energy] & ~np.isnan(grid.storage.final_mwh)
    is_held[-1, stages.energy] &= ~is_final
    is_first = on_coupling & ~coupling.is_ramp & (coupling.period == 0)
    yield from _named("the initial level of", grid.storage, coupling.owner[is_first])
    yield from _named("the final level of", grid.storage, np.flatnonzero(is_final))
    yield from _named("the energy limits of", grid.storage, _ever(is_held[:, stages.energy]))
    at_full_power = at_upper[:, injections.charge] | at_upper[:, injections.discharge]
    yield from _named("the power limit of", grid.storage, _ever(at_full_power))
    yield from _named("the limits of", grid.links, _ever(is_held[:, injections.links]))
    owner = grid.generators.blocks.generator
    yield from _named("the upper limit of", grid.generators, owner[_ever(at_upper[:, injections.blocks])])
    yield from _named("the lower limit of", grid.generators, owner[_ever(at_lower[:, injections.blocks])])


def _ever(by_period: NDArray[np.bool_]) -> NDArray[np.int64]:
    return np.flatnonzero(by_period.any(axis=0))


def _named(kind: str, table: Table, positions: NDArray[np.int64]) -> Iterator[str]:
    if len(positions):
        yield f"{kind} {some_of([table.describe(position) for position in np.unique(positions)])}"


def _falls_without_end(program: JointProgram) -> bool:
    """Whether variables with linear costs and no limits can lower the cost along a ray that no row stops."""
    stages = program.stages
    is_linear = stages.quadratic == 0
    lower = np.where(is_linear & np.isinf(stages.lower), -1.0, 0.0).ravel()
    upper = np.where(is_linear & np.isinf(stages.upper), 1.0, 0.0).ravel()
    if not (lower.any() or upper.any()):
        return False
    program.watch_all()
    whole = program.relaxed()
    row_lower = np.where(np.isinf(whole.row_lower), -np.inf, 0.0)
    cone = replace(whole, lower=lower, upper=upper, row_lower=row_lower, row_upper=np.zeros(len(row_lower)))
    ray = solve_vertex(replace(cone, quadratic=np.zeros(len(lower))))
    if ray.status is not Status.OPTIMAL:
        return False
    rows = whole.matrix @ ray.x
    saving = -whole.linear @ ray.x / np.abs(whole.linear).max(initial=1.0)
    return bool(
        saving > TOLERANCES.solver and np.maximum(rows, row_lower - rows).max() <= TOLERANCES.network_noise
    )
