"""How nearly singular Q is, with its diagonal scaled to one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray
from mpqp.statement.convexity import FEWEST_FOR_SHORTCUTS, is_clearly_definite, is_diagonal, unit_diagonal
from mpqp.tolerances import TOLERANCES


class Curvature(NamedTuple):
    #: The least eigenvalue, or a lower bound on it that is clear of zero.
    least: float
    #: Whether some eigenvalue is more than rounding, and yet too small beside the largest to be known well.
    is_faint: bool


def curvature_of(Q: FloatArray, clear: float) -> Curvature:
    """A ratio of eigenvalues is known well from `clear` on."""
    if len(Q) < FEWEST_FOR_SHORTCUTS:
        return _from_eigenvalues(np.linalg.eigvalsh(unit_diagonal(Q)[0]).tolist(), clear)
    is_curved = Q.diagonal() > 0
    is_coupled = np.count_nonzero(Q, axis=1) > is_curved
    alone = is_curved[~is_coupled].astype(float).tolist()
    scaled = unit_diagonal(Q if is_coupled.all() else Q[np.ix_(is_coupled, is_coupled)])[0]
    if is_clearly_definite(scaled, clear):
        return Curvature(min([clear, *alone]), False)
    return _from_eigenvalues(sorted(np.linalg.eigvalsh(scaled).tolist() + alone), clear)


def _from_eigenvalues(ascending: list[float], clear: float) -> Curvature:
    if not ascending:
        return Curvature(1.0, False)
    largest = max(ascending[-1], 1.0)
    return Curvature(ascending[0], any(TOLERANCES.flat < abs(each) / largest < clear for each in ascending))


def null_directions(Q: FloatArray, level: float) -> FloatArray:
    """Orthonormal columns along which Q curves by less than `level`."""
    scaled, unit = unit_diagonal(Q)
    if len(Q) >= FEWEST_FOR_SHORTCUTS and is_diagonal(Q):
        return np.eye(len(Q))[:, scaled.diagonal() < level]
    values, vectors = np.linalg.eigh(scaled)
    flat = vectors[:, values < level] / unit[:, None]
    return np.linalg.qr(flat)[0] if flat.size else flat
