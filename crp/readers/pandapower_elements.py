"""The units, DC lines, stores and fixed elements of a pandapower net, from its own tables.

The converter's costs are not used. It negates all of a consumer's polynomial, where only the linear term changes
sign, and it does not mirror a consumer's curve.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from crp.aliases import Floats, Integers
from crp.grid import Generators, Grid, GridWarning, InvalidGrid
from crp.inventory import FixedElement, Inventory
from crp.link_table import Links, no_links
from crp.readers.idle_units import idle_inventory
from crp.storage_table import Storage, no_storage
from mpqp.internal import warn

_UNIT_TABLES = ("ext_grid", "gen", "sgen", "load", "storage")
#: Their `p_mw`, limits and costs count what is consumed.
_CONSUMERS = ("load", "storage")
#: pandapower's own figure for an absent limit.
_NO_LIMIT_MW = 1e9
#: What is left of a bus's demand after its elements are taken off is rounding, below this.
_ROUNDING_MW = 1e-9


class NetElements:
    def __init__(self, net: Any) -> None:
        self._records = {
            table: net[table].to_dict("index") for table in (*_UNIT_TABLES, "motor", "xward", "bus", "dcline")
        }
        self._costs: dict[tuple[str, int], list[dict[str, Any]]] = {}
        self._has_costs = bool(len(net.poly_cost) or len(net.pwl_cost))
        curves = net.pwl_cost[net.pwl_cost.power_type == "p"]
        for cost in (*net.poly_cost.to_dict("records"), *curves.to_dict("records")):
            self._costs.setdefault((cost["et"], int(cost["element"])), []).append(cost)

    def units(self, tables: Sequence[str], rows: Sequence[int], buses: Sequence[int]) -> Generators:
        """A consumer is a unit with a negative output."""
        keys = list(zip(tables, rows, strict=True))
        limits = np.reshape([self._limits(*key) for key in keys], (-1, 2))
        costs = [self._cost(*key) for key in keys]
        quadratic, linear, constant = np.reshape([polynomial for polynomial, _ in costs], (-1, 3)).T
        return Generators(
            bus=buses,
            p_min_mw=limits[:, 0],
            p_max_mw=limits[:, 1],
            quadratic=quadratic,
            linear=linear,
            constant=constant,
            curve=[curve for _, curve in costs],
            row=rows,
            element=tables,
            name=[_name(self._records[table][row]) for table, row in keys],
        )

    def _limits(self, table: str, row: int) -> tuple[float, float]:
        record = self._records[table][row]
        if table == "xward":
            return 0.0, 0.0
        if table == "gen" and not _is_controllable(table, record):
            return record["p_mw"], record["p_mw"]
        least, most = _range_mw(record)
        return (-most, -least) if table in _CONSUMERS else (least, most)

    def _cost(self, table: str, row: int) -> tuple[tuple[float, float, float], Floats | None]:
        """(quadratic, linear, constant) and a curve, in the unit's output."""
        costs = self._costs.get((table, row), [])
        if len(costs) > 1:
            raise InvalidGrid(f"{table} {row} has {len(costs)} costs")
        if not costs:
            return (0.0, 0.0 if self._has_costs else 1.0, 0.0), None
        sign = -1.0 if table in _CONSUMERS else 1.0
        [cost] = costs
        if "cp1_eur_per_mw" in cost:
            return (cost["cp2_eur_per_mw2"], sign * cost["cp1_eur_per_mw"], cost["cp0_eur"]), None
        points = _curve(cost["points"], f"{table} {row}")
        return (0.0, 0.0, 0.0), points[::-1] * (-1.0, 1.0) if table in _CONSUMERS else points

    def links(self, grid: Grid) -> Links:
        buses = set(grid.buses.number.tolist())
        links = [no_links()]
        for row, record in self._records["dcline"].items():
            if record["in_service"] and {record["from_bus"], record["to_bus"]} <= buses:
                links.append(_link(row, record, self._link_price(row)))
            elif record["in_service"]:
                warn(f"{grid.name}: dcline {row} is left out, since one of its buses is", GridWarning)
        return Links.stack(links)

    def _link_price(self, row: int) -> float:
        """In $/MWh. Any cost but a multiple of what is sent is refused."""
        if ("dcline", row) not in self._costs:
            return 0.0
        (quadratic, linear, constant), points = self._cost("dcline", row)
        fault = "cp2_eur_per_mw2" if quadratic else "cp0_eur" if constant else ""
        if points is not None:
            linear, *others = {slope for _, _, slope in self._costs["dcline", row][0]["points"]}
            fault = "pieces of several slopes" if others else ""
        if fault:
            raise InvalidGrid(f"the cost of dcline {row} has {fault}, but must be a price for each MW sent")
        return linear

    def storage(self, units: Generators) -> tuple[Storage, dict[tuple[int, int], str]]:
        """The stores of the units that are batteries with an energy limit, and the faults of those that have none."""
        stores = [no_storage()]
        faults = {}
        for unit in np.flatnonzero(units.element == "storage"):
            row = int(units.row[unit])
            record = self._records["storage"][row]
            if not np.isfinite(_number(record, "max_e_mwh")):
                continue
            try:
                stores.append(_store(row, record))
            except InvalidGrid as error:
                faults[int(units.bus[unit]), row] = str(error)
        return Storage.stack(stores), faults

    def inventory(self, grid: Grid) -> Inventory:
        in_grid = set(zip(grid.generators.element.tolist(), grid.generators.row.tolist(), strict=True))
        idle = [
            (table, row, record)
            for table in _UNIT_TABLES
            for row, record in self._records[table].items()
            if (table, row) not in in_grid and (table == "gen" or _is_controllable(table, record))
        ]
        bare = Generators(
            bus=[record["bus"] for _, _, record in idle],
            row=[row for _, row, _ in idle],
            element=[table for table, _, _ in idle],
            name=[_name(record) for _, _, record in idle],
        )

        def read(some: Integers) -> Generators:
            return self.units(bare.element[some].tolist(), bare.row[some].tolist(), bare.bus[some].tolist())

        buses = set(grid.buses.number.tolist())
        faults = self.storage(grid.generators)[1]
        batteries = [
            f"storage {row} ({record['max_e_mwh']:g} MWh)"
            for row, record in self._records["storage"].items()
            if record["in_service"]
            and record["bus"] in buses
            and np.isfinite(_number(record, "max_e_mwh"))
            and (not _is_controllable("storage", record) or (record["bus"], row) in faults)
        ]
        fixed = list(self._fixed())
        idle_storage, idle_faults = self.storage(bare)
        return replace(
            idle_inventory(grid, bare, read),
            idle_storage=idle_storage,
            storage_faults=faults | idle_faults,
            fixed=(*fixed, *_rest(grid, fixed)),
            bus_names={bus: name for bus, record in self._records["bus"].items() if (name := _name(record))},
            batteries=tuple(batteries),
        )

    def _fixed(self) -> Iterator[FixedElement]:
        for table in ("load", "motor", "sgen", "storage"):
            for row, record in self._records[table].items():
                if _is_controllable(table, record):
                    continue
                # Of the fixed elements, `rundcopp` holds only an sgen to its limits.
                least, most = _range_mw(record if table == "sgen" else {})
                yield FixedElement(
                    element=table,
                    row=row,
                    bus=int(record["bus"]),
                    p_mw=_p_mw(table, record),
                    name=_name(record),
                    in_service=bool(record["in_service"]),
                    scaling=_number(record, "scaling"),
                    min_p_mw=least,
                    max_p_mw=most,
                )

    def left_out(self, grid: Grid) -> tuple[list[int], float, float]:
        """The buses in service that the grid does not have, their load, and their generation, as the net sets it."""
        kept = set(grid.buses.number.tolist())
        buses = {bus for bus, record in self._records["bus"].items() if record["in_service"]} - kept

        def total_mw(*tables: str) -> float:
            return sum(
                _p_mw(table, record) * _number(record, "scaling")
                for table in tables
                for record in self._records[table].values()
                if record["in_service"] and record["bus"] in buses
            )

        return sorted(buses), total_mw("load", "motor", "storage"), total_mw("gen", "sgen")


