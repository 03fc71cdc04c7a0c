"""A schedule as a folder of CSV files."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from crp.aliases import Floats
from crp.scheduling.result import Schedule
from crp.series.files import BY_ELEMENT, column_headers, number_rows
from mpqp.textfiles.atomic import atomic_write
from mpqp.textfiles.csv_output import header_line, text_line

_BY_ELEMENT = (
    BY_ELEMENT
    | dict.fromkeys(("storage_mw", "charge_mw", "discharge_mw", "energy_mwh"), "stores")
    | {"net_export_mw": "areas"}
)
#: All that may be written.
FILES = tuple(f"{name}.csv" for name in ("cost", *_BY_ELEMENT, "congestion_rent"))


def write_schedule(day: Schedule, folder: Path) -> list[str]:
    """Returns the names of the files. In each, every period has a row that starts with its labels.

    A table of what the grid does not have is left out, unless an earlier run's is there.
    """
    assert day.period_cost is not None
    assert day.congestion_rent is not None
    labels = day._periods.labels or {"period": day.labels}
    leads = [text_line(row) for row in zip(*labels.values(), strict=True)]
    stores = day.grid.storage
    headers = column_headers(day.grid)
    headers["stores"] = [
        f"storage {row} (bus {bus})" for row, bus in zip(stores.row, stores.bus, strict=True)
    ]
    headers["areas"] = [f"area {label}" for label in day.grid.areas]

    tables: dict[str, tuple[list[str], Floats]] = {}
    tables["cost.csv"] = ["hours", "cost"], np.column_stack([day.hours, day.period_cost])
    for name, kind in _BY_ELEMENT.items():
        is_absent = day.shed_price is None if name == "shed_mw" else not headers[kind]
        if not is_absent or (folder / f"{name}.csv").exists():
            tables[f"{name}.csv"] = headers[kind], getattr(day, name)
    tables["congestion_rent.csv"] = ["congestion_rent"], day.congestion_rent[:, None]

    folder.mkdir(parents=True, exist_ok=True)
    for name, (header, values) in tables.items():
        with atomic_write(folder / name) as file:
            file.write(header_line([*labels, *header]))
            file.writelines(line + b"\n" for line in number_rows(leads, values))
    return list(tables)
