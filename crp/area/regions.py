"""An area's critical region at a state: from the engine on the watched rows, and then cut by all the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import mpqp
from crp.aliases import Floats, Integers
from crp.area.balances import Subspace
from crp.area.constraints import Constraints
from crp.deadline import seconds_left
from crp.messages import Rows
from mpqp.internal import facet_rows, leave_checks_to_caller, support, without_remarks

_ROWS_PER_PASS = 60
#: The engine's LPs want regions of a size near one, and an area's coordinates are MW.
_UNIT = 100.0
#: A row whose law has a smaller gradient does not depend on the state.
_LEVEL = 1e-11
#: Stands for the width of what has none.
_FAR = 1e6


@dataclass(frozen=True, eq=False)
class LocalRegion:
    """At a step s from `state`, the optimiser is x + gain @ s, and the multipliers of `rows` are dual + dual_gain @ s."""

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

    def __init__(self, constraints: Constraints, space: Subspace) -> None:
        self._constraints, self._space = constraints, space
        self._basis = space.basis if space.basis.size else np.zeros((len(space.origin), 1))
        self._has_variable = constraints.G.any(axis=1)
        self._rows, self._active = np.zeros(0, np.int64), list[tuple[str, int]]()
        self._problem: mpqp.Problem | None = None

    @without_remarks()
    def at(self, state: Floats) -> LocalRegion:
        """Raises what `mpqp.region_at` does. A half-space that it reports is in y."""
        constraints, y = self._constraints, (state - self._space.origin) @ self._basis
        while True:
            seconds_left()
            region = mpqp.region_at(self._watched_problem(), y)
            self._active = [self._source(region.problem.constraint(number)) for number in region.active_set]
            x = region.primal(y)
            if constraints.are_few or not constraints.watch(constraints.excess(x, state), _ROWS_PER_PASS):
                return self._local(region, state, y)

    def normal(self, outside: mpqp.OutsideDomain) -> Floats:
        """A direction in which the engine has found the state to be too far."""
        assert outside.halfspace is not None
        return self._basis @ outside.halfspace[0]

    def _watched_problem(self) -> mpqp.Problem:
        constraints, problem, (origin, basis) = (
            self._constraints,
            self._constraints.problem,
            (self._space.origin, self._basis),
        )
        wanted = (constraints.watched | constraints.are_few) & (self._has_variable | ~constraints.is_equality)
        if self._problem is not None and wanted.sum() == len(self._rows):
            return self._problem
        self._rows = rows = np.flatnonzero(wanted)
        equal = constraints.is_equality[rows]
        G, S, h = (
            constraints.G[rows],
            constraints.S[rows] @ basis,
            constraints.h[rows] + constraints.S[rows] @ origin,
        )
        self._problem = engine = mpqp.Problem(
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
        numbers = {self._source(engine.constraint(number)): number for number in range(engine.n_dual)}
        leave_checks_to_caller(engine, [numbers[each] for each in self._active])
        return engine

    def _source(self, constraint: mpqp.Constraint) -> tuple[str, int]:
        """A constraint of the engine's problem, with an inequality named by its row among all."""
        kind, row = constraint
        return kind, int(self._rows[row + len(self._problem.b_eq)]) if kind == "A" and self._problem else row

    def _local(self, region: mpqp.Region, state: Floats, y: Floats) -> LocalRegion:
        constraints, engine, back = self._constraints, region.problem, self._basis.T
        x, gain, held = region.primal(y), region.primal.gain, (engine.lb == engine.ub).astype(np.int64)
        for kind, variable in self._active:
            if kind != "A":
                held[variable] = 1 if kind == "ub" else -1
        active = np.array([number for number in region.active_set if number < len(engine.b)], np.int64)
        numbers = np.append(len(engine.b) + np.arange(len(engine.b_eq)), active)
        rows = np.append(self._rows[: len(engine.b_eq)], self._rows[len(engine.b_eq) + active])

        named = [
            self._source(facet.constraint) if facet.constraint else ("A", NO_SOURCE)
            for facet in region.facets
        ]
        source = np.array([row if kind == "A" else row - engine.n_x for kind, row in named], np.int64)
        slacks = np.column_stack([-region.A, region.b - region.A @ y])
        if not constraints.are_few:
            others = np.flatnonzero(~constraints.watched)
            slopes = (
                constraints.S[others] @ self._basis
                - constraints.G[others][:, gain.any(axis=1)] @ gain[gain.any(axis=1)]
            )
            more = np.column_stack([slopes, -constraints.excess(x, state)[others]])
            lengths = np.linalg.norm(slopes, axis=1)
            sloped = lengths > _LEVEL
            slacks, source = (
                np.vstack([slacks, more[sloped] / lengths[sloped, None]]),
                np.append(source, others[sloped]),
            )
            kept = _facets(slacks * np.append(np.ones(len(y)), 1 / _UNIT), len(region.b))
            slacks, source = slacks[kept], source[kept]
        normals = -slacks[:, :-1] @ back
        facets = Rows(normals, slacks[:, -1] + normals @ state)
        dual_gain = region.dual.gain[numbers] @ back
        return LocalRegion(
            state, x, gain @ back, rows, region.dual(y)[numbers], dual_gain, held, facets, source, region
        )


def _facets(slacks: Floats, known: int) -> Integers:
    """The rows that are not redundant, for a polyhedron around zero. The first `known` are likely to be among them."""
    zero, batch = np.zeros(slacks.shape[1] - 1), 3 * slacks.shape[1]
    kept, rest = np.arange(known), known + np.argsort(slacks[known:, -1])
    while True:
        kept, rest = np.append(kept, rest[:batch]), np.sort(rest[batch:])
        kept = kept[facet_rows(slacks[kept])]
        # A box along the polyhedron's own axes rules out most rows, and an LP each the others that do not cut it.
        rows = slacks[kept]
        widths = np.clip(support(rows, zero, rows[:, :-1]) + rows[:, -1], _LEVEL, _FAR)
        axes = np.linalg.svd(rows[:, :-1] / widths[:, None])[2]
        high, low = np.minimum(support(rows, zero, np.vstack([axes, -axes])), _FAR**3).reshape(2, -1)
        slopes = slacks[rest, :-1] @ axes.T
        rest = rest[slacks[rest, -1] - np.maximum(slopes, 0) @ low + np.minimum(slopes, 0) @ high < 1e-3]
        reach = np.minimum(support(rows, zero, -slacks[rest, :-1]), _FAR**3)
        cutting = reach > slacks[rest, -1] + _LEVEL
        if not cutting.any():
            return kept
        rest = rest[cutting][np.argsort(slacks[rest[cutting], -1] / np.maximum(reach[cutting], _LEVEL))]
