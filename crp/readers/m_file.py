"""The data of a MATPOWER .m file, read without running it.

Tables, scalar arithmetic and assignments to whole columns are applied. Any other statement is refused if it
could change the data, and passed over if it cannot. A variable that such a statement sets becomes unknown,
so that data computed from it are refused too.
"""

from __future__ import annotations

import re
from itertools import islice
from typing import Any

import numpy as np

from crp.aliases import Floats
from crp.grid import MAX_BUSES, InvalidGrid
from crp.readers.m_expressions import Unsupported, Variables, evaluate, evaluate_columns
from crp.readers.m_statements import CONTINUED, Statement, count_lines, split_statements
from crp.readers.matpower import IGNORED_FIELDS, MODEL_FIELDS, require_size


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's idx_ functions return, in the order in which they return it.
_INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered(
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
    ),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
_HEADER = re.compile(r"function\b\s*(?:([^=(]*)=)?")
_ASSIGNMENT = re.compile(r"(?<![=<>~!])=(?!=)")
_WHOLE_COLUMNS = re.compile(r"\(\s*:\s*,(.*)\)", re.DOTALL)
_RUNS_TEXT = re.compile(r"\b(eval|evalc|evalin|assignin|feval)\b")
_OPENS_BLOCK = {"if", "for", "parfor", "while", "switch", "try"}
_CLOSES_BLOCK = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch"}
_NEXT_BRANCH = {"else", "elseif", "case", "otherwise", "catch"}
_HARMLESS = {
    "disp",
    "display",
    "fprintf",
    "printf",
    "warning",
    "clc",
    "close",
    "format",
    "tic",
    "toc",
    "save",
}


def parse_case(text: str) -> dict[str, Any]:
    """The fields of the case that the DC model reads or warns about."""
    _refuse_early_if_too_large(text)
    statements = list(split_statements(text))
    header = _HEADER.match(statements[0].text) if statements else None
    outputs = re.findall(_NAME, header[1] or "") if header else []
    prefix = f"{outputs[0]}." if len(outputs) == 1 else "" if outputs else _struct_of(statements)
    reader = _Reader(prefix)
    for statement in statements[bool(header) :]:
        if not reader.read(statement):
            break
    else:
        if reader.blocks:
            raise InvalidGrid(f"{reader.blocks[-1][0]} has no `end`: the file is truncated")
    return reader.case()


def _refuse_early_if_too_large(text: str) -> None:
    """Count the bus table's lines before anything is parsed."""
    if opening := re.search(r"(?m)^[ \t]*(\w+\.)?bus\s*=\s*\[", text):
        rows = re.compile(r"\n[ \t]*\d").finditer(text, opening.end(), text.find("]", opening.end()))
        require_size("bus", sum(1 for _ in islice(rows, MAX_BUSES + 1)))


def _struct_of(statements: list[Statement]) -> str:
    """What stands before `bus` in a script: "mpc." as a rule, or nothing if the variables are loose."""
    found = (re.match(r"(\w+\.)bus\s*=", statement.text) for statement in statements)
    structs = list(dict.fromkeys(match[1] for match in found if match))
    if len(structs) > 1:
        raise InvalidGrid(f"the script defines more than one case: {', '.join(s[:-1] for s in structs)}")
    return structs[0] if structs else ""


