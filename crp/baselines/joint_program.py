"""The whole grid as one sparse QP, with nothing eliminated.

    variables   injections x (cost blocks, DC lines, unserved load), branch flows f, bus angles θ
    balance     injection − Aᵀf = demand           its prices are the LMPs; A is the incidence matrix
    Ohm's law   f / b − Aθ = −shift
    interfaces  min ≤ W f ≤ max

Flows are variables, and Ohm's law is divided by the susceptance b, so that a very short line puts one small
entry into the matrix and no large one. Written with b·Aθ, several public cases stall the solver. Around a loop
of stiff branches, where only those small entries would be left, the law is written in the flows alone.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from crp.aliases import Floats, Integers
from crp.grid import Grid
from crp.model import Injections, injections_of
from crp.network import typical_susceptance
from crp.solvers.program import QuadraticProgram
from crp.tolerances import TOLERANCES


def joint_program(grid: Grid, injections: Injections | None = None) -> QuadraticProgram:
    """The QP above. Its angles are in units of `angle_unit_rad(grid)`, and zero at the anchor buses."""
    injections = injections_of(grid) if injections is None else injections
    lines, buses = grid.branches, len(grid.buses)
    in_flows, in_angles, side = _ohms_law(grid, angle_unit_rad(grid))
    lower, upper = _ranges(injections)
    matrix = sparse.block_array(
        [
            [injections.matrix, -grid.incidence.T, None],
            [None, in_flows, in_angles],
            [None, grid.interface_weights, None],
        ],
        format="csr",
    )
    fixed = np.r_[grid.buses.demand_mw - injections.fixed_mw, side]
    angle_range = np.full(buses, np.inf)
    angle_range[grid.anchor_position] = 0.0
    free_of_cost = np.zeros(len(lines) + buses)
    return QuadraticProgram(
        quadratic=np.r_[injections.quadratic, free_of_cost],
        linear=np.r_[injections.linear, free_of_cost],
        matrix=matrix,
        row_lower=np.r_[fixed, [interface.min_mw for interface in grid.interfaces]],
        row_upper=np.r_[fixed, [interface.max_mw for interface in grid.interfaces]],
        lower=np.r_[lower, lines.flow_range_mw[0], -angle_range],
        upper=np.r_[upper, lines.flow_range_mw[1], angle_range],
    )


def angle_unit_rad(grid: Grid) -> float:
    """The angle that drives 1 MW through a typical branch."""
    return 1.0 / typical_susceptance(grid.branches.susceptance_mw)


def without_remote_limits(program: QuadraticProgram) -> QuadraticProgram:
    """An interior-point method measures everything against the largest of them."""
    limits = {key: getattr(program, key) for key in ("lower", "upper", "row_lower", "row_upper")}
    return replace(
        program,
        **{
            key: np.where(np.abs(each) < TOLERANCES.remote, each, np.copysign(np.inf, each))
            for key, each in limits.items()
        },
    )


class IslandBalances(NamedTuple):
    """shares @ x = needed_mw. Each entry of `shares` makes a term that lies between `least_mw` and `most_mw`."""

    shares: sparse.coo_array
    needed_mw: Floats
    least_mw: Floats
    most_mw: Floats


def island_balances(injections: Injections) -> IslandBalances:
    """A DC line without loss inside one island has no share in them."""
    grid, matrix = injections.grid, injections.matrix
    islands = np.repeat(grid.island, np.diff(matrix.indptr))
    shape = len(grid.anchor_position), len(injections)
    shares = sparse.coo_array((matrix.data, (islands, matrix.indices)), shape=shape)
    shares.sum_duplicates()
    shares.eliminate_zeros()
    needed_mw = np.bincount(grid.island, grid.buses.demand_mw - injections.fixed_mw).astype(float)
    ends_mw = shares.data * np.array([injections.lower, injections.upper])[:, shares.col]
    return IslandBalances(shares, needed_mw, ends_mw.min(axis=0), ends_mw.max(axis=0))


def _ranges(injections: Injections) -> tuple[Floats, Floats]:
    """A block's absent or remote limit gives way to what its island's balance implies, and a little more."""
    shares, demand, least, most = island_balances(injections)
    lower, upper = injections.lower.copy(), injections.upper.copy()
    is_block = shares.col < injections.blocks.stop
    upper[shares.col[is_block]] = _upper_limits(shares.row, least, most, demand)[is_block]
    lower[shares.col[is_block]] = -_upper_limits(shares.row, -most, -least, -demand)[is_block]
    return lower, upper


def _upper_limits(island: Integers, lower: Floats, upper: Floats, demand: Floats) -> Floats:
    """Of terms that add up to their island's demand."""
    is_open = lower <= -TOLERANCES.remote
    known = np.where(is_open, 0.0, lower)
    implied = (demand - np.bincount(island, known, len(demand)))[island] + known
    alone = np.bincount(island, is_open, len(demand))[island] == is_open
    return np.where(
        alone & (upper >= TOLERANCES.remote), np.minimum(upper, implied + 1 + np.abs(implied)), upper
    )


def _ohms_law(grid: Grid, unit: float) -> tuple[sparse.csr_array, sparse.csr_array, Floats]:
    """Its entries for the flows and for the angles, and its right-hand side."""
    lines, network = grid.branches, grid.anchored_network
    closing = network.is_stiff.copy()
    closing[network.parent_line[network.parent_line >= 0]] = False
    own = sparse.diags_array(np.where(closing, 1.0, 1.0 / (lines.susceptance_mw * unit)), format="csr")
    side = np.where(closing, network.flow_offset, -np.radians(lines.shift_deg) / unit)
    if not closing.any():
        return own, -grid.incidence, side
    buses = np.flatnonzero(network.parent_line >= 0)
    shape = len(grid.buses), len(lines)
    of_tree = sparse.csr_array((np.ones(len(buses)), (buses, network.parent_line[buses])), shape=shape)
    in_flows = own - sparse.diags_array(closing * 1.0) @ network.flows @ of_tree
    return in_flows, sparse.diags_array(closing - 1.0) @ grid.incidence, side
