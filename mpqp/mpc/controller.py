"""The feedback law of a solved MPC."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from mpqp.arrays import FloatArray, point
from mpqp.errors import OutsideDomain
from mpqp.problem import Problem
from mpqp.solution import Solution


class Plant(Protocol):
    """What a controller needs of its `LinearMPC`."""

    A: FloatArray
    B: FloatArray
    horizon: int
    problem: Problem


@dataclass(frozen=True)
class Controller:
    """The receding-horizon law u = κ(x), from `LinearMPC.controller`."""

    mpc: Plant
    solution: Solution

    @property
    def outputs(self) -> range:
        """The variables that make up the first move, as `export_c` takes them."""
        return range(self.mpc.B.shape[1])

    def __call__(self, state: Any, *, outside: Literal["raise", "nan"] = "raise") -> FloatArray:
        """The input for one state, or for each row of several."""
        return self.solution.primal(state, outside=outside)[..., : self.mpc.B.shape[1]]

    def simulate(self, state: Any, steps: int) -> tuple[FloatArray, FloatArray]:
        """The closed loop from `state`: its `steps + 1` states and `steps` inputs, one to a row."""
        n, m = self.mpc.B.shape
        states, inputs = np.empty((steps + 1, n)), np.empty((steps, m))
        states[0] = point(state, n, "state")
        for k in range(steps):
            try:
                inputs[k] = self(states[k])
            except OutsideDomain as error:
                raise OutsideDomain(f"the closed loop has no input at step {k}: {error}") from None
            states[k + 1] = self.mpc.A @ states[k] + self.mpc.B @ inputs[k]
        return states, inputs
