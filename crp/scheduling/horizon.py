"""All that is given for a schedule: a grid, and each period's length, demands and limits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crp.aliases import AreaLabel, Floats, Integers
from crp.grid import Grid
from crp.model import Injections, injections_of
from crp.series.periods import Periods
from crp.storage_table import own_units
from mpqp.forks import cached_property


@dataclass(frozen=True, eq=False, kw_only=True)
class Horizon:
    """The arrays have a row for each period, and a column for each bus or unit."""

    #: Its units have the widest limits of any period.
    grid: Grid
    hours: Floats
    demand_mw: Floats
    #: Both are 0 while a unit is off.
    p_min_mw: Floats
    p_max_mw: Floats
    is_on: NDArray[np.bool_]
    #: Each unit's output before the first period, or NaN.
    initial_mw: Floats
    shed_price: float | None

    def __len__(self) -> int:
        return len(self.hours)

    def injections(self, **options: Any) -> Injections:
        """One period's variables. A unit that is a store's own injects nothing, since the store does."""
        may_shed = self.demand_mw.max(axis=0) > 0
        found = injections_of(self.grid, self.shed_price, may_shed=may_shed, with_storage=True, **options)
        injects = np.ones(len(found))
        injects[found.blocks] = ~self.is_battery[self.grid.generators.blocks.generator]
        return replace(found, matrix=found.matrix.multiply(injects).tocsr())

    @cached_property
    def is_battery(self) -> NDArray[np.bool_]:
        """For each unit, whether it is the same device as a store."""
        units = self.grid.generators
        return np.isin(np.arange(len(units)), own_units(self.grid.storage, units))

    def crossed_limits(self) -> Integers:
        """The (period, unit) at which a lower limit is above the upper one, the earliest first."""
        return np.argwhere(self.p_min_mw > self.p_max_mw)

    def inside(self, area: AreaLabel) -> Horizon:
        """What one area knows."""
        buses = self.grid.buses.area == area
        units = buses[self.grid.generator_position]
        return replace(
            self,
            grid=self.grid.inside(area),
            demand_mw=self.demand_mw[:, buses],
            p_min_mw=self.p_min_mw[:, units],
            p_max_mw=self.p_max_mw[:, units],
            is_on=self.is_on[:, units],
            initial_mw=self.initial_mw[units],
        )

    def first(self, count: int) -> Horizon:
        """The first periods. Unless they are all, the stores may end at any level."""
        if count == len(self):
            return self
        by_period = ("hours", "demand_mw", "p_min_mw", "p_max_mw", "is_on")
        grid = replace(
            self.grid, storage=replace(self.grid.storage, final_mwh=np.full(len(self.grid.storage), np.nan))
        )
        return replace(self, grid=grid, **{name: getattr(self, name)[:count] for name in by_period})


def horizon_of(
    grid: Grid, periods: Periods, hours: Floats, initial_mw: Floats, shed_price: float | None
) -> Horizon:
    units = grid.generators

    def for_all_units(in_case: NDArray[Any], varying: NDArray[Any]) -> NDArray[Any]:
        table = np.tile(in_case, (len(periods), 1))
        table[:, periods.varying] = varying
        return table

    p_min_mw = for_all_units(units.p_min_mw, periods.p_min_mw)
    p_max_mw = for_all_units(units.p_max_mw, periods.p_max_mw)
    both = np.vstack([p_min_mw, p_max_mw])
    widest = replace(units, p_min_mw=both.min(axis=0), p_max_mw=both.max(axis=0))
    return Horizon(
        grid=replace(grid, generators=widest),
        hours=hours,
        demand_mw=periods.demand_mw,
        p_min_mw=p_min_mw,
        p_max_mw=p_max_mw,
        is_on=for_all_units(np.ones(len(units), dtype=bool), periods.is_on),
        initial_mw=initial_mw,
        shed_price=shed_price,
    )
