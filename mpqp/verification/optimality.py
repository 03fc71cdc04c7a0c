"""The KKT conditions, at every point of every region."""

from __future__ import annotations

import numpy as np

from mpqp.arrays import FloatArray
from mpqp.polyhedra.polyhedron import supports
from mpqp.solution import Solution
from mpqp.tolerances import TOLERANCES
from mpqp.verification.report import Check
from mpqp.verification.scaled import Scaled, region_laws

_CHUNK = 1024
_CONDITIONS = ("stationarity", "equalities", "complementarity", "feasibility", "multiplier signs")


def check_kkt(solution: Solution, data: Scaled) -> Check:
    count = len(solution.regions)
    chunks = [
        _residuals(solution, data, first, min(first + _CHUNK, count)) for first in range(0, count, _CHUNK)
    ]
    residuals = np.vstack([np.zeros((0, len(_CONDITIONS))), *chunks])
    allowed = max(TOLERANCES.verification, TOLERANCES.stride * solution.chart.distance)
    faults = tuple(
        f"region {region}: {_CONDITIONS[which]} off by {residuals[region, which]:.1e}"
        for region, which in np.argwhere(~(residuals <= allowed))
    )
    return Check(
        "KKT", f"largest relative residual {residuals.max(initial=0.0):.1e} over whole regions", faults
    )


def _residuals(solution: Solution, data: Scaled, first: int, end: int) -> FloatArray:
    """The equations must hold coefficient by coefficient; each inequality is minimised over the region."""
    table = solution.table
    x, multipliers, active = region_laws(data, table, first, end)
    h, g, e = map(data.in_subspace, (data.h, data.g, data.e))

    def size(laws: FloatArray) -> FloatArray:
        return np.abs(laws).max(axis=(-2, -1), initial=0.0, keepdims=True)

    primal = 1 + size(x)
    gradient = data.Q @ x + h + data.G.T @ multipliers
    dual = size(data.Q) * primal + size(data.h) + size(multipliers)
    dual[dual == 0] = 1.0
    free = np.eye(len(data.Q)) - np.linalg.pinv(data.E, rtol=TOLERANCES.pivot) @ data.E
    slacks = (g - data.G @ x) / primal

    signed = np.where(active[..., None] > 0, multipliers / dual, slacks)
    regions = table.facets, table.facet_start[first : end + 1], table.centre[first:end]
    least = signed[..., -1] - supports(*regions, -signed[..., :-1])
    # At a remote corner, as of a box that stands for "no limit", a slack is known only to its rounding.
    extent = np.abs(supports(*regions, np.vstack([np.eye(data.d), -np.eye(data.d)])))
    least += TOLERANCES.rounding * extent.max(axis=1, where=extent < np.inf, initial=0.0, keepdims=True)
    least /= 1 + np.abs(table.centre[first:end]).max(axis=1, initial=0.0, keepdims=True)
    return np.column_stack(
        [
            size(free @ gradient / dual).ravel(),
            size((data.E @ x - e) / primal).ravel(),
            size(slacks * active[..., None]).ravel(),
            -least.min(axis=1, where=active == 0, initial=0.0),
            -least.min(axis=1, where=active > 0, initial=0.0),
        ]
    )
