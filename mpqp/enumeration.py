"""`solve`: every critical region, or those at some points."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from mpqp.arrays import FloatArray, by_name, points, real_array
from mpqp.forks import cached_property
from mpqp.keywords import known_keywords
from mpqp.mixed.solution import MixedSolution
from mpqp.mixed.tree import AssignmentSearch
from mpqp.problem import Problem, exact_form_of, integers_of, same_data
from mpqp.reduction.chart import Chart
from mpqp.search.attempt import Attempt
from mpqp.search.limits import Limits, processors
from mpqp.search.memory import affordable_bytes
from mpqp.search.policy import Policy
from mpqp.search.prepared import Prepared, check_is_problem, prepared
from mpqp.search.sampled import SampledSearch
from mpqp.search.schedulers import ExecutorScheduler, Scheduler, ThreadScheduler
from mpqp.search.whole import WholeSearch
from mpqp.search.workspace import Workspace
from mpqp.solution import Solution
from mpqp.statement.advice import likely_causes, warn_of_dependence, warn_of_opposites
from mpqp.statement.statement import statement_of
from mpqp.status import PointCounts, Status
from mpqp.warning import warn

DEFAULT_MAX_REGIONS = 5_000_000


class Interrupted(KeyboardInterrupt):
    """Raised on Ctrl-C during `solve`.

    Attributes
    ----------
    solution : Solution
        The regions found so far. It can be saved, and given to `solve` as `resume`.
    """

    def __init__(self, problem: Problem, chart: Chart, frontier: Callable[[], Solution]) -> None:
        """Only `solve` makes one. `frontier` sums up the search, which is put off so that Ctrl-C acts at once."""
        super().__init__()
        self._so_far = frontier

    @cached_property
    def solution(self) -> Solution:
        """The regions found so far."""
        return self._so_far()


@known_keywords()
def solve(
    problem: Problem,
    *,
    at: ArrayLike | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    max_regions: int | None = DEFAULT_MAX_REGIONS,
    time_limit: float | None = None,
    progress: bool | None = None,
    resume: Solution | None = None,
) -> Solution:
    """Find every full-dimensional critical region, or only those that hold some points.

    With integer variables, it finds the regions of every assignment that may be the best somewhere. Those may
    overlap, and a lookup takes the cheapest. A search that stops early shows no regions until every assignment is
    settled, but can be resumed.

    Parameters
    ----------
    problem : Problem
    at : array_like, shape (N, p) or (p,), optional
        Build only the regions that hold these points. They keep their redundant rows, and the status is
        "sampled". A point that is not finite is passed over, with a warning.
    workers : int, optional
        Threads to use, or with an executor the workers to keep busy. By default, the processors available.
    executor : concurrent.futures.Executor, optional
        Builds the regions in place of local threads.
    max_regions : int or None
        Stop early with a partial solution. Left at its default, it also stops the search once the regions fill a
        third of the memory. None means no limit.
    time_limit : float, optional
        The same in seconds. It holds to a second or a tenth, checks included, up to some 100,000 regions.
        Compiling does not count, nor does the work to the first new region.
    progress : bool, optional
        Show a bar. By default, for long work on a terminal or in a notebook.
    resume : Solution, optional
        A partial or sampled solution of the same problem to go on from. Its regions count towards `max_regions`.

    Returns
    -------
    Solution
        Its `status` says how it went. The regions and their order depend on none of `workers`, `executor` and
        `progress`.

    Raises
    ------
    Interrupted
        On Ctrl-C, with the regions found so far.

    Examples
    --------
    >>> import mpqp
    >>> clip = mpqp.Problem(Q=1, H=-1, lb=0, ub=1)
    >>> some = mpqp.solve(clip, at=[[0.2], [0.7], [3.0]])
    >>> print(some.status, len(some.regions), some.primal(0.5))
    sampled 2 [0.5]
    >>> whole = mpqp.solve(clip, resume=some)
    >>> print(whole.status, len(whole.regions))
    complete 3
    """
    _check_options(workers, executor, max_regions, time_limit)
    check_is_problem(problem)
    if resume is not None and not (isinstance(resume, Solution) and same_data(resume.problem, problem)):
        raise ValueError("resume must be a Solution of the same problem")
    seconds = np.inf if time_limit is None else time_limit
    most_bytes = affordable_bytes() if max_regions == DEFAULT_MAX_REGIONS else np.inf
    if integers_of(problem) and at is None:
        scheduler = partial(_scheduler, workers=workers, executor=executor)
        return _solve_mixed(problem, Limits(max_regions, seconds, most_bytes), scheduler, progress, resume)
    known = prepared(problem, "solve(at=...)")
    thetas = None if at is None else _given_points(at, problem)
    earlier = _earlier_attempt(problem, resume)
    if (
        resume is not None
        and earlier is not None
        and earlier.status == Status.COMPLETE
        and thetas is not None
    ):
        covered = int((resume.locate(thetas) >= 0).sum())
        finite = int(np.isfinite(thetas).all(axis=1).sum())
        return replace(
            resume, points=PointCounts(len(thetas), covered, finite - covered, len(thetas) - finite)
        )

    is_reused = earlier is not None and earlier.status != Status.INCOMPLETE
    limits = Limits(max_regions, seconds, most_bytes, earlier.count if earlier and is_reused else 0)
    warn_of_opposites(problem, known.statement)
    if known.reduced.nearly_implied:
        warn_of_dependence(problem, known.statement)
    return solve_continuous(problem, known, thetas, limits, workers, executor, progress, earlier)


def solve_continuous(
    problem: Problem,
    known: Prepared,
    thetas: FloatArray | None,
    limits: Limits,
    workers: int | None,
    executor: Executor | None = None,
    progress: bool | None = None,
    earlier: Attempt | None = None,
) -> Solution:
    scheduler = partial(_scheduler, workers=workers, executor=executor)
    search: WholeSearch | SampledSearch
    if thetas is None:
        search = WholeSearch(known, limits, progress, scheduler, earlier)
    else:
        search = SampledSearch(known, limits, progress, scheduler, thetas, earlier)
    policy = Policy(known, search, limits)

    def solution(attempt: Attempt) -> Solution:
        if attempt.status == Status.INCOMPLETE:
            _warn_of_defeat(attempt.fault, likely_causes(problem, known.statement))
        counts = search.counts(attempt) if isinstance(search, SampledSearch) else None
        return Solution(problem, attempt.status, attempt.chart, attempt.table, counts)

    try:
        attempt = policy.run()
    except KeyboardInterrupt:
        raise Interrupted(problem, known.reduced.chart, lambda: solution(policy.interrupted())) from None
    return solution(attempt)


def _earlier_attempt(problem: Problem, resume: Solution | None) -> Attempt | None:
    """An incomplete solution may be wrong as well as short, so nothing is built on it.

    Regions that were found without the problem's exact form may be wrong too. They only say where to look again.
    """
    if resume is None or not resume.regions or resume.status == Status.INCOMPLETE:
        return None
    was_rounded = exact_form_of(problem) and not exact_form_of(resume.problem)
    status = Status.INCOMPLETE if was_rounded else resume.status
    return Attempt(status, resume.chart, resume.table, trusted=np.arange(len(resume.regions)))


def _solve_mixed(
    problem: Problem,
    limits: Limits,
    scheduler: Callable[[Workspace], Scheduler],
    progress: bool | None,
    resume: Solution | None,
) -> Solution:
    if resume is not None and resume.status == Status.COMPLETE:
        return replace(resume, problem=problem)
    search = AssignmentSearch(
        problem, limits, scheduler, resume if isinstance(resume, MixedSolution) else None
    )
    try:
        solution = search.run(progress)
    except KeyboardInterrupt:
        raise Interrupted(problem, search.chart, partial(search.partial, Status.INTERRUPTED)) from None
    if solution.status == Status.INCOMPLETE:
        _warn_of_defeat(search.fault, search.cure or likely_causes(problem, statement_of(problem)))
    return solution


def _given_points(at: ArrayLike, problem: Problem) -> FloatArray:
    """A table whose columns have the parameters' names is read by those."""
    array = real_array("at", by_name(at, problem.theta_names, "at"))
    if array.ndim == 1 and (problem.n_theta == 1 or not array.size):
        array = array.reshape(-1, problem.n_theta)
    thetas = points(array, problem.n_theta, "at")[0]
    if passed := int((~np.isfinite(thetas).all(axis=1)).sum()):
        warn(
            f"{passed:,} of {len(thetas):,} points hold a NaN or an infinity, and were passed over",
            RuntimeWarning,
        )
    return thetas


def _warn_of_defeat(fault: str, cure: str) -> None:
    warn(
        f"the solution is incomplete, and may be wrong: rounding defeated the search ({fault}). "
        f"The likely cause, and its cure: {cure}",
        RuntimeWarning,
    )


def _scheduler(workspace: Workspace, workers: int | None, executor: Executor | None) -> Scheduler:
    if workers is None:
        workers = processors()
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
