"""When joint dispatch is the faster way: for a few periods of a large grid on which very many limits bind.

The estimates are in seconds on a typical core, and only their ratios matter. They come from sizes and counts of steps,
never from a clock, so that the results do not depend on the machine or its load.
"""

from __future__ import annotations

from crp.model import NetworkModel

#: Joint dispatch: for any grid, and for each bus, branch and variable.
_JOINT, _JOINT_PER_ENTRY = 5e-3, 3e-5
#: One shift factor of one limit.
_SHIFT_FACTOR = 1.3e-7
#: A step of the solver, for each entry of the rows that bind and of their inverse.
_STEP_PER_ENTRY = 8e-10
#: About this share of the watched limits binds. Each that is watched takes about one step.
_BINDING_SHARE = 0.3
#: The share of a loop of joint dispatches that the solver may fall behind it, as it does at first.
_PATIENCE = 0.25


class Effort:
    def __init__(self, model: NetworkModel) -> None:
        self._buses = len(model.grid.buses)
        self._variables = len(model.injections)
        self._joint = _JOINT + _JOINT_PER_ENTRY * (self._buses + len(model.grid.branches) + self._variables)
        self._saved = 0.0

    def is_worth_watching(self, watched: int, reached: int, periods: int) -> bool:
        """Whether taking on the limits that were `reached` costs less than the joint dispatch of the periods."""
        # However many are exceeded at first, hardly more are watched in the end than there are variables.
        added = min(reached, max(self._variables - watched, 0))
        seconds = added * (_SHIFT_FACTOR * self._buses + self._step(_BINDING_SHARE * (watched + added)))
        return seconds < self._joint * periods

    def count(self, steps: int, binding: float, settled: int) -> None:
        """Note that so many steps of the solver settled so many periods."""
        self._saved += self._joint * settled - steps * self._step(binding)

    def is_worth_going_on(self, periods: int) -> bool:
        """Whether what the solver has lost to joint dispatch so far is little for so many periods."""
        return -self._saved <= _PATIENCE * self._joint * periods

    def _step(self, binding: float) -> float:
        return _STEP_PER_ENTRY * binding * (self._variables + 2 * binding)
