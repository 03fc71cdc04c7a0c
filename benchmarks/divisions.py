"""CRP against joint dispatch on public cases that are divided into areas at random.

`python -m benchmarks.divisions [COUNT] [--first SEED] [--processes N]`. Needs the `bench` extra.
"""

from __future__ import annotations

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import NamedTuple

import numpy as np

import crp
from benchmarks.grids import locate
from benchmarks.timing import heading, row
from tests.judges.divisions import divided


def variants(*names: str) -> list[str]:
    return [f"pglib_opf_case{name}{variant}" for name in names for variant in ("", "__api", "__sad")]


SMALL = [
    *(
        "case30",
        "case30pwl",
        "case39",
        "case57",
        "case_RTS_GMLC",
        "case118",
        "case145",
        "case_ACTIVSg200",
        "case300",
    ),
    *variants(
        "24_ieee_rts", "39_epri", "60_c", "73_ieee_rts", "89_pegase", "118_ieee", "162_ieee_dtc", "179_goc"
    ),
    *variants("200_activ", "240_pserc", "300_ieee"),
]
LARGE = ["case_ACTIVSg500", "case1354pegase", *variants("500_goc", "588_sdet", "793_goc", "1354_pegase")]


class Trial(NamedTuple):
    large: bool
    status: str
    fault: str
    rounds: int
    seconds: float


@cache
def public_case(name: str) -> crp.Grid:
    warnings.simplefilter("ignore", crp.GridWarning)
    return crp.read_case(locate(name))


def division(seed: int) -> crp.Grid:
    """Every third is of a case above 300 buses."""
    rng = np.random.default_rng(seed)
    name = str(rng.choice(LARGE if seed % 3 == 0 else SMALL))
    return divided(public_case(name), seed, int(rng.integers(2, 11)), round(rng.uniform(0.7, 1.15), 2))


def fault_of(result: crp.Dispatch, joint: crp.Dispatch) -> str:
    if joint.cost is not None:
        slack = 1e-7 * max(abs(joint.cost), 1)
        if any(
            each.lower_bound is not None and each.lower_bound > joint.cost + slack for each in result.history
        ):
            return "a false bound"
        if any(each.cost is not None and each.cost < joint.cost - slack for each in result.history):
            return "a false cost"
        if result.status == "optimal" and abs(result.cost - joint.cost) > 10 * slack:
            return "another cost"
    return "another status" * (result.status != joint.status)


def trial(time_limit: float, seed: int) -> Trial:
    grid = division(seed)
    joint, start = crp.dispatch(grid, method="jed"), time.perf_counter()
    result = crp.dispatch(grid, time_limit=time_limit, progress=False)
    if fault := fault_of(result, joint):
        print(
            f"{seed}, {grid!r}: {fault}. JED is {joint.status}; {result!r}, gap {result.gap}: {result.message}",
            flush=True,
        )
    return Trial(seed % 3 == 0, str(joint.status), fault, result.rounds, time.perf_counter() - start)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--processes", type=int)
    parser.add_argument("--time-limit", type=float, default=120.0)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.processes) as pool:
        trials = list(
            pool.map(
                partial(trial, arguments.time_limit),
                range(arguments.first, arguments.first + arguments.count),
            )
        )
    heading(
        "Buses", "Divisions", "Infeasible", "Unlike JED", "Rounds, median", "Most", "Seconds, median", "Most"
    )
    for large, buses in ((False, "24 to 300"), (True, "500 to 1,354")):
        _, statuses, faults, rounds, seconds = zip(
            *(each for each in trials if each.large == large), strict=True
        )
        counts = len(statuses), statuses.count("infeasible"), sum(map(bool, faults))
        row(
            buses,
            *counts,
            f"{np.median(rounds):.0f}",
            max(rounds),
            f"{np.median(seconds):.2f}",
            f"{max(seconds):.1f}",
        )
    return int(any(each.fault for each in trials))


if __name__ == "__main__":
    raise SystemExit(main())
