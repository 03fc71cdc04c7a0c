"""What is being judged: stored regions, beside the problem that they claim to solve."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.forks import cached_property
from mpqp.kernels.checks.location import walk
from mpqp.kernels.lookup import EXACT, OUTSIDE, UNSURE
from mpqp.lookup.locator import Locator
from mpqp.polyhedra.table import RegionTable
from mpqp.reduction.chart import Chart
from mpqp.statement.statement import Statement

if TYPE_CHECKING:
    from mpqp.exact.matrices import Numbers
    from mpqp.exact.program import FactorisedProgram, Laws, Pointwise, Program

Result = TypeVar("Result")

_FEW_UNKNOWNS = 30
#: Regions that are checked at a time, which keeps the temporary arrays small.
_CHUNK = 2048
#: A lookup's index takes as much memory again as the facets, so among more regions than this the checks do without it.
_MOST_INDEXED = 200_000
#: Setting these up takes longer than most checks, so each is kept for as long as its statement lives.
_PROGRAMS: WeakKeyDictionary[Statement, Program] = WeakKeyDictionary()
_FACTORISED: WeakKeyDictionary[Statement, FactorisedProgram] = WeakKeyDictionary()


class Rigour(IntEnum):
    """How much is asked of the regions. Each level includes the one before."""

    #: That of `verify`: x and the facets may be off by what the data's last digits could move them.
    LENIENT = 0
    #: Nothing is granted to those digits, and a facet stops short by no more than a lookup forgives.
    STRICT = 1
    #: No sliver in which x changes is left out, and no law is too steep for the tolerance of a lookup.
    RESOLVED = 2


@dataclass(frozen=True, eq=False)
class Partition:
    statement: Statement
    chart: Chart
    table: RegionTable
    locator: Locator
    rigour: Rigour = Rigour.LENIENT
    #: How many faults are worth the proofs that it takes to find them.
    most_faults: int = 20
    #: The most variables and equalities for which rationals decide what doubles cannot. Beyond, that is a fault.
    most_unknowns: int = 1000
    #: Called between the steps of a check, which it may end by raising.
    watch: Callable[[], None] = field(default=lambda: None)
    #: The threads that may check chunks of regions side by side.
    workers: int = 1

    def __post_init__(self) -> None:
        """Kernels check no shapes."""
        n_x, p = self.statement.n_x, self.statement.h.shape[1] - 1
        if self.table.primal.shape[1:] != (n_x, self.chart.dimension + 1) or len(self.chart.origin) != p:
            raise ValueError(
                f"the regions are not those of a problem with {n_x} variables and {p} parameters"
            )

    @cached_property
    def packed(self) -> RegionTable:
        """The table as kernels take it."""
        return RegionTable._make(map(np.ascontiguousarray, self.table))

    @cached_property
    def row_of_number(self) -> IntArray:
        """For each constraint's number, its row among the statement's inequalities, or −1."""
        numbers = self.statement.rows.number
        rows = np.full(numbers.max(initial=-1) + 1, -1)
        rows[numbers] = np.arange(len(numbers))
        return rows

    @cached_property
    def bounded_variable(self) -> IntArray:
        """For each inequality, its variable if it has only one, and else −1."""
        used = self.statement.rows.matrix != 0
        return np.where(used.sum(axis=1) == 1, used.argmax(axis=1), -1)

    def in_chunks(self, work: Callable[[IntArray], Iterable[Result]], regions: IntArray) -> Iterator[Result]:
        """All that `work` yields for each chunk of the regions, in order. It must be safe in threads."""
        chunks = [regions[first : first + _CHUNK] for first in range(0, len(regions), _CHUNK)]
        if min(self.workers, len(chunks)) <= 1:
            for chunk in chunks:
                self.watch()
                yield from work(chunk)
            return
        waiting: deque[Future[list[Result]]] = deque()
        pool = ThreadPoolExecutor(self.workers, "mpqp")
        try:
            for chunk in chunks:
                waiting.append(pool.submit(lambda part: list(work(part)), chunk))
                if len(waiting) > 2 * self.workers:
                    yield from waiting.popleft().result()
            while waiting:
                yield from waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    @property
    def strict(self) -> bool:
        return self.rigour >= Rigour.STRICT

    @property
    def affords_rationals(self) -> bool:
        return len(self.statement.Q) + len(self.statement.equal.side) <= self.most_unknowns

    @property
    def has_many_unknowns(self) -> bool:
        return len(self.statement.Q) + len(self.statement.equal.side) > _FEW_UNKNOWNS

    @property
    def program(self) -> Program:
        from mpqp.exact.program import Program

        if self.statement not in _PROGRAMS:
            _PROGRAMS[self.statement] = Program(self.statement)
        return _PROGRAMS[self.statement]

    def solved_at(self, theta: FloatArray, start: frozenset[int] | None = None) -> Pointwise:
        """`Program.at`. A large problem pivots in balls first, and then in rationals from where that ends."""
        if self._is_large:
            with suppress(ZeroDivisionError):
                start = self._factorised.optimal_set(theta, start)
        return self.program.at(theta, start, self.watch)

    def locate(self, thetas: FloatArray, near: IntArray | None = None) -> IntArray:
        return self.look_up(thetas, False, near)[0]

    def look_up(
        self, thetas: FloatArray, with_x: bool, near: IntArray | None = None
    ) -> tuple[IntArray, FloatArray]:
        """`Locator.look_up`. Without the index, each walk starts from a region `near` its point, or from the first."""
        if len(self.table.centre) <= _MOST_INDEXED or not self.locator.walks:
            return self.locator.look_up(np.ascontiguousarray(thetas), with_x)
        t, off = self.chart.coordinates(thetas)
        t = np.ascontiguousarray(t)
        margins = self.chart.margin_at(t)
        on_chart = np.abs(off).max(axis=1, initial=0.0) <= margins
        regions = np.zeros(len(t), np.int64) if near is None else near.copy()
        walk(self.packed, t, margins, EXACT * self.chart.margin, regions)
        if near is not None:
            # In a crack a lookup tests every region for the nearest. Any that it would accept shows that there is one.
            cracks = np.flatnonzero(regions == UNSURE)
            beside = near[cracks]
            walk(self.packed, t[cracks], margins[cracks], self.chart.margin, beside)
            regions[cracks] = beside
        regions[~on_chart] = OUTSIDE
        unsure = regions == UNSURE
        x = np.full((len(t), self.statement.n_x * with_x), np.nan)
        if with_x:
            x[regions >= 0] = self.primal(regions[regions >= 0], t[regions >= 0])[0]
        regions[unsure], x[unsure] = self.locator.search(t[unsure], regions[unsure], with_x)
        return regions, x

    def active_rows(self, region: int) -> frozenset[int]:
        """The active set, as rows of the statement."""
        numbers = self.table.active[slice(*self.table.active_start[region : region + 2])]
        return frozenset(np.searchsorted(self.statement.rows.number, numbers).tolist())

    def exact_laws(self, region: int) -> Laws:
        """The laws of the region's active set. Variables that nothing restrains keep their stored ones."""
        from mpqp.exact.matrices import decimals

        held = self.in_theta(self.table.primal[region, self.statement.ranks.held])
        held[:, -1] -= held[:, :-1] @ self.chart.origin
        return self.program.laws(self.active_rows(region), decimals(held))

    def accurate_laws(self, region: int) -> Laws:
        """`exact_laws`, or for a large problem balls around them, which are as good once rounded and far faster."""
        return self._factorised.laws(self.active_rows(region)) if self._is_large else self.exact_laws(region)

    @property
    def _is_large(self) -> bool:
        """Whether `FactorisedProgram` can be used, and pays."""
        return self.has_many_unknowns and not len(self.statement.ranks.held)

    @property
    def _factorised(self) -> FactorisedProgram:
        from mpqp.exact.program import FactorisedProgram

        if self.statement not in _FACTORISED:
            _FACTORISED[self.statement] = FactorisedProgram(self.statement)
        return _FACTORISED[self.statement]

    def exact_rows(self, region: int, laws: Laws) -> tuple[Numbers, IntArray]:
        """All that must not be negative in the exact region, with the stored facets last; and the row behind each."""
        stored = self.table.source[slice(*self.table.facet_start[region : region + 2])]
        order = np.argsort(np.isin(self.statement.rows.number, stored), kind="stable")
        equations = np.vstack([laws.residuals, -laws.residuals])
        return np.vstack([equations, laws.values[order]]), np.append(np.full(len(equations), -1), order)

    def in_theta(self, laws: FloatArray) -> FloatArray:
        """Functions of [t, 1] as functions of [θ − origin, 1]."""
        return np.concatenate([self.chart.slopes(laws), laws[..., -1:]], axis=-1)

    def primal(self, regions: IntArray, t: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each region's stored x at its t, and the size of its terms."""
        terms = self.table.primal[regions] * np.column_stack([t, np.ones(len(t))])[:, None]
        return terms.sum(axis=2), np.abs(terms).sum(axis=2)
