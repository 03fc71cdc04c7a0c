"""Proofs that a parameter has no solution: Farkas certificates in doubles, and failing that a solve in rationals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import BoolArray, FloatArray, IntArray
from mpqp.forks import cached_property
from mpqp.kernels.checks.farkas import Constraints, certify, new_span
from mpqp.kernels.lanes import in_lanes
from mpqp.polyhedra.polyhedron import slacks_at
from mpqp.statement.ranks import unit_rows
from mpqp.statement.rows import Rows
from mpqp.statement.statement import Statement
from mpqp.verification.partition import Partition
from mpqp.verification.tolerances import CLEARLY_INSIDE, DATA_ERROR, HEAVIEST_CERTIFICATE, RIDGE, SUM_ERROR

_CUTS_AT_ONCE = 64
#: From so many centres, and at so many distances, a region is sought on the far side of a point.
_SIGHTINGS = 16


class _UnitRows(NamedTuple):
    """The inequalities that have an x in them, and then each equality as two."""

    matrix: FloatArray
    side: FloatArray
    inequalities: int
    #: Those to try first.
    likely: IntArray | None


class Domain:
    """Collects cuts: functions of [θ, 1] that are not negative wherever there is a solution."""

    def __init__(self, partition: Partition, likely: IntArray | None = None) -> None:
        """`likely` has the numbers of constraints to try first. It saves time, and proves nothing."""
        self._partition = partition
        self._likely_numbers = likely
        rows = partition.statement.rows
        self._pure = np.asarray(~rows.matrix.any(axis=1))
        self._cuts = list(rows.side[self._pure])
        self._terms = list(np.abs(rows.side[self._pure]))

    @property
    def _unit(self) -> FloatArray:
        return self._partition.statement.units.x

    @cached_property
    def _rows(self) -> _UnitRows:
        """They are large, and only needed where the parameter set is not all that bounds the domain."""
        statement = self._partition.statement
        rows, equal = statement.rows.take(~self._pure), statement.equal
        G, g = unit_rows(rows.matrix * self._unit, rows.side)
        E, e = unit_rows(equal.matrix * self._unit, equal.side)
        likely = None
        if self._likely_numbers is not None:
            likely = np.flatnonzero(
                np.append(np.isin(rows.number, self._likely_numbers), np.ones(2 * len(E), bool))
            )
        return _UnitRows(np.vstack([G, E, -E]), np.vstack([g, e, -e]), len(G), likely)

    @cached_property
    def _rays(self) -> tuple[FloatArray, FloatArray]:
        """A ray x⁺ − x⁻ has no curvature, and leaves each row some slack. Those equations, and the ray's cost."""
        statement, rows = self._partition.statement, self._rows
        curvature = unit_rows(statement.ranks.curvature * self._unit, statement.ranks.curvature)[0]
        level = np.vstack([rows.matrix[: rows.inequalities + len(statement.equal.side)], curvature])
        pull = statement.h * self._unit[:, None]
        equations = np.hstack([level, -level, np.eye(len(level), rows.inequalities)])
        return equations, np.vstack([pull, -pull, 0 * rows.side[: rows.inequalities]])

    @cached_property
    def _constraints(self) -> Constraints:
        partition, statement = self._partition, self._partition.statement
        rows, equal = statement.rows, statement.equal.take(statement.ranks.independent)
        matrix, side = unit_rows(
            np.vstack([rows.matrix, equal.matrix]) * self._unit, np.vstack([rows.side, equal.side])
        )
        return Constraints(
            matrix=in_lanes(matrix)[0],
            side=np.ascontiguousarray(side),
            variable=partition.bounded_variable,
            row_of_number=partition.row_of_number,
            data_error=DATA_ERROR,
            heaviest=HEAVIEST_CERTIFICATE,
        )

    def ends_at(self, regions: IntArray, facets: IntArray, thetas: FloatArray) -> BoolArray:
        """Whether the parameter set, or a region's active set, shows that a θ beyond its facet has no solution.

        It adds no cut, and is safe in threads.
        """
        own = self._partition.statement.rows.side[self._pure]
        proved = _violates(thetas, own, np.abs(own))
        if proved.all():
            return proved
        constraints = self._constraints
        n = len(self._unit)
        general = len(constraints.side) - np.count_nonzero(constraints.variable >= 0)
        span = new_span(n, min(int(general), n), constraints.side.shape[1])
        certified = np.zeros(len(thetas), bool)
        certify(
            constraints,
            span,
            self._partition.packed,
            regions,
            facets,
            np.ascontiguousarray(thetas),
            certified,
        )
        return proved | certified

    def excludes(self, thetas: FloatArray, first: int = 0) -> BoolArray:
        """Whether the cuts so far, from `first` on, show that there is no solution."""
        return _violates(thetas, np.array(self._cuts[first:]), np.array(self._terms[first:]))

    def solvable(self, thetas: FloatArray, near: FloatArray, most: int) -> list[int]:
        """Up to `most` of the points at which no proof is found. `near` has an x for each that is nearly feasible."""
        excluded, found = self.excludes(thetas), list[int]()
        near = self._partition.statement.completed(near, thetas)
        for k in range(len(thetas)):
            if excluded[k] or len(found) == most:
                continue
            self._partition.watch()
            known = len(self._cuts)
            if not self._is_proved_unsolvable(thetas[k], near[k]):
                found.append(k)
            excluded |= self.excludes(thetas, known)
        return found

    def has_ray(self) -> bool:
        """Whether the cost falls without end along some ray, for some θ."""
        equations, pull = self._rays
        return any(_descent(equations, costs) is not None for costs in np.vstack([pull.T, -pull.T[:-1]]))

    def _is_proved_unsolvable(self, theta: FloatArray, near: FloatArray) -> bool:
        if self._partition.has_many_unknowns and self._lies_between_regions(theta):
            return False
        return self._certified(theta, near) or self._unsolvable_in_rationals(theta)

    def _lies_between_regions(self, theta: FloatArray) -> bool:
        """The domain is convex. So then there is a solution, or a region is wrong, and no proof is worth seeking."""
        partition, chart, table = self._partition, self._partition.chart, self._partition.table
        t, off = chart.coordinates(theta)
        if not table.centre.size or np.abs(off).max(initial=0.0) > chart.margin_at(t):
            return False
        centres = table.centre[:: 1 + len(table.centre) // _SIGHTINGS]
        shares = 0.5 ** np.arange(_SIGHTINGS)[:, None, None]
        farther = (t + shares * (t - centres)).reshape(-1, len(t))
        regions = partition.locate(chart.theta(farther))
        for region, point in zip(regions[regions >= 0], farther[regions >= 0], strict=True):
            facets = table.facets[slice(*table.facet_start[region : region + 2])]
            if slacks_at(facets, point).min(initial=np.inf) > CLEARLY_INSIDE * (1 + np.abs(point).max()):
                return True
        return False

    def _certified(self, theta: FloatArray, near: FloatArray) -> bool:
        point = np.append(theta, 1.0)

        def proves(weights: FloatArray | None, sides: FloatArray) -> bool:
            if weights is not None:
                self._cuts.append(weights @ sides)
                self._terms.append(weights @ np.abs(sides))
            return weights is not None and bool(self.excludes(theta[None], -1)[0])

        rows = self._rows
        slacks = rows.side @ point - rows.matrix @ (near / self._unit)
        if proves(_descent(rows.matrix.T, slacks, rows.likely), rows.side):
            return True
        if self._partition.statement.ranks.definite:
            return False
        equations, pull = self._rays
        return proves(_descent(equations, pull @ point), pull)

    def _unsolvable_in_rationals(self, theta: FloatArray) -> bool:
        from mpqp.exact.matrices import binary, doubles

        if not self._partition.affords_rationals:
            return False
        found = self._partition.solved_at(theta)
        if found.cut is not None:
            self._cuts.append(doubles(found.cut / np.abs(found.cut).max()))
            self._terms.append(np.abs(self._cuts[-1]))
            return True
        # Equalities that are dependent to rounding are read as dependent, so a residual of that size proves nothing.
        statement, point = self._partition.statement, np.append(theta, 1.0)
        residuals, x = (np.abs(doubles(law @ binary(point))) for law in (found.laws.residuals, found.laws.x))
        terms = np.abs(statement.equal.side) @ np.abs(point) + np.abs(statement.equal.matrix) @ (
            x + self._unit
        )
        terms = np.pad(np.delete(terms, statement.ranks.independent), (0, len(statement.ranks.held)))
        return bool((residuals > SUM_ERROR * terms).any())


def _violates(thetas: FloatArray, cuts: FloatArray, terms: FloatArray) -> BoolArray:
    """Whether any cut is negative at each θ, by more than the rounding of its terms."""
    points = np.column_stack([thetas, np.ones(len(thetas))]).T
    violated = np.zeros(len(thetas), bool)
    for first in range(0, len(cuts), _CUTS_AT_ONCE):
        some = slice(first, first + _CUTS_AT_ONCE)
        violated |= (cuts[some] @ points < -DATA_ERROR * (terms[some] @ np.abs(points))).any(axis=0)
    return violated


def _descent(matrix: FloatArray, costs: FloatArray, first: IntArray | None = None) -> FloatArray | None:
    """Some y ≥ 0 with matrix @ y = 0 to rounding, and costs @ y < 0."""
    from scipy.optimize import nnls

    if not costs.min(initial=0.0) < 0:
        return None
    costs = costs / -costs.min()
    weight = np.maximum(1.0, costs)
    system, batch = np.vstack([costs, matrix]) / weight, 2 * len(matrix) + 20
    # Few columns take part, so they are brought in as they are found to help.
    used, y = np.argsort(costs)[:batch] if first is None or not len(first) else first, np.zeros(len(costs))
    while True:
        part = np.vstack([system[:, used], np.diag(RIDGE / weight[used])])
        try:
            y[used] = nnls(part, -np.eye(1, len(part))[0], maxiter=50 * len(used))[0]
        except RuntimeError:  # it did not converge, so nothing is proved
            return None
        residual = system @ y + np.eye(1, len(system))[0]
        if residual[0] < 0.5 and np.abs(residual[1:]).max(initial=0.0) <= 2 * DATA_ERROR * (y / weight).sum():
            return y / weight
        gains = -residual @ system
        gains[used] = 0.0
        if not (gains > 0).any():
            return None
        used = np.union1d(used, np.argsort(-gains)[: min(batch // 2, (gains > 0).sum())])


def without_cost_or_parameter(statement: Statement) -> Statement:
    """The constraints alone, with θ among the variables. It has a solution if and only if any θ is feasible."""

    def joint(rows: Rows) -> Rows:
        side = np.column_stack([np.zeros(len(rows.side)), rows.side[:, -1]])
        return Rows(np.hstack([rows.matrix, -rows.side[:, :-1]]), side, rows.number)

    size = sum(statement.h.shape) - 1
    return Statement(
        np.eye(size),
        np.zeros((size, 2)),
        joint(statement.rows),
        0,
        joint(statement.equal),
        statement.opposites,
    )
