"""The whole grid as one sparse QP, with nothing eliminated.

    variables   blocks of output x, branch flows f, bus angles θ
    balance     generation − Aᵀf = demand          its prices are the LMPs; A is the incidence matrix
    Ohm's law   f / b − Aθ = −shift
    interfaces  min ≤ W f ≤ max

Flows are variables, and Ohm's law is divided by the susceptance b, so that a very short line puts one small
entry into the matrix and no large one. Written with b·Aθ, several public cases stall the solver. Around a loop
of stiff branches, where only those small entries would be left, the law is written in the flows alone.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from crp.aliases import Floats
from crp.grid import Grid
from crp.network import typical_susceptance
from crp.solvers.sparse import Program
from crp.tolerances import TOLERANCES


def joint_program(grid: Grid) -> Program:
    """The QP above. Its angles are in units of `angle_unit_rad(grid)`, and zero at the anchor buses."""
    blocks, lines = grid.generators.blocks, grid.branches
    count, buses = len(blocks.generator), len(grid.buses)
    at_bus = (grid.generator_position[blocks.generator], np.arange(count))
    generation = sparse.csr_array((np.ones(count), at_bus), shape=(buses, count))
    (in_flows, in_angles, side), (lower, upper) = _ohms_law(grid, angle_unit_rad(grid)), output_ranges(grid)
    matrix = sparse.block_array(
        [
            [generation, -grid.incidence.T, None],
            [None, in_flows, in_angles],
            [None, grid.interface_weights, None],
        ],
        format="csr",
    )
    fixed = np.r_[grid.buses.demand_mw, side]
    angle_range = np.full(buses, np.inf)
    angle_range[grid.anchor_position] = 0.0
    free_of_cost = np.zeros(len(lines) + buses)
    return Program(
        quadratic=np.r_[blocks.quadratic, free_of_cost],
        linear=np.r_[blocks.linear, free_of_cost],
        matrix=matrix,
        row_lower=np.r_[fixed, [interface.min_mw for interface in grid.interfaces]],
        row_upper=np.r_[fixed, [interface.max_mw for interface in grid.interfaces]],
        lower=np.r_[lower, lines.flow_range_mw[0], -angle_range],
        upper=np.r_[upper, lines.flow_range_mw[1], angle_range],
    )


def angle_unit_rad(grid: Grid) -> float:
    """The angle that drives 1 MW through a typical branch."""
    return 1.0 / typical_susceptance(grid.branches.susceptance_mw)


def output_ranges(grid: Grid) -> tuple[Floats, Floats]:
    """The blocks' limits. An absent or remote one gives way to what its island's balance implies, and a little more."""
    blocks, islands = grid.generators.blocks, len(grid.anchor_position)
    island, demand = (
        grid.island[grid.generator_position[blocks.generator]],
        np.bincount(grid.island, grid.buses.demand_mw).astype(float),
    )

    def upper_limits(lower: Floats, upper: Floats, demand: Floats) -> Floats:
        is_open = lower <= -TOLERANCES.remote
        known = np.where(is_open, 0.0, lower)
        implied = (demand - np.bincount(island, known, islands))[island] + known
        alone = np.bincount(island, is_open, islands)[island] == is_open
        return np.where(
            alone & (upper >= TOLERANCES.remote), np.minimum(upper, implied + 1 + np.abs(implied)), upper
        )

    return -upper_limits(-blocks.upper, -blocks.lower, -demand), upper_limits(
        blocks.lower, blocks.upper, demand
    )


def _ohms_law(grid: Grid, unit: float) -> tuple[sparse.csr_array, sparse.csr_array, Floats]:
    """Its entries for the flows and for the angles, and its right-hand side."""
    lines, network = grid.branches, grid.anchored_network
    closing = network.is_stiff.copy()
    closing[network.parent_line[network.parent_line >= 0]] = False
    buses = np.flatnonzero(network.parent_line >= 0)
    shape = len(grid.buses), len(lines)
    of_tree = sparse.csr_array((np.ones(len(buses)), (buses, network.parent_line[buses])), shape=shape)
    own = sparse.diags_array(np.where(closing, 1.0, 1.0 / (lines.susceptance_mw * unit)))
    in_flows = own - sparse.diags_array(closing * 1.0) @ network.flows @ of_tree
    side = np.where(closing, network.flow_offset, -np.radians(lines.shift_deg) / unit)
    return in_flows, sparse.diags_array(closing - 1.0) @ grid.incidence, side
