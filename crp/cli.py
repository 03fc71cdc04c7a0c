"""The `crp` command."""

from __future__ import annotations

import argparse
import json
import math
import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from crp.comparison import CONTENDERS, compare
from crp.dispatching import dispatch
from crp.grid import Grid
from crp.readers.case import read_case
from crp.report import describe_dispatch
from crp.result import Dispatch
from crp.scheduling import Schedule
from crp.scheduling import files as schedule_files
from crp.scheduling.arguments import checked_initial
from crp.scheduling.scheduling import METHODS, checked_settings, schedule_periods
from crp.series import DispatchSeries
from crp.series.dispatching import dispatch_periods
from crp.series.files import FILES, write_series
from crp.series.periods import Periods
from crp.series.reading import read_periods
from crp.series.reading.catalogue import MEANINGS, NUMBERS_ARE
from crp.series.reading.sources import file_and_sheet
from crp.status import Status
from crp.systems import BY_NAME, IEEE_CASES
from mpqp.cli.shell import (
    ENCODING,
    NOT_SOLVED,
    SOLVED,
    Action,
    check_output,
    new_parser,
    positive,
    run,
    save_figure,
)

_METHODS = ("crp", "jed", "lr", "med")
_FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
# For each option of `dispatch`, the methods that take it.
_OPTIONS = {
    "max_rounds": ("crp", "lr", "med"),
    "time_limit": ("crp",),
    "rule": ("crp",),
    "step": ("crp",),
    "tolerance": ("crp", "lr"),
    "blocks": ("med",),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    return run(_parser(), argv)


def _parser() -> argparse.ArgumentParser:
    parser, add_command = new_parser(
        "crp",
        "Dispatch a multi-area power system by Critical Region Projection.",
        "0 solved, 1 not solved, 2 bad input",
    )

    def on_a_case(action: Action, example: str) -> argparse.ArgumentParser:
        sub = add_command(action, example)
        names = ", ".join([*BY_NAME, *IEEE_CASES])
        sub.add_argument(
            "case",
            metavar="CASE",
            help=f"a .m, .mat or .toml file, a pandapower .json file, or one of: {names}",
        )
        sub.add_argument("--areas", metavar="CSV", help="columns bus and area, in place of the case's areas")
        sub.add_argument("--encoding", **ENCODING)
        sub.add_argument("--dc-lines", action="store_true", help="use a MATPOWER case's dcline table")
        sub.add_argument(
            "--shed-price", type=positive(float), metavar="P", help="let load go unserved at P $/MWh"
        )
        return sub

    def command(action: Action, example: str) -> Any:
        sub = on_a_case(action, example)
        sub.add_argument("--max-rounds", type=positive(int), metavar="N", help="stop after N rounds")
        sub.add_argument(
            "--plot",
            metavar="FILE",
            help="draw the rounds into a .png, .svg or .pdf file"
            + ", or a .html page" * (action is _dispatch),
        )
        form = sub.add_mutually_exclusive_group()
        form.add_argument("--json", action="store_true", help="print one JSON object")
        return sub.add_argument, form.add_argument

    add, add_form = command(_dispatch, "ieee44-1 --plot walk.png")
    add_form("--full", action="store_true", help="list every unit, bus and branch")
    add("--method", choices=_METHODS, default="crp", help="CRP (the default), joint dispatch, or a baseline")
    add("--time-limit", type=positive(float), metavar="SECONDS", help="stop CRP after this long")
    add("--rule", choices=("robust", "published"), help="CRP's step rule (default: robust)")
    add("--step", type=positive(float), metavar="ALPHA", help="the published rule's step size")
    add("--tolerance", type=positive(float), help="the published rule's epsilon, or LR's mismatch in MW")
    add("--blocks", type=positive(int), metavar="N", help="MED's cost blocks for each unit (default: 20)")

    add, add_form = command(_compare, "ieee44-2 --plot gap.png")
    add_form("--csv", action="store_true", help="print one CSV row for each method")
    add("--methods", metavar="LIST", help=f"some of {','.join(CONTENDERS)} (default: all); jed always runs")

    def on_tables(action: Action, example: str, figure: str) -> Callable[..., object]:
        add = on_a_case(action, example).add_argument
        _add_table_options(add)
        add(
            "-o",
            "--output",
            metavar="FOLDER",
            help="the folder for the results' CSV files (default: only the summary)",
        )
        add("--plot", nargs="?", const="", metavar="FILE", help=figure)
        return add

    add = on_tables(
        _schedule, "case39 day.csv -o day --plot", "draw the day (default: schedule.png in FOLDER)"
    )
    add("--method", choices=METHODS, default="crp", help="CRP (the default), or joint dispatch")
    add(
        "--hours",
        type=positive(float),
        metavar="H",
        help="each period's length (default: as its times show, or 1)",
    )
    add(
        "--initial",
        action="append",
        type=_unit_and_output,
        metavar="UNIT=MW",
        help="the output from which a unit, given by its name or row, ramps into the first period",
    )
    add("--max-rounds", type=positive(int), metavar="N", help="stop CRP after N rounds")
    add("--time-limit", type=positive(float), metavar="SECONDS", help="stop CRP after this long")

    figure = "draw prices and congestion (default: series.png in FOLDER)"
    add = on_tables(_series, "case39 year.csv -o year --plot", figure)
    add("--workers", type=positive(int), metavar="N", help="threads (default: one for each processor)")
    return parser


def _add_table_options(add: Callable[..., object]) -> None:
    """Those that `_read_tables` reads."""
    add("table", metavar="TABLE", help=f"a text or .xlsx file, with columns such as {MEANINGS}")
    add("more_tables", nargs="*", default=(), metavar="TABLE", help="others, joined to it on their labels")
    add(
        "--column",
        action="append",
        type=_header_and_meaning,
        metavar="HEADER=MEANING",
        help="say what a column holds, or 'label' or 'skip'; a HEADER with * covers those not understood",
    )
    add(
        "--numbers-are",
        choices=list(NUMBERS_ARE),
        help="what headers such as 1, 2, 3 stand for (default: buses)",
    )
    add("--switch-on", action="store_true", help="put in service the units that the tables name")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',', where a table leaves it open")


def _header_and_meaning(text: str) -> tuple[str, str]:
    header, sign, meaning = text.rpartition("=")
    if not (sign and meaning.strip()):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not HEADER=MEANING, such as 'Coast=area 1' or 'Price=skip'"
        )
    return header.strip(), meaning


