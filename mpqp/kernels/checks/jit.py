"""Entry points of the checks, whose cache is also keyed on this folder. An edit here leaves the search compiled."""

from __future__ import annotations

import hashlib
from pathlib import Path

from mpqp.kernels import jit
from mpqp.kernels.callee import Function

_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_FINGERPRINT = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:10]


def entry(function: Function) -> Function:
    """See `mpqp.kernels.jit.entry`."""
    function.__qualname__ += f"_{_FINGERPRINT}"
    return jit.entry(function)
