"""A new process that imports mpqp, solves a small problem and looks a point up."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.timing import heading, row
from tests.judges.solved import PROBLEMS

PROGRAM = "import sys, mpqp; assert mpqp.solve(mpqp.read_problem(sys.argv[1])).primal([1, 1])[0] < 0"


def run() -> None:
    heading("Run", "Seconds", "Lines on standard error")
    with tempfile.TemporaryDirectory() as cache:
        for label in ("First ever", "Later"):
            start = time.perf_counter()
            command = sys.executable, "-c", PROGRAM, PROBLEMS / "two_inputs.json"
            done = subprocess.run(
                command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, capture_output=True, check=True
            )
            row(label, f"{time.perf_counter() - start:.1f}", len(done.stderr.splitlines()))
