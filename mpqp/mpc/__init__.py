"""Linear model predictive control: the builder of its problem, the controller, and invariant sets."""

from mpqp.mpc.builder import LinearMPC
from mpqp.mpc.controller import Controller

__all__ = ["Controller", "LinearMPC"]
