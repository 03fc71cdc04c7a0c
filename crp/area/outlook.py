"""What a region's own active set says about the cost just beyond its facets."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import mpqp
from crp.aliases import Floats, Integers
from crp.area.constraints import Constraints
from crp.messages import Outlook
from crp.tolerances import TOLERANCES
from mpqp.internal import numbers_of

# Of the kinks beyond one facet, these and the last are reported: the near ones matter most.
_KINKS_REPORTED = (0, 1, 3, 7, 15, 31)
# As a multiple of the gradient. Any smaller rise is true as well, and a steeper one only magnifies rounding.
_STEEPEST_RISE = 1e4


def outlook(constraints: Constraints, region: mpqp.Region, theta: Floats, outward: Floats) -> Outlook:
    """Each row of `outward` is a step that moves one unit across a facet, and keeps the equalities."""
    problem, G = constraints.problem, constraints.G
    sources = [facet.constraint for facet in region.facets if facet.constraint]
    numbers = np.array([numbers_of(problem, kind)[row] for kind, row in sources], dtype=np.int64)
    active = np.union1d(region.active_set, np.flatnonzero(constraints.is_equality)).astype(np.int64)
    # The facets where a constraint joins the active set, and how fast its excess grows beyond them.
    joining = np.flatnonzero((numbers < len(G)) & ~np.isin(numbers, active))
    rows = G[numbers[joining]]
    rates = ((rows @ region.primal.gain - constraints.S[numbers[joining]]) * outward[joining]).sum(axis=1)

    weights, dependent = _combinations(G[active], rows)
    signed = ~constraints.is_equality[active]
    held, spans = np.maximum(region.dual(theta)[active[signed]], 0), constraints.span[active[signed]]
    steepest = _STEEPEST_RISE * max(np.linalg.norm(region.cost.gradient(theta)), np.abs(problem.c).max())
    kinks = [
        (joining[k], rise, distance)
        for k in np.flatnonzero(dependent & (rates > 0))
        for rise, distance in _kinks(weights[k, signed] / rates[k], held, spans, float(steepest))
    ]
    facets, rises, distances = np.reshape(kinks, (-1, 3)).T

    bends = np.zeros(len(numbers) if problem.Q.any() else 0)
    if len(bends):
        leaving = np.flatnonzero(np.isin(numbers, active))
        falls = (region.dual.gain[numbers[leaving]] * outward[leaving]).sum(axis=1)
        places = np.searchsorted(active, numbers[leaving])
        give, stiffness = _responses(problem.Q, G[active], rows[~dependent], places)
        bends[joining[~dependent]] = _ratio(rates[~dependent] ** 2, give)
        bends[leaving] = -_ratio(falls**2, stiffness)
    return Outlook(facets.astype(np.int64), rises, distances, bends)


def _combinations(basis: Floats, rows: Floats) -> tuple[Floats, np.ndarray]:
    """The weights that make each row from the basis, and whether they do."""
    lengths = np.linalg.norm(basis, axis=1)
    lengths[lengths == 0] = 1
    units = basis / lengths[:, None]
    weights = np.linalg.lstsq(units.T, rows.T, rcond=TOLERANCES.rank)[0].T
    size = np.abs(np.c_[weights, rows]).max(axis=1)
    dependent = np.abs(weights @ units - rows).max(axis=1) <= TOLERANCES.rounding * size
    weights[np.abs(weights) <= TOLERANCES.rounding * size[:, None]] = 0
    return weights / lengths, dependent


def _kinks(weights: Floats, held: Floats, spans: Floats, steepest: float) -> Iterator[tuple[float, float]]:
    """The (rise, distance) of planes beyond one facet: the dual simplex method's long-step ratio test.

    The facet's constraint is a combination of the active ones. If its multiplier gains σ while theirs lose
    σ·weights, they stay stationary, and by weak duality prove a plane that is steeper by σ. When a bound's
    multiplier runs out, the opposite bound takes over, which moves the plane out. When any other runs out,
    the test ends. If none does, σ grows without limit, and the plane becomes a wall.
    """
    losing = np.flatnonzero(weights > 0)
    losing = losing[np.argsort(held[losing] / weights[losing])]
    limits = np.append(held[losing] / weights[losing], np.inf)
    widths = np.append(weights[losing] * spans[losing], np.inf)
    last = int(np.argmax(np.isinf(widths)))
    previous = 0.0
    for kink in (*(k for k in _KINKS_REPORTED if k < last), last):
        rise = limits[kink] if np.isinf(limits[kink]) else min(limits[kink], steepest)
        if rise > previous:
            yield rise, widths[:kink] @ np.maximum(1 - limits[:kink] / rise, 0)
            previous = rise


def _responses(Q: Floats, active: Floats, joining: Floats, leaving: Integers) -> tuple[Floats, Floats]:
    """How far each joining row moves per unit of its multiplier, and the reverse for each leaving one."""
    size, unit = len(Q), np.abs(Q).max()
    kkt = np.block([[Q / unit, active.T], [active, np.zeros((len(active), len(active)))]])
    pushes = np.vstack([np.pad(joining, ((0, 0), (0, len(active)))), np.eye(len(kkt))[size + leaving]])
    moves = np.linalg.lstsq(kkt, pushes.T, rcond=TOLERANCES.rounding)[0][:size].T
    energy = (moves @ Q * moves).sum(axis=1)
    energy[energy <= TOLERANCES.rank * unit * (moves**2).sum(axis=1)] = 0
    return energy[: len(joining)] / unit**2, energy[len(joining) :]


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)
