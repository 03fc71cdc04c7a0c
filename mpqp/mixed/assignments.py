"""The continuous problem that is left once every integer has a value. What all of those share is worked out once."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpqp.arrays import BoolArray, FloatArray, IntArray
from mpqp.forks import cached_property
from mpqp.kernels.dominance import TIE
from mpqp.mixed.costs import Terms, terms_of
from mpqp.mixed.origin import centred, is_rounded
from mpqp.mixed.penalties import light_cost, ordinary_cost
from mpqp.polyhedra.table import FLAT, RegionTable, owners
from mpqp.problem import Problem, integers_of
from mpqp.reduction.chart import Chart
from mpqp.reduction.curvature import null_directions
from mpqp.reduction.elimination import reduce
from mpqp.search.attempt import Attempt
from mpqp.search.prepared import Prepared
from mpqp.statement.rows import Rows
from mpqp.statement.statement import Statement, statement_of
from mpqp.statement.units import single_bounds
from mpqp.status import Status
from mpqp.tolerances import EPSILON, TOLERANCES

#: The rounding that substituting the integers leaves, relative to the terms.
_SUBSTITUTION = 4 * EPSILON
#: Rows that agree to so many bits, once scaled alike, are parallel.
_SAME_BITS = 44


class Leaf(NamedTuple):
    assignment: FloatArray
    known: Prepared
    #: The statement's rows that have become its last equalities, and the rows opposite to them.
    paired: IntArray


class PartialLeaf(NamedTuple):
    """The checked regions of the assignment whose search was stopped, as that search left them."""

    #: The x from which the laws are measured, with the integers at their values.
    point: FloatArray
    chart: Chart
    #: Its laws are zero for the integers.
    table: RegionTable


def _has_terms(rows: Rows) -> BoolArray:
    return np.asarray(np.c_[rows.matrix, rows.side[:, :-1]].any(axis=1))


class Assignments:
    """All is about the origin of `centred`, the integers' values included."""

    def __init__(self, stated: Problem) -> None:
        self.centred = centred(stated)
        prices = np.column_stack([stated.Q, stated.H, stated.c])
        #: How far rounding may have moved each entry of the user's [Q, H, c].
        self.last_digits = np.where(is_rounded(prices), EPSILON / 2 * np.abs(prices), 0.0)
        problem = self.centred.problem
        self.statement = statement = statement_of(problem)
        light = light_cost(self.centred)
        self.light = replace(statement, Q=light.Q, h=np.c_[light.H, light.c])
        self.excess = light.excess
        self.integers = np.array(integers_of(problem))
        self.origin = self.centred.x[self.integers]
        self.lower, self.upper = np.ceil(problem.lb[self.integers]), np.floor(problem.ub[self.integers])
        self._continuous = np.setdiff1d(np.arange(problem.n_x), self.integers)
        rows, (theta_lb, theta_ub) = statement.rows, single_bounds(statement.parameter_set)
        self._of_problem = np.arange(len(rows.side)) < len(rows.side) - statement.n_parameter_rows
        # Each row as (continuous x, θ) ≤ constant − integers, and its left side's range over the bounds.
        left = np.hstack([rows.matrix[:, self._continuous], -rows.side[:, :-1]])
        ends = np.array(
            [np.r_[problem.lb[self._continuous], theta_lb], np.r_[problem.ub[self._continuous], theta_ub]]
        )
        terms = np.multiply(left, ends[:, None], out=np.zeros((2, *left.shape)), where=left != 0)
        self.least, self.most = terms.min(axis=0).sum(axis=1), terms.max(axis=0).sum(axis=1)
        self._removable = self._of_problem & (np.count_nonzero(left, axis=1) > 1)

        # Parallel rows form a class, in which each is `_factor` times the class's own.
        lead = np.abs(left) > np.abs(left).max(axis=1, keepdims=True) * 0.618
        self._factor = left[np.arange(len(left)), lead.argmax(axis=1)]
        self._grouped = np.flatnonzero(rows.matrix[:, self._continuous].any(axis=1))
        mantissas, exponents = np.frexp(np.e * left[self._grouped] / self._factor[self._grouped, None])
        keys = np.hstack([np.rint(np.ldexp(mantissas, _SAME_BITS)), exponents]).astype(np.int64)
        classes: dict[bytes, int] = {}
        self._class = np.array([classes.setdefault(key.tobytes(), len(classes)) for key in keys], np.int64)

    @cached_property
    def scales(self) -> FloatArray:
        """Of the continuous variables and θ, fitted to each row at its tightest, so that no big M has a say."""

        def tightest(rows: Rows) -> Rows:
            terms = rows.matrix[:, self.integers]
            constant = rows.side[:, -1] - np.maximum(terms * self.lower, terms * self.upper).sum(axis=1)
            return self._without_integers(rows, constant)

        rows, equal = tightest(self.statement.rows), tightest(self.statement.equal)
        cost = ordinary_cost(self.centred)
        ordinary = replace(self.statement, Q=cost.Q, h=np.c_[cost.H, cost.c])
        reduced = reduce(self._statement(ordinary, self.upper, rows.take(_has_terms(rows)), equal))
        # With powers of two, a lookup rounds nothing in turning θ into t.
        return np.append(reduced.x_scale, np.exp2(np.floor(np.log2(reduced.chart.basis.diagonal()))))

    @cached_property
    def terms(self) -> Terms:
        return self._terms_among(np.arange(len(self.statement.Q)))

    @cached_property
    def continuous_terms(self) -> Terms:
        return self._terms_among(self._continuous)

    def _terms_among(self, variables: IntArray) -> Terms:
        units = np.minimum(self.scales_with_integers, self.centred.steps)
        return terms_of(self.centred, units, np.isin(np.arange(len(self.statement.Q)), variables))

    @property
    def tie(self) -> float:
        """Costs that differ by no more than this are equal."""
        return TIE * self.terms.least

    @cached_property
    def scales_with_integers(self) -> FloatArray:
        n, scales = len(self.statement.Q), np.ones(sum(self.statement.h.shape) - 1)
        scales[self._continuous], scales[n:] = (
            self.scales[: len(self._continuous)],
            self.scales[n - len(scales) :],
        )
        return scales

    def is_infeasible(self, lower: FloatArray, upper: FloatArray) -> bool:
        """Whether the bounds alone show that some row cannot be met with the integers in these ranges."""
        terms, room = self._room_for_integers
        least = np.minimum(terms * lower, terms * upper)
        needed = (least - TOLERANCES.value * np.abs(least)).sum(axis=1)
        return bool((lower > upper).any() or (needed > room).any())

    @cached_property
    def _room_for_integers(self) -> tuple[FloatArray, FloatArray]:
        """Each row's terms in the integers, and the most that they can add up to, rounding granted."""
        rows = self.statement.rows
        constant = rows.side[:, -1]
        rounding = (
            TOLERANCES.value * (np.abs(constant) + np.abs(self.least)) + self.centred.noise[rows.number]
        )
        return rows.matrix[:, self.integers], constant - self.least + rounding

    def is_bounded(self) -> bool:
        """Whether the bounds and the curvature alone show that the cost cannot fall without end."""
        problem = self.centred.problem
        free = ~np.isfinite(problem.ub - problem.lb)
        return not free.any() or not null_directions(problem.Q[free][:, free], TOLERANCES.convexity).size

    def leaf(self, assignment: FloatArray, loosened: bool = False) -> Leaf | None:
        """None if plainly infeasible. Of parallel rows the tightest stays, and two that meet become an equality.

        If `loosened`, the other inequalities are granted the noise of the user's numbers.
        """
        rows, equal = self.statement.rows, self.statement.equal
        (constant, noise), (level, _) = (self._substituted(each, assignment) for each in (rows, equal))
        grouped, factor = self._grouped, self._factor[self._grouped]
        side, limit = 2 * self._class + (factor < 0), constant[grouped] / np.abs(factor)
        order = np.lexsort((limit, side))
        tightest = order[np.diff(side[order], prepend=-1) > 0]
        facing = np.flatnonzero(np.diff(side[tightest] // 2) == 0)
        pairs = np.array([tightest[facing], tightest[facing + 1]])
        gap, blur = limit[pairs].sum(axis=0), (noise[grouped] / np.abs(factor))[pairs].sum(axis=0)
        empty = self._factor == 0
        if (gap < -blur).any() or (constant[empty] < 0).any():
            return None
        paired, kept = grouped[pairs[:, gap <= blur]], ~empty | ~self._of_problem
        kept[grouped], kept[grouped[tightest]], kept[paired.ravel()] = False, True, False
        kept &= ~(self._removable & (self.most < constant))
        if loosened:
            constant[kept] += self.centred.noise[rows.number[kept]]
        rows, equal = self._without_integers(rows, constant), self._without_integers(equal, level)
        has_terms = _has_terms(equal)
        if level[~has_terms].any():
            return None
        equal = Rows._make(map(np.concatenate, zip(equal.take(has_terms), rows.take(paired[0]), strict=True)))
        known = Prepared(self._statement(self.statement, assignment, rows.take(kept), equal))
        known.unit = self.scales
        return Leaf(assignment, known, paired)

    def set_aside(self, assignment: FloatArray, attempt: Attempt) -> PartialLeaf | None:
        """What a later call can go on from."""
        if not attempt.count or not len(self._continuous):
            return None
        point = self.centred.x.copy()
        point[self.integers] += assignment
        primal = np.zeros((attempt.count, len(point), attempt.chart.dimension + 1))
        primal[:, self._continuous] = attempt.table.primal
        return PartialLeaf(point, attempt.chart, attempt.table._replace(primal=primal))

    def taken_up(self, leaf: Leaf, partial: PartialLeaf | None) -> Attempt | None:
        """None unless `partial` is of this leaf, about the same origin."""
        point = self.centred.x.copy()
        point[self.integers] += leaf.assignment
        if partial is None or not np.array_equal(partial.point, point):
            return None
        table = partial.table._replace(primal=np.ascontiguousarray(partial.table.primal[:, self._continuous]))
        if not np.isin(np.append(table.active, table.source), leaf.known.statement.rows.number).all():
            return None
        return Attempt(Status.TIME_LIMIT, partial.chart, table, trusted=np.arange(len(table.centre)))

    def _substituted(self, rows: Rows, assignment: FloatArray) -> tuple[FloatArray, FloatArray]:
        terms = rows.matrix[:, self.integers]
        constant = rows.side[:, -1] - terms @ assignment
        noise = _SUBSTITUTION * (np.abs(rows.side[:, -1]) + np.abs(terms) @ np.abs(assignment))
        noise += self.centred.noise[rows.number]
        return np.where(np.abs(constant) > noise, constant, 0.0), noise

    def _without_integers(self, rows: Rows, constant: FloatArray) -> Rows:
        matrix = rows.matrix[:, self._continuous] if len(self._continuous) else np.zeros((len(constant), 1))
        return Rows(matrix, np.column_stack([rows.side[:, :-1], constant]), rows.number)

    def _statement(self, whole: Statement, assignment: FloatArray, rows: Rows, equal: Rows) -> Statement:
        """With no continuous variable, an idle one stands in."""
        own = self._continuous
        Q, h = whole.Q[own][:, own], whole.h[own]
        h[:, -1] += whole.Q[own][:, self.integers] @ assignment
        if not len(own):
            Q, h = np.eye(1), np.zeros((1, whole.h.shape[1]))
        count = int(np.isin(rows.number, whole.rows.number[~self._of_problem]).sum())
        return replace(whole, Q=Q, h=h, rows=rows, n_parameter_rows=count, equal=equal, opposites=())

    def embedded(self, leaf: Leaf, own: Chart, table: RegionTable, chart: Chart) -> RegionTable:
        """A leaf's regions in the common chart, with laws for all of x. A flat domain becomes pairs of facets."""
        count, (p, d) = len(table.centre), own.basis.shape
        change = np.c_[own.projection @ chart.basis, own.projection @ (chart.origin - own.origin)]
        inward = np.vstack([change[:d], np.eye(1, p + 1, p)])
        primal = np.zeros((count, len(self.statement.Q), p + 1))
        primal[:, self._continuous] = table.primal[:, : len(self._continuous)] @ inward
        primal[:, self.integers, -1] = leaf.assignment
        facets, source, start = table.facets @ inward, table.source, table.facet_start
        if d < p:
            order = np.argsort(
                np.append(owners(start), np.repeat(np.arange(count), 2 * (p - d))), kind="stable"
            )
            facets = np.vstack([facets, np.tile(np.vstack([change[d:], -change[d:]]), (count, 1))])[order]
            source = np.append(source, np.full(2 * (p - d) * count, FLAT, np.int32))[order]
            start = start + 2 * (p - d) * np.arange(count + 1)
        facets /= np.linalg.norm(facets[:, :-1], axis=1, keepdims=True)
        centre = chart.coordinates(own.theta(table.centre))[0]
        return RegionTable(
            centre,
            primal,
            table.active_start,
            table.active,
            table.dual @ inward,
            start,
            facets,
            source,
            np.zeros_like(source),
        )

    def with_equality_duals(self, leaf: Leaf, table: RegionTable, h: FloatArray) -> RegionTable:
        """Embedded regions with the equalities' multipliers. Each of two rows that met gets theirs, in its own sign."""
        rows, equal, count = self.statement.rows, leaf.known.statement.equal, len(table.centre)
        if not len(equal.number) or not len(self._continuous):
            return table
        residual, owner = (
            (self.statement.Q @ table.primal + h)[:, self._continuous],
            owners(table.active_start),
        )
        matrix = rows.matrix[np.searchsorted(rows.number, table.active)][:, self._continuous]
        np.add.at(residual, owner, matrix[:, :, None] * table.dual[:, None])
        laws, (first, second) = leaf.known.reduced.equality_dual @ residual, leaf.paired
        opposite = (
            laws[:, len(equal.number) - len(first) :] * (self._factor[first] / self._factor[second])[:, None]
        )
        numbers = np.append(equal.number, rows.number[second])
        active = np.append(table.active, np.tile(numbers, count)).astype(np.int32)
        order = np.lexsort((active, np.append(owner, np.repeat(np.arange(count), len(numbers)))))
        dual = np.vstack([table.dual, np.concatenate([laws, opposite], axis=1).reshape(-1, h.shape[1])])
        return table._replace(
            active_start=table.active_start + len(numbers) * np.arange(count + 1),
            active=active[order],
            dual=dual[order],
        )
