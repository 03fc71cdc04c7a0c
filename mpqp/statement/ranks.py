"""What depends on what, to within rounding. Exact arithmetic cannot tell that, so it is settled here first."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import BoolArray, FloatArray, IntArray
from mpqp.statement.convexity import FEWEST_FOR_SHORTCUTS, is_clearly_definite, unit_diagonal
from mpqp.statement.rows import Rows
from mpqp.statement.units import Units
from mpqp.tolerances import TOLERANCES


class Ranks(NamedTuple):
    #: Variables on which Q is definite, as many as its rank. Q is read as Q[:, c] Q[c, c]⁻¹ Q[c, :].
    curved: IntArray
    #: Rows that are zero along just the directions in which Q is flat.
    curvature: FloatArray
    #: Equalities that imply the others.
    independent: IntArray
    #: The inequalities that the equalities hold tight for all θ.
    implied: BoolArray
    #: Inequalities that pin down Q's flat directions, and variables that pin down those that nothing restrains.
    pinning: IntArray
    held: IntArray

    @property
    def definite(self) -> bool:
        """Whether the optimiser is unique at every θ."""
        return not len(self.pinning) + len(self.held)


def ranks_of(Q: FloatArray, rows: Rows, equal: Rows, units: Units, n_x: int) -> Ranks:
    """The first `n_x` variables determine the others, so the held ones are taken from them."""
    scaled, root = unit_diagonal(Q)
    curved, steep_axes, flat_axes = _curved_variables(scaled)

    G, g = unit_rows(rows.matrix * units.x, rows.side)
    E, e = unit_rows(_in_units(equal, units), equal.side)
    independent, free = _independent(E, TOLERANCES.pivot)
    implied = G.any(axis=1) & (np.abs(G @ free).max(axis=1, initial=0.0) <= TOLERANCES.pivot)
    if implied.any():
        weights = np.linalg.lstsq(E[independent].T, G[implied].T)[0].T
        terms = np.abs(g[implied]) + np.abs(weights).max(axis=1, keepdims=True) * np.abs(e).max(axis=0)
        implied[implied] = (np.abs(g[implied] - weights @ e[independent]) <= TOLERANCES.pivot * terms).all(
            axis=1
        )

    flat = np.linalg.qr(flat_axes / (root * units.x)[:, None])[0]
    flat = flat @ _independent(E[independent] @ flat, TOLERANCES.value)[1]
    pinning, lines = _independent(G @ flat * ~implied[:, None], TOLERANCES.value)
    held = _independent((flat @ lines)[:n_x], 0.0)[0]
    return Ranks(curved, steep_axes.T * root, independent, implied, pinning, held)


def _curved_variables(scaled: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
    """`Ranks.curved`, and orthonormal columns along which Q with a unit diagonal is curved, and is flat."""
    n = len(scaled)
    if n >= FEWEST_FOR_SHORTCUTS and is_clearly_definite(scaled, TOLERANCES.convexity):
        return np.arange(n), np.eye(n), np.zeros((n, 0))
    values, vectors = np.linalg.eigh(scaled)
    steep = values > max(TOLERANCES.flat * values[-1], -2 * values[0])
    curved = _independent(vectors[:, steep] * np.sqrt(values[steep]), 0.0)[0]
    return curved, vectors[:, steep], vectors[:, ~steep]


def _in_units(equal: Rows, units: Units) -> FloatArray:
    """The equalities' matrix. A row that is only rounding beside its terms in θ says nothing of x."""
    matrix = equal.matrix * units.x
    in_theta = np.abs(equal.side[:, :-1]) @ units.theta
    matrix[np.abs(matrix).sum(axis=1) <= TOLERANCES.flat * in_theta] = 0.0
    return matrix


def unit_rows(matrix: FloatArray, side: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The same constraints with rows of length one. A row of zeros stays as it is."""
    length = np.linalg.norm(matrix, axis=1, keepdims=True)
    length[length == 0] = 1.0
    return matrix / length, side / length


def _independent(rows: FloatArray, level: float) -> tuple[IntArray, FloatArray]:
    """Rows that span the others to within `level`, and orthonormal columns along which all are zero."""
    if not rows.size:
        return np.zeros(0, np.int64), np.eye(rows.shape[1])
    from scipy.linalg import qr

    axes, triangle, order = qr(rows.T, pivoting=True)
    rank = int((np.abs(triangle.diagonal()) > level).sum())
    return np.sort(order[:rank]).astype(np.int64), axes[:, rank:]
