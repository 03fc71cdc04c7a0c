"""A problem in the form that the kernels take: scaled, with inequalities only, and no flat direction."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.scaling import normalise_rows
from mpqp.reduction.chart import Chart
from mpqp.reduction.curvature import curvature_of, null_directions
from mpqp.reduction.frame import frame_of
from mpqp.reduction.zeros import denoised, product
from mpqp.statement.statement import Statement
from mpqp.tolerances import TOLERANCES

#: The least ratio of two sizes that leaves the search digits to spare.
_CLEAR = 1e-6
#: Regions at a time, which keeps the temporary arrays small.
_CHUNK = 1024


@dataclass(frozen=True, eq=False)
class Reduced:
    """minimise ½ yᵀQy + (h @ [u, 1])ᵀy subject to G y ≤ g @ [u, 1], with u the coordinates of `chart`."""

    chart: Chart
    #: The units of the problem's own variables and of the cost.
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
    #: How far the data's last digit can move a facet, in u, if the problem was taken about a distant centre.
    last_digit: float
    #: The user's equality multipliers, from the rest of the user's stationarity residual.
    equality_dual: FloatArray
    #: Whether the data span so many orders of magnitude that the search's tolerances may not fit them.
    doubtful: bool
    #: Whether the equalities imply some row to many digits, and not to the last.
    nearly_implied: bool
    #: Whether Q is positive definite, beyond `Tolerances.convexity`.
    definite: bool

    def clear_noise(self, primal: FloatArray) -> None:
        """Zero the coefficients of laws of x that are only the others' rounding, which a remote θ would magnify."""
        for first in range(0, len(primal), _CHUNK):
            sizes = np.abs(part := primal[first : first + _CHUNK]) / self.x_scale[:, None]
            part[sizes <= TOLERANCES.flat * sizes.max(axis=1, keepdims=True)] = 0.0


def reduce(statement: Statement, unit: FloatArray | float | None = None) -> Reduced:
    """`unit` is that of each variable and parameter, or one for all, if the caller knows it."""
    rows, equal, n = statement.rows, statement.equal, len(statement.Q)
    frame = frame_of(statement, unit)
    data, x_scale, chart, value = frame.data, frame.x_scale, frame.chart, frame.value

    cost = data[:n] * x_scale[:, None]
    cost /= (cost_scale := _cost_scale(cost[:, :n], cost[:, n:]))
    Q, h, constraints, size = cost[:, :n], cost[:, n:], data[n:], np.empty(len(data) - n)
    faint = normalise_rows(cost, constraints, size, _CLEAR)
    k = len(equal.number)
    E, e, G, g = constraints[:k, :n], constraints[:k, n:], constraints[k:, :n], constraints[k:, n:]

    curvature = curvature_of(Q, _CLEAR)
    doubtful = faint or curvature.is_faint or chart.distance > TOLERANCES.distance
    lines = np.zeros((0, n)) if curvature.least >= _CLEAR else _flat_directions(Q, constraints[:, :n])
    lift, shift, inverse, conditions = np.eye(n), np.zeros(h.shape), lines[:0], h[:0]
    nearly_implied, length = False, np.ones(len(G))
    if k or len(lines):
        conditions = product(lines, h, TOLERANCES.zero)  # the cost must be level along each of them
        e = np.vstack([e, np.zeros_like(conditions)])
        equalities = np.vstack([E, lines])
        solved = _eliminate(equalities)
        lift, inverse, dependent = solved.lift, solved.inverse, solved.dependent
        doubtful |= _any_faint(solved.pivots)
        nearly_implied = _is_nearly_implied(solved, equalities, e, G, g)
        conditions = np.vstack([conditions, product(dependent, e, max(TOLERANCES.pivot, value))])
        shift = product(inverse.T, e, value)
        h = product(Q, shift, value, h)
        doubtful |= _any_faint(
            np.abs(lift.T @ h) / np.maximum(np.abs(lift.T) @ np.abs(h), np.finfo(float).tiny)
        )
        h = solved.times_lift(h.T, value).T
        Q = solved.times_lift(Q, TOLERANCES.curvature)
        Q = product(lift[solved.basic].T, Q[solved.basic], TOLERANCES.curvature, Q[solved.free])
        curvature = curvature_of(Q, _CLEAR)
        doubtful |= curvature.is_faint
        G, g = solved.times_lift(G, TOLERANCES.zero), product(-G, shift, value, g)

        length = np.linalg.norm(G, axis=1)
        doubtful |= bool(k) and _any_faint(length)
        # The equalities may hold a row tight for all θ. What rounding leaves of it must not pass for a boundary.
        spent = (length <= TOLERANCES.pivot) & constraints[k:, :n].any(axis=1)
        trace = np.abs(g) <= TOLERANCES.distance * np.abs(shift).max(axis=0)
        g[trace & (spent & trace[:, :-1].all(axis=1))[:, None]] = 0.0
        G[length <= TOLERANCES.pivot], length[length <= TOLERANCES.pivot] = 0.0, 1.0
    own = slice(statement.n_x)
    shift = x_scale[:, None] * shift
    shift[:, -1] += frame.x_origin
    return Reduced(
        chart=chart,
        x_scale=x_scale[own],
        cost_scale=cost_scale,
        Q=(Q + Q.T) / 2,
        h=h,
        G=G / length[:, None],
        g=g / length[:, None],
        number=rows.number,
        length=length,
        dual_scale=cost_scale / (size[k:] * length),
        lift=(x_scale[:, None] * lift)[own],
        shift=shift[own],
        conditions=conditions,
        lower=frame.lower,
        upper=frame.upper,
        value=value,
        last_digit=frame.last_digit,
        equality_dual=-(inverse[:k] * x_scale / size[:k, None])[:, own],
        doubtful=doubtful or statement.exact_form is not None,
        nearly_implied=nearly_implied,
        definite=curvature.least >= TOLERANCES.convexity,
    )


