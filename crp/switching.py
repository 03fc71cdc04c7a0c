"""Putting in service what a case has out of service."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from crp.aliases import Integers
from crp.grid import Generators, Grid, InvalidGrid
from crp.storage_table import Storage, own_units


def all_units(grid: Grid) -> Generators:
    """Those in service, and then those out of service."""
    idle = grid._inventory.idle
    return Generators.stack([grid.generators, idle]) if len(idle) else grid.generators


def switched_on(grid: Grid, units: Sequence[int], elements: Sequence[int]) -> tuple[Grid, Integers]:
    """The new grid, and for each of its units the position in `all_units` of the old one.

    `units` are positions in `all_units`, and `elements` in the inventory's fixed elements.
    """
    inventory = grid._inventory
    every_unit = all_units(grid)
    count = len(grid.generators)
    added = sorted({unit for unit in units if unit >= count})
    for unit in added:
        if fault := inventory.idle_faults[unit - count]:
            raise InvalidGrid(f"{every_unit.describe(unit)} cannot be put in service: {fault}")
    kept = np.array([*range(count), *added], np.int64)
    rows = every_unit.row[kept]
    if added and not any(every_unit.element) and len(set(rows)) == len(rows):
        kept = kept[np.argsort(rows)]

    fixed = list(inventory.fixed)
    demand_mw = grid.buses.demand_mw.copy()
    dormant = {position for position in elements if not fixed[position].in_service}
    for position in dormant:
        element = fixed[position] = fixed[position]._replace(in_service=True)
        demand_mw[grid.buses.number == element.bus] += element.demand_mw(element.p_mw)
    if not added and not dormant:
        return grid, kept

    still_idle = np.setdiff1d(np.arange(count, len(every_unit)), added)
    generators = every_unit.take(kept)
    is_used = own_units(inventory.idle_storage, generators) >= 0
    storage = Storage.stack([grid.storage, inventory.idle_storage.take(is_used)])
    inventory = replace(
        inventory,
        idle=every_unit.take(still_idle),
        idle_faults=tuple(inventory.idle_faults[unit - count] for unit in still_idle),
        fixed=tuple(fixed),
        idle_storage=inventory.idle_storage.take(~is_used),
    )
    buses = replace(grid.buses, demand_mw=demand_mw)
    return replace(grid, buses=buses, generators=generators, storage=storage, _inventory=inventory), kept


def switched_on_by_name(grid: Grid, wanted: Iterable[str | int]) -> Grid:
    chosen = positions_by_name(grid, wanted, "switch_on")
    count = len(all_units(grid))
    units = [position for position in chosen if position < count]
    elements = [position - count for position in chosen if position >= count]
    return switched_on(grid, units, elements)[0]


def positions_by_name(grid: Grid, wanted: Iterable[str | int], argument: str) -> list[int]:
    """Each is a name, a row, or a pandapower table and an index, such as "sgen 3".

    The positions are in `all_units`, which the inventory's fixed elements follow.
    """
    units = all_units(grid)
    listed = [*zip(units.element, units.row, units.name, strict=True)]
    listed += [(each.element, each.row, each.name) for each in grid._inventory.fixed]
    positions: dict[str, set[int]] = {}
    for position, (element, row, name) in enumerate(listed):
        spellings = [name, f"{element or 'gen'} {row}"]
        if element in ("", "gen"):
            spellings.append(f"row {row}")
        for spelling in filter(None, spellings):
            positions.setdefault(spelling.casefold(), set()).add(position)
    chosen: list[int] = []
    for each in wanted:
        key = each.strip().casefold() if isinstance(each, str) else f"row {each}"
        found = positions.get(key, set())
        if len(found) != 1:
            raise InvalidGrid(f"{argument}: {each!r} is the name or the row of {len(found) or 'no'} units")
        chosen += found
    return chosen
