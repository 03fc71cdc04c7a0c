"""Problems large enough for the factors to be updated, and for most variables to sit at a bound."""

import daqp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import mpqp
from mpqp.search.prepared import prepared
from mpqp.search.whole import WholeSearch
from tests.judges.oracle import kkt_residual


@pytest.fixture
def doubles_alone(monkeypatch):
    def refuse(*_):
        raise AssertionError("extended precision was needed")

    monkeypatch.setattr(WholeSearch, "precisely", refuse)
    monkeypatch.setattr(WholeSearch, "mended", refuse)


def lasso(features, samples, seed=0):
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((samples, features)), rng.standard_normal(samples)
    split, largest = np.hstack([X, -X]), np.abs(X.T @ y).max()
    H = np.ones((2 * features, 1))
    problem = mpqp.Problem(
        Q=split.T @ split, c=-split.T @ y, H=H, lb=0, theta_lb=1e-3 * largest, theta_ub=2 * largest
    )
    return problem, X, y


def box_problem(seed, n, rows, equalities, parameters, rank):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((n, rank))
    return mpqp.Problem(
        Q=root @ root.T / n,
        c=0.3 * rng.standard_normal(n),
        H=2 * rng.standard_normal((n, parameters)),
        A=rng.standard_normal((rows, n)),
        b=rng.uniform(0.5, 1, rows),
        F=0.2 * rng.uniform(-1, 1, (rows, parameters)),
        A_eq=rng.standard_normal((equalities, n)),
        b_eq=np.zeros(equalities),
        lb=-1,
        ub=1,
        theta_lb=-1,
        theta_ub=1,
    )


def worst_residual(solution, thetas):
    return max(kkt_residual(solution.problem, t, solution.primal(t), solution.dual(t)) for t in thetas)


@pytest.mark.parametrize("samples", [150, 50])
def test_a_lasso_path_meets_its_subgradient_conditions(samples, doubles_alone):
    problem, X, y = lasso(70, samples)
    solution = mpqp.solve(problem)
    assert solution.status == "complete"
    for region in solution.regions:
        (penalty,) = region.centre
        weights = np.subtract(*np.split(region.primal(region.centre), 2))
        correlation = X.T @ (y - X @ weights)
        assert np.abs(correlation).max() <= penalty * (1 + 1e-9)
        assert correlation[weights != 0] == pytest.approx(penalty * np.sign(weights[weights != 0]), rel=1e-9)
    widths = [np.ptp(region.vertices) for region in solution.regions]
    assert sum(widths) == pytest.approx(np.ptp([problem.theta_lb, problem.theta_ub]), rel=1e-9)


def test_a_gaussian_kernel_with_outliers_does_not_mislead_the_units(doubles_alone):
    rng = np.random.default_rng(0)
    signs = np.tile([1.0, -1.0], 40)
    X = rng.standard_t(2, (80, 6)) + 0.5 * signs[:, None]
    Q = np.exp(-((X[:, None] - X) ** 2).mean(axis=2)) * np.outer(signs, signs)
    limits = {"A": np.eye(80), "b": np.zeros(80), "F": np.ones((80, 1)), "lb": 0}
    problem = mpqp.Problem(Q=Q, c=-np.ones(80), A_eq=[signs], b_eq=0, theta_lb=0.01, theta_ub=100, **limits)
    solution = mpqp.solve(problem)
    assert solution.status == "complete"
    sense = np.r_[np.zeros(80), 5].astype(np.int32)
    for theta in np.geomspace(0.011, 99, 9):
        upper = np.r_[np.full(80, theta), 0.0]
        x = daqp.solve(Q, -np.ones(80), signs[None], upper, np.zeros(81), sense, primal_tol=1e-11)[0]
        assert solution.primal([theta]) == pytest.approx(x, abs=1e-8)


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.sampled_from([0, 3, 20]), st.integers(0, 2), st.sampled_from([60, 200]))
def test_a_path_that_grows_at_both_ends_is_optimal_throughout(seed, rows, equalities, rank):
    solution = mpqp.solve(box_problem(seed, 90, rows, equalities, 1, rank))
    assert solution.status == "complete"
    assert worst_residual(solution, np.linspace(-1, 1, 41)[:, None]) < 1e-9


@pytest.mark.parametrize("rank", [55, 200])
def test_points_of_many_parameters_are_solved(rank):
    thetas = np.random.default_rng(1).uniform(-0.1, 0.1, (30, 11))
    assert worst_residual(mpqp.solve(box_problem(1, 80, 10, 1, 11, rank), at=thetas), thetas) < 1e-9


def test_a_linear_program_with_many_bounds_agrees_with_highs():
    problem = box_problem(2, 120, 6, 2, 1, 0)
    solution = mpqp.solve(problem)
    assert solution.status == "complete"
    for theta in np.linspace(-1, 1, 7)[:, None]:
        cost, room = problem.c + problem.H @ theta, problem.b + problem.F @ theta
        best = linprog(cost, problem.A, room, problem.A_eq, problem.b_eq, (-1, 1))
        assert solution.cost(theta) == pytest.approx(best.fun, rel=1e-9)


def test_a_path_is_the_same_in_pieces_and_on_threads():
    problem = box_problem(3, 90, 3, 1, 1, 200)
    whole = [region.active_set for region in mpqp.solve(problem, workers=1).regions]
    assert [region.active_set for region in mpqp.solve(problem, workers=2).regions] == whole
    part = mpqp.solve(problem, max_regions=20)
    assert part.status == "region_limit"
    assert [region.active_set for region in part.regions] == whole[:20]
    assert {region.active_set for region in mpqp.solve(problem, resume=part).regions} == set(whole)


def test_extended_precision_starts_where_doubles_end():
    """From the first active set, pivoting in balls does not find this problem's optimum in minutes."""
    rng = np.random.default_rng(28)
    n, rows, equalities = rng.integers(34, 70), rng.integers(0, 12), rng.integers(0, 3)

    def whole(*shape):
        return rng.integers(-2, 3, shape).astype(float)

    root = whole(n, n // 2)
    cost = {"Q": root @ root.T, "c": whole(n), "H": 3 * whole(n, 1)}
    limits = {"A": whole(rows, n), "b": abs(whole(rows)) + 1, "F": whole(rows, 1) / 4}
    limits |= {"A_eq": whole(equalities, n), "b_eq": np.zeros(equalities), "ub": 1}
    rng.random(n)
    problem = mpqp.Problem(**cost, **limits, lb=-rng.integers(0, 2, n), theta_lb=-2, theta_ub=2)
    assert prepared(problem).precise_finder.seed is not None
    solution = mpqp.solve(problem)
    assert solution.status == "complete"
    assert worst_residual(solution, np.linspace(-2, 2, 41)[:, None]) < 1e-9