def _any_faint(sizes: FloatArray, clear: float = _CLEAR) -> bool:
    """Whether any of these relative sizes is more than rounding, and yet too small to be known well."""
    return bool(((sizes > TOLERANCES.flat) & (sizes < clear)).any())


def _is_nearly_implied(
    solved: _Elimination, E: FloatArray, e: FloatArray, G: FloatArray, g: FloatArray
) -> bool:
    """Whether the equalities leave next to nothing of some row. One without a basic variable keeps its length."""
    may_shrink = G[:, solved.basic].any(axis=1) | ~G.any(axis=1)
    G, g = G[may_shrink], g[may_shrink]
    inequalities = np.hstack([G @ solved.lift, g - G @ solved.inverse.T @ e])
    equalities = solved.dependent @ np.hstack([E @ solved.lift, e])
    return _any_faint(np.abs(np.vstack([inequalities, equalities])).max(axis=1), TOLERANCES.distance)


def _cost_scale(Q: FloatArray, h: FloatArray) -> float:
    pulls = sorted(filter(None, abs(h).max(axis=1).tolist()))
    return max(float(Q.max()), pulls[len(pulls) // 2] if pulls else 0.0) or 1.0


def _flat_directions(Q: FloatArray, rows: FloatArray) -> FloatArray:
    """Orthonormal rows along which neither the curvature nor any constraint restrains x."""
    if rows[np.count_nonzero(rows, axis=1) == 1].any(axis=0).all():  # every variable has a bound
        return np.zeros((0, len(Q)))
    flat = null_directions(Q, TOLERANCES.curvature)
    if flat.size and len(rows):
        _, sizes, axes = np.linalg.svd(rows @ flat, full_matrices=len(rows) < flat.shape[1])
        flat = flat @ axes[(sizes > TOLERANCES.pivot).sum() :].T
    return denoised(flat.T)


class _Elimination(NamedTuple):
    """E x = e is solved by x = lift @ y + inverse.T @ e, provided that dependent @ e = 0.

    y is x[free], so most bounds stay bounds.
    """

    lift: FloatArray
    inverse: FloatArray
    dependent: FloatArray
    #: The sizes of the pivots.
    pivots: FloatArray
    free: IntArray
    basic: IntArray

    def times_lift(self, rows: FloatArray, level: float) -> FloatArray:
        """As `product`. Only the rows that hold a basic variable take any work."""
        result, on_basic = rows.take(self.free, axis=1), rows[:, self.basic]
        changed = on_basic.any(axis=1)
        result[changed] = product(on_basic[changed], self.lift[self.basic], level, result[changed])
        return result


def _eliminate(E: FloatArray) -> _Elimination:
    from scipy.linalg import qr, solve_triangular

    left, R, order = qr(E, pivoting=True, check_finite=False)
    rank = int((np.abs(R.diagonal()) > TOLERANCES.pivot).sum())
    n, basic, free = E.shape[1], order[:rank], order[rank:]
    lift, inverse = np.zeros((n, n - rank)), np.zeros(E.shape)
    lift[free, np.arange(n - rank)] = 1.0
    if rank:
        lift[basic] = -solve_triangular(R[:rank, :rank], R[:rank, rank:])
        inverse[:, basic] = solve_triangular(R[:rank, :rank], left[:, :rank].T).T
    dependent = denoised(left[:, rank:].T)
    return _Elimination(denoised(lift), denoised(inverse), dependent, np.abs(R.diagonal()), free, basic)
