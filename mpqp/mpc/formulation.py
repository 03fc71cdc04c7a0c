"""A design as an mpQP: in the inputs alone, or with the states as variables too.

Eliminating the states squares an unstable plant's growth over the horizon into the condition of Q.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpqp.arrays import FloatArray
from mpqp.mpc.sets import Halfspaces, intersection
from mpqp.problem import Problem
from mpqp.statement.convexity import unit_diagonal
from mpqp.statement.equivalent import attach

#: From this growth on, the search is given the states as variables.
_SOME_GROWTH = 1e3
#: From this growth on, if Q's least eigenvalue with a unit diagonal is also below this, so is the user.
_MUCH_GROWTH, _LEAST_CURVATURE = 1e5, 9e-13


class Design(NamedTuple):
    """See `LinearMPC`."""

    A: FloatArray
    B: FloatArray
    Q: FloatArray
    R: FloatArray
    terminal_cost: FloatArray
    horizon: int
    u_lb: FloatArray
    u_ub: FloatArray
    input_set: Halfspaces
    state_set: Halfspaces
    terminal_set: Halfspaces


def formulate(
    design: Design, inputs: Sequence[str], states: Sequence[str], keywords: dict[str, Any]
) -> Problem:
    """`inputs` and `states` are names, and `keywords` go to `Problem` as they are."""
    (n, m), N = design.B.shape, design.horizon
    names = [f"{label}[{k}]" for k in range(N) for label in inputs]
    keywords = keywords | {"theta_names": states}
    with np.errstate(over="ignore", invalid="ignore"):
        growth = np.abs(np.linalg.eigvals(design.A)).max() ** N
        # With z = (u₀ … u_{N−1}, x₀): uₖ = u[k] z and xₖ = x[k] z.
        *u, x0 = np.split(np.eye(N * m + n), m * np.arange(1, N + 1))
        x = list(itertools.accumulate(u, lambda x_k, u_k: design.A @ x_k + design.B @ u_k, initial=x0))
        condensed = _data(design, u, x)
    if growth < _SOME_GROWTH:
        return Problem(**condensed, **keywords, x_names=names)

    # With z = (u₀ … u_{N−1}, x₁ … x_N, x₀).
    *parts, x0 = np.split(np.eye(N * (m + n) + n), np.cumsum([m] * N + [n] * N))
    u, x = parts[:N], [x0, *parts[N:]]
    dynamics = np.vstack([x[k + 1] - design.A @ x[k] - design.B @ u[k] for k in range(N)])
    later = [f"{label}{'+' * (label in inputs)}[{k}]" for k in range(1, N + 1) for label in states]
    with_states = Problem(
        **_data(design, u, x),
        **keywords,
        A_eq=dynamics[:, :-n],
        F_eq=-dynamics[:, -n:],
        x_names=names + later,
    )
    Q = condensed["Q"]
    if growth > _MUCH_GROWTH and not (
        np.isfinite(Q).all() and np.linalg.eigvalsh(unit_diagonal(Q)[0])[0] >= _LEAST_CURVATURE
    ):
        return with_states
    problem = Problem(**condensed, **keywords, x_names=names)
    attach(problem, with_states)
    return problem


def _data(design: Design, u: list[FloatArray], x: list[FloatArray]) -> dict[str, Any]:
    """The cost and the limits, where uₖ = u[k] z and xₖ = x[k] z, and z begins with the inputs and ends in x₀."""
    n, N = len(design.A), design.horizon
    cost = x[N].T @ design.terminal_cost @ x[N] + sum(
        x[k].T @ design.Q @ x[k] + u[k].T @ design.R @ u[k] for k in range(N)
    )
    hessian = cost + cost.T
    G, g = intersection(
        *((design.input_set[0] @ u_k, design.input_set[1]) for u_k in u),
        *((design.state_set[0] @ x_k, design.state_set[1]) for x_k in x[1:]),
        (design.terminal_set[0] @ x[N], design.terminal_set[1]),
    )
    free = np.full(len(hessian) - n - N * len(design.u_lb), np.inf)
    return {
        "Q": hessian[:-n, :-n],
        "H": hessian[:-n, -n:],
        "Q_theta": hessian[-n:, -n:],
        "A": G[:, :-n],
        "b": g,
        "F": -G[:, -n:],
        "lb": np.append(np.tile(design.u_lb, N), -free),
        "ub": np.append(np.tile(design.u_ub, N), free),
    }
