"""A schedule by the walk over all the periods' boundary states, in which each area keeps its own data.

The regions of a day multiply with its periods. So the walk goes from region to region only while they are few enough,
and otherwise, or after that, on the areas' smoothed costs.
"""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from crp.aliases import Floats
from crp.boundary import Boundary
from crp.coordinator import Walk
from crp.coordinator.smoothed import SmoothedWalk
from crp.grid import InvalidGrid
from crp.messages import Rows
from crp.model import limits_of
from crp.partition import Split, split
from crp.scheduling.diagnosis import diagnosed
from crp.scheduling.horizon import Horizon
from crp.scheduling.joint import joint_schedule
from crp.scheduling.joint_program import JointProgram
from crp.scheduling.region_area import RegionArea
from crp.scheduling.result import Schedule, with_prices, with_stages
from crp.scheduling.smoothed_area import SmoothedArea
from crp.settings import Settings
from crp.status import Status, reconciled, relative_gap
from crp.tolerances import TOLERANCES
from mpqp.arrays import point

#: The most entries of θ over all the periods. A round's time grows with their cube, and its messages with their square.
MOST_STATES = 1_500
#: The most numbers in an area's dense matrix: periods × coordinates × the rows that it may have to watch.
_MOST_ENTRIES = 100_000_000
#: How many rounds of regions a day is given, by the most entries of θ, and the most variables and rows of any area.
_REGION_ROUNDS = ((100, 200, 3_000, 20), (250, 400, 3_000, 2))
_UNSETTLED = (Status.ROUND_LIMIT, Status.STALLED, Status.NUMERICAL_ERROR)


def walked_schedule(blank: Schedule, program: JointProgram, settings: Settings) -> Schedule:
    """`blank` has only what was given. The whole grid's `program` checks the result, and explains a failure."""
    horizon = program.horizon
    shares = split(horizon.grid, shed_price=horizon.shed_price)
    parts = [horizon.inside(label) for label in horizon.grid.areas]
    n_theta = len(horizon) * shares.boundary.n_theta
    region_rounds = _region_rounds(n_theta, parts)
    if not n_theta and not (region_rounds and len(parts) == 1):
        result = joint_schedule(blank, program)
        return replace(result, message=result.message or "there is no boundary state to coordinate")
    _refuse_beyond_reach(
        shares, parts, is_published_in_vain=settings.rule == "published" and not region_rounds
    )
    walk = _walk(shares, parts, settings, region_rounds)
    result = replace(
        blank,
        status=walk.status,
        message=walk.message,
        lower_bound=walk.lower_bound,
        rounds=walk.rounds,
        floats_exchanged=walk.floats_exchanged,
        history=walk.history,
        ledger=walk.ledger,
    )
    has_failed = walk.status not in (Status.OPTIMAL, Status.ROUND_LIMIT, Status.TIME_LIMIT, Status.AREA_LOST)
    if has_failed and (explained := diagnosed(result, horizon)) is not result:
        return explained
    if has_failed:
        result = replace(result, message=f'{result.message}: try method="jed" (--method jed)')
    return _assembled(result, program, shares.boundary, walk) if walk.outcomes else result


def _region_rounds(n_theta: int, parts: list[Horizon]) -> int:
    """A store joins all the periods, which makes the regions much smaller, so it counts only for the smallest days."""
    count = len(parts[0])
    variables = count * max(len(part.injections()) + len(part.grid.storage) for part in parts)
    rows = 2 * count * max(len(part.grid.branches) for part in parts)
    has_stores = any(len(part.grid.storage) for part in parts)
    for most_states, most_variables, most_rows, rounds in _REGION_ROUNDS[: 1 if has_stores else None]:
        if n_theta <= most_states and variables <= most_variables and rows <= most_rows:
            return rounds
    return 0


def _refuse_beyond_reach(shares: Split, parts: list[Horizon], is_published_in_vain: bool) -> None:
    count, per_period = len(parts[0]), shares.boundary.n_theta
    advice = 'Use method="jed" (--method jed), or fewer periods'
    if count * per_period > MOST_STATES:
        raise InvalidGrid(
            f"{count:,} periods of {per_period:,} boundary states each are beyond CRP, which takes "
            f"{MOST_STATES:,} in all. {advice}"
        )
    for share, part in zip(shares.parts, parts, strict=True):
        grid = part.grid
        coordinates = min(per_period, 2 * len(share.boundary_position) + len(share.terminals.position))
        coupling = len(grid.storage) + int(np.isfinite(grid.generators.ramp_mw).sum())
        over_time = count**2 * coordinates * (coordinates + coupling)
        of_network = (len(grid.buses) + 2 * len(grid.branches)) * (len(grid.buses) + len(part.injections()))
        if max(over_time, of_network) > _MOST_ENTRIES:
            raise InvalidGrid(f"area {share.label} is too large for CRP over {count:,} periods. {advice}")
    if is_published_in_vain:
        raise InvalidGrid(
            f"rule='published' needs regions, of which {count:,} periods have too many. {advice}"
        )


