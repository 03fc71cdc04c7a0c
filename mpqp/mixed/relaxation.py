"""Where in θ a subtree of assignments may still win: where its continuous relaxation is feasible and cheap enough."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np

from mpqp.arrays import FloatArray
from mpqp.kernels.costs import HIGH, LOW
from mpqp.kernels.relaxation import Relaxed, best_assignment, narrow, new_pieces
from mpqp.mixed.assignments import Assignments
from mpqp.mixed.costs import CostForms
from mpqp.mixed.incumbents import Incumbents, spanning_rays
from mpqp.problem import Problem, numbers_of
from mpqp.reduction.elimination import reduce
from mpqp.search.standard_form import lay_out
from mpqp.search.workspace import Workspace
from mpqp.statement.statement import Statement
from mpqp.tolerances import TOLERANCES

#: The simplices that are looked at for one assignment, which is about what solving it would cost; and for a subtree.
_LEAF_STEPS, _SUBTREE_STEPS = 1000, 2000
#: The open simplices at which a subtree is split without more ado, and the simplices that are handed down at most.
_MOST_OPEN, _MOST_SIMPLICES = 4, 100
#: For each integer, the relaxations that are solved in looking for the best assignment at a point.
_NODES = 200
#: The least scale, beside its variable's step, at which the relaxation may dismiss a subtree.
_FAINTEST = 1e-9


class Relaxation:
    """One workspace serves every subtree, since they differ only in the constants of the integers' bounds."""

    def __init__(self, problem: Problem, assignments: Assignments) -> None:
        centred = assignments.centred
        statement = _relaxed_statement(assignments)
        reduced = reduce(statement, assignments.scales_with_integers)
        # A variable whose scale is far below the steps that it takes has left the others no digits.
        is_dwarfed = np.isfinite(centred.steps) & (
            assignments.scales_with_integers < _FAINTEST * centred.steps
        )
        self._trusted = not reduced.doubtful and not is_dwarfed.any()
        #: The common chart about the origin of the search, and about the user's.
        self.centred_chart = reduced.chart
        self.chart = replace(reduced.chart, origin=centred.theta + reduced.chart.origin)
        self._base = CostForms(problem, self.chart).of_point(centred.x)
        self._assignments = assignments
        problem = centred.problem
        self._workspace = Workspace(form := lay_out(reduced, reduced.chart))
        (n, d), integers = problem.H.shape, assignments.integers
        numbers = np.array([numbers_of(problem, kind).start + integers for kind in ("lb", "ub")])
        # A bound that the equalities leave no variable in stays as it is, which only relaxes further.
        real = form.units.number[: form.program.n_rows]
        rows = np.where(np.isin(numbers, real), np.searchsorted(real, numbers), -1)
        per_unit = np.append(form.units.dual_scale, 0.0)[rows] / reduced.cost_scale * [[-1], [1]]
        at_zero = np.append(form.data.g[d], 0.0)[rows] - per_unit * [
            problem.lb[integers],
            problem.ub[integers],
        ]
        h = np.c_[
            statement.h[:, :-1] @ reduced.chart.basis, statement.h @ np.append(reduced.chart.origin, 1.0)
        ]
        unit = reduced.x_scale[:, None]
        largest = float(np.abs(np.hstack([statement.Q * unit.T, h]) * unit).max())
        terms = assignments.terms._replace(largest=largest)
        self._relaxed = Relaxed(
            Q=statement.Q,
            h=h,
            offset=self._base.copy(),
            accuracy=TOLERANCES.distance if terms.are_lopsided else TOLERANCES.rounding,
            largest_term=largest,
            convex=not h[:, :-1].any(),
            pieces=new_pieces(n, len(form.program.G), d + 1),
            row=np.zeros((1, d + 1)),
            point=np.zeros(d),
            x=np.zeros(n),
            integers=integers,
            rows=rows,
            at_zero=at_zero,
            per_unit=per_unit,
        )
        self._integers, self._ranges = integers, (assignments.lower, assignments.upper)
        rays = spanning_rays(np.eye(d)[reduced.upper > reduced.lower])
        #: Simplices that cover every parameter.
        self.everywhere = np.tile(np.eye(1, d + 1, d), (max(len(rays), 1), d + 1, 1))
        for k, simplex in enumerate(self.everywhere):
            simplex[: len(rays)] = np.where(np.arange(len(rays))[:, None] == k, simplex[: len(rays)], rays)

    def narrowed(
        self, lower: FloatArray, upper: FloatArray, simplices: FloatArray, incumbents: Incumbents
    ) -> tuple[FloatArray, FloatArray]:
        """The parts of the simplices that stay open, and the relaxed integers at a point of those, or NaN."""
        proof, relaxed, workspace = incumbents.proof, self._relaxed, self._workspace
        relaxed.x[:] = np.nan
        if not self._trusted:
            return simplices, relaxed.x[self._integers]
        self._add_penalties(lower, upper)
        proof.waiting.vertices[: len(simplices)], proof.waiting.halvings[: len(simplices)] = simplices, 0
        proof.waiting.size[0], proof.open.size[0], proof.failed[0] = len(simplices), 0, 0
        steps, most_open = (_LEAF_STEPS, 1) if (lower == upper).all() else (_SUBTREE_STEPS, _MOST_OPEN)
        narrow(
            proof, incumbents.rivals, workspace.context, relaxed, np.array([[lower, upper]]), steps, most_open
        )
        left = [cells.vertices[: cells.size[0]] for cells in (proof.waiting, proof.open)]
        if proof.failed[0]:
            workspace.candidate.factors.key[:] = workspace.form.start
        elif sum(map(len, left)) <= _MOST_SIMPLICES:
            simplices = np.concatenate(left)
        return simplices, relaxed.x[self._integers]

    def _add_penalties(self, lower: FloatArray, upper: FloatArray) -> None:
        """The relaxation lacks them, and so has digits to spare. Add the least that they can cost in a subtree."""
        penalties = self._assignments.excess
        if not penalties.any():
            return
        problem = self._assignments.centred.problem
        ends = np.array([problem.lb, problem.ub])
        ends[:, self._integers] = lower, upper
        total = sum(map(Fraction, self._base[0, :, -1, -1]))
        for k in np.flatnonzero(penalties):
            total += Fraction(penalties[k]) * Fraction(ends[int(penalties[k] < 0), k])
        self._relaxed.offset[0, HIGH, -1, -1] = float(total)
        self._relaxed.offset[0, LOW, -1, -1] = float(total - Fraction(float(total)))

    def improved(self, assignment: FloatArray) -> FloatArray:
        """The best assignment that a short search finds at the point that was last left open."""
        stack, best = np.empty((4 * len(assignment) + 2, 2, len(assignment))), assignment.copy()
        stack[0], key = self._ranges, self._workspace.candidate.factors.key
        start = key.copy()
        best_assignment(self._workspace.context, self._relaxed, stack, best, _NODES * len(best))
        key[:] = start
        return best


def _relaxed_statement(assignments: Assignments) -> Statement:
    """Without the penalties, and with each big M of a two-valued integer cut down to what the bounds need."""
    statement, lower, upper = assignments.light, assignments.lower, assignments.upper
    matrix, side = statement.rows.matrix.copy(), statement.rows.side.copy()
    for k in np.flatnonzero(upper == lower + 1):
        terms = matrix[:, assignments.integers]
        excess = assignments.most + np.maximum(terms * lower, terms * upper).sum(axis=1) - side[:, -1]
        rows = np.flatnonzero((excess > 0) & (excess < np.abs(terms[:, k]) / 2))
        smaller = np.copysign(2 * excess[rows], terms[rows, k])
        side[rows, -1] += (smaller - terms[rows, k]) * np.where(smaller > 0, upper[k], lower[k])
        matrix[rows, assignments.integers[k]] = smaller
    side[:, -1] += assignments.centred.noise[statement.rows.number]
    return replace(statement, rows=statement.rows._replace(matrix=matrix, side=side))
