"""Whether a matrix is positive semidefinite, or was so before its entries were rounded."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from mpqp.arrays import FloatArray
from mpqp.errors import InvalidProblem
from mpqp.statement.remarks import remark
from mpqp.tolerances import TOLERANCES

#: With fewer rows, Q's eigenvalues take no longer than the tests that could spare them.
FEWEST_FOR_SHORTCUTS = 32
#: Shorter numbers are taken to be meant as they stand.
_FEWEST_DIGITS = 4
#: The error of a short sum of products in single precision.
_SINGLE = 4 * float(np.finfo(np.float32).eps)


def unit_diagonal(Q: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Q in the units that make its positive diagonal entries one, and the square roots of those entries."""
    root = np.sqrt(np.where(Q.diagonal() > 0, Q.diagonal(), 1.0))
    return Q / (root[:, None] * root), root


def is_diagonal(Q: FloatArray) -> bool:
    return bool(np.count_nonzero(Q) == np.count_nonzero(Q.diagonal()))


def is_clearly_definite(scaled: FloatArray, ratio: float) -> bool:
    """Whether a factorisation shows, sooner than they are found, that no eigenvalue is below `ratio` of the largest.

    The matrix has a unit diagonal.
    """
    largest = np.abs(scaled).sum(axis=1).max(initial=1.0)
    try:
        np.linalg.cholesky(scaled - ratio * largest * np.eye(len(scaled)))
    except np.linalg.LinAlgError:
        return False
    return True


def semidefinite(name: str, Q: FloatArray) -> FloatArray:
    """Q made exactly symmetric and, with a warning, rid of negative curvature that rounding explains.

    It is judged with a unit diagonal, so that units cannot hide a saddle.
    """
    diagonal = Q.diagonal()
    if is_diagonal(Q) and (diagonal >= 0).all():
        return Q
    if (Q == Q.T).all():
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(Q)
            return Q
    # A diagonal entry that is only the rounding error of the others has no scale of its own.
    root = np.sqrt(
        np.where(diagonal > 0, diagonal, np.abs(Q).max() * TOLERANCES.rounding / TOLERANCES.convexity)
    )
    root[root == 0] = 1.0
    unit, symmetric = np.outer(root, root), (Q + Q.T) / 2
    skew = np.abs(Q - Q.T) / unit
    if (
        skew.max() > TOLERANCES.convexity
        and (excess := skew - 2 * _rounding(Q)[0] / unit).max() > TOLERANCES.convexity
    ):
        i, j = np.unravel_index(excess.argmax(), skew.shape)
        raise InvalidProblem(
            f"{name} is not symmetric: {name}[{i}, {j}] = {Q[i, j]} but {name}[{j}, {i}] = {Q[j, i]}; "
            f"pass ({name} + {name}.T) / 2 if that is the cost you mean"
        )
    values = np.linalg.eigvalsh(symmetric / unit)
    if values[0] >= -(TOLERANCES.rounding * values[-1] if diagonal.min() > 0 else TOLERANCES.convexity):
        return symmetric

    error, how = _rounding(Q)
    least = np.linalg.eigvalsh(symmetric)[0]
    if values[0] < -TOLERANCES.convexity:
        root = np.sqrt(np.maximum(root**2, error.diagonal()))
        unit = np.outer(root, root)
        lifted = symmetric / unit + np.diag((error / unit).sum(axis=1))
        if (diagonal / root**2).min() < -TOLERANCES.convexity or np.linalg.eigvalsh(lifted)[0] < 0:
            raise InvalidProblem(
                f"{name} is not positive semidefinite, so the problem is not convex: "
                f"its smallest eigenvalue is {least:.6g}"
            )
        values, vectors = np.linalg.eigh(symmetric / unit)
        factor = vectors[:, values > 0] * np.sqrt(values[values > 0]) * root[:, None]
        factor[~Q.any(axis=1)] = 0.0
        symmetric = factor @ factor.T
    remark(
        f"{name} is slightly indefinite, with the eigenvalue {least:.1e}, which rounding{how} explains. "
        "It is taken to be singular and positive semidefinite; give it with all its digits to avoid that"
    )
    return symmetric


def _rounding(Q: FloatArray) -> tuple[FloatArray, str]:
    """How far each entry may be from the number that it was rounded from, and that rounding in words."""
    written = [np.format_float_scientific(value).split("e") for value in Q.flat]
    digits = np.reshape([len(mantissa.replace(".", "").strip("-0")) for mantissa, _ in written], Q.shape)
    exponents = np.reshape([int(exponent) for _, exponent in written], Q.shape)
    significant, decimals = max(digits.max(), _FEWEST_DIGITS), (digits - 1 - exponents)[Q != 0].max()
    error = np.where(Q != 0, 0.5 * 10.0 ** (exponents + 1 - significant), 0.0)
    if decimals >= max(_FEWEST_DIGITS - 1, _FEWEST_DIGITS - 3 - exponents[Q != 0].max()):
        error = np.maximum(error, 0.5 * 10.0 ** -float(decimals))
    with np.errstate(over="ignore"):
        if significant > 7 and (Q.astype(np.float32) == Q).all():
            return _SINGLE * np.sqrt(np.abs(np.outer(Q.diagonal(), Q.diagonal()))), " to float32"
    return np.maximum(error, error.T), f" to {significant} digits" if significant < 15 else ""
