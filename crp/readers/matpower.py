"""MATPOWER's tables as a `Grid`, by the rules of its DC optimal power flow."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crp.aliases import Floats
from crp.grid import Branches, Buses, Generators, Grid, GridWarning, InvalidGrid
from crp.inventory import RampDoubt
from crp.link_table import no_links
from crp.readers import matpower_tables as tables
from crp.readers.idle_units import idle_inventory
from crp.readers.matpower_links import links_of
from crp.readers.matpower_tables import ANGLE_LIMITS, COLUMNS, FIRST_COST, Columns
from mpqp.internal import warn

_GEN_COLUMNS_IN_VERSION_2 = 21
_REFERENCE, _ISOLATED = 3, 4
_UNLIMITED_MW = 1e10
_FULL_TURN_DEG = 360.0
# RAMP_30, RAMP_10 and RAMP_AGC, from 0, and how often the time of each fits into an hour.
_RAMP_COLUMNS = [18, 17, 16]
_RAMP_TIMES_AN_HOUR = np.array([2.0, 6.0, 60.0])

#: The fields that the DC model reads, and their columns from 0. None stands for all.
COLUMNS_READ: dict[str, list[int] | None] = {
    "version": None,
    "baseMVA": None,
    "bus": [number - 1 for number in COLUMNS["bus"].values()],
    "gen": [number - 1 for number in COLUMNS["gen"].values()],
    "branch": [number - 1 for number in COLUMNS["branch"].values()] + [11, 12],
    "gencost": [0, *range(3, 1000)],
}
#: The same, for those that are read only with `dc_lines`.
DC_COLUMNS_READ: dict[str, list[int] | None] = {
    "dcline": [number - 1 for number in COLUMNS["dcline"].values()],
    "dclinecost": COLUMNS_READ["gencost"],
}
IGNORED_FIELDS = {
    "busdc": "DC buses",
    "convdc": "AC/DC converters",
    "branchdc": "DC branches",
    "A": "user constraints",
    "N": "user costs",
    "if": "interface limits",
    "userfcn": "callbacks",
}


def grid_from_case(
    case: Mapping[str, Any], name: str, own_areas: bool = True, dc_lines: bool = False
) -> Grid:
    """Drop what is out of service, and convert the rest. Messages count rows from 1, as the case has them.

    Without `own_areas`, all of it is area 1.
    """
    base_mva = _base_mva(case)
    bus, gen, branch = (
        tables.columns(table, tables.matrix(case, table)) for table in ("bus", "gen", "branch")
    )
    if _is_version_1(case):
        _drop_angle_limits(branch, name, tables.matrix(case, "branch").shape[1])
    tables.refuse("bus", bus, ~np.isin(bus["BUS_TYPE"], (1, 2, 3, 4)), "BUS_TYPE", "is not 1, 2, 3 or 4")
    # An angle is read only at a reference bus, and of an isolated bus nothing but its number.
    bus["VA"] = np.where(np.isnan(bus["VA"]) & (bus["BUS_TYPE"] != _REFERENCE), 0.0, bus["VA"])
    bus["BUS_AREA"] = bus["BUS_AREA"] if own_areas else np.ones(len(bus["row"]))
    for column in ("PD", "GS", "BUS_AREA"):
        bus[column] = np.where(bus["BUS_TYPE"] == _ISOLATED, 0.0, bus[column])
    tables.refuse_nan("bus", bus)
    tables.refuse_nan("gen", gen, "GEN_STATUS")
    tables.refuse_nan("branch", branch, "BR_STATUS")
    every_bus = Buses(
        number=bus["BUS_I"],
        area=bus["BUS_AREA"],
        demand_mw=bus["PD"] + bus["GS"],
        is_reference=bus["BUS_TYPE"] == _REFERENCE,
        angle_deg=bus["VA"],
    )
    for table, columns, end in (
        ("gen", gen, "GEN_BUS"),
        ("branch", branch, "F_BUS"),
        ("branch", branch, "T_BUS"),
    ):
        tables.refuse(table, columns, ~np.isin(columns[end], bus["BUS_I"]), end, "is an unknown bus")
    buses = every_bus.take(bus["BUS_TYPE"] != _ISOLATED)
    gencost = _gencost(case, len(gen["row"]))
    gen["name"] = _names(case.get("gen_name"), len(gen["row"]))
    gen["ramp_mw"], ramp_doubts = _ramps(case, gen)
    in_service = (gen["GEN_STATUS"] > 0) & np.isin(gen["GEN_BUS"], buses.number)
    grid = Grid(
        buses=buses,
        generators=_generators(tables.select(gen, in_service), gencost),
        branches=_branches(branch, buses, base_mva),
        links=links_of(case, every_bus.number, buses.number) if dc_lines else no_links(),
        name=name,
    )
    _warn_of_omissions(case, grid, dc_lines)
    idle = tables.select(gen, ~in_service)
    bare = Generators(bus=idle["GEN_BUS"], row=idle["row"], name=idle["name"])
    inventory = idle_inventory(grid, bare, lambda some: _generators(tables.select(idle, some), gencost))
    bus_names = zip(
        every_bus.number.tolist(), _names(case.get("bus_name"), len(every_bus)).tolist(), strict=True
    )
    named = {number: text for number, text in bus_names if text}
    inventory = replace(inventory, bus_names=named, ramp_doubts=ramp_doubts)
    return replace(grid, _inventory=inventory)


def _names(cells: Any, count: int) -> NDArray[np.str_]:
    """The first column of a cell array. They are blank unless there is one for each row."""
    table = np.array(getattr(cells, "rows", cells), dtype=object, ndmin=1)
    if table.ndim == 2:
        table = table[0] if len(table) == 1 else table[:, 0]
    if count == 1:
        table = table[:1]
    if table.shape != (count,):
        return np.full(count, "")
    return np.array([cell.strip() if isinstance(cell, str) else "" for cell in table], dtype=str)


def _base_mva(case: Mapping[str, Any]) -> float:
    value = tables.numbers(case, "baseMVA")
    if value.size != 1 or not 0 < value.item() < np.inf:
        raise InvalidGrid(f"baseMVA must be one positive number, not {value.squeeze()}")
    return value.item()


def _is_version_1(case: Mapping[str, Any]) -> bool:
    if case.get("version") is None:
        return tables.matrix(case, "gen").shape[1] < _GEN_COLUMNS_IN_VERSION_2
    return np.ravel(case["version"]).tolist() in (["1"], [1])


def _drop_angle_limits(branch: Columns, name: str, width: int) -> None:
    """Where version 2 has them, a solved version 1 case has flows, and two more columns at least."""
    low, high = branch["ANGMIN"], branch["ANGMAX"]
    limiting = ((low > -_FULL_TURN_DEG) | (high < _FULL_TURN_DEG)) & ((low != 0) | (high != 0))
    if width == ANGLE_LIMITS.stop and limiting.any():
        _warn(
            f"{name} is a version 1 case, so the branches' columns 12 and 13 are no angle limits: "
            "set mpc.version = '2' if they are"
        )
    branch["ANGMIN"], branch["ANGMAX"] = np.zeros((2, len(low)))


def in_version_2(case: dict[str, Any]) -> dict[str, Any]:
    """As MATPOWER's loadcase gives it, with the new columns of gen and branch put in."""
    gen, branch = case.get("gen"), case.get("branch")
    if not (isinstance(gen, np.ndarray) and isinstance(branch, np.ndarray) and _is_version_1(case)):
        return {"version": "2"} | case
    limits = np.tile([-_FULL_TURN_DEG, _FULL_TURN_DEG], (len(branch), 1))
    return case | {
        "version": "2",
        "gen": np.hstack([gen[:, :10], np.zeros((len(gen), _GEN_COLUMNS_IN_VERSION_2 - 10)), gen[:, 10:]]),
        "branch": np.hstack([branch[:, : ANGLE_LIMITS.start], limits, branch[:, ANGLE_LIMITS.start :]]),
    }


