"""A pandapower net as a `Grid`, its network through pandapower's own converter, by the rules of its `rundcopp`."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from crp.aliases import AreaLabel, Integers
from crp.grid import Grid, GridWarning, InvalidGrid
from crp.readers.area_table import AreaNames
from crp.readers.matpower import grid_from_case
from crp.readers.pandapower_elements import NetElements
from mpqp.internal import warn

#: The converter's lookups are arrays as long as the largest index.
LARGEST_INDEX = 20_000_000
_INDEXED = ("bus", "gen", "ext_grid", "sgen", "load", "storage", "xward")
_LEFT_OUT = {
    "line_dc": "DC lines between DC buses",
    "vsc": "AC/DC converters",
    "tcsc": "series capacitors",
    "asymmetric_load": "asymmetric loads",
    "asymmetric_sgen": "asymmetric generators",
}
_SWITCH_RX_RATIO = 0.5
# MATPOWER's columns, from 0.
_BR_X, _RATE_A = 3, 5


def is_net(source: object) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__)


def pandapower() -> Any:
    try:
        import pandapower
    except ImportError as error:
        raise ImportError("a pandapower net is read through pandapower: pip install pandapower") from error
    return pandapower


@contextmanager
def converting(failure: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            for category in FutureWarning, DeprecationWarning:
                warnings.simplefilter("ignore", category)
            yield
    except InvalidGrid:
        raise
    except Exception as error:  # pandas and pandapower raise many kinds on faulty tables
        raise InvalidGrid(f"{failure} ({type(error).__name__}: {str(error)[:300]})") from None


def grid_from_net(net: Any, name: str, areas: Mapping[int, AreaLabel] | None) -> Grid:
    """Buses keep their indices, and those that the converter adds follow the largest.

    The areas are the zones, unless `areas` are given. If that mapping is empty, there is one area.
    """
    from pandapower.converter.pypower import to_ppc

    net = copy.deepcopy(net)
    _check(net, name)
    with converting("pandapower cannot convert the net"):
        elements = NetElements(net)
        breakers = _prepare(net)
        ppc = to_ppc(net, init="flat", mode="opf", switch_rx_ratio=_SWITCH_RX_RATIO)
        bus, gen, branch = (np.array(np.real(ppc[table]), float) for table in ("bus", "gen", "branch"))
        numbers = _bus_numbers(net, len(bus))
        unit_tables, unit_rows = _unit_names(net, ppc)
        line_tables, line_rows = _branch_names(net, ppc)
    if not len(bus):
        raise InvalidGrid("no bus is connected to an external grid or a slack generator")
    bus[:, 0] = numbers
    branch[:, :2] = numbers[branch[:, :2].astype(int)]
    branch[np.isnan(branch[:, _RATE_A]), _RATE_A] = 0.0
    branch[(line_tables == "switch") & np.isin(line_rows, breakers), _BR_X] = 0.0
    case = {"version": "2", "baseMVA": ppc["baseMVA"], "bus": bus, "gen": [], "branch": branch}
    grid = grid_from_case(case, name, own_areas=False)
    labels: Any = _areas(grid, net, areas)
    lines = grid.branches
    with converting("the net's tables are faulty"):
        unit_buses = numbers[gen[:, 0].astype(int)]
        grid = replace(
            grid,
            buses=replace(grid.buses, area=labels),
            generators=elements.units(unit_tables.tolist(), unit_rows.tolist(), unit_buses.tolist()),
            branches=replace(lines, element=line_tables[lines.row - 1], row=line_rows[lines.row - 1]),
        )
        grid = replace(grid, links=elements.links(grid), storage=elements.storage(grid.generators)[0])
        inventory = elements.inventory(grid)
        buses, load_mw, generation_mw = elements.left_out(grid)
    if load_mw or generation_mw or np.isin(inventory.idle.bus, buses).any():
        warn(
            f"{name}: {len(buses)} of its buses, from bus {buses[0]}, reach no external grid or slack generator. "
            f"They are left out, as in pandapower, with {load_mw:g} MW of load and {generation_mw:g} MW of "
            "generation. To dispatch an island, give one of its generators slack=True",
            GridWarning,
        )
    return replace(grid, _inventory=inventory)


def _check(net: Any, name: str) -> None:
    with converting("the net's tables are faulty"):
        for table in _INDEXED:
            index = net[table].index
            if len(index) and not (index.is_unique and 0 <= index.min() <= index.max() <= LARGEST_INDEX):
                raise ValueError(f"the indices of {table} must differ, and lie from 0 to {LARGEST_INDEX:,}")
        left_out = [table for table in _LEFT_OUT if table in net and net[table].in_service.any()]
    for table in left_out:
        warn(f"{name} has {_LEFT_OUT[table]} ({table}), which are ignored", GridWarning)
    if not len(net.poly_cost) and not len(net.pwl_cost):
        warn(f"{name} has no costs, so each MW generated costs 1, as in pandapower", GridWarning)


def _prepare(net: Any) -> Integers:
    """Change the net so that the converter takes it as `rundcopp` does. Returns the switches of no impedance."""
    for table in {"dcline", *_LEFT_OUT} & net.keys():
        net[table] = net[table].iloc[:0]
    for table in ("poly_cost", "pwl_cost"):
        net[table] = net[table].iloc[:0]
    # Its costs are not used, but it complains of a net without any.
    pandapower().create_poly_cost(net, 0, "ext_grid", 0.0, check=False)
    for table in ("gen", "sgen", "load", "storage"):  # the converter asks for limits that have a default
        for column in {"min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"} - set(net[table]):
            net[table][column] = np.nan
    limits = net.sgen[["min_p_mw", "max_p_mw"]].astype(float)
    net.sgen["p_mw"] = net.sgen.p_mw.clip(limits.min_p_mw, limits.max_p_mw)
    # It would fuse the buses of a closed switch, which then lose their indices.
    switch = net.switch
    breakers = (switch.et == "b") & switch.closed & ~(switch.z_ohm > 0)
    switch.loc[breakers, "z_ohm"] = 1.0
    return switch.index[breakers].to_numpy()


def _bus_numbers(net: Any, count: int) -> Integers:
    own = net.bus.index.to_numpy()
    places, numbers = net._pd2ppc_lookups["bus"][own], np.full(count, -1)
    numbers[places[places < count]] = own[places < count]
    numbers[numbers < 0] = own.max() + 1 + np.arange((numbers < 0).sum())
    return numbers


def _joined(parts: list[tuple[str, Any]], kept: Any) -> tuple[Any, Integers]:
    elements = np.repeat([element for element, _ in parts], [len(index) for _, index in parts]).astype(str)
    return elements[kept], np.concatenate([np.zeros(0, int), *(index for _, index in parts)])[kept]


def _unit_names(net: Any, ppc: dict[str, Any]) -> tuple[Any, Integers]:
    """The table and the index of each of the converter's generators."""
    tables = {key: key.removesuffix("_controllable") for key in net._gen_order}
    return _joined(
        [(table, net[table].index[net._is_elements[key]]) for key, table in tables.items()],
        ppc["internal"]["gen_is"],
    )


