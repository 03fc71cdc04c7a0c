"""Every tolerance of the walk, each with the scale it is measured on."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    """Lengths are in the areas' own coordinates, which are MW on a grid. Gaps are over max(|cost|, 1)."""

    #: The largest gap that is called optimal.
    gap: float = 1e-6
    #: The gap that the walk aims for, since outputs and prices are less accurate than the cost.
    aim: float = 1e-9
    #: How far outside a region or a limit a state still counts as inside.
    membership: float = 1e-7
    #: What the solvers of the small programs are asked for, on unit rows.
    solver: float = 1e-9
    #: What their answers must meet: the optimality conditions, relative to the size of their terms.
    residual: float = 1e-7
    #: A singular value is zero, relative to the largest.
    rank: float = 1e-10
    #: Two numbers differ only by rounding, relative to the largest that went into them.
    rounding: float = 1e-12
    #: A shift factor, in MW per MW, is a rounding error.
    network_noise: float = 1e-11
    #: The most by which a reported solution may miss a balance or a limit.
    violation: float = 1e-5
    #: A limit that leaves more MW than this has no price.
    binding: float = 1e-3
    #: A combination of an area's balances is taken to hold the state alone if its units cannot move it by more.
    thickness: float = 5e-7
    #: A limit that may stand for none.
    remote: float = 1e9


TOLERANCES = Tolerances()
