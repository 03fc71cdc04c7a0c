"""Holes and overlaps, from the geometry of the stored regions."""

from __future__ import annotations

import numpy as np

from mpqp.arrays import FloatArray
from mpqp.polyhedra.polyhedron import facet_middles, slacks_at
from mpqp.polyhedra.table import owners
from mpqp.solution import Solution
from mpqp.tolerances import TOLERANCES
from mpqp.verification.report import Check
from mpqp.verification.scaled import Scaled, region_laws

#: A facet is probed if it is this many steps wide.
_LEAST_WIDTH = 10
#: Facets whose coefficients agree to this many decimals lie in one plane, and share a proof.
_DECIMALS = 10
#: Proofs are slow; once this many facets have none, the rest are not tried.
_ENOUGH_FAULTS = 100


def check_facets(solution: Solution, data: Scaled) -> Check:
    """Step out through the middle of every facet. A region must be there, or a proof that nothing can be."""
    table, chart = solution.table, solution.chart
    middles, margins = facet_middles(table.facets, table.facet_start, table.centre)
    far = TOLERANCES.rounding * np.abs(middles).max(axis=1, initial=0.0)
    least = chart.distance + far
    owner, wide = owners(table.facet_start), margins > _LEAST_WIDTH * least
    steps = np.minimum(margins / _LEAST_WIDTH, TOLERANCES.stride * least)
    outside = chart.theta(middles - steps[:, None] * table.facets[:, :-1])
    there = np.full(len(owner), -1)
    # The longest step clears slivers that were not kept; a shorter one finds a thin region at the domain's edge.
    for step in (steps, least / 10, 2 * TOLERANCES.stride * least):
        bare = np.flatnonzero(wide & (there < 0))
        found = solution.locate(chart.theta(middles[bare] - step[bare, None] * table.facets[bare, :-1]))
        there[bare] = np.where(found == owner[bare], -1, found)

    faults: list[str] = []
    proved, bare = set(), np.flatnonzero(wide & (there < 0))
    for facet in bare:
        plane = (table.facets[facet].round(_DECIMALS) + 0.0).tobytes()
        if plane in proved or len(faults) == _ENOUGH_FAULTS:
            continue
        if _ends_domain(
            solution, data, owner[facet], middles[facet], -table.facets[facet, :-1], steps[facet]
        ):
            proved.add(plane)
        else:
            faults.append(
                f"region {owner[facet]}: nothing lies beyond its facet, at theta = {outside[facet]}"
            )
    summary = f"{(wide & (there >= 0)).sum()} have a region beyond them, {len(bare)} have none"
    summary += "" if faults else " and provably bound the solvable set"
    return Check(
        "facets", summary + ("" if wide.all() else f", {(~wide).sum()} are too small to probe"), tuple(faults)
    )


def check_overlaps(solution: Solution) -> Check:
    """A region that lies over another hides it from a lookup, or shares its active set."""
    table, faults = solution.table, []
    there = solution.locate(solution.chart.theta(table.centre))
    for region in np.flatnonzero(there != np.arange(len(there))).tolist():
        other = there[region]
        facets = table.facets[slice(*table.facet_start[other : other + 2])] if other >= 0 else None
        if facets is None:
            faults.append(f"region {region}: a lookup does not find its centre")
        elif slacks_at(facets, table.centre[region]).min(initial=np.inf) > solution.chart.margin:
            faults.append(f"region {region}: its centre is inside region {other}")
    seen: dict[bytes, int] = {}
    for region, active in enumerate(np.split(table.active, table.active_start[1:])[:-1]):
        if (other := seen.setdefault(active.tobytes(), region)) != region:
            faults.append(f"region {region}: it has the active set of region {other}")
    return Check("overlaps", f"{len(seen)} centres looked up and active sets compared", tuple(faults))


def _ends_domain(
    solution: Solution, data: Scaled, region: int, t: FloatArray, outward: FloatArray, step: float
) -> bool:
    """Whether a Farkas certificate shows the problem infeasible or unbounded a `step` past t."""
    x, multipliers, _ = (part[0] for part in region_laws(data, solution.table, region, region + 1))
    h, g, e = map(data.in_subspace, (data.h, data.g, data.e))

    def reserve(laws: FloatArray, size: float) -> FloatArray:
        """What each slack or multiplier has left at t, in steps."""
        return np.maximum(slacks_at(laws, t) - TOLERANCES.zero * size, 0.0) / step

    # Infeasible: a positive combination of the rows has no x in it, and a negative right-hand side.
    left = reserve(g - data.G @ x, 1 + np.abs(slacks_at(x, t)).max())
    rows, slopes = np.vstack([data.G, data.E, -data.E]), np.vstack([g, e, -e])[:, :-1] @ outward
    if _descends(rows.T, slopes, np.append(left, np.zeros(2 * len(e)))):
        return True
    # Unbounded: the cost slopes down along a ray x⁺ − x⁻ that has no curvature and loosens every row.
    left = reserve(multipliers, np.abs(multipliers).max(initial=0.0))
    rows, pull = np.vstack([data.G, data.E, data.Q / (data.Q.max() or 1.0)]), h[:, :-1] @ outward
    matrix = np.hstack([rows, -rows, np.eye(len(rows), len(left))])
    return _descends(
        matrix, np.concatenate([pull, -pull, 0 * left]), np.append(np.zeros(2 * len(pull)), left)
    )


def _descends(matrix: FloatArray, slopes: FloatArray, reserves: FloatArray) -> bool:
    """Whether some y ≥ 0 has matrix @ y = 0 and (slopes + reserves) @ y < 0."""
    from scipy.optimize import nnls

    if not slopes.any():
        return False
    cost = (slopes + reserves) / np.abs(slopes).max()
    # The ridge keeps out huge combinations, which could make anything of rounding errors.
    system, weight = np.vstack([cost, matrix, TOLERANCES.noise * np.eye(len(cost))]), np.maximum(1.0, cost)
    try:
        y = nnls(system / weight, -np.eye(1, len(system))[0], maxiter=50 * len(cost))[0] / weight
    except RuntimeError:  # it did not converge, so nothing is proved
        return False
    return bool(cost @ y < -0.5 and np.abs(matrix @ y).max() <= TOLERANCES.pivot * y.max())
