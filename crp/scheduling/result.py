"""The schedule of several periods, as the user gets it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crp.aliases import Floats
from crp.channel.ledger import Ledger
from crp.display import number, printable, table
from crp.grid import Grid
from crp.history import Round
from crp.model import energy_part, prices_of
from crp.scheduling.joint_program import JointProgram
from crp.scheduling.stages import is_lossless
from crp.series.account import Account
from crp.series.periods import Periods
from crp.status import Status, relative_gap

#: A store that charges and discharges by less than this, in MW, does only one of them but for rounding.
_SIMULTANEOUS_MW = 1e-3
_PERIODS_SHOWN = 48


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Schedule:
    """What `schedule` found. The arrays have a row for each period, and `print` gives a summary.

    Their columns follow the rows of the grid's tables. They are None if there is no schedule, and the prices are NaN
    unless it is optimal.

    Attributes
    ----------
    grid : Grid
        With the units that were switched on.
    method : str
    status : Status
        As in `dispatch`. "optimal" and "infeasible" come with a proof.
    message : str
        Why it is not optimal, or which store charges and discharges at once.
    first_infeasible : int or None
        The first period, from 0, that no schedule of the periods up to it can meet.
    cost, lower_bound, gap : float or None
        For all the periods together, in $.
    hours, period_cost : ndarray, shape (T,)
        Each period's length, and its part of the cost in $.
    p_mw : ndarray, shape (T, generators)
        0 for a pandapower net's battery that is also a store.
    charge_mw, discharge_mw, storage_mw : ndarray, shape (T, stores)
        What each store takes from its bus and gives to it, and the second less the first.
    energy_mwh : ndarray, shape (T, stores)
        At the end of each period.
    flows_mw, link_mw, shed_mw : ndarray, shapes (T, branches), (T, links) and (T, buses)
        The flows, what the DC lines send, and the load that goes unserved.
    lmp : ndarray, shape (T, buses)
        The locational marginal prices in $/MWh. Where they are not unique, they are one valid choice.
    branch_price, interface_price, link_price, congestion_rent : ndarray
        As in `Dispatch`, in $/MWh and $/h.
    theta : ndarray of shape (T, p), or None
        CRP's boundary states.
    rounds, floats_exchanged : int
    history, ledger
        As in `Dispatch`. A round on smoothed costs has no `regions`.

    Examples
    --------
    >>> import crp
    >>> crp.schedule(crp.read_case("case30"), {"factor": [0.8, 1.0]}, hours=0.5)
    <Schedule of 'case30': 2 periods, optimal, cost 495.73>
    """

    grid: Grid
    method: str
    status: Status
    hours: Floats
    _periods: Periods
    shed_price: float | None = None
    message: str = ""
    first_infeasible: int | None = None
    lower_bound: float | None = None
    period_cost: Floats | None = None
    p_mw: Floats | None = None
    charge_mw: Floats | None = None
    discharge_mw: Floats | None = None
    energy_mwh: Floats | None = None
    flows_mw: Floats | None = None
    link_mw: Floats | None = None
    shed_mw: Floats | None = None
    lmp: Floats | None = None
    branch_price: Floats | None = None
    interface_price: Floats | None = None
    link_price: Floats | None = None
    congestion_rent: Floats | None = None
    theta: Floats | None = None
    rounds: int = 0
    floats_exchanged: int = 0
    history: tuple[Round, ...] = ()
    ledger: Ledger | None = None

    @property
    def cost(self) -> float | None:
        """The total, in $."""
        return None if self.period_cost is None else float(self.period_cost.sum())

    @property
    def gap(self) -> float | None:
        """(cost − lower_bound) / max(|cost|, 1)."""
        return relative_gap(self.cost, self.lower_bound)

    @property
    def storage_mw(self) -> Floats | None:
        """What each store gives to its bus, shape (T, stores). It is negative while the store charges."""
        return (
            None
            if self.charge_mw is None or self.discharge_mw is None
            else self.discharge_mw - self.charge_mw
        )

    @property
    def simultaneous(self) -> NDArray[np.bool_] | None:
        """Whether each store both charges and discharges in each period, which wastes energy, shape (T, stores)."""
        if self.charge_mw is None or self.discharge_mw is None:
            return None
        return np.minimum(self.charge_mw, self.discharge_mw) > _SIMULTANEOUS_MW

    @property
    def net_export_mw(self) -> Floats | None:
        """What each of the grid's `areas` sends out over its tie-lines and DC lines, shape (T, areas)."""
        if self.flows_mw is None or self.link_mw is None:
            return None
        grid = self.grid
        member = np.equal.outer(grid.buses.area, grid.areas).astype(float)
        between = grid.link_ties
        sent = self.link_mw[:, between] @ member[grid.link_from_position[between]]
        received = grid.links.received_mw(self.link_mw)[:, between] @ member[grid.link_to_position[between]]
        return self.flows_mw @ (grid.incidence @ member) + sent - received

    @property
    def lmp_energy(self) -> Floats | None:
        """For each bus, the LMP at its island's reference bus, shape (T, buses)."""
        return None if self.lmp is None else energy_part(self.grid, self.lmp)

    @property
    def lmp_congestion(self) -> Floats | None:
        """The rest of each LMP, shape (T, buses)."""
        return None if self.lmp is None else self.lmp - energy_part(self.grid, self.lmp)

    @property
    def demand_mw(self) -> Floats:
        """Each bus's demand, shape (T, buses)."""
        return self._periods.demand_mw

    @property
    def account(self) -> Account:
        """What was made of every column and row of the tables. `print` gives it in a few lines."""
        return self._periods.account

    @property
    def labels(self) -> tuple[Any, ...]:
        """Each period's time or name as it was given, several of them joined by blanks; or else its number."""
        return self._periods.names()

    def _period_name(self, period: int) -> str:
        label = f", labelled {str(self.labels[period])!r}" if self._periods.labels else ""
        return f"period {period} (from 0{label})"

    def __repr__(self) -> str:
        cost = "" if self.cost is None else f", cost {number(self.cost)}"
        return f"<Schedule of {self.grid.name!r}: {len(self.hours):,} periods, {self.status}{cost}>"

    def __str__(self) -> str:
        lengths = " to ".join(dict.fromkeys(f"{each:g}" for each in (self.hours.min(), self.hours.max())))
        heading = f"{self.grid.name}: {len(self.hours):,} periods of {lengths} h"
        rounds = f" after round {self.rounds}" if self.rounds else ""
        lines = [f"{heading}, {self.status} by {self.method.upper()}{rounds}"]
        if self.message:
            lines.append(self.message)
        if self.cost is not None:
            lines.append(f"cost  {number(self.cost)} $ in all, lower bound {number(self.lower_bound)}")
        summary = "\n".join(map(printable, lines))
        return summary if self.cost is None else f"{summary}\n\n{self._by_period()}"

    def _by_period(self) -> str:
        by_bus_or_unit = {"demand, MW": self.demand_mw, "generation": self.p_mw}
        if len(self.grid.storage):
            by_bus_or_unit |= {"from stores": self.storage_mw, "stored, MWh": self.energy_mwh}
        if self.shed_price is not None:
            by_bus_or_unit["unserved, MW"] = self.shed_mw
        columns = {name: values.sum(axis=1) for name, values in by_bus_or_unit.items() if values is not None}
        if self.lmp is not None:
            columns |= {
                "least LMP": np.fmin.reduce(self.lmp, axis=1),
                "most LMP": np.fmax.reduce(self.lmp, axis=1),
            }
        rows = [
            [label, *(number(column[period]) for column in columns.values())]
            for period, label in enumerate(self.labels[:_PERIODS_SHOWN])
        ]
        if (rest := len(self.hours) - len(rows)) > 0:
            rows.append([f"{rest:,} more", *[""] * len(columns)])
        return table(["period", *columns], rows, labels=1)


