"""The paper's comparison of methods, on any grid."""

from __future__ import annotations

import csv
import io
import time
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

from crp.aliases import AreaLabel
from crp.baselines.run import beyond_the_baselines
from crp.dispatching import dispatch
from crp.display import number, table
from crp.grid import Grid
from crp.partition import split
from crp.result import Dispatch
from crp.systems import six_bus
from mpqp.internal import html_table, html_text, known_keywords

# For each name: the row's label, and the options of `dispatch`.
CONTENDERS: dict[str, tuple[str, dict[str, Any]]] = {
    "jed": ("JED", {"method": "jed"}),
    "lr": ("LR", {"method": "lr"}),
    "med": ("MED", {"method": "med"}),
    "published": ("CRP as published", {"rule": "published"}),
    "crp": ("CRP", {}),
}
_CSV_COLUMNS = ("method", "status", "rounds", "cost", "excess", "seconds", "floats_exchanged")


@dataclass(frozen=True)
class Run:
    label: str
    result: Dispatch
    seconds: float


@dataclass(frozen=True)
class RegionSize:
    """The inequalities of an area's first critical region, before and after the redundant ones are removed."""

    area: AreaLabel
    before: int
    after: int


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` returns. It prints as tables, and displays as such in a notebook.

    Attributes
    ----------
    results : dict
        From each method's label to its `Dispatch`.
    runs : tuple
        Each has a `label`, a `result` and its `seconds`. Joint dispatch is the first.
    inequalities : tuple
        For each `area`, the rows of its first region `before` and `after` the redundant ones are removed. It is
        empty unless a run of CRP got that far.
    left_out : str
        Which of the default methods did not run, and why.
    """

    runs: tuple[Run, ...]
    inequalities: tuple[RegionSize, ...]
    left_out: str = ""

    @property
    def results(self) -> dict[str, Dispatch]:
        """Each method's result, by its label."""
        return {run.label: run.result for run in self.runs}

    def _rows(self) -> list[dict[str, Any]]:
        joint = self.runs[0].result.cost
        return [
            {
                "method": run.label,
                "status": run.result.status.value,
                "rounds": run.result.rounds,
                "cost": run.result.cost,
                "excess": None if joint is None or run.result.cost is None else run.result.cost - joint,
                "seconds": run.seconds,
                "floats_exchanged": run.result.floats_exchanged,
                "message": run.result.message,
            }
            for run in self.runs
        ]

    def to_dict(self) -> dict[str, Any]:
        """Convert the comparison to plain data for JSON.

        Returns
        -------
        dict
            What `crp compare --json` prints. `excess` is a method's cost less that of joint dispatch.
        """
        sizes = [asdict(size) for size in self.inequalities]
        data = {"case": self.runs[0].result.grid.name, "methods": self._rows(), "inequalities": sizes}
        return data | {"left_out": self.left_out} if self.left_out else data

    def to_csv(self) -> str:
        """Convert the comparison to CSV.

        Returns
        -------
        str
            A row for each method. Those of CRP list the inequalities of the areas, in their sorted order.
        """
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([*_CSV_COLUMNS, "inequalities_before", "inequalities_after"])
        for run, row in zip(self.runs, self._rows(), strict=True):
            sizes = self.inequalities if run.result.method == "crp" else ()
            before, after = " ".join(str(s.before) for s in sizes), " ".join(str(s.after) for s in sizes)
            writer.writerow([*(row[column] for column in _CSV_COLUMNS), before, after])
        return text.getvalue()

    def _methods(self) -> tuple[list[str], list[list[Any]]]:
        header = ["method", "status", "iterations", "cost $/h", "over JED", "time ms", "floats"]
        return header, [
            [
                *(row["method"], row["status"], row["rounds"] or "-"),
                *(number(row["cost"]), number(row["excess"]), number(1000 * row["seconds"], 0)),
                row["floats_exchanged"] or "-",
            ]
            for row in self._rows()
        ]

    def _sizes(self) -> tuple[list[str], list[tuple[Any, ...]]]:
        header = ["area", "inequalities before", "after redundancy removal"]
        return header, [(size.area, size.before, size.after) for size in self.inequalities]

    def _notes(self) -> list[str]:
        notes = [f"{run.label}: {run.result.message}" for run in self.runs if not run.result.solved]
        return [*notes, self.left_out] if self.left_out else notes

    def methods_table(self) -> str:
        """Lay out the methods as the paper's Tables I to III do.

        Returns
        -------
        str
            The table, and beneath it the reason wherever a method failed.
        """
        return "\n".join([table(*self._methods(), labels=2), *self._notes()])

    def inequalities_table(self) -> str:
        """Lay out the sizes of the areas' regions as the paper's Table IV does.

        Returns
        -------
        str
        """
        return table(*self._sizes(), labels=1)

    def _repr_html_(self) -> str:
        methods, sizes = (
            html_table(header, rows, len(rows)) for header, rows in (self._methods(), self._sizes())
        )
        notes = "".join(f"<p>{html_text(note)}</p>" for note in self._notes())
        return f"<p><b>{html_text(self.runs[0].result.grid.name)}</b></p>{methods}{notes}{sizes}"

    def __repr__(self) -> str:
        return self.methods_table() + (f"\n\n{self.inequalities_table()}" if self.inequalities else "")


@known_keywords()
def compare(
    grid: Grid,
    *,
    methods: Iterable[str] | None = None,
    max_rounds: int | None = None,
    shed_price: float | None = None,
) -> Comparison:
    """Dispatch a grid by several methods, as the paper's tables do.

    Parameters
    ----------
    grid : Grid
    methods : iterable of str, optional
        Some of "lr", "med", "published" and "crp", by default all. Joint dispatch always runs, as the reference. LR and
        MED take neither DC lines nor a `shed_price`, and are then left out of the default.
    max_rounds : int, optional
        Replaces each method's own limit.
    shed_price : float, optional
        The price in $/MWh at which load may go unserved. By default none may.

    Returns
    -------
    Comparison
        A method that fails is a row of its table, and raises nothing.

    Examples
    --------
    >>> import crp
    >>> grid = crp.systems.six_bus()
    >>> list(crp.compare(grid, methods=["crp"]).results)
    ['JED', 'CRP']
    """
    names = list(CONTENDERS if methods is None else dict.fromkeys(["jed", *methods]))
    if unknown := [name for name in names if name not in CONTENDERS]:
        raise ValueError(f"there is no method {unknown[0]!r}: choose from {', '.join(CONTENDERS)}")
    left_out = ""
    if methods is None and (feature := beyond_the_baselines(grid, shed_price)):
        names = [name for name in names if name not in ("lr", "med")]
        left_out = f"LR and MED are left out, since they take no {feature}"
    runs = []
    for name in names:
        label, options = CONTENDERS[name]
        dispatch(six_bus(), **options)  # so that loading a solver is not timed
        started = time.perf_counter()
        limit = None if name == "jed" else max_rounds
        result = dispatch(grid, **options, max_rounds=limit, shed_price=shed_price)
        runs.append(Run(label, result, time.perf_counter() - started))
    return Comparison(tuple(runs), _region_sizes(grid, runs), left_out)


def _region_sizes(grid: Grid, runs: list[Run]) -> tuple[RegionSize, ...]:
    for run in reversed(runs):
        if run.result.history and (regions := run.result.history[0].regions):
            parts = split(grid, shed_price=run.result.shed_price).parts
            before = {part.label: part.n_inequalities for part in parts}
            return tuple(RegionSize(region.area, before[region.area], len(region.b)) for region in regions)
    return ()
