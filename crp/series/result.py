"""The dispatches of many periods, and what they say about congestion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crp.aliases import Floats, Integers
from crp.baselines.jed import joint_dispatch
from crp.display import number, printable, table
from crp.grid import Grid, InvalidGrid
from crp.model import energy_part, limits_of
from crp.series.account import Account
from crp.series.periods import Periods
from crp.status import Status
from crp.tolerances import TOLERANCES
from mpqp.forks import cached_property

_ROWS_SHOWN, _NAMES_SHOWN = 10, 6
_PERIODS_AT_ONCE = 1024


class Pattern(NamedTuple):
    """The limits that bind together in some periods, each on one side."""

    #: Positions in the grid's tables.
    branches: tuple[int, ...]
    interfaces: tuple[int, ...]
    #: Each of those, in the direction of its flow, such as "6→8".
    names: tuple[str, ...]
    periods: Integers
    #: Of all periods, the infeasible ones too.
    share: float

    def __str__(self) -> str:
        more = f" and {len(self.names) - _NAMES_SHOWN} more" * (len(self.names) > _NAMES_SHOWN)
        return (", ".join(self.names[:_NAMES_SHOWN]) or "no congestion") + more


def always_binding(patterns: Sequence[Pattern]) -> list[str]:
    """The names that several patterns all have."""
    return (
        [name for name in patterns[0].names if all(name in each.names for each in patterns)]
        if len(patterns) > 1
        else []
    )


def _span(table: Floats) -> str:
    """From its least to its largest entry, apart from NaN."""
    return f"{number(np.fmin.reduce(table, axis=None))} to {number(np.fmax.reduce(table, axis=None))}"


@dataclass(frozen=True, eq=False, repr=False)
class DispatchSeries:
    """What `dispatch_series` found. Columns follow the rows of the grid's tables, and `print` gives a summary.

    Attributes
    ----------
    grid : Grid
        With the units that were switched on.
    status : ndarray of str, shape (T,)
        "optimal" or "infeasible", each with a proof; or, as in `dispatch`, "unbounded" or "numerical_error".
    cost : ndarray, shape (T,)
        In $/h, for the units, the DC lines and the unserved load. Like all that follow, it is NaN in a period that has
        no dispatch.
    p_mw : ndarray, shape (T, generators)
    flows_mw : ndarray, shape (T, branches)
    link_mw : ndarray, shape (T, links)
        What each DC line takes from its first bus.
    lmp : ndarray, shape (T, buses)
        The locational marginal prices in $/MWh. Where they are not unique, they are those of a slightly larger demand.
    interface_price, link_price : ndarray, shapes (T, interfaces) and (T, links)
        As `branch_price`, for the interfaces and the DC lines.
    congestion_rent : ndarray, shape (T,)
        The sum of those prices times their limits, in $/h.
    shed_price : float or None
        As it was given.

    Examples
    --------
    >>> import crp
    >>> day = crp.dispatch_series(crp.read_case("case30"), {"hour": [4, 12, 18], "factor": [0.8, 1.0, 1.3]})
    >>> for pattern in day.patterns:
    ...     print(pattern, [day.labels[k] for k in pattern.periods])
    no congestion [4, 12]
    27→25 [18]
    """

    grid: Grid
    status: NDArray[np.str_]
    cost: Floats
    p_mw: Floats
    flows_mw: Floats
    lmp: Floats
    _periods: Periods
    _: KW_ONLY
    link_mw: Floats = field(default_factory=lambda: np.zeros(0))
    link_price: Floats = field(default_factory=lambda: np.zeros(0))
    interface_price: Floats = field(default_factory=lambda: np.zeros(0))
    congestion_rent: Floats = field(default_factory=lambda: np.zeros(0))
    shed_price: float | None = None
    #: It has no columns without a `shed_price`.
    _shed_mw: Floats
    _branch_price: sparse.csr_array

    @cached_property
    def shed_mw(self) -> Floats:
        """The load that goes unserved, shape (T, buses). Without a `shed_price` it is zero."""
        return self._only_if_feasible(np.zeros(self.lmp.shape)) if self.shed_price is None else self._shed_mw

    @cached_property
    def branch_price(self) -> Floats:
        """What one more MW of each branch's limit would save, in $/MWh, shape (T, branches)."""
        return self._only_if_feasible(self._branch_price.toarray())

    @cached_property
    def lmp_energy(self) -> Floats:
        """For each bus, the LMP at its island's reference bus, shape (T, buses)."""
        return energy_part(self.grid, self.lmp)

    @cached_property
    def lmp_congestion(self) -> Floats:
        """The rest of each LMP, which the limits that bind add, shape (T, buses)."""
        return self.lmp - energy_part(self.grid, self.lmp)

    def _only_if_feasible(self, table: Floats) -> Floats:
        table[~self.feasible] = np.nan
        return table

    @property
    def feasible(self) -> NDArray[np.bool_]:
        """Whether each period has a dispatch, shape (T,)."""
        return self.status == Status.OPTIMAL.value

    @property
    def demand_mw(self) -> Floats:
        """Each bus's demand, shape (T, buses)."""
        return self._periods.demand_mw

    @property
    def account(self) -> Account:
        """What was made of every column and row of the tables. `print` gives it in a few lines."""
        return self._periods.account

    @cached_property
    def labels(self) -> tuple[Any, ...]:
        """Each period's time or name as it was given, several of them joined by blanks; or else its number."""
        columns = list(self._periods.labels.values()) or [tuple(range(len(self.cost)))]
        return (
            columns[0]
            if len(columns) == 1
            else tuple(" ".join(map(str, row)) for row in zip(*columns, strict=True))
        )

    @cached_property
    def binding(self) -> NDArray[np.bool_]:
        """Whether each branch is at a limit, to within 1e-5 MW, shape (T, branches)."""
        binding = np.zeros(self.flows_mw.shape, bool)
        for pattern in self.patterns:
            binding[np.ix_(pattern.periods, np.array(pattern.branches, np.int64))] = True
        return binding

    @cached_property
    def patterns(self) -> tuple[Pattern, ...]:
        """The distinct sets of binding limits, the commonest first.

        Each has the positions of its `branches` and `interfaces`, their `names`, its `periods`, and their `share`.
        """
        limits, solved, lines = limits_of(self.grid), np.flatnonzero(self.feasible), len(self.grid.branches)
        groups: dict[bytes, list[int]] = {}
        for rows in np.array_split(solved, 1 + len(solved) // _PERIODS_AT_ONCE):
            tight = (limits.rows @ self.flows_mw[rows].T).T >= limits.mw - TOLERANCES.violation
            for period, key in zip(rows.tolist(), np.packbits(tight, axis=1), strict=True):
                groups.setdefault(key.tobytes(), []).append(period)
        patterns, names = [], self._limit_names()
        for bits, periods in sorted(groups.items(), key=lambda group: -len(group[1])):
            sides = np.flatnonzero(np.unpackbits(np.frombuffer(bits, np.uint8)))
            owners, first = np.unique(limits.owner[sides], return_index=True)
            branches, interfaces = (
                tuple(owners[owners < lines].tolist()),
                tuple((owners[owners >= lines] - lines).tolist()),
            )
            own = tuple(names[side] for side in sides[first].tolist())
            patterns.append(
                Pattern(branches, interfaces, own, np.array(periods), len(periods) / len(self.cost))
            )
        return tuple(patterns)

    def _limit_names(self) -> list[str]:
        """A branch that has another beside it is told apart by its row."""
        limits, lines = limits_of(self.grid), self.grid.branches
        ends = np.c_[lines.from_bus, lines.to_bus]
        _, pair, counts = np.unique(np.sort(ends, axis=1), axis=0, return_inverse=True, return_counts=True)
        return [
            self.grid.interfaces[owner - len(lines)].name + " (lower limit)" * (not upper)
            if owner >= len(lines)
            else "→".join(map(str, ends[owner][:: 1 if upper else -1]))
            + f" (row {lines.row[owner]})" * int(counts[pair.flat[owner]] > 1)
            for owner, upper in zip(limits.owner.tolist(), limits.is_upper.tolist(), strict=True)
        ]

    def reason(self, period: int) -> str:
        """Say why a period has no dispatch.

        Parameters
        ----------
        period : int
            Its row, from 0.

        Returns
        -------
        str
            The limits that cannot be met, as joint dispatch names them; or "" if it has a dispatch.
        """
        if self.status[period] == Status.OPTIMAL.value:
            return ""
        try:
            grid = self._periods.grid(self.grid, period)
            return (
                joint_dispatch(grid, shed_price=self.shed_price).message or "the limits are missed by a hair"
            )
        except InvalidGrid as error:
            return str(error)

    def __repr__(self) -> str:
        return f"<DispatchSeries of {self.grid.name!r}: {self._tally()}>"

    def _tally(self) -> str:
        counts = zip(*np.unique(self.status, return_counts=True), strict=True)
        return f"{len(self.cost):,} periods, " + ", ".join(f"{count:,} {status}" for status, count in counts)

    def limit_counts(self) -> list[tuple[str, int]]:
        """Count the periods in which each limit binds.

        Returns
        -------
        list of (str, int)
            The names of the limits that ever bind, as in `patterns`, with their counts; the commonest first.
        """
        counts: dict[str, int] = {}
        for pattern in self.patterns:
            for name in pattern.names:
                counts[name] = counts.get(name, 0) + len(pattern.periods)
        return sorted(counts.items(), key=lambda item: -item[1])

    def _lines_on_prices_and_shedding(self) -> list[str]:
        solved = self.feasible
        lines = []
        if (rent := self.congestion_rent[solved]).any():
            energy = self.lmp[:, self.grid.anchor_position]
            lines.append(
                f"      of which energy {_span(energy)}, and congestion {_span(self.lmp_congestion)}"
            )
            lines.append(
                f"rent  {number(rent.mean())} $/h on average, {number(rent.sum())} in all, from congestion"
            )
        if len(self.grid.links):
            lines.append(f"links {_span(self.link_mw)} MW sent on a DC line")
        if self.shed_price is not None:
            unserved_mw = self.shed_mw[solved].sum(axis=1)
            short = int((unserved_mw > TOLERANCES.violation).sum())
            line = f"shed  in {short:,} of {len(self.cost):,} periods"
            if short:
                bus = self.grid.buses.describe(int(self.shed_mw[solved].sum(axis=0).argmax()))
                line += f": up to {number(unserved_mw.max())} MW, {number(unserved_mw.sum())} in all, most at {bus}"
            lines.append(line)
        return lines

    def __str__(self) -> str:
        count, lines = len(self.cost), [f"{self.grid.name}: {self._tally()}"]
        if (solved := self.feasible).any():
            lines.append(
                f"cost  {number(self.cost[solved].mean())} $/h on average, {number(self.cost[solved].sum())} in all"
            )
            lines.append(f"LMP   {_span(self.lmp)} $/MWh")
            lines += self._lines_on_prices_and_shedding()
        lines += [
            f"first without a dispatch: {self.labels[k]}: {self.reason(k)}"
            for k in np.flatnonzero(~solved)[:1]
        ]
        sections = ["\n".join(map(printable, lines))]
        always = always_binding(self.patterns)
        others = [
            each._replace(names=tuple(name for name in each.names if name not in always))
            for each in self.patterns
        ]
        patterns = [
            (str(each) if each.names or not always else "no other", len(each.periods)) for each in others
        ]
        title = "congestion pattern" + f", besides the {len(always)} always binding" * bool(always)
        for noun, rows in (("binding limit", self.limit_counts()), (title, patterns)):
            if rest := rows[_ROWS_SHOWN:]:
                total = sum(periods for _, periods in rest) if rows is patterns else None
                rows = [*rows[:_ROWS_SHOWN], (f"{len(rest):,} more", total or 0)]
            cells = [
                (name, *((f"{periods:,}", f"{periods / count:.1%}") if periods else ("", "")))
                for name, periods in rows
            ]
            sections += [table([noun, "periods", "share"], cells, labels=1)] * bool(cells)
        return "\n\n".join(sections)
