"""Problems with integer variables, and a judge that tries every assignment with other solvers."""

import itertools
from pathlib import Path

import daqp
import numpy as np
from scipy.optimize import linprog

import mpqp

FOLDER = Path(__file__).parents[1] / "problems/mixed"


def stored(name):
    return mpqp.read_problem(FOLDER / f"{name}.json")


def switched(horizon):
    """The plant of the stored switched_4, at any horizon. Each step has its input, the next state and its mode."""
    n = 4 * horizon
    state = np.eye(2, n + 3, n)  # as a function of the variables, θ and one
    one = np.eye(1, n + 3, n + 2)[0]
    rows = []
    for step in range(horizon):
        u, first, second, mode = np.eye(4, n + 3, 4 * step)
        following = np.array([first, second])
        rows += [state[0] - 10 * mode, -state[0] - 10 * (one - mode)]
        for angle, off in ((np.pi / 3, one - mode), (-np.pi / 3, mode)):
            turn = 0.8 * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
            for misfit in following - turn @ state - np.outer([0, 1], u):
                rows += [misfit - 14 * off, -misfit - 14 * off]
        state = following
    rows = np.array(rows)
    reach = np.tile([1, 10, 10, 1], horizon)
    modes = np.arange(n) % 4 == 3
    return mpqp.Problem(
        Q=np.diag(2.0 * ~modes), A=rows[:, :n], F=-rows[:, n:-1], b=-rows[:, -1],
        lb=-reach * ~modes, ub=reach, theta_lb=-10, theta_ub=10, binary=modes, name=f"switched_{horizon}",
    )  # fmt: skip