def _gencost(case: Mapping[str, Any], count: int) -> Floats:
    gencost = np.empty((0, FIRST_COST)) if case.get("gencost") is None else tables.matrix(case, "gencost")
    if len(gencost) < count:
        found = f"gencost has {len(gencost)} rows for {count} generators"
        raise InvalidGrid(
            f"gen row {len(gencost) + 1} has no cost: {found if len(gencost) else 'the case has no gencost'}"
        )
    if len(gencost) not in (count, 2 * count):
        raise InvalidGrid(
            f"gencost row {count + 1} belongs to no generator: {count} generators need {count} rows, "
            f"or {2 * count} with reactive costs, not {len(gencost)}"
        )
    return gencost


def _ramps(case: Mapping[str, Any], gen: Columns) -> tuple[Floats, tuple[RampDoubt, ...]]:
    """In MW an hour, from the first ramp column that is not 0. MOST, too, takes twice RAMP_30.

    One period has no use for them, so a faulty one is only noted, for a schedule to warn of.
    """
    given = np.zeros((len(gen["row"]), len(_RAMP_COLUMNS)))
    whole = tables.matrix(case, "gen")
    if whole.shape[1] > max(_RAMP_COLUMNS) and not _is_version_1(case):
        given = whole[:, _RAMP_COLUMNS]
    first = np.argmax(given != 0, axis=1)
    with np.errstate(over="ignore"):
        hourly = given[np.arange(len(given)), first] * _RAMP_TIMES_AN_HOUR[first]
    ramp_mw = np.where(hourly > 0, hourly, np.inf)
    causes = {
        "is not limited, since the case's entry is negative or no known number": ~(hourly >= 0),
        (
            "is twice RAMP_30 an hour, as in MOST, but RAMP_10 and RAMP_AGC hold the same number. "
            "If that is in MW a minute, multiply ramp_mw by 30, or set the case's columns 18 and 19 to 0"
        ): np.isfinite(ramp_mw) & (given == given[:, :1]).all(axis=1),
    }
    doubts = tuple(
        RampDoubt(int(gen["GEN_BUS"][unit]), int(gen["row"][unit]), float(ramp_mw[unit]), cause)
        for cause, applies in causes.items()
        for unit in np.flatnonzero(applies)
    )
    return ramp_mw, doubts


