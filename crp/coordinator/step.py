"""The robust rule's step problem: the likeliest optimum within a distance of a centre.

    minimise    the areas' planes + ½‖C s‖² + ½ Σ bend × (distance beyond a facet)² + ½ pull ‖s‖²

over the steps s that stay inside all walls. C and the bends are those of the regions at the centre. With one
plane and no curvature this is the paper's projected gradient step, and at a kink it is the step along the
shortest subgradient. It only proposes states, so no proof depends on it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from crp.aliases import Floats
from crp.coordinator.area_cost import Piece
from crp.coordinator.cost_model import CostModel
from crp.messages import Rows
from crp.solvers.dense import estimate

#: A large program costs more than the round that a better step might save.
_PASSES, _FEW_PASSES, _MANY_ENTRIES = 10, 2, 500_000
# A step's length is right within this factor, and has settled when it changes by less than this share.
_LENGTH_SLACK = 1.5
_SETTLED = 1e-3
_LARGEST_PULL_CHANGE = 100.0
# The most that negative bends may take from the curvature along a step, as a share of it.
_MOST_RELIEF = 0.6
# In typical prices per radius.
_LEAST_PULL = 1e-6
# On the cost variables, per radius. It makes the problem strictly convex, and has no effect on a zero step.
_COST_CURVATURE = 1e-2


def propose(
    model: CostModel, pieces: Sequence[Piece], centre: Floats, radius: float, pull: float
) -> tuple[Floats | None, float]:
    """The next state, and the pull that gave it.

    Each pass adjusts the pull toward a step of length `radius`. It also bends the cost at the facets
    that earlier passes crossed. A negative bend would make the problem non-convex, so only its slope at the
    last step counts.
    """
    rows, unit = model.epigraph(centre)
    size, count = len(centre), len(model.areas)
    curvature = model.expansion(pieces, centre)[0]
    facets, bends = _bends(model, pieces, centre)
    step, used, likely = None, pull, None
    crossed = np.arange(0)
    for _ in range(_PASSES if rows.A.size < _MANY_ENTRIES else _FEW_PASSES):
        last = np.zeros(size) if step is None else step
        beyond = np.maximum(facets.A @ last - facets.b, 0)
        crossed = np.append(crossed, np.setdiff1d(np.flatnonzero(bends * beyond > 0), crossed))
        program = _with_bends(rows, facets.take(crossed), np.sqrt(bends[crossed] / unit))
        in_step = np.vstack([curvature, np.sqrt(pull) * np.eye(size)]) / np.sqrt(unit)
        metric = block_diag(in_step, np.sqrt(_COST_CURVATURE / radius) * np.eye(count), np.eye(len(crossed)))
        # Each negative bend is exact alone, but several may add up to more curvature than there is.
        relief, stiffness = np.maximum(-bends, 0) * beyond, _MOST_RELIEF * ((curvature @ last) ** 2).sum()
        share = stiffness / (relief @ beyond) if relief @ beyond > stiffness else 1.0
        slope = -share * relief @ facets.A / unit
        linear = np.r_[slope, np.ones(count), np.zeros(len(crossed))]
        found = estimate(metric, linear, program.A, program.b, likely)
        if found is None:
            break
        likely = np.flatnonzero(found.multipliers)
        step, length = found.x[:size], float(np.linalg.norm(found.x[:size]))
        if np.linalg.norm(step - last) <= _SETTLED * length:
            break
        used = pull
        if length > radius * _LENGTH_SLACK:
            # A pull far too weak to matter jumps to one that weighs as much as the decrease promised.
            decrease = -unit * (linear @ found.x + ((metric @ found.x) ** 2).sum() / 2)
            pull = max(pull * min(length / radius, _LARGEST_PULL_CHANGE), decrease / (length * radius))
        elif length < radius / _LENGTH_SLACK:
            pull = max(pull * max(length / radius, 1 / _LARGEST_PULL_CHANGE), _LEAST_PULL * unit / radius)
        elif not bends.any():
            break
    return None if step is None else centre + step, used


def _with_bends(rows: Rows, facets: Rows, weights: Floats) -> Rows:
    """One more variable for each facet: at least its weight times the distance beyond it."""
    beyond = np.pad(weights[:, None] * facets.A, ((0, 0), (0, rows.A.shape[1] - facets.A.shape[1])))
    A = np.block([[rows.A, np.zeros((len(rows.b), len(weights)))], [beyond, -np.eye(len(weights))]])
    return Rows(A, np.append(rows.b, weights * facets.b))


def _bends(model: CostModel, pieces: Sequence[Piece], centre: Floats) -> tuple[Rows, Floats]:
    """The facets that bend, as seen from the centre, and their bends."""
    facets, bends = Rows.none(len(centre)), np.empty(0)
    for area, piece in enumerate(pieces):
        if piece.reply.outlook is not None:
            bending = np.flatnonzero(piece.reply.outlook.bends)
            facets += model.space.from_area(area, piece.reply.region.take(bending))
            bends = np.append(bends, piece.reply.outlook.bends[bending])
    return Rows(facets.A, np.maximum(facets.b - facets.A @ centre, 0)), bends
