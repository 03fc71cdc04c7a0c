"""A program, and the one way to solve it: each method in turn, until an answer passes the one check."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from crp.aliases import Floats, Integers
from crp.deadline import seconds_left
from crp.status import Status
from crp.tolerances import TOLERANCES
from mpqp.forks import cached_property

#: A shorter row is rounding errors, and is not blown up into a constraint.
_SHORTEST_ROW = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class QuadraticProgram:
    """Minimise Σ quadratic·x² + ½‖curvature x‖² + linear·x over row_lower ≤ matrix x ≤ row_upper, lower ≤ x ≤ upper.

    Only `active_set` takes a `curvature`.
    """

    quadratic: Floats
    linear: Floats
    matrix: sparse.csr_array | Floats
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    curvature: Floats | None = None

    @cached_property
    def row_lengths(self) -> Floats:
        """Of a dense matrix."""
        return row_lengths(np.asarray(self.matrix))


@dataclass(frozen=True, eq=False)
class Answer:
    """`price` is the optimal cost's derivative by each row's bound.

    The numbers mean something only when the status is optimal.
    """

    status: Status
    x: Floats
    price: Floats
    basis: Integers | None = None  # HiGHS's code for each variable, then for each row


NO_ANSWER = Answer(Status.NUMERICAL_ERROR, np.empty(0), np.empty(0))

Method = Callable[[QuadraticProgram], Answer]


def solve(program: QuadraticProgram, methods: Iterable[Method]) -> Answer:
    """The first optimum that passes the check, or the first claim that there is none, which the caller must prove.

    The matrix is dense. A sparse program goes to `sparse`, whose solvers are judged by their own duality gaps.
    """
    for method in methods:
        seconds_left()
        answer = method(program)
        if answer.status is Status.OPTIMAL:
            answer = _with_valid_signs(program, answer)
            if is_optimal(program, answer):
                return answer
        elif answer.status is not Status.NUMERICAL_ERROR:
            return answer
    return NO_ANSWER


def is_optimal(program: QuadraticProgram, answer: Answer) -> bool:
    """Whether an answer to a dense program meets the optimality conditions, relative to the size of their terms."""
    x, price, lengths = answer.x, answer.price, program.row_lengths
    values = program.matrix @ x
    excess = np.maximum(values - program.row_upper, program.row_lower - values)
    if not (excess <= TOLERANCES.membership * lengths).all():
        return False
    pull = 2 * program.quadratic * x
    if program.curvature is not None:
        pull += program.curvature @ x @ program.curvature
    force = np.abs(np.concatenate([program.linear, pull, price * lengths])).max(initial=1.0)
    reduced = program.linear + pull - price @ program.matrix
    reduced[np.abs(reduced) <= TOLERANCES.residual * force] = 0
    gap = _slackness(price, values, program.row_lower, program.row_upper)
    gap += _slackness(reduced, x, program.lower, program.upper)
    return bool(gap <= TOLERANCES.residual * force * np.abs(x).max(initial=1.0))


def row_lengths(matrix: Floats) -> Floats:
    return np.maximum(np.sqrt(np.einsum("ij,ij->i", matrix, matrix)), _SHORTEST_ROW)


def _slackness(prices: Floats, values: Floats, lower: Floats, upper: Floats) -> float:
    """Each price times the distance to the limit that it belongs to."""
    priced = prices != 0
    return float(prices[priced] @ (values - np.where(prices > 0, lower, upper))[priced])


def _with_valid_signs(program: QuadraticProgram, answer: Answer) -> Answer:
    """Without the prices of limits that are not there, and with x inside its bounds."""
    limit = np.where(answer.price > 0, program.row_lower, program.row_upper)
    price = np.where(np.isinf(limit), 0.0, answer.price)
    return replace(answer, x=np.clip(answer.x, program.lower, program.upper), price=price)
