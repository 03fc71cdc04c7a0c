"""Linear model predictive control as a multi-parametric QP in the initial state."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpqp.arrays import FloatArray, real_array
from mpqp.errors import InvalidProblem
from mpqp.mpc.controller import Controller
from mpqp.mpc.formulation import Design, formulate
from mpqp.mpc.sets import Halfspaces, box, intersection, invariant_set
from mpqp.problem import Problem, same_data
from mpqp.solution import Solution
from mpqp.statement.convexity import semidefinite
from mpqp.statement.validation import labels
from mpqp.tolerances import TOLERANCES

#: Another machine, or another release of SciPy, changes the last digits of a Riccati solution.
_SAME_DESIGN = 1e-11


class LinearMPC:
    """The regulation problem of a discrete-time linear system, with θ the measured state x₀.

        minimise     Σₖ (xₖᵀQxₖ + uₖᵀRuₖ) + x_Nᵀ P x_N         over u₀ … u_{N−1},  k = 0 … N−1
        subject to   xₖ₊₁ = A xₖ + B uₖ
                     u_lb ≤ uₖ ≤ u_ub,   uₖ in input_set        k = 0 … N−1
                     x_lb ≤ xₖ ≤ x_ub,   xₖ in state_set        k = 0 … N
                     x_N in terminal_set,   x0_lb ≤ x₀ ≤ x0_ub

    A weight is a matrix, its diagonal, or a scalar. `terminal_cost` is P, "riccati" or None. A set is a pair
    (G, g) for G z ≤ g, or a `polytope.Polytope`; `terminal_set="invariant"` is the largest set in which the
    LQR law meets the limits for ever. `problem` is the mpQP, whose variables are u₀, u₁, … stacked.
    The states x₁, x₂, … follow them if the plant grows too much over the horizon for doubles to hold it otherwise.
    """

    A: FloatArray
    B: FloatArray
    horizon: int
    terminal_cost: FloatArray
    terminal_set: Halfspaces
    problem: Problem

    def __init__(
        self,
        A: Any,
        B: Any,
        *,
        Q: Any,
        R: Any,
        horizon: int,
        u_lb: Any = None,
        u_ub: Any = None,
        x_lb: Any = None,
        x_ub: Any = None,
        input_set: Any = None,
        state_set: Any = None,
        terminal_cost: Any = "riccati",
        terminal_set: Any = None,
        x0_lb: Any = None,
        x0_ub: Any = None,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        name: str = "",
    ) -> None:
        self.A, self.B = _dynamics(A, B)
        n, m = self.B.shape
        if not hasattr(horizon, "__index__") or horizon < 1:
            raise InvalidProblem(f"horizon must be a whole number of steps, at least 1, not {horizon!r}")
        self.horizon = N = operator.index(horizon)
        Q, R = _weight("Q", Q, n), _weight("R", R, m)
        u_lb, u_ub = _limits("u", u_lb, u_ub, m)
        x_lb, x_ub = _limits("x", x_lb, x_ub, n)
        x0_lb, x0_ub = _limits("x0", x0_lb, x0_ub, n)
        x0_lb, x0_ub = np.maximum(x0_lb, x_lb), np.minimum(x0_ub, x_ub)
        if (x0_lb > x0_ub).any():
            raise InvalidProblem("no state between x0_lb and x0_ub is also between x_lb and x_ub")
        input_set, state_set = _rows("input_set", input_set, m), _rows("state_set", state_set, n)
        states = intersection(box(x_lb, x_ub), state_set)

        if _is_keyword("terminal_cost", terminal_cost, "riccati"):
            self.terminal_cost = _lqr(self.A, self.B, Q, R)[0]
        else:
            self.terminal_cost = _weight("terminal_cost", 0 if terminal_cost is None else terminal_cost, n)
        if _is_keyword("terminal_set", terminal_set, "invariant"):
            gain = _lqr(self.A, self.B, Q, R)[1]
            G, g = intersection(box(u_lb, u_ub), input_set)
            self.terminal_set = invariant_set(self.A + self.B @ gain, intersection(states, (G @ gain, g)))
        else:
            self.terminal_set = _rows("terminal_set", terminal_set, n)

        design = Design(
            self.A, self.B, Q, R, self.terminal_cost, N, u_lb, u_ub, input_set, states, self.terminal_set
        )
        inputs, state_labels = (
            labels("input_names", input_names, m, "u"),
            labels("state_names", state_names, n, "x"),
        )
        keywords = {"A_theta": state_set[0], "b_theta": state_set[1], "theta_lb": x0_lb, "theta_ub": x0_ub}
        self.problem = formulate(design, inputs, state_labels, keywords | {"name": name})

    def controller(self, solution: Solution) -> Controller:
        """The first-move law of a solution of `problem`, just computed or loaded from a file."""
        if not same_data(solution.problem, self.problem, _SAME_DESIGN):
            raise ValueError("the solution is of another problem than this MPC's")
        return Controller(self, solution)

    def __repr__(self) -> str:
        return f"<LinearMPC: states {self.B.shape[0]}, inputs {self.B.shape[1]}, horizon {self.horizon}>"


def _finite(name: str, value: Any) -> FloatArray:
    array = real_array(name, value, InvalidProblem).copy()
    if not np.isfinite(array).all():
        raise InvalidProblem(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}")
    return array


def _dynamics(A: Any, B: Any) -> tuple[FloatArray, FloatArray]:
    A, B = np.atleast_2d(_finite("A", A)), np.atleast_1d(_finite("B", B))
    if A.ndim != 2 or A.shape[0] != A.shape[1] or not A.size:
        raise InvalidProblem(f"A has shape {A.shape}, but must be square")
    if B.ndim == 1:
        B = B[None] if len(A) == 1 else B[:, None]
    if B.ndim != 2 or len(B) != len(A) or not B.size:
        raise InvalidProblem(f"B has shape {B.shape}, but needs a row for each of the {len(A)} states")
    return A, B


def _weight(name: str, value: Any, size: int) -> FloatArray:
    weight = _finite(name, value)
    if weight.shape in ((), (size,)):
        weight = weight * np.eye(size)
    if weight.shape != (size, size):
        raise InvalidProblem(
            f"{name} has shape {weight.shape}, but must be ({size}, {size}), ({size},) or ()"
        )
    weight = (weight + weight.T) / 2
    eigenvalues = np.linalg.eigvalsh(weight)
    return weight if eigenvalues[0] >= -TOLERANCES.convexity * eigenvalues[-1] else semidefinite(name, weight)


def _limits(stem: str, lower: Any, upper: Any, size: int) -> tuple[FloatArray, FloatArray]:
    limits = []
    for name, value, absent in ((f"{stem}_lb", lower, -np.inf), (f"{stem}_ub", upper, np.inf)):
        given = np.array(value, dtype=object)
        limit = real_array(name, np.where(np.equal(given, np.array(None)), absent, given), InvalidProblem)
        if limit.ndim and limit.size != size:
            raise InvalidProblem(f"{name} has {limit.size} entries, but {size} are needed")
        if np.isnan(limit).any() or (limit == -absent).any():
            raise InvalidProblem(f"{name} is {limit}; an absent limit is None or {absent}")
        limits.append(np.broadcast_to(limit.ravel(), size))
    for i in np.flatnonzero(limits[0] > limits[1]):
        raise InvalidProblem(f"{stem}_lb[{i}] = {limits[0][i]} is above {stem}_ub[{i}] = {limits[1][i]}")
    return limits[0], limits[1]


def _is_keyword(name: str, value: Any, keyword: str) -> bool:
    if isinstance(value, str) and value != keyword:
        raise InvalidProblem(f"{name} is {value!r}, but the only word it takes is {keyword!r}")
    return isinstance(value, str)


def _rows(name: str, value: Any, size: int) -> Halfspaces:
    if value is None:
        return np.empty((0, size)), np.empty(0)
    if hasattr(value, "A") and hasattr(value, "b"):
        value = value.A, value.b
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise InvalidProblem(f"{name} must be a pair (G, g) for G z <= g, or a polytope.Polytope")
    G, g = np.atleast_2d(_finite(name, value[0])), _finite(name, value[1]).ravel()
    if G.shape != (len(g), size):
        raise InvalidProblem(f"{name} has a matrix of shape {G.shape}, but ({len(g)}, {size}) is needed")
    return G, g


def _lqr(A: FloatArray, B: FloatArray, Q: FloatArray, R: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The Riccati solution P, and the gain K of u = K x."""
    from scipy.linalg import solve_discrete_are

    try:
        P = solve_discrete_are(A, B, Q, R)
        return P, -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    except ValueError as error:
        raise InvalidProblem(
            f"the Riccati equation has no stabilising solution ({error}): (A, B) must be stabilisable. "
            "Otherwise give terminal_cost as a matrix or None, and terminal_set as rows or None"
        ) from None
