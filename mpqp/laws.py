"""Affine and quadratic functions of the parameter.

Each is kept as its expansion about a nearby point. The usual coefficients, about θ = 0, are there to read,
but far from the origin they would lose most of their digits to cancellation.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpqp.arrays import FloatArray, points
from mpqp.display import latex


@dataclass(frozen=True, eq=False)
class AffineLaw:
    """θ ↦ gain @ θ + offset. Call it with shape (p,) or (N, p)."""

    gain: FloatArray
    _origin: FloatArray = field(repr=False)
    _value: FloatArray = field(repr=False)

    @property
    def offset(self) -> FloatArray:
        return self._value - self.gain @ self._origin

    def __call__(self, theta: Any) -> FloatArray:
        batch, single = points(theta, len(self._origin))
        values = (batch - self._origin) @ self.gain.T + self._value
        return values[0] if single else values

    def _repr_latex_(self) -> str:
        theta = latex.numbered(r"\theta", self.gain.shape[1])
        rows = [
            latex.linear(row, [*theta, ""]) for row in latex.clean(np.column_stack([self.gain, self.offset]))
        ]
        return (
            r"$\displaystyle \theta \mapsto \begin{bmatrix}"
            + r" \\ ".join(latex.shortened(rows))
            + r"\end{bmatrix}$"
        )

    def __repr__(self) -> str:
        return f"AffineLaw(gain={self.gain.tolist()}, offset={self.offset.tolist()})"


@dataclass(frozen=True, eq=False)
class QuadraticLaw:
    """θ ↦ ½ θᵀ hessian θ + linearᵀθ + constant. Call it with shape (p,) or (N, p)."""

    hessian: FloatArray
    _origin: FloatArray = field(repr=False)
    _slope: FloatArray = field(repr=False)
    _value: float = field(repr=False)

    @property
    def linear(self) -> FloatArray:
        return self._slope - self.hessian @ self._origin

    @property
    def constant(self) -> float:
        return float(self(np.zeros_like(self._origin)))

    def gradient(self, theta: Any) -> FloatArray:
        return AffineLaw(self.hessian, self._origin, self._slope)(theta)

    def __call__(self, theta: Any) -> Any:
        batch, single = points(theta, len(self._origin))
        step = batch - self._origin
        values = ((step @ self.hessian / 2 + self._slope) * step).sum(axis=1) + self._value
        return float(values[0]) if single else values

    def _repr_latex_(self) -> str:
        return (
            r"$\displaystyle \theta \mapsto "
            + latex.cost(
                self.hessian, self.linear, self.constant, latex.numbered(r"\theta", len(self.hessian))
            )
            + "$"
        )

    def __repr__(self) -> str:
        return f"QuadraticLaw(hessian={self.hessian.tolist()}, linear={self.linear.tolist()}, constant={self.constant})"
