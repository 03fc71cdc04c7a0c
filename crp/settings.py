"""The options that every walk takes, checked once, and the start of a walk under them."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crp.aliases import AreaLabel
from crp.channel.actors import Actors
from crp.channel.links import Channel, InProcess
from crp.coordinator import Walk
from crp.coordinator.loop import Coordinator
from crp.coordinator.published import Published
from crp.coordinator.robust import Robust
from crp.coordinator.walk_state import Rule
from crp.messages import Rows
from mpqp.arrays import point

_DEFAULT_MAX_ROUNDS = 1000


@dataclass(frozen=True, kw_only=True)
class Settings:
    """See `crp.walk` for their meaning."""

    rule: str = "robust"
    max_rounds: int | None = None
    time_limit: float | None = None
    start: ArrayLike | None = None
    step: float | None = None
    tolerance: float | None = None
    client: Any = None
    workers: Sequence[str] | None = None
    timeout: float = 600.0
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.rule not in ("robust", "published"):
            raise ValueError(f"rule must be 'robust' or 'published', not {self.rule!r}")
        if self.max_rounds is not None and not (
            isinstance(self.max_rounds, Integral) and self.max_rounds > 0
        ):
            raise ValueError(f"max_rounds must be a positive whole number, not {self.max_rounds!r}")
        for name in ("step", "tolerance", "time_limit", "timeout"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < np.inf):
                raise ValueError(f"{name} must be a positive number, not {value!r}")
        if self.rule == "robust" and self._constants():
            raise ValueError(f"only rule='published' takes {' and '.join(self._constants())}")
        if self.workers is not None and self.client is None:
            raise ValueError("workers needs a Dask client")

    def _constants(self) -> dict[str, float]:
        return {name: value for name in ("step", "tolerance") if (value := getattr(self, name)) is not None}

    @property
    def rounds_allowed(self) -> int:
        return self.max_rounds or _DEFAULT_MAX_ROUNDS

    def channel(self, labels: Sequence[AreaLabel], builders: Sequence[Callable[[], Any]]) -> Channel:
        """Each area is built where it is to live."""
        if self.client is None:
            return Channel(InProcess(labels, builders))
        return Channel(Actors(labels, builders, self.client, self.workers, self.timeout))

    def run(
        self,
        labels: Sequence[AreaLabel],
        builders: Sequence[Callable[[], Any]],
        limits: Rows,
        limit_names: Sequence[str],
    ) -> Walk:
        """Build each area where it is to live, and coordinate them."""
        deadline = time.monotonic() + (self.time_limit or np.inf)
        n_theta = limits.A.shape[1]
        start = np.zeros(n_theta) if self.start is None else point(self.start, n_theta, "start")
        rule: Rule = Robust() if self.rule == "robust" else Published(**self._constants())
        coordinator = Coordinator(self.channel(labels, builders), limits, limit_names)
        return coordinator.run(rule, start, self.rounds_allowed, deadline, self.progress)
