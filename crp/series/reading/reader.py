"""`read_periods`: the stages of reading, one after another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from crp.grid import Grid, GridWarning, InvalidGrid
from crp.series.account import Account, Entry, Note, some_of
from crp.series.periods import Periods
from crp.series.reading.assembly import assembled
from crp.series.reading.catalogue import NUMBERS_ARE, Catalogue, Meaning, Target
from crp.series.reading.headers import Headers
from crp.series.reading.joining import joined
from crp.series.reading.layouts import TableReader
from crp.series.reading.sources import Sources, faults_of, is_table
from crp.series.reading.table import Profile, Table
from crp.series.reading.times import period_hours, timelines
from crp.switching import switched_on
from mpqp.arrays import real_array
from mpqp.internal import warn
from mpqp.textfiles.columns import check_decimal


def read_periods(
    grid: Grid,
    demand_mw: Any,
    p_max_mw: Any = None,
    *,
    columns: Mapping[Any, str | None] | None = None,
    numbers_are: str | None = None,
    switch_on: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    with_hours: bool = False,
) -> tuple[Grid, Periods]:
    """The grid, with what was switched on, and its periods. The arguments are those of `dispatch_series`.

    `with_hours` also asks for the length that the periods' labels show.
    """
    _check_options(columns, numbers_are, switch_on)
    check_decimal(decimal)
    catalogue = Catalogue(grid, numbers_are)
    headers = Headers(catalogue, columns or {})
    sources = Sources(headers, decimal, encoding)
    tables: list[Table] = []
    faults: list[str] = []
    for name, given, quantity in ("demand_mw", demand_mw, ""), ("p_max_mw", p_max_mw, "p_max"):
        if is_table(given):
            sheets = sources.sheets(given, name)
            for sheet in sheets:
                try:
                    with faults_of(sheet.name):
                        reader = TableReader(
                            replace(sheet, quantity=quantity), headers, decimal, len(sheets) == 1
                        )
                        tables.append(reader.table())
                except InvalidGrid as error:
                    faults.append(str(error))
        elif given is not None or not quantity:
            tables.append(_array_table(name, given, catalogue))
    tables = [_without_left_out(table, catalogue) for table in tables]
    off = list(dict.fromkeys(each.meaning.target for table in tables for each in table.profiles))
    off = [target for target in off if catalogue.is_off(target)]
    if faults or (off and not switch_on):
        raise InvalidGrid(". ".join([*faults[:1], *([] if switch_on else _out_of_service(tables, off))]))
    headers.check_all_used()

    table, notes = joined(tables)
    if off:
        grid, table = _with_switched_on(catalogue, table, off)
        notes.append(f"switched on: {some_of([catalogue.describe(target) for target in off])}")
        catalogue = Catalogue(grid, numbers_are)
    periods, totals = assembled(table, catalogue)
    if with_hours:
        periods = replace(periods, period_hours=_shown_hours(table))
    notes += [f"{total.header!r} agrees with the sum of its parts" for total in totals]
    return grid, replace(periods, account=_account(tables, [*notes, _range_of_demand(grid, periods)]))


def _shown_hours(table: Table) -> float | None:
    found = timelines(table.labels)
    if table.count < 2 or not found or not all(timeline.is_sure for timeline in found):
        return None
    return period_hours(table.labels) or np.nan


def _check_options(columns: object, numbers_are: object, switch_on: object) -> None:
    if not (columns is None or isinstance(columns, Mapping)):
        raise TypeError(f"columns must map headers to their meanings, not be a {type(columns).__name__}")
    if numbers_are not in (None, *NUMBERS_ARE):
        raise ValueError(
            f"numbers_are must be one of {', '.join(map(repr, NUMBERS_ARE))}, not {numbers_are!r}"
        )
    if not isinstance(switch_on, bool | np.bool_):
        raise TypeError("switch_on is True or False here; read_case takes a list of units")


def _array_table(name: str, given: Any, catalogue: Catalogue) -> Table:
    grid = catalogue.grid
    is_demand = name == "demand_mw"
    parts = grid.buses if is_demand else grid.generators
    array = np.array(real_array(name, given, InvalidGrid), ndmin=2)
    if array.ndim != 2 or array.shape[1] != len(parts):
        other = (
            "{'factor': ...}, {'area 1': ...} or {5: ...} for bus 5" if is_demand else "{3: ...} for row 3"
        )
        raise InvalidGrid(
            f"{name} has shape {np.shape(given)}, but needs a row for each period and a column for each "
            f"{'bus' if is_demand else 'generator'} ({len(parts)}). To give only some, name them, as in {other}"
        )
    if not len(array):
        raise InvalidGrid("there is no period to dispatch")
    varies = np.full(len(parts), True) if is_demand else (array != grid.generators.p_max_mw).any(axis=0)
    for period, position in np.argwhere(~np.isfinite(array) & varies)[:1]:
        what = "the demand at" if is_demand else "the upper limit of"
        raise InvalidGrid(
            f"period {period} (from 0): {what} {parts.describe(position)} is {array[period, position]}"
        )
    if is_demand:
        profiles = [Profile(name, Meaning("demand", Target("buses")), array, name)]
    else:
        profiles = [
            Profile(f"column {k}", Meaning("p_max", Target("unit", k)), array[:, k], name)
            for k in np.flatnonzero(varies).tolist()
        ]
    entries = [Entry(name, each.header, *catalogue.in_words(each.meaning)) for each in profiles]
    return Table(name, len(array), [], profiles, entries, [f"an array of {len(array):,} rows"])


def _without_left_out(table: Table, catalogue: Catalogue) -> Table:
    """A net's profiles cover all its elements, also those at buses that the grid does not have."""
    lost = [each.header for each in table.profiles if catalogue.is_left_out(each.meaning.target)]
    if not lost:
        return table
    warn(f"{table.name}: passing over {some_of([*map(repr, lost)])}, at buses that are left out", GridWarning)
    entries = [
        each._replace(role=f"passed over with its bus: {each.role}") if each.header in lost else each
        for each in table.entries
    ]
    return replace(
        table, profiles=[each for each in table.profiles if each.header not in lost], entries=entries
    )


