"""Each period's demands, and its units' limits and statuses."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crp.aliases import Floats, Integers
from crp.grid import Grid
from crp.series.account import Account


@dataclass(frozen=True, eq=False)
class Periods:
    #: (T, buses)
    demand_mw: Floats
    #: The positions of the units whose limits or statuses vary. The next three are (T, len(varying)).
    varying: Integers
    #: Both limits are 0 while a unit is off.
    p_min_mw: Floats
    p_max_mw: Floats
    is_on: NDArray[np.bool_]
    #: The columns that only name the periods.
    labels: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    account: Account = field(default_factory=Account)
    #: The periods' length, if the reader was asked for it and the labels are times. NaN if they show no one length.
    period_hours: float | None = None

    def __len__(self) -> int:
        return len(self.demand_mw)

    def names(self) -> tuple[Any, ...]:
        """Each period's label, several of them joined by blanks; or else its number."""
        columns = list(self.labels.values()) or [tuple(range(len(self)))]
        if len(columns) == 1:
            return columns[0]
        return tuple(" ".join(map(str, row)) for row in zip(*columns, strict=True))

    def take(self, rows: Integers) -> Periods:
        return Periods(
            self.demand_mw[rows], self.varying, self.p_min_mw[rows], self.p_max_mw[rows], self.is_on[rows]
        )

    def grid(self, grid: Grid, period: int) -> Grid:
        """A unit that is off costs nothing. Raises `InvalidGrid` if a unit's upper limit is below its lower one."""
        units = grid.generators
        if len(self.varying):
            columns = {
                name: getattr(units, name).copy() for name in ("p_min_mw", "p_max_mw", "constant", "curve")
            }
            columns["p_min_mw"][self.varying] = self.p_min_mw[period]
            columns["p_max_mw"][self.varying] = self.p_max_mw[period]
            off = self.varying[~self.is_on[period]]
            columns["constant"][off] = 0.0
            columns["curve"][off] = None
            units = replace(units, **columns)
        return replace(grid, buses=replace(grid.buses, demand_mw=self.demand_mw[period]), generators=units)
