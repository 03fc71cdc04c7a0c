"""Dispatching a grid, by any method."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from crp.area.grid_area import GridArea
from crp.baselines.jed import joint_dispatch
from crp.baselines.lr import lagrangian_relaxation
from crp.baselines.med import marginal_equivalent
from crp.coordinator import Walk
from crp.grid import Grid
from crp.messages import Rows
from crp.partition import split
from crp.result import Dispatch
from crp.settings import Settings
from crp.status import Status, reconciled
from crp.tolerances import TOLERANCES

# Buses × cost blocks. Above this, a region of a problem with no parameter is not worth its dense algebra.
_LARGEST_LONE_AREA = 200_000


def dispatch(grid: Grid, *, method: str = "crp", **options: Any) -> Dispatch:
    """The least-cost dispatch of a grid.

    "crp" takes the options of `crp.walk`, and "jed" has none. "lr" takes `max_rounds` and `tolerance`, and
    "med" takes `max_rounds` and `blocks`. An option that is None keeps its default.
    """
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a Grid, not {type(grid).__name__}: read a case with crp.read_case")
    if method not in _METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, _METHODS))}, not {method!r}")
    given = {name: value for name, value in options.items() if value is not None}
    return _METHODS[method](grid, **given)


def critical_region_projection(grid: Grid, **options: Any) -> Dispatch:
    settings, shares = Settings(**options), split(grid)
    if len(grid.areas) == 1 and len(grid.buses) * len(grid.generators.blocks.lower) > _LARGEST_LONE_AREA:
        message = "one large area has nothing to coordinate, and was solved as a sparse problem"
        result = joint_dispatch(grid)
        return replace(result, method="crp", message=result.message or message)
    boundary = shares.boundary
    builders = [partial(GridArea, part) for part in shares.parts]
    result = _assembled(
        grid, settings.run(grid.areas, builders, Rows(boundary.A, boundary.b), boundary.limits)
    )
    if (
        result.status is Status.INFEASIBLE and len(grid.areas) == 1
    ):  # nothing is private, so the cause can be named
        joint = joint_dispatch(grid)
        return replace(result, message=joint.message) if joint.status is Status.INFEASIBLE else result
    return result


_METHODS: dict[str, Any] = {
    "crp": critical_region_projection,
    "jed": joint_dispatch,
    "lr": lagrangian_relaxation,
    "med": marginal_equivalent,
}


def _assembled(grid: Grid, walk: Walk) -> Dispatch:
    """The areas' schedules as one result, checked against the whole grid's equations."""
    result = Dispatch(
        grid=grid,
        method="crp",
        status=walk.status,
        message=walk.message,
        lower_bound=walk.lower_bound,
        rounds=walk.rounds,
        floats_exchanged=walk.floats_exchanged,
        history=walk.history,
        ledger=walk.ledger,
    )
    if not walk.outcomes:
        return result
    p_mw = np.zeros(len(grid.generators))
    angle_deg, lmp = np.full((2, len(grid.buses)), np.nan)
    for label, schedule in zip(grid.areas, walk.outcomes, strict=True):
        inside = grid.buses.area == label
        p_mw[inside[grid.generator_position]] = schedule.p_mw
        angle_deg[inside] = schedule.angle_deg
        lmp[inside] = np.nan if schedule.lmp is None else schedule.lmp
    lmp[~grid.is_supplied] = np.nan
    if (violation := grid.violation_mw(p_mw, angle_deg)) > TOLERANCES.violation:
        message = f"the areas' schedules miss a balance or a limit by {violation:.3g} MW"
        return replace(result, status=Status.NUMERICAL_ERROR, message=message)
    result = replace(result, theta=walk.theta, p_mw=p_mw, angle_deg=grid.anchored(angle_deg), lmp=lmp)
    # The units' costs are added up in another order here.
    if result.lower_bound is None or result.cost is None:
        return result
    if (lower_bound := reconciled(result.lower_bound, result.cost)) is None:
        message = "the schedules cost less than the lower bound"
        return replace(result, status=Status.NUMERICAL_ERROR, message=message, lower_bound=None)
    return replace(result, lower_bound=lower_bound)
