"""What a region's own active set says about the cost just beyond its facets."""

from __future__ import annotations

import numpy as np

from crp.aliases import Floats, Integers
from crp.area.accuracy import Cost, extent, slope_cost
from crp.area.balances import Subspace
from crp.area.constraints import Constraints
from crp.area.regions import NO_SOURCE, LocalRegion
from crp.messages import Outlook
from crp.tolerances import TOLERANCES

# Of the kinks beyond one facet, these and the last are reported: the near ones matter most.
_KINKS_REPORTED, _FEW_KINKS = (0, 1, 3, 7, 15, 31), (0, 3, 15)
# A region whose redundant rows have been left in has thousands. Only the nearest are looked beyond, and briefly.
_MANY_ROWS, _NEAREST = 400, 100
# As a multiple of the gradient. Any smaller rise is true as well, and a steeper one only magnifies rounding.
_STEEPEST_RISE = 1e4


def outlook(constraints: Constraints, space: Subspace, region: LocalRegion, cost: Cost) -> Outlook:
    problem, source, normals, free = constraints.problem, region.source, region.facets.A, region.held == 0
    is_bound = (source < 0) & (source != NO_SOURCE)
    is_active = np.isin(source, region.rows) | np.isin(source, np.flatnonzero(~free) - problem.n_x)
    # The facets where a constraint joins the active set, and how fast its excess grows beyond them.
    joining = np.flatnonzero(~is_active & (source != NO_SOURCE))
    nearest = np.argsort(region.facets.b[joining] - normals[joining] @ region.state)
    brief = len(joining) > _MANY_ROWS
    joining, reported = (
        np.sort(joining[nearest[:_NEAREST]]) if brief else joining,
        _FEW_KINKS if brief else _KINKS_REPORTED,
    )
    bounds, own_rows = is_bound[joining], source[joining[~is_bound[joining]]]
    rows, sides = np.zeros((len(joining), problem.n_x)), np.zeros((len(joining), len(region.state)))
    rows[~bounds], sides[~bounds] = constraints.G[own_rows], constraints.S[own_rows]
    rows[bounds, source[joining[bounds]]] = np.sign(
        (region.gain[source[joining[bounds]]] * normals[joining[bounds]]).sum(axis=1)
    )
    rates = ((rows @ region.gain - sides) * normals[joining]).sum(axis=1)

    active = constraints.G[region.rows]
    weights, dependent = _combinations(active[:, free], rows[:, free])
    signed, at_bound = ~constraints.is_equality[region.rows], ~free & (problem.lb < problem.ub)
    on_bounds = ((rows - weights @ active) * region.held)[:, at_bound]
    on_bounds[
        np.abs(on_bounds) <= TOLERANCES.rounding * np.abs(np.c_[weights, rows]).max(axis=1, keepdims=True)
    ] = 0
    residual = constraints.gradients(region.x, region.state)[0] + region.dual @ active
    held = np.maximum(np.append(region.dual[signed], (-residual * region.held)[at_bound]), 0)
    spans = np.append(np.full(signed.sum(), np.inf), (problem.ub - problem.lb)[at_bound])
    steepest = _STEEPEST_RISE * max(
        float(np.linalg.norm(cost.gradient @ space.basis)), np.abs(problem.c).max()
    )
    kinked = np.flatnonzero(dependent & (rates > 0))
    losses = np.c_[weights[:, signed], on_bounds][kinked] / rates[kinked, None]
    owners, rises = _kinks(losses, held, spans, steepest, reported)
    which = kinked[owners]
    changes = np.c_[-weights, np.eye(len(joining))[:, ~bounds]][which] / rates[which, None]
    distances = _distances(
        constraints, space, region, cost, np.append(region.rows, own_rows), changes, joining[which], rises
    )
    proved = np.isfinite(distances)

    bends = np.zeros(len(source) if problem.Q.any() else 0)
    if len(bends):
        leaving = np.flatnonzero(is_active)
        of_variables = -region.held[:, None] * (
            problem.Q @ region.gain + problem.H + active.T @ region.dual_gain
        )
        places = np.where(
            is_bound[leaving],
            source[leaving],
            np.argmax(region.rows == source[leaving, None], axis=1) if len(active) else 0,
        )
        falls = (np.vstack([region.dual_gain, of_variables])[places] * normals[leaving]).sum(axis=1)
        give, stiffness = _responses(problem.Q, active, free, rows[~dependent], places)
        bends[joining[~dependent]] = _ratio(rates[~dependent] ** 2, give)
        bends[leaving] = -_ratio(falls**2, stiffness)
    return Outlook(joining[which][proved], rises[proved], distances[proved], bends)


