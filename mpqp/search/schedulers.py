"""Who builds the regions: this thread, a pool of threads, or the user's executor."""

from __future__ import annotations

import copy
import threading
import time
import uuid
from collections import OrderedDict, deque
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, Protocol

from mpqp.forks import ForkSafeLock
from mpqp.search.standard_form import StandardForm
from mpqp.search.workspace import Workspace
from mpqp.warning import warn

#: A job's result and the seconds that it took.
Work = tuple[Any, float]

#: Seconds between looks at the clock and at Ctrl-C while waiting.
_HEARTBEAT = 0.1
#: Seconds of work below which handing it to a thread costs more than it saves.
_WORTH_A_THREAD = 3e-4
_MOST_KEYS = 2048


class Job(Protocol):
    @property
    def size(self) -> int:
        """The number of its active sets or points."""

    def run(self, workspace: Workspace) -> Any: ...


def _timed(workspace: Workspace, job: Job) -> Work:
    start = time.perf_counter()
    return job.run(workspace), time.perf_counter() - start


@dataclass
class _Task:
    job: Job
    #: None while the job is with nobody.
    future: Future[Work | None] | None = None


class Scheduler:
    """Takes jobs and returns their results in the same order. This one works in the calling thread."""

    #: The seconds that a job should take: short enough for Ctrl-C and time limits, long enough to pay its way.
    job_seconds = 0.01

    def __init__(self, workspace: Workspace, workers: int = 1) -> None:
        self._workspace, self._workers = workspace, workers
        self._tasks: deque[_Task] = deque()
        # A first guess from the cost of a factorisation and of the LPs; measurements then replace it.
        m, n, d = len(workspace.form.program.G), len(workspace.form.program.Q), workspace.form.chart.dimension
        self._seconds_per_key = 1e-6 + 1e-9 * (n**3 + m * (n + m + d * d) * d)

    @property
    def busy(self) -> bool:
        return bool(self._tasks)

    @property
    def has_capacity(self) -> bool:
        return len(self._tasks) < 2 * self._workers - (self._workers == 1)

    def job_size(self, waiting: int) -> int:
        share = max(-(-waiting // self._workers), int(_WORTH_A_THREAD / self._seconds_per_key))
        return max(1, min(share, waiting, int(self.job_seconds / self._seconds_per_key), _MOST_KEYS))

    def give(self, job: Job, more_to_come: bool) -> None:
        self._tasks.append(_Task(job))

    def collect(self) -> tuple[Any, Any] | None:
        """The oldest job and its results, or None after a heartbeat without them."""
        task = self._tasks[0]
        work = self._result(task)
        if work is None:
            return None
        self._tasks.popleft()
        # Trust a slower pace at once, and a faster one by degrees.
        self._seconds_per_key = max(work[1] / task.job.size, self._seconds_per_key / 4)
        return task.job, work[0]

    def close(self) -> None:
        for task in self._tasks:
            if task.future is not None:
                task.future.cancel()

    def _result(self, task: _Task) -> Work | None:
        if task.future is None:
            return _timed(self._workspace, task.job)
        return task.future.result() if wait([task.future], _HEARTBEAT).done else None


class ThreadScheduler(Scheduler):
    """The kernels release the interpreter lock, so threads share one form and run side by side."""

    def __init__(self, workspace: Workspace, workers: int) -> None:
        super().__init__(workspace, workers)
        self._pool, self._local = ThreadPoolExecutor(workers, "mpqp"), threading.local()

    @property
    def has_capacity(self) -> bool:
        """Enough to keep them busy while this thread, which merges, waits for a processor."""
        return len(self._tasks) < 4 * self._workers

    def give(self, job: Job, more_to_come: bool) -> None:
        worth_it = self.busy or (more_to_come and job.size * self._seconds_per_key > _WORTH_A_THREAD)
        self._tasks.append(_Task(job, self._pool.submit(self._work, job) if worth_it else None))

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _work(self, job: Job) -> Work | None:
        if not hasattr(self._local, "workspace"):
            self._local.workspace = Workspace(self._workspace.form)
        return _timed(self._local.workspace, job)


class ExecutorScheduler(Scheduler):
    """Jobs carry a token for the form. The form itself travels only after a worker has said that it lacks it."""

    job_seconds = 0.1

    def __init__(self, workspace: Workspace, workers: int, executor: Executor) -> None:
        super().__init__(workspace, workers)
        self._executor: Executor | None = executor
        self._token = uuid.uuid4().hex
        self._sent = False

    def give(self, job: Job, more_to_come: bool) -> None:
        self._tasks.append(_Task(job))
        self._send(self._tasks[-1], with_form=not self._sent)
        self._sent = True

    def _send(self, task: _Task, with_form: bool) -> None:
        form, task.future = self._workspace.form if with_form else None, None
        if self._executor is not None:
            try:
                task.future = self._executor.submit(_remote, self._token, form, task.job)
            except Exception as error:
                self._give_up(error)

    def _result(self, task: _Task) -> Work | None:
        future = task.future
        if future is None:
            return super()._result(task)
        if not wait([future], _HEARTBEAT).done:
            return None
        try:
            work = future.result()
        except Exception as error:
            task.future = None
            self._give_up(error)
            return None
        if work is None:
            # That worker is now the idle one. The others that it bounced go again once this is on its way.
            self._send(task, with_form=True)
            for other in self._tasks:
                if other is not task and _bounced(other.future):
                    self._send(other, with_form=False)
        return work

    def _give_up(self, error: Exception) -> None:
        if self._executor is not None:
            self._executor = None
            warn(f"the executor failed ({error!r}); finishing in this process", RuntimeWarning)


def _bounced(future: Future[Work | None] | None) -> bool:
    return bool(
        future and future.done() and not future.cancelled() and not future.exception() and not future.result()
    )


#: In a worker: the latest forms, each with the workspaces that are not in use.
_FORMS: OrderedDict[str, tuple[StandardForm, list[Workspace]]] = OrderedDict()
_FORMS_KEPT = 8
_FORMS_LOCK = ForkSafeLock()


def _remote(token: str, form: StandardForm | None, job: Job) -> Work | None:
    """Runs in the executor's worker. None asks for the form."""
    with _FORMS_LOCK:
        if token not in _FORMS:
            if form is None:
                return None
            # Arrays that came over a network may be read-only, which numba would compile for again.
            _FORMS[token] = copy.deepcopy(form), []
            if len(_FORMS) > _FORMS_KEPT:
                _FORMS.popitem(last=False)
        form, idle = _FORMS[token]
        workspace = idle.pop() if idle else Workspace(form)
    work = _timed(workspace, copy.deepcopy(job))
    idle.append(workspace)
    return work