def _branch_names(net: Any, ppc: dict[str, Any]) -> tuple[Any, Integers]:
    parts = []
    for table in net._pd2ppc_lookups["branch"]:
        index = net[table].index[net._impedance_bb_switches] if table == "switch" else net[table].index
        parts.append((table, np.tile(index, 3 if table == "trafo3w" else 1)))
    return _joined(parts, ppc["internal"]["branch_is"])


def _areas(grid: Grid, net: Any, given: Mapping[int, AreaLabel] | None) -> list[AreaLabel]:
    numbers, own = grid.buses.number.tolist(), set(net.bus.index.tolist())
    if given is None:
        labels = _zones(net.bus.zone.loc[[number for number in numbers if number in own]], grid.name)
    else:
        labels = dict(given or dict.fromkeys(numbers, 1))
    if missing := [number for number in numbers if number in own and number not in labels]:
        raise InvalidGrid(f"no area is given for bus {missing[0]}")
    # A bus that the converter added goes with a neighbour, so that it makes no needless tie-line.
    for start, end in zip(grid.branches.from_bus.tolist(), grid.branches.to_bus.tolist(), strict=True):
        for added, other in (start, end), (end, start):
            if added not in own and other in own:
                labels.setdefault(added, labels[other])
    fallback = labels[next(number for number in numbers if number in own)]
    return [labels.get(number, fallback) for number in numbers]


def _zones(zones: Any, name: str) -> dict[int, AreaLabel]:
    present = {bus: zone for bus, zone in zones.dropna().items() if str(zone).strip()}
    whole = all(isinstance(zone, Real) and float(zone).is_integer() for zone in present.values())
    spelt = AreaNames()
    labels: dict[int, Any] = {bus: int(zone) if whole else spelt(str(zone)) for bus, zone in present.items()}
    rest = max(labels.values(), default=0) + 1 if whole else spelt("no zone")
    if 0 < len(labels) < len(zones):
        warn(
            f"{name}: {len(zones) - len(labels)} buses have no zone, and form the area {rest!r}", GridWarning
        )
    return dict.fromkeys(zones.index, rest) | labels
