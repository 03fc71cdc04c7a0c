"""An area's equalities, recombined so that the nearly dependent ones do no harm.

Where an area's units can hardly move some combination of its balances, its feasible states form a thin set, and
its laws there are steep. That combination is magnified, and the area's coordinates with it. If they cannot move it
at all, to within a tolerance, it is an equality that the state alone must meet.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import mpqp
from crp.aliases import Floats
from crp.messages import Rows
from crp.tolerances import TOLERANCES

#: The least singular value, in MW per MW, that a combination of balances is left with.
_WEAKEST = 1e-2


class Recombined(NamedTuple):
    """`problem` has the equalities `mixing` @ the original ones, and each holds to within its `thickness`."""

    problem: mpqp.Problem
    mixing: Floats
    thickness: Floats
    #: The factor by which each has been magnified.
    factors: Floats


def recombined(problem: mpqp.Problem, magnify: bool) -> Recombined:
    """An equality that binds the state alone gets no variable. To `magnify` the others, they must be in MW."""
    span, count = problem.ub - problem.lb, len(problem.b_eq)
    ranged = span < TOLERANCES.remote
    middle = np.add(problem.lb, problem.ub, out=np.zeros(len(span)), where=ranged) / 2
    sizes = np.ones(count) if magnify else np.abs(problem.A_eq).max(axis=1, initial=0)
    sizes[sizes == 0] = 1
    axes, strengths, _ = np.linalg.svd(
        problem.A_eq[:, span > 0] / sizes[:, None], full_matrices=count > (span > 0).sum()
    )
    mixing, strengths = axes.T / sizes, np.pad(strengths, (0, count - len(strengths)))
    moves = np.abs(mixing @ problem.A_eq)
    thickness = moves[:, ranged] @ span[ranged] / 2
    fixed_by_state = (strengths <= TOLERANCES.rounding) | (magnify & (thickness <= TOLERANCES.thickness))
    fixed_by_state &= moves[:, ~ranged].max(axis=1, initial=0) <= TOLERANCES.rounding
    weak = ~fixed_by_state & magnify & (strengths < _WEAKEST)
    if not (weak.any() or fixed_by_state.any()):
        return Recombined(problem, np.eye(count), np.zeros(count), np.ones(count))
    factors = np.divide(_WEAKEST, strengths, out=np.ones(count), where=weak)
    mixing *= factors[:, None]
    A_eq, F_eq, b_eq = (mixing @ each for each in (problem.A_eq, problem.F_eq, problem.b_eq))
    b_eq[fixed_by_state] -= A_eq[fixed_by_state] @ middle
    A_eq[fixed_by_state] = 0
    thickness[~fixed_by_state | (strengths <= 10 * np.finfo(float).eps)] = 0
    return Recombined(problem.replace(A_eq=A_eq, F_eq=F_eq, b_eq=b_eq), mixing, thickness, factors)


def magnified(view: Floats, normals: Floats, levels: Floats, factors: Floats) -> tuple[Floats, Floats | None]:
    """The view, stretched across the thin set normals @ θ ≈ levels, and a θ in that set; None if it has no rows.

    The stretched coordinates stay apart from the others, and are measured from that θ, so that no digits are lost.
    """
    if not len(normals):
        return view, None
    order = np.argsort(-factors)
    plain = normals[order] / factors[order, None]
    axes, triangle = np.linalg.qr((plain @ np.linalg.pinv(view)).T, mode="complete")
    stretch = np.ones(len(view))
    stretch[: min(triangle.shape)] = np.maximum(np.abs(triangle.diagonal()) * factors[order][: len(view)], 1)
    centre = np.linalg.lstsq(plain, (levels / factors)[order], rcond=TOLERANCES.rank)[0]
    return stretch[:, None] * (axes.T @ view), centre.astype(float)


class Subspace(NamedTuple):
    """The states origin + basis @ y, which meet the `equalities`. Those have orthonormal rows."""

    origin: Floats
    basis: Floats
    equalities: Rows
    thickness: Floats
    #: Whether the problem's equalities contradict each other.
    is_empty: bool


def subspace(problem: mpqp.Problem, thickness: Floats) -> Subspace:
    """Where the equalities with no variable in them hold."""
    alone, size = ~problem.A_eq.any(axis=1), problem.n_theta
    normals, levels = -problem.F_eq[alone], problem.b_eq[alone]
    left, strengths, axes = np.linalg.svd(normals)
    rank = int(
        (strengths > 10 * TOLERANCES.rank * max(np.abs(problem.F_eq[alone]).max(initial=0), 1e-2)).sum()
    )
    inverse = left[:, :rank].T / strengths[:rank, None]
    origin, free = inverse @ levels @ axes[:rank], size - rank
    # Along the singular vectors many coefficients are zero but for rounding, and would mislead the engine's scaling.
    basis = axes[rank:].T @ irregular_rotation(free)
    is_empty = (np.abs(normals @ origin - levels) > TOLERANCES.membership + thickness[alone].sum()).any()
    return Subspace(
        origin, basis, Rows(axes[:rank], inverse @ levels), np.abs(inverse) @ thickness[alone], bool(is_empty)
    )


def irregular_rotation(size: int) -> Floats:
    return np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
