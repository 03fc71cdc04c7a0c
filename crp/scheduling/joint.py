"""A schedule by joint dispatch. No solver's word is taken: it must meet the grid's equations, and prove its cost."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from crp.aliases import Floats
from crp.scheduling.barrier import barrier_optimum
from crp.scheduling.diagnosis import diagnosed
from crp.scheduling.joint_program import JointProgram
from crp.scheduling.result import Schedule, with_prices, with_stages
from crp.solvers.sparse import BASIC, solve_vertex
from crp.status import Status, reconciled

#: The cost and the bound must agree to this share of the cost.
_OPTIMALITY = 1e-7
#: Up to so many variables, a linear program goes to the simplex method first, whose answer is a vertex.
_MOST_FOR_SIMPLEX = 15_000


def joint_schedule(blank: Schedule, program: JointProgram) -> Schedule:
    """`blank` has only what was given."""
    stages = program.stages
    is_small = stages.lower.size <= _MOST_FOR_SIMPLEX
    methods = [barrier_optimum, _vertex_optimum]
    if is_small and not stages.quadratic.any():
        methods.reverse()
    failed = replace(blank, status=Status.NUMERICAL_ERROR, message="no solver reached the required accuracy")
    for method in methods:
        if (answer := method(program)) and (result := _verified(blank, program, *answer)):
            return result
        if method is methods[0] and (explained := diagnosed(failed, program.horizon)) is not failed:
            return explained
    return failed


def _vertex_optimum(program: JointProgram) -> tuple[Floats, Floats] | None:
    """By HiGHS, which is given the rows that its last answer violated, and starts from that basis."""
    basis = None
    while True:
        answer = solve_vertex(program.relaxed(), basis)
        # Rows that are not watched may be all that bounds the cost.
        if answer.status is Status.UNBOUNDED and program.watch_all():
            basis = None
            continue
        if answer.status is not Status.OPTIMAL or answer.basis is None:
            return None
        v = answer.x.reshape(program.stages.lower.shape)
        if not program.watch_violated(v):
            return v, answer.price
        basis = np.append(answer.basis, np.full(len(program.watched) - len(answer.price), BASIC))


def _verified(blank: Schedule, program: JointProgram, v: Floats, of_watched: Floats) -> Schedule | None:
    """The answer as a schedule, if it is feasible and proved."""
    stages = program.stages
    v, saving = stages.as_reported(np.clip(v, stages.lower, stages.upper))
    if not program.violation(v) <= program.slack_mw:
        return None
    prices = program.spread(of_watched)
    cost = float(stages.cost(v).sum())
    lower_bound = reconciled(program.bound(prices) - saving, cost)
    if lower_bound is None or not cost - lower_bound <= _OPTIMALITY * max(abs(cost), 1.0):
        return None
    result = with_stages(replace(blank, status=Status.OPTIMAL, lower_bound=lower_bound), program, v)
    _, on_islands, on_limits = program.by_kind(prices)
    hours = blank.hours[:, None]
    balance_prices = program.model.balance_prices(on_islands / hours, on_limits / hours)
    return with_prices(result, program, balance_prices, on_limits / hours)
