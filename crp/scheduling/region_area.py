"""An area that answers with a critical region of its whole day: the general area, on its program as one problem."""

from __future__ import annotations

import numpy as np
from scipy import sparse

import mpqp
from crp.aliases import Floats
from crp.area.area import Area
from crp.area.local import AreaPart
from crp.messages import Introduction, Query, Reply, Settlement
from crp.scheduling.area_program import AreaProgram, AreaSchedule
from crp.scheduling.horizon import Horizon


class RegionArea:
    """A variable that its bounds hold is left out. A problem needs a variable, so an idle one may stand in."""

    def __init__(self, part: AreaPart, horizon: Horizon) -> None:
        self._program = program = AreaProgram(part, horizon)
        stages = program.stages
        is_state = np.zeros(stages.lower.shape, dtype=bool)
        is_state[:, stages.state] = True
        self._states = np.flatnonzero(is_state)
        self._free = np.flatnonzero((stages.lower < stages.upper) & ~is_state)
        self._held = np.where(stages.lower == stages.upper, stages.lower, 0.0)
        is_equality = program.row_lower == program.row_upper
        self._equalities = np.flatnonzero(is_equality)
        self._uppers = np.flatnonzero(~is_equality)
        self._lowers = np.flatnonzero(~is_equality & np.isfinite(program.row_lower))
        self._problem = self._as_problem()
        self._area = Area(self._problem, program.columns, program.view, in_mw=True)

    def _as_problem(self) -> mpqp.Problem:
        program, stages = self._program, self._program.stages
        network = sparse.kron(sparse.eye_array(len(stages.horizon)), program.network_rows)
        rows = sparse.vstack([stages.coupling.matrix, network], format="csr")
        of_held = rows @ self._held.ravel()
        inequalities = sparse.vstack([rows[self._uppers], -rows[self._lowers]], format="csr")
        sides = np.append(
            (program.row_upper - of_held)[self._uppers], (of_held - program.row_lower)[self._lowers]
        )
        state_per_theta = np.zeros((len(self._states), program.n_theta))
        state_per_theta[:, program.columns] = program.view

        def of_variables(entries: Floats) -> Floats:
            free = entries[..., self._free]
            return free if len(self._free) else np.zeros((*free.shape[:-1], 1))

        return mpqp.Problem(
            Q=np.diag(2 * of_variables(stages.quadratic.ravel())),
            c=of_variables(stages.linear.ravel()),
            c_theta=stages.linear.ravel()[self._states] @ state_per_theta,
            constant=stages.cost(self._held).sum(),
            A=of_variables(inequalities.toarray()),
            F=-inequalities[:, self._states] @ state_per_theta,
            b=sides,
            A_eq=of_variables(rows[self._equalities].toarray()),
            F_eq=-rows[self._equalities][:, self._states] @ state_per_theta,
            b_eq=(program.row_upper - of_held)[self._equalities],
            lb=of_variables(stages.lower.ravel()),
            ub=of_variables(stages.upper.ravel()),
            name=stages.horizon.grid.name,
        )

    def introduce(self) -> Introduction:
        return self._area.introduce()

    def answer(self, query: Query) -> Reply:
        return self._area.answer(query)

    def settle(self, settlement: Settlement) -> AreaSchedule:
        program, outcome = self._program, self._area.settle(settlement)
        v = self._held.copy()
        v.flat[self._free] = outcome.x[: len(self._free)]
        v.flat[self._states] = program.view @ settlement.theta[program.columns]
        if outcome.dual is None:
            return program.outcome(v, None)
        on_inequalities, on_equalities, _, _ = self._problem.split_dual(outcome.dual)
        prices = np.zeros(len(program.row_lower))
        prices[self._equalities] = -on_equalities
        prices[self._uppers] = -on_inequalities[: len(self._uppers)]
        prices[self._lowers] += on_inequalities[len(self._uppers) :]
        return program.outcome(v, prices)