def _unit_and_output(text: str) -> tuple[str | int, float]:
    name, _, output = text.rpartition("=")
    try:
        output_mw = float(output)
    except ValueError:
        output_mw = math.nan
    if not (name.strip() and math.isfinite(output_mw)):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not UNIT=MW, such as '3=120' for the generator in row 3"
        )
    return int(name) if name.strip().isdecimal() else name, output_mw


def _checked_outputs(
    arguments: argparse.Namespace, names: Sequence[str], figure: str
) -> tuple[Path, str | None]:
    """The folder and the figure's path, once it is clear that neither overwrites an input."""
    folder = Path(arguments.output or ".")
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file: -o names a folder")
    plot = str(folder / figure) if arguments.plot == "" else arguments.plot
    _check_suffix(plot)
    outputs = [str(folder / name) for name in names] if arguments.output else []
    if plot is not None:
        outputs.append(plot)
    files = [file_and_sheet(table)[0] for table in (arguments.table, *arguments.more_tables)]
    for output in outputs:
        if folder.exists() or Path(output).parent != folder:
            check_output(output, *_inputs(arguments), *files)
    return folder, plot


def _read_tables(arguments: argparse.Namespace, with_hours: bool = False) -> tuple[Grid, Periods]:
    """The case and its periods, whose account is printed."""
    grid, periods = read_periods(
        _read_case(arguments),
        [arguments.table, *arguments.more_tables],
        columns=dict(arguments.column or ()),
        numbers_are=arguments.numbers_are,
        switch_on=arguments.switch_on,
        decimal=arguments.decimal,
        encoding=arguments.encoding,
        with_hours=with_hours,
    )
    print(periods.account, end="\n\n", flush=True)
    return grid, periods


def _dispatch(arguments: argparse.Namespace) -> int:
    """Find the least-cost dispatch of a case."""
    options = {name: getattr(arguments, name) for name in _OPTIONS if getattr(arguments, name) is not None}
    for name in options:
        if arguments.method not in _OPTIONS[name]:
            raise ValueError(f"--{name.replace('_', '-')} does not apply to --method {arguments.method}")
    result = dispatch(
        _grid(arguments, pages=arguments.method == "crp"),
        method=arguments.method,
        shed_price=arguments.shed_price,
        **options,
    )
    print(_as_json(result.to_dict()) if arguments.json else describe_dispatch(result, full=arguments.full))
    if arguments.plot:
        _plot_dispatch(result, arguments.plot)
    return SOLVED if result.solved else NOT_SOLVED


def _compare(arguments: argparse.Namespace) -> int:
    """Run CRP, joint dispatch and the baselines on a case, and print the paper's tables."""
    methods = None if arguments.methods is None else arguments.methods.lower().replace(",", " ").split()
    comparison = compare(
        _grid(arguments), methods=methods, max_rounds=arguments.max_rounds, shed_price=arguments.shed_price
    )
    if arguments.csv:
        print(comparison.to_csv(), end="")
    else:
        print(_as_json(comparison.to_dict()) if arguments.json else comparison)
    results = comparison.results
    if arguments.plot:
        _plot_comparison(results, arguments.plot)
    # That a baseline or the published rule fails is a finding of the comparison, not a failure of it.
    return SOLVED if all(results[label].solved for label in results.keys() & {"JED", "CRP"}) else NOT_SOLVED


