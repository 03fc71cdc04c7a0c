"""The answers of a series, while its periods are being settled."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from crp.aliases import Floats, Integers
from crp.grid import Grid
from crp.model import Injections, Prices
from crp.result import Dispatch
from crp.series.periods import Periods
from crp.series.result import DispatchSeries
from crp.status import Status


class Answers:
    """Threads may fill in different periods at the same time."""

    def __init__(self, grid: Grid, periods: Periods, injections: Injections) -> None:
        self._grid = grid
        self._periods = periods
        self._injections = injections
        count = len(periods)
        self.status = np.full(count, Status.NUMERICAL_ERROR.value)
        self.is_settled = np.zeros(count, bool)
        #: By the names that they have in the result.
        self._tables = {
            "cost": np.empty(count),
            "p_mw": np.empty((count, len(grid.generators))),
            "flows_mw": np.empty((count, len(grid.branches))),
            "lmp": np.empty((count, len(grid.buses))),
            "link_mw": np.empty((count, len(grid.links))),
            "link_price": np.empty((count, len(grid.links))),
            "interface_price": np.empty((count, len(grid.interfaces))),
            "congestion_rent": np.empty(count),
            "_shed_mw": np.empty((count, 0 if injections.shed_price is None else len(grid.buses))),
        }
        #: Few branches have a price: its periods, branches and values.
        self._branch_prices = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]

    def set_optimal(self, rows: Integers, x: Floats, cost: Floats, flows_mw: Floats, prices: Prices) -> None:
        own = self._injections
        shed_mw = x[:, :0] if own.shed_price is None else own.shed_mw(x)
        self._set(
            rows,
            prices,
            cost=cost,
            p_mw=own.p_mw(x),
            flows_mw=flows_mw,
            link_mw=own.link_mw(x),
            _shed_mw=shed_mw,
        )

    def set_joint(self, period: int, result: Dispatch) -> None:
        """From the joint dispatch of that period's own grid."""
        rows = np.array([period])
        if result.status is not Status.OPTIMAL or result.angle_deg is None:
            return self.settle(rows, result.status)
        flows_mw = result.grid.flows_mw(
            result.angle_deg, result.p_mw, link_mw=result.link_mw, shed_mw=result.shed_mw
        )
        prices = Prices(*(np.array([getattr(result, name)]) for name in Prices._fields))
        return self._set(
            rows,
            prices,
            cost=np.array(result.cost),
            p_mw=np.array(result.p_mw),
            flows_mw=flows_mw,
            link_mw=np.array(result.link_mw),
            _shed_mw=np.array(result.shed_mw)[: self._tables["_shed_mw"].shape[1]],
        )

    def _set(self, rows: Integers, prices: Prices, **tables: Floats) -> None:
        tables |= prices._asdict()
        branch_price = tables.pop("branch_price")
        priced = np.flatnonzero(branch_price.any(axis=0))
        period, branch = np.nonzero(branch_price[:, priced])
        self._branch_prices.append((rows[period], priced[branch], branch_price[period, priced[branch]]))
        for name, values in tables.items():
            self._tables[name][rows] = values
        self.settle(rows, Status.OPTIMAL)

    def settle(self, rows: Integers, status: Status) -> None:
        self.status[rows] = status.value
        self.is_settled[rows] = True

    def series(self) -> DispatchSeries:
        without_dispatch = np.flatnonzero(self.status != Status.OPTIMAL.value)
        for table in self._tables.values():
            table[without_dispatch] = np.nan
        periods, branches, values = map(np.concatenate, zip(*self._branch_prices, strict=True))
        return DispatchSeries(
            grid=self._grid,
            status=self.status,
            shed_price=self._injections.shed_price,
            _periods=self._periods,
            _branch_price=sparse.csr_array(
                (values, (periods, branches)), shape=self._tables["flows_mw"].shape
            ),
            **self._tables,
        )
