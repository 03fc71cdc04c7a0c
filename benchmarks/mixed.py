"""Problems with integer variables: `python -m benchmarks.mixed [SECTION ...]`, on an idle machine.

`timed` verifies and times some, and `ppopt` does so beside PPOPT, which needs gurobipy. `judged` compares small ones
with every assignment. `disguised` does so in rationals, with shifts, sunk costs and penalties. `limits` shows how well
`time_limit` holds.
"""

from __future__ import annotations

import contextlib
import io
import itertools
import sys
import time
from collections import Counter
from typing import Any

import numpy as np

import mpqp
from benchmarks.against_ppopt import within
from benchmarks.timing import fastest, heading, row, solve_seconds
from tests.judges.mixed_exact import KINDS, disguised, exact_complaint
from tests.judges.mixed_problems import (
    commitment,
    complaint,
    random_mixed,
    stored,
    switched,
    telling_points,
    trucks,
)

_PPOPT_SECONDS, _JUDGED, _OF_EACH_KIND = 120.0, 1000, 50


def _ppopt_solve(problem: mpqp.Problem) -> Any:
    from ppopt.mp_solvers.solve_mpmiqp import solve_mpmiqp
    from ppopt.mpmiqp_program import MPMIQP_Program

    n, p, k = problem.n_x, problem.n_theta, len(problem.b_eq)
    A = np.vstack([problem.A_eq, problem.A, np.eye(n), -np.eye(n)])
    b = np.r_[problem.b_eq, problem.b, problem.ub, -problem.lb]
    F = np.vstack([problem.F_eq, problem.F, np.zeros((2 * n, p))])
    kept = (
        np.isfinite(b) & np.r_[np.ones(len(b) - 2 * n, bool), np.tile(~np.isin(range(n), problem.binary), 2)]
    )
    box = np.vstack([np.eye(p), -np.eye(p)]), np.r_[problem.theta_ub, -problem.theta_lb][:, None]
    data = A[kept], b[kept, None], problem.c[:, None], problem.H, problem.Q, *box, F[kept]
    with contextlib.redirect_stdout(io.StringIO()):
        program = MPMIQP_Program(*map(np.array, data), list(problem.binary), equality_indices=list(range(k)))
        return solve_mpmiqp(program, num_cores=1)


def _timed(with_ppopt: bool) -> None:
    peer_titles = ("PPOPT, s", "Its regions", "Ratio") if with_ppopt else ()
    heading("Problem", "Regions", "Seen to win", "mpqp, s", "Lookup, ns", *peer_titles)
    if with_ppopt:
        _ppopt_solve(stored("switched_2"))
    plants = [stored(name).replace(name=name) for name in ("switched_4", "switched_8")]
    eight_units = stored("commitment_8").replace(name="commitment_8")
    for problem in (*plants, switched(10), eight_units, commitment(10), commitment(16)):
        solution = mpqp.solve(problem)
        if not (report := solution.verify(samples=40)):
            raise SystemExit(f"{problem.name}: {report}")
        thetas = np.random.default_rng(0).uniform(problem.theta_lb, problem.theta_ub, (20_000, 2))
        winners = len(set(solution.locate(thetas).tolist()) - {-1})
        lookup = fastest(lambda s=solution, at=thetas: s.primal(at, outside="nan")) / len(thetas)
        ours = solve_seconds(problem, 3, workers=1)
        beside = _beside_ppopt(problem, ours) if with_ppopt else ()
        row(problem.name, len(solution.regions), winners, f"{ours:.3g}", f"{lookup * 1e9:.0f}", *beside)


def _beside_ppopt(problem: mpqp.Problem, ours: float) -> tuple[object, ...]:
    start = time.perf_counter()
    theirs = within(_PPOPT_SECONDS, lambda: _ppopt_solve(problem)) if len(problem.binary) < 16 else None
    peer = time.perf_counter() - start
    return (f"{peer:.1f}", len(theirs.critical_regions), f"{peer / ours:.0f}") if theirs else ("–",) * 3


def _judged() -> None:
    tally: Counter[str] = Counter()
    for seed in range(_JUDGED):
        solution = mpqp.solve(random_mixed(seed))
        if fault := complaint(solution, telling_points(solution, seed)):
            print(f"seed {seed}: {fault}")
        tally["wrong" if fault else solution.status] += 1
    print(", ".join(f"{count:,} {word}" for word, count in tally.items()))


def _disguised() -> None:
    tally: Counter[str] = Counter()
    for kind, seed in itertools.product(KINDS, range(_OF_EACH_KIND)):
        case = disguised(seed, kind)
        solution = mpqp.solve(case.problem, workers=1)
        if fault := exact_complaint(case, solution, seed):
            print(f"{kind} {seed}: {fault}")
        tally["wrong" if fault else solution.status] += 1
        tally["not verified"] += not solution.verify(samples=16)
    print(", ".join(f"{count:,} {word}" for word, count in tally.items()))


def _limits() -> None:
    """The trucks spend most of their time on making the regions disjoint."""
    heading("Problem", "Limit, s", "Took, s", "Status")
    mpqp.solve(trucks(2))
    for problem, limit in ((trucks(10), 1), (trucks(10), 2), (trucks(20), 10), (commitment(22), 3)):
        start = time.perf_counter()
        solution = mpqp.solve(problem, workers=1, time_limit=limit)
        row(problem.name, limit, f"{time.perf_counter() - start:.2f}", solution.status)


if __name__ == "__main__":
    sections = {
        "timed": lambda: _timed(with_ppopt=False),
        "ppopt": lambda: _timed(with_ppopt=True),
        "judged": _judged,
        "disguised": _disguised,
        "limits": _limits,
    }
    for section in sys.argv[1:] or ("timed", "judged", "disguised", "limits"):
        sections[section]()
