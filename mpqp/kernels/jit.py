"""Entry points: the kernels that Python calls, and their cache on disk."""

from __future__ import annotations

import hashlib
import sys
from pathlib import Path

import numba
from numba.core import event

from mpqp.kernels.callee import Function

# Without numba's runtime (`_nrt`) there is no allocation, and so no atomic reference count on every array
# that one kernel hands to another. Division by zero gives inf, as in numpy.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _fingerprint() -> str:
    here = Path(__file__).parent
    sources = [*sorted(here.glob("*.py")), here.parent / "tolerances.py", here.parent / "polyhedra/table.py"]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources if path.exists())).hexdigest()[:10]


_FINGERPRINT = _fingerprint()


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    # numba files code under the function's name, and does not notice a change to a callee in another file.
    function.__qualname__ += f"_{_FINGERPRINT}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package nor the user's cache folder is writable
        return numba.njit(**_OPTIONS)(function)


class _Notice(event.Listener):
    """Says once why the first run is slow."""

    given = False

    def on_start(self, started: event.Event) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("mpqp."):
            self.given = True
            print("mpqp: compiling kernels for this machine; later runs reuse them", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
