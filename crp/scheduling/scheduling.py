"""`schedule`: all the periods at once, by either method."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crp.aliases import Floats
from crp.grid import Grid, GridWarning
from crp.model import checked_shed_price
from crp.scheduling.arguments import check_inventory, checked_hours, checked_initial
from crp.scheduling.diagnosis import diagnosed
from crp.scheduling.horizon import horizon_of
from crp.scheduling.joint import joint_schedule
from crp.scheduling.joint_program import JointProgram
from crp.scheduling.result import Schedule
from crp.scheduling.walking import walked_schedule
from crp.series.account import some_of
from crp.series.dispatching import Tables
from crp.series.periods import Periods
from crp.series.reading import read_periods
from crp.settings import Settings
from crp.status import Status
from mpqp.internal import keywords_of, known_keywords, warn

METHODS = ("crp", "jed")


@known_keywords(*keywords_of(Settings))
def schedule(
    grid: Grid,
    demand_mw: ArrayLike | Tables,
    p_max_mw: ArrayLike | Tables | None = None,
    hours: ArrayLike | None = 1,
    method: str = "crp",
    *,
    initial_mw: ArrayLike | Mapping[str | int, float] | None = None,
    shed_price: float | None = None,
    columns: Mapping[Any, str | None] | None = None,
    numbers_are: str | None = None,
    switch_on: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    **options: Any,
) -> Schedule:
    """Find the least-cost dispatch of T periods together, within the units' ramp limits and with the grid's storage.

    Parameters
    ----------
    grid : Grid
    demand_mw, p_max_mw : array_like or tables
        The demands, and optionally the units' upper limits, as for `dispatch_series`.
    hours : float, array_like of shape (T,), or None
        The periods' lengths. None takes the length that the tables' times show, or else 1.
    method : {"crp", "jed"}
        The walk over the periods' boundary states, in which each area keeps its own data; or one joint program.
    initial_mw : array_like of shape (generators,), or mapping, optional
        The outputs before the first period, from which the units ramp. NaN leaves a unit free, as all are by
        default. A mapping is keyed by the units' names, or their rows in the case from 1.
    shed_price : float, optional
        In $/MWh. Load may go unserved at this price.
    columns, numbers_are, switch_on, decimal, encoding
        How the tables are read, as for `dispatch_series`.
    **options
        For "crp", those of `dispatch`: `max_rounds`, `time_limit`, `progress`, `client`, `workers`, `timeout`, a
        `start` of shape (T, p), and for a few periods `rule`, `step` and `tolerance`.

    Returns
    -------
    Schedule
        Look at its `status` first: an infeasible day raises no exception.

    Raises
    ------
    InvalidGrid
        If a table is not understood, or if the day is too large for "crp".

    Examples
    --------
    >>> import crp
    >>> grid = crp.Grid(
    ...     buses=crp.Buses(number=[1, 2], area=[1, 2], demand_mw=[0, 100]),
    ...     generators=crp.Generators(bus=[1, 2], p_max_mw=500, linear=[25, 30], ramp_mw=[500, 50]),
    ...     branches=crp.Branches(from_bus=[1], to_bus=[2], susceptance_mw=1e4),
    ... )
    >>> day = crp.schedule(grid, {"total": [420, 590, 590]})
    >>> print(day.status, day.p_mw[:, 1].round(3), day.lmp[:, 1].round(3))
    optimal [40. 90. 90.] [25. 35. 30.]
    """
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a Grid, not {type(grid).__name__}: read a case with crp.read_case")
    settings = checked_settings(method, options)
    checked_shed_price(shed_price)
    switched, periods = read_periods(
        grid,
        demand_mw,
        p_max_mw,
        columns=columns,
        numbers_are=numbers_are,
        switch_on=switch_on,
        decimal=decimal,
        encoding=encoding,
        with_hours=True,
    )
    initial = checked_initial(initial_mw, grid, switched)
    return schedule_periods(switched, periods, hours, initial, shed_price, settings)


def checked_settings(method: str, options: Mapping[str, Any]) -> Settings | None:
    """CRP's, or None for joint dispatch. An option that is None keeps its default."""
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}")
    given = {name: value for name, value in options.items() if value is not None}
    if method == "jed" and given:
        raise TypeError(f"schedule with method='jed' does not take {', '.join(given)}")
    return Settings(**given) if method == "crp" else None


def schedule_periods(
    grid: Grid,
    periods: Periods,
    hours: ArrayLike | None,
    initial_mw: Floats,
    shed_price: float | None,
    settings: Settings | None,
) -> Schedule:
    """`schedule`, once the tables are read."""
    check_inventory(grid)
    horizon = horizon_of(
        grid, periods, checked_hours(hours, periods), initial_mw, checked_shed_price(shed_price)
    )
    blank = Schedule(
        grid=grid,
        method="jed" if settings is None else "crp",
        status=Status.NUMERICAL_ERROR,
        hours=horizon.hours,
        shed_price=horizon.shed_price,
        _periods=periods,
    )
    if len(horizon.crossed_limits()):
        return diagnosed(blank, horizon)
    program = JointProgram(horizon)
    result = joint_schedule(blank, program) if settings is None else walked_schedule(blank, program, settings)
    return _with_notice_of_waste(result)


def _with_notice_of_waste(result: Schedule) -> Schedule:
    if result.simultaneous is None or not result.simultaneous.any():
        return result
    periods, stores = np.nonzero(result.simultaneous)
    names = some_of([result.grid.storage.describe(store) for store in np.unique(stores)])
    later = len(set(periods)) - 1
    more = f" and {later} more" if later else ""
    notice = (
        f"{names} would charge and discharge at once in {result._period_name(periods[0])}{more}, "
        "wasting energy where it is worth nothing or less"
    )
    warn(notice, GridWarning)
    return replace(result, message="; ".join(filter(None, [result.message, notice])))
