"""Finding regions from points in balls, as `mpqp.search.finder` does in doubles."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.errors import NumericalError
from mpqp.exact import simplex
from mpqp.exact.criss_cross import ActiveSet
from mpqp.exact.matrices import Numbers, balls, doubles, precision
from mpqp.forks import cached_property
from mpqp.polyhedra.polyhedron import normalised, slacks_at
from mpqp.polyhedra.table import RegionTable, steepness
from mpqp.reduction.chart import Chart
from mpqp.reduction.elimination import Reduced
from mpqp.search.finder import Cut, Finder
from mpqp.search.precise.builder import Built, build
from mpqp.search.precise.tableau import Tableau
from mpqp.search.standard_form import generic_direction
from mpqp.statement.statement import Statement
from mpqp.tolerances import EPSILON, TOLERANCES

#: The working precision, before the bits that remote limits take.
_BITS = 704
#: Steps along a given direction and a generic one: below what doubles show, and above the perturbation.
_LEAN, _GENERIC = 2.0**-70, 2.0**-100
#: How far a lookup may carry a law past its region's edge, as the change in x relative to its floor.
_OVERRUN = 1e-6
#: With fewer rows, pivoting in balls is soon done from any start.
_FEWEST_FOR_A_GUESS = 48


class PreciseFinder:
    """`seed` is an active set that has a region, or None if there is no solution for any parameter."""

    def __init__(self, statement: Statement, reduced: Reduced) -> None:
        self._reduced = reduced
        self._floor = statement.units.x_floor
        self._last_digit = reduced.last_digit
        self._bits = _BITS + 2 * int(np.log2(max(np.abs(reduced.g).max(initial=1.0), 1.0)))
        with self._precision():
            self._tableau = Tableau(statement, reduced)
            self.seed = self._last = None if self._tableau.contradictory else self._anywhere()

    @property
    def chart(self) -> Chart:
        return self._tableau.chart

    def chart_for(self, table: RegionTable) -> Chart:
        """The chart with a tolerance fine enough for these regions' steepest law. It is below any that doubles use."""
        return replace(self.chart, distance=self.distance_for(table, slice(None), TOLERANCES.distance / 2))

    def distance_for(self, table: RegionTable, regions: IntArray | slice, most: float = np.inf) -> float:
        """The coarsest `Chart.distance` at which a lookup does not carry these regions' laws too far."""
        chart = self.chart
        steepest = steepness(table, regions, self._floor).max(initial=1.0)
        distance = min(max(_OVERRUN / TOLERANCES.membership / steepest, TOLERANCES.rounding), most)
        rounding = EPSILON * (np.abs(chart.projection) @ np.abs(chart.origin)).max()
        return float(min(max(distance, rounding, self._last_digit), TOLERANCES.coarsest))

    def rows(self, numbers: IntArray) -> list[int]:
        """The statement's rows that have these numbers."""
        return np.searchsorted(self._tableau.number, numbers).tolist()

    def numbers(self, active: ActiveSet) -> IntArray:
        """An active set as a table has it."""
        return self._tableau.number[sorted(active)].astype(np.int32)

    def active_set(self, table: RegionTable, region: int) -> ActiveSet:
        return frozenset(self.rows(table.active[table.active_start[region] : table.active_start[region + 1]]))

    def build(self, active: ActiveSet, thinnest: float = 0.0) -> Built | None:
        """None if it has no region, or none with a radius above `thinnest`."""
        with self._precision():
            return build(self._tableau, active, thinnest=thinnest)

    def optimal_sets(self, t: FloatArray) -> list[ActiveSet]:
        """The one at t, or none if there is no solution. There must be a `seed`."""
        assert self._last is not None
        with self._precision():
            beside = balls(t) + balls(_GENERIC * generic_direction(len(t)))
            self._last, witness = self._optimal_set(beside, self._last)
        return [self._last] if witness is None else []

    def near(self, t: FloatArray, direction: FloatArray) -> RegionTable | Cut:
        """The region at t, or a cut that t is outside of. There must be a `seed`."""
        assert self._last is not None
        tableau, cut, margin = self._tableau, None, self.chart.margin_at(t)
        inwards = self._inside - t
        length = np.linalg.norm(inwards) or 1.0
        with self._precision():
            beside = balls(t) + balls(_GENERIC * generic_direction(len(t)))
            # On the domain's edge, or in a region too thin for doubles, move inwards by ever longer steps.
            shares = np.minimum(np.geomspace(_LEAN, margin * TOLERANCES.stride, 16) / length, 1.0)
            for step in (_LEAN * direction, *np.outer(shares, inwards)):
                self._last, witness = self._optimal_set(beside + balls(step), self._last)
                if witness is not None:
                    cut = cut or Cut(normalised(doubles(tableau.values(self._last)[[witness], :-1]))[0])
                    if slacks_at(cut.slack[None], t)[0] < -margin:
                        return cut
                elif (built := build(tableau, self._last, with_neighbours=False)) and built.table:
                    if slacks_at(built.table.facets, t).min(initial=0.0) >= -self.chart_for(
                        built.table
                    ).margin_at(t):
                        return built.table
                    break
        if cut is None or not slacks_at(cut.slack[None], t)[0] < 0:
            raise NumericalError("the regions there are too thin for doubles to hold")
        return cut

    def _optimal_set(self, t: Numbers, start: ActiveSet) -> tuple[ActiveSet, int | None]:
        """As `Tableau.optimal_set`. With many rows it starts where doubles end, unless that set is singular."""
        if len(self._tableau.number) >= _FEWEST_FOR_A_GUESS:
            with suppress(NumericalError, ZeroDivisionError):
                return self._tableau.optimal_set(t, self._set_in_doubles(doubles(t)))
        return self._tableau.optimal_set(t, start)

    def _set_in_doubles(self, t: FloatArray) -> ActiveSet:
        finder = self._in_doubles
        there = finder.chart.coordinates(self.chart.theta(t))[0]
        finder.near(there, np.zeros(len(there)), prune=False)
        return frozenset(self.rows(finder.active_numbers))

    @cached_property
    def _in_doubles(self) -> Finder:
        return Finder(self._reduced)

    def _anywhere(self) -> ActiveSet | None:
        """Cuts steer a point into the domain. If they leave no room between them, the domain is flat."""
        tableau, active, witnesses = self._tableau, self._tableau.start, []
        cuts: Numbers = balls(np.zeros((0, tableau.dimension + 1)))
        while True:
            d, sloped = tableau.dimension, simplex.has_gradient(cuts)
            rows = simplex.unit_rows(cuts[sloped])
            centre, radius, touching = simplex.largest_ball(rows)
            if radius < 0 or (cuts[~sloped, -1] < 0).any():
                return None
            if radius > TOLERANCES.rounding * (1 + np.abs(doubles(centre)).max(initial=0.0)) or not touching:
                point = centre + balls(generic_direction(d) / 2) * radius
                active, witness = self._optimal_set(point, active)
                if witness is None:
                    self._inside = doubles(point)
                    return active
                witnesses.append((active, witness))
                cuts = np.vstack([cuts, tableau.values(active)[witness, :-1]])
            else:
                tableau.flatten(np.append(rows[touching[0], :-1], rows[touching[0], -1] - radius))
                cuts = np.array([tableau.values(its)[row, :-1] for its, row in witnesses])

    @contextmanager
    def _precision(self) -> Iterator[None]:
        try:
            with precision(self._bits):
                yield
        except ZeroDivisionError:
            raise NumericalError(
                "even extended precision could not tell which constraints are dependent"
            ) from None