def _link(row: int, record: dict[str, Any], price: float) -> Links:
    """`rundcopp` holds sent = (1 + loss_percent / 100) × received + loss_mw.

    Both lie from 0 to max_p_mw if the line's p_mw is positive, and otherwise from −max_p_mw to 0.
    """
    ratio = 1 + _number(record, "loss_percent") / 100
    if not ratio > 0:
        raise InvalidGrid(f"dcline {row}: loss_percent = {record['loss_percent']} is no loss")
    loss_mw = _number(record, "loss_mw")
    rating_mw = _range_mw(record)[1]
    least, most = (0.0, rating_mw) if record["p_mw"] > 0 else (-rating_mw, 0.0)
    return Links(
        from_bus=record["from_bus"],
        to_bus=record["to_bus"],
        min_mw=max(least, ratio * least + loss_mw),
        max_mw=min(most, ratio * most + loss_mw),
        loss_mw=loss_mw / ratio,
        loss_share=1 - 1 / ratio,
        linear=price,
        row=row,
        element="dcline",
    )


def _store(row: int, record: dict[str, Any]) -> Storage:
    """Without a state of charge, it starts as empty as it may be."""
    energy_mwh = _number(record, "max_e_mwh")
    min_mwh = float(np.nan_to_num(_number(record, "min_e_mwh")))
    share = _number(record, "soc_percent") / 100
    return Storage(
        bus=record["bus"],
        p_max_mw=min(np.abs(_range_mw(record)).max(), _NO_LIMIT_MW),
        energy_mwh=energy_mwh,
        initial_mwh=min_mwh if np.isnan(share) else share * energy_mwh,
        min_mwh=min_mwh,
        row=row,
        element="storage",
    )