def commitment(units, seed=0, quadratic=True):
    """Units that are off or between a quarter and all of their size. θ is the demand and the reserve."""
    rng, eye = np.random.default_rng(seed), np.eye(units)
    size = rng.integers(40, 150, units).astype(float)
    return mpqp.Problem(
        Q=np.diag(np.r_[rng.integers(2, 18, units) / 100 * quadratic, np.zeros(units)]),
        c=np.r_[rng.integers(15, 40, units), rng.integers(100, 600, units)],
        A=np.block([[eye, -np.diag(size)], [-eye, np.diag(size // 4)], [0 * size, -size]]),
        F=np.vstack([np.zeros((2 * units, 2)), [-1, -1]]),
        A_eq=np.r_[np.ones(units), np.zeros(units)],
        F_eq=[1, 0],
        lb=0,
        theta_lb=[50, 0],
        theta_ub=[0.9 * size.sum(), 100],
        binary=range(units, 2 * units),
        name=f"commitment_{units}",
    )


def trucks(most):
    """Whole trucks of three sizes carry two goods; the rest is sent by post."""
    return mpqp.Problem(
        c=[27, 22, 20, 9, 9], A=[[-3, -3, -1, -1, 0], [-1, -1, -2, 0, -1]], F=[[-1, 0], [0, -1]], b=[0, 0],
        lb=0, ub=[most, most, most, None, None], integer=[0, 1, 2], theta_lb=0, theta_ub=3 * most,
        name=f"trucks_{most}",
    )  # fmt: skip


def random_mixed(seed, most_integers=3):
    """Small whole numbers, so that ties, flat domains and jumps are common. Odd seeds are LPs."""
    rng = np.random.default_rng(seed)
    n, k, p = (
        rng.integers(0 if seed % 20 < 2 else 1, 4),
        rng.integers(1, most_integers + 1),
        rng.choice([1, 2, 2, 3]),
    )

    def whole(*shape, most=3, share=0.7):
        return rng.integers(-most, most + 1, shape) * (rng.random(shape) < share) * 1.0

    general = rng.random(k) < 0.25
    lb = np.r_[-rng.integers(0, 6, n), -rng.integers(0, 2, k) * general].astype(float)
    ub = np.r_[rng.integers(1, 6, n), 1 + rng.integers(0, 2, k) * general].astype(float)
    m = rng.integers(1, 5)
    rows = [np.c_[whole(m, n + k), whole(m, p, most=2), rng.integers(-1, 6, m)]]
    for z in n + np.flatnonzero(~general):
        if rng.random() < 0.7:  # a row, or an equality, that holds only at one value of z
            row = np.r_[whole(n), np.zeros(k), whole(p, most=2), rng.integers(-2, 3)]
            big, value = 10.0 ** rng.integers(1, 7), rng.integers(2)
            both = np.array([row, -row][: rng.integers(1, 3)])
            both[:, z], both[:, -1] = big * (2 * value - 1), both[:, -1] + big * value
            rows.append(both)
    data, root = np.vstack(rows), whole(rng.integers(1, n + k + 2), n + k, most=2)
    equality = {}
    if rng.random() < 0.25:
        equality = {"A_eq": whole(1, n + k), "F_eq": whole(1, p, most=1), "b_eq": whole(1)}
    open_ended = seed % 7 == 3
    return mpqp.Problem(
        Q=root.T @ root * (seed % 2 == 0),
        c=whole(n + k),
        H=whole(n + k, p, most=2, share=0.4) * (rng.random() < 0.5),
        A=data[:, : n + k],
        F=data[:, n + k : -1],
        b=data[:, -1],
        lb=lb,
        ub=ub,
        theta_lb=-np.inf if open_ended else -4,
        theta_ub=np.inf if open_ended else 4,
        binary=n + np.flatnonzero(~general),
        integer=n + np.flatnonzero(general),
        **equality,
    )


def integers(problem):
    return sorted(problem.binary + problem.integer)


def costs_by_enumeration(problem, theta, slack=0.0):
    """Each assignment's least cost, or inf, with every row loosened by `slack`."""
    at = integers(problem)
    own = np.setdiff1d(np.arange(problem.n_x), at)
    matrix = np.vstack([problem.A, problem.A_eq, -problem.A_eq])
    level = problem.b_eq + problem.F_eq @ theta
    ranges, costs = [range(int(np.ceil(problem.lb[k])), int(problem.ub[k] // 1) + 1) for k in at], {}
    for values in itertools.product(*ranges):
        x = np.zeros(problem.n_x)
        x[at] = values
        room = (
            np.r_[
                problem.b - problem.A @ x + problem.F @ theta,
                np.outer([1, -1], level - problem.A_eq @ x).ravel(),
            ]
            + slack
        )
        linear = (problem.c + problem.H @ theta + problem.Q @ x)[own]
        found = _minimiser(
            problem.Q[own][:, own], linear, matrix[:, own], room, problem.lb[own], problem.ub[own]
        )
        x[own] = np.nan if found is None else found
        costs[values] = np.inf if found is None else float(problem.objective(x, theta))
    return costs


def _minimiser(Q, linear, A, b, lb, ub):
    used = A.any(axis=1)
    if (b[~used] < 0).any() or not len(linear):
        return None if (b[~used] < 0).any() else linear
    A, b = A[used], b[used]
    x, _, flag, _ = daqp.solve(
        Q.copy(), linear, A, np.r_[np.minimum(ub, 1e30), b], np.r_[np.maximum(lb, -1e30), np.full(len(b), -1e30)],
        primal_tol=1e-11, eps_prox=1e-2, eta_prox=1e-11,
    )  # fmt: skip
    if flag in (1, -1):
        return x if flag == 1 else None
    if not Q.any():
        return linprog(linear, A, b, bounds=np.c_[lb, ub]).x
    import cvxpy as cp

    y = cp.Variable(len(linear), bounds=[lb, ub])
    cp.Problem(cp.Minimize(cp.quad_form(y, Q, True) / 2 + linear @ y), [A @ y <= b]).solve(cp.CLARABEL)
    return y.value


def telling_points(solution, seed, count=12):
    """Samples, whole and half numbers, and vertices of regions."""
    rng, problem = np.random.default_rng(seed), solution.problem
    lower, upper = np.nan_to_num([problem.theta_lb, problem.theta_ub], posinf=12, neginf=-12)
    samples = rng.uniform(lower, upper, (3 * count, problem.n_theta))
    samples[:count], samples[count : 2 * count] = (
        samples[:count].round(),
        (2 * samples[count : 2 * count]).round() / 2,
    )
    chosen = rng.permutation(len(solution.regions))[:6].tolist()
    vertices = np.vstack([samples[:0], *(solution.regions[k].vertices for k in chosen)])
    vertices = vertices[np.abs(vertices).max(axis=1) < 1e3]
    return np.vstack(
        [samples, np.clip(rng.permutation(vertices)[: 2 * count], problem.theta_lb, problem.theta_ub)]
    )


def complaint(solution, thetas):
    """The first point at which the answer is infeasible, or dearer than some assignment; or ""."""
    problem, at = solution.problem, integers(solution.problem)
    for theta, x in zip(thetas, solution.primal(thetas, outside="nan"), strict=True):
        # Rounding must not hide an assignment that is feasible at a vertex alone.
        best = min(costs_by_enumeration(problem, theta, 1e-9).values())
        if np.isnan(x).any():
            if best < np.inf:
                return f"no answer at {theta}, where {best} can be had"
            continue
        excess = np.r_[
            problem.A @ x - problem.b - problem.F @ theta,
            np.abs(problem.A_eq @ x - problem.b_eq - problem.F_eq @ theta),
            problem.lb - x,
            x - problem.ub,
        ]
        if excess.max() > 1e-6 or (x[at] != x[at].round()).any():
            return f"x = {x} is infeasible at {theta}"
        if not abs(problem.objective(x, theta) - best) <= 1e-6 * (1 + abs(best)) < np.inf:
            return f"the cost at {theta} is {problem.objective(x, theta)}, not {best}"
    return ""