def _generators(gen: Columns, gencost: Floats) -> Generators:
    tables.refuse_nan("gen", gen, *COLUMNS["gen"])
    costs = [tables.cost("gencost", gencost[row - 1], row) for row in gen["row"]]
    quadratic, linear, constant = np.reshape([polynomial for polynomial, _ in costs], (-1, 3)).T
    return Generators(
        bus=gen["GEN_BUS"],
        p_min_mw=gen["PMIN"],
        p_max_mw=gen["PMAX"],
        quadratic=quadratic,
        linear=linear,
        constant=constant,
        curve=[curve for _, curve in costs],
        ramp_mw=gen["ramp_mw"],
        row=gen["row"],
        name=gen["name"],
    )


def _branches(branch: Columns, buses: Buses, base_mva: float) -> Branches:
    connected = np.isin(branch["F_BUS"], buses.number) & np.isin(branch["T_BUS"], buses.number)
    branch = tables.select(branch, (branch["BR_STATUS"] != 0) & connected)
    tables.refuse_nan("branch", branch)
    loops = branch["F_BUS"] == branch["T_BUS"]
    if loops.any():
        _warn(f"branch row {branch['row'][loops][0]} joins a bus to itself; every such branch is ignored")
        branch = tables.select(branch, ~loops)
    tables.refuse("branch", branch, branch["RATE_A"] < 0, "RATE_A", "is negative")
    rating = np.where((branch["RATE_A"] == 0) | (branch["RATE_A"] >= _UNLIMITED_MW), np.inf, branch["RATE_A"])
    low, high = branch["ANGMIN"], branch["ANGMAX"]
    unlimited = (low == 0) & (high == 0)
    with np.errstate(divide="ignore"):
        susceptance_mw = base_mva / (branch["BR_X"] * np.where(branch["TAP"] == 0, 1.0, branch["TAP"]))
    return Branches(
        from_bus=branch["F_BUS"],
        to_bus=branch["T_BUS"],
        susceptance_mw=susceptance_mw,
        shift_deg=branch["SHIFT"],
        flow_min_mw=-rating,
        flow_max_mw=rating,
        angle_min_deg=np.where(unlimited | (low <= -_FULL_TURN_DEG), -np.inf, low),
        angle_max_deg=np.where(unlimited | (high >= _FULL_TURN_DEG), np.inf, high),
        row=branch["row"],
    )


def _warn_of_omissions(case: Mapping[str, Any], grid: Grid, dc_lines: bool) -> None:
    if not dc_lines and case.get("dcline") is not None and np.size(case["dcline"]):
        _warn(f"{grid.name} has DC lines (dcline), which are ignored without --dc-lines (dc_lines=True)")
    for field, meaning in IGNORED_FIELDS.items():
        if case.get(field) is not None and np.size(case[field]):
            _warn(f"{grid.name} has {meaning} ({field}), which are ignored")
    spare = np.setdiff1d(np.flatnonzero(grid.buses.is_reference), grid.anchor_position)
    if spare.size:
        _warn(
            f"{grid.name}: {grid.buses.describe(spare[0])} is a second reference bus in its island; "
            "only the first has a fixed angle"
        )


def _warn(message: str) -> None:
    warn(message, GridWarning)