def _rest(grid: Grid, fixed: Sequence[FixedElement]) -> list[FixedElement]:
    rest_mw = dict(zip(grid.buses.number.tolist(), grid.buses.demand_mw.tolist(), strict=True))
    for each in fixed:
        if each.in_service and each.bus in rest_mw:
            rest_mw[each.bus] -= float(each.demand_mw(each.p_mw))
    return [FixedElement("rest", bus, bus, mw) for bus, mw in rest_mw.items() if abs(mw) > _ROUNDING_MW]


def _number(record: dict[str, Any], column: str) -> float:
    """NaN if it is absent."""
    try:
        return float(record[column])
    except (KeyError, TypeError):
        return np.nan


def _p_mw(table: str, record: dict[str, Any]) -> float:
    if table == "motor":
        return record["pn_mech_mw"] * record["loading_percent"] / record["efficiency_percent"]
    return _number(record, "p_mw")


def _range_mw(record: dict[str, Any]) -> tuple[float, float]:
    least = _number(record, "min_p_mw")
    most = _number(record, "max_p_mw")
    return (least if least > -_NO_LIMIT_MW else -np.inf), (most if most < _NO_LIMIT_MW else np.inf)


def _is_controllable(table: str, record: dict[str, Any]) -> bool:
    """An external grid's flag is about its voltage alone."""
    flag = _number(record, "controllable")
    if table == "ext_grid" or np.isnan(flag):
        return table in ("ext_grid", "gen")
    return bool(flag)


def _name(record: dict[str, Any]) -> str:
    name = record.get("name")
    return name.strip() if isinstance(name, str) else ""


def _curve(segments: Any, owner: str) -> Floats:
    """From pandapower's (from MW, to MW, slope). The first segment's line passes through the origin."""
    try:
        starts, ends, slopes = np.array(segments, float, ndmin=2).T
    except (TypeError, ValueError):
        raise InvalidGrid(f"{owner}: each piece of its cost must be [from MW, to MW, slope]") from None
    if (starts[1:] != ends[:-1]).any():
        raise InvalidGrid(f"{owner}: each piece of its cost must start where the one before ends")
    costs = np.cumsum([starts[0] * slopes[0], *((ends - starts) * slopes)])
    points = np.column_stack([[starts[0], *ends], costs])
    return points[np.append(True, ends != starts)]
