"""Results as text for people."""

from __future__ import annotations

from collections.abc import Iterable
from math import isfinite

import numpy as np

from crp.display import number, printable, table
from crp.result import Dispatch

# A longer table of units or ties is left out unless all tables are asked for.
_SHORT_TABLE = 40


def describe_dispatch(result: Dispatch, *, full: bool = False) -> str:
    """The outcome, then the areas, ties and units. `full` adds every bus and branch."""
    grid = result.grid
    lines = [f"{grid.name} by {result.method.upper()}: {result.status}", result.message]
    if result.cost is not None:
        lines.append(f"cost         {number(result.cost)} $/h")
    if result.lower_bound is not None:
        gap = "" if result.gap is None else f" (gap {result.gap:.1e})"
        lines.append(f"lower bound  {number(result.lower_bound)} $/h{gap}")
    if result.ledger is not None:
        lines.append(f"rounds       {result.rounds} ({result.floats_exchanged} floats exchanged)")
    sections = ["\n".join(printable(line) for line in lines if line)]
    if result.cost is None:
        return sections[0]
    sections.append(_areas(result))
    if grid.interfaces:
        sections.append(_interfaces(result))
    for noun, count, section in (
        ("tie-lines", len(grid.ties), lambda: _branches(result, "tie-line", grid.ties)),
        ("generators", len(grid.generators), lambda: _generators(result)),
    ):
        if count:
            sections.append(
                section() if full or count <= _SHORT_TABLE else f"{count} {noun}: --full lists them"
            )
    if full:
        buses = [(bus.bus, bus.area, number(bus.angle_deg, 3), number(bus.lmp, 3)) for bus in result.buses]
        sections.append(table(["bus", "area", "angle deg", "LMP $/MWh"], buses))
        sections.append(_branches(result, "branch", np.arange(len(grid.branches))))
    return "\n\n".join(sections)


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
        flow, (start, end) = result.flows[k], grid.buses.area[[grid.from_position[k], grid.to_position[k]]]
        areas = start if start == end else f"{start} > {end}"
        rows.append(
            (f"{flow.from_bus} > {flow.to_bus}", areas, *map(number, (flow.flow_mw, least[k], most[k])))
        )
    return table([noun, "areas", "flow MW", "min MW", "max MW"], rows, labels=2)


def _interfaces(result: Dispatch) -> str:
    flows = result.grid.interface_weights @ np.array([branch.flow_mw for branch in result.flows])
    rows = [
        (interface.name, *map(number, (flow, interface.min_mw, interface.max_mw)))
        for interface, flow in zip(result.grid.interfaces, flows, strict=True)
    ]
    return table(["interface", "flow MW", "min MW", "max MW"], rows, labels=1)
