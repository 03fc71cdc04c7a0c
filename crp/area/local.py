"""An area's own dispatch as an mpQP in the boundary state.

With E the boundary buses and I the others, the angles φ and the net injections n = generation − demand obey

    Y_II φ_I + Y_IE φ_E = n_I,        Y_EI φ_I + Y_EE φ_E + export = n_E.

θ fixes φ_E and the exports. The first equation eliminates φ_I, and the second is the problem's equalities.
A piece of the network with no boundary bus lends one bus to E, with angle zero and no export.
Boundary buses that stiff branches join count as one in E. For each of the others, an equality matches its angle.
A DC line to another area fixes no angle. What it sends is an entry of θ, which its two ends withdraw and inject.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

import mpqp
from crp.aliases import AreaLabel, Floats, Integers
from crp.grid import Grid, InvalidGrid
from crp.model import Injections, Prices, injections_of, limits_of, prices_of
from crp.model.shift_factors import without_noise
from mpqp.forks import cached_property

#: The most entries in an area's dense matrices: (buses + limits) × (variables + parameters).
MAX_DENSE_ENTRIES = 40_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Terminals:
    """An area's ends of the DC lines to other areas, and what θ makes each take from its bus.

    The area that sends pays a line's cost, which is `cost_per_theta` @ θ.
    """

    position: Integers
    export_per_theta: Floats
    export_offset_mw: Floats
    cost_per_theta: Floats

    @staticmethod
    def none(n_theta: int) -> Terminals:
        return Terminals(
            position=np.arange(0),
            export_per_theta=np.empty((0, n_theta)),
            export_offset_mw=np.empty(0),
            cost_per_theta=np.zeros(n_theta),
        )


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class AreaPart:
    """One area's own grid, and how θ sets the angle and the tie-line export at each of its boundary buses."""

    grid: Grid
    boundary_position: Integers
    radians_per_theta: Floats
    export_per_theta: Floats
    export_offset_mw: Floats
    terminals: Terminals
    shed_price: float | None = None

    def injections(self, **options: Any) -> Injections:
        """The area's variables. The options are those of `injections_of`."""
        fed_position = np.append(self.boundary_position, self.terminals.position)
        return injections_of(self.grid, self.shed_price, fed_position=fed_position, **options)

    @property
    def label(self) -> AreaLabel:
        return self.grid.areas[0]

    @property
    def n_inequalities(self) -> int:
        """The finite limits on flows and variables: what bounds a region before any row is removed."""
        own = self.injections()
        return int(np.isfinite(np.r_[own.lower, own.upper, *self.grid.branches.flow_range_mw]).sum())

    def __repr__(self) -> str:
        grid = self.grid
        return f"<AreaPart {self.label!r}: {len(grid.buses)} buses, {len(grid.generators)} generators>"


