"""Many periods of dispatch: `python -m benchmarks.series [--rts FOLDER] [TABLE ...]`. Needs the `bench` extra.

FOLDER holds RTS-GMLC's case and its day-ahead files. Each series runs on one thread, in a fresh process, after a
warm-up. Times are processor seconds, and leave out the reading of files. Every period that HiGHS or joint dispatch
solves is compared with ours, and the cost error is the largest against joint dispatch.
"""

from __future__ import annotations

import argparse
import resource
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import highspy
import numpy as np

import crp
from benchmarks.series_cases import HOURS, public, renewable_day, rts_gmlc
from benchmarks.timing import heading, row
from crp.baselines.joint_program import joint_program
from crp.series.dispatching import dispatch_periods
from crp.series.files import write_series
from crp.series.periods import Periods
from crp.series.programs import Programs
from mpqp.internal import SeparableSolver

Answer = TypeVar("Answer")
Maker = Callable[[], tuple[crp.Grid, Periods]]

YEARS = [
    "case39",
    "case_RTS_GMLC",
    *(f"pglib_opf_case{name}" for name in ("118_ieee", "240_pserc", "300_ieee", "500_goc")),
    "case_ACTIVSg500",
    "case2383wp",
]
SHAPES: dict[str, Maker] = {
    "case118, one period": partial(public, "case118", 1),
    "pglib_opf_case10000_goc, one period": partial(public, "pglib_opf_case10000_goc", 1, 1.0, 0.0),
    "pglib_opf_case10000_goc, a day": partial(public, "pglib_opf_case10000_goc", 24, 0.9, 0.5),
    "pglib_opf_case8387_pegase, one period": partial(public, "pglib_opf_case8387_pegase", 1, 0.95, 0.0),
    "pglib_opf_case8387_pegase, a day": partial(public, "pglib_opf_case8387_pegase", 24, 0.9, 0.5),
    "The stand-in, with quadratic thermal units": partial(renewable_day, 1.0),
    "pglib_opf_case300_ieee, mostly infeasible": partial(public, "pglib_opf_case300_ieee", HOURS, 1.15),
}
#: A peer stops after so many seconds, and its time is scaled up from the periods that it has done.
HIGHS_SECONDS, JOINT_SECONDS = 5.0, 2.0
#: A short run is repeated, up to so many times within so many seconds, and the fastest counts.
REPEATS, REPEAT_SECONDS = 5, 4.5
AGREEMENT = 1e-6


def fastest_run(
    run: Callable[[], tuple[float, Answer]], within: float = REPEAT_SECONDS
) -> tuple[float, Answer]:
    """`run` gives its seconds and its answer. No two answers are held at once."""
    start = time.process_time()
    least, answer = run()
    for _ in range(REPEATS - 1):
        if time.process_time() - start > within:
            break
        del answer
        seconds, answer = run()
        least = min(least, seconds)
    return least, answer


def ours(grid: crp.Grid, periods: Periods) -> tuple[float, crp.DispatchSeries]:
    """From a copy of the grid that has nothing cached."""
    grid = replace(grid, generators=replace(grid.generators))
    start = time.process_time()
    series = dispatch_periods(grid, periods, workers=1, progress=False)
    return time.process_time() - start, series


