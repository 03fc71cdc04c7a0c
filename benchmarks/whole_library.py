"""Every problem of a POP library file, solved on all processors."""

from __future__ import annotations

import time

import mpqp
from benchmarks.timing import heading, row

LISTED_FROM = 1.0
#: Larger problems are left to the sections `large` and `largest`.
LARGE = 200_000


def run(library: list[mpqp.Problem]) -> None:
    heading("Problem", "Variables", "Parameters", "Regions", "Status", "Seconds")
    quick = 0
    for problem in library:
        start = time.perf_counter()
        solution = mpqp.solve(problem, progress=False, max_regions=LARGE)
        seconds = time.perf_counter() - start
        if solution.status == "complete" and seconds < LISTED_FROM:
            quick += 1
        elif solution.status == "region_limit":
            print(f"{problem.name} has over {LARGE:,} regions.")
        else:
            sizes = problem.n_x, problem.n_theta, f"{len(solution.regions):,}"
            row(problem.name, *sizes, solution.status, f"{seconds:.1f}")
        del solution
    print(f"\nThe other {quick} of {len(library)} are complete in under {LISTED_FROM:.0f} s each.")


def verify(library: list[mpqp.Problem]) -> None:
    """Those that are not `LARGE`."""
    verified = regions = 0
    seconds = 0.0
    for problem in library:
        solution = mpqp.solve(problem, progress=False, max_regions=LARGE)
        if solution.status == "region_limit":
            continue
        start = time.perf_counter()
        if not (report := solution.verify()) or solution.status != "complete":
            raise SystemExit(f"{problem.name}: {report}")
        seconds += time.perf_counter() - start
        verified += 1
        regions += len(solution.regions)
    print(f"{verified} of {len(library)} are verified, with {regions:,} regions, in {seconds:.0f} s.")