def _series(arguments: argparse.Namespace) -> int:
    """Dispatch each period of some tables of demands and limits on its own.

    An infeasible period is a finding, and is marked in the results. The exit code is 1 only if some period is
    neither optimal nor infeasible, or if none is optimal.
    """
    folder, plot = _checked_outputs(arguments, FILES, "series.png")
    grid, periods = _read_tables(arguments)
    series = dispatch_periods(
        grid, periods, arguments.workers, progress=None, shed_price=arguments.shed_price
    )
    print(series)
    if arguments.output:
        print(f"wrote {', '.join(write_series(series, folder))} in {folder}", file=sys.stderr)
    if plot is not None:
        _save(partial(_draw_series, series), plot)
    settled = series.feasible | (series.status == Status.INFEASIBLE.value)
    return SOLVED if settled.all() and series.feasible.any() else NOT_SOLVED


def _schedule(arguments: argparse.Namespace) -> int:
    """Dispatch all the periods of some tables together, with ramp limits and storage."""
    options = {"max_rounds": arguments.max_rounds, "time_limit": arguments.time_limit}
    for name, value in options.items():
        if value is not None and arguments.method != "crp":
            raise ValueError(f"--{name.replace('_', '-')} does not apply to --method {arguments.method}")
    folder, plot = _checked_outputs(arguments, schedule_files.FILES, "schedule.png")
    grid, periods = _read_tables(arguments, with_hours=True)
    initial_mw = checked_initial(dict(arguments.initial or ()), grid, grid)
    settings = checked_settings(arguments.method, options)
    day = schedule_periods(grid, periods, arguments.hours, initial_mw, arguments.shed_price, settings)
    print(day)
    if arguments.output and day.cost is None:
        print("no files were written: there is no schedule", file=sys.stderr)
    elif arguments.output:
        print(f"wrote {', '.join(schedule_files.write_schedule(day, folder))} in {folder}", file=sys.stderr)
    if plot is not None:
        _save(None if day.cost is None else partial(_draw_schedule, day), plot)
    return SOLVED if day.status is Status.OPTIMAL else NOT_SOLVED


def _draw_schedule(day: Schedule, ax: Any) -> None:
    import visual

    ax.figure.set_size_inches(8, 8)
    visual.schedule(day, ax)


def _draw_series(series: DispatchSeries, ax: Any) -> None:
    import visual

    figure = ax.figure
    ax.remove()
    figure.set_size_inches(8, 8)
    above, below = figure.subfigures(2)
    visual.prices(series, above.add_subplot())
    visual.congestion(series, below.add_subplot())


def _is_page(plot: str | None) -> bool:
    return plot is not None and Path(plot).suffix.lower() == ".html"


def _check_suffix(plot: str | None, pages: bool = False) -> None:
    if _is_page(plot):
        if not pages:
            raise ValueError("a .html page shows CRP's walk, and so needs `crp dispatch` with --method crp")
        if not find_spec("plotly"):
            raise ImportError("a .html page needs plotly: pip install plotly")
    elif plot is not None and Path(plot).suffix.lower() not in _FIGURE_SUFFIXES:
        raise ValueError(f"--plot needs a file ending in {', '.join(_FIGURE_SUFFIXES)}, not {plot!r}")


def _inputs(arguments: argparse.Namespace) -> list[str]:
    return [name for name in (arguments.case, arguments.areas) if name and Path(name).exists()]


def _grid(arguments: argparse.Namespace, pages: bool = False) -> Grid:
    """The case, once it is clear that the figure can be written."""
    _check_suffix(arguments.plot, pages)
    if arguments.plot is not None:
        check_output(arguments.plot, *_inputs(arguments))
    return _read_case(arguments)


def _read_case(arguments: argparse.Namespace) -> Grid:
    return read_case(
        arguments.case, areas=arguments.areas, encoding=arguments.encoding, dc_lines=arguments.dc_lines
    )


def _as_json(data: dict[str, Any]) -> str:
    return json.dumps(data, allow_nan=False)


def _plot_dispatch(result: Dispatch, output: str) -> None:
    """The walk if there was one, or else the rounds, or else the areas and their flows."""
    import visual

    if _is_page(output):
        if walked := bool(result.history and len(result.grid.ties) + len(result.grid.link_ties)):
            visual.explore(result).save(output)
        print(
            f"wrote {output}" if walked else "no page was written: there is no walk to show", file=sys.stderr
        )
    elif result.theta is not None and result.theta.size:
        _save(partial(visual.trajectory, result), output)
    elif result.history and len(result.grid.ties):
        _save(partial(visual.convergence, result), output)
    else:
        _save(None if result.cost is None else partial(visual.network, result), output)


def _plot_comparison(results: dict[str, Dispatch], output: str) -> None:
    import visual

    has_rounds = any(result.history for result in results.values())
    _save(partial(visual.convergence, results) if has_rounds else None, output)


def _save(draw: Callable[[Any], object] | None, output: str) -> None:
    if draw:
        save_figure(draw, output)
    print(f"wrote {output}" if draw else "no figure was written: there is nothing to draw", file=sys.stderr)
