"""Warnings about how a problem's numbers are read. They are of use only to whoever typed those numbers."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_WANTED = ContextVar("remarks", default=True)


def remark(message: str, stacklevel: int) -> None:
    if _WANTED.get():
        warnings.warn(message, RuntimeWarning, stacklevel + 1)


@contextmanager
def without_remarks() -> Iterator[None]:
    """For problems that were computed or loaded, and not typed. It holds for this thread alone."""
    token = _WANTED.set(False)
    try:
        yield
    finally:
        _WANTED.reset(token)
