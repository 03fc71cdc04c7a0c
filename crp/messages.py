"""All that an area and the coordinator say to each other.

An area's cost depends on the boundary state θ through a few coordinates of its own, u = view @ θ[columns].
Queries and replies are in those coordinates.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crp.aliases import Floats, Integers
from crp.tolerances import TOLERANCES


@dataclass(frozen=True, eq=False)
class Rows:
    """The inequalities A u ≤ b, or the equalities A u = b."""

    A: Floats
    b: Floats

    @staticmethod
    def none(width: int) -> Rows:
        return Rows(np.empty((0, width)), np.empty(0))

    @staticmethod
    def box(width: int, reach: float) -> Rows:
        return Rows(np.vstack([np.eye(width), -np.eye(width)]), np.full(2 * width, reach))

    def __add__(self, other: Rows) -> Rows:
        return Rows(np.vstack([self.A, other.A]), np.append(self.b, other.b))

    def take(self, rows: np.ndarray) -> Rows:
        return Rows(self.A[rows], self.b[rows])

    def contains(self, point: Floats) -> bool:
        return bool((self.A @ point - self.b <= TOLERANCES.membership).all())


@dataclass(frozen=True, eq=False)
class Introduction:
    """Area to coordinator, once. Every feasible state meets the `equalities` and stays inside the `walls`.

    An area that is feasible nowhere says so by the wall 0 ≤ −1. Each equality holds to within its `thickness`,
    which is sent only if any is not zero. An area that sends a `centre` measures θ[columns] from there.
    """

    columns: Integers
    view: Floats
    equalities: Rows
    walls: Rows
    unbounded: bool = False
    thickness: Floats | None = None
    centre: Floats | None = None


@dataclass(frozen=True, eq=False)
class Query:
    """Coordinator to area, each round. `with_outlook` asks for `Reply.outlook`, and `price` for `Reply.support`.

    The paper has neither.
    """

    state: Floats
    with_outlook: bool
    price: Floats | None = None
    #: In a long schedule, the weight of the barrier with which the area is to smooth its cost.
    smoothing: float | None = None


@dataclass(frozen=True, eq=False)
class Outlook:
    """The cost beyond a region's facets.

    At a distance d beyond row facets[k], the cost exceeds the reply's tangent plane by at least
    rises[k] × (d − distances[k]). An infinite rise is a wall. Just beyond row j, the cost's second derivative
    across it changes by bends[j]; that is only a hint, and a linear cost has none.
    """

    facets: Integers
    rises: Floats
    distances: Floats
    bends: Floats


@dataclass(frozen=True)
class Error:
    """How far the tangent planes of a reply's cost may lie above the true cost, as the area's multipliers prove it.

    For the plane at a step s from the reply's state, which misses the region's rows by at most v, that is
    at_state + per_step ‖s‖ + per_excess v.

    A plane must hold at every state, but the cost itself only at that one. So a curved cost errs by far less: it is
    too low by at most of_cost[0] ‖s‖ + of_cost[1] ‖s‖².
    """

    at_state: float
    per_step: float = 0.0
    per_excess: float = 0.0
    of_cost: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Reply:
    """Area to coordinator: a critical region, and the area's optimal cost in it.

    At a step s from the state asked for, the cost is value + gradient·s + ½‖curvature s‖². An area that is not
    `feasible` there answers for a feasible state nearby `instead`, and adds `walls` that rule out the first.
    `support` has planes A u − b below the cost: the highest that has the slope of the query's price, and maybe more.

    An area that finds no sound region answers `at_point`: its region has no rows, and stands for that one state.
    """

    feasible: bool
    instead: Floats | None
    walls: Rows
    region: Rows
    value: float
    gradient: Floats
    curvature: Floats
    outlook: Outlook | None
    support: Rows
    error: Error = Error(0.0)
    at_point: bool = False
    #: In a long schedule, the barrier's weight that the area has reached. `gradient` and `curvature` are then those of
    #: its smoothed cost at `instead`, and prove nothing.
    smoothing: float | None = None


@dataclass(frozen=True, eq=False)
class Settlement:
    """Coordinator to area, once: the final θ, which lies in the region that the area sent in `round`.

    `price` is the subgradient of the area's cost that balances the others', if the state is optimal.
    `state` is θ in the area's coordinates, with more digits than θ leaves it.
    """

    theta: Floats
    round: int
    price: Floats | None
    state: Floats | None = None