def _walk(shares: Split, parts: list[Horizon], settings: Settings, region_rounds: int) -> Walk:
    deadline = time.monotonic() + (settings.time_limit or np.inf)
    boundary, count = shares.boundary, len(parts[0])
    limits = Rows(block_diag(*[boundary.A] * count), np.tile(boundary.b, count))
    labels = [share.label for share in shares.parts]
    areas = list(zip(shares.parts, parts, strict=True))
    start = np.zeros(limits.A.shape[1])
    if settings.start is not None:
        start = point(np.ravel(settings.start), len(start), "start")

    first = None
    if region_rounds:
        is_final = settings.rule == "published" or settings.rounds_allowed <= region_rounds or not len(start)
        allowed = settings.rounds_allowed if is_final else region_rounds
        names = [f"{name} in period {period}" for period in range(count) for name in boundary.limits]
        builders = [partial(RegionArea, *area) for area in areas]
        first = replace(settings, start=start, max_rounds=allowed).run(labels, builders, limits, names)
        if is_final or first.status not in _UNSETTLED:
            return first

    history = first.history if first else ()
    channel = settings.channel(labels, [partial(SmoothedArea, *area, len(history)) for area in areas])
    if first:
        channel.ledger = first.ledger
    walk = SmoothedWalk(channel, limits, history).run(
        start, settings.rounds_allowed, deadline, settings.progress
    )
    if first and first.outcomes and not walk.outcomes and walk.status is not Status.AREA_LOST:
        message = walk.message.removesuffix(", before any feasible state was found")
        return replace(first, status=walk.status, message=message, history=walk.history)
    return walk


def _assembled(result: Schedule, program: JointProgram, boundary: Boundary, walk: Walk) -> Schedule:
    """The areas' schedules as one, checked against the whole grid's equations and the bound."""
    assert walk.theta is not None
    theta = walk.theta.reshape(len(result.hours), boundary.n_theta)
    v, saving = program.stages.as_reported(_gathered(program, walk, boundary.link_mw(theta)))
    failed = replace(result, status=Status.NUMERICAL_ERROR, lower_bound=None)
    if not (violation := program.violation(v)) <= TOLERANCES.violation:
        return replace(
            failed, message=f"the areas' schedules miss a balance or a limit by {violation:.3g} MW"
        )
    cost = float(program.stages.cost(v).sum())
    lower_bound = None if walk.lower_bound is None else reconciled(walk.lower_bound - saving, cost)
    if lower_bound is None and walk.lower_bound is not None:
        return replace(failed, message="the schedules cost less than the lower bound")
    result = with_stages(replace(result, theta=theta, lower_bound=lower_bound), program, v)
    if walk.status is not Status.OPTIMAL:
        return result
    gap = relative_gap(cost, lower_bound)
    if gap is None or not gap <= TOLERANCES.gap:
        return replace(failed, message="the areas' schedules cost more than was reported")
    return with_prices(result, program, *_multipliers(program, walk))


def _gathered(program: JointProgram, walk: Walk, between_areas_mw: Floats) -> Floats:
    """The whole grid's stages."""
    grid, stages, injections = program.horizon.grid, program.stages, program.stages.injections
    at_bus = np.concatenate(
        [
            grid.generator_position[grid.generators.blocks.generator],
            grid.link_from_position,
            injections.shed_position,
            *[grid.storage_position] * 3,
        ]
    )
    is_tie = np.isin(np.arange(stages.width), injections.links.start + grid.link_ties)
    v = np.empty(stages.lower.shape)
    v[:, is_tie] = between_areas_mw
    for label, own in zip(grid.areas, walk.outcomes, strict=True):
        v[:, (grid.buses.area[at_bus] == label) & ~is_tie] = np.hstack([own.x, own.energy_mwh])
    return v


def _multipliers(program: JointProgram, walk: Walk) -> tuple[Floats, Floats]:
    """Those of every bus's balance and of the whole grid's limits, in $/MWh."""
    assert walk.limit_prices is not None
    grid, hours, limits = program.horizon.grid, program.horizon.hours, program.model.limits
    balance_prices = np.empty((len(hours), len(grid.buses)))
    on_owners = np.zeros((len(hours), len(grid.branches) + len(grid.interfaces)))
    of_ties = limits_of(grid, grid.ties)
    on_ties = walk.limit_prices.reshape(len(hours), -1)[:, : len(of_ties)] / hours[:, None]
    on_owners += of_ties.by_owner(on_ties, on_owners.shape[1])
    for label, own in zip(grid.areas, walk.outcomes, strict=True):
        inside = grid.buses.area == label
        balance_prices[:, inside] = own.balance_prices
        on_owners[:, np.flatnonzero(inside[grid.from_position] & inside[grid.to_position])] = own.on_branches
    return balance_prices, limits.by_side(on_owners)
