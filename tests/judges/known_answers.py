"""Badly scaled problems, each with a parameter and the right value of x[0] there."""

import numpy as np
import scipy.linalg as sl

import mpqp


def sampled(Ac, Bc, dt):
    n = len(Ac)
    E = sl.expm(dt * np.block([[np.array(Ac), np.array(Bc)], [np.zeros((1, n + 1))]]))
    return E[:n, :n], E[:n, n:]


def first_lqr_move(A, B, Q, R, state):
    P = sl.solve_discrete_are(A, B, Q, R)
    return -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A @ state)[0]


def pendulum():
    """No limit is reached, so the first move is the LQR move. In the inputs alone, cond(Q) is 1e13."""
    A, B = sampled(
        [[0, 1, 0, 0], [0, -0.1818, 2.6727, 0], [0, 0, 0, 1], [0, -0.4545, 31.1818, 0]],
        [[0], [1.8182], [0], [4.5455]],
        0.1,
    )
    Q, box, state = np.diag([10.0, 1, 100, 1]), np.array([0.01, 0.01, 0.03, 0.01]), np.array([0, 0, 0.02, 0])
    mpc = mpqp.LinearMPC(A, B, Q=Q, R=0.1, horizon=25, u_lb=-10, u_ub=10, x0_lb=-box, x0_ub=box)
    return mpc.problem, state, first_lqr_move(A, B, Q, np.array([[0.1]]), state)


def unstable_scalar():
    """The plant grows by 1.5e6 over the horizon."""
    mpc = mpqp.LinearMPC([[1.5]], [[1]], Q=1, R=1, horizon=35, u_lb=-1, u_ub=1, x0_lb=-0.3, x0_ub=0.3)
    return (
        mpc.problem,
        [0.1],
        first_lqr_move(np.array([[1.5]]), np.eye(1), np.eye(1), np.eye(1), np.array([0.1])),
    )


def next_to_a_facet():
    """Only the input is limited, so every state has a solution. This one is next to a facet."""
    return (
        mpqp.LinearMPC([[2]], [[1]], Q=1, R=1, horizon=17, u_lb=-1, u_ub=1, x0_lb=-0.9, x0_ub=0.9).problem,
        [-0.618035043],
        1.0,
    )


def state_limits_of_1e20():
    A, B, state = np.array([[1.0, 1], [0, 1]]), np.array([[0.5], [1]]), np.array([0.1, 0])
    mpc = mpqp.LinearMPC(A, B, Q=1, R=0.1, horizon=3, u_lb=-1, u_ub=1, x_lb=-1e20, x_ub=1e20)
    return mpc.problem, state, first_lqr_move(A, B, np.eye(2), np.array([[0.1]]), state)


def parameter_box_of_1e12():
    """x = max(θ, 0)."""
    return mpqp.Problem(Q=1, H=-1, lb=0, theta_lb=-1e12, theta_ub=1e12), [1.0], 1.0


def upper_bound_of_1e30():
    return (
        mpqp.Problem(Q=np.eye(2), H=-np.eye(2), A=[1, 1], b=1, lb=0, ub=1e30, theta_lb=-2, theta_ub=2),
        [1, 0.5],
        0.75,
    )


def barely_definite():
    """Q is definite with condition 2e12. The data settle x to about four digits."""
    return (
        mpqp.Problem(
            Q=[[1, 1 - 1e-12], [1 - 1e-12, 1]], H=[[-1], [-1]], c=[1e-12, -1e-12], theta_lb=0, theta_ub=1
        ),
        [1.0],
        -0.5,
    )


def soft_limit_with_weight_1e10():
    """A DC servo whose torque limit is softened, so every state is feasible."""
    A, B = sampled(
        [[0, 1, 0, 0], [-51.208, -1, 2.5604, 0], [0, 0, 0, 1], [128.02, 0, -6.401, -10.2]],
        [[0], [0], [0], [1]],
        0.1,
    )
    torque, box = np.array([1280.2, 0, -64.01, 0]), np.array([0.2, 1, 4, 20])
    p = mpqp.LinearMPC(
        A,
        B,
        Q=[100, 0, 0, 0],
        R=0.0025,
        horizon=3,
        u_lb=-220,
        u_ub=220,
        state_set=([torque, -torque], [78.5398] * 2),
    ).problem
    return (
        mpqp.Problem(
            Q=sl.block_diag(p.Q, 1e10),
            H=np.vstack([p.H, np.zeros(4)]),
            A=np.c_[p.A, -np.ones(6)],
            b=p.b,
            F=p.F,
            lb=[*p.lb, 0],
            ub=[*p.ub, None],
            theta_lb=-box,
            theta_ub=box,
        ),
        np.zeros(4),
        0.0,
    )


def singular_q_in_float32():
    """Q = vvᵀ, saved in single precision, has the eigenvalue -5e-9."""
    v = np.array([1, 1 / 3])
    return (
        mpqp.Problem(Q=np.outer(v, v).astype("float32"), H=[[-1], [0]], lb=-1, ub=1, theta_lb=-1, theta_ub=1),
        [0.5],
        5 / 6,
    )


def cone_rays():
    """The number of rays of a region that is a cone in six dimensions. It has 16."""
    signs = np.array(np.meshgrid(*[[1, -1]] * 5)).reshape(5, -1).T
    force = np.c_[signs[:, 3:] / 2, np.ones(32)]
    arm = np.c_[0.1 * signs[:, 1], 0.05 * signs[:, 2] + 0.2 * signs[:, 0], np.zeros(32)]
    problem = mpqp.Problem(
        Q=1, H=np.zeros((1, 6)), A_theta=np.c_[force, np.cross(arm, force)], b_theta=np.zeros(32)
    )
    return len(mpqp.solve(problem).regions[0].rays)


CASES = (
    pendulum,
    unstable_scalar,
    next_to_a_facet,
    state_limits_of_1e20,
    parameter_box_of_1e12,
    upper_bound_of_1e30,
    barely_definite,
    soft_limit_with_weight_1e10,
    singular_q_in_float32,
)
