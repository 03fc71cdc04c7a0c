"""Convex piecewise-linear cost curves, and their exact form as blocks of output."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crp.aliases import Floats

# Points printed to a few digits make a straight stretch look slightly concave. A curve is the maximum of its
# segments' lines, as in MATPOWER, and is accepted while that misses no point by more than this share of its
# largest cost.
ROUNDING_IN_CURVES = 1e-5


@dataclass(frozen=True, eq=False)
class Blocks:
    """Variables x with lower ≤ x ≤ upper that cost Σ quadratic·x² + linear·x, plus `constant`.

    A unit's output is the sum of its blocks: `np.bincount(generator, x)`. Every unit has at least one, in
    the units' order. The first starts at the unit's minimum, and the others at zero.
    """

    generator: NDArray[np.int64]
    lower: Floats
    upper: Floats
    quadratic: Floats
    linear: Floats
    constant: float


def curve_lines(points: Floats) -> tuple[Floats, Floats]:
    """The slope and the intercept of each segment."""
    output, cost = points.T
    slopes = np.diff(cost) / np.diff(output)
    return slopes, cost[:-1] - slopes * output[:-1]


def curve_fault(given: ArrayLike) -> str:
    """Why the points are no convex cost curve, or "" if they are one."""
    try:
        points = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 2 or not np.isfinite(points).all():
        return "a piecewise-linear cost needs at least two finite (MW, $/h) points"
    output, cost = points.T
    if (np.diff(output) <= 0).any():
        return f"the MW values of a piecewise-linear cost must increase, but are {output.tolist()}"
    slopes, intercepts = curve_lines(points)
    excess = (np.outer(output, slopes) + intercepts).max(axis=1) - cost
    if excess.max() > ROUNDING_IN_CURVES * np.abs(cost).max():
        kink = int(np.argmin(np.diff(slopes)))
        return (
            f"the cost is concave: its slope falls from {slopes[kink]:g} to {slopes[kink + 1]:g} $/MWh "
            f"at {output[kink + 1]:g} MW"
        )
    return ""


def _envelope(points: Floats, lower: float, upper: float) -> tuple[Floats, Floats, float]:
    """The maximum of the segments' lines on [lower, upper]: its edges, its slopes and its first intercept."""
    pieces: list[tuple[float, float, float]] = []  # where a line takes over, its slope, its intercept
    for slope, intercept in sorted(zip(*curve_lines(points), strict=True)):
        start = -np.inf
        while pieces:
            last_start, last_slope, last_intercept = pieces[-1]
            start = (last_intercept - intercept) / (slope - last_slope) if slope > last_slope else -np.inf
            if start > last_start:
                break
            pieces.pop()
        pieces.append((start, slope, intercept))
    starts, slopes, intercepts = np.array(pieces).T
    first = int(np.searchsorted(starts, lower, side="right")) - 1
    stop = max(int(np.searchsorted(starts, upper, side="left")), first + 1)
    return np.r_[lower, starts[first + 1 : stop], upper], slopes[first:stop], intercepts[first]


def split_into_blocks(
    curves: Iterable[Floats | None],
    p_min_mw: Floats,
    p_max_mw: Floats,
    quadratic: Floats,
    linear: Floats,
    constant: float,
) -> Blocks:
    """The units' costs as blocks. `constant` is the sum of theirs."""
    rows: list[tuple[float, ...]] = []
    for unit, points in enumerate(curves):
        lower, upper = p_min_mw[unit], p_max_mw[unit]
        if points is None:
            rows.append((unit, lower, upper, quadratic[unit], linear[unit]))
            continue
        edges, slopes, intercept = _envelope(points, lower, upper)
        constant += intercept
        rows.append((unit, lower, edges[1], 0.0, linear[unit] + slopes[0]))
        widths = np.diff(edges[1:])
        rows += [
            (unit, 0.0, width, 0.0, linear[unit] + s) for width, s in zip(widths, slopes[1:], strict=True)
        ]
    owner, lowers, uppers, quadratics, linears = np.array(rows).reshape(-1, 5).T.copy()
    return Blocks(owner.astype(np.int64), lowers, uppers, quadratics, linears, constant)
