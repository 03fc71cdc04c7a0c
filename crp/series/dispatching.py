"""`dispatch_series`: every period, each from the basis of the one before."""

from __future__ import annotations

import os
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crp.aliases import Integers
from crp.grid import Grid, GridWarning
from crp.model import checked_shed_price
from crp.series.account import some_of
from crp.series.answers import Answers
from crp.series.periods import Periods
from crp.series.programs import Programs
from crp.series.reading import read_periods
from crp.series.result import DispatchSeries
from crp.series.settling import Settler
from crp.status import Status
from crp.storage_table import warn_of_unused_storage
from mpqp.internal import DelayedBar, known_keywords, processors, warn

Table = Mapping[Any, Any] | str | os.PathLike[str]
Tables = Table | Sequence[Table]

#: A long series is cut into stretches for the threads. Their number depends on the series alone, and so do the results.
_MOST_STRETCHES = 16
#: A stretch has at least so many periods, and so many numbers in its answers.
_LEAST_PERIODS, _LEAST_ENTRIES = 128, 1_000_000
#: So many periods, spread over the series, go first and find most of the limits that the stretches need.
_SCOUTS = 32


@known_keywords()
def dispatch_series(
    grid: Grid,
    demand_mw: ArrayLike | Tables,
    *,
    p_max_mw: ArrayLike | Tables | None = None,
    columns: Mapping[Any, str | None] | None = None,
    numbers_are: str | None = None,
    switch_on: bool = False,
    shed_price: float | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> DispatchSeries:
    """Find the least-cost dispatch of each of T periods. No period constrains another.

    Parameters
    ----------
    grid : Grid
    demand_mw : array_like of shape (T, buses), table, or list of tables
        The demands in MW. A table is a mapping, a pandas object, or the path of a text file or a workbook. It names
        its columns: "bus 5"; "area 2" or "total", which are shared among the buses as in the case; "factor" for a
        multiple of the case's demands; "pmax 3", "pmin 3" or "status 3" for the generator in row 3 of the case, or
        its name; "load 0" or "sgen 3" in a pandapower net. A header may state another unit, as in "total (GW)".
        What no column covers stays as in the case. Times and other text name the periods, and join the tables.
    p_max_mw : array_like of shape (T, generators), or tables, optional
        The units' upper limits in MW. Columns are named by the units' names, or their rows in the case from 1.
    columns : mapping, optional
        From a header to its meaning, such as "bus 5 (kW)", "label" or "skip". A header with * stands for the columns
        that it matches and that are not understood.
    numbers_are : {"buses", "areas", "units", "loads", "sgens", "hours", "names"}, optional
        What headers that are only numbers stand for. By default, buses. With "names", "Load 2" is a name, not an index.
    switch_on : bool, optional
        Put in service the units that the tables name. The result's `grid` has them.
    shed_price : float, optional
        In $/MWh. Load may go unserved at this price, so that a short period has a dispatch.
    workers : int, optional
        Threads. By default, the processors available. The results do not depend on it.
    progress : bool, optional
        Show a bar. By default, for long work on a terminal or in a notebook.
    decimal : {".", ","}, optional
        The decimal mark of a file that leaves it open.
    encoding : str, optional
        That of a file without a byte-order mark. By default UTF-8, or else Windows-1252 with a warning.

    Returns
    -------
    DispatchSeries
        Each period is proved optimal or proved infeasible. If any is neither, there is a warning. Its `account`
        says what was made of every column.

    Raises
    ------
    InvalidGrid
        If a column is not understood, or a value is not finite.

    Examples
    --------
    >>> import crp
    >>> day = crp.dispatch_series(crp.read_case("case30"), {"factor": [0.8, 1.0, 3.0]})
    >>> print(day.cost.round(2), day.feasible)
    [426.26 565.21    nan] [ True  True False]
    """
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a Grid, not {type(grid).__name__}: read a case with crp.read_case")
    checked_shed_price(shed_price)
    grid, periods = read_periods(
        grid,
        demand_mw,
        p_max_mw,
        columns=columns,
        numbers_are=numbers_are,
        switch_on=switch_on,
        decimal=decimal,
        encoding=encoding,
    )
    return dispatch_periods(grid, periods, workers, progress, shed_price)


def dispatch_periods(
    grid: Grid, periods: Periods, workers: int | None, progress: bool | None, shed_price: float | None = None
) -> DispatchSeries:
    """`dispatch_series`, once the tables are read."""
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise ValueError(f"workers must be a positive integer or None, not {workers!r}")
    if batteries := grid._inventory.batteries:
        warn(f"each period stands alone, so the energy limit of {some_of(batteries)} is ignored", GridWarning)
    warn_of_unused_storage(grid.storage)

    programs = Programs(grid, periods, shed_price)
    answers = Answers(grid, periods, programs.model.injections)
    limits_cross = (periods.p_min_mw > periods.p_max_mw).any(axis=1)
    answers.settle(np.flatnonzero(limits_cross), Status.INFEASIBLE)
    scouts, stretches = _stretches(np.flatnonzero(~limits_cross), programs.width)
    with closing(_Run(answers, progress)) as run:
        settler = Settler(programs, periods, answers)
        run.settle(settler, scouts)
        run.settle_apart(settler, stretches, workers or processors())

    if len(failed := np.flatnonzero(~np.isin(answers.status, [Status.OPTIMAL, Status.INFEASIBLE]))):
        warn(
            f"{len(failed):,} of {len(periods):,} periods have no dispatch and are not proved infeasible; "
            f"period {failed[0]} is {answers.status[failed[0]]}",
            RuntimeWarning,
        )
    return answers.series()


def _stretches(rows: Integers, width: int) -> tuple[Integers, list[Integers]]:
    """The periods that go first, and the others in stretches. A short series goes first as a whole."""
    count = min(len(rows) // _LEAST_PERIODS, len(rows) * width // _LEAST_ENTRIES, _MOST_STRETCHES)
    if count < 2:
        return rows, []
    scouts = np.linspace(0, len(rows) - 1, _SCOUTS).astype(np.int64)
    return rows[scouts], np.array_split(np.delete(rows, scouts), count)


class _Run(DelayedBar):
    """Shows the progress of all threads, and stops them once one has failed or the user has interrupted."""

    def __init__(self, answers: Answers, progress: bool | None) -> None:
        super().__init__(progress)
        self._is_settled = answers.is_settled
        self._showing = threading.Lock()
        self._stopped = threading.Event()

    def settle(self, settler: Settler, rows: Integers) -> None:
        for _ in settler.settle(rows):
            if self._stopped.is_set():
                return
            with self._showing:
                if (bar := self._opened(total=len(self._is_settled), unit=" periods")) is not None:
                    bar.update(int(self._is_settled.sum()) - bar.n)

    def settle_apart(self, settler: Settler, stretches: list[Integers], workers: int) -> None:
        """Each stretch starts from what the settler knows now."""

        def settle_one(rows: Integers) -> None:
            if not self._stopped.is_set():
                self.settle(settler.copy(), rows)

        if workers == 1 or not stretches:
            for rows in stretches:
                settle_one(rows)
            return
        with ThreadPoolExecutor(workers, "crp") as pool:
            try:
                list(pool.map(settle_one, stretches))
            finally:
                self._stopped.set()