def warm_highs(grid: crp.Grid, periods: Periods) -> tuple[float, np.ndarray]:
    """Seconds for all the periods, and the costs of those that were done: NaN if infeasible, inf if HiGHS failed.

    It has one model in angles and flows, and keeps its basis. Only the changes of bounds and the solves are timed.
    """
    programs = Programs(grid, periods, None)
    injections = programs.model.injections
    program = joint_program(injections.grid)
    highs = highspy.Highs()
    highs.silent()
    size, rows = len(program.linear), program.matrix
    highs.addVars(size, program.lower, program.upper)
    highs.changeColsCost(size, np.arange(size, dtype=np.int32), program.linear)
    highs.addRows(
        rows.shape[0], program.row_lower, program.row_upper, rows.nnz, rows.indptr, rows.indices, rows.data
    )
    if len(curved := np.flatnonzero(program.quadratic)):
        starts = np.searchsorted(curved, np.arange(size + 1))
        highs.passHessian(size, len(curved), 1, starts, curved, 2 * program.quadratic[curved])

    batch = programs.batch(np.arange(len(periods)))
    buses = np.arange(len(grid.buses), dtype=np.int32)
    varying = np.flatnonzero(np.isin(injections.grid.generators.blocks.generator, periods.varying))
    lower, upper = (np.ascontiguousarray(each[:, varying]) for each in (batch.lower, batch.upper))
    varying = varying.astype(np.int32)
    others = {highspy.HighsModelStatus.kInfeasible: np.nan}
    costs = []
    start = time.process_time()
    for period, demand_mw in enumerate(periods.demand_mw):
        highs.changeRowsBounds(len(buses), buses, demand_mw, demand_mw)
        if len(varying):
            highs.changeColsBounds(len(varying), varying, lower[period], upper[period])
        highs.setOptionValue("time_limit", highs.getRunTime() + HIGHS_SECONDS)
        highs.run()
        highs.getSolution()
        status = highs.getModelStatus()
        is_optimal = status == highspy.HighsModelStatus.kOptimal
        costs.append(highs.getObjectiveValue() if is_optimal else others.get(status, np.inf))
        if time.process_time() - start > HIGHS_SECONDS:
            break
    seconds = (time.process_time() - start) / len(costs) * len(periods)
    return seconds, np.array(costs) + injections.constant - batch.saving[: len(costs)]


def joint_loop(grid: crp.Grid, periods: Periods) -> tuple[float, dict[int, float]]:
    """Seconds for all the periods, and the costs of a random sample of them."""
    costs = {}
    start = time.process_time()
    for period in np.random.default_rng(0).permutation(len(periods)).tolist():
        result = crp.dispatch(periods.grid(grid, period), method="jed")
        costs[period] = {"optimal": result.cost, "infeasible": np.nan}.get(result.status, np.inf)
        if time.process_time() - start > JOINT_SECONDS:
            break
    return (time.process_time() - start) / len(costs) * len(periods), costs


def errors(theirs: np.ndarray, our_costs: np.ndarray) -> np.ndarray:
    """Relative, in the periods that they have settled. It is infinite where only one of us has a dispatch."""
    relative = np.abs(theirs - our_costs) / np.maximum(np.abs(our_costs), 1.0)
    relative = np.where(np.isnan(theirs) & np.isnan(our_costs), 0.0, np.nan_to_num(relative, nan=np.inf))
    return relative[~np.isinf(theirs)]


def measure(name: str, make: Maker) -> list[str]:
    warnings.simplefilter("ignore", crp.GridWarning)
    crp.dispatch_series(crp.read_case("case30"), {"factor": [1, 1.3, 3]}).reason(2)
    grid, periods = make()
    seconds, series = fastest_run(partial(ours, grid, periods))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    if not np.isin(series.status, ["optimal", "infeasible"]).all():
        raise SystemExit(f"{name}: a period is not proved")

    highs_seconds, highs_costs = fastest_run(partial(warm_highs, grid, periods))
    loop_seconds, joint_costs = fastest_run(partial(joint_loop, grid, periods), JOINT_SECONDS)
    from_highs = errors(highs_costs, series.cost[: len(highs_costs)])
    from_joint = errors(np.array(list(joint_costs.values())), series.cost[list(joint_costs)])
    # HiGHS proves nothing, and on a QP it is sometimes wrong. Joint dispatch then decides.
    for period in np.flatnonzero(~np.isinf(highs_costs))[from_highs > AGREEMENT][:3].tolist():
        cost = crp.dispatch(periods.grid(grid, period), method="jed").cost
        from_joint = np.append(from_joint, errors(np.array([cost], float), series.cost[[period]]))
    if not (len(from_joint) and from_joint.max() <= AGREEMENT):
        raise SystemExit(f"{name}: a cost differs from joint dispatch's, or none could be compared")
    failed = len(highs_costs) - int((from_highs <= AGREEMENT).sum())
    against_highs = [figure(highs_seconds), figure(highs_seconds / seconds)]
    if failed == len(highs_costs):
        against_highs = [f"none in {HIGHS_SECONDS:g} s", ""]
    elif failed:
        against_highs[0] += f" ({failed} of {len(highs_costs)} wrong or unsolved)"

    return [
        name,
        f"{len(periods):,}",
        f"{(~series.feasible).sum():,}",
        f"{len(series.limit_counts()):,}",
        figure(seconds),
        *against_highs,
        figure(loop_seconds),
        f"{peak_mb:,.0f}",
        f"{from_joint.max():.0e}",
    ]


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"


