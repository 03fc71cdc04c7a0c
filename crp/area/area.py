"""An area: it holds a private problem, and answers a boundary state with a region and a cost function."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

import mpqp
from crp.aliases import Floats, Integers
from crp.area.accuracy import Cost, proved_cost
from crp.area.balances import magnified, recombined, subspace
from crp.area.constraints import Constraints, parameter_limits
from crp.area.outlook import outlook
from crp.area.projection import Point, Projector
from crp.area.regions import NO_SOURCE, LocalRegion, Regions
from crp.messages import Error, Introduction, Query, Reply, Rows, Settlement
from crp.tolerances import TOLERANCES
from mpqp.internal import numbers_of, without_remarks

# A projected state lies on a corner of many regions. It moves inward by these shares of the way, in turn,
# until a region is found that is no sliver.
_NUDGES = (1e-4, 1e-3, 1e-2, 0.1)
_LEAST_NUDGE = 1e-6
# With more variables and a curved cost, pivoting from afar takes seconds, and a region shows little of the cost.
_MANY_VARIABLES = 150
# Such an area answers a price with more planes, whose slopes may miss it by these shares of its marginal cost.
_SLACKS = (0.015, 0.15)


@dataclass(frozen=True, eq=False)
class Outcome:
    """An area's solution at the final state. It goes to the caller, never to the coordinator.

    `dual` is None unless the state is optimal. It then holds the area's multipliers in the joint problem.
    """

    x: Floats
    cost: float
    dual: Floats | None


class Area:
    """`problem` depends on θ only through u = view @ θ[columns]. The area works in u.

    `in_mw` says that the variables, the rows and u are all in MW. It then stretches u across a thin set.
    """

    @without_remarks()
    def __init__(self, problem: mpqp.Problem, columns: Integers, view: Floats, in_mw: bool = False) -> None:
        problem, self._mixing, thickness, factors = recombined(problem, in_mw)
        weak, inside = factors > 1, np.clip(0.0, problem.lb, problem.ub)
        levels = problem.A_eq[weak] @ inside - problem.b_eq[weak]
        view, self._centre = magnified(view, problem.F_eq[weak][:, columns], levels, factors[weak])
        theta_per_state, origin = np.zeros((problem.n_theta, len(view))), np.zeros(problem.n_theta)
        lengths = np.maximum(np.linalg.norm(view, axis=1), np.finfo(float).tiny)
        theta_per_state[columns] = np.linalg.pinv(view / lengths[:, None], rcond=0) / lengths
        origin[columns] = 0.0 if self._centre is None else self._centre
        problem = _substituted(problem, theta_per_state, origin)
        self._problem, self._columns, self._view = problem, columns, view
        self._constraints, self._space = Constraints(problem, thickness), subspace(problem, thickness)
        self._projector, self._regions = (
            Projector(self._constraints),
            Regions(self._constraints, self._space, in_mw),
        )
        self._is_large = problem.n_x > _MANY_VARIABLES and bool(problem.Q.any())
        #: A state well inside the feasible ones, set by the introduction.
        self._inside = self._space.origin
        #: For each round: a state, x there, and how x changes with the state in the region.
        self._laws: list[tuple[Floats, Floats, Floats]] = []

    def introduce(self) -> Introduction:
        width, space = self._problem.n_theta, self._space
        introduction = Introduction(
            self._columns, self._view, Rows.none(width), parameter_limits(self._problem), centre=self._centre
        )
        central = None if space.is_empty else self._projector.central()
        if central is None:
            return replace(introduction, walls=Rows(np.zeros((1, width)), -np.ones(1)))
        if self._constraints.is_unbounded():
            return replace(introduction, unbounded=True)
        self._inside = self._flattened(central)
        if self._constraints.are_few and (found := self._sound_region(self._inside)):
            self._inside = space.origin + space.basis @ found[0].engine.centre[: space.basis.shape[1]]
        if not self._constraints.are_few:
            introduction = replace(introduction, walls=introduction.walls + self._constraints.ranges())
        thickness = space.thickness if space.thickness.any() else None
        return replace(introduction, equalities=space.equalities, thickness=thickness)

    def answer(self, query: Query) -> Reply:
        state, walls, normal, found = self._flattened(query.state), Rows.none(len(query.state)), None, None
        point = None
        if self._is_large:
            point, walls = self._projector.project(state)
        try:
            found = None if len(walls.b) else self._with_cost(self._regions.at(state, point))
        except mpqp.OutsideDomain as outside:
            normal = self._regions.normal(outside)
        except mpqp.NumericalError:
            pass
        if found:
            reply = self._in_region(query, *found)
        else:
            point, walls = (point, walls) if point else self._projector.project(state)
            if normal is not None and normal.any():
                other = self._projector.wall(point.state, normal)
                walls += other.take(other.A @ state - other.b > TOLERANCES.membership)
            found = self._region_near(point, float(np.linalg.norm(point.state - state)))
            point = point if found else self._projector.polished(point)
            reply = self._in_region(query, *found) if found else self._at_point(point)
            instead = found[0].state if found else point.state
            reply = replace(reply, feasible=not len(walls.b), instead=instead, walls=walls)
            # The region says nothing of the state asked for, and in many dimensions little of its projection.
            if found and query.with_outlook and (reply.feasible or not self._regions.prunes):
                reply = replace(reply, support=self._projector.plane(point))
        if query.price is None:
            return reply
        about = state if reply.instead is None else reply.instead
        planes = reply.support + self._projector.support(about, query.price)
        for slack in _SLACKS * self._is_large:
            planes += self._projector.support(state, query.price, slack)
        return replace(reply, support=planes)

    def _in_region(self, query: Query, region: LocalRegion, cost: Cost) -> Reply:
        self._laws.append((region.state, region.x, region.gain))
        none = Rows.none(len(region.state))
        beyond = outlook(self._constraints, self._space, region, cost) if query.with_outlook else None
        return Reply(
            True,
            None,
            none,
            region.facets,
            cost.value,
            cost.gradient,
            cost.curvature,
            beyond,
            none,
            cost.error,
        )

    def _at_point(self, point: Point) -> Reply:
        """With no region, the cost of one feasible x and one plane are still true."""
        plane, none = self._projector.plane(point), Rows.none(len(point.state))
        if not len(plane.b) or self._constraints.violation(point.x, point.state) > TOLERANCES.violation:
            raise mpqp.NumericalError("it found neither a region nor a solution near the state")
        self._laws.append((point.state, point.x, np.zeros((len(point.x), len(point.state)))))
        value = float(self._problem.objective(point.x, point.state))
        error = Error(max(value - float(plane.A[0] @ point.state - plane.b[0]), 0.0))
        return Reply(True, None, none, none, value, plane.A[0], none.A, None, none, error, at_point=True)

    def _region_near(self, point: Point, distance: float) -> tuple[LocalRegion, Cost] | None:
        """The point is at a `distance` from the state that was asked for."""
        state, near = point.state, point if self._is_large else None
        # Near the walk's end that is tiny, and in a large area a longer move would leave the optimum's region behind.
        slight = max(distance / max(float(np.linalg.norm(self._inside - state)), 1.0), _LEAST_NUDGE)
        shares = (slight, *_NUDGES) if self._is_large and slight < _NUDGES[0] else _NUDGES
        for share in shares:
            found = self._sound_region(self._flattened(state + share * (self._inside - state)), near)
            measured = self._regions.prunes and self._space.basis.size
            if found and (not measured or found[0].engine.radius > TOLERANCES.membership):
                return found
        return None

    def _sound_region(self, state: Floats, near: Point | None = None) -> tuple[LocalRegion, Cost] | None:
        with suppress(mpqp.OutsideDomain, mpqp.NumericalError):
            return self._with_cost(self._regions.at(state, near))
        return None

    def _with_cost(self, region: LocalRegion) -> tuple[LocalRegion, Cost] | None:
        cost = proved_cost(self._constraints, self._space, region)
        if cost is None or np.isinf(cost.reach):
            return cost and (region, cost)
        axes = np.vstack([self._space.basis.T, -self._space.basis.T])
        box = Rows(axes, axes @ region.state + cost.reach / np.sqrt(len(axes) / 2))
        source = np.append(region.source, np.full(len(axes), NO_SOURCE))
        return replace(region, facets=region.facets + box, source=source), cost

    def _flattened(self, state: Floats) -> Floats:
        return self._space.origin + self._space.basis @ (state @ self._space.basis)

    def settle(self, settlement: Settlement) -> Outcome:
        problem, constraints, price = self._problem, self._constraints, settlement.price
        state = settlement.state
        assert state is not None
        about, x, gain = self._laws[settlement.round - 1]
        x = np.clip(x + gain @ (state - about), problem.lb, problem.ub)
        # A steep law magnifies the little by which the state may lie outside its region.
        if constraints.violation(x, state) > TOLERANCES.membership and (
            point := self._projector.optimum(state)
        ):
            x = min(x, point.x, key=lambda each: constraints.violation(each, state))
        if (violation := constraints.violation(x, state)) > TOLERANCES.violation:
            raise mpqp.NumericalError(f"its final solution misses a constraint by {violation:.3g}")
        dual = None if price is None else constraints.multipliers(x, state, price)
        if dual is not None:
            dual[numbers_of(problem, "A_eq")] @= self._mixing
        return Outcome(x, float(problem.objective(x, state)), dual)


def _substituted(problem: mpqp.Problem, matrix: Floats, origin: Floats) -> mpqp.Problem:
    """The same problem in the parameter u, where θ = origin + matrix @ u."""
    domain = parameter_limits(problem)
    return problem.replace(
        c=problem.c + problem.H @ origin,
        H=problem.H @ matrix,
        b=problem.b + problem.F @ origin,
        F=problem.F @ matrix,
        b_eq=problem.b_eq + problem.F_eq @ origin,
        F_eq=problem.F_eq @ matrix,
        Q_theta=matrix.T @ problem.Q_theta @ matrix,
        c_theta=(problem.c_theta + problem.Q_theta @ origin) @ matrix,
        constant=problem.objective(np.zeros(problem.n_x), origin),
        A_theta=domain.A @ matrix,
        b_theta=domain.b - domain.A @ origin,
        theta_lb=None,
        theta_ub=None,
        theta_names=None,
    )
