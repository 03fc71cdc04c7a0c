"""Dispatching a grid, by any method."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from crp.aliases import Floats
from crp.area.grid_area import GridArea
from crp.baselines.jed import joint_dispatch
from crp.baselines.lr import lagrangian_relaxation
from crp.baselines.med import marginal_equivalent
from crp.boundary import Boundary
from crp.coordinator import Walk
from crp.grid import Grid
from crp.messages import Rows
from crp.model import checked_shed_price, injections_of, lmp_of
from crp.partition import split
from crp.result import Dispatch, reconciled_with_shedding
from crp.settings import Settings
from crp.status import Status
from crp.storage_table import warn_of_unused_storage
from crp.tolerances import TOLERANCES
from mpqp.internal import keywords_of, unknown_among

# Buses × variables. Above this, a region of a problem with no parameter is not worth its dense algebra.
_LARGEST_LONE_AREA = 200_000


def dispatch(grid: Grid, *, method: str = "crp", shed_price: float | None = None, **options: Any) -> Dispatch:
    """Find the least-cost dispatch of a grid in the DC power flow model.

    Parameters
    ----------
    grid : Grid
    method : {"crp", "jed", "lr", "med"}
        Critical Region Projection; joint economic dispatch, which solves the whole grid as one problem; or one of
        the paper's baselines, Lagrangian relaxation and marginal equivalent decomposition.
    shed_price : float, optional
        The price in $/MWh at which any bus's demand may go unserved. By default none may. "lr" and "med" take neither
        this nor DC lines.
    **options
        An option that is None keeps its default. "jed" has none. "lr" takes `max_rounds` (500) and `tolerance`
        (0.01 MW). "med" takes `max_rounds` (200) and `blocks` (20 for each unit). "crp" takes these:

        rule : {"robust", "published"}
            How the next state is chosen. The default is "robust", and "published" is the paper's algorithm.
        max_rounds : int
            1,000 by default.
        time_limit : float
            In seconds. A round that is under way gets one second more, and is then given up.
        start : array_like, shape (p,)
            The first θ, zero by default. It is moved to the nearest state that the known limits allow.
        step, tolerance : float
            The published rule's α and ε, by default 1e-4 and 1e-6.
        progress : bool
            Show each round and its gap. By default, for a long walk on a terminal or in a notebook.
        client : distributed.Client
            Each area then lives in a Dask actor.
        workers : sequence of str
            The name or address of each area's worker.
        timeout : float
            The seconds after which a silent actor counts as lost, 600 by default.

    Returns
    -------
    Dispatch
        Look at its `status` first: an infeasible grid raises no exception.

    Examples
    --------
    >>> import crp
    >>> result = crp.dispatch(crp.systems.six_bus())
    >>> print(result.status, round(result.cost, 2), result.p_mw.round(3))
    optimal 3080.0 [100.  50.  30.  20.]
    """
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a Grid, not {type(grid).__name__}: read a case with crp.read_case")
    if method not in _METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, _METHODS))}, not {method!r}")
    given = {name: value for name, value in options.items() if value is not None}
    known = [*keywords_of(Settings if method == "crp" else _METHODS[method]), "shed_price"]
    if faults := unknown_among(given, known, {"max_iter": "max_rounds", "alpha": "step"}, "option"):
        raise TypeError(f"dispatch with method={method!r}: {faults}")
    warn_of_unused_storage(grid.storage)
    return _METHODS[method](grid, shed_price=checked_shed_price(shed_price), **given)


def critical_region_projection(grid: Grid, *, shed_price: float | None = None, **options: Any) -> Dispatch:
    settings, shares = Settings(**options), split(grid, shed_price=shed_price)
    if len(grid.areas) == 1 and len(grid.buses) * len(shares.parts[0].injections()) > _LARGEST_LONE_AREA:
        message = "one large area has nothing to coordinate, and was solved as a sparse problem"
        result = joint_dispatch(grid, shed_price=shed_price)
        return replace(result, method="crp", message=result.message or message)
    boundary = shares.boundary
    builders = [partial(GridArea, part) for part in shares.parts]
    walk = settings.run(grid.areas, builders, Rows(boundary.A, boundary.b), boundary.limits)
    result = replace(_assembled(grid, boundary, walk, shed_price), rule=settings.rule)
    if (
        result.status is Status.INFEASIBLE and len(grid.areas) == 1
    ):  # nothing is private, so the cause can be named
        joint = joint_dispatch(grid, shed_price=shed_price)
        return replace(result, message=joint.message) if joint.status is Status.INFEASIBLE else result
    return result


_METHODS: dict[str, Any] = {
    "crp": critical_region_projection,
    "jed": joint_dispatch,
    "lr": lagrangian_relaxation,
    "med": marginal_equivalent,
}


def _assembled(grid: Grid, boundary: Boundary, walk: Walk, shed_price: float | None) -> Dispatch:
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
        shed_price=shed_price,
    )
    if not walk.outcomes or walk.theta is None:
        return result
    area = grid.buses.area
    p_mw = _gathered(grid, walk, "p_mw", area[grid.generator_position])
    angle_deg = _gathered(grid, walk, "angle_deg", area)
    shed_mw = _gathered(grid, walk, "shed_mw", area)
    link_mw = _gathered(grid, walk, "link_mw", area[grid.link_from_position], area[grid.link_to_position])
    link_mw[grid.link_ties] = boundary.link_mw(walk.theta)
    violation = grid.violation_mw(p_mw, angle_deg, link_mw=link_mw, shed_mw=shed_mw)
    if not violation <= TOLERANCES.violation:
        message = f"the areas' schedules miss a balance or a limit by {violation:.3g} MW"
        return replace(result, status=Status.NUMERICAL_ERROR, message=message)
    result = replace(
        result,
        theta=walk.theta,
        p_mw=p_mw,
        angle_deg=grid.anchored(angle_deg),
        link_mw=link_mw,
        shed_mw=shed_mw,
        **_prices(grid, boundary, walk, shed_price),
    )
    # The cost is added up afresh here, from the grid's own tables.
    if result.lower_bound is None or result.cost is None:
        return result
    lower_bound = reconciled_with_shedding(result.lower_bound, result.cost, grid, shed_price)
    if lower_bound is None:
        message = "the schedules cost less than the lower bound"
        return replace(result, status=Status.NUMERICAL_ERROR, message=message, lower_bound=None)
    result = replace(result, lower_bound=lower_bound)
    if result.status is Status.OPTIMAL and not (result.gap or 0.0) <= TOLERANCES.gap:
        return replace(
            result, status=Status.NUMERICAL_ERROR, message="the schedules cost more than was reported"
        )
    return result


def _prices(grid: Grid, boundary: Boundary, walk: Walk, shed_price: float | None) -> dict[str, Any]:
    """The areas' prices and the coordinator's, under the names of `Dispatch`. There are none short of an optimum."""
    if walk.limit_prices is None:
        return {}
    area, between = grid.buses.area, boundary.prices(walk.limit_prices)
    branch_price = _gathered(grid, walk, "branch_price", area[grid.from_position], area[grid.to_position])
    branch_price[grid.ties] = between.tie_price
    link_price = _gathered(
        grid, walk, "link_price", area[grid.link_from_position], area[grid.link_to_position]
    )
    link_price[grid.link_ties] = between.link_price
    # An area cannot tell whether anything feeds the far end of its ties.
    lmp = lmp_of(injections_of(grid, shed_price), _gathered(grid, walk, "lmp", area), grid.buses.demand_mw)
    return {
        "lmp": lmp,
        "branch_price": branch_price,
        "interface_price": between.interface_price,
        "link_price": link_price,
        "congestion_rent": between.congestion_rent + sum(own.congestion_rent for own in walk.outcomes),
    }


def _gathered(grid: Grid, walk: Walk, name: str, *areas: np.ndarray) -> Floats:
    """One column of the areas' schedules, by the rows of a table whose ends lie in `areas`. A tie's entry is NaN."""
    whole = np.full(len(areas[0]), np.nan)
    for label, schedule in zip(grid.areas, walk.outcomes, strict=True):
        whole[np.all([end == label for end in areas], axis=0)] = getattr(schedule, name)
    return whole
