"""An area's programs in x and the state together: ways back to its feasible states, and its answer to a price."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

import mpqp
from crp.aliases import Floats
from crp.area.constraints import parameter_limits
from crp.messages import Rows
from crp.solvers.sparse import Answer, Program, solve_interior, solve_vertex
from crp.status import Status
from crp.tolerances import TOLERANCES

# What a unit of distance from the state asked for costs, in typical marginal costs.
_PENALTY = 3.0
# The weight of the state's length, when it is only there to keep the state finite.
_FAINT = 1e-6
# How far a state may move in search of a price, in multiples of its size.
_REACH = 10.0
_ROWS_PER_PASS = 30


class Projector:
    """Few of a network's limits ever bind, so a row enters the programs only once it has been violated."""

    def __init__(self, problem: mpqp.Problem) -> None:
        self._problem, domain = problem, parameter_limits(problem)
        self._G = np.vstack([problem.A_eq, problem.A, np.zeros((len(domain.b), problem.n_x))])
        self._S = np.vstack([problem.F_eq, problem.F, -domain.A])
        self._h = np.r_[problem.b_eq, problem.b, domain.b]
        self._is_equality = np.arange(len(self._h)) < len(problem.b_eq)
        self._watched = self._is_equality.copy()

    def central(self) -> Floats | None:
        """A state that keeps x near the middle of its bounds, or None if no state is feasible."""
        problem, origin = self._problem, np.zeros(self._problem.n_theta)
        answer, corner = self._solve(solve_vertex, origin, 0.0, 0.0, 1.0)
        if answer.status is Status.INFEASIBLE:
            return None
        if corner is None:
            raise mpqp.NumericalError("it could not tell whether any state is feasible")
        span = problem.ub - problem.lb
        ranged = np.isfinite(span) & (span > 0)
        weight = np.divide(1, span, out=np.zeros(len(span)), where=ranged)
        middle = np.add(problem.lb, problem.ub, out=np.zeros(len(span)), where=ranged) / 2
        point = self._solve(solve_interior, origin, weight, -2 * weight * middle, _FAINT)[1]
        return corner if point is None else point

    def project(self, state: Floats) -> tuple[Floats, Rows]:
        """A feasible state near the given one, and the wall that rules that out, if it is infeasible.

        The very nearest feasible state tends to be a corner where the cost is steep and the regions are
        slivers, far from any optimum. So the state returned trades distance against cost.
        """
        problem = self._problem
        answer, nearest = self._solve(solve_vertex, state, 0.0, 0.0, 1.0)
        if nearest is None:
            raise mpqp.NumericalError("it could not project a state onto its feasible ones")
        wall = self._relaxed(-answer.price, np.zeros(problem.n_x))
        if wall.contains(state):
            return nearest, Rows.none(len(state))
        linear = problem.c + problem.H @ state
        marginal = np.abs(linear + problem.Q @ answer.x[: problem.n_x])
        if not marginal.any():
            return nearest, wall
        penalty = _PENALTY * float(np.median(marginal[marginal > 0]))
        solve = solve_interior if problem.Q.any() else solve_vertex
        cheaper = self._solve(solve, state, np.diag(problem.Q) / 2, linear, penalty)[1]
        return nearest if cheaper is None else cheaper, wall

    def support(self, state: Floats, price: Floats) -> Rows:
        """A plane below the cost with the slope `price`, or as near to it as a long move from `state` allows."""
        problem, quadratic = self._problem, np.diag(self._problem.Q) / 2
        solve = solve_interior if problem.Q.any() else solve_vertex
        tilt = problem.c_theta + problem.Q_theta @ state - price
        reach = _REACH * max(np.abs(state).max(), 1.0)
        answer, moved = self._solve(
            solve, state, quadratic, problem.c + problem.H @ state, np.r_[tilt, -tilt], reach
        )
        if moved is None:
            return Rows.none(len(state))
        # The objective lies above its tangent plane at the answer, however accurate that is.
        x = answer.x[: problem.n_x]
        in_x = problem.Q @ x + problem.c + problem.H @ moved
        in_state = problem.H.T @ x + problem.c_theta + problem.Q_theta @ moved
        plane = self._relaxed(-answer.price, in_x)
        return Rows(plane.A + in_state, plane.b + in_x @ x + in_state @ moved - problem.objective(x, moved))

    def _relaxed(self, multipliers: Floats, cost: Floats) -> Rows:
        """A u − b ≤ cost·x wherever x is feasible for u: weak duality, which is true for any multipliers."""
        problem, rows = self._problem, self._watched
        weights = np.where(self._is_equality[rows], multipliers, np.maximum(multipliers, 0))
        in_x, normal = cost + weights @ self._G[rows], -weights @ self._S[rows]
        cheapest = np.where(in_x > 0, problem.lb, problem.ub)
        cheapest[np.isinf(cheapest) & (np.abs(in_x) <= TOLERANCES.rounding * np.abs(weights).sum())] = 0
        if np.isinf(cheapest).any():
            return Rows.none(len(normal))
        return Rows(normal[None], np.array([weights @ self._h[rows] - in_x @ cheapest]))

    def _solve(
        self,
        solve: Callable[[Program], Answer],
        state: Floats,
        quadratic: Floats | float,
        linear: Floats | float,
        penalty: Floats | float,
        reach: float = np.inf,
    ) -> tuple[Answer, Floats | None]:
        """Minimise a separable cost of x plus a penalty on a move from `state`, and give the moved state too.

        The penalty is per unit forward along each axis, and then per unit backward.
        """
        problem, n_x, moves = self._problem, self._problem.n_x, 2 * len(state)
        side = self._h + self._S @ state
        while True:
            rows = self._watched
            program = Program(
                quadratic=np.r_[np.broadcast_to(quadratic, n_x), np.zeros(moves)],
                linear=np.r_[np.broadcast_to(linear, n_x), np.full(moves, penalty)],
                matrix=sparse.csr_array(np.c_[self._G[rows], -self._S[rows], self._S[rows]]),
                row_lower=np.where(self._is_equality, side, -np.inf)[rows],
                row_upper=side[rows],
                lower=np.r_[problem.lb, np.zeros(moves)],
                upper=np.r_[problem.ub, np.full(moves, reach)],
            )
            answer = solve(program)
            if answer.status is not Status.OPTIMAL:
                return answer, None
            forward, backward = answer.x[n_x:].reshape(2, -1)
            excess = np.where(rows, 0, self._G @ answer.x[:n_x] - self._S @ (forward - backward) - side)
            worst = np.argsort(-excess)[:_ROWS_PER_PASS]
            if not (excess > TOLERANCES.solver).any():
                return answer, state + forward - backward
            self._watched[worst[excess[worst] > TOLERANCES.solver]] = True
