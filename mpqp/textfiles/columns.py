"""A streaming reader of numeric columns from tables as people save them."""

from __future__ import annotations

import csv
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mpqp.textfiles.column_layout import (
    BLANKS,
    REMARK,
    Fault,
    Layout,
    find_layout,
    read_head,
    width_of,
)
from mpqp.textfiles.encodings import Source, UnreadableFile, read_lines, source_name
from mpqp.textfiles.numerals import decimal_mark_of, is_missing, is_number, parse_number

__all__ = ["Block", "read_columns"]

_BLOCK_ROWS, _BLOCK_CELLS = 16384, 1 << 20


@dataclass(frozen=True)
class Block:
    """Consecutive rows of a table: `values` has a column for each one asked for."""

    lines: NDArray[np.int64]  # Each row's line in the file, from 1.
    values: NDArray[np.float64]
    texts: tuple[list[str], ...]  # The stripped cells of each of `text_columns`, whose `values` are NaN.


def read_columns(
    source: Source,
    columns: Sequence[str | Sequence[str]],
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    any_header: bool = False,
    allow_missing: bool = False,
    text_columns: Sequence[int] = (),
) -> Iterator[Block]:
    """Read the named columns of a CSV-like table, in blocks and in constant memory.

    Each entry of `columns` is a name, or a sequence of names that mean the same. A header may list them in
    any order and case, among others. A table with no header must have exactly these columns, in order. With
    `any_header`, so may one whose header has other names, with a warning; numbered names (t2, t1) go by their numbers.

    Titles, comments, blank rows and a row of units are passed over. The separator and, unless given, the
    `decimal` mark are detected. Empty and n/a cells are NaN with `allow_missing`, and the entries of
    `columns` at the positions `text_columns` may hold words. Whatever is wrong or ambiguous raises
    `UnreadableFile`, naming the line.
    """
    check_decimal(decimal)
    names = [(column,) if isinstance(column, str) else tuple(column) for column in columns]
    lines = read_lines(source, encoding)
    with named_faults(source):
        head = read_head(lines)
        layout = find_layout(head, names, decimal, any_header)
        rows = itertools.chain(head[layout.skipped_lines :], lines)
        yield from _converted(rows, layout, [name[0] for name in names], text_columns, decimal, allow_missing)


def check_decimal(decimal: str | None) -> None:
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")


@contextmanager
def named_faults(source: Source) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        raise UnreadableFile(f"{source_name(source)}: {fault}") from None


def _converted(
    lines: Iterable[str],
    layout: Layout,
    names: list[str],
    text_columns: Sequence[int],
    decimal: str | None,
    allow_missing: bool,
) -> Iterator[Block]:
    numeric = [i for i in range(len(names)) if i not in text_columns]
    for numbers, cells in _blocks(lines, layout):
        by_column = [cells[i :: len(names)] for i in range(len(names))]
        placed = (pair for i in numeric for pair in zip(numbers, by_column[i], strict=True))
        decimal = decimal or find_decimal_mark(placed, layout.delimiter)
        values = np.full((len(numbers), len(names)), np.nan)
        for i in numeric:
            values[:, i] = to_numbers(by_column[i], numbers, names[i], decimal or ".", allow_missing)
        texts = tuple([cell.strip() for cell in by_column[i]] for i in text_columns)
        yield Block(np.array(numbers, dtype=np.int64), values, texts)


def numbered_rows(lines: Iterable[str], skipped: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The line's number and the cells of each row that is not blank. So many lines were `skipped` before."""
    if delimiter == BLANKS:
        lines = (line.replace("\t", " ").strip(" \n") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            if "".join(row).strip():
                yield skipped + reader.line_num, row
    except csv.Error as error:
        raise Fault(f"line {skipped + reader.line_num}: a quote is misplaced ({error})") from None


def _blocks(lines: Iterable[str], layout: Layout) -> Iterator[tuple[list[int], list[str]]]:
    """Some rows' line numbers and their wanted cells, in one flat list, which spares the garbage collector."""
    lines = ("" if line.lstrip()[0:1] in "#%`" and REMARK.match(line) else line for line in lines)
    needed = max(layout.positions) + 1
    numbers: list[int] = []
    cells: list[str] = []
    for number, row in numbered_rows(lines, layout.skipped_lines, layout.delimiter):
        if len(row) != layout.width and (len(row) < needed or width_of(row) > layout.width):
            raise Fault(f"line {number} has {width_of(row)} columns, but the table has {layout.width}")
        numbers.append(number)
        for position in layout.positions:
            cells.append(row[position])
        if len(numbers) == _BLOCK_ROWS or len(cells) >= _BLOCK_CELLS:
            yield numbers, cells
            numbers, cells = [], []
    if numbers:
        yield numbers, cells


def find_decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str, place: str = "line") -> str | None:
    """The mark that some cell proves, or None while it makes no difference. Each cell comes after its line."""
    doubt = ""
    is_marked = False
    for line, cell in cells:
        if "." not in cell and "," not in cell:
            continue
        if mark := decimal_mark_of(cell):
            return mark
        if not is_number(cell):
            continue
        is_marked = True
        # Only semicolons suggest a locale in which 1.234 is a whole number.
        if not doubt and ("," in cell or delimiter == ";"):
            readings = f"{parse_number(cell, '.'):g} or {parse_number(cell, ','):g}"
            doubt = f"{place} {line}: {cell.strip()!r} could be {readings}"
    if doubt:
        raise Fault(
            f"{doubt}, and nothing else settles it. State the decimal mark, or save without thousands separators."
        )
    return "." if is_marked else None


def to_numbers(
    cells: list[str], lines: list[int], name: str, decimal: str, allow_missing: bool, place: str = "line"
) -> list[float]:
    if decimal == "." and "_" not in "".join(cells):
        # Nearly every column is all plain numbers. Their sum is NaN if one is, and then each is looked at.
        with suppress(ValueError):
            if not math.isnan(sum(values := list(map(float, cells)))):
                return values
    values = []
    foreign = "," if decimal == "." else "."
    for line, cell in zip(lines, cells, strict=True):
        # Python's own parser takes the plain spellings, which are nearly all, at speed.
        try:
            value = None if "_" in cell or foreign in cell else float(cell.replace(",", "."))
        except ValueError:
            value = None
        if value is None or value != value:
            value = math.nan if allow_missing and is_missing(cell) else parse_number(cell, decimal)
        if value is None:
            reason = f"does not use the decimal mark {decimal!r}" if is_number(cell) else "is not a number"
            raise Fault(f"{place} {line}, column {name}: {cell.strip()[:40]!r} {reason}")
        values.append(value)
    return values
