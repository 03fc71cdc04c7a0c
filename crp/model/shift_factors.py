"""A whole grid with its angles eliminated."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from crp.aliases import Floats, Integers
from crp.grid import Grid
from crp.model.injections import Injections
from crp.model.limits import limits_of
from crp.tolerances import TOLERANCES
from mpqp.forks import cached_property


class NetworkModel:
    """The constraints on the net injections n, which are `injections.net_mw`:

        islands @ n = 0,        shift_factors(k) @ n ≤ room_mw[k] for each of the `limits` k.

    Their multipliers are `on_islands`, the price at each island's anchor bus, and `on_limits` ≥ 0.
    """

    def __init__(self, grid: Grid, injections: Injections) -> None:
        self.grid = grid
        self.injections = injections
        self.limits = limits_of(grid)
        buses = len(grid.buses)
        self.islands = sparse.csr_array((np.ones(buses), (grid.island, np.arange(buses))))

    @cached_property
    def unloaded_flows_mw(self) -> Floats:
        """What the phase shifts alone drive."""
        return self.grid.anchored_network.power_flow(np.zeros(len(self.grid.buses)))[0]

    @cached_property
    def room_mw(self) -> Floats:
        """What each limit leaves when nothing is injected."""
        return self.limits.mw - self.limits.rows @ self.unloaded_flows_mw

    def flows_mw(self, net_mw: Floats) -> Floats:
        """The branches' flows. The anchor buses take what does not balance."""
        network = self.grid.anchored_network
        return (network.flows @ network.unknowns(net_mw.T)).T + self.unloaded_flows_mw

    def angles_deg(self, net_mw: Floats) -> Floats:
        """The buses' angles, with each anchor at its given one."""
        grid, network = self.grid, self.grid.anchored_network
        unknowns = network.unknowns((net_mw - network.outflow_offset).T)
        relative = np.degrees((network.angles @ unknowns).T + network.angle_offset)
        return relative + grid.buses.angle_deg[grid.anchor_position][grid.island]

    def shift_factors(self, which: Integers) -> Floats:
        """Those limits × the buses."""
        return self.shift_factors_of(self.limits.rows[which])

    def shift_factors_of(self, rows: sparse.csr_array) -> Floats:
        """How rows @ flows changes with one MW that goes in at each bus and out at its island's anchor."""
        network = self.grid.anchored_network
        return without_noise(network.sensitivities((rows @ network.flows).toarray().T).T)

    def balance_prices(self, on_islands: Floats, on_limits: Floats, which: Integers | None = None) -> Floats:
        """The multiplier of each bus's balance, from those of the islands and of the limits `which`, by default all."""
        network = self.grid.anchored_network
        rows = self.limits.rows if which is None else self.limits.rows[which]
        congestion = network.sensitivities(network.flows.T @ (rows.T @ on_limits.T)).T
        return on_islands[..., self.grid.island] - congestion


def without_noise(rows: Floats) -> Floats:
    """Elimination leaves rounding errors where the network has exact zeros, as on every radial line."""
    rows[np.abs(rows) < TOLERANCES.network_noise] = 0
    return rows
