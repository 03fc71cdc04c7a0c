"""Results as text for people."""

from __future__ import annotations

from collections.abc import Iterable
from math import isfinite

from crp.display import number, printable, table
from crp.grid import Grid
from crp.result import BusState, Dispatch

# A longer table of units or ties is left out unless all tables are asked for.
_SHORT_TABLE = 40
# A smaller price or amount would be printed as 0.00.
_LEAST_SHOWN = 0.005


def describe_dispatch(result: Dispatch, *, full: bool = False) -> str:
    """The outcome, then the areas, ties, limits that bind and units. `full` adds every bus and branch."""
    grid, sections = result.grid, [_outcome(result)]
    if result.cost is None:
        return sections[0]
    sections.append(_areas(result))
    if grid.interfaces:
        sections.append(_interfaces(result))
    binding = _binding(result)
    short = [bus for bus in result.buses if bus.shed_mw >= _LEAST_SHOWN]
    for noun, count, section in (
        ("buses with unserved load", len(short), lambda: _unserved(short)),
        ("tie-lines", len(grid.ties), lambda: _branches(result, "tie-line", grid.ties)),
        ("DC lines", len(grid.links), lambda: _links(result)),
        (
            "limits that bind",
            len(binding),
            lambda: table(["limit", "flow MW", "price $/MWh"], binding, labels=1),
        ),
        ("generators", len(grid.generators), lambda: _generators(result)),
    ):
        if count:
            sections.append(
                section() if full or count <= _SHORT_TABLE else f"{count} {noun}: --full lists them"
            )
    if full:
        sections.append(_buses(result))
        sections.append(_branches(result, "branch", range(len(grid.branches))))
    return "\n\n".join(sections)


def _outcome(result: Dispatch) -> str:
    lines = [f"{result.grid.name} by {result.method.upper()}: {result.status}", result.message]
    if result.cost is not None:
        lines.append(f"cost         {number(result.cost)} $/h")
    if result.lower_bound is not None:
        gap = "" if result.gap is None else f" (gap {result.gap:.1e})"
        lines.append(f"lower bound  {number(result.lower_bound)} $/h{gap}")
    if result.shed_price is not None and result.shed_mw is not None:
        lines.append(f"unserved     {number(result.shed_mw.sum())} MW at {number(result.shed_price)} $/MWh")
    if result.congestion_rent is not None and abs(result.congestion_rent) >= _LEAST_SHOWN:
        lines.append(f"congestion   {number(result.congestion_rent)} $/h of rent")
    if result.ledger is not None:
        lines.append(f"rounds       {result.rounds} ({result.floats_exchanged} floats exchanged)")
    return "\n".join(printable(line) for line in lines if line)


def _binding(result: Dispatch) -> list[tuple[str, str, str]]:
    """The name, the flow and the price of each branch, interface and DC line that has a price."""
    grid = result.grid
    limits = [
        *(
            (grid.branches.describe(k), line.flow_mw, line.branch_price)
            for k, line in enumerate(result.flows)
        ),
        *((f"interface {each.name!r}", each.flow_mw, each.interface_price) for each in result.interfaces),
        *((grid.links.describe(k), link.link_mw, link.link_price) for k, link in enumerate(result.links)),
    ]
    return [(name, number(flow), number(price)) for name, flow, price in limits if price >= _LEAST_SHOWN]


def _buses(result: Dispatch) -> str:
    rows = []
    for bus in result.buses:
        values = bus.angle_deg, bus.lmp, bus.lmp_energy, bus.lmp_congestion
        rows.append([bus.bus, bus.area, *(number(value, 3) for value in values)])
    return table(["bus", "area", "angle deg", "LMP $/MWh", "energy", "congestion"], rows)


def _unserved(buses: Iterable[BusState]) -> str:
    rows = [(bus.bus, bus.area, number(bus.shed_mw)) for bus in buses]
    return table(["short at bus", "area", "unserved MW"], rows)


def _areas(result: Dispatch) -> str:
    rows = []
    for area in result.areas:
        prices = [bus.lmp for bus in result.buses if bus.area == area.area and isfinite(bus.lmp)]
        totals = area.cost, area.generation_mw, area.demand_mw, area.net_export_mw
        rows.append(
            [area.area, *map(number, (*totals, min(prices, default=None), max(prices, default=None)))]
        )
    header = ["area", "cost $/h", "generation MW", "demand MW", "export MW", "lowest LMP", "highest LMP"]
    return table(header, rows, labels=1)


def _generators(result: Dispatch) -> str:
    units = result.grid.generators
    rows = [
        (unit.bus, unit.area, *map(number, (unit.p_mw, least, most)))
        for unit, least, most in zip(result.generators, units.p_min_mw, units.p_max_mw, strict=True)
    ]
    return table(["generator at bus", "area", "output MW", "min MW", "max MW"], rows)


def _branches(result: Dispatch, noun: str, positions: Iterable[int]) -> str:
    grid, (least, most) = result.grid, result.grid.branches.flow_range_mw
    rows = []
    for k in positions:
        flow = result.flows[k]
        areas = _areas_of(grid, grid.from_position[k], grid.to_position[k])
        values = flow.flow_mw, least[k], most[k]
        rows.append((f"{flow.from_bus} > {flow.to_bus}", areas, *map(number, values)))
    return table([noun, "areas", "flow MW", "min MW", "max MW"], rows, labels=2)


def _links(result: Dispatch) -> str:
    grid, rows = result.grid, []
    for k, link in enumerate(result.links):
        areas = _areas_of(grid, grid.link_from_position[k], grid.link_to_position[k])
        values = link.link_mw, link.received_mw, grid.links.min_mw[k], grid.links.max_mw[k]
        rows.append((f"{link.from_bus} > {link.to_bus}", areas, *map(number, values)))
    header = ["DC line", "areas", "sent MW", "received MW", "min MW", "max MW"]
    return table(header, rows, labels=2)


def _areas_of(grid: Grid, from_position: int, to_position: int) -> str:
    start, end = grid.buses.area[[from_position, to_position]]
    return f"{start}" if start == end else f"{start} > {end}"


def _interfaces(result: Dispatch) -> str:
    rows = [
        (flow.name, *map(number, (flow.flow_mw, limits.min_mw, limits.max_mw)))
        for flow, limits in zip(result.interfaces, result.grid.interfaces, strict=True)
    ]
    return table(["interface", "flow MW", "min MW", "max MW"], rows, labels=1)
