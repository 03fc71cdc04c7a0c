import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg

import mpqp
from tests.judges.solved import solved

A, B = np.array([[1, 0.5], [0, 1]]), np.array([[0.125], [0.5]])
LIMITS = {"u_lb": -1, "u_ub": 1, "x_lb": [-10, -3], "x_ub": [10, 3]}


def integrator(**changes):
    return mpqp.LinearMPC(A, B, **{"Q": 1, "R": 1, "horizon": 4} | LIMITS | changes)


def test_double_integrator_has_the_sample_problems_partition():
    sample = solved("integrators_2_10")
    built = mpqp.solve(integrator(horizon=10).problem)
    centres = np.array([region.centre for region in sample.regions])
    assert len(built.regions) == 177
    assert sorted(built.locate(centres)) == list(range(177))
    np.testing.assert_allclose(built.primal(centres), sample.primal(centres), atol=1e-8)


def test_first_move_and_cost_match_an_uncondensed_model():
    rng = np.random.default_rng(0)
    A3, B3 = rng.normal(size=(3, 3)) / 2, rng.normal(size=(3, 2))
    Q, R, P = np.array([1, 2, 0.5]), np.array([[2, 0.5], [0.5, 1]]), np.diag([3.0, 1, 2])
    mpc = mpqp.LinearMPC(
        *(A3, B3),
        **{"Q": Q, "R": R, "horizon": 2, "terminal_cost": P, "u_lb": [-0.3, None], "u_ub": 0.4},
        **{"x_ub": [2, None, None], "x0_lb": -3, "x0_ub": 3},
        input_set=([[-1, -1]], [0.5]),
        state_set=([[0, 1, 1]], [2]),
        terminal_set=([[1, 0, 0], [-1, 0, 0]], [0.4, 0.4]),
    )
    solution = mpqp.solve(mpc.problem)
    controller = mpc.controller(solution)
    x, u, x0 = cp.Variable((3, 3)), cp.Variable((2, 2)), cp.Parameter(3)
    cost = sum(Q @ cp.square(x[k]) + cp.quad_form(u[k], R) for k in range(2)) + cp.quad_form(x[2], P)
    limits = [u[:, 0] >= -0.3, u <= 0.4, u[:, 0] + u[:, 1] >= -0.5, x[:, 0] <= 2, x[:, 1] + x[:, 2] <= 2]
    dynamics = [x[0] == x0, x[1:] == x[:-1] @ A3.T + u @ B3.T, cp.abs(x[2, 0]) <= 0.4]
    reference = cp.Problem(cp.Minimize(cost), limits + dynamics)
    statuses = set()
    for state in rng.uniform(-3, 3, (40, 3)):
        x0.value = state
        reference.solve(cp.DAQP)
        statuses.add(reference.status)
        if reference.status == "optimal":
            np.testing.assert_allclose(controller(state), u.value[0], atol=1e-5)
            assert solution.cost(state) == pytest.approx(reference.value, rel=1e-6)
        else:
            assert np.isnan(controller(state, outside="nan")).all()
    assert statuses == {"optimal", "infeasible"}


def test_without_limits_it_is_the_lqr():
    mpc = mpqp.LinearMPC(A, B.ravel(), Q=1, R=2, horizon=3)
    solution = mpqp.solve(mpc.problem)
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(2), 2)
    state = np.array([50.0, -7])
    assert solution.cost(state) == pytest.approx(state @ P @ state)
    assert mpc.controller(solution)(state) == pytest.approx(-B.T @ P @ A @ state / (2 + B.T @ P @ B)[0])


def test_invariant_set_is_exactly_where_the_lqr_meets_the_limits():
    mpc = integrator(terminal_set="invariant")
    P = mpc.terminal_cost
    gain = -np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A)
    start = states = np.random.default_rng(0).uniform(-3, 3, (2000, 2))
    admissible = np.ones(len(start), bool)
    for _ in range(100):
        admissible &= (abs(states @ gain[0]) <= 1) & (abs(states) <= [10, 3]).all(axis=1)
        states = states @ (A + B @ gain).T
    G, g = mpc.terminal_set
    assert 100 < admissible.sum() < 1900
    assert np.array_equal((start @ G.T <= g).all(axis=1), admissible)


def test_closed_loop_stays_feasible_and_converges():
    mpc = integrator(terminal_set="invariant")
    solution = mpqp.solve(mpc.problem)
    controller = mpc.controller(solution)
    for region in solution.regions:
        states, inputs = controller.simulate(region.centre, 60)
        assert abs(inputs).max() <= 1 + 1e-9
        assert abs(states[-1]).max() < 1e-5
    with pytest.raises(mpqp.OutsideDomain, match="step 0"):
        controller.simulate([10, 3], 5)


def test_a_controller_refuses_another_problems_solution():
    with pytest.raises(ValueError, match="another problem"):
        integrator().controller(mpqp.solve(integrator(R=2).problem))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"horizon": 0}, "horizon"),
        ({"horizon": 2.5}, "horizon"),
        ({"Q": np.eye(3)}, r"Q has shape \(3, 3\)"),
        ({"R": -1}, "R is not positive semidefinite"),
        ({"u_lb": 2}, r"u_lb\[0\] = 2.0 is above"),
        ({"x_ub": [1, 2, 3]}, "x_ub has 3 entries"),
        ({"x_ub": [1, np.nan]}, "x_ub is"),
        ({"terminal_cost": "ricatti"}, "'riccati'"),
        ({"terminal_set": ([[1, 0, 0]], [1])}, "terminal_set has a matrix of shape"),
        ({"terminal_set": "invariant", "u_lb": 0.5}, "origin"),
    ],
)
def test_bad_arguments_are_named(changes, cause):
    with pytest.raises(mpqp.InvalidProblem, match=cause):
        integrator(**changes)


def test_unstabilisable_system_has_no_riccati_cost():
    with pytest.raises(mpqp.InvalidProblem, match="stabilisable"):
        mpqp.LinearMPC(np.diag([2, 1]), [0, 1], Q=1, R=1, horizon=2)