class _Reader:
    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.data = {prefix + field for field in MODEL_FIELDS}
        self.variables: dict[str, Floats | Unsupported] = {}
        self.version: str | None = None
        # Each open block, and whether its present branch runs: None where only running the file would tell.
        self.blocks: list[tuple[Statement, bool | None]] = []
        self.may_have_returned = False

    def case(self) -> dict[str, Any]:
        case: dict[str, Any] = {"version": self.version}
        for name, value in self.variables.items():
            field = name.removeprefix(self.prefix).partition(".")[0]
            if name in self.data or (name.startswith(self.prefix) and field in IGNORED_FIELDS):
                case[field] = value
        return case

    @property
    def certain(self) -> bool:
        return not self.may_have_returned and all(runs for _, runs in self.blocks)

    def read(self, statement: Statement) -> bool:
        """Take in one statement, and say whether the case goes on after it."""
        word = re.split(r"\W", statement.text[:40], maxsplit=1)[0]
        if word in ("function", "endfunction") or (word == "end" and not self.blocks):
            return False
        try:
            if word in _OPENS_BLOCK | _NEXT_BRANCH | _CLOSES_BLOCK:
                self.follow_block(word, statement)
            elif any(runs is False for _, runs in self.blocks):
                pass
            elif word == "return":
                if self.certain:
                    return False
                self.may_have_returned = True
            elif equals := _ASSIGNMENT.search(statement.text):
                self.assign(statement, statement.text[: equals.start()].strip(), equals.end())
            else:
                self.command(word, statement.text)
        except Unsupported as reason:
            raise InvalidGrid(
                f"{statement} may change the data and cannot be applied: {reason}. Only scalar "
                "arithmetic and assignments to whole columns are applied: "
                "write the case out with MATPOWER's savecase"
            ) from None
        return True

    def follow_block(self, word: str, statement: Statement) -> None:
        rest = statement.text[len(word) :]
        if word in ("for", "parfor"):
            self.forget(re.findall(_NAME, rest)[:1], f"it counts the loop on line {statement.line}")
            rest = rest.partition("=")[2]
        if _ASSIGNMENT.search(rest) or _RUNS_TEXT.search(rest):
            raise Unsupported(f"it shares its line with `{word}`")
        if word in _OPENS_BLOCK:
            self.blocks.append((statement, self.truth(rest) if word == "if" else None))
        elif not self.blocks:
            raise Unsupported("it belongs to no block")
        elif word in _CLOSES_BLOCK:
            self.blocks.pop()
        else:
            # Only a plain if/else is followed; after any other branch, what runs is left open.
            opening, ran = self.blocks[-1]
            self.blocks[-1] = (opening, not ran if word == "else" and ran is not None else None)

    def truth(self, condition: str) -> bool | None:
        try:
            value = evaluate(condition, self.variables)
        except Unsupported:
            return None
        return bool(value.item()) if value.size == 1 and self.certain else None

    def command(self, word: str, text: str) -> None:
        if word == "define_constants" and self.certain:
            for constants in _INDEX_FUNCTIONS.values():
                self.variables |= {name: np.array([[float(value)]]) for name, value in constants.items()}
        elif word in ("clear", "clearvars"):
            named = [name for name in text.split()[1:] if name != "all"]
            self.forget(named or list(self.variables), "it was cleared")
        elif word not in _HARMLESS and not any(f"{name}.".startswith(f"{text}.") for name in self.variables):
            raise Unsupported("it runs other code")
        elif _RUNS_TEXT.search(text):
            raise Unsupported("it runs text as code")

    def assign(self, statement: Statement, target: str, start: int) -> None:
        source = statement.text[start:].strip()
        name = re.match(_NAME, target)
        names = [name.group()] if name else re.findall(_NAME, target)
        if names == [self.prefix + "version"]:
            self.version = source.strip("'")
            return
        if (
            names == [self.prefix[:-1]]
            and re.fullmatch(r"struct(\(\s*\))?|\[\s*\]", source)
            and self.untouched()
        ):
            return
        try:
            if not self.certain:
                raise Unsupported("whether it runs depends on a loop or a condition")
            if not name:
                self.unpack(target, source)
            elif target == name.group():
                self.variables[target] = self.value(statement, target, source)
            else:
                self.set_columns(name.group(), target[name.end() :].strip(), source)
        except Unsupported as reason:
            if _RUNS_TEXT.search(source) or any(map(self.holds_data, names)):
                raise
            self.forget(names, f"line {statement.line}: {reason}")
        if self.prefix[:-1] in names:
            raise Unsupported("it replaces the whole case")

    def untouched(self) -> bool:
        return not self.data & self.variables.keys()

    def holds_data(self, name: str) -> bool:
        return any(f"{data}.".startswith(f"{name}.") or name.startswith(f"{data}.") for data in self.data)

    def forget(self, names: list[str], reason: str) -> None:
        for name in names:
            if self.holds_data(name):
                if self.untouched():
                    continue
                raise Unsupported(reason)
            fields = [field for field in self.variables if field.startswith(f"{name}.")]
            self.variables |= dict.fromkeys([name, *fields], Unsupported(reason[:200]))

    def value(self, statement: Statement, name: str, source: str) -> Floats:
        if source.startswith("{"):
            raise Unsupported("it is a cell array")
        if not (source.startswith("[") and source.find("]") == len(source) - 1):
            return evaluate(source, self.variables)
        line = statement.line + count_lines(statement.text[: statement.text.index("[")])
        try:
            return _table(name.removeprefix(self.prefix), source[1:-1], line, self.variables)
        except InvalidGrid as error:
            raise error if name in self.data else Unsupported(error) from None

    def unpack(self, target: str, source: str) -> None:
        names = re.findall(rf"{_NAME}|~", target)
        values = _INDEX_FUNCTIONS.get(source.removesuffix("()"), {}).values()
        if not 0 < len(names) <= len(values) or "(" in target or any(map(self.holds_data, names)):
            raise Unsupported("it calls a function")
        self.variables |= {
            name: np.array([[float(value)]]) for name, value in zip(names, values, strict=False)
        }

    def set_columns(self, name: str, index: str, source: str) -> None:
        if not (whole := _WHOLE_COLUMNS.fullmatch(index)):
            raise Unsupported("it does not assign to whole columns")
        table = evaluate(name, self.variables).copy()
        columns = evaluate_columns(whole[1], self.variables, table.shape[1])
        value = evaluate(source, self.variables)
        if value.size != 1 and value.shape != (len(table), len(columns)):
            raise Unsupported(f"it puts shape {value.shape} into {(len(table), len(columns))}")
        table[:, columns] = value
        self.variables[name] = table


def _table(name: str, body: str, line: int, variables: Variables) -> Floats:
    """A matrix literal. Rows of plain numbers, which are nearly all, bypass the expression parser."""
    rows: list[tuple[int, str]] = []
    for text in body.split("\n"):
        rows += [(line, row) for row in text.split(";") if row and not row.isspace()]
        line += 1 + text.count(CONTINUED)
        require_size(name, len(rows))
    blocks = []
    for number, (line, row) in enumerate(rows, start=1):
        try:
            blocks.append(_row(row, variables))
        except Unsupported as reason:
            raise InvalidGrid(f"line {line}: {name} row {number} cannot be read: {reason}") from None
    widths = np.array([block.shape[1] for block in blocks], dtype=int)
    usual = np.bincount(widths, minlength=1).argmax()
    for odd in np.flatnonzero(widths != usual):
        raise InvalidGrid(
            f"line {rows[odd][0]}: {name} row {odd + 1} has {widths[odd]} columns, and others have {usual}"
        )
    return np.concatenate(blocks) if blocks else np.empty((0, 0))


def _row(text: str, variables: Variables) -> Floats:
    if "," in text and re.search(r"(^|,)\s*,", text):
        raise Unsupported("an entry between commas is missing")
    if "_" not in text:
        try:
            return np.array([text.replace(",", " ").split()], dtype=float)
        except ValueError:
            pass
    return evaluate(f"[{text}]", variables)
