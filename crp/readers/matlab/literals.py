"""Tables that are written out, which are nearly all of a case file."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from crp.grid import InvalidGrid
from crp.readers.matlab.statements import CONTINUED, unquoted
from crp.readers.matlab.values import Matrix, Unsupported, as_matrix
from crp.readers.matpower_tables import require_size

_NESTED_ROWS = re.compile(r"\([^()]*[;\n]")


def is_table(source: str) -> bool:
    """Whether it is one pair of brackets, in which every semicolon and line break ends a row."""
    simple = source.startswith("[") and source.find("]") == len(source) - 1
    return simple and '"' not in source and not ("(" in source and _NESTED_ROWS.search(source))


def text_rows(source: str) -> list[list[str]]:
    """The rows of a cell array that is all text. Any other has none."""
    if not re.fullmatch(r'\{(?:[\s,;]|"\w*")*+\}', source):
        return []
    rows = (re.findall(r'"\w*"', row) for row in re.split(r"[;\n]", source))
    return [[unquoted(cell) for cell in row] for row in rows if row]


def table(name: str, body: str, line: int, evaluate: Callable[[str], Matrix]) -> Matrix:
    """Rows of plain numbers bypass the expression parser."""
    rows: list[tuple[int, str]] = []
    for text in body.split("\n"):
        rows += [(line, row) for row in text.split(";") if row and not row.isspace()]
        line += 1 + text.count(CONTINUED)
        require_size(name, len(rows))
    blocks, places = [], []
    for number, (line, row) in enumerate(rows, start=1):
        try:
            block = _row(row, evaluate)
        except Unsupported as reason:
            raise InvalidGrid(f"line {line}: {name} row {number} cannot be read: {reason}") from None
        if block.size or len(rows) == 1:
            blocks.append(block)
            places.append(f"line {line}: {name} row {number}")
    widths = np.array([block.shape[1] for block in blocks], dtype=int)
    distinct, counts = np.unique(widths, return_counts=True)
    if len(distinct) > 1:
        odd = np.flatnonzero(widths != (usual := distinct[counts.argmax()]))[0]
        raise InvalidGrid(f"{places[odd]} has {widths[odd]} columns, and others have {usual}")
    return np.concatenate(blocks) if blocks else np.empty((0, 0))


def _row(text: str, evaluate: Callable[[str], Matrix]) -> Matrix:
    if "," in text and re.search(r"(^|,)\s*,", text):
        raise Unsupported("an entry between commas is missing")
    if "_" not in text:
        try:
            return np.array([text.replace(",", " ").split()], dtype=float)
        except ValueError:
            pass
    return as_matrix(evaluate(f"[{text}]"))
