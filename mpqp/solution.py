"""The explicit solution: a partition, and lookups in it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal, overload

import numpy as np

from mpqp.arrays import FloatArray, IntArray, points
from mpqp.display import latex
from mpqp.display.html import html_table, html_text
from mpqp.errors import OutsideDomain
from mpqp.lookup.locator import Locator
from mpqp.polyhedra.table import RegionTable
from mpqp.problem import Problem
from mpqp.reduction.chart import Chart
from mpqp.region import Region
from mpqp.search.prepared import add_equality_duals, has_equalities, prepared
from mpqp.status import Status
from mpqp.verification import Partition, Report, verify

Outside = Literal["raise", "nan"]
_OUTSIDE = ("raise", "nan")
_DOUBLE = np.dtype(np.float64)


class Regions(Sequence[Region]):
    """The regions of a solution. Each is a light view of the packed arrays, made when it is asked for."""

    def __init__(self, problem: Problem, chart: Chart, table: RegionTable) -> None:
        self._parts, self._indices = (problem, chart, table), range(len(table.centre))

    def __len__(self) -> int:
        return len(self._indices)

    @overload
    def __getitem__(self, index: int) -> Region: ...
    @overload
    def __getitem__(self, index: slice) -> list[Region]: ...
    def __getitem__(self, index: int | slice) -> Region | list[Region]:
        if isinstance(index, slice):
            return [Region(*self._parts, k) for k in self._indices[index]]
        if not -len(self) <= index < len(self):
            raise IndexError(f"there is no region {index} among {len(self)}")
        return Region(*self._parts, self._indices[index])

    def __repr__(self) -> str:
        return f"<{len(self)} regions>"


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """What `solve` and `load` return.

    Lookups take θ of shape (p,), or (N, p) for N answers. Where θ is in no region they raise `OutsideDomain`,
    or give NaN with `outside="nan"`. `chart`, `table` and `locator` are the packed form, and are not public.
    """

    problem: Problem
    status: Status
    chart: Chart
    table: RegionTable

    @cached_property
    def regions(self) -> Sequence[Region]:
        return Regions(self.problem, self.chart, self.table)

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.chart, self.table)

    def locate(self, theta: Any) -> Any:
        """The index of the region that holds θ, or -1."""
        batch, single = points(theta, self.problem.n_theta)
        regions = self._look_up(batch, False, "nan")[0]
        return int(regions[0]) if single else regions

    def primal(self, theta: Any, *, outside: Outside = "raise") -> FloatArray:
        """The optimiser."""
        # One point in a plain array is the case that control loops time, so it goes straight to the kernel.
        shape, n_x, kernel, region, frame, grid, atlas, laws = self._direct
        if (
            type(theta) is np.ndarray
            and theta.shape == shape
            and theta.dtype is _DOUBLE
            and theta.strides == (8,)
        ):
            x = np.empty(n_x)
            if outside in _OUTSIDE and not kernel(theta, x, region, frame, grid, atlas, laws):
                return x
        batch, single = points(theta, self.problem.n_theta)
        x = self._look_up(batch, True, outside)[1]
        return x[0] if single else x

    def dual(self, theta: Any, *, outside: Outside = "raise") -> FloatArray:
        """All the multipliers: see `Problem.split_dual`."""
        problem, table = self.problem, self.table
        batch, single = points(theta, problem.n_theta)
        regions, x = self._look_up(batch, True, outside)
        inside = np.flatnonzero(regions >= 0)
        t = self.chart.coordinates(batch[inside])[0]
        first, end = table.active_start[regions[inside]], table.active_start[regions[inside] + 1]
        dual = np.zeros((len(batch), problem.n_dual))
        for k in range((end - first).max(initial=0)):
            has = first + k < end
            rows = first[has] + k
            dual[inside[has], table.active[rows]] = (table.dual[rows, :-1] * t[has]).sum(axis=1) + table.dual[
                rows, -1
            ]
        if has_equalities(problem):
            with np.errstate(invalid="ignore"):
                add_equality_duals(problem, dual, x, problem.c + batch @ problem.H.T)
        dual[regions < 0] = np.nan
        return dual[0] if single else dual

    def cost(self, theta: Any, *, outside: Outside = "raise") -> Any:
        """The optimal value."""
        batch, single = points(theta, self.problem.n_theta)
        with np.errstate(invalid="ignore"):
            cost = self.problem.objective(self.primal(batch, outside=outside), batch)
        return float(cost[0]) if single else cost

    def verify(self, *, samples: int = 200, seed: int = 0, exact: bool = False) -> Report:
        """Check the solution against the problem's data, in their own units.

        Parameters
        ----------
        samples, seed : int
            How many parameters to try besides the checks of whole regions, and the seed that draws them.
        exact : bool
            Compute every region's laws in rational arithmetic, and prove where they are optimal.

        Returns
        -------
        Report
            True if every check passed. Its `law_error` is the largest relative error of a law of x.

        Examples
        --------
        >>> import mpqp
        >>> solution = mpqp.solve(mpqp.Problem(Q=3, H=-1, lb=0, theta_lb=-1e12, theta_ub=1e12))
        >>> report = solution.verify(exact=True)
        >>> report.ok, report.law_error < 1e-15
        (True, True)
        """
        partition = Partition(prepared(self.problem).statement, self.chart, self.table, self.locator)
        return verify(partition, self.status, samples, seed, bool(exact))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one .npz file, which `mpqp.load` reads. An existing file is replaced whole or not at all."""
        from mpqp.storage import save

        save(self, path)

    def _repr_html_(self) -> str:
        problem, regions = self.problem, self.regions
        rows = [
            (
                index,
                ", ".join(str(problem.constraint(number)) for number in region.active_set) or "none",
                len(region.b),
                ", ".join(
                    f"{value:z.4g}"
                    for value in latex.clean(np.append(region.centre, min(region.radius, 1.0)))[:-1]
                ),
                f"{region.radius:.3g}",
            )
            for index, region in enumerate(regions[: latex.MOST_LINES])
        ]
        title = f"Solution of {problem.name}" if problem.name else "Solution"
        facts = f"regions {len(regions):,}, variables {problem.n_x}, parameters {problem.n_theta}"
        table = html_table(["region", "active constraints", "facets", "centre", "radius"], rows, len(regions))
        return f"<p><b>{html_text(title)}</b>: {self.status}; {facts}</p>{table}"

    def __repr__(self) -> str:
        name = f" of {self.problem.name!r}" if self.problem.name else ""
        sizes = f"variables {self.problem.n_x}, parameters {self.problem.n_theta}"
        return f"<Solution{name}: {self.status}, regions {len(self.regions)}, {sizes}>"

    def __getstate__(self) -> dict[str, Any]:
        """Only the fields: what is cached holds machine code, and is rebuilt on demand."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _direct(self) -> tuple[Any, ...]:
        return (self.problem.n_theta,), self.problem.n_x, *self.locator.kernel

    def _look_up(self, batch: FloatArray, with_x: bool, outside: str) -> tuple[IntArray, FloatArray]:
        if outside not in _OUTSIDE:
            raise ValueError(f"outside must be 'raise' or 'nan', not {outside!r}")
        regions, x = self.locator.look_up(batch, with_x)
        if outside == "raise" and regions.min(initial=0) < 0:
            raise OutsideDomain(self._why_outside(batch, regions))
        return regions, x

    def _why_outside(self, batch: FloatArray, regions: IntArray) -> str:
        missed = np.flatnonzero(regions < 0)
        which = (
            f" (row {missed[0]}; {len(missed)} of {len(batch)} rows are outside)" if len(batch) > 1 else ""
        )
        if not np.isfinite(batch[missed[0]]).all():
            why = "it is not finite"
        elif self.status == Status.COMPLETE:
            why = "it is outside the parameter set, or the problem has no solution there"
        else:
            why = f"the solution's status is '{self.status}'"
        return f"theta = {batch[missed[0]]}{which} is in no region: {why}"
