"""An area's own dispatch as an mpQP in the boundary state.

With E the boundary buses and I the others, the angles φ and the net injections n = generation − demand obey

    Y_II φ_I + Y_IE φ_E = n_I,        Y_EI φ_I + Y_EE φ_E + export = n_E.

θ fixes φ_E and the exports. The first equation eliminates φ_I, and the second is the problem's equalities.
A piece of the network with no boundary bus lends one bus to E, with angle zero and no export.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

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
        susceptance = grid.branches.susceptance_mw
        shift_mw = susceptance * np.radians(grid.branches.shift_deg)
        flow_per_angle = sparse.csr_array(sparse.diags_array(susceptance) @ grid.incidence)
        self._limit_per_angle = limited @ flow_per_angle
        self._admittance = sparse.csr_array(grid.incidence.T @ flow_per_angle)
        self._factorise()

        # From here on a row is an affine function of (x, θ): its columns are x, θ and 1.
        injection = np.zeros((len(grid.buses), n_x + n_theta + 1))
        injection[grid.generator_position[blocks.generator], np.arange(len(blocks.lower))] = 1
        injection[:, -1] = grid.incidence.T @ shift_mw - grid.buses.demand_mw
        injection[part.boundary_position, n_x:-1] -= _padded(part.export_per_theta)
        injection[part.boundary_position, -1] -= part.export_offset_mw
        if demand_per_theta is not None:
            injection[:, n_x:-1] -= demand_per_theta
        # Each piece measures angles from its first bus in E, so that a common shift cancels exactly.
        given = np.zeros((len(grid.buses), n_theta))
        given[part.boundary_position] = _padded(part.radians_per_theta)
        self._datum = given[self._edge[np.unique(grid.island[self._edge], return_index=True)[1]]]
        self._angles = np.zeros_like(injection)
        self._angles[self._edge, n_x:-1] = given[self._edge] - self._datum[grid.island[self._edge]]
        self._angles[self._interior] = self._solve(injection - self._admittance @ self._angles)

        balance = _without_noise((injection - self._admittance @ self._angles)[self._edge])
        excess = self._limit_per_angle @ self._angles
        excess[:, -1] -= limited @ shift_mw + limit_mw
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

    def _factorise(self) -> None:
        grid, boundary = self.part.grid, self.part.boundary_position
        self._edge = np.append(boundary, np.delete(grid.anchor_position, grid.island[boundary]))
        self._interior = np.delete(np.arange(len(grid.buses)), self._edge)
        try:
            self._factors = splu(self._admittance[self._interior][:, self._interior].tocsc())
        except RuntimeError:
            raise InvalidGrid(
                f"{grid.name}: reactances cancel, so the boundary does not fix the interior angles"
            ) from None

    def _solve(self, per_bus: Floats) -> Floats:
        return self._factors.solve(per_bus[self._interior])

    def outputs_mw(self, x: Floats) -> Floats:
        """The units' outputs, for one x or each row of several."""
        starts = np.unique(self.part.grid.generators.blocks.generator, return_index=True)[1]
        return np.add.reduceat(x, starts, axis=-1)

    def angles_deg(self, x: Floats, theta: Floats) -> Floats:
        """The bus angles, for one (x, θ) or each row of the two."""
        theta = _padded(theta)
        relative = np.concatenate([x, theta], axis=-1) @ self._angles[:, :-1].T + self._angles[:, -1]
        return np.degrees(relative + (theta @ self._datum.T)[..., self.part.grid.island])

    def prices(self, dual: Floats) -> Floats:
        """The cost of one more MW of demand at each bus, for one dual vector or each row of several."""
        congestion, balance, _, _ = self.problem.split_dual(dual)
        lmp = np.zeros((len(self.part.grid.buses), *dual.shape[:-1]))
        lmp[self._edge] = -balance.T
        lmp[self._interior] = -self._solve(self._admittance @ lmp + self._limit_per_angle.T @ congestion.T)
        return lmp.T


def _padded(array: Floats) -> Floats:
    return array if array.shape[-1] else np.zeros((*array.shape[:-1], 1))


def _without_noise(rows: Floats) -> Floats:
    """Elimination leaves rounding errors where the network has exact zeros, as on every radial line."""
    rows[np.abs(rows) < TOLERANCES.network_noise] = 0
    return rows