def _out_of_service(tables: Sequence[Table], off: Sequence[Target]) -> list[str]:
    names = [repr(each.header) for table in tables for each in table.profiles if each.meaning.target in off]
    advice = "Put them in service with --switch-on (switch_on=True), or skip them"
    return [f"The case has out of service: {some_of(names)}. {advice}"] if names else []


def _with_switched_on(catalogue: Catalogue, table: Table, off: Sequence[Target]) -> tuple[Grid, Table]:
    """The new grid, and the table in terms of it."""
    units = [target.position for target in off if target.kind == "unit"]
    elements = [target.position for target in off if target.kind == "element"]
    grid, kept = switched_on(catalogue.grid, units, elements)
    moved = {Target("unit", old): Target("unit", new) for new, old in enumerate(kept.tolist())}
    profiles = [
        each._replace(
            meaning=each.meaning._replace(target=moved.get(each.meaning.target, each.meaning.target))
        )
        for each in table.profiles
    ]
    return grid, replace(table, profiles=profiles)


def _range_of_demand(grid: Grid, periods: Periods) -> str:
    totals = periods.demand_mw.sum(axis=1)
    return (
        f"total demand {totals.min():,.6g} to {totals.max():,.6g} MW, "
        f"where the case has {grid.buses.demand_mw.sum():,.6g}"
    )


def _account(tables: Sequence[Table], notes: Sequence[str]) -> Account:
    own = [Note(table.name, text) for table in tables for text in table.notes]
    return Account(
        tuple(entry for table in tables for entry in table.entries),
        (*own, *(Note("", text) for text in notes)),
    )
