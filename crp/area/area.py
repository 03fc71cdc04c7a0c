"""An area: it holds a private problem, and answers a boundary state with a region and a cost function."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

import mpqp
from crp.aliases import Floats, Integers
from crp.area.constraints import Constraints, parameter_limits
from crp.area.outlook import outlook
from crp.area.projection import Projector
from crp.messages import Introduction, Query, Reply, Rows, Settlement
from crp.solvers.dense import nearest, square_root
from crp.tolerances import TOLERANCES
from mpqp.internal import without_remarks

# A projected state lies on a corner of many regions. It moves inward by these shares of the way, in turn,
# until a region is found that is no sliver.
_NUDGES = (1e-4, 1e-3, 1e-2, 0.1, 1.0)
_FIRST_REGION_ATTEMPTS = 500


@dataclass(frozen=True, eq=False)
class Outcome:
    """An area's solution at the final state. It goes to the caller, never to the coordinator.

    `dual` is None unless the state is optimal. It then holds the area's multipliers in the joint problem.
    """

    x: Floats
    cost: float
    dual: Floats | None


class Area:
    """`problem` depends on θ only through u = view @ θ[columns]. The area works in u."""

    def __init__(self, problem: mpqp.Problem, columns: Integers, view: Floats) -> None:
        theta_per_state = np.zeros((problem.n_theta, len(view)))
        theta_per_state[columns] = np.linalg.pinv(view, rcond=0)
        problem = _substituted(problem, theta_per_state)
        self._problem, self._columns, self._view = problem, columns, view
        self._constraints, self._projector = Constraints(problem), Projector(problem)
        # Set by the introduction: the feasible states lie in inside + basis @ y.
        self._inside, self._basis = np.zeros(problem.n_theta), np.eye(problem.n_theta)
        self._laws: list[mpqp.AffineLaw] = []

    def introduce(self) -> Introduction:
        width = self._problem.n_theta
        introduction = Introduction(
            self._columns, self._view, Rows.none(width), parameter_limits(self._problem)
        )
        central = self._projector.central()
        if central is None:
            return replace(introduction, walls=Rows(np.zeros((1, width)), -np.ones(1)))
        if self._constraints.is_unbounded():
            return replace(introduction, unbounded=True)
        region = self._first_region(central)
        self._inside = np.array(region.centre)
        self._basis = np.linalg.svd(region.A_eq)[2][len(region.b_eq) :].T
        return replace(introduction, equalities=Rows(region.A_eq, region.b_eq))

    @without_remarks()
    def _first_region(self, central: Floats) -> mpqp.Region:
        """On a flat or thin feasible set, the projector's state can miss by more than the engine forgives."""
        walls, state = Rows.none(len(central)), central
        for _ in range(_FIRST_REGION_ATTEMPTS):
            try:
                return mpqp.region_at(self._problem, state)
            except mpqp.OutsideDomain as outside:
                walls += _wall(outside)
            if (inside := nearest(central, walls.A, walls.b)) is None:
                break
            state = inside
        raise mpqp.NumericalError("it is too close to infeasible to tell")

    def answer(self, query: Query) -> Reply:
        region, instead, walls = self._find(query.state)
        point = query.state if instead is None else instead
        self._laws.append(region.primal)
        facets = Rows(region.A, region.b).take(np.arange(len(region.b) - 2 * len(region.b_eq)))
        along = facets.A @ self._basis @ self._basis.T
        outward = along / (along**2).sum(axis=1, keepdims=True)
        return Reply(
            feasible=not len(walls.b),
            instead=instead,
            walls=walls,
            region=facets,
            value=float(self._problem.objective(region.primal(point), point)),
            gradient=region.cost.gradient(point),
            curvature=square_root(self._basis.T @ region.cost.hessian @ self._basis) @ self._basis.T,
            outlook=outlook(self._constraints, region, point, outward) if query.with_outlook else None,
            support=Rows.none(len(point))
            if query.price is None
            else self._projector.support(point, query.price),
        )

    @without_remarks()
    def _find(self, state: Floats) -> tuple[mpqp.Region, Floats | None, Rows]:
        """The region at a state. Failing that, the one at another state, that state, and any walls between."""
        try:
            return mpqp.region_at(self._problem, self._flattened(state)), None, Rows.none(len(state))
        except mpqp.OutsideDomain as outside:
            point, walls = self._projector.project(state)
            walls += _wall(outside)
        except mpqp.NumericalError:
            point, walls = self._projector.project(state)
        for share in _NUDGES:
            moved = self._flattened(point + share * (self._inside - point))
            with suppress(mpqp.OutsideDomain, mpqp.NumericalError):
                region = mpqp.region_at(self._problem, moved)
                if region.radius > TOLERANCES.membership or share == 1:
                    return region, moved, walls
        raise mpqp.NumericalError("it found no region near the state")

    def _flattened(self, state: Floats) -> Floats:
        return self._inside + self._basis @ ((state - self._inside) @ self._basis)

    def settle(self, settlement: Settlement) -> Outcome:
        problem, price = self._problem, settlement.price
        state = self._view @ settlement.theta[self._columns]
        x = np.clip(self._laws[settlement.round - 1](state), problem.lb, problem.ub)
        if (violation := self._constraints.violation(x, state)) > TOLERANCES.violation:
            raise mpqp.NumericalError(f"its final solution misses a constraint by {violation:.3g}")
        dual = None if price is None else self._constraints.multipliers(x, state, price)
        return Outcome(x, float(problem.objective(x, state)), dual)


def _wall(outside: mpqp.OutsideDomain) -> Rows:
    assert outside.halfspace is not None
    normal, level = outside.halfspace
    return Rows(normal[None], np.array([level]))


@without_remarks()
def _substituted(problem: mpqp.Problem, matrix: Floats) -> mpqp.Problem:
    """The same problem in the parameter u, where θ = matrix @ u."""
    domain = parameter_limits(problem)
    return problem.replace(
        H=problem.H @ matrix,
        F=problem.F @ matrix,
        F_eq=problem.F_eq @ matrix,
        Q_theta=matrix.T @ problem.Q_theta @ matrix,
        c_theta=problem.c_theta @ matrix,
        A_theta=domain.A @ matrix,
        b_theta=domain.b,
        theta_lb=None,
        theta_ub=None,
        theta_names=None,
    )
