"""The time and the peak of memory to solve, verify, save and load the largest problems of a POP library file."""

from __future__ import annotations

import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import mpqp
from benchmarks.problems import sample
from benchmarks.timing import heading, row, solve_seconds

#: Those that are timed on one thread, for so many regions at most; and the one that is saved and loaded.
ONE_THREAD, REGIONS, STORED = (3, 16, 23, 25, 45, 47), 100_000, 25
LARGEST = (16, 25, 47)
_TITLES = "Problem", "Regions", "Step", "Seconds", "Stored, MB", "Peak beyond start-up, over stored"


def _peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def _measured(step: str, action: Callable[[], Any], solution: mpqp.Solution | None, start_up: float) -> Any:
    start = time.perf_counter()
    solution = action() or solution
    seconds, stored = time.perf_counter() - start, sum(array.nbytes for array in solution.table) / 1e6
    sizes = f"{stored:,.0f}", f"{(_peak() - start_up) / stored:.2f}"
    row(solution.problem.name, f"{len(solution.regions):,}", step, f"{seconds:.1f}", *sizes)
    return solution


def _start_up() -> float:
    mpqp.solve(sample("masses_2_6")).locate([0] * 4)
    return _peak()


def _solve(problem: mpqp.Problem, start_up: float) -> mpqp.Solution:
    solution = _measured(
        "solve", lambda: mpqp.solve(problem, max_regions=None, progress=False), None, start_up
    )
    if solution.status != "complete":
        raise SystemExit(f"{problem.name} is {solution.status}")
    return solution


def _solve_and_save(problem: mpqp.Problem, path: Path) -> None:
    start_up = _start_up()
    solution = _solve(problem, start_up)
    _measured("save", lambda: solution.save(path), solution, start_up)


def _solve_and_verify(problem: mpqp.Problem) -> None:
    mpqp.solve(sample("masses_2_6")).verify()
    start_up = _start_up()
    solution = _solve(problem, start_up)

    def verify() -> None:
        if not (report := solution.verify()):
            raise SystemExit(f"{problem.name}: {report}")

    _measured("verify", verify, solution, start_up)


def _in_new_process(job: Callable[..., None], *arguments: object) -> None:
    # A fork server's children start small; a spawned child would inherit this process's peak.
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        pool.submit(job, *arguments).result()


def _load(path: Path) -> None:
    _measured("load", lambda: mpqp.load(path), None, _start_up())


def run(library: list[mpqp.Problem]) -> None:
    heading("Problem", "Parameters", "Regions", "µs a region")
    for problem in (library[k] for k in ONE_THREAD):
        count = len(mpqp.solve(problem, max_regions=REGIONS, progress=False).regions)
        seconds = solve_seconds(problem, 2, workers=1, max_regions=REGIONS)
        row(problem.name, problem.n_theta, f"{count:,}", f"{seconds / count * 1e6:.0f}")
    print()
    heading(*_TITLES)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "solution.npz")
        _in_new_process(_solve_and_save, library[STORED], path)
        _in_new_process(_load, path)


def verify(library: list[mpqp.Problem], which: tuple[int, ...] = LARGEST) -> None:
    """The peak of a verification includes that of the solve before it."""
    heading(*_TITLES)
    for k in which:
        _in_new_process(_solve_and_verify, library[k])
