"""What a region's multipliers prove of its cost. Its laws come from the engine, and are not taken on trust."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crp.aliases import Floats
from crp.area.balances import Subspace
from crp.area.constraints import Constraints
from crp.area.regions import LocalRegion
from crp.messages import Error
from crp.solvers.dense import square_root
from crp.tolerances import TOLERANCES
from mpqp.tolerances import EPSILON

#: A region whose laws hold for less than the states' extent over this is of no use.
_MOST_OVERRUN = 1e4
#: The share of a cost's allowed error that the rounding of its Hessian may take.
_HESSIAN_SHARE = 0.01


class Cost(NamedTuple):
    """See `Reply`."""

    value: float
    gradient: Floats
    curvature: Floats
    error: Error
    #: The longest step for which the laws are accurate enough, if a longer one is possible.
    reach: float = np.inf


def extent(constraints: Constraints, x: Floats, state: Floats) -> tuple[Floats, float]:
    """How far each variable may move, and the state. Where nothing limits that, it is by the size of the others."""
    span = constraints.problem.ub - constraints.problem.lb
    ranged = span < TOLERANCES.remote
    distance = 2 * float(np.linalg.norm(span[ranged]) + np.linalg.norm(x) + np.linalg.norm(state) + 1)
    return np.where(ranged, span, distance), distance


def slope_cost(errors: Floats, space: Subspace, distance: float) -> Floats:
    """What each row of errors in a plane's slope can be worth at any feasible state."""
    return (
        np.linalg.norm(errors @ space.basis, axis=-1) * distance
        + 2 * np.abs(errors @ space.equalities.A.T) @ space.thickness
    )


def proved_cost(constraints: Constraints, space: Subspace, region: LocalRegion) -> Cost | None:
    """None if the region is not sound: its x is not feasible, or its multipliers prove less."""
    problem, x, state, gain = constraints.problem, region.x, region.state, region.gain
    G, S = constraints.G[region.rows], constraints.S[region.rows]
    ranges, distance = extent(constraints, x, state)
    along = space.basis @ space.basis.T
    value = float(problem.objective(x, state))
    (gradient,), (height,) = constraints.proved(region.rows, region.dual[None], x, state)
    in_x, in_state = constraints.gradients(x, state)

    # How the active rows' excess, the laws' own cost and the multipliers' plane change with the state.
    drift = np.linalg.norm((G @ gain - S) @ along, axis=1)
    misfit = float(np.linalg.norm((in_x @ gain + in_state - gradient) @ along))
    outside = max(constraints.violation(x, state), np.maximum(problem.lb - x, x - problem.ub).max())
    allowed = TOLERANCES.gap / 10 * max(abs(value), 1.0, float(np.abs(in_x) @ np.abs(x)))
    overrun = distance * max(drift.max(initial=0) / (TOLERANCES.violation / 10), misfit / allowed)
    if not (
        outside <= TOLERANCES.violation / 10 and abs(value - height) <= allowed and overrun <= _MOST_OVERRUN
    ):
        return None
    reach = distance / overrun if overrun > 1 else np.inf

    pull = problem.Q @ gain + problem.H @ along
    hessian = gain.T @ pull + along @ (problem.H.T @ gain + problem.Q_theta @ along)
    if EPSILON * np.abs(hessian).max(initial=0) * distance**2 <= _HESSIAN_SHARE * allowed:
        curvature = square_root(space.basis.T @ (hessian + hessian.T) @ space.basis / 2) @ space.basis.T
    else:
        # Rounding has swamped the curvature along a thin, steep region. The Hessian's root keeps twice the digits.
        root = constraints.root @ np.vstack([gain, along]) @ space.basis
        curvature = np.linalg.qr(root).R @ space.basis.T
    if not len(curvature):
        return Cost(value, gradient, curvature, Error(max(value - height, 0.0)), reach)
    free, residual_gain = region.held == 0, pull + G.T @ region.dual_gain
    turning = problem.H.T @ gain + problem.Q_theta @ along - S.T @ region.dual_gain - curvature.T @ curvature
    sizes = np.linalg.norm(region.dual_gain, axis=1)
    # The law's x misses the active rows by a little, which is worth their multipliers, and those grow with the step.
    misses = np.abs(G @ x - constraints.h[region.rows] - S @ state)
    first_order = float(misfit + np.abs(region.dual) @ drift + sizes @ misses)
    second_order = float(sizes @ drift + np.linalg.norm(hessian - curvature.T @ curvature))
    per_step = first_order + second_order * distance
    per_step += ranges[free] @ np.linalg.norm(residual_gain[free], axis=1)
    per_step += np.linalg.norm(slope_cost(turning.T, space, distance))
    # Just beyond a facet its multiplier is slightly negative, and the proof must make do with zero.
    leaving = np.isin(region.rows, region.source)
    of_rows = sizes[leaving] * (np.abs(G[leaving]) @ ranges + np.linalg.norm(S[leaving], axis=1) * distance)
    released = np.isin(np.arange(-len(x), 0), region.source) & ~free
    per_excess = of_rows.sum() + ranges[released] @ np.linalg.norm(residual_gain[released], axis=1)
    error = Error(max(value - height, 0.0), float(per_step), float(per_excess), (first_order, second_order))
    return Cost(value, gradient, curvature, error, reach)
