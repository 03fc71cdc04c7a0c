"""An area's own dispatch as an mpQP in the boundary state.

With E the boundary buses and I the others, the angles φ and the net injections n = generation − demand obey

    Y_II φ_I + Y_IE φ_E = n_I,        Y_EI φ_I + Y_EE φ_E + export = n_E.

θ fixes φ_E and the exports. The first equation eliminates φ_I, and the second is the problem's equalities.
A piece of the network with no boundary bus lends one bus to E, with angle zero and no export.
Boundary buses that stiff branches join count as one in E. For each of the others, an equality matches its angle.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

import mpqp
from crp.aliases import AreaLabel, Floats, Integers
from crp.boundary import flow_limits
from crp.grid import Grid, InvalidGrid
from crp.tolerances import TOLERANCES

#: The most entries in an area's dense matrices: (buses + limits) × (cost blocks + parameters).
MAX_DENSE_ENTRIES = 40_000_000


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class AreaPart:
    """One area's own grid, and how θ sets the angle and the tie-line export at each of its boundary buses."""

    grid: Grid
    boundary_position: Integers
    radians_per_theta: Floats
    export_per_theta: Floats
    export_offset_mw: Floats

    @property
    def label(self) -> AreaLabel:
        return self.grid.areas[0]

    @property
    def n_inequalities(self) -> int:
        """The finite limits on flows and cost blocks: what bounds a region before any row is removed."""
        blocks = self.grid.generators.blocks
        return int(np.isfinite(np.r_[blocks.lower, blocks.upper, *self.grid.branches.flow_range_mw]).sum())

    def __repr__(self) -> str:
        grid = self.grid
        return f"<AreaPart {self.label!r}: {len(grid.buses)} buses, {len(grid.generators)} generators>"


class LocalDispatch:
    """The local `problem`, and the way back from its solutions to outputs, angles and prices.

    Its variables are the generators' cost blocks. `demand_per_theta` (buses × parameters) makes demand
    depend on θ too. A problem needs a variable and a parameter, so an idle one stands in where there is none.
    """

    def __init__(self, part: AreaPart, demand_per_theta: Floats | None = None) -> None:
        self.part = part
        grid, blocks = part.grid, part.grid.generators.blocks
        n_x, n_theta = max(len(blocks.lower), 1), max(part.radians_per_theta.shape[1], 1)
        limited, limit_mw, _ = flow_limits(grid, np.arange(len(grid.branches)))
        if (len(grid.buses) + len(limit_mw)) * (n_x + n_theta) > MAX_DENSE_ENTRIES:
            raise InvalidGrid(
                f"{grid.name} is too large for a dense local problem ({len(grid.buses):,} buses, "
                f"{len(limit_mw):,} flow limits, {n_x:,} cost blocks): divide it, or use the method 'jed'"
            )
        boundary = part.boundary_position
        edge = np.append(boundary, np.delete(grid.anchor_position, grid.island[boundary]))
        self._network = network = grid.network(edge)
        self._limits = limited @ network.flows

        # From here on a row is an affine function of (x, θ): its columns are x, θ and 1.
        injection = np.zeros((len(grid.buses), n_x + n_theta + 1))
        injection[grid.generator_position[blocks.generator], np.arange(len(blocks.lower))] = 1
        injection[:, -1] = -network.outflow_offset - grid.buses.demand_mw
        injection[part.boundary_position, n_x:-1] -= _padded(part.export_per_theta)
        injection[part.boundary_position, -1] -= part.export_offset_mw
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
        balance = _without_noise(
            np.vstack([(injection - network.outflow @ unknowns)[network.fixed], scale * mismatch])
        )
        excess = self._limits @ unknowns
        excess[:, -1] += limited @ network.flow_offset - limit_mw
        excess = _without_noise(excess)
        self.problem = mpqp.Problem(
            Q=np.diag(2 * _padded(blocks.quadratic)),
            c=_padded(blocks.linear),
            constant=blocks.constant,
            A=excess[:, :n_x],
            F=-excess[:, n_x:-1],
            b=-excess[:, -1],
            A_eq=balance[:, :n_x],
            F_eq=-balance[:, n_x:-1],
            b_eq=-balance[:, -1],
            lb=_padded(blocks.lower),
            ub=_padded(blocks.upper),
            name=grid.name,
        )

    def outputs_mw(self, x: Floats) -> Floats:
        """The units' outputs, for one x or each row of several."""
        starts = np.unique(self.part.grid.generators.blocks.generator, return_index=True)[1]
        return np.add.reduceat(x, starts, axis=-1)

    def angles_deg(self, x: Floats, theta: Floats) -> Floats:
        """The bus angles, for one (x, θ) or each row of the two."""
        relative = (self._network.angles @ self._at(x, theta).T).T + self._network.angle_offset
        return np.degrees(relative + (_padded(theta) @ self._datum.T)[..., self.part.grid.island])

    def flows_mw(self, x: Floats, theta: Floats) -> Floats:
        """The flows on the area's own branches, likewise."""
        return (self._network.flows @ self._at(x, theta).T).T + self._network.flow_offset

    def _at(self, x: Floats, theta: Floats) -> Floats:
        return np.concatenate([x, _padded(theta)], axis=-1) @ self._unknowns[:, :-1].T + self._unknowns[:, -1]

    def prices(self, dual: Floats) -> Floats:
        """The cost of one more MW of demand at each bus, for one dual vector or each row of several."""
        congestion, equality, _, _ = self.problem.split_dual(dual)
        network, (balance, match) = self._network, np.split(equality.T, [len(self._network.fixed)])
        lmp = np.zeros((len(self.part.grid.buses), *dual.shape[:-1]))
        lmp[network.fixed] = -balance
        return (
            lmp
            - network.sensitivities(
                network.outflow.T @ lmp + self._limits.T @ congestion.T + self._matches.T @ match
            )
        ).T


def _padded(array: Floats) -> Floats:
    return array if array.shape[-1] else np.zeros((*array.shape[:-1], 1))


def _without_noise(rows: Floats) -> Floats:
    """Elimination leaves rounding errors where the network has exact zeros, as on every radial line."""
    rows[np.abs(rows) < TOLERANCES.network_noise] = 0
    return rows
