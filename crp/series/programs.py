"""One network model for all the periods, and what each period changes in it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from crp.aliases import Floats, Integers
from crp.grid import Grid
from crp.model import NetworkModel, injections_of
from crp.series.periods import Periods


@dataclass(frozen=True, eq=False)
class Batch:
    """Some periods, with a row for each. A bound that is the same in all of them is a broadcast view."""

    periods: Integers
    demand_mw: Floats
    lower: Floats
    upper: Floats
    #: In $/h: what the units that are off would cost at no output.
    saving: Floats

    def __len__(self) -> int:
        return len(self.periods)

    def take(self, chosen: NDArray[np.bool_]) -> Batch:
        return self if chosen.all() else Batch(*(each[chosen] for each in vars(self).values()))


class Programs:
    def __init__(self, grid: Grid, periods: Periods, shed_price: float | None) -> None:
        self._periods = periods
        units = grid.generators
        varying = periods.varying
        self._lower_varies = bool((periods.p_min_mw != units.p_min_mw[varying]).any())
        self._upper_varies = bool((periods.p_max_mw != units.p_max_mw[varying]).any())
        may_shed = None if shed_price is None else periods.demand_mw.max(axis=0) > 0
        self.model = NetworkModel(grid, injections_of(_widest(grid, periods), shed_price, may_shed=may_shed))
        blocks = self.model.injections.grid.generators.blocks
        self._varying_blocks = np.flatnonzero(np.isin(blocks.generator, varying))
        #: The numbers in one period's answer.
        self.width = len(grid.buses) + len(grid.branches) + len(self.model.injections)
        self._no_load_cost = np.zeros(len(varying))
        if not periods.is_on.all():
            self._no_load_cost = units.cost(np.zeros(len(units)))[varying]

    def batch(self, rows: Integers) -> Batch:
        periods = self._periods.take(rows)
        injections = self.model.injections
        lower = np.broadcast_to(injections.lower, (len(rows), len(injections)))
        upper = np.broadcast_to(injections.upper, lower.shape)
        if injections.shed_price is not None:
            upper = injections.bounds(periods.demand_mw)[1]
        if self._lower_varies:
            lower = self._with_limits(lower, periods.p_min_mw)
        if self._upper_varies:
            upper = self._with_limits(upper, periods.p_max_mw)
        return Batch(rows, periods.demand_mw, lower, upper, ~periods.is_on @ self._no_load_cost)

    def _with_limits(self, bounds: Floats, limits_mw: Floats) -> Floats:
        """The bounds on one side, with those of the varying units' blocks set by their limits."""
        bounds = bounds.copy(order="C")
        bounds[:, self._varying_blocks] = self.model.injections.in_blocks(limits_mw, self._periods.varying)
        return bounds


def _widest(grid: Grid, periods: Periods) -> Grid:
    """The grid whose units' cost blocks reach as far as the case's limits and those of every period."""
    if not len(periods.varying):
        return grid
    units = grid.generators
    lowest = units.p_min_mw.copy()
    highest = units.p_max_mw.copy()
    lowest[periods.varying] = np.minimum(lowest[periods.varying], periods.p_min_mw.min(axis=0))
    highest[periods.varying] = np.maximum(highest[periods.varying], periods.p_max_mw.max(axis=0))
    if (lowest == units.p_min_mw).all() and (highest == units.p_max_mw).all():
        return grid
    return replace(grid, generators=replace(units, p_min_mw=lowest, p_max_mw=highest))
