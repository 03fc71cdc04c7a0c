"""`solve`: every critical region."""

from __future__ import annotations

import os
import time
import warnings
from concurrent.futures import Executor
from contextlib import closing
from functools import cached_property
from numbers import Integral, Real

import numpy as np

from mpqp.errors import NumericalError
from mpqp.polyhedra.table import NEGLIGIBLE, UNCROSSED, UNEXPLORED, blank_table
from mpqp.problem import Problem, same_data
from mpqp.reduction.chart import Chart
from mpqp.reduction.elimination import reduce
from mpqp.search.finder import Finder
from mpqp.search.frontier import Frontier
from mpqp.search.memory import affordable_bytes
from mpqp.search.prepared import prepared
from mpqp.search.progress_bar import ProgressBar
from mpqp.search.schedulers import ExecutorScheduler, Scheduler, ThreadScheduler
from mpqp.search.standard_form import lay_out
from mpqp.search.workspace import Workspace
from mpqp.solution import Solution
from mpqp.status import Status
from mpqp.tolerances import LENIENCIES, Leniency
from mpqp.verification.coverage import check_facets, check_overlaps
from mpqp.verification.optimality import check_kkt
from mpqp.verification.scaled import scaled

DEFAULT_MAX_REGIONS = 5_000_000
#: The most regions for which a result with slivers is checked unasked, which costs several times the search.
_MOST_CHECKED = 2000


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `solve`. `solution` has the regions found so far, and can be resumed."""

    def __init__(self, problem: Problem, chart: Chart, frontier: Frontier) -> None:
        super().__init__()
        self._state = problem, chart, frontier

    @cached_property
    def solution(self) -> Solution:
        return _conclude(*self._state, None, Status.INTERRUPTED)


def solve(
    problem: Problem,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    max_regions: int | None = DEFAULT_MAX_REGIONS,
    time_limit: float | None = None,
    progress: bool | None = None,
    resume: Solution | None = None,
) -> Solution:
    """Find every full-dimensional critical region. See `Solution.status` for how it went.

    workers: threads to use, or with an executor the workers to keep busy. Default: the processors available.
    executor: any `concurrent.futures.Executor`, to build the regions in place of local threads.
    max_regions, time_limit (seconds): stop early with a partial solution. None means no limit. Left at
        its default, `max_regions` also stops the search once the regions fill a third of the memory.
    progress: show a bar. Default: for long work on a terminal or in a notebook.
    resume: a partial solution of the same problem to go on from. Its regions count towards `max_regions`.

    The regions and their order depend on none of `workers`, `executor` and `progress`.
    """
    _check_options(workers, executor, max_regions, time_limit)
    deadline = time.monotonic() + (np.inf if time_limit is None else time_limit)
    reduced = prepared(problem).reduced
    if resume is not None and not (isinstance(resume, Solution) and same_data(resume.problem, problem)):
        raise ValueError("resume must be a Solution of the same problem")

    def explore(workspace: Workspace, frontier: Frontier) -> Solution:
        most = max_regions and max(max_regions, frontier.found)
        try:
            with (
                closing(_scheduler(workspace, workers, executor)) as scheduler,
                closing(ProgressBar(progress)) as bar,
            ):
                reason = _search(frontier, scheduler, bar, most, deadline)
        except KeyboardInterrupt:
            raise Interrupted(problem, workspace.form.chart, frontier) from None
        return _conclude(problem, workspace.form.chart, frontier, most, reason)

    def afresh(leniency: Leniency) -> Solution:
        finder = Finder(reduced, leniency)
        try:
            seed = finder.anywhere()
            if seed is None:
                return _without_regions(problem, reduced.chart, _why_empty(problem, leniency))
        except NumericalError:
            return _without_regions(problem, reduced.chart, Status.INCOMPLETE)
        return explore(finder.workspace, Frontier(finder.workspace.form, seed.key))

    # An incomplete solution may be wrong as well as short, so nothing is built on it.
    if resume is not None and resume.regions and resume.status != Status.INCOMPLETE:
        workspace = Workspace(lay_out(reduced, resume.chart))
        solution = explore(workspace, Frontier(workspace.form, resume.table))
    else:
        solution = afresh(LENIENCIES[0])
    if solution.status == Status.INCOMPLETE:
        for leniency in LENIENCIES[1:]:
            if time.monotonic() < deadline and _sound(coarser := afresh(leniency)):
                warnings.warn(
                    "some constraints are nearly but not exactly dependent, so the regions' boundaries are "
                    f"resolved only to {coarser.chart.margin:.0e} of the problem's scale",
                    RuntimeWarning,
                    stacklevel=2,
                )
                return coarser
    return solution


def _search(
    frontier: Frontier, scheduler: Scheduler, bar: ProgressBar, max_regions: int | None, deadline: float
) -> Status:
    """Work until nothing waits or a limit is met. Returns the status to give if facets are left unexplored."""
    at_start, most_bytes = (
        frontier.found,
        affordable_bytes() if max_regions == DEFAULT_MAX_REGIONS else np.inf,
    )
    while True:
        late = time.monotonic() > deadline
        if (max_regions is not None and frontier.found > max_regions) or frontier.nbytes > most_bytes:
            return Status.REGION_LIMIT
        if late and frontier.found > at_start:  # every call gains something, so resuming comes to an end
            return Status.TIME_LIMIT
        if not frontier.waiting and not scheduler.busy:
            frontier.review()
            if not frontier.waiting:
                return Status.INCOMPLETE
        while (ready := frontier.wanted_below(max_regions)) and scheduler.has_capacity:
            job = frontier.next_job(scheduler.job_size(ready), new_first=late)
            scheduler.give(job, more_to_come=ready > len(job.keys))
        if result := scheduler.collect():
            frontier.merge(*result)
        bar.show(frontier.found, frontier.waiting)


def _conclude(
    problem: Problem, chart: Chart, frontier: Frontier, most: int | None, reason: Status
) -> Solution:
    if not frontier.found:
        return _without_regions(problem, chart, reason)
    truncated = most is not None and frontier.found > most
    table = frontier.finish(most)
    if not truncated and not (table.beyond == UNEXPLORED).any():
        reason = Status.INCOMPLETE if (table.beyond == UNCROSSED).any() else Status.COMPLETE
    # Slivers are the sign of nearly dependent rows, which can also leave overlaps and false boundaries.
    doubtful = len(table.centre) <= _MOST_CHECKED and (
        frontier.rejected or (table.beyond == NEGLIGIBLE).any()
    )
    if reason == Status.COMPLETE and doubtful and not _sound(Solution(problem, reason, chart, table)):
        reason = Status.INCOMPLETE
    return Solution(problem, reason, chart, table)


def _sound(solution: Solution) -> bool:
    """Whether a solution is complete and passes the checks of `verify` that need no sampling."""
    if solution.status != Status.COMPLETE:
        return False
    data = scaled(solution.problem, solution.chart)
    return check_kkt(solution, data).ok and check_facets(solution, data).ok and check_overlaps(solution).ok


def _without_regions(problem: Problem, chart: Chart, status: Status) -> Solution:
    return Solution(problem, status, chart, blank_table(0, 0, 0, problem.n_x, chart.dimension))


def _why_empty(problem: Problem, leniency: Leniency) -> Status:
    """With no cost, a problem has a solution wherever it is feasible."""
    costless = problem.replace(Q=None, c=None, H=None)
    return Status.INFEASIBLE if Finder(reduce(costless), leniency).anywhere() is None else Status.UNBOUNDED


def _scheduler(workspace: Workspace, workers: int | None, executor: Executor | None) -> Scheduler:
    if workers is None:
        workers = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if executor is not None:
        return ExecutorScheduler(workspace, workers, executor)
    return ThreadScheduler(workspace, workers) if workers > 1 else Scheduler(workspace)


def _check_options(workers: object, executor: object, max_regions: object, time_limit: object) -> None:
    for name, count in (("workers", workers), ("max_regions", max_regions)):
        if count is not None and not (isinstance(count, Integral) and int(count) >= 1):
            raise ValueError(f"{name} must be a positive integer or None, not {count!r}")
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise ValueError(f"time_limit must be a number of seconds or None, not {time_limit!r}")
    if executor is not None and not isinstance(executor, Executor):
        hint = ": pass client.get_executor()" if hasattr(executor, "get_executor") else ""
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}{hint}"
        )
