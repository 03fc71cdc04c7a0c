"""An area's constraints as one matrix, and its multipliers at a given price."""

from __future__ import annotations

import numpy as np

import mpqp
from crp.aliases import Floats
from crp.messages import Rows
from crp.solvers.dense import falls_forever, minimise
from mpqp.internal import numbers_of, parameter_set


class Constraints:
    """G x ≤ h + S θ, or = where `is_equality`: one row for each multiplier of the problem.

    `span` is the distance from a bound to the opposite one, and infinite for other rows.
    """

    def __init__(self, problem: mpqp.Problem) -> None:
        self.problem = problem
        lower, upper = (slice(len(numbers_of(problem, kind))) for kind in ("lb", "ub"))
        identity, span = np.eye(problem.n_x), problem.ub - problem.lb
        general = len(problem.b) + len(problem.b_eq)
        self.G = np.vstack([problem.A, problem.A_eq, -identity[lower], identity[upper]])
        self.h = np.r_[problem.b, problem.b_eq, np.where(span, -problem.lb, np.inf)[lower], problem.ub[upper]]
        self.S = np.pad(np.vstack([problem.F, problem.F_eq]), ((0, len(self.h) - general), (0, 0)))
        self.span = np.r_[np.full(general, np.inf), span[lower], span[upper]]
        self.is_equality = np.zeros(len(self.h), dtype=bool)
        self.is_equality[numbers_of(problem, "A_eq")] = True
        self.is_equality[numbers_of(problem, "ub")] = span[upper] == 0

    def violation(self, x: Floats, theta: Floats) -> float:
        """The largest excess of a constraint, on rows scaled to a largest coefficient of at most one."""
        excess = (self.G @ x - self.h - self.S @ theta) / np.abs(self.G).max(axis=1, initial=1)
        return float(np.where(self.is_equality, np.abs(excess), excess).max(initial=0))

    def is_unbounded(self) -> bool:
        """Whether the cost has no minimum wherever it is feasible. Under joint convexity θ has no say in that."""
        if np.isfinite(self.problem.ub - self.problem.lb).all():
            return False
        rows = np.vstack([self.G[np.isfinite(self.h)], -self.G[self.is_equality]])
        return falls_forever(self.problem.Q, self.problem.c, rows)

    def multipliers(self, x: Floats, theta: Floats, price: Floats) -> Floats:
        """The multipliers at an optimal x under which the cost has the subgradient `price` in θ.

        At a kink the region's own multipliers are one choice among many. The right ones are those of the
        linearised problem in which θ is free and paid for at `price`. It is kept to a unit box, so that
        rounding errors in the price cannot make it unbounded.
        """
        problem, domain = self.problem, parameter_limits(self.problem)
        joint = np.c_[self.G, -self.S]
        slack = np.where(self.is_equality, 0, np.maximum(self.h + self.S @ theta - self.G @ x, 0))
        near, equal = np.flatnonzero(slack <= np.abs(joint).sum(axis=1)), np.flatnonzero(self.is_equality)
        rows = (
            Rows(joint[near], slack[near])
            + Rows(-joint[equal], slack[equal])
            + Rows(np.pad(domain.A, ((0, 0), (len(x), 0))), np.maximum(domain.b - domain.A @ theta, 0))
            + Rows.box(joint.shape[1], 1.0)
        )
        in_x = problem.Q @ x + problem.c + problem.H @ theta
        in_theta = problem.Q_theta @ theta + problem.c_theta + problem.H.T @ x
        found = minimise(None, np.append(in_x, in_theta - price), rows.A, rows.b)
        if found is None:
            raise mpqp.NumericalError("it found no multipliers for the final price")
        dual = np.zeros(len(slack))
        dual[near] = found.multipliers[: len(near)]
        dual[equal] -= found.multipliers[len(near) : len(near) + len(equal)]
        return dual


def parameter_limits(problem: mpqp.Problem) -> Rows:
    """The problem's parameter set in the form that messages carry."""
    slacks = parameter_set(problem).side
    return Rows(-slacks[:, :-1], slacks[:, -1])
