"""The paper's four tables and its figures: `python -m benchmarks.paper [FOLDER]`, or `make paper`."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import crp
import visual
from mpqp.cli.shell import save_figure

_TABLES = {"six-bus": "Table I", "ieee44-1": "Table II", "ieee44-2": "Table II", "ieee448": "Table III"}
_SAME_COST = 1e-6
# The paper's step of 1e-4 is too short to see in a figure.
VISIBLE_STEP = 0.25


def illustration() -> crp.Grid:
    """The six-bus system with a second tie, more units, and limits that make several regions."""
    grid = crp.systems.six_bus()
    units = crp.Generators(
        bus=[1, 2, 3, 4, 5, 6],
        p_max_mw=[90, 60, 200, 200, 200, 200],
        quadratic=[0.02, 0.05, 0.1, 0.1, 0.1, 0.2],
        linear=[8, 10, 18, 22, 20, 16],
    )
    buses = replace(grid.buses, demand_mw=[0, 0, 100, 100, 80, 0])
    west, east = map(replace(grid, buses=buses, generators=units).inside, grid.areas)
    ties = [crp.Tie((1, 3), (2, bus), reactance=0.1, min_mw=-20, max_mw=60) for bus in (4, 5)]
    return crp.join([west, east], ties, name="illustration")


def write_tables(comparisons: dict[str, crp.Comparison], folder: Path) -> str:
    sections = [f"{_TABLES[name]}: {name}\n{found.methods_table()}" for name, found in comparisons.items()]
    sections.append(f"Table IV: ieee448, first round\n{comparisons['ieee448'].inequalities_table()}")
    text = "\n\n".join(sections) + "\n"
    (folder / "tables.txt").write_text(text, encoding="utf-8")
    for name, found in comparisons.items():
        (folder / f"{name}.csv").write_text(found.to_csv(), encoding="utf-8")
    return text


def write_figures(comparisons: dict[str, crp.Comparison], folder: Path) -> None:
    walks = {name: comparisons[name].results["CRP as published"] for name in ("ieee44-1", "ieee44-2")}
    walks["illustration"] = crp.dispatch(illustration(), rule="published", step=VISIBLE_STEP)
    figures: dict[str, Callable[[Any], object]] = {}
    for name, result in walks.items():
        figures[f"trajectory-{name}"] = partial(visual.trajectory, result)
    for name, found in comparisons.items():
        figures[f"convergence-{name}"] = partial(visual.convergence, found.results)
    for name, draw in figures.items():
        save_figure(draw, str(folder / f"{name}.png"))


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("out/paper"))
    folder = parser.parse_args(argv).folder
    folder.mkdir(parents=True, exist_ok=True)
    comparisons = {name: crp.compare(crp.read_case(name)) for name in _TABLES}
    print(write_tables(comparisons, folder))
    write_figures(comparisons, folder)
    print(f"wrote the tables and figures to {folder}")
    wrong = [name for name, found in comparisons.items() if not _agrees(found)]
    if wrong:
        print(f"CRP does not equal JED on {', '.join(wrong)}")
    return int(bool(wrong))


def _agrees(comparison: crp.Comparison) -> bool:
    joint, walked = (comparison.results[label].cost for label in ("JED", "CRP"))
    return joint is not None and walked is not None and abs(walked - joint) <= _SAME_COST * abs(joint)


if __name__ == "__main__":
    raise SystemExit(main())
