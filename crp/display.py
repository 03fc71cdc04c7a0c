"""Numbers and tables, as text and as HTML."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import astuple
from math import isfinite
from typing import Any

from mpqp.internal import html_table

_MOST_ROWS = 15


def number(value: float | None, decimals: int = 2) -> str:
    """Fixed decimals with no negative zero, and a dash for what is unknown."""
    return f"{value:z.{decimals}f}" if value is not None and isfinite(value) else "-"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], *, labels: int = 0) -> str:
    """Aligned columns: the first `labels` of them to the left, and the others to the right."""
    cells = [[printable(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    template = "  ".join(f"{{:{'<' if k < labels else '>'}{width}}}" for k, width in enumerate(widths))
    return "\n".join(template.format(*row).rstrip() for row in cells)


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def records_html(header: list[str], records: Sequence[Any]) -> str:
    """The records' first fields, one for each heading."""
    rows = [
        [number(value) if isinstance(value, float) else value for value in astuple(record)[: len(header)]]
        for record in records[:_MOST_ROWS]
    ]
    return html_table(header, rows, len(records))
