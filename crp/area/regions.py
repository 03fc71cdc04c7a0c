"""An area's critical region at a state: from the engine on the watched rows, and then cut by all the others."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

import mpqp
from crp.aliases import Floats, Integers
from crp.area.balances import Subspace
from crp.area.constraints import Constraints
from crp.area.facets import facets_among
from crp.area.projection import Point
from crp.deadline import seconds_left
from crp.messages import Rows
from crp.tolerances import TOLERANCES
from mpqp.internal import UncheckedEngine, numbers_of, without_remarks

_ROWS_PER_PASS = 60
#: In more dimensions, finding a large area's redundant rows takes far longer than carrying them along.
_MOST_PRUNED = 40
#: The engine's LPs want regions of a size near one, and an area's coordinates are MW.
_UNIT = 100.0
#: A row whose law has a smaller gradient does not depend on the state.
_LEVEL = 1e-11
#: A multiplier is steep if a unit step changes it by so many times the largest price.
_STEEP = 1e3
#: Rows that differ by less all but coincide.
_TWINS = 1e-4
#: A larger correction of a law only says that its equations are singular.
_SLIGHT = 1e-4
#: A slack that an interior point leaves on a binding constraint, and the pivots worth spending from there.
_BINDING, _MOST_PIVOTS = 1e-5, 500


@dataclass(frozen=True, eq=False)
class LocalRegion:
    """At a step s from `state`, the optimiser is x + gain @ s, and `rows` have multipliers dual + dual_gain @ s."""

    state: Floats
    x: Floats
    gain: Floats
    #: The equalities and the active inequalities.
    rows: Integers
    dual: Floats
    dual_gain: Floats
    #: For each variable, 1 if it is held at its upper bound, −1 at its lower, and 0 if it is free.
    held: Integers
    facets: Rows
    #: Each facet's row, or its variable's number less the number of variables, or `NO_SOURCE`.
    source: Integers
    #: The region as the engine found it, before the unwatched rows cut it.
    engine: mpqp.Region


NO_SOURCE = np.iinfo(np.int64).min


class Regions:
    """The engine works in the coordinates y of the subspace, so it meets no flat domain that the equalities make."""

    def __init__(self, constraints: Constraints, space: Subspace, in_mw: bool) -> None:
        self._unit = _UNIT if in_mw else None
        self._constraints, self._space = constraints, space
        self._basis = space.basis if space.basis.size else np.zeros((len(space.origin), 1))
        #: Whether redundant rows are removed from a region.
        self.prunes = constraints.are_few or self._basis.shape[1] <= _MOST_PRUNED
        self._slopes = constraints.S @ self._basis
        self._has_variable = constraints.G.any(axis=1)
        self._rows, self._active = np.zeros(0, np.int64), list[tuple[str, int]]()
        self._others = self._rows
        self._engine: UncheckedEngine | None = None

    @without_remarks()
    def at(self, state: Floats, near: Point | None = None) -> LocalRegion:
        """Raises what `mpqp.region_at` does. A half-space that it reports is in y.

        With a point `near` the optimum, the engine starts from the constraints that bind there.
        """
        constraints, y = self._constraints, (state - self._space.origin) @ self._basis
        if near is not None:
            excess = constraints.excess(near.x, near.state) + _BINDING
            if (excess[self._others] > 0).any():
                constraints.watch(excess, _ROWS_PER_PASS)
                self._engine = None
        while True:
            seconds_left()
            engine = self._engine or self._watching_engine()
            if near is not None:
                engine.start_near(self._binding(engine.problem, near), _MOST_PIVOTS)
            region = engine.region_at(y, self.prunes)
            self._active = [self._source(region.problem.constraint(number)) for number in region.active_set]
            excess = constraints.excess(region.primal(y), state)
            if constraints.are_few or not (excess[self._others] > TOLERANCES.solver).any():
                return self._local(region, state, y)
            constraints.watch(excess, _ROWS_PER_PASS)
            near = near and near._replace(x=region.primal(y), state=state)
            self._engine = None

    def _binding(self, engine: mpqp.Problem, point: Point) -> np.ndarray:
        binding, x = np.zeros(engine.n_dual, bool), point.x
        constraints, rows = self._constraints, self._rows[len(engine.b_eq) :]
        of_rows = constraints.h[rows] + constraints.S[rows] @ point.state - engine.A @ x
        for kind, slack in (("A", of_rows), ("lb", x - engine.lb), ("ub", engine.ub - x)):
            binding[numbers_of(engine, kind)] = slack < _BINDING
        return binding

    def normal(self, outside: mpqp.OutsideDomain) -> Floats:
        """A direction in which the engine has found the state to be too far."""
        assert outside.halfspace is not None
        return self._basis @ outside.halfspace[0]

    def _watching_engine(self) -> UncheckedEngine:
        constraints, problem, (origin, basis) = (
            self._constraints,
            self._constraints.problem,
            (self._space.origin, self._basis),
        )
        wanted = (constraints.watched | constraints.are_few) & (self._has_variable | ~constraints.is_equality)
        self._others = np.flatnonzero(~wanted & ~constraints.is_equality)
        self._rows = rows = np.flatnonzero(wanted)
        equal = constraints.is_equality[rows]
        G, S, h = (
            constraints.G[rows],
            self._slopes[rows],
            constraints.h[rows] + constraints.S[rows] @ origin,
        )
        watched = mpqp.Problem(
            Q=problem.Q,
            c=problem.c + problem.H @ origin,
            H=problem.H @ basis,
            A=G[~equal],
            F=S[~equal],
            b=h[~equal],
            A_eq=G[equal],
            F_eq=S[equal],
            b_eq=h[equal],
            lb=problem.lb,
            ub=problem.ub,
        )
        self._engine = engine = UncheckedEngine(watched, self._unit)
        numbers = {self._source(watched.constraint(number)): number for number in range(watched.n_dual)}
        engine.start_from(numbers[each] for each in self._active)
        return engine

    def _source(self, constraint: mpqp.Constraint) -> tuple[str, int]:
        """A constraint of the engine's problem, with an inequality named by its row among all."""
        kind, row = constraint
        if kind == "A" and self._engine:
            return kind, int(self._rows[row + len(self._engine.problem.b_eq)])
        return kind, row

    def _local(self, region: mpqp.Region, state: Floats, y: Floats) -> LocalRegion:
        constraints, problem, engine, back = (
            self._constraints,
            self._constraints.problem,
            region.problem,
            self._basis.T,
        )
        held = (engine.lb == engine.ub).astype(np.int64)
        for kind, variable in self._active:
            if kind != "A":
                held[variable] = 1 if kind == "ub" else -1
        active = np.array([number for number in region.active_set if number < len(engine.b)], np.int64)
        numbers = np.append(len(engine.b) + np.arange(len(engine.b_eq)), active)
        rows = np.append(self._rows[: len(engine.b_eq)], self._rows[len(engine.b_eq) + active])

        # From here on a row is an affine function of the step in y, with its value at the state last.
        x, dual = (
            np.c_[region.primal.gain, region.primal(y)],
            np.c_[region.dual.gain, region.dual(y)][numbers],
        )
        x[held != 0] = 0
        x[held != 0, -1] = np.where(held > 0, problem.ub, problem.lb)[held != 0]
        sides = np.c_[self._slopes, constraints.h + constraints.S @ state]
        gradient = _refine(
            problem.Q,
            np.c_[engine.H, problem.c + problem.H @ state],
            constraints.G[rows],
            sides[rows],
            held == 0,
            x,
            dual,
        )
        of_rows = sides - np.c_[constraints.G[:, held == 0] @ x[held == 0, :-1], constraints.G @ x[:, -1]]
        of_rows[rows] = dual
        named = [self._source(facet.constraint) for facet in region.facets if facet.constraint]
        source = np.array([index if kind == "A" else index - engine.n_x for kind, index in named], np.int64)
        # A held variable's slack is its multiplier, and a free one's the distance to the bound that is named.
        of_named = np.empty((len(named), len(y) + 1))
        is_bound = source < 0
        of_named[~is_bound] = of_rows[source[~is_bound]]
        variables = source[is_bound]
        side = np.array([1.0 if kind == "ub" else -1.0 for kind, _ in named])[is_bound]
        room = -side[:, None] * x[variables]
        room[:, -1] += np.where(side > 0, problem.ub[variables], -problem.lb[variables])
        of_named[is_bound] = np.where(
            held[variables, None], -held[variables, None] * gradient[variables], room
        )
        flat = np.c_[-region.A, region.b - region.A @ y][len(named) :]
        slacks = np.vstack([of_named, flat, of_rows[self._others]])
        source, lengths = (
            np.r_[source, np.full(len(flat), NO_SOURCE), self._others],
            np.linalg.norm(slacks[:, :-1], axis=1),
        )
        sloped = lengths > _LEVEL
        slacks, source = slacks[sloped] / lengths[sloped, None], source[sloped]
        if self.prunes and len(self._others) and len(slacks):
            kept = facets_among(
                slacks * np.append(np.ones(len(y)), 1 / _UNIT), int(sloped[: len(region.b)].sum())
            )
            slacks, source = slacks[kept], source[kept]
        signed = ~constraints.is_equality[rows]
        at_bound = np.flatnonzero((held != 0) & (problem.lb < problem.ub))
        owners = np.append(rows[signed], at_bound - engine.n_x)
        multipliers = np.vstack([dual[signed], -held[at_bound, None] * gradient[at_bound]])
        left_out = ~np.isin(owners, source)
        twins, which = _steep_twins(multipliers[left_out], slacks, float(np.abs(problem.c).max(initial=1)))
        slacks = np.vstack([slacks, twins])
        source = np.append(source, owners[left_out][which])
        normals = -slacks[:, :-1] @ back
        facets = Rows(normals, slacks[:, -1] + normals @ state)
        return LocalRegion(
            state,
            x[:, -1],
            x[:, :-1] @ back,
            rows,
            dual[:, -1],
            dual[:, :-1] @ back,
            held,
            facets,
            source,
            region,
        )


