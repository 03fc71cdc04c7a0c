"""The solver of separable programs, against HiGHS and against the optimality conditions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from mpqp.separable import Choice, Outcome, SeparableSolver

SEEDS = st.integers(0, 10**6)


def random_program(seed, points=4):
    """Small whole numbers, so that ties, dependent rows and degenerate vertices are the rule."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 30), rng.integers(0, 12)
    quadratic = rng.choice([1e-6, 0.01, 0.5, 1], n) * (rng.random(n) < rng.choice([0, 0.3, 1]))
    linear = rng.integers(-1, 4, n).astype(float)
    A = rng.integers(-2, 3, (m, n)) * (rng.random((m, n)) < 0.6) * 1.0
    if rng.random() < 0.5:
        A *= rng.uniform(0.1, 1, (m, n))
    A[m - 1 :] = A[:1]
    lower = rng.integers(-2, 2, (points, n)).astype(float)
    upper = lower + rng.integers(0, 4, (points, n))
    middle = np.where(rng.random((points, n)) < 0.5, lower, upper) @ A.T
    middle += rng.integers(-3, 4, (points, m)) * (rng.random((points, 1)) < 0.3)
    row_lower = middle - rng.choice([0, 0, 1, np.inf], (points, m))
    row_upper = middle + rng.choice([0, 0, 1, np.inf], (points, m))
    share = rng.choice([0, 0, 0.2])
    lower[rng.random((points, n)) < share] = -np.inf
    upper[rng.random((points, n)) < share] = np.inf
    return quadratic, linear, A, (lower, upper, row_lower, row_upper)


def highs(linear, A, lower, upper, row_lower, row_upper):
    slacks = np.c_[A, -np.eye(len(A))]
    bounds = np.c_[np.r_[lower, row_lower], np.r_[upper, row_upper]]
    cost = np.r_[linear, np.zeros(len(A))]
    return linprog(cost, A_eq=slacks, b_eq=np.zeros(len(A)), bounds=bounds, options={"presolve": False})


def least(weights, lower, upper):
    """Of weights @ v between the limits."""
    counts = np.abs(weights) > 1e-8
    return weights[counts] @ np.where(weights > 0, lower, upper)[counts]


def assert_right(quadratic, linear, A, limits, outcome, x, prices, _):
    lower, upper, row_lower, row_upper = limits
    if outcome == Outcome.OPTIMAL:
        assert ((lower <= x) & (x <= upper)).all()
        rounding = 1e-10 * (1 + np.abs(x).sum())
        assert ((row_lower - rounding <= A @ x) & (A @ x <= row_upper + rounding)).all()
        slope = linear + 2 * quadratic * x
        bound = least(slope - prices @ A, lower, upper) + least(prices, row_lower, row_upper)
        assert slope @ x == pytest.approx(bound, abs=100 * rounding)
    elif outcome == Outcome.INFEASIBLE:
        weights = prices / np.abs(prices).max()
        assert least(-weights @ A, lower, upper) + least(weights, row_lower, row_upper) > 1e-9
    else:
        assert outcome == Outcome.UNBOUNDED
        rays = [np.where(np.isinf(each), each, 0.0) for each in limits]
        rays[:2] = [np.sign(each) * (quadratic == 0) for each in rays[:2]]
        assert highs(linear, A, *rays).fun < -1e-9


def check_sequence(seed):
    quadratic, linear, A, limits = random_program(seed)
    solver = SeparableSolver(quadratic[::-1], 3 * linear[::-1])
    half = len(A) // 2
    solver.add_rows(A[:half])
    solver.solve(*limits[:2], limits[2][:, :half], limits[3][:, :half])
    solver.add_rows(A[half:])
    solver.set_cost(quadratic, linear)
    if seed % 3 == 0:
        solver.start_from(np.random.default_rng(seed).normal(size=len(A)))
    drift = np.random.default_rng(seed).normal(size=len(A))
    found = solver.copy().solve(*limits, drift=drift if seed % 2 else None)
    for k, answer in enumerate(zip(*found, strict=True)):
        assert_right(quadratic, linear, A, [each[k] for each in limits], *answer)
    return found


@settings(max_examples=150)
@given(SEEDS)
def test_every_outcome_has_its_certificate(seed):
    check_sequence(seed)


@settings(max_examples=30)
@given(SEEDS)
def test_linear_programs_end_as_in_highs(seed):
    _, linear, A, limits = random_program(seed)
    solver = SeparableSolver(0, linear)
    solver.add_rows(A)
    found = solver.solve(*limits)
    for k, outcome in enumerate(found.outcome):
        theirs = highs(linear, A, *[each[k] for each in limits])
        assert outcome == {0: Outcome.OPTIMAL, 2: Outcome.INFEASIBLE, 3: Outcome.UNBOUNDED}[theirs.status]
        if outcome == Outcome.OPTIMAL:
            assert linear @ found.x[k] == pytest.approx(theirs.fun, abs=1e-7)


@settings(max_examples=30)
@given(SEEDS)
def test_the_prices_under_a_drift_give_the_slope_of_highs_cost(seed):
    _, linear, A, limits = random_program(seed, points=1)
    A = np.sign(A)
    lower, upper, row_lower, row_upper = (np.round(each[0]) for each in limits)
    shift = np.random.default_rng(seed).normal(size=len(A))
    solver = SeparableSolver(0, linear)
    solver.add_rows(A)
    found = solver.solve(lower, upper, row_lower, row_upper, drift=shift)
    moved = highs(linear, A, lower, upper, row_lower + 1e-4 * shift, row_upper + 1e-4 * shift)
    if found.outcome[0] == Outcome.OPTIMAL and moved.status == 0:
        assert found.prices[0] @ shift == pytest.approx((moved.fun - linear @ found.x[0]) / 1e-4, abs=1e-5)
    else:
        assert found.choice[0] == Choice.OPEN


@pytest.mark.parametrize("before", [0.5, 1.5, 2.5])
def test_ties_and_kinks_do_not_depend_on_the_point_before(before):
    solver = SeparableSolver(0, [1, 1, 3])
    solver.add_rows([1, 1, 1])
    totals = np.array([[before], [1.25], [before], [2], [before], [3]])
    found = solver.solve(np.zeros(3), np.ones(3), totals, totals, drift=[1])
    assert found.x[1].tolist() == [1, 0.25, 0]
    assert found.prices[[1, 3], 0] == pytest.approx([1, 3])
    assert found.choice[1::2].tolist() == [Choice.UNIQUE, Choice.BY_DRIFT, Choice.OPEN]


def test_steps_can_be_limited():
    solver = SeparableSolver(0, [1, 2, 3])
    solver.add_rows(np.eye(3))
    limits = np.zeros(3), np.full(3, 2), np.ones(3), np.ones(3)
    assert solver.solve(*limits, most_steps=2).outcome.tolist() == [Outcome.STALLED]
    assert solver.solve(*limits).x.tolist() == [[1, 1, 1]]


def test_limits_that_cross_or_do_not_fit():
    solver = SeparableSolver([1, 0], [0, 1])
    assert solver.solve([0, 2], [1, 1], [], []).outcome.tolist() == [Outcome.INFEASIBLE]
    with pytest.raises(ValueError, match="for 2 variables"):
        solver.solve([0], [1], [], [])
