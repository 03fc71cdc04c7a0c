"""A series of dispatches as a folder of CSV files."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

from crp.aliases import Floats
from crp.grid import Grid
from crp.link_table import Links
from crp.series.result import DispatchSeries
from crp.tables import Branches
from mpqp.textfiles.atomic import atomic_write
from mpqp.textfiles.csv_output import header_line, number_lines, text_line

#: The tables with a column for each element, by the result's attribute, and the grid's table that they follow.
BY_ELEMENT = {
    "p_mw": "generators",
    "flows_mw": "branches",
    "lmp": "buses",
    "lmp_energy": "buses",
    "lmp_congestion": "buses",
    "branch_price": "branches",
    "interface_price": "interfaces",
    "link_mw": "links",
    "link_price": "links",
    "shed_mw": "buses",
}
#: All that may be written.
FILES = tuple(f"{name}.csv" for name in ("cost", *BY_ELEMENT, "congestion_rent", "binding", "patterns"))
_NUMBERS_AT_ONCE = 1 << 18


def write_series(series: DispatchSeries, folder: Path) -> list[str]:
    """Returns the names of the files. In all but the last two, each period has a row that starts with its labels.

    A table of interfaces, DC lines or unserved load is left out if there are none, unless an earlier run's is there.
    """
    count, patterns = len(series.cost), series.patterns
    labels = series._periods.labels or {"period": series.labels}
    leads = [text_line(row) for row in zip(*labels.values(), strict=True)]
    written = []

    def write(name: str, header: Sequence[str], lines: Iterable[bytes]) -> None:
        with atomic_write(folder / f"{name}.csv") as file:
            file.write(header_line(header))
            file.writelines(line + b"\n" for line in lines)
        written.append(f"{name}.csv")

    folder.mkdir(parents=True, exist_ok=True)
    outcomes = _outcomes(series, leads)
    write("cost", [*labels, "status", "pattern", "cost"], number_rows(outcomes, series.cost[:, None]))
    headers = column_headers(series.grid)
    for name, kind in BY_ELEMENT.items():
        if name == "shed_mw":
            is_absent = series.shed_price is None
        else:
            is_absent = kind in ("interfaces", "links") and not headers[kind]
        if not is_absent or (folder / f"{name}.csv").exists():
            write(name, [*labels, *headers[kind]], number_rows(leads, getattr(series, name)))
    write(
        "congestion_rent", [*labels, "congestion_rent"], number_rows(leads, series.congestion_rent[:, None])
    )
    binding = ((name, periods, periods / count) for name, periods in series.limit_counts())
    write("binding", ["limit", "periods", "share"], map(text_line, binding))
    listed = ((k, len(each.periods), each.share, "; ".join(each.names)) for k, each in enumerate(patterns, 1))
    write("patterns", ["pattern", "periods", "share", "limits"], map(text_line, listed))
    return written


def _outcomes(series: DispatchSeries, leads: Sequence[bytes]) -> list[bytes]:
    """Each period's labels, its status, and the number of its pattern."""
    numbers = [b""] * len(leads)
    for number, pattern in enumerate(series.patterns, 1):
        for period in pattern.periods.tolist():
            numbers[period] = b"%d" % number
    return [
        b",".join(cells) for cells in zip(leads, series.status.astype(bytes).tolist(), numbers, strict=True)
    ]


def column_headers(grid: Grid) -> dict[str, list[str]]:
    units = grid.generators

    def between(table: Branches | Links, default: str) -> list[str]:
        rows = zip(table.element, table.row, table.from_bus, table.to_bus, strict=True)
        return [f"{kind or default} {row} ({start}-{end})" for kind, row, start, end in rows]

    return {
        "generators": [
            f"{kind or 'gen'} {row} (bus {bus})"
            for kind, row, bus in zip(units.element, units.row, units.bus, strict=True)
        ],
        "branches": between(grid.branches, "branch"),
        "links": between(grid.links, "link"),
        "buses": [f"bus {number}" for number in grid.buses.number],
        "interfaces": [interface.name for interface in grid.interfaces],
    }


def number_rows(starts: Sequence[bytes], values: Floats) -> Iterable[bytes]:
    size = 1 + _NUMBERS_AT_ONCE // (1 + values.shape[1])
    for first in range(0, len(values), size):
        pairs = zip(
            starts[first : first + size], number_lines(values[first : first + size] + 0.0), strict=True
        )
        yield from (b",".join(pair if values.shape[1] else pair[:1]) for pair in pairs)
