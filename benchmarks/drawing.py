"""The time to draw and save a partition of about 10,000 regions: `python -m benchmarks.drawing`.

The target is 3 s. Every run starts from a solution with no search index, as after `solve`.
"""

from __future__ import annotations

import io
import time
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import mpqp
import visual
from benchmarks.timing import heading, row

TARGET_SECONDS = 3.0
REGIONS = 10_000
FORMATS = ("png", "svg", "pdf")


def arrangement(n_theta: int, planes: int) -> mpqp.Solution:
    """x = max(0, distance from each of some random planes), whose regions are the cells between the planes."""
    rng, box = np.random.default_rng(0), np.ones(n_theta)
    normals, through = rng.normal(size=(planes, n_theta)), rng.uniform(-0.5, 0.5, (planes, n_theta))
    levels = (normals * through).sum(axis=1)
    return mpqp.solve(
        mpqp.Problem(Q=np.eye(planes), c=levels, H=-normals, lb=np.zeros(planes), theta_lb=-box, theta_ub=box)
    )


def seconds(solution: mpqp.Solution, kind: str, **options: Any) -> float:
    start, figure = time.perf_counter(), Figure(layout="constrained")
    ax = figure.add_subplot(projection="3d" if solution.problem.n_theta == 3 else None)
    visual.partition(replace(solution), ax, **options)
    figure.savefig(io.BytesIO(), format=kind, dpi=200)
    return time.perf_counter() - start


def main() -> int:
    plane, solid, deep = arrangement(2, 158), arrangement(3, 48), arrangement(4, 27)
    cases: dict[str, tuple[mpqp.Solution, dict[str, Any]]] = {
        "polygons": (plane, {}),
        "polygons, labelled": (plane, {"labels": True}),
        "polygons, by cost": (plane, {"colour": "cost"}),
        "a slice of 4 parameters": (deep, {}),
        "polyhedra": (solid, {}),
    }
    seconds(arrangement(2, 5), "png")  # loads the kernels and the fonts
    heading("Figure", "Regions", *(f"{kind.upper()}, s" for kind in FORMATS))
    slow = []
    for name, (solution, options) in cases.items():
        if len(solution.regions) < REGIONS:
            raise SystemExit(f"{name}: only {len(solution.regions)} regions")
        times = {kind: seconds(solution, kind, **options) for kind in FORMATS}
        row(name, f"{len(solution.regions):,}", *(f"{taken:.2f}" for taken in times.values()))
        slow += [f"{name} as {kind.upper()}" for kind, taken in times.items() if taken > TARGET_SECONDS]
    if slow:
        print(f"over {TARGET_SECONDS:g} s: {'; '.join(slow)}")
    return int(bool(slow))


if __name__ == "__main__":
    raise SystemExit(main())
