"""A solution evaluated on a table of points, as CSV."""

from __future__ import annotations

import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from mpqp.arrays import FloatArray

if TYPE_CHECKING:
    from mpqp.solution import Solution

_NUMBERS_AT_ONCE = 1 << 18


class Tally(NamedTuple):
    rows: int
    #: Rows with region -1: whole ones that are in no region, and ones with a value missing.
    outside: int
    missing: int


def write_lookups(
    solution: Solution, points: Iterable[FloatArray], outputs: Sequence[int], file: BinaryIO
) -> Tally:
    """Write θ, the region, the chosen variables and the cost for each row of each block of `points`."""
    problem = solution.problem
    batches = _batches(points, max(1, _NUMBERS_AT_ONCE // problem.n_x))
    first = list(itertools.islice(batches, 1))  # Nothing is written for a table that cannot be read.
    file.write(_header([*problem.theta_names, "region", *(problem.x_names[i] for i in outputs), "cost"]))
    rows = unanswered = missing = 0
    for theta in itertools.chain(first, batches):
        regions, x = solution.locate(theta), solution.primal(theta, outside="nan")
        with np.errstate(invalid="ignore", over="ignore"):
            answers = np.column_stack([x[:, outputs], problem.objective(x, theta)])
        lines = zip(_lines(theta), _lines(regions[:, None]), _lines(answers + 0.0), strict=True)
        file.write(b"\n".join(map(b",".join, lines)) + b"\n")
        rows += len(theta)
        unanswered += int((regions < 0).sum())
        missing += int(np.isnan(theta).any(axis=1).sum())
    return Tally(rows, unanswered - missing, missing)


def _batches(blocks: Iterable[FloatArray], size: int) -> Iterator[FloatArray]:
    for block in blocks:
        for start in range(0, len(block), size):
            yield block[start : start + size]


def _header(names: Sequence[str]) -> bytes:
    cells: list[str] = []
    for name in names:
        cell = f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name  # Never a formula.
        while cell in cells:
            cell += "_"
        cells.append(cell)
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue().removesuffix("\r\n").encode(errors="backslashreplace") + b"\n"


def _lines(table: NDArray[Any]) -> list[bytes]:
    """Each row with the shortest digits that read back exactly. Python's `repr` is ten times as slow."""
    text = orjson.dumps(np.ascontiguousarray(table), option=orjson.OPT_SERIALIZE_NUMPY)
    lines = text[2:-2].replace(b"null", b"nan").split(b"],[")
    for row in np.flatnonzero(np.isinf(table).any(axis=1)):  # JSON has no infinity.
        lines[row] = ",".join(map(repr, table[row].tolist())).encode()
    return lines
