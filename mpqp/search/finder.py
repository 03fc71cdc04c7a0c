"""Finding a region from a point, and on the way the subspace in which the problem can be solved.

Where there is no solution, pivoting ends with a cut: a half-space that holds every solvable parameter. Cuts
steer the search inwards, and cuts that leave no room between them show that the domain is flat.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.errors import NumericalError
from mpqp.kernels.builder import THIN
from mpqp.kernels.kkt import CLEAR, FAINT, is_active
from mpqp.kernels.pivoting import LOST, NO_SOLUTION
from mpqp.polyhedra.polyhedron import largest_ball, normalised, slacks_at
from mpqp.polyhedra.table import RegionTable
from mpqp.reduction.chart import Chart
from mpqp.reduction.elimination import Reduced
from mpqp.reduction.zeros import denoised
from mpqp.search.standard_form import irregular, lay_out
from mpqp.search.workspace import Workspace
from mpqp.tolerances import TOLERANCES


class Found(NamedTuple):
    table: RegionTable
    key: IntArray
    thin: bool


class Cut(NamedTuple):
    """slack @ [t, 1] ≥ 0 wherever there is a solution."""

    slack: FloatArray


class Finder:
    """Remembers its last active set, and narrows its chart whenever it learns that the domain is flat."""

    def __init__(self, reduced: Reduced, settled: Chart | None = None) -> None:
        """`settled` is the chart of regions that were found earlier."""
        self._reduced = reduced
        chart, pinned, conditions = (
            reduced.chart,
            (reduced.upper == reduced.lower).nonzero()[0],
            reduced.conditions,
        )
        if len(pinned) or len(conditions):
            conditions = normalised(
                np.vstack([conditions[conditions.any(axis=1)], np.eye(chart.dimension + 1)[pinned]])
            )
        #: Whether the equalities cannot be met, and whether rounding may have had a part in finding the domain flat.
        self.contradictory = self.flat_in_doubt = False
        #: The numbers of the constraints that the last cut came from.
        self.conflicting = np.zeros(0, np.int64)
        if len(conditions) and settled is None:
            point, along, across = _subspace(conditions, None)
            reach = chart.margin * (1 + np.abs(point).max())
            self.contradictory = bool(np.abs(slacks_at(conditions, point)).max() > reach)
            self.contradictory |= not conditions[:, :-1].any(axis=1).all()
            chart = chart.restricted(point, along, across)
        self.workspace = Workspace(lay_out(reduced, settled or chart))

    @property
    def chart(self) -> Chart:
        return self.workspace.form.chart

    @property
    def active_numbers(self) -> IntArray:
        """The constraints of the active set at which pivoting last ended."""
        form = self.workspace.form
        rows = np.arange(form.program.n_rows)
        bits = self.workspace.candidate.factors.key[rows >> 6] >> (rows & 63)
        return form.units.number[rows[bits & 1 == 1]]

    def take_doubt(self) -> bool:
        """Whether rounding may have decided anything since the last call."""
        closest = self.workspace.candidate.factors.closest
        noted, closest[0] = bool(closest[0] < CLEAR), 1.0
        return noted

    def near(self, t: FloatArray, direction: FloatArray, prune: bool) -> Found | Cut | None:
        """The region at t, or a cut that t is clearly outside of. None if the chart changed: ask again."""
        form = self.workspace.form
        chart, d = form.chart, form.chart.dimension
        margin = chart.margin_at(t)
        point, inwards, cuts = t, form.data.generic, form.parameter_rows
        for met in range(self._patience()):
            answer = self._probe(point, direction, inwards, prune)
            if isinstance(answer, Found):
                return answer
            if not answer.slack[:-1].any() or slacks_at(answer.slack[None], t)[0] < -margin:
                return answer
            if point is not t and (cuts == answer.slack).all(axis=1).any():
                break  # leaning away from this cut did not help

            # t is on the domain's boundary. Lean into the cone of the cuts through it.
            # One that the pivoting has met stays, even if it clears t, or two such would take turns for ever.
            through = (np.arange(len(cuts)) < met) | (slacks_at(cuts, t) <= margin)
            cuts = np.vstack([answer.slack, cuts[through]])
            slopes = cuts[:, :-1]
            walls = np.column_stack([np.vstack([np.eye(d), -np.eye(d)]), np.ones(2 * d)])
            ball = largest_ball(np.vstack([np.column_stack([slopes, np.zeros(len(cuts))]), walls]))
            if ball.radius <= TOLERANCES.distance:
                self._flatten(cuts[ball.touching[ball.touching < len(cuts)]])
                return None
            inwards = ball.centre + ball.radius / 2 * form.data.generic
            inwards /= np.linalg.norm(inwards)
            if (slopes @ direction).min() < -TOLERANCES.zero:
                direction = np.zeros(d)
            steps = -slacks_at(cuts, t) / (slopes @ inwards)
            if steps.max() > TOLERANCES.stride * margin:
                return Cut(cuts[steps.argmax()])
            point = t + max(steps.max(), 0.0) * inwards
        raise NumericalError("no way into the feasible parameters could be found from their boundary")

    def anywhere(self) -> Found | None:
        """A region thick enough to store; None if there is no solution for any parameter."""
        if self.contradictory:
            return None
        cuts, slivers = self.workspace.form.parameter_rows, 0
        for _ in range(self._patience()):
            chart, d = self.chart, self.chart.dimension
            if not cuts[:, :-1].any(axis=1).all():
                return None
            ball = largest_ball(cuts, cap=1.0)
            if ball.radius < -chart.distance - TOLERANCES.rounding * np.abs(ball.centre).max(initial=0.0):
                return None
            answer = None
            if slivers and ball.radius <= chart.margin:
                self._flatten(cuts[ball.touching])
            else:
                aside = np.sin(irregular(np.arange(d) + slivers * d, 4) * 100) if slivers else 0.0
                answer = self.near(
                    ball.centre + ball.radius / max(d, 1) ** 0.5 * aside, np.zeros(d), prune=True
                )
            if answer is None:
                cuts = self.workspace.form.parameter_rows
            elif isinstance(answer, Cut):
                cuts = np.vstack([cuts, answer.slack])
            elif answer.thin:
                slivers += 1
            else:
                return answer
        raise NumericalError("no region thicker than the tolerance could be found")

    def _patience(self) -> int:
        return 500 + 50 * self.chart.dimension

    def _probe(self, t: FloatArray, direction: FloatArray, generic: FloatArray, prune: bool) -> Found | Cut:
        workspace = self.workspace
        candidate, chart = workspace.candidate, workspace.form.chart
        # If rounding defeats the pivoting, start afresh, then trust smaller values, then ask right beside t.
        for step, caution in (
            (0.0, 1.0),
            (0.0, 1.0),
            (0.0, 0.01),
            (chart.distance, 0.01),
            (chart.margin, 0.001),
        ):
            outcome, detail = workspace.probe(t + step * generic, direction, generic, caution, prune)
            if outcome == NO_SOLUTION:
                slack, factors = candidate.laws.values[:, detail].copy(), candidate.factors
                self.conflicting = workspace.form.units.number[
                    np.append(factors.active[: factors.sizes[0]], detail)
                ]
                if detail < workspace.form.program.n_rows:
                    noise = candidate.laws.noise[is_active(candidate.factors.key, detail)]
                    slack[:-1] *= (np.abs(slack[:-1]) > noise[: len(t)]).any()
                if slack[:-1].any() or slack[-1] < 0:
                    return Cut(normalised(slack[None])[0])
            elif outcome != LOST:
                table = workspace.probed_region()
                self._reduced.clear_noise(table.primal)
                reach = TOLERANCES.stride * (
                    chart.distance + TOLERANCES.rounding * np.abs(t).max(initial=0.0)
                )
                if slacks_at(table.facets, t).min(initial=0.0) >= -reach:
                    return Found(table, candidate.factors.key.copy(), detail == THIN)
            candidate.factors.key[:], candidate.factors.closest[0] = workspace.form.start, 0.0
        raise NumericalError("the optimal active set could not be found: the problem is too ill-conditioned")

    def _flatten(self, opposed: FloatArray) -> None:
        """Narrow the chart to where some cuts, which have one dependence among them, are all zero."""
        if len(opposed) < 2:
            raise NumericalError("the feasible parameters are too thin to tell whether they are flat")
        misfit = np.linalg.svd(opposed, compute_uv=False)[len(opposed) - 1 :].sum() / np.abs(opposed).max()
        self.flat_in_doubt |= bool(misfit > FAINT or self.take_doubt())
        chart = self.chart.restricted(*_subspace(opposed, len(opposed) - 1))
        self.workspace = Workspace(lay_out(self._reduced, chart))


def _subspace(rows: FloatArray, most: int | None) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The nearest point where rows @ [t, 1] = 0, and orthonormal rows along and across that set."""
    left, sizes, axes = np.linalg.svd(rows[:, :-1])
    rank = int((sizes[:most] > TOLERANCES.distance).sum())
    point = -(rows[:, -1] @ left[:, :rank] / sizes[:rank]) @ axes[:rank]
    return point, denoised(axes[rank:]), denoised(axes[:rank])
