"""Every tolerance of the engine, each with the scale it is measured on."""

from __future__ import annotations

from typing import NamedTuple

EPSILON = 2.0**-52


class Tolerances(NamedTuple):
    """Lengths are in scaled parameters (see `mpqp.reduction.scaling`), where the regions have a size of order one.

    A named tuple, so that kernels can read it. A problem far from the origin or on a tiny parameter set has
    fewer digits left than these assume; `mpqp.reduction.elimination` then adjusts `value` and `distance` to match.
    """

    #: Asymmetry or a negative eigenvalue of Q that passes for rounding; Q scaled to a unit diagonal.
    convexity: float = 1e-9
    #: Rounding error of a sum, relative to the sum of its terms' sizes.
    rounding: float = 1e-14
    #: A data entry this far below the largest of its row is noise, and has no say in the scaling.
    noise: float = 1e-13
    #: A coefficient of an affine law is zero, relative to the largest that the same solve produced.
    zero: float = 1e-11
    #: A slack or multiplier is zero at a point, relative to the largest variable or multiplier there.
    value: float = 1e-12
    #: Unit rows are dependent, or a pivot among them is zero.
    pivot: float = 1e-10
    #: A direction has no curvature, relative to the curvature that Q's diagonal alone would give it.
    curvature: float = 1e-12
    #: The least radius of a stored region, and the least depth by which a facet cuts.
    distance: float = 1e-9
    #: The most that `distance` is ever raised to.
    coarsest: float = 1e-4
    #: How far outside a region a lookup still finds a point, in multiples of `distance`.
    membership: float = 10.0
    #: The longest step over a pile of slivers, in multiples of `distance`.
    stride: float = 100.0
    #: A residual or a difference in cost that `verify` accepts, relative to the terms that make it up.
    verification: float = 1e-7


TOLERANCES = Tolerances()


class Leniency(NamedTuple):
    """Factors on `zero` and `value`, on `pivot`, and on `distance`."""

    zero: float = 1.0
    pivot: float = 1.0
    distance: float = 1.0


#: Constraints that are dependent to about one of the tolerances look dependent from one active set and not
#: from the next. No setting avoids that for all data, so these are tried in turn until one gives a clean result.
LENIENCIES = (Leniency(), Leniency(1e2, 1e2, 10.0), Leniency(1.0, 1e4, 100.0), Leniency(1e4, 1e4, 100.0))