def _steep_twins(multipliers: Floats, facets: Floats, price: float) -> tuple[Floats, Integers]:
    """Of multipliers whose rows passed for redundant, those that must bound the region all the same, and their places.

    One that all but coincides with a facet may turn negative just inside it. If it is steep, it does so by far.
    """
    lengths = np.linalg.norm(multipliers[:, :-1], axis=1)
    steep = np.flatnonzero(lengths > _STEEP * price)
    rows = multipliers[steep] / lengths[steep, None]
    is_twin = np.array([(np.abs(facets - row).max(axis=1) < _TWINS).any() for row in rows], bool)
    return rows[is_twin], steep[is_twin]


def _refine(
    Q: Floats, linear: Floats, G: Floats, sides: Floats, free: np.ndarray, x: Floats, dual: Floats
) -> Floats:
    """Correct the laws x and `dual` in place by their residuals, since the engine has rounded small entries to zero.

    Returns the Lagrangian's gradient.
    """
    kkt = np.block([[Q[free][:, free], G[:, free].T], [G[:, free], np.zeros((len(G), len(G)))]])
    with suppress(np.linalg.LinAlgError):
        step = np.linalg.solve(kkt, np.vstack([(Q @ x + linear + G.T @ dual)[free], G @ x - sides]))
        if np.abs(step[: free.sum()]).max(initial=0) <= _SLIGHT * np.abs(x).max():
            x[free] -= step[: free.sum()]
            dual -= step[free.sum() :]
    return Q @ x + linear + G.T @ dual
