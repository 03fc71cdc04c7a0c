"""The explicit solution: a partition, and lookups in it."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, ClassVar, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from mpqp.arrays import FloatArray, IntArray, by_name
from mpqp.arrays import points as as_points
from mpqp.display import latex
from mpqp.display.html import html_table, html_text
from mpqp.errors import OutsideDomain
from mpqp.forks import cached_property
from mpqp.kernels.screening import spread_duals
from mpqp.keywords import known_keywords
from mpqp.lookup.active_sets import active_set_index
from mpqp.lookup.locator import Locator
from mpqp.misses import why_outside
from mpqp.polyhedra.table import RegionTable
from mpqp.problem import Problem
from mpqp.reduction.chart import Chart
from mpqp.region import Region
from mpqp.search.limits import processors
from mpqp.search.prepared import add_equality_duals, has_equalities, prepared
from mpqp.status import PointCounts, Status
from mpqp.verification import Partition, Report, verify

Outside = Literal["raise", "nan"]
_OUTSIDE = ("raise", "nan")
_DOUBLE = np.dtype(np.float64)


class Regions(Sequence[Region]):
    """The regions of a solution. Each is a light view of the packed arrays, made when it is asked for."""

    def __init__(self, region: Callable[[int], Region], count: int) -> None:
        self._region, self._indices = region, range(count)

    def __len__(self) -> int:
        return len(self._indices)

    @overload
    def __getitem__(self, index: int) -> Region: ...
    @overload
    def __getitem__(self, index: slice) -> list[Region]: ...
    def __getitem__(self, index: int | slice) -> Region | list[Region]:
        if isinstance(index, slice):
            return [self._region(k) for k in self._indices[index]]
        if not -len(self) <= index < len(self):
            raise IndexError(f"there is no region {index} among {len(self)}")
        return self._region(self._indices[index])

    def __repr__(self) -> str:
        return f"<{len(self)} regions>"


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The explicit solution of a problem, as `solve` and `load` return it.

    Below, the problem has n variables and p parameters. `chart`, `table` and `locator` are its packed form, and are
    not public.

    Attributes
    ----------
    problem : Problem
    status : Status
        Only "complete" means that every θ with a solution is in a region.
    regions : sequence of Region
    points : named tuple or None
        After `solve(at=...)`, how many points were `given`, are `covered`, have `no_solution`, and are `not_finite`.

    Examples
    --------
    Here x is θ clipped to [0, 1].

    >>> import mpqp
    >>> solution = mpqp.solve(mpqp.Problem(Q=1, H=-1, lb=0, ub=1, theta_lb=-1, theta_ub=2))
    >>> solution
    <Solution: complete, regions 3, variables 1, parameters 1>
    >>> solution.primal(0.25)
    array([0.25])
    """

    problem: Problem
    status: Status
    chart: Chart
    table: RegionTable
    points: PointCounts | None = None
    _by_active_sets: ClassVar[bool] = True

    @cached_property
    def regions(self) -> Sequence[Region]:
        """The critical regions, in the order of the indices that `locate` gives."""
        return Regions(partial(Region, self.problem, self.chart, self.table), len(self.table.centre))

    @cached_property
    def locator(self) -> Locator:
        parts = self.chart, self.table
        if self.status == Status.COMPLETE or not self._by_active_sets:
            return Locator(*parts)
        return Locator(*parts, partial(active_set_index, self.problem, *parts))

    def locate(self, theta: ArrayLike) -> Any:
        """Find the region that holds θ.

        Parameters
        ----------
        theta : array_like, shape (p,) or (N, p)
            One parameter, or one in each row. A DataFrame or a Series goes by `theta_names`.

        Returns
        -------
        int, or ndarray of shape (N,)
            Its index in `regions`, or −1 if there is none.

        Examples
        --------
        >>> import mpqp
        >>> solution = mpqp.solve(mpqp.Problem(Q=1, H=-1, lb=0, ub=1, theta_lb=-1, theta_ub=2))
        >>> solution.regions[solution.locate(1.5)], solution.locate(9)
        (<Region: active {ub[0]}, facets 2>, -1)
        """
        batch, single = self._points(theta)
        regions = self._look_up(batch, False, "nan")[0]
        return int(regions[0]) if single else regions

    def primal(self, theta: ArrayLike, *, outside: Outside = "raise") -> FloatArray:
        """Look up the optimal x.

        Parameters
        ----------
        theta : array_like, shape (p,) or (N, p)
            One parameter, or one in each row. A DataFrame or a Series goes by `theta_names`.
        outside : {"raise", "nan"}
            Where θ is in no region, raise `OutsideDomain` or give NaN.

        Returns
        -------
        ndarray, shape (n,) or (N, n)

        Examples
        --------
        >>> import mpqp
        >>> solution = mpqp.solve(mpqp.Problem(Q=1, H=-1, lb=0, ub=1, theta_lb=-1, theta_ub=2))
        >>> solution.primal([[0.25], [1.5], [9]], outside="nan").ravel()
        array([0.25, 1.  ,  nan])
        """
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
        batch, single = self._points(theta)
        x = self._look_up(batch, True, outside)[1]
        return x[0] if single else x

    def dual(self, theta: ArrayLike, *, outside: Outside = "raise") -> FloatArray:
        """Look up the Lagrange multipliers of all the constraints.

        Parameters
        ----------
        theta : array_like, shape (p,) or (N, p)
            One parameter, or one in each row. A DataFrame or a Series goes by `theta_names`.
        outside : {"raise", "nan"}
            Where θ is in no region, raise `OutsideDomain` or give NaN.

        Returns
        -------
        ndarray, shape (n_dual,) or (N, n_dual)
            `Problem` gives their order and signs, and `Problem.split_dual` takes them apart.

        Examples
        --------
        >>> import mpqp
        >>> solution = mpqp.solve(mpqp.Problem(Q=1, H=-1, lb=0, ub=1, theta_lb=-1, theta_ub=2))
        >>> solution.dual(1.5)
        array([0. , 0.5])
        """
        batch, single = self._points(theta)
        dual = _duals(self, batch, outside)
        return dual[0] if single else dual

    def cost(self, theta: ArrayLike, *, outside: Outside = "raise") -> Any:
        """Look up the optimal cost.

        Parameters
        ----------
        theta : array_like, shape (p,) or (N, p)
            One parameter, or one in each row. A DataFrame or a Series goes by `theta_names`.
        outside : {"raise", "nan"}
            Where θ is in no region, raise `OutsideDomain` or give NaN.

        Returns
        -------
        float, or ndarray of shape (N,)

        Examples
        --------
        >>> import mpqp
        >>> solution = mpqp.solve(mpqp.Problem(Q=1, H=-1, lb=0, ub=1, theta_lb=-1, theta_ub=2))
        >>> round(solution.cost(2), 6)
        -1.5
        """
        batch, single = self._points(theta)
        with np.errstate(invalid="ignore"):
            cost = self.problem.objective(self.primal(batch, outside=outside), batch)
        return float(cost[0]) if single else cost

    @known_keywords()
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
        statement = prepared(self.problem).statement
        partition = Partition(statement, self.chart, self.table, self.locator, workers=processors())
        return verify(partition, self.status, samples, seed, bool(exact))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the solution and its problem into one .npz file, which `mpqp.load` reads.

        Parameters
        ----------
        path : path
            It is used exactly as given. An existing file is replaced whole or not at all.

        Examples
        --------
        >>> import tempfile, mpqp
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     mpqp.solve(mpqp.Problem(Q=1, H=-1, lb=0)).save(f"{folder}/ramp.npz")
        """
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
        at = f", at {self.points}" if self.points else ""
        return f"<Solution{name}: {self.status}, regions {len(self.regions)}, {sizes}{at}>"

    def __getstate__(self) -> dict[str, Any]:
        """Only the fields: what is cached holds machine code, and is rebuilt on demand."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def _direct(self) -> tuple[Any, ...]:
        if not self.locator.walks:
            return (None,) * 8
        return (self.problem.n_theta,), self.problem.n_x, *self.locator.kernel

    def _points(self, theta: ArrayLike) -> tuple[FloatArray, bool]:
        if type(theta) is not np.ndarray:
            theta = by_name(theta, self.problem.theta_names)
        return as_points(theta, self.problem.n_theta)

    def _look_up(self, batch: FloatArray, with_x: bool, outside: str) -> tuple[IntArray, FloatArray]:
        if outside not in _OUTSIDE:
            raise ValueError(f"outside must be 'raise' or 'nan', not {outside!r}")
        regions, x = self.locator.look_up(batch, with_x)
        if outside == "raise" and regions.min(initial=0) < 0:
            raise self._outside(batch, regions)
        return regions, x

    def _outside(self, batch: FloatArray, regions: IntArray) -> OutsideDomain:
        missed = np.flatnonzero(regions < 0)
        which = (
            f" (row {missed[0]}; {len(missed)} of {len(batch)} rows are outside)" if len(batch) > 1 else ""
        )
        reason, why, halfspace = why_outside(self.problem, self.status, batch[missed[0]])
        return OutsideDomain(f"theta = {batch[missed[0]]}{which} is in no region: {why}", halfspace, reason)


def _duals(solution: Solution, thetas: FloatArray, outside: Outside) -> FloatArray:
    """For the rows of a C-contiguous float array."""
    problem, table = solution.problem, solution.table
    regions, x = solution._look_up(thetas, True, outside)
    dual = np.zeros((len(thetas), problem.n_dual))
    with np.errstate(invalid="ignore"):
        t = np.ascontiguousarray(solution.chart.coordinates(thetas)[0])
        spread_duals(t, regions, table.active_start, table.active, table.dual, dual)
        if has_equalities(problem):
            add_equality_duals(problem, prepared(problem), dual, x, problem.c + thetas @ problem.H.T)
    dual[regions < 0] = np.nan
    return dual