class LocalDispatch:
    """The local `problem`, and the way back from its solutions to outputs, angles and prices.

    Its variables are the `injections`, by default the part's own. `demand_per_theta` (buses × parameters) makes demand
    depend on θ too. A problem needs a variable and a parameter, so an idle one stands in where there is none.
    A row of `balance` (= 0) or of `excess` (≤ 0, one for each of the `limits`) holds the coefficients of x, θ and 1.
    """

    def __init__(
        self, part: AreaPart, demand_per_theta: Floats | None = None, injections: Injections | None = None
    ) -> None:
        self.part = part
        self.injections = part.injections() if injections is None else injections
        self.limits = limits = limits_of(part.grid)
        grid, boundary = part.grid, part.boundary_position
        self._n_x = n_x = max(len(self.injections), 1)
        n_theta = max(part.radians_per_theta.shape[1], 1)
        if (len(grid.buses) + len(limits)) * (n_x + n_theta) > MAX_DENSE_ENTRIES:
            kinds = "cost blocks" if part.shed_price is None else "cost blocks and loads that may be shed"
            raise InvalidGrid(
                f"{grid.name} is too large for a dense local problem ({len(grid.buses):,} buses, "
                f"{len(limits):,} flow limits, {n_x:,} {kinds}): divide it, or use the method 'jed'"
            )
        edge = np.append(boundary, np.delete(grid.anchor_position, grid.island[boundary]))
        self._network = network = grid.network(edge)
        self._limited = limits.rows @ network.flows

        # From here on a row is an affine function of (x, θ): its columns are x, θ and 1.
        injection = np.zeros((len(grid.buses), n_x + n_theta + 1))
        injection[:, : len(self.injections)] = self.injections.matrix.toarray()
        injection[:, -1] = self.injections.fixed_mw - network.outflow_offset - grid.buses.demand_mw
        for position, ends in (boundary, part), (part.terminals.position, part.terminals):
            exports = np.column_stack([_padded(ends.export_per_theta), ends.export_offset_mw])
            np.subtract.at(injection[:, n_x:], position, exports)
        if demand_per_theta is not None:
            injection[:, n_x:-1] -= demand_per_theta
        # Each piece measures angles from its first bus in E, so that a common shift cancels exactly.
        given = np.zeros((len(grid.buses), n_theta))
        given[part.boundary_position] = _padded(part.radians_per_theta)
        self._datum = given[edge[np.unique(grid.island[edge], return_index=True)[1]]]
        self._unknowns = unknowns = np.zeros_like(injection)
        unknowns[network.fixed, n_x:-1] = given[network.fixed] - self._datum[grid.island[network.fixed]]
        unknowns += network.unknowns(injection - network.outflow @ unknowns)

        matched = np.setdiff1d(edge, network.fixed)
        mismatch = network.rise[matched] @ unknowns
        mismatch[:, n_x:-1] -= given[matched] - given[network.root[matched]]
        mismatch[:, -1] += network.angle_offset[matched]
        scale = 1 / np.maximum(np.abs(mismatch[:, :-1]).max(axis=1, keepdims=True), np.finfo(float).tiny)
        self._matches = sparse.csr_array(network.rise[matched].multiply(scale))
        self.balance = without_noise(
            np.vstack([(injection - network.outflow @ unknowns)[network.fixed], scale * mismatch])
        )
        excess = self._limited @ unknowns
        excess[:, -1] += limits.rows @ network.flow_offset - limits.mw
        self.excess = without_noise(excess)

    @cached_property
    def problem(self) -> mpqp.Problem:
        own, n_x = self.injections, self._n_x
        return mpqp.Problem(
            Q=np.diag(2 * _padded(own.quadratic)),
            c=_padded(own.linear),
            c_theta=_padded(self.part.terminals.cost_per_theta),
            constant=own.constant,
            A=self.excess[:, :n_x],
            F=-self.excess[:, n_x:-1],
            b=-self.excess[:, -1],
            A_eq=self.balance[:, :n_x],
            F_eq=-self.balance[:, n_x:-1],
            b_eq=-self.balance[:, -1],
            lb=_padded(own.lower),
            ub=_padded(own.upper),
            name=self.part.grid.name,
        )

    def angles_deg(self, x: Floats, theta: Floats) -> Floats:
        """The bus angles, for one (x, θ) or each row of the two."""
        relative = (self._network.angles @ self._at(x, theta).T).T + self._network.angle_offset
        return np.degrees(relative + (_padded(theta) @ self._datum.T)[..., self.part.grid.island])

    def flows_mw(self, x: Floats, theta: Floats) -> Floats:
        """The flows on the area's own branches, likewise."""
        return (self._network.flows @ self._at(x, theta).T).T + self._network.flow_offset

    def _at(self, x: Floats, theta: Floats) -> Floats:
        return np.concatenate([x, _padded(theta)], axis=-1) @ self._unknowns[:, :-1].T + self._unknowns[:, -1]

    def balance_prices(self, on_balance: Floats, on_limits: Floats) -> Floats:
        """The multiplier of each bus's balance, from those of the rows of `balance` and `excess`."""
        network = self._network
        on_fixed, on_matches = np.split(on_balance.T, [len(network.fixed)])
        at_fixed = np.zeros((len(self.part.grid.buses), *on_balance.shape[:-1]))
        at_fixed[network.fixed] = -on_fixed
        weights = network.outflow.T @ at_fixed + self._limited.T @ on_limits.T + self._matches.T @ on_matches
        return (at_fixed - network.sensitivities(weights)).T

    def prices(self, x: Floats, on_balance: Floats, on_limits: Floats, demand_mw: Floats) -> Prices:
        """The prices at the area's own buses, branches and DC lines."""
        balance_prices = self.balance_prices(on_balance, on_limits)
        link_mw = self.injections.link_mw(x)
        return prices_of(self.injections, self.limits, balance_prices, on_limits, link_mw, demand_mw)


def _padded(array: Floats) -> Floats:
    return array if array.shape[-1] else np.zeros((*array.shape[:-1], 1))
