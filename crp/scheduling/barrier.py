"""Mehrotra's predictor-corrector method for a schedule's program, which starts to watch rows as its iterates near them.

Its time grows in step with the number of periods, which that of the simplex method does not. Each row's value is one
more bounded variable, so the unknowns are w = (v, M v), and Newton's equations are those of `WatchedRows`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crp.aliases import Floats
from crp.deadline import seconds_left
from crp.scheduling.normal_equations import WatchedRows
from crp.scheduling.program import StagedProgram
from crp.solvers.barrier import longest_step
from crp.tolerances import TOLERANCES

_ITERATIONS = 200
#: How far from its bound a variable starts, at most, in MW.
_START = 100.0
#: Curvature that keeps the steps finite, in typical costs per MW; and its like for the rows. Neither moves the optimum.
_PROXIMAL, _ROW_GIVE = 1e-6, 1e-6
#: An error, relative to the size of its terms, that is as good as none.
_FINE = 1e-12
#: Close to the end, so many iterations without progress show that rounding has the last word. Elsewhere it takes more.
_CLOSE, _PATIENCE, _LONG_PATIENCE = 1e-9, 3, 20
#: Prices that have grown so far beyond the costs show that there is no schedule.
_DIVERGED = 1e9
#: Rows join only once the iterate nearly meets those that are watched, to this share of the outputs.
_BALANCED = 0.05
#: A ramp limit joins when this share of it is used, since a row that joins late sets the method back.
_RAMP_SHARE = 0.6
#: An area's first multipliers, in its largest costs.
_AMPLE = 30.0
_SIGNS = np.array([[1.0], [-1.0]])


class Step(NamedTuple):
    w: Floats
    prices: Floats
    slack: Floats
    dual: Floats
    #: How much of it fits.
    primal_share: float
    dual_share: float


def barrier_optimum(program: StagedProgram) -> tuple[Floats, Floats]:
    """The best iterate's stages and the prices of the first watched rows, for the caller to check."""
    method = Barrier(program)
    best, least_error, idle = method.answer(), np.inf, 0
    for _ in range(_ITERATIONS):
        seconds_left()
        if method.watch_more_rows():
            least_error = np.inf
        has_progressed = method.error < (least_error / 2 if least_error < _CLOSE else least_error)
        idle = 0 if has_progressed else idle + 1
        if method.error < least_error:
            best, least_error = method.answer(), method.error
        if least_error < _FINE or idle >= (_PATIENCE if least_error < _CLOSE else _LONG_PATIENCE):
            break
        if not method.advance():
            break
    return best


