"""The methods for dense programs against DAQP and HiGHS, and the check that their answers must pass."""

from dataclasses import replace

import daqp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from crp.solvers.active_set import active_set
from crp.solvers.barrier import barrier
from crp.solvers.dense import conflict, minimise
from crp.solvers.program import Answer, QuadraticProgram, solve
from crp.solvers.warm import WarmStart
from crp.status import Status


def warm(program):
    """After another program on fewer of the rows."""
    start = WarmStart(len(program.linear))
    first = {name: getattr(program, name)[:6] for name in ("matrix", "row_lower", "row_upper")}
    start.warm(replace(program, linear=program.linear[::-1], **first))
    return start.warm(program)


def program(seed, curvature):
    """With equalities, a repeated row, and variables that are fixed, free or limited on one side."""
    rng = np.random.default_rng(seed)
    matrix, inside = rng.normal(size=(12, 20)), rng.uniform(0, 100, 20)
    matrix[-1] = matrix[0]
    lower, upper = np.zeros(20), np.full(20, 100.0)
    lower[0], upper[:2], lower[2], upper[2] = -np.inf, np.inf, inside[2], inside[2]
    equal = np.arange(12) < 4
    return QuadraticProgram(
        quadratic=np.full(20, curvature),
        linear=rng.uniform(1, 30, 20),
        matrix=matrix,
        row_lower=np.where(equal, matrix @ inside, -np.inf),
        row_upper=matrix @ inside + ~equal * rng.uniform(0, 50, 12),
        lower=lower,
        upper=upper,
    )


@pytest.mark.parametrize("method", [active_set, barrier, warm])
@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.05]))
def test_the_optimum_and_the_prices_are_those_of_other_solvers(method, seed, curvature):
    p = program(seed, curvature)
    if curvature:
        limits = np.r_[p.upper, p.row_upper], np.r_[p.lower, p.row_lower]
        x, _, _, info = daqp.solve(2 * curvature * np.eye(20), p.linear, p.matrix, *limits, primal_tol=1e-10)
        prices = -info["lam"][20:]
    else:
        rows = p.matrix[4:], p.row_upper[4:], p.matrix[:4], p.row_upper[:4]
        answer = linprog(p.linear, *rows, bounds=np.c_[p.lower, p.upper])
        x, prices = answer.x, np.r_[answer.eqlin.marginals, answer.ineqlin.marginals]
    found = solve(p, [method])
    assert found.x == pytest.approx(x, abs=1e-4)
    assert found.price == pytest.approx(prices, abs=1e-5)


@pytest.mark.parametrize("method", [active_set, barrier, warm])
def test_an_infeasible_program_has_no_optimum(method):
    p = program(0, 0.0)
    p.row_upper[-1] = p.row_upper[0] - 1
    assert solve(p, [method]).status is not Status.OPTIMAL


@pytest.mark.parametrize(
    ("x", "price"),
    [(3.0, 0.0), (1.0, 0.0), (0.0, -6.0), (1.0, 4.0), (1.0, np.nan), (np.nan, -4.0), (-5.0, 0.0)],
    ids=["infeasible", "not stationary", "slack", "wrong sign", "no price", "no x", "wrong bound"],
)
def test_a_wrong_answer_is_not_believed_and_the_next_method_is_tried(x, price):
    one = np.ones(1)
    p = QuadraticProgram(
        quadratic=one,
        linear=-6 * one,
        matrix=np.eye(1),
        row_lower=-np.inf * one,
        row_upper=one,
        lower=-5 * one,
        upper=5 * one,
    )

    def wrong(_):
        return Answer(Status.OPTIMAL, x * one, price * one)

    assert solve(p, [wrong]).status is Status.NUMERICAL_ERROR
    found = solve(p, [wrong, active_set])
    assert (*found.x, *found.price) == pytest.approx((1, -4))


def degenerate(seed):
    """Many more rows than variables, in unlike units. A tenth pass through one point, and some are nearly twins."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(300, 15))
    A[:50] = A[50:100] + 1e-9 * A[:50]
    slack = rng.uniform(0, 100, len(A)) * (rng.random(len(A)) < 0.9)
    inside = rng.normal(size=15)
    slack *= np.where(A[:, 0] > 0, 1.0, 0.1)
    units = 10 ** rng.uniform(-2, 2, len(A))
    return A * units[:, None], (A @ inside + slack) * units, rng.normal(size=15), rng


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(0, 15))
def test_degenerate_programs_with_any_rank_of_curvature(seed, rank):
    A, b, c, rng = degenerate(seed)
    C = rng.normal(size=(rank, 15)) / 10
    found = minimise(C, c, A, b, likely=rng.permutation(len(b))[:20])
    # A convex cost is least where its own gradient, as an LP, can do no better.
    gradient = C @ found.x @ C + c
    least = linprog(gradient, A, b, bounds=(None, None)).fun
    assert gradient @ found.x == pytest.approx(least, abs=1e-5)
    assert (A @ found.x <= b + 1e-6).all()
    assert gradient + found.multipliers @ A == pytest.approx(0, abs=1e-9)


def test_a_faint_slope_is_followed_to_a_remote_end():
    A, b = np.vstack([np.eye(2), -np.eye(2)]), np.array([1, 1e4, 1, 1])
    assert minimise(None, np.array([1, -1e-11]), A, b).x == pytest.approx([-1, 1e4])


def test_no_optimum_is_reported_where_there_is_none():
    A, b, c, _ = degenerate(0)
    assert minimise(None, c, A[:5], b[:5]) is None
    A, b = np.vstack([A, -A[:20].sum(axis=0)]), np.append(b, -b[:20].sum() - 1)
    assert minimise(None, c, A, b) is None
    weights = conflict(A, b)
    assert weights.min() >= 0 > weights @ b
    assert weights @ A == pytest.approx(0, abs=1e-12)


def test_a_row_of_rounding_errors_is_no_constraint():
    found = minimise(None, np.array([-1.0]), np.array([[8.7e-17], [1.0]]), np.array([4.4e-16, 100]))
    assert (*found.x, *found.multipliers) == pytest.approx((100, 0, 1))
