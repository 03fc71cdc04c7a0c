"""The one result type of every dispatch method."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from math import isfinite, nan
from typing import Any

import numpy as np

from crp.aliases import AreaLabel, Floats
from crp.channel.ledger import Ledger
from crp.display import number, records_html
from crp.grid import Grid
from crp.history import Round
from crp.model import energy_part
from crp.model.injections import rounding_cost
from crp.status import Status, reconciled, relative_gap
from mpqp.forks import cached_property
from mpqp.internal import html_text


@dataclass(frozen=True)
class GeneratorOutput:
    bus: int
    area: AreaLabel
    p_mw: float
    row: int
    element: str = ""


@dataclass(frozen=True)
class BranchFlow:
    from_bus: int
    to_bus: int
    flow_mw: float
    row: int
    element: str = ""
    branch_price: float = nan


@dataclass(frozen=True)
class LinkFlow:
    from_bus: int
    to_bus: int
    link_mw: float
    received_mw: float
    link_price: float
    row: int
    element: str = ""


@dataclass(frozen=True)
class InterfaceFlow:
    name: str
    flow_mw: float
    interface_price: float


@dataclass(frozen=True)
class BusState:
    bus: int
    area: AreaLabel
    angle_deg: float
    lmp: float
    lmp_energy: float = nan
    lmp_congestion: float = nan
    shed_mw: float = 0.0


@dataclass(frozen=True)
class AreaTotal:
    area: AreaLabel
    cost: float
    generation_mw: float
    demand_mw: float
    net_export_mw: float
    shed_mw: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Dispatch:
    """What `dispatch` found. If there is no dispatch to report, the arrays and `cost` are None and the records empty.

    Attributes
    ----------
    grid : Grid
    method, rule : str
        `rule` is CRP's, and empty for the other methods.
    status : Status
    message : str
        Why it is not optimal, if it is not.
    cost, lower_bound : float or None
        In $/h, for the units, the DC lines and the unserved load. There is a bound only if one was proved.
    p_mw : ndarray, shape (generators,)
        The outputs in MW, by the rows of `grid.generators`.
    angle_deg, lmp : ndarray, shape (buses,)
        The voltage angles in degrees, and the locational marginal prices: the cost in $/MWh of more demand at a bus.
    lmp_energy, lmp_congestion : ndarray, shape (buses,)
        The two parts of `lmp`: the price at the island's reference bus, and what the limits that bind add to it.
    link_mw : ndarray, shape (links,)
        What each DC line takes from its first bus.
    shed_mw : ndarray, shape (buses,)
        The load that goes unserved, at `shed_price`. Without that option it is zero.
    shed_price : float or None
    branch_price, interface_price, link_price : ndarray
        By the rows of `grid.branches`, `grid.interfaces` and `grid.links`: what one more MW of the limit that binds
        would save, in $/MWh. It is zero where none binds.
    congestion_rent : float or None
        The sum of those prices times their limits, in $/h.
    generators, buses, flows, tie_lines, links, interfaces, areas : tuple
        The same as records, under the case's own bus numbers.
    theta : ndarray or None
        CRP's final boundary state, in MW.
    rounds, floats_exchanged, history, ledger
        As in `Walk`.

    Examples
    --------
    >>> import crp
    >>> tie = crp.dispatch(crp.systems.six_bus()).tie_lines[0]
    >>> tie.from_bus, tie.to_bus, round(tie.flow_mw, 3)
    (3, 4, 50.0)
    """

    grid: Grid
    method: str
    status: Status
    message: str = ""
    rule: str = ""
    lower_bound: float | None = None
    rounds: int = 0
    floats_exchanged: int = 0
    p_mw: Floats | None = field(default=None, repr=False)
    angle_deg: Floats | None = field(default=None, repr=False)
    lmp: Floats | None = field(default=None, repr=False)
    link_mw: Floats | None = field(default=None, repr=False)
    shed_mw: Floats | None = field(default=None, repr=False)
    shed_price: float | None = None
    branch_price: Floats | None = field(default=None, repr=False)
    interface_price: Floats | None = field(default=None, repr=False)
    link_price: Floats | None = field(default=None, repr=False)
    congestion_rent: float | None = None
    theta: Floats | None = field(default=None, repr=False)
    history: tuple[Round, ...] = field(default=(), repr=False)
    ledger: Ledger | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        """Where there is a dispatch, every array is there. A price that is not known is NaN."""
        if self.p_mw is None:
            return
        grid = self.grid
        absent = {
            "link_mw": np.full(len(grid.links), nan),
            "shed_mw": np.zeros(len(grid.buses)),
            "lmp": np.full(len(grid.buses), nan),
            "branch_price": np.full(len(grid.branches), nan),
            "interface_price": np.full(len(grid.interfaces), nan),
            "link_price": np.full(len(grid.links), nan),
        }
        vars(self).update({name: array for name, array in absent.items() if getattr(self, name) is None})

    @property
    def solved(self) -> bool:
        """Whether the status is optimal or converged."""
        return self.status in (Status.OPTIMAL, Status.CONVERGED)

    @cached_property
    def cost(self) -> float | None:
        """The total cost in $/h."""
        if self.p_mw is None or self.link_mw is None or self.shed_mw is None:
            return None
        return total_cost(self.grid, self.p_mw, self.link_mw, self.shed_mw, self.shed_price)

    @cached_property
    def lmp_energy(self) -> Floats | None:
        """For each bus, the LMP at its island's reference bus."""
        return None if self.lmp is None else energy_part(self.grid, self.lmp)

    @cached_property
    def lmp_congestion(self) -> Floats | None:
        """The rest of each LMP."""
        return None if self.lmp is None else self.lmp - energy_part(self.grid, self.lmp)

    @property
    def gap(self) -> float | None:
        """(cost − lower_bound) / max(|cost|, 1)."""
        return relative_gap(self.cost, self.lower_bound)

    @cached_property
    def generators(self) -> tuple[GeneratorOutput, ...]:
        """Each unit's `bus`, `area`, `p_mw`, `row` and `element`."""
        if self.p_mw is None:
            return ()
        units, area = self.grid.generators, self.grid.buses.area[self.grid.generator_position]
        return _records(GeneratorOutput, units.bus, area, self.p_mw, units.row, units.element)

    @cached_property
    def flows(self) -> tuple[BranchFlow, ...]:
        """Each branch's `from_bus`, `to_bus`, `flow_mw`, `row`, `element` and `branch_price`."""
        if self.angle_deg is None:
            return ()
        lines = self.grid.branches
        return _records(
            BranchFlow,
            lines.from_bus,
            lines.to_bus,
            self.grid.flows_mw(self.angle_deg, self.p_mw, link_mw=self.link_mw, shed_mw=self.shed_mw),
            lines.row,
            lines.element,
            self.branch_price,
        )

    @cached_property
    def links(self) -> tuple[LinkFlow, ...]:
        """Each DC line's `from_bus`, `to_bus`, `link_mw`, `received_mw`, `link_price`, `row` and `element`."""
        if self.link_mw is None:
            return ()
        links = self.grid.links
        flows = self.link_mw, links.received_mw(self.link_mw)
        return _records(
            LinkFlow, links.from_bus, links.to_bus, *flows, self.link_price, links.row, links.element
        )

    @cached_property
    def interfaces(self) -> tuple[InterfaceFlow, ...]:
        """Each interface's `name`, `flow_mw` and `interface_price`."""
        if not (self.grid.interfaces and self.flows):
            return ()
        names = np.array([interface.name for interface in self.grid.interfaces])
        flows = self.grid.interface_weights @ np.array([branch.flow_mw for branch in self.flows])
        return _records(InterfaceFlow, names, flows, self.interface_price)

    @property
    def tie_lines(self) -> tuple[BranchFlow, ...]:
        """Those of `flows` that join two areas."""
        return tuple(self.flows[tie] for tie in self.grid.ties) if self.flows else ()

    @cached_property
    def buses(self) -> tuple[BusState, ...]:
        """Each `bus` with its `area`, `angle_deg`, `lmp`, `lmp_energy`, `lmp_congestion` and `shed_mw`."""
        if self.angle_deg is None:
            return ()
        buses = self.grid.buses
        prices = self.lmp, self.lmp_energy, self.lmp_congestion
        return _records(BusState, buses.number, buses.area, self.angle_deg, *prices, self.shed_mw)

    @cached_property
    def areas(self) -> tuple[AreaTotal, ...]:
        """Each `area` with its `cost`, `generation_mw`, `demand_mw`, `net_export_mw` and `shed_mw`.

        A DC line's cost falls to the area of its first bus. What a line inside an area loses is no export.
        """
        if self.p_mw is None or self.link_mw is None or self.shed_mw is None:
            return ()
        grid = self.grid
        labels, of_bus = np.unique(grid.buses.area, return_inverse=True)

        def total(position: Any, amounts: Floats) -> Floats:
            return np.bincount(of_bus[position], amounts, len(labels)).astype(float)

        generation = total(grid.generator_position, self.p_mw)
        demand = total(slice(None), grid.buses.demand_mw)
        shed = total(slice(None), self.shed_mw)
        lost_mw = self.link_mw - grid.links.received_mw(self.link_mw)
        lost_mw[grid.link_ties] = 0.0
        export = generation + shed - demand - total(grid.link_from_position, lost_mw)
        cost = total(grid.generator_position, grid.generators.cost(self.p_mw))
        cost += total(grid.link_from_position, grid.links.linear * self.link_mw)
        cost += (self.shed_price or 0.0) * shed
        return _records(AreaTotal, labels, cost, generation, demand, export, shed)

    def _repr_html_(self) -> str:
        facts = [str(self.status)]
        if self.cost is not None:
            facts.append(f"cost {number(self.cost)} $/h")
        if self.lower_bound is not None:
            facts.append(f"lower bound {number(self.lower_bound)} $/h")
        if self.shed_price is not None and self.shed_mw is not None:
            facts.append(f"unserved {number(self.shed_mw.sum())} MW")
        if self.ledger is not None:
            facts.append(f"rounds {self.rounds}, floats exchanged {self.floats_exchanged:,}")
        title = f"{self.grid.name} by {self.method.upper()}"
        parts = [f"<p><b>{html_text(title)}</b>: {html_text('; '.join(facts))}</p>"]
        if self.message:
            parts.append(f"<p>{html_text(self.message)}</p>")
        parts.append(
            records_html(["area", "cost ($/h)", "generation (MW)", "demand (MW)", "export (MW)"], self.areas)
        )
        parts.append(records_html(["tie-line from bus", "to bus", "flow (MW)"], self.tie_lines))
        parts.append(records_html(["DC line from bus", "to bus", "sent (MW)", "received (MW)"], self.links))
        if units := records_html(["bus", "area", "output (MW)"], self.generators):
            parts.append(f"<details><summary>Generators</summary>{units}</details>")
        return "".join(parts)

    def __repr__(self) -> str:
        cost = "" if self.cost is None else f", cost {self.cost:.2f} $/h"
        return f"<Dispatch of {self.grid.name!r} by {self.method}: {self.status}{cost}, rounds {self.rounds}>"

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain data for strict JSON.

        Returns
        -------
        dict
            What `crp dispatch --json` prints. A value that is unknown or not finite is None.
        """
        scalars: tuple[str, ...] = (
            "method",
            "message",
            "cost",
            "lower_bound",
            "gap",
            "rounds",
            "floats_exchanged",
        )
        scalars += ("shed_price", "congestion_rent")
        data = {"case": self.grid.name, "status": self.status.value}
        data |= _finite({name: getattr(self, name) for name in scalars})
        tables = ("areas", "generators", "tie_lines", "buses", "flows", "links", "interfaces")
        return data | {name: [_finite(asdict(record)) for record in getattr(self, name)] for name in tables}


def total_cost(grid: Grid, p_mw: Floats, link_mw: Floats, shed_mw: Floats, shed_price: float | None) -> float:
    """In $/h, from the grid's own tables."""
    of_units = grid.generators.cost(p_mw).sum()
    return float(of_units + grid.links.linear @ link_mw + (shed_price or 0.0) * shed_mw.sum())


def reconciled_with_shedding(bound: float, cost: float, grid: Grid, shed_price: float | None) -> float | None:
    """`reconciled`, for a cost whose unserved load has been rounded."""
    return reconciled(bound - min(max(bound - cost, 0.0), rounding_cost(grid, shed_price)), cost)


def _records(kind: type, *columns: Any) -> tuple[Any, ...]:
    return tuple(map(kind, *(column.tolist() for column in columns)))


def _finite(data: dict[str, Any]) -> dict[str, Any]:
    return {
        k: None if isinstance(v, float) and not isfinite(v) else v
        for k, v in data.items()
        if (k, v) != ("element", "")
    }
