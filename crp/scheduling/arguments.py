"""The periods' lengths and the first outputs, checked; and what a case leaves in doubt for a schedule."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from crp.aliases import Floats
from crp.grid import Grid, GridWarning, InvalidGrid
from crp.series.account import some_of
from crp.series.periods import Periods
from crp.switching import positions_by_name
from mpqp.arrays import real_array
from mpqp.internal import warn


def checked_hours(hours: Any, periods: Periods) -> Floats:
    """One length for each period. None stands for what the labels show, or else for an hour."""
    shown = periods.period_hours
    is_uneven = shown is not None and np.isnan(shown)
    if hours is None and is_uneven:
        raise ValueError("the labels do not show one length for all the periods: give --hours (hours=)")
    lengths = real_array("hours", (shown or 1.0) if hours is None else hours, ValueError)
    if lengths.shape not in ((), (len(periods),)):
        raise ValueError(
            f"hours must be one number, or one for each of the {len(periods):,} periods, not {lengths.shape}"
        )
    for wrong in lengths[~((lengths > 0) & (lengths < np.inf))][:1]:
        raise ValueError(f"hours must be positive and finite, not {wrong:g}")
    if shown is not None and not lengths.shape and not np.isclose(lengths, shown):
        found = "no one length for all the periods" if is_uneven else f"periods of {shown:g} h"
        warn(
            f"the labels show {found}, but each is taken to last {lengths:g} h: see --hours (hours=)",
            GridWarning,
        )
    return np.broadcast_to(lengths, len(periods)).astype(float)


def checked_initial(initial_mw: Any, given: Grid, grid: Grid) -> Floats:
    """By the units of `grid`, which is the `given` one with some more switched on. NaN stands for none."""
    units = grid.generators
    outputs = np.full(len(units), np.nan)
    if initial_mw is None:
        return outputs
    if isinstance(initial_mw, Mapping):
        positions = positions_by_name(grid, list(initial_mw), "initial_mw")
        for name, position in zip(initial_mw, positions, strict=True):
            if position >= len(units):
                raise InvalidGrid(f"initial_mw: {name!r} is out of service, or is not controllable")
        if len(set(positions)) < len(positions):
            raise InvalidGrid("initial_mw names one unit twice")
        initial_mw = list(initial_mw.values())
    else:
        positions = _positions_among(given, grid)
    values = real_array("initial_mw", initial_mw, InvalidGrid)
    if values.shape != (len(positions),):
        raise InvalidGrid(
            f"initial_mw has shape {values.shape}, but needs one number for each of {len(positions)} generators. "
            "To give only some, name them, as in {3: 120.0} for row 3"
        )
    outputs[positions] = values
    for unit in np.flatnonzero(np.isinf(outputs))[:1]:
        raise InvalidGrid(f"initial_mw: the output of {units.describe(unit)} is {outputs[unit]}")
    return outputs


def _positions_among(given: Grid, grid: Grid) -> list[int]:
    before, after = given.generators, grid.generators
    if len(before) == len(after):
        return list(range(len(after)))
    places = {after.describe(unit): unit for unit in range(len(after))}
    return [places[before.describe(unit)] for unit in range(len(before))]


def check_inventory(grid: Grid) -> None:
    """Refuse a battery whose energy limits are faulty, and warn of what a schedule cannot be sure of."""
    units, inventory = grid.generators, grid._inventory
    positions = {key: unit for unit, key in enumerate(zip(units.element, units.bus, units.row, strict=True))}
    stores = set(zip(grid.storage.element, grid.storage.bus, grid.storage.row, strict=True))
    for (bus, row), fault in inventory.storage_faults.items():
        if ("storage", bus, row) in positions.keys() - stores:
            raise InvalidGrid(fault)
    if inventory.batteries:
        warn(
            f"the energy limit of {some_of(inventory.batteries)} is ignored: only a controllable battery is scheduled",
            GridWarning,
        )
    by_cause: dict[str, list[str]] = {}
    for doubt in inventory.ramp_doubts:
        unit = positions.get(("", doubt.bus, doubt.row))
        if unit is not None and units.ramp_mw[unit] == doubt.ramp_mw:
            by_cause.setdefault(doubt.cause, []).append(units.describe(unit))
    for cause, names in by_cause.items():
        warn(f"the ramp of {some_of(names)} {cause}", GridWarning)
