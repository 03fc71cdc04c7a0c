"""Small, thoroughly degenerate problems with entries in -2..2, from a seed."""

from typing import NamedTuple

import numpy as np

import mpqp


def degenerate_problem(seed):
    rng = np.random.default_rng(seed)
    n, p, m = rng.integers(1, 6), rng.integers(1, 4), rng.integers(0, 9)

    def entries(*shape, density=1.0):
        return rng.integers(-2, 3, shape) * (rng.random(shape) < density)

    root = entries(rng.choice([0, rng.integers(0, n), n]), n)
    data = {"Q": root.T @ root + np.eye(n) * (rng.random() < 0.25), "c": entries(n)}
    data["H"] = entries(n, p, density=rng.choice([0.0, 0.5, 1.0]))

    rows = np.hstack([entries(m, n), entries(m, p, density=rng.choice([0.0, 0.6, 1.0], p=[0.1, 0.5, 0.4]))])
    rows = np.column_stack([rows, rng.choice([-1, 0, 0, 1, 1, 2, 2], m)])
    for _ in range(rng.integers(0, 4) if m else 0):
        first, second = rows[rng.integers(len(rows), size=2)]
        extra = [first, 2 * first, first + second, first + second, -first, 0 * first][rng.integers(6)]
        rows = np.vstack([rows, extra])
    rows = rng.permutation(rows)
    data |= {"A": rows[:, :n], "F": rows[:, n:-1], "b": rows[:, -1]}

    if rng.random() < 0.35:
        rows = entries(rng.integers(1, 3), n + p + 1)
        if rng.random() < 0.5:
            rows = np.vstack([rows, rows.sum(axis=0)])
        data |= {"A_eq": rows[:, :n], "F_eq": rows[:, n:-1], "b_eq": rows[:, -1]}
    if rng.random() < 0.6:
        data |= {"lb": rng.choice([-np.inf, -2, -2, -1, 0], n), "ub": rng.choice([np.inf, 2, 2, 1, 0], n)}
    if rng.random() < 0.8:
        data |= {"theta_lb": rng.choice([-2, -2, -2, -1, 0], p), "theta_ub": rng.choice([2, 2, 2, 1, 0], p)}
    if rng.random() < 0.2:
        data |= {"A_theta": entries(2, p), "b_theta": rng.integers(0, 3, 2)}
    return mpqp.Problem(**data)


class Rescaled(NamedTuple):
    """The original's x is x_unit * x here, and its θ is theta_unit * θ."""

    problem: mpqp.Problem
    x_unit: np.ndarray
    theta_unit: np.ndarray


def rescaled(problem, seed):
    """The same problem with rows, variables and parameters in units from 1e-4 to 1e4."""
    rng = np.random.default_rng([seed, 1])
    x, theta, row, equality, side = (
        10.0 ** rng.uniform(-4, 4, len(like))
        for like in (problem.c, problem.theta_lb, problem.b, problem.b_eq, problem.b_theta)
    )
    changed = mpqp.Problem(
        Q=problem.Q * np.outer(x, x),
        c=problem.c * x,
        H=problem.H * np.outer(x, theta),
        A=problem.A * np.outer(row, x),
        b=problem.b * row,
        F=problem.F * np.outer(row, theta),
        A_eq=problem.A_eq * np.outer(equality, x),
        b_eq=problem.b_eq * equality,
        F_eq=problem.F_eq * np.outer(equality, theta),
        lb=problem.lb / x,
        ub=problem.ub / x,
        A_theta=problem.A_theta * np.outer(side, theta),
        b_theta=problem.b_theta * side,
        theta_lb=problem.theta_lb / theta,
        theta_ub=problem.theta_ub / theta,
    )
    return Rescaled(changed, x, theta)
