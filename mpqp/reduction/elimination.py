"""A problem in the form that the kernels take: scaled, with inequalities only, and no flat direction."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.problem import Problem
from mpqp.reduction.chart import Chart
from mpqp.reduction.rows import equalities, inequalities, parameter_set
from mpqp.reduction.scaling import bounding_box, column_scales
from mpqp.tolerances import EPSILON, TOLERANCES

#: Rounding errors that a slack may have gathered, in units of the last place.
_ULPS = 16


@dataclass(frozen=True, eq=False)
class Reduced:
    """minimise ½ yᵀQy + (h @ [u, 1])ᵀy subject to G y ≤ g @ [u, 1], with u the coordinates of `chart`."""

    chart: Chart
    #: The units of the variables and of the cost.
    x_scale: FloatArray
    cost_scale: float
    Q: FloatArray
    h: FloatArray
    G: FloatArray
    g: FloatArray
    number: IntArray
    #: The length of each row of G before it was made one, relative to its length before elimination.
    length: FloatArray
    #: What turns a row's multiplier into the user's.
    dual_scale: FloatArray
    #: The user's x is lift @ y + shift @ [u, 1].
    lift: FloatArray
    shift: FloatArray
    #: Functions of [u, 1] that must be zero for there to be a solution.
    conditions: FloatArray
    #: A box around the parameter set, in u.
    lower: FloatArray
    upper: FloatArray
    #: `Tolerances.value` as it holds for this problem.
    value: float
    #: The user's equality multipliers, from the rest of the user's stationarity residual.
    equality_dual: FloatArray


def product(left: FloatArray, right: FloatArray, level: float, plus: FloatArray | float = 0.0) -> FloatArray:
    """left @ right + plus, with exact zeros where the terms cancel to within `level` of their size."""
    result = left @ right + plus
    result[np.abs(result) <= level * (np.abs(left) @ np.abs(right) + np.abs(plus))] = 0.0
    return result


def denoised(matrix: FloatArray, level: float = TOLERANCES.noise) -> FloatArray:
    """A matrix with entries of order one, with exact zeros in place of rounding errors."""
    return np.where(np.abs(matrix) > level, matrix, 0.0)


def null_directions(Q: FloatArray, level: float) -> FloatArray:
    """Orthonormal columns along which Q, scaled to a unit diagonal, curves by less than `level`."""
    unit = np.sqrt(np.where(Q.diagonal() > 0, Q.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(Q / np.outer(unit, unit))
    flat = vectors[:, values < level] / unit[:, None]
    return np.linalg.qr(flat)[0] if flat.size else flat


def reduce(problem: Problem) -> Reduced:
    n = problem.n_x
    rows, equal, domain = inequalities(problem), equalities(problem), parameter_set(problem)
    lower, upper = bounding_box(domain.side)
    origin = np.minimum(np.maximum(0.0, lower), upper)
    curved = problem.Q.diagonal() > 0
    Q = problem.Q * np.outer(curved, curved)

    # One matrix in [x, θ − origin, 1]: the cost's gradient, the equalities, and all the inequalities.
    data = np.vstack(
        [np.column_stack([Q, problem.H, problem.c]), *(np.hstack(r[:2]) for r in (equal, rows, domain))]
    )
    if origin.any():
        data[:, -1] = product(data[:, n:-1], origin, _ULPS * EPSILON, data[:, -1])
    ties = np.zeros((2 + problem.n_theta, data.shape[1]))  # they relate variables that only the cost links
    ties[:, :n] = np.vstack([np.sqrt(Q.diagonal()), data[:n, n:].T])
    scales = column_scales(np.vstack([ties, data]), secondary=len(domain.number))
    x_scale = scales[:n]
    chart, value = _first_chart(origin, upper - lower, scales[n:])
    data[:, :-1] *= np.concatenate([x_scale, chart.basis.diagonal()])

    cost = data[:n] * x_scale[:, None]
    cost_scale = _cost_scale(cost[:, :n], cost[:, n:])
    Q, h = cost[:, :n] / cost_scale, cost[:, n:] / cost_scale
    constraints = data[n:]
    size = np.linalg.norm(constraints[:, :n], axis=1)
    size[size <= TOLERANCES.noise * np.abs(constraints[:, n:-1]).max(axis=1, initial=0.0)] = 0.0
    constraints[size == 0, :n], size[size == 0] = 0.0, 1.0
    constraints /= size[:, None]
    k = len(equal.number)
    E, e, G, g = constraints[:k, :n], constraints[:k, n:], constraints[k:, :n], constraints[k:, n:]

    lines = _flat_directions(Q, constraints[:, :n])
    conditions = product(lines, h, TOLERANCES.zero)  # the cost must be level along each of them
    lift, shift, inverse = np.eye(n), np.zeros_like(h), np.zeros((0, n))
    if k or len(lines):
        e = np.vstack([e, np.zeros_like(conditions)])
        lift, inverse, dependent = _eliminate(np.vstack([E, lines]))
        conditions = np.vstack([conditions, product(dependent, e, TOLERANCES.pivot)])
        shift = product(inverse.T, e, value)
        h = product(lift.T, product(Q, shift, value, h), value)
        Q = product(lift.T, product(Q, lift, TOLERANCES.curvature), TOLERANCES.curvature)
        G, g = product(G, lift, TOLERANCES.zero), product(-G, shift, value, g)

    length = np.linalg.norm(G, axis=1)
    # The equalities may hold a row tight for all θ. What rounding leaves of it must not pass for a boundary.
    spent = (length <= TOLERANCES.pivot) & constraints[k:, :n].any(axis=1)
    trace = np.abs(g) <= TOLERANCES.distance * np.abs(shift).max(axis=0)
    g[trace & (spent & trace[:, :-1].all(axis=1))[:, None]] = 0.0
    G[length <= TOLERANCES.pivot], length[length <= TOLERANCES.pivot] = 0.0, 1.0
    return Reduced(
        chart=chart,
        x_scale=x_scale,
        cost_scale=cost_scale,
        Q=(Q + Q.T) / 2,
        h=h,
        G=G / length[:, None],
        g=g / length[:, None],
        number=np.concatenate([rows.number, domain.number]),
        length=length,
        dual_scale=cost_scale / (size[k:] * length),
        lift=x_scale[:, None] * lift,
        shift=x_scale[:, None] * shift,
        conditions=conditions,
        lower=(lower - origin) * chart.projection.diagonal(),
        upper=(upper - origin) * chart.projection.diagonal(),
        value=value,
        equality_dual=-inverse[:k] * x_scale / size[:k, None],
    )


def _first_chart(origin: FloatArray, width: FloatArray, natural: FloatArray) -> tuple[Chart, float]:
    """The chart of all θ, magnified where the parameter set is narrow, and the `value` tolerance to match."""
    spread = width > TOLERANCES.noise * np.abs(origin)
    scale = np.where(spread, np.minimum(natural, width), natural)
    zoom = (scale / natural)[spread] if spread.any() else np.ones(1)
    rounding = _ULPS * EPSILON * max(1.0, np.abs(origin / natural).max())
    value = float(max(min(TOLERANCES.value, TOLERANCES.distance * zoom.min()), rounding))
    distance = float(max(TOLERANCES.distance, min(value / zoom.max(), TOLERANCES.coarsest)))
    return Chart(origin, np.diag(scale), np.diag(1 / scale), distance), value


def _cost_scale(Q: FloatArray, h: FloatArray) -> float:
    pulls = np.abs(h).max(axis=1)
    pulls = np.sort(pulls[pulls > 0])
    return float(max(Q.max(), pulls[len(pulls) // 2] if len(pulls) else 0.0)) or 1.0


def _flat_directions(Q: FloatArray, rows: FloatArray) -> FloatArray:
    """Orthonormal rows along which neither the curvature nor any constraint restrains x."""
    if rows[np.count_nonzero(rows, axis=1) == 1].any(axis=0).all():  # every variable has a bound
        return np.zeros((0, len(Q)))
    flat = null_directions(Q, TOLERANCES.curvature)
    if flat.size and len(rows):
        _, sizes, axes = np.linalg.svd(rows @ flat, full_matrices=len(rows) < flat.shape[1])
        flat = flat @ axes[(sizes > TOLERANCES.pivot).sum() :].T
    return denoised(flat.T)


def _eliminate(E: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """E x = e is solved by x = lift @ y + inverse.T @ e, provided that dependent @ e = 0.

    y is a subset of x, so most bounds stay bounds.
    """
    from scipy.linalg import qr, solve_triangular

    left, R, order = qr(E, pivoting=True)
    rank = int((np.abs(R.diagonal()) > TOLERANCES.pivot).sum())
    n, basic, free = E.shape[1], order[:rank], order[rank:]
    lift, inverse = np.zeros((n, n - rank)), np.zeros(E.shape)
    lift[free, np.arange(n - rank)] = 1.0
    if rank:
        lift[basic] = -solve_triangular(R[:rank, :rank], R[:rank, rank:])
        inverse[:, basic] = solve_triangular(R[:rank, :rank], left[:, :rank].T).T
    return denoised(lift), denoised(inverse), denoised(left[:, rank:].T)
