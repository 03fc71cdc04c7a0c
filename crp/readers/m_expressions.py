"""The arithmetic that case files use, computed from their text. Nothing is ever executed.

Every value is a two-dimensional array of floats, as in MATLAB.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping

import numpy as np

from crp.aliases import Floats, Integers

_TOKEN = re.compile(
    r"(\s*)((?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\.[*/^]|\S)"
)
_CONSTANTS = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "pi": np.pi, "true": 1, "false": 0}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    name: getattr(np, name)
    for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan")
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
# Expressions make columns of tables at most. This stops a few lines of `a = [a a]` from filling the memory.
_MAX_ENTRIES = 20_000_000


class Unsupported(Exception):
    """Text whose value cannot be known without running MATLAB. The message says why."""


Variables = Mapping[str, Floats | Unsupported]


def evaluate(text: str, variables: Variables) -> Floats:
    parser = _Parser(text, variables)
    return parser.whole(parser.sum)


def evaluate_columns(text: str, variables: Variables, width: int) -> Integers:
    """The 0-based columns that an index such as `[PD QD]` or `3:4` selects."""
    parser = _Parser(text, variables)
    return _positions(parser.whole(lambda: parser.index(width)), width)


def _positions(index: Floats, size: int) -> Integers:
    if not np.isin(index, np.arange(1, size + 1)).all():
        raise Unsupported(f"an index is not a whole number from 1 to {size}")
    return index.ravel().astype(np.int64) - 1


def _require_modest(entries: int) -> None:
    if entries > _MAX_ENTRIES:
        raise Unsupported(f"it makes a matrix of {entries:,} entries")


def _combine(operator: str, left: Floats, right: Floats) -> Floats:
    by_scalar = {"*": 1 in (left.size, right.size), "/": right.size == 1, "^": left.size == right.size == 1}
    if not by_scalar.get(operator, True):
        raise Unsupported(f"{operator} is matrix algebra here")
    if left.shape != right.shape and 1 not in (left.size, right.size):
        raise Unsupported(f"{operator} joins the shapes {left.shape} and {right.shape}")
    return _OPERATORS[operator[-1]](left, right)


class _Parser:
    """Recursive descent, with one method for each level of MATLAB's precedence."""

    def __init__(self, text: str, variables: Variables) -> None:
        self.tokens = [*_TOKEN.findall(text.strip()), ("", ""), ("", "")]  # (blanks before, token)
        self.variables = variables
        self.position = 0
        self.in_brackets = False

    def whole(self, rule: Callable[[], Floats]) -> Floats:
        try:
            with np.errstate(all="ignore"):
                value = rule()
        except RecursionError:
            raise Unsupported("it is nested too deeply") from None
        self.expect("")
        return value

    def accept(self, *choices: str) -> str:
        token = self.tokens[self.position][1]
        self.position += token in choices
        return token if token in choices else ""

    def expect(self, token: str) -> None:
        found = self.tokens[self.position][1]
        if found != token:
            raise Unsupported(f"{found!r} is not understood" if found else "it is incomplete")
        self.position += 1

    def starts_entry(self) -> bool:
        """In brackets, blanks part entries: `[1 -2]` and `[a (2)]` have two, but `[1 - 2]` has one."""
        (blanks, token), (following, _) = self.tokens[self.position : self.position + 2]
        return self.in_brackets and bool(blanks) and (token == "(" or not following or "\n" in blanks)

    def sum(self) -> Floats:
        value = self.product()
        while not self.starts_entry() and (operator := self.accept("+", "-")):
            value = _combine(operator, value, self.product())
        return value

    def product(self) -> Floats:
        value = self.signed(self.power)
        while operator := self.accept("*", "/", ".*", "./"):
            value = _combine(operator, value, self.signed(self.power))
        return value

    def signed(self, rule: Callable[[], Floats]) -> Floats:
        if sign := self.accept("+", "-"):
            return self.signed(rule) * (-1.0 if sign == "-" else 1.0)
        return rule()

    def power(self) -> Floats:
        value = self.atom()
        while operator := self.accept("^", ".^", "'"):
            value = value.T if operator == "'" else _combine(operator, value, self.signed(self.atom))
        return value

    def atom(self) -> Floats:
        if self.accept("("):
            return self.enclosed(self.sum, ")")
        if self.accept("["):
            return self.enclosed(self.matrix, "]")
        token = self.tokens[self.position][1]
        if not re.match(r"\.?\d|[A-Za-z]", token):
            self.expect("a value")
        self.position += 1
        if not token[0].isalpha():
            return np.array([[float(token.lower().replace("d", "e"))]])
        called = not self.starts_entry() and self.accept("(")
        value = self.variables.get(token)
        if isinstance(value, Unsupported):
            raise Unsupported(f"{token} is unknown ({value})")
        if value is not None:
            return self.enclosed(lambda: self.part(value), ")") if called else value
        if called and token in _FUNCTIONS:
            return _FUNCTIONS[token](self.enclosed(self.sum, ")"))
        if not called and token in _CONSTANTS:
            return np.array([[float(_CONSTANTS[token])]])
        raise Unsupported(f"{token} is not a known variable or function")

    def enclosed(self, rule: Callable[[], Floats], closing: str) -> Floats:
        outer, self.in_brackets = self.in_brackets, closing == "]"
        value = rule()
        self.expect(closing)
        self.in_brackets = outer
        return value

    def matrix(self) -> Floats:
        rows: list[list[Floats]] = [[]]
        while self.tokens[self.position][1] != "]":
            if "\n" in self.tokens[self.position][0]:
                rows.append([])
            if self.accept(";"):
                rows.append([])
            elif not self.accept(","):
                if self.tokens[self.position - 1][1] not in "[,;" and not self.tokens[self.position][0]:
                    self.expect("a blank or a comma")
                rows[-1].append(self.sum())
        _require_modest(sum(entry.size for row in rows for entry in row))
        try:
            return np.block([row for row in rows if row]) if any(rows) else np.empty((0, 0))
        except ValueError:
            raise Unsupported("the rows of a matrix differ in length") from None

    def part(self, matrix: Floats) -> Floats:
        rows = _positions(self.index(matrix.shape[0]), matrix.shape[0])
        self.expect(",")
        columns = _positions(self.index(matrix.shape[1]), matrix.shape[1])
        _require_modest(len(rows) * len(columns))
        return matrix[np.ix_(rows, columns)]

    def index(self, size: int) -> Floats:
        if self.accept(":"):
            return np.arange(1.0, size + 1)
        first = self.sum()
        if not self.accept(":"):
            return first
        last = np.array([[float(size)]]) if self.accept("end") else self.sum()
        if first.size != 1 or last.size != 1:
            raise Unsupported("the ends of a range must be single numbers")
        return np.arange(_positions(first, size)[0], _positions(last, size)[0] + 1) + 1.0
