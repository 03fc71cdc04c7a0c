"""A crash start: an active set to pivot from, made of the rows that another solver has found to bind."""

from __future__ import annotations

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.search.standard_form import StandardForm

#: Rows or curvatures that add less than this to the others would leave the KKT equations nearly singular.
_INDEPENDENT = 1e-4


def crash(form: StandardForm, binding: np.ndarray) -> IntArray:
    """As a key. `binding` has a flag for each of the user's constraints."""
    program = form.program
    n, m = len(program.Q), program.n_rows
    bounded, binds = program.bounded[:m], binding[form.units.number[:m]]

    bounds = np.flatnonzero(binds & (bounded >= 0))
    bounds = bounds[np.unique(bounded[bounds], return_index=True)[1]]
    free = np.delete(np.arange(n), bounded[bounds])
    G = program.G[:m].take(free, axis=1)

    general = np.flatnonzero(binds & (bounded < 0))
    general, moves = _independent(general, G[general])
    curvatures, axes = np.linalg.eigh(moves.T @ program.Q[np.ix_(free, free)] @ moves)
    flat = moves @ axes[:, curvatures <= _INDEPENDENT**2 * program.curvature]

    others = np.flatnonzero(G.any(axis=1))
    preference = np.where(bounded[others] >= 0, 1.0, 0.1)
    pinning = _independent(others, preference[:, None] * G[others] @ flat)[0]
    numbers = form.units.number[np.concatenate([bounds, general, pinning])]
    return form.keys(np.zeros_like(numbers), numbers, 1)[0]


def _independent(rows: IntArray, coefficients: FloatArray) -> tuple[IntArray, FloatArray]:
    """Some of the rows, and the directions that those leave free."""
    from scipy.linalg import qr

    axes, triangle, order = qr(coefficients.T, pivoting=True)
    rank = int((np.abs(triangle.diagonal()) > _INDEPENDENT).sum())
    return rows[order[:rank]], axes[:, rank:]
