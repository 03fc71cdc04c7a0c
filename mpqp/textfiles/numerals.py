"""Numbers as people and spreadsheets spell them."""

from __future__ import annotations

import math
import re
import unicodedata

__all__ = ["decimal_mark_of", "is_missing", "is_number", "parse_number"]

_MISSING = {"", "nan", "-nan", "na", "n/a", "null", "none"}
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?")
_SPACED_THOUSANDS = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_SPELLING = {
    decimal: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+)([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    """Whether a cell says that it has no value: empty, NaN, n/a or a spreadsheet error."""
    cell = cell.strip()
    return cell.casefold() in _MISSING or _SPREADSHEET_ERROR.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(parse_number(cell, decimal) is not None for decimal in ".,")


def decimal_mark_of(cell: str) -> str | None:
    """The decimal mark that a cell proves: "," for ``2,5``, but None for ``25`` and for ``1,234``."""
    marks = [decimal for decimal in ".," if parse_number(cell, decimal) is not None]
    return marks[0] if len(marks) == 1 else None


def parse_number(cell: str, decimal: str) -> float | None:
    """A cell's value, or None. Thousands separators and accountants' negatives are understood."""
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-").replace("–", "-")
    if any(unicodedata.category(character) == "No" for character in cell):
        return None  # Normalising would turn 10² into 102.
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if _SPACED_THOUSANDS.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    if _INFINITY.fullmatch(text):
        return -math.inf if text.startswith("-") else math.inf
    if not _SPELLING[decimal].fullmatch(text):
        return None
    return float(text.replace("," if decimal == "." else ".", "").replace(",", "."))