class Barrier:
    """The limits of w, its slacks and their multipliers have a row for the lower side and one for the upper.

    A boundary state among the variables moves only as it is told to.
    """

    def __init__(self, program: StagedProgram) -> None:
        stages = program.stages
        self._program = program
        self._size = stages.lower.size
        self._is_curved = bool(stages.quadratic.any())
        costs = np.abs(stages.linear) + _START * stages.quadratic
        # The price of unserved load is no typical cost, however many buses have it.
        usual = np.delete(costs, stages.injections.shed, axis=1)
        self._force = float(np.median(usual[usual > 0])) if usual.any() else 1.0
        self._largest_force = max(float(costs.max(initial=0)), self._force)
        self._proximal = _PROXIMAL * self._force / _START
        self._w = self._prices = self._linear = self._curvature = np.empty(0)
        self._slack = self._dual = np.empty((2, 0))
        self._is_sided = np.empty((2, 0), dtype=bool)
        self._is_moving = np.empty(0, dtype=bool)
        self.mean_product = self._force * _START
        limits = np.array([stages.lower.ravel(), stages.upper.ravel()])
        self._extend(
            np.zeros(self._size), limits, _START, stages.linear.ravel(), 2 * stages.quadratic.ravel()
        )
        self._in_stages(self._is_moving)[:, stages.state] = False
        self._take_new_rows()

    def _in_stages(self, of_w: Floats) -> Floats:
        """A view of the entries that are not the rows', with a row for each period."""
        return of_w[: self._size].reshape(self._program.stages.lower.shape)

    def start_at(self, state: Floats) -> None:
        """With multipliers above any cost. Smaller ones would cut the steps short before the areas agree."""
        self._in_stages(self._w)[:, self._program.stages.state] = state
        self._dual = self._is_sided * _AMPLE * self._largest_force * _START / self._slack
        self._measure()

    @property
    def has_inequalities(self) -> bool:
        return bool(self._is_sided.any())

    def answer(self) -> tuple[Floats, Floats]:
        return self._in_stages(self._w), self._prices

    def watch_more_rows(self) -> bool:
        """Take in the rows that the iterate violates, and say if there were any."""
        if self._imbalance < _BALANCED and self._program.watch_violated(self.answer()[0], _RAMP_SHARE):
            self._take_new_rows()
            return True
        return False

    def _take_new_rows(self) -> None:
        """Each starts inside its limits, by as much as it is violated, with a typical slack × multiplier."""
        program, known = self._program, len(self._prices)
        self.rows = WatchedRows(program)
        new = program.watched[known:]
        values = self.rows.times(self._w[: self._size])[known:]
        limits = np.array([program.row_lower[new], program.row_upper[new]])
        violation = (_SIGNS * (limits - values)).max(axis=0)
        clearance = np.maximum(violation, min(self.mean_product / self._force, _START))
        self._extend(values, limits, clearance, np.zeros(len(new)), np.zeros(len(new)))
        first = len(self._w) - len(new)
        self._prices = np.append(self._prices, self._dual[0, first:] - self._dual[1, first:])
        self._measure()

    def _extend(
        self, near: Floats, limits: Floats, clearance: Floats | float, linear: Floats, curvature: Floats
    ) -> None:
        span = limits[1] - limits[0]
        is_moving = span > TOLERANCES.solver
        is_sided = is_moving & (np.abs(limits) < TOLERANCES.remote)
        room = np.minimum(span / 2, clearance)
        w = np.clip(near, limits[0] + room, limits[1] - room)
        slack = np.where(is_sided, np.maximum(_SIGNS * (w - limits), room), 1.0)
        self._w = np.append(self._w, w)
        self._linear = np.append(self._linear, linear)
        self._curvature = np.append(self._curvature, curvature)
        self._is_moving = np.append(self._is_moving, is_moving)
        self._is_sided = np.hstack([self._is_sided, is_sided])
        self._slack = np.hstack([self._slack, slack])
        self._dual = np.hstack([self._dual, is_sided * self.mean_product / slack])

    def _pull(self, prices: Floats) -> Floats:
        return np.append(self.rows.combined(prices), -prices)

    def _miss(self, w: Floats) -> Floats:
        return self.rows.times(w[: self._size]) - w[self._size :]

    def _measure(self) -> None:
        gradient = self._curvature * self._w + self._linear
        self._stationarity = self._is_moving * (
            gradient - self._pull(self._prices) - self._dual[0] + self._dual[1]
        )
        self._residual = self._miss(self._w)
        self._gap = float(np.vdot(self._slack, self._dual))
        self.mean_product = self._gap / np.count_nonzero(self._is_sided) if self._gap else self.mean_product
        largest_mw = max(np.abs(self._w).max(), _START)
        self._imbalance = float(np.abs(self._residual).max() / largest_mw)
        turnover = max(float(np.abs(gradient) @ np.abs(self._w)), self._force)
        unexplained = float(np.abs(self._stationarity).max()) / self._largest_force
        self.error = max(self._imbalance, unexplained, self._gap / turnover)

    def linearise(self) -> bool:
        """Set up Newton's equations at the iterate. False if the method cannot go on."""
        if not np.abs(self._prices).max() < _DIVERGED * self._largest_force:
            return False
        # Prices far above the costs, as under tight ramp limits, could not be reached by steps of a fixed size.
        self._row_give = _ROW_GIVE * _START / max(self._force, np.abs(self._prices).max())
        stiffness = self._curvature + (self._dual / self._slack).sum(axis=0) + self._proximal
        self._give = self._is_moving / stiffness
        of_variables, of_rows = np.split(self._give, [self._size])
        return self.rows.factorise(of_variables, of_rows + self._row_give)

    def advance(self) -> bool:
        """Take one step. False if the method cannot go on."""
        if not self.linearise():
            return False
        trial = self.newton(0.0, solves=1)
        gap = np.vdot(
            self._slack + trial.primal_share * trial.slack, self._dual + trial.dual_share * trial.dual
        )
        centring = (gap / (self._gap or 1.0)) ** 3
        trust = min(2 * trial.primal_share, 2 * trial.dual_share, 1.0)
        self.take(self.newton(centring * self.mean_product - trust * trial.slack * trial.dual, solves=3))
        return True

    def newton(self, target: Floats | float, solves: int, state: Floats | None = None) -> Step:
        """Towards slack × dual = target, and to the boundary `state`. Each solve after the first refines the step."""
        wanted = self._is_sided * target / self._slack - self._dual
        d_w = self._give * (wanted[0] - wanted[1] - self._stationarity)
        if state is not None:
            columns = self._program.stages.state
            self._in_stages(d_w)[:, columns] = state - self._in_stages(self._w)[:, columns]
        d_prices = np.zeros(len(self._prices))
        for _ in range(solves):
            change = self.rows.solve(-self._miss(d_w) - self._residual - self._row_give * d_prices)
            d_w += self._give * self._pull(change)
            d_prices += change
        d_slack = self._is_sided * _SIGNS * d_w
        d_dual = wanted - self._dual * d_slack / self._slack
        shares = longest_step(self._slack, d_slack), longest_step(self._dual + ~self._is_sided, d_dual)
        # With no curvature, the primal and the dual side need not go equally far.
        return Step(d_w, d_prices, d_slack, d_dual, *((min(shares),) * 2 if self._is_curved else shares))

    def take(self, step: Step) -> None:
        self._w = self._w + step.primal_share * step.w
        self._slack = self._slack + step.primal_share * step.slack
        self._prices = self._prices + step.dual_share * step.prices
        self._dual = self._dual + step.dual_share * step.dual
        self._measure()
