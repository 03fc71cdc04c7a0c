"""One critical region in the user's terms, and the way to get one without enumerating."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, point, points
from mpqp.display import latex
from mpqp.errors import NumericalError, OutsideDomain
from mpqp.laws import AffineLaw, QuadraticLaw
from mpqp.polyhedra.generators import generators
from mpqp.polyhedra.polyhedron import largest_ball, normalised, slacks_at
from mpqp.polyhedra.table import RegionTable
from mpqp.problem import Constraint, Problem
from mpqp.reduction.chart import Chart
from mpqp.search.finder import Cut, Finder
from mpqp.search.prepared import add_equality_duals, has_equalities, prepared
from mpqp.tolerances import LENIENCIES

_FACET_CAUSES = {"primal": "becomes active", "dual": "is released", "parameter": "bounds the parameters"}


class Facet(NamedTuple):
    """Why a row of `Region.A` is there.

    `kind` is "primal" (the constraint becomes active), "dual" (its multiplier reaches zero), "parameter" (it
    bounds the parameter set) or "flat" (one side of an equality that all solvable θ obey; no constraint).
    """

    constraint: Constraint | None
    kind: str


@dataclass(frozen=True, eq=False, repr=False)
class Region:
    """The parameters A θ ≤ b at which one active set is optimal, with the laws that hold there."""

    problem: Problem
    _chart: Chart
    _table: RegionTable
    _index: int

    @cached_property
    def active_set(self) -> tuple[int, ...]:
        """The numbers of the inequalities held active: see `Problem.constraint`. They are independent."""
        return tuple(self._table.active[self._span(self._table.active_start)].tolist())

    @property
    def A(self) -> FloatArray:
        """Unit normals. On a flat domain the last rows are `A_eq` and then `-A_eq`."""
        return self._halfspaces[0]

    @property
    def b(self) -> FloatArray:
        return self._halfspaces[1]

    @property
    def A_eq(self) -> FloatArray:
        """A_eq θ = b_eq at every solvable θ. No rows unless the domain is flat."""
        return self._chart.equalities()[0]

    @property
    def b_eq(self) -> FloatArray:
        return self._chart.equalities()[1]

    @cached_property
    def facets(self) -> tuple[Facet, ...]:
        """The origin of each row of `A`."""
        facets = []
        for number in self._table.source[self._span(self._table.facet_start)].tolist():
            kind = "dual" if number in self.active_set else "primal"
            facets.append(
                Facet(self.problem.constraint(number), kind if number < self.problem.n_dual else "parameter")
            )
        return (*facets, *[Facet(None, "flat")] * (2 * len(self.b_eq)))

    @cached_property
    def primal(self) -> AffineLaw:
        """The optimiser x(θ)."""
        rows = self._table.primal[self._index]
        return AffineLaw(self._chart.slopes(rows), self._chart.origin, rows[:, -1].copy())

    @cached_property
    def dual(self) -> AffineLaw:
        """All the multipliers: see `Problem.split_dual`."""
        problem, origin = self.problem, self._chart.origin
        rows = self._table.dual[self._span(self._table.active_start)]
        law = np.zeros((problem.n_theta + 1, problem.n_dual))
        law[:, list(self.active_set)] = np.vstack([self._chart.slopes(rows).T, rows[:, -1]])
        if has_equalities(problem):
            x = np.vstack([self.primal.gain.T, self.primal(origin)])
            add_equality_duals(problem, law, x, np.vstack([problem.H.T, problem.c + problem.H @ origin]))
        return AffineLaw(law[:-1].T, origin, law[-1])

    @cached_property
    def cost(self) -> QuadraticLaw:
        """The optimal value."""
        problem, gain, theta = self.problem, self.primal.gain, self._chart.theta(self._inside)
        x, mixed = self.primal(theta), gain.T @ (problem.Q @ gain / 2 + problem.H)
        slope = (problem.Q @ x + problem.c + problem.H @ theta) @ gain
        slope += x @ problem.H + problem.Q_theta @ theta + problem.c_theta
        return QuadraticLaw(
            mixed + mixed.T + problem.Q_theta, theta, slope, float(problem.objective(x, theta))
        )

    @property
    def centre(self) -> FloatArray:
        """The centre of the largest ball inside, within the subspace; any inner point if there is no largest."""
        return self._ball[0]

    @property
    def radius(self) -> float:
        return self._ball[1]

    @property
    def vertices(self) -> FloatArray:
        """One row each; in order around the region if it has two dimensions."""
        return self._generators[0]

    @property
    def rays(self) -> FloatArray:
        """Unit rows along which the region is unbounded."""
        return self._generators[1]

    def contains(self, theta: Any) -> Any:
        """Whether θ, or each row of it, is in the region or on its boundary."""
        batch, single = points(theta, self.problem.n_theta)
        with np.errstate(invalid="ignore"):
            t, off = self._chart.coordinates(batch)
            slack = np.hstack([t @ self._slacks[:, :-1].T + self._slacks[:, -1], -np.abs(off)])
            inside = (slack.min(axis=1, initial=0.0) >= -self._chart.margin_at(t)) & np.isfinite(batch).all(
                axis=1
            )
        return bool(inside[0]) if single else inside

    def to_polytope(self) -> Any:
        """The region as a `polytope.Polytope`."""
        import polytope

        return polytope.Polytope(self.A.copy(), self.b.copy())

    def _repr_latex_(self) -> str:
        problem, cost = self.problem, self.cost
        x, theta, glossary = latex.symbols(problem.x_names, problem.theta_names)
        active = [latex.words(str(problem.constraint(number))) for number in self.active_set]
        kinds = [problem.constraint(number).kind for number in range(problem.n_dual)]
        numbers = sorted({*self.active_set, *(number for number, kind in enumerate(kinds) if kind == "A_eq")})
        multipliers = [rf"\lambda_{{{latex.words(str(problem.constraint(number)))}}}" for number in numbers]
        bounds = [
            rf"{latex.linear(row, theta)} \le {latex.number(level)} \qquad"
            + latex.words(f"({facet.constraint} {cause})")
            for kind, cause in _FACET_CAUSES.items()
            for row, level, facet in zip(latex.clean(self.A), latex.clean(self.b), self.facets, strict=True)
            if facet.kind == kind
        ]
        flat = latex.relations(
            latex.clean(self.A_eq), "=", np.empty((len(self.b_eq), 0)), self.b_eq, theta, []
        )
        return latex.blocks(
            {
                "active": [latex.joined(active, r",\ ", 2 * latex.MOST_TERMS) or r"\text{none}"],
                "optimiser": latex.equations(x, self.primal.gain, self.primal.offset, theta),
                "multipliers": latex.equations(
                    multipliers, self.dual.gain[numbers], self.dual.offset[numbers], theta
                ),
                "cost": [latex.cost(cost.hessian, cost.linear, cost.constant, theta)],
                "valid for": [*flat, *bounds] or [r"\text{all parameters}"],
                "where": glossary,
            }
        )

    def __repr__(self) -> str:
        active = ", ".join(str(self.problem.constraint(number)) for number in self.active_set)
        return f"<Region: active {{{active}}}, facets {len(self._slacks)}>"

    def _span(self, start: Any) -> slice:
        return slice(start[self._index], start[self._index + 1])

    @property
    def _slacks(self) -> FloatArray:
        return self._table.facets[self._span(self._table.facet_start)]

    @property
    def _inside(self) -> FloatArray:
        return self._table.centre[self._index]

    @cached_property
    def _halfspaces(self) -> tuple[FloatArray, FloatArray]:
        (A, b), (A_eq, b_eq) = self._chart.halfspaces(self._slacks), self._chart.equalities()
        return np.vstack([A, A_eq, -A_eq]), np.concatenate([b, b_eq, -b_eq])

    @cached_property
    def _ball(self) -> tuple[FloatArray, float]:
        chart, inside = self._chart, largest_ball(self._slacks, cap=1.0, start=self._inside).centre
        if not chart.dimension:
            return chart.origin.copy(), 0.0
        # Lengths are the user's here, in a unit that makes the known inner ball's radius one.
        axes = np.linalg.qr(chart.basis)[0]
        rows = normalised(
            np.column_stack([chart.slopes(self._slacks) @ axes, slacks_at(self._slacks, inside)])
        )
        unit = rows[:, -1].min(initial=np.inf)
        if not 0 < unit < np.inf:
            return chart.theta(inside), max(float(unit), 0.0)
        rows[:, -1] /= unit
        ball = largest_ball(rows)
        return chart.theta(inside) + axes @ ball.centre * unit, float(ball.radius * unit)

    @cached_property
    def _generators(self) -> tuple[FloatArray, FloatArray]:
        vertices, rays = generators(self._slacks, largest_ball(self._slacks, 1.0, self._inside).centre)
        if self._chart.dimension == 2:
            spokes = vertices - vertices.mean(axis=0) - rays.sum(axis=0)
            vertices = vertices[np.argsort(np.arctan2(spokes[:, 1], spokes[:, 0]))]
        rays = rays @ self._chart.basis.T
        return self._chart.theta(vertices), rays / np.linalg.norm(rays, axis=1, keepdims=True)


def region_at(problem: Problem, theta: Any, *, direction: Any = None, prune: bool = True) -> Region:
    """The critical region that holds θ: the very one that `solve` would find there.

    Where several regions meet at θ, it is the one that `direction` points into, if that stays feasible. With
    `prune=False`, or for a sliver, redundant rows stay in `A`. Raises `OutsideDomain`, with a separating
    half-space, if there is no solution at θ. Calls on one problem share its reduction, and each starts from
    the active set of the last.
    """
    known, p = prepared(problem), problem.n_theta
    theta = point(theta, p)
    direction = np.zeros(p) if direction is None else point(direction, p, "direction")
    with known.lock:
        for leniency in LENIENCIES[:-1]:
            with suppress(NumericalError):
                return _region_at(problem, known.finder(leniency), theta, direction, bool(prune))
        return _region_at(problem, known.finder(LENIENCIES[-1]), theta, direction, bool(prune))


def _region_at(
    problem: Problem, finder: Finder, theta: FloatArray, direction: FloatArray, prune: bool
) -> Region:
    if finder.contradictory:
        raise _outside(theta, np.zeros_like(theta), -1.0)
    answer = None
    while answer is None:
        chart = finder.workspace.form.chart
        t, off = chart.coordinates(theta)
        if np.abs(off).max(initial=0.0) > chart.margin_at(t):
            worst = np.abs(off).argmax()
            raise _outside(theta, *(np.sign(off[worst]) * part[worst] for part in chart.equalities()))
        lean = chart.projection[: chart.dimension] @ direction
        answer = finder.near(t, lean / (np.linalg.norm(lean) or 1.0), prune)
    if isinstance(answer, Cut):
        raise _outside(theta, *(part[0] for part in chart.halfspaces(answer.slack[None])))
    return Region(problem, chart, answer.table, 0)


def _outside(theta: FloatArray, normal: FloatArray, level: float) -> OutsideDomain:
    return OutsideDomain(
        f"no solution at theta = {theta}: it is outside the parameter set, or the problem is infeasible or "
        "unbounded there",
        (normal, float(level)),
    )
