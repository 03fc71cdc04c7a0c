"""A schedule's variables and costs, and the rows that join its periods. The network's rows are not here.

A period's *stage* is its injections, each store's energy at its end, and in an area its boundary state.
With h the period's length,

    energy   e − e_before = h (charge_efficiency × charge − discharge / discharge_efficiency)
    ramp     |p − p_before| ≤ h × ramp_mw, unless the unit is off in either period
    battery  p = discharge − charge, for a unit that is the same device as a store
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crp.aliases import Floats, Integers
from crp.model import Injections
from crp.scheduling.horizon import Horizon
from crp.storage_table import Storage, own_units


@dataclass(frozen=True, eq=False)
class Coupling:
    """lower ≤ matrix @ v ≤ upper, where v is all the stages, one after another.

    Each row holds variables of its `period`, and maybe of the one before. Its `owner` is a unit or a store.
    """

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    period: Integers
    owner: Integers
    is_ramp: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.lower)

    def take(self, rows: NDArray[np.bool_]) -> Coupling:
        return Coupling(*(getattr(self, column.name)[rows] for column in fields(self)))

    def __add__(self, other: Coupling) -> Coupling:
        columns = [
            np.append(getattr(self, each.name), getattr(other, each.name)) for each in fields(self)[1:]
        ]
        return Coupling(sparse.vstack([self.matrix, other.matrix], format="csr"), *columns)

    def excess(self, v: Floats) -> Floats:
        values = self.matrix @ v.ravel()
        return np.maximum(values - self.upper, self.lower - values)


def is_lossless(stores: Storage) -> NDArray[np.bool_]:
    return (stores.charge_efficiency == 1) & (stores.discharge_efficiency == 1)


class Stages:
    """The arrays have a row for each period. The cost is Σ quadratic·v² + linear·v + constant, in $."""

    def __init__(self, horizon: Horizon, injections: Injections, state_costs: Floats | None = None) -> None:
        """`state_costs` has an entry, in $/MWh, for each coordinate of the boundary state."""
        state_costs = np.empty(0) if state_costs is None else state_costs
        self.horizon = horizon
        self.injections = injections
        stores = horizon.grid.storage
        self.width = len(injections) + len(stores) + len(state_costs)
        self.power = slice(len(injections))
        self.energy = slice(len(injections), len(injections) + len(stores))
        self.state = slice(self.energy.stop, self.width)

        self.lower = np.full((len(horizon), self.width), -np.inf)
        self.upper = np.full((len(horizon), self.width), np.inf)
        bounds = injections.bounds(horizon.demand_mw, horizon.p_min_mw, horizon.p_max_mw)
        self.lower[:, self.power], self.upper[:, self.power] = bounds
        # A store without losses gains nothing by charging and discharging at once, so its size limits its power.
        most_mw = np.outer(1 / horizon.hours, np.where(is_lossless(stores), stores.energy_mwh, np.inf))
        for flow in injections.charge, injections.discharge:
            self.upper[:, flow] = np.minimum(self.upper[:, flow], most_mw)
        self.lower[:, self.energy] = stores.min_mwh
        self.upper[:, self.energy] = stores.energy_mwh
        is_free = np.isnan(stores.final_mwh)
        self.lower[-1, self.energy] = np.where(is_free, stores.min_mwh, stores.final_mwh)
        self.upper[-1, self.energy] = np.where(is_free, stores.energy_mwh, stores.final_mwh)

        self.quadratic = np.outer(horizon.hours, self.padded(injections.quadratic))
        self.linear = np.outer(horizon.hours, self.padded(injections.linear))
        self.linear[:, self.state] = np.outer(horizon.hours, state_costs)
        units = horizon.grid.generators
        saved_while_off = ~horizon.is_on @ units.cost(np.zeros(len(units)))
        self.constant = horizon.hours * (injections.constant - saved_while_off)

        self._variables = sparse.eye_array(self.width, format="csr")
        self.coupling = self._energy_rows() + self._battery_rows() + self._ramp_rows()

    def padded(self, of_injections: Floats) -> Floats:
        """With zeros for the rest of a stage."""
        zeros = np.zeros((*of_injections.shape[:-1], self.width - len(self.injections)))
        return np.concatenate([of_injections, zeros], axis=-1)

    def cost(self, v: Floats) -> Floats:
        """Of each period, in $."""
        return ((self.quadratic * v + self.linear) * v).sum(axis=1) + self.constant

    def as_reported(self, v: Floats) -> tuple[Floats, float]:
        """With each unit's cheapest blocks filled first, and no rounding error as unserved load.

        `cost` is then that of the numbers which the user sees. Also returns what that saved, by which a lower bound
        is lowered too, since the rounding may have taken the cost below it.
        """
        injections, ordered = self.injections, v.copy()
        ordered[:, injections.blocks] = injections.in_blocks(injections.p_mw(v))
        ordered[:, injections.shed] = injections.shed_mw(v)[:, injections.shed_position]
        return ordered, max(float((self.cost(v) - self.cost(ordered)).sum()), 0.0)

    def _outputs(self, units: Integers) -> sparse.csr_array:
        """Those units × a stage."""
        owner = self.horizon.grid.generators.blocks.generator
        shape = len(self.horizon.grid.generators), self.width
        return sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))), shape=shape)[units]

    def _changes(self, rows: sparse.csr_array) -> sparse.csr_array:
        """The rows' values in each period, less those in the period before, if there is one."""
        count = len(self.horizon)
        return sparse.kron(sparse.eye_array(count) - sparse.eye_array(count, k=-1), rows, format="csr")

    def _in_each_period(
        self, matrix: sparse.csr_array, lower: Floats, upper: Floats, owner: Integers, is_ramp: bool = False
    ) -> Coupling:
        count = len(self.horizon)
        return Coupling(
            matrix=sparse.csr_array(matrix),
            lower=lower.ravel(),
            upper=upper.ravel(),
            period=np.repeat(np.arange(count), len(owner)),
            owner=np.tile(owner, count),
            is_ramp=np.full(lower.size, is_ramp),
        )

    def _energy_rows(self) -> Coupling:
        stores, injections = self.horizon.grid.storage, self.injections
        gain = self._variables[injections.charge].multiply(stores.charge_efficiency[:, None])
        loss = self._variables[injections.discharge].multiply(1 / stores.discharge_efficiency[:, None])
        matrix = self._changes(self._variables[self.energy])
        matrix -= sparse.kron(sparse.diags_array(self.horizon.hours), gain - loss, format="csr")
        side = np.zeros((len(self.horizon), len(stores)))
        side[0] = stores.initial_mwh
        return self._in_each_period(matrix, side, side, np.arange(len(stores)))

    def _battery_rows(self) -> Coupling:
        grid, injections = self.horizon.grid, self.injections
        units = own_units(grid.storage, grid.generators)
        stores = np.flatnonzero(units >= 0)
        given = (self._variables[injections.discharge] - self._variables[injections.charge])[stores]
        rows = self._outputs(units[stores]) - given
        matrix = sparse.kron(sparse.eye_array(len(self.horizon)), rows, format="csr")
        side = np.zeros((len(self.horizon), len(stores)))
        return self._in_each_period(matrix, side, side, stores)

    def _ramp_rows(self) -> Coupling:
        """Only those that the units' own limits do not imply."""
        horizon = self.horizon
        ramp_mw = horizon.grid.generators.ramp_mw
        units = np.flatnonzero(np.isfinite(ramp_mw))
        allowed_mw = np.outer(horizon.hours, ramp_mw[units])
        initial_mw = horizon.initial_mw[units]
        least_mw = np.vstack([initial_mw, horizon.p_min_mw[:, units]])
        most_mw = np.vstack([initial_mw, horizon.p_max_mw[:, units]])
        is_on = np.vstack([~np.isnan(initial_mw), horizon.is_on[:, units]])
        widest_mw = np.maximum(most_mw[1:] - least_mw[:-1], most_mw[:-1] - least_mw[1:])
        may_bind = is_on[1:] & is_on[:-1] & (widest_mw > allowed_mw)

        centre_mw = np.zeros(allowed_mw.shape)
        centre_mw[0] = initial_mw
        matrix = self._changes(self._outputs(units))
        rows = self._in_each_period(
            matrix, centre_mw - allowed_mw, centre_mw + allowed_mw, units, is_ramp=True
        )
        return rows.take(may_bind.ravel())
