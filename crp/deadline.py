"""The time by which a walk must end, for the work deep inside a round to look at."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: A round that is under way at the deadline gets so many seconds to finish, since half a round is worth nothing.
_GRACE = 1.0
_END = ContextVar("end", default=float("inf"))


class Overdue(Exception):
    """The time is up. It reaches the user as a status."""


@contextmanager
def until(deadline: float) -> Iterator[None]:
    token = _END.set(deadline + _GRACE)
    try:
        yield
    finally:
        _END.reset(token)


def seconds_left() -> float:
    """Raises `Overdue` if there are none."""
    if (left := _END.get() - time.monotonic()) <= 0:
        raise Overdue
    return left
