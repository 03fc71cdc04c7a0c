"""Random parameters, solved one by one with cvxopt."""

from __future__ import annotations

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.polyhedra.polyhedron import slacks_at
from mpqp.search.prepared import prepared
from mpqp.solution import Solution
from mpqp.status import Status
from mpqp.tolerances import TOLERANCES
from mpqp.verification.report import Check
from mpqp.verification.scaled import Scaled

#: How far past the regions' centres samples reach, where the parameter set does not end sooner.
_BEYOND = 3.0
#: An interior-point answer is good to about this many times `Tolerances.verification`.
_PEER = 10
_CHUNK = 256


def check_samples(solution: Solution, data: Scaled, count: int, seed: int) -> Check:
    table, chart = solution.table, solution.chart
    points = _draw(solution, data, count, np.random.default_rng(seed))
    thetas = chart.origin + points @ data.axes.T
    answers = solution.primal(thetas, outside="nan") / data.x_scale
    allowed = _PEER * max(TOLERANCES.verification, chart.distance)
    # cvxopt cannot see a distance that changes no right-hand side by more than its tolerance.
    sides = np.vstack([data.g[data.G.any(axis=1)], data.e, data.h])
    blur = allowed / min(1.0, np.abs(sides[:, :-1]).max(initial=0.0) or 1.0)

    faults, inside, compared = [], 0, 0
    for w, theta, x, depth, holders in zip(points, thetas, answers, *_depths(solution, points), strict=True):
        if holders > 1:
            faults.append(f"overlap at theta = {theta}: {holders} regions hold it")
        found = not np.isnan(x[0])
        peer = _pointwise(data, np.append(w, 1.0)) if found or depth < -blur else None
        inside += found
        if not found and (peer is not None or holders):
            faults.append(f"hole at theta = {theta}")
        elif found and peer is not None:
            compared += 1
            h = slacks_at(data.h, w)
            ours, theirs = (v @ data.Q @ v / 2 + h @ v for v in (x, peer))
            size = 1 + np.abs(x) @ (np.abs(data.Q) @ np.abs(x) + np.abs(h))
            if abs(ours - theirs) > allowed * size:
                faults.append(
                    f"wrong law at theta = {theta}: the cost is off by {abs(ours - theirs) / size:.1e}"
                )
    if solution.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        if (feasible := _ever_feasible(data)) != (solution.status == Status.UNBOUNDED):
            faults.append(f"the constraints can {'' if feasible else 'never '}be met")
    elif not len(table.centre):
        faults.append("there is no region")
    summary = f"{count} parameters, {inside} in a region, {compared} of them also solved by cvxopt"
    return Check("samples", summary, tuple(faults))


def _draw(solution: Solution, data: Scaled, count: int, rng: np.random.Generator) -> FloatArray:
    """Half in a box around the regions, some of those off a flat domain; half between two regions' centres."""
    centres, d, p = solution.table.centre, data.d, solution.problem.n_theta
    lower, upper = np.full(p, -_BEYOND), np.full(p, _BEYOND)
    if len(centres):
        spread = _BEYOND + np.ptp(centres, axis=0) / 2
        lower[:d], upper[:d] = centres.min(axis=0) - spread, centres.max(axis=0) + spread
    if d == p:
        reduced = prepared(solution.problem).reduced
        lower, upper = np.maximum(lower, reduced.lower), np.minimum(upper, reduced.upper)
    points = lower + (upper - lower) * rng.random((count, p))
    points[np.arange(count) % 8 != 1, d:] = 0.0
    if len(centres):
        ends, share = centres[rng.integers(len(centres), size=(2, count))], rng.random((count, 1))
        points[::2, :d] = (ends[0] * share + ends[1] * (1 - share))[::2]
    return points


def _depths(solution: Solution, points: FloatArray) -> tuple[FloatArray, IntArray]:
    """By brute force: each point's least slack in the region that suits it best, and how many hold it strictly."""
    table, d = solution.table, solution.chart.dimension
    homogeneous = np.column_stack([points[:, :d], np.ones(len(points))])
    best, holders = np.full(len(points), -np.inf), np.zeros(len(points), np.int64)
    for first in range(0, len(table.centre), _CHUNK):
        start = table.facet_start[first : first + _CHUNK + 1]
        slacks = homogeneous @ table.facets[start[0] : start[-1]].T
        # Only a partition's sole region can be without facets.
        depths = (
            np.minimum.reduceat(slacks, start[:-1] - start[0], axis=1) if slacks.size else homogeneous[:, -1:]
        )
        best, holders = (
            np.maximum(best, depths.max(axis=1)),
            holders + (depths > solution.chart.margin).sum(axis=1),
        )
    off = np.abs(points[:, d:]).max(axis=1, initial=0.0)
    return np.where(off > 0, np.minimum(best, -off), best), holders * (off == 0)


def _pointwise(data: Scaled, w: FloatArray) -> FloatArray | None:
    """cvxopt's optimiser, or None if it finds none."""
    from cvxopt import matrix, solvers

    h, g, e, real = data.h @ w, data.g @ w, data.e @ w, data.G.any(axis=1)
    tolerance = TOLERANCES.verification / 100
    # cvxopt needs independent equalities and at least one inequality.
    left, sizes, axes = np.linalg.svd(data.E, full_matrices=False)
    rank = int((sizes > TOLERANCES.pivot).sum())
    E, level = axes[:rank], e @ left[:, :rank] / sizes[:rank]
    if (
        g[~real].min(initial=0.0) < -tolerance
        or np.abs(data.E @ (level @ E) - e).max(initial=0.0) > tolerance
    ):
        return None
    G, g = np.vstack([data.G[real], np.zeros(len(h))]), np.append(g[real], 1.0)
    # It measures all residuals against the largest right-hand side, so remote rows are scaled down.
    shrink = np.maximum(1.0, g / 1000)
    problem = data.Q, h, G / shrink[:, None], g / shrink, E, level
    options = {"show_progress": False, "maxiters": 60, "kktreg": TOLERANCES.zero}
    options |= dict.fromkeys(("abstol", "reltol", "feastol"), tolerance)
    try:
        result = solvers.qp(
            *(matrix(np.asfortranarray(a)) for a in problem), kktsolver="ldl", options=options
        )
    except (ValueError, ArithmeticError):
        return None
    return np.array(result["x"]).ravel() if result["status"] == "optimal" else None


def _ever_feasible(data: Scaled) -> bool:
    from scipy.optimize import linprog

    A, A_eq = np.hstack([data.G, -data.g[:, :-1]]), np.hstack([data.E, -data.e[:, :-1]])
    return linprog(np.zeros(A.shape[1]), A, data.g[:, -1], A_eq, data.e[:, -1], bounds=(None, None)).success