def _distances(
    constraints: Constraints,
    space: Subspace,
    region: LocalRegion,
    cost: Cost,
    rows: Integers,
    changes: Floats,
    facets: Integers,
    rises: Floats,
) -> Floats:
    """How far beyond its facet each kink must be put for the multipliers to prove its plane, or its wall.

    `changes` has what the multipliers of `rows` gain for each unit of rise.
    """
    walls, kinks, state = np.isinf(rises), region.facets.take(facets), region.state
    distance, distances = extent(constraints, region.x, state)[1], kinks.A @ state - kinks.b
    slopes, heights = constraints.proved(rows, changes[walls], region.x, state, with_cost=False)
    distances[walls] += slope_cost(slopes - kinks.A[walls], space, distance) - heights
    rise = rises[~walls]
    multipliers = np.pad(region.dual, (0, len(rows) - len(region.rows))) + rise[:, None] * changes[~walls]
    slopes, heights = constraints.proved(rows, multipliers, region.x, state)
    heights -= slope_cost(slopes - cost.gradient - rise[:, None] * kinks.A[~walls], space, distance)
    distances[~walls] += (cost.value - cost.error.at_state - heights) / rise
    return distances


def _combinations(basis: Floats, rows: Floats) -> tuple[Floats, np.ndarray]:
    """The weights that make each row from the basis, and whether they do."""
    lengths = np.linalg.norm(basis, axis=1)
    lengths[lengths == 0] = 1
    units = basis / lengths[:, None]
    weights = np.linalg.lstsq(units.T, rows.T, rcond=TOLERANCES.rank)[0].T
    size = np.abs(np.c_[weights, rows]).max(axis=1, initial=0)
    dependent = np.abs(weights @ units - rows).max(axis=1, initial=0) <= TOLERANCES.rounding * size
    weights[np.abs(weights) <= TOLERANCES.rounding * size[:, None]] = 0
    return weights / lengths, dependent


def _kinks(
    weights: Floats, held: Floats, spans: Floats, steepest: float, reported: tuple[int, ...]
) -> tuple[Integers, Floats]:
    """The planes beyond the facets, each of which has a row of `weights`: the row of each plane, and its rise.

    That is the dual simplex method's long-step ratio test. The facet's constraint is a combination of the active ones.
    If its multiplier gains σ while theirs lose σ·weights, they stay stationary, and by weak duality prove a plane
    that is steeper by σ. When a bound's multiplier runs out, the opposite bound takes over, which moves the plane
    out. When any other runs out, the test ends. If none does, σ grows without limit, and the plane becomes a wall.
    """
    limits = np.full((len(weights), len(held) + 1), np.inf)
    np.divide(held, weights, out=limits[:, :-1], where=weights > 0)
    last = limits[:, np.append(np.isinf(spans), True)].min(axis=1, keepdims=True)
    early = np.sort(limits, axis=1)[:, np.minimum(reported, len(held))]
    rises = np.c_[np.minimum(early, last), last]
    rises = np.where(np.isinf(rises), np.inf, np.minimum(rises, steepest))
    is_new = rises > np.c_[np.zeros(len(rises)), rises[:, :-1]]
    return np.nonzero(is_new)[0], rises[is_new]


def _responses(
    Q: Floats, active: Floats, free: np.ndarray, joining: Floats, leaving: Integers
) -> tuple[Floats, Floats]:
    """How far each joining row moves per unit of its multiplier, and the reverse for each leaving one.

    `leaving` has places among the active rows, and variables counted from the end.
    """
    size, unit, count = int(free.sum()), np.abs(Q).max(), len(joining)
    kkt = np.block(
        [
            [Q[free][:, free] / unit, active[:, free].T],
            [active[:, free], np.zeros((len(active), len(active)))],
        ]
    )
    moves, pushes = np.zeros((count + len(leaving), len(Q))), np.zeros((count + len(leaving), len(kkt)))
    of_rows, of_bounds = count + np.flatnonzero(leaving >= 0), count + np.flatnonzero(leaving < 0)
    moves[of_bounds, leaving[leaving < 0]] = 1
    pushes -= moves @ np.c_[Q[:, free] / unit, active.T]
    pushes[:count, :size], pushes[of_rows, size + leaving[leaving >= 0]] = joining[:, free], 1
    moves[:, free] = np.linalg.lstsq(kkt, pushes.T, rcond=TOLERANCES.rounding)[0][:size].T
    energy = (moves @ Q * moves).sum(axis=1)
    energy[energy <= TOLERANCES.rank * unit * (moves**2).sum(axis=1)] = 0
    return energy[:count] / unit**2, energy[count:]


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)
