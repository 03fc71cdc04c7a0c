"""The active set that pivoting starts from when Q is singular."""

from __future__ import annotations

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.kkt import CLEAR
from mpqp.reduction.curvature import curvature_of, null_directions
from mpqp.statement.convexity import is_diagonal
from mpqp.tolerances import TOLERANCES

#: With fewer variables, the flat directions take no time to find.
_FEWEST_FOR_BOUNDS_ALONE = 32


def pinning_rows(Q: FloatArray, G: FloatArray, bounded: IntArray, cost: FloatArray) -> IntArray:
    """Independent rows that pin down Q's flat directions; by preference bounds that the cost pushes against."""
    if not len(G):
        return np.zeros(0, np.int64)
    is_pushed = G @ cost < 0
    if len(Q) >= _FEWEST_FOR_BOUNDS_ALONE:
        bounds = _one_bound_each(Q, bounded, is_pushed)
        others = np.delete(np.arange(len(Q)), bounded[bounds])
        if curvature_of(Q[np.ix_(others, others)], CLEAR).least >= CLEAR:
            return bounds
    from scipy.linalg import qr

    flat = null_directions(Q, TOLERANCES.convexity)
    if not flat.size:
        return np.zeros(0, np.int64)
    preference = np.where(bounded >= 0, 10.0, 1.0) * np.where(is_pushed, 1.0, 0.5)
    R, order = qr((G @ flat).T * preference, mode="r", pivoting=True, check_finite=False)
    return order[: (np.abs(R.diagonal()) > TOLERANCES.pivot).sum()].astype(np.int64)


def _one_bound_each(Q: FloatArray, bounded: IntArray, is_pushed: np.ndarray) -> IntArray:
    """For each variable that has one, and may have a part in a flat direction."""
    bounds = np.flatnonzero(bounded >= 0)
    if is_diagonal(Q):
        bounds = bounds[Q.diagonal()[bounded[bounds]] <= 0]
    bounds = bounds[np.argsort(~is_pushed[bounds], kind="stable")]
    return bounds[np.unique(bounded[bounds], return_index=True)[1]]