def table(cases: dict[str, Maker]) -> None:
    counts = "Periods", "Infeasible", "Limits that bind"
    heading("Series", *counts, "Time, s", "Warm HiGHS, s", "Ratio", "JED loop, s", "Memory, MB", "Cost error")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for name, make in cases.items():
            row(*pool.submit(measure, name, make).result())
    print()


def command_stages(folder: Path, loaded: float) -> list[float]:
    """Processor seconds of each stage of `crp series`, in a fresh process that took `loaded` to start."""
    warnings.simplefilter("ignore", crp.GridWarning)
    times = [0.0, loaded]
    start = time.process_time() - loaded
    grid, periods = rts_gmlc(folder, 0.0)
    times.append(time.process_time() - start)
    SeparableSolver(0, [1]).solve([0], [1], [], [])
    times.append(time.process_time() - start)
    series = dispatch_periods(grid, periods, workers=1, progress=False)
    times.append(time.process_time() - start)
    with TemporaryDirectory() as output:
        str(series)
        write_series(series, Path(output))
        times.append(time.process_time() - start)
    return [*np.diff(times), times[-1]]


def command(folder: Path) -> None:
    script = "import time, crp.cli; print(time.process_time())"
    runs = []
    for _ in range(3):
        loaded = float(subprocess.check_output([sys.executable, "-c", script]))
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
            runs.append(pool.submit(command_stages, folder, loaded).result())
    heading("Imports", "Reading", "Loading the kernel", "Dispatch", "Summary and CSV files", "All, s")
    row(*(f"{seconds:.1f}" for seconds in min(runs, key=lambda run: run[-1])))
    print()


def growth(case: str = "pglib_opf_case118_ieee") -> None:
    heading(f"Periods of {case}", "Time, s", "Demands and results, MB", "Peak, MB")
    for count in (HOURS, 10 * HOURS):
        grid, periods = public(case, count)
        seconds, _ = fastest_run(partial(ours, grid, periods))
        tracemalloc.start()
        series = crp.dispatch_series(grid, periods.demand_mw, workers=1, progress=False)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        kept = sum(each.nbytes for each in (series.demand_mw, series.p_mw, series.flows_mw, series.lmp))
        row(f"{count:,}", f"{seconds:.2f}", f"{kept / 1e6:.0f}", f"{peak / 1e6:.0f}")


def main() -> None:
    tables = ["renewables", "command", "years", "shapes", "growth"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(tables)}; or cases, for a year of each")
    parser.add_argument("--rts", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    wanted = arguments.tables or tables
    if "renewables" in wanted:
        real: dict[str, Maker] = {}
        if arguments.rts:
            real["RTS-GMLC, lower limits 0"] = partial(rts_gmlc, arguments.rts, 0.0)
            real["RTS-GMLC as published"] = partial(rts_gmlc, arguments.rts, 1.0)
        else:
            print("RTS-GMLC's real year is left out: name the folder of its files with --rts\n")
        table(real | {"Stand-in: 588 buses, 1,423 units": renewable_day})
    if "command" in wanted and arguments.rts:
        command(arguments.rts)
    if cases := [*(YEARS if "years" in wanted else []), *(name for name in wanted if name not in tables)]:
        table({case: partial(public, case) for case in cases})
    if "shapes" in wanted:
        table(SHAPES)
    if "growth" in wanted:
        growth()


if __name__ == "__main__":
    main()
