"""An area's programs in x and the state together: ways back to its feasible states, and its answer to a price.

They only find multipliers. What those prove is worked out by `Constraints.plane`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

import mpqp
from crp.aliases import Floats, Integers
from crp.area.constraints import Constraints
from crp.messages import Rows
from crp.solvers.active_set import active_set
from crp.solvers.barrier import barrier
from crp.solvers.program import Method, QuadraticProgram, solve
from crp.solvers.sparse import solve_vertex
from crp.solvers.warm import WarmStart
from crp.status import Status
from crp.tolerances import TOLERANCES

# What a unit of distance from the state asked for costs, in typical marginal costs: to trade it against the cost,
# and to all but forbid it.
_PENALTY, _STIFF_PENALTY = 3.0, 1e3
# The central state keeps the first of these shares that it can, of each range up to the ample one, from every limit.
_CLEARANCES, _AMPLE = (0.2, 0.02, 1e-3, 1e-5, 0.0), 100.0
# The weight of the state's length, when it is only there to keep the state finite.
_FAINT = 1e-6
# How far an interior-point answer may move to meet the constraints more closely.
_POLISH = 1e-2
# How far a state may move in search of a price, in multiples of its size.
_REACH = 10.0
_ROWS_PER_PASS = 30
_WIDE = 40


class Point(NamedTuple):
    """A feasible x and state, and multipliers of some rows."""

    x: Floats
    state: Floats
    rows: Integers
    multipliers: Floats


class Projector:
    def __init__(self, constraints: Constraints) -> None:
        self._constraints, self._problem = constraints, constraints.problem
        #: The watched rows, in the order in which they have joined the programs.
        self._rows = np.zeros(0, np.int64)
        #: Those rows, over x and the moves forward and backward.
        self._matrix = np.zeros((0, self._problem.n_x + 2 * self._problem.n_theta))
        #: For each purpose, the basis of its last program, which is much like the next.
        self._starts: dict[str, WarmStart] = {}
        #: Rows that a program leaves out only weaken its plane. So a large one is not solved again for their sake.
        self._is_dear = self._problem.n_theta > _WIDE or bool(
            self._problem.Q.any() and not constraints.are_few
        )

    def central(self) -> Floats | None:
        """A state at which x can keep clear of its limits, or None if it is proved that no state is feasible."""
        problem, origin = self._problem, np.zeros(self._problem.n_theta)
        span = np.minimum(problem.ub - problem.lb, _AMPLE)
        if self._constraints.are_few and (point := self._middle()):
            return point.state
        for share in _CLEARANCES:
            bounds = problem.lb + share * span, problem.ub - share * span
            if point := self._solve(
                "distance", origin, 0.0, 0.0, 1.0, bounds=bounds, clearance=share * _AMPLE
            ):
                return point.state
        if self._is_infeasible():
            return None
        raise mpqp.NumericalError("it could not tell whether any state is feasible")

    def _middle(self) -> Point | None:
        """With x near the middle of its bounds. That is a better centre, but a QP, so only for few rows."""
        problem = self._problem
        span = problem.ub - problem.lb
        ranged = (span < TOLERANCES.remote) & (span > 0)
        weight = np.divide(1, span, out=np.zeros(len(span)), where=ranged)
        middle = np.add(problem.lb, problem.ub, out=np.zeros(len(span)), where=ranged) / 2
        return self._solve("middle", np.zeros(problem.n_theta), weight, -2 * weight * middle, _FAINT)

    def _is_infeasible(self) -> bool:
        """The rows' least total violation has multipliers that add up to 0 ≤ a negative number."""
        origin, rows = np.zeros(self._problem.n_theta), self._rows
        program, relief = self._program(origin, 0.0, 0.0, 0.0, np.inf), sparse.eye_array(len(rows))
        extra = np.zeros(2 * len(rows))
        answer = solve_vertex(
            replace(
                program,
                quadratic=np.append(program.quadratic, extra),
                linear=np.append(program.linear, extra + 1),
                matrix=sparse.hstack([sparse.csr_array(self._matrix), relief, -relief], format="csr"),
                lower=np.append(program.lower, extra),
                upper=np.append(program.upper, extra + np.inf),
            )
        )
        if answer.status is not Status.OPTIMAL:
            return False
        wall = self._constraints.plane(
            rows, -answer.price, answer.x[: self._problem.n_x], origin, with_cost=False
        )
        noise = (
            TOLERANCES.rounding
            * np.abs(answer.price)
            @ np.abs(self._constraints.S[rows]).max(axis=1, initial=1)
        )
        return bool(len(wall.b) and np.abs(wall.A).max() <= noise and wall.b[0] < -TOLERANCES.solver)

    def project(self, state: Floats) -> tuple[Point, Rows]:
        """A feasible state near the given one, and the wall that rules that out, if it is infeasible.

        The very nearest feasible state tends to be a corner where the cost is steep and the regions are
        slivers, far from any optimum. So the state returned trades distance against cost.
        """
        nearest = self._solve("distance", state, 0.0, 0.0, 1.0)
        if nearest is None:
            raise mpqp.NumericalError("it could not project a state onto its feasible ones")
        wall = self._wall(nearest)
        if wall.contains(state):
            return self.optimum(nearest.state) or nearest, Rows.none(len(state))
        return self._penalised(state, nearest.x, _PENALTY) or nearest, wall

    def optimum(self, state: Floats) -> Point | None:
        """At a state that is feasible, or nearly so."""
        guess = np.clip(0.0, self._problem.lb, self._problem.ub)
        point = self._penalised(state, guess, _STIFF_PENALTY)
        return point and self.polished(point)

    def polished(self, point: Point) -> Point:
        """The same, moved onto the constraints if an interior-point method has left it beside them."""
        if self._constraints.violation(point.x, point.state) <= TOLERANCES.membership:
            return point
        problem, gradient = self._problem, self._constraints.gradients(point.x, point.state)[0]
        bounds = np.maximum(problem.lb, point.x - _POLISH), np.minimum(problem.ub, point.x + _POLISH)
        near = self._solve(
            "polish",
            point.state,
            0.0,
            gradient,
            _STIFF_PENALTY * np.abs(gradient).max(initial=1),
            bounds=bounds,
        )
        return point if near is None else point._replace(x=near.x, state=near.state)

    def _penalised(self, state: Floats, near: Floats, penalty: float) -> Point | None:
        problem = self._problem
        linear = problem.c + problem.H @ state
        return self._solve("cost", state, None, linear, penalty * self._typical_price(state, near))

    def _typical_price(self, state: Floats, x: Floats) -> float:
        marginal = np.abs(self._constraints.gradients(x, state)[0])
        return float(np.median(marginal[marginal > 0])) if marginal.any() else 1.0

    def wall(self, state: Floats, normal: Floats) -> Rows:
        """The nearest wall with this normal, or with one as near to it as a long move from `state` allows."""
        point = self._solve(
            "wall", state, 0.0, 0.0, np.r_[-normal, normal], _reach(state), once=self._is_dear
        )
        return Rows.none(len(state)) if point is None else self._wall(point)

    def support(self, state: Floats, price: Floats, slack: float = 0.0) -> Rows:
        """A plane below the cost with the slope `price`, or as near to it as a long move from `state` allows.

        With `slack`, in typical marginal costs, the slope may differ by so much, and the plane touches nearer by.
        """
        problem = self._problem
        tilt, linear = problem.c_theta + problem.Q_theta @ state - price, problem.c + problem.H @ state
        penalty = np.r_[tilt, -tilt] + slack * self._typical_price(
            state, np.clip(0.0, problem.lb, problem.ub)
        )
        once = self._is_dear and not slack
        point = self._solve(f"support {slack}", state, None, linear, penalty, _reach(state), once=once)
        return Rows.none(len(state)) if point is None else self.plane(point)

    def plane(self, point: Point) -> Rows:
        return self._constraints.plane(point.rows, point.multipliers, point.x, point.state)

    def _wall(self, point: Point) -> Rows:
        return self._constraints.plane(point.rows, point.multipliers, point.x, point.state, with_cost=False)

    def _solve(
        self,
        purpose: str,
        state: Floats,
        quadratic: Floats | float | None,
        linear: Floats | float,
        penalty: Floats | float,
        reach: float = np.inf,
        bounds: tuple[Floats, Floats] | None = None,
        clearance: float = 0.0,
        once: bool = False,
    ) -> Point | None:
        """Minimise a cost of x plus a penalty on a move from `state`.

        `quadratic` weighs each variable's square, and None stands for the area's own quadratic terms. The penalty
        is per unit forward along each axis, and then per unit backward. If it is solved only `once`, the point may
        violate rows that were not yet watched. Programs with one `purpose` start from each other's basis.
        """
        constraints, n_x = self._constraints, self._problem.n_x
        curvature = None
        if quadratic is None:
            quadratic = np.diag(self._problem.Q) / 2
            if constraints.is_coupled:
                curvature = np.c_[constraints.root, -constraints.root[:, n_x:]]
        while True:
            if len(new := np.setdiff1d(np.flatnonzero(constraints.watched), self._rows)):
                rows = np.c_[constraints.G[new], -constraints.S[new], constraints.S[new]]
                self._rows, self._matrix = np.append(self._rows, new), np.vstack([self._matrix, rows])
            program = self._program(state, quadratic, linear, penalty, reach)
            program.row_upper[~constraints.is_equality[self._rows]] -= clearance
            if bounds is not None:
                program.lower[:n_x], program.upper[:n_x] = bounds
            if curvature is not None:
                program = replace(program, quadratic=0 * program.quadratic, curvature=curvature)
            methods = self._methods(program, purpose)
            # A clearance may well be too wide, and a smaller one is tried next.
            answer = solve(program, methods[:1] if clearance else methods)
            if answer.status is not Status.OPTIMAL:
                return None
            forward, backward = answer.x[n_x:].reshape(2, -1)
            point = Point(answer.x[:n_x], state + forward - backward, self._rows, -answer.price)
            excess = constraints.excess(point.x, point.state) + clearance
            if not constraints.watch(excess, _ROWS_PER_PASS) or once:
                return point

    def _methods(self, program: QuadraticProgram, purpose: str) -> list[Method]:
        if program.curvature is not None:
            return [active_set]
        if purpose not in self._starts:
            self._starts[purpose] = WarmStart(len(program.linear))
        warm = self._starts[purpose].warm
        return [warm, barrier] if len(self._rows) else [warm]

    def _program(
        self,
        state: Floats,
        quadratic: Floats | float,
        linear: Floats | float,
        penalty: Floats | float,
        reach: float,
    ) -> QuadraticProgram:
        constraints, problem, moves = self._constraints, self._problem, 2 * len(state)
        rows = self._rows
        side = constraints.h[rows] + constraints.S[rows] @ state
        return QuadraticProgram(
            quadratic=np.r_[np.broadcast_to(quadratic, problem.n_x), np.zeros(moves)],
            linear=np.r_[np.broadcast_to(linear, problem.n_x), np.full(moves, penalty)],
            matrix=self._matrix,
            row_lower=np.where(constraints.is_equality[rows], side, -np.inf),
            row_upper=side,
            lower=np.r_[problem.lb, np.zeros(moves)],
            upper=np.r_[problem.ub, np.full(moves, reach)],
        )


def _reach(state: Floats) -> float:
    return _REACH * max(float(np.abs(state).max()), 1.0)