def with_stages(result: Schedule, program: JointProgram, v: Floats) -> Schedule:
    """The result with the quantities of a feasible v, and as yet no prices."""
    stages, injections, grid = program.stages, program.stages.injections, result.grid
    x = v[:, stages.power]
    charge_mw, discharge_mw = x[:, injections.charge], x[:, injections.discharge]
    # In a store without losses or cost, doing both is the same as doing their difference.
    both_mw = np.minimum(charge_mw, discharge_mw) * (is_lossless(grid.storage) & (grid.storage.linear == 0))
    count = len(v)
    return replace(
        result,
        period_cost=stages.cost(v),
        p_mw=np.where(program.horizon.is_battery, 0.0, injections.p_mw(x)),
        charge_mw=charge_mw - both_mw,
        discharge_mw=discharge_mw - both_mw,
        energy_mwh=v[:, stages.energy],
        flows_mw=program.model.flows_mw(program.net_mw(v)),
        link_mw=injections.link_mw(x),
        shed_mw=injections.shed_mw(x),
        lmp=np.full((count, len(grid.buses)), np.nan),
        branch_price=np.full((count, len(grid.branches)), np.nan),
        interface_price=np.full((count, len(grid.interfaces)), np.nan),
        link_price=np.full((count, len(grid.links)), np.nan),
        congestion_rent=np.full(count, np.nan),
    )


def with_prices(
    result: Schedule, program: JointProgram, balance_prices: Floats, on_limits: Floats
) -> Schedule:
    """The multipliers are in $/MWh: of every bus's balance, and of the whole grid's limits."""
    assert result.link_mw is not None
    model = program.model
    prices = prices_of(
        model.injections, model.limits, balance_prices, on_limits, result.link_mw, result.demand_mw
    )
    return replace(result, **prices._asdict())
