"""`solve`: every critical region."""

from __future__ import annotations

import os
import warnings
from concurrent.futures import Executor
from functools import cached_property, partial
from numbers import Integral, Real

import numpy as np

from mpqp.problem import Problem, same_data
from mpqp.reduction.chart import Chart
from mpqp.search.limits import Limits
from mpqp.search.memory import affordable_bytes
from mpqp.search.prepared import prepared
from mpqp.search.schedulers import ExecutorScheduler, Scheduler, ThreadScheduler
from mpqp.search.whole import Conclusion, Outcome, Search, checked
from mpqp.search.workspace import Workspace
from mpqp.solution import Solution
from mpqp.statement.advice import likely_causes, warn_of_dependence, warn_of_opposites
from mpqp.statement.equivalent import searched, translated
from mpqp.status import Status

DEFAULT_MAX_REGIONS = 5_000_000


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `solve`. `solution` has the regions found so far, and can be resumed."""

    def __init__(self, problem: Problem, chart: Chart, frontier: Conclusion) -> None:
        super().__init__()
        self._state = problem, chart, frontier

    @cached_property
    def solution(self) -> Solution:
        problem, chart, frontier = self._state
        return _solution(problem, checked(prepared(searched(problem)), frontier(chart, Status.INTERRUPTED)))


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
    known = prepared(inner := searched(problem))
    if resume is not None and not (isinstance(resume, Solution) and same_data(resume.problem, problem)):
        raise ValueError("resume must be a Solution of the same problem")
    warn_of_opposites(inner, known.statement, stacklevel=2)
    if known.reduced.nearly_implied:
        warn_of_dependence(inner, known.statement, stacklevel=2)

    earlier, found = None, 0
    # An incomplete solution may be wrong as well as short, so nothing is built on it.
    if resume is not None and resume.regions and resume.status != Status.INCOMPLETE:
        found = len(resume.regions)
        earlier = Outcome(resume.status, resume.chart, resume.table) if inner is problem else None
    most_bytes = affordable_bytes() if max_regions == DEFAULT_MAX_REGIONS else np.inf
    limits = Limits(max_regions, np.inf if time_limit is None else time_limit, most_bytes, found)
    search = Search(known, limits, progress, partial(_scheduler, workers=workers, executor=executor))
    try:
        outcome = search.run(earlier)
    except KeyboardInterrupt:
        raise Interrupted(problem, search.chart, search.conclusion) from None
    return _solution(problem, outcome)


def _solution(problem: Problem, outcome: Outcome) -> Solution:
    if outcome.status == Status.INCOMPLETE:
        inner = searched(problem)
        warnings.warn(
            f"the solution is incomplete, and may be wrong: rounding defeated the search ({outcome.fault}). "
            f"The likely cause, and its cure: {likely_causes(inner, prepared(inner).statement)}",
            RuntimeWarning,
            stacklevel=3,
        )
    return Solution(problem, outcome.status, outcome.chart, translated(outcome.table, problem))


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
