"""Judges a solution through its public interface, with HiGHS and the KKT conditions. It shares no engine code."""

import numpy as np
from scipy.optimize import linprog

import mpqp
from tests.judges.generator import degenerate_problem, rescaled

TOLERANCE = 1e-7


def in_parameter_set(problem, theta, margin):
    slack = problem.b_theta - problem.A_theta @ theta, theta - problem.theta_lb, problem.theta_ub - theta
    return np.concatenate(slack).min() >= -margin


def has_minimum(problem, theta):
    """A convex QP has a minimum if and only if it and its dual are both feasible."""
    if not in_parameter_set(problem, theta, 1e-9):
        return False
    n, eye = problem.n_x, np.eye(problem.n_x)
    primal = linprog(
        np.zeros(n),
        problem.A,
        problem.b + problem.F @ theta,
        problem.A_eq,
        problem.b_eq + problem.F_eq @ theta,
        np.column_stack([problem.lb, problem.ub]),
    )
    if not primal.success:
        return False
    free = np.vstack([problem.Q, problem.A_eq])
    cone = np.vstack([free, -free, problem.A, -eye[np.isfinite(problem.lb)], eye[np.isfinite(problem.ub)]])
    return linprog(np.zeros(len(cone)), A_eq=cone.T, b_eq=-(problem.c + problem.H @ theta)).success


def kkt_residual(problem, theta, x, dual):
    inequality, equality, lower, upper = problem.split_dual(dual)
    gradient = problem.Q @ x + problem.c + problem.H @ theta
    gradient += problem.A.T @ inequality + problem.A_eq.T @ equality - lower + upper
    slack = np.concatenate([problem.b + problem.F @ theta - problem.A @ x, x - problem.lb, problem.ub - x])
    signed = np.concatenate([inequality, lower, np.where(problem.lb == problem.ub, 0.0, upper)])
    balance = problem.A_eq @ x - problem.b_eq - problem.F_eq @ theta
    return np.abs(np.concatenate([gradient, balance, np.minimum(slack, signed)])).max()


def depth(region, thetas):
    """How far each θ is inside the region's facets; negative outside."""
    real = [facet.kind != "flat" for facet in region.facets]
    return (region.b[real] - thetas @ region.A[real].T).min(axis=1, initial=np.inf)


def sample(solution, count, rng):
    """Generic points, lattice points (which fall on facets and vertices), and points between regions."""
    problem = solution.problem
    near = np.clip(0, problem.theta_lb, problem.theta_ub)
    low, high = np.maximum(problem.theta_lb, near - 4), np.minimum(problem.theta_ub, near + 4)
    points = [rng.uniform(low, high, (count, problem.n_theta)) for _ in range(2)]
    points[1] = np.round(points[1] * 2.4) / 2
    if solution.regions:
        ends = rng.choice([region.centre for region in solution.regions], (2, count))
        points.append(ends[0] + rng.random((count, 1)) * (ends[1] - ends[0]))
    return np.vstack(points)


def assert_right_at(solution, thetas):
    """No hole, overlap or wrong law at these parameters, from `solution` or from `region_at`."""
    problem, located = solution.problem, solution.locate(thetas)
    holders = sum(
        ((depth(r, thetas) > TOLERANCE) & r.contains(thetas) for r in solution.regions), 0 * located
    )
    assert holders.max() <= 1, "overlap"
    active_sets = {region.active_set for region in solution.regions}
    for theta, index in zip(thetas, located, strict=True):
        try:
            alone = mpqp.region_at(problem, theta)
        except mpqp.OutsideDomain as error:
            alone, (normal, level) = None, error.halfspace
        assert (alone is None) == (index < 0), f"solve and region_at disagree on {theta}"
        if index < 0:
            assert not has_minimum(problem, theta), f"hole at {theta}"
            assert normal @ theta > level
            assert (thetas[located >= 0] @ normal <= level + TOLERANCE).all()
            continue
        assert in_parameter_set(problem, theta, TOLERANCE)
        assert alone.active_set in active_sets
        x = solution.primal(theta)
        size = 1 + np.abs(x).max()
        assert kkt_residual(problem, theta, x, solution.dual(theta)) <= TOLERANCE * size, (
            f"wrong law at {theta}"
        )
        assert kkt_residual(problem, theta, alone.primal(theta), alone.dual(theta)) <= TOLERANCE * size
        if depth(alone, theta[None]) > TOLERANCE:
            assert alone.active_set == solution.regions[index].active_set
        assert abs(alone.cost(theta) - problem.objective(x, theta)) <= TOLERANCE * size**2


def check_generated(seed, samples=4):
    """Solve one generated problem as it is and in bad units. Returns the first solution."""
    problem = degenerate_problem(seed)
    solution = mpqp.solve(problem)
    assert solution.status in ("complete", "infeasible", "unbounded")
    report = solution.verify(samples=2 * samples, seed=seed)
    assert report.ok, report
    thetas = sample(solution, samples, np.random.default_rng(seed))
    assert_right_at(solution, thetas)

    changed = rescaled(problem, seed)
    other = mpqp.solve(changed.problem)
    assert other.status == solution.status
    assert {r.active_set for r in other.regions} == {r.active_set for r in solution.regions}
    # On a facet an LP's optimiser may jump, so x is compared region by region, and the cost everywhere.
    twins = {region.active_set: region for region in other.regions}
    for region in solution.regions:
        x = twins[region.active_set].primal(thetas / changed.theta_unit) * changed.x_unit
        inside = region.contains(thetas)
        np.testing.assert_allclose(x[inside], region.primal(thetas[inside]), rtol=TOLERANCE, atol=TOLERANCE)
    cost = other.cost(thetas / changed.theta_unit, outside="nan")
    np.testing.assert_allclose(cost, solution.cost(thetas, outside="nan"), rtol=TOLERANCE, atol=TOLERANCE)
    return solution
