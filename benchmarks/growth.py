"""How time and memory grow with the regions, what a second thread gains, and how soon Ctrl-C is heard."""

from __future__ import annotations

import os
import resource
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import mpqp
from benchmarks.problems import sample
from benchmarks.timing import heading, row, solve_seconds
from tests.judges.solved import assert_same_partition

PROBLEM = "masses_3_6"


def _memory(regions: int) -> tuple[float, float, float]:
    """In a new process, in MB: the peak after a small solve, the peak after this one, and the stored arrays."""
    peaks = []
    for name in ("two_inputs", PROBLEM):
        solution = mpqp.solve(sample(name), workers=1, max_regions=regions, progress=False)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6)
    return peaks[0], peaks[1], sum(array.nbytes for array in solution.table) / 1e6


def _interrupt_delay(problem: mpqp.Problem) -> float:
    threading.Timer(1.0, os.kill, (os.getpid(), signal.SIGINT)).start()
    due = time.perf_counter() + 1.0
    try:
        mpqp.solve(problem, max_regions=None, progress=False)
    except KeyboardInterrupt:
        return time.perf_counter() - due
    raise SystemExit("the solve ended before it could be interrupted")


def run() -> None:
    problem = sample(PROBLEM)
    heading("Regions", "µs a region", "With two threads", "Gain", "Start-up, MB", "Peak, MB", "Stored, MB")
    for regions in (10_000, 100_000):
        # A fork server's children start small; a spawned child would inherit this process's peak.
        with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
            memory = pool.submit(_memory, regions).result()
        assert_same_partition(
            *(mpqp.solve(problem, workers=k, max_regions=regions, progress=False) for k in (1, 2))
        )
        one, two = (solve_seconds(problem, 7, workers=k, max_regions=regions) / regions * 1e6 for k in (1, 2))
        row(
            f"{regions:,}",
            f"{one:.1f}",
            f"{two:.1f}",
            f"{one / two:.2f}",
            *(f"{size:.0f}" for size in memory),
        )
    print(f"\nCtrl-C is answered in {_interrupt_delay(problem) * 1e3:.0f} ms.")
