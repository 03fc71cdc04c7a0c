"""What each round of a distributed method found."""

from __future__ import annotations

from dataclasses import dataclass, field

from crp.aliases import Floats


@dataclass(frozen=True, eq=False)
class AreaRegion:
    """One area's critical region, A θ ≤ b and A_eq θ = b_eq, with no redundant row.

    If the area was not `feasible` at the round's θ, this is the region at a feasible state nearby.
    """

    area: int | str
    feasible: bool
    A: Floats = field(repr=False)
    b: Floats = field(repr=False)
    A_eq: Floats = field(repr=False)
    b_eq: Floats = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Round:
    """`cost` and `lower_bound` are the method's figures after the round, or None while it has none.

    CRP's cost is that of the best feasible state so far. It also fills in the boundary state that it sent
    (`theta`), the areas' `regions`, and the `optimum` of the master problem over their intersection, which is
    None if they do not meet.
    """

    number: int
    cost: float | None = None
    lower_bound: float | None = None
    theta: Floats | None = field(default=None, repr=False)
    regions: tuple[AreaRegion, ...] = field(default=(), repr=False)
    optimum: Floats | None = field(default=None, repr=False)
