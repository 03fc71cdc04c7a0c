"""`mpqp lookup` on long tables: the time and peak memory of the whole process.

Run from the checkout as `python -m benchmarks.csv_lookup`. Needs Linux.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import mpqp
from benchmarks.problems import sample
from benchmarks.timing import heading, row

# The child reports its own peak, because the one that its parent can see starts from the parent's.
COMMAND = """
import sys, mpqp.cli
code = mpqp.cli.main()
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
sys.exit(code)
"""


def main() -> None:
    solution = mpqp.solve(problem := sample("integrators_2_10"))
    heading("Rows", "Seconds", "Peak memory, MB")
    with tempfile.TemporaryDirectory() as directory:
        saved, table, answers = (Path(directory, name) for name in ("s.npz", "points.csv", "answers.csv"))
        solution.save(saved)
        for rows in (1, 100_000, 1_000_000):
            points = np.random.default_rng(0).uniform(problem.theta_lb, problem.theta_ub, (rows, 2))
            expected = solution.primal(points, outside="nan")
            np.savetxt(table, points, fmt="%.17g", delimiter=",")
            start = time.perf_counter()
            command = [sys.executable, "-c", COMMAND, "lookup", str(saved), str(table), "-o", str(answers)]
            peak = int(subprocess.run(command, check=True, capture_output=True).stdout)
            seconds = time.perf_counter() - start
            written = np.loadtxt(answers, delimiter=",", skiprows=1, ndmin=2)
            np.testing.assert_array_equal(written[:, 3:-1], expected)
            row(f"{rows:,}", f"{seconds:.1f}", f"{peak / 1000:.0f}")


if __name__ == "__main__":
    main()
