"""The data of a MATPOWER .m file, read without running it. docs/grids.md lists the code that is understood."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from crp.grid import MAX_BUSES, InvalidGrid
from crp.readers.matlab.blocks import Block, flattened, grouped
from crp.readers.matlab.expressions import Workspace
from crp.readers.matlab.functions import FUNCTIONS
from crp.readers.matlab.interpreter import Body, Interpreter
from crp.readers.matlab.statements import Statement, split_statements
from crp.readers.matlab.syntax import NAME
from crp.readers.matlab.values import Budget, TextCells, Unsupported, scalar
from crp.readers.matpower import COLUMNS_READ, DC_COLUMNS_READ, IGNORED_FIELDS, in_version_2
from crp.readers.matpower_tables import require_size

#: Gives the case of a name, or None if there is none.
Loader = Callable[[str], Mapping[str, Any] | None]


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
# The struct that idx_dcline returns.
_DCLINE_COLUMNS = _numbered(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1"
)
_CONSTANTS = {name: scalar(value) for names in _INDEX_FUNCTIONS.values() for name, value in names.items()}
_HEADER = re.compile(r"(?:([^=(]*)=)?\s*(\w*)")


def parse_case(
    text: str, load: Loader = lambda name: None, budget: Budget | None = None, dc_lines: bool = False
) -> dict[str, Any]:
    """The fields of the case. One that could not be worked out, and does not matter, holds an `Unsupported`."""
    _refuse_early_if_too_large(text)
    whole = body = grouped(split_statements(text))
    outputs: list[str] = []
    if whole and isinstance(main := whole[0], Block) and main.head.word == "function":
        outputs, body = re.findall(NAME, _header(main.head)[1] or ""), main.branches[0].body
    prefix = f"{outputs[0]}." if len(outputs) == 1 else "" if outputs else _struct_of(body)
    read = COLUMNS_READ | DC_COLUMNS_READ if dc_lines else COLUMNS_READ
    data = {prefix + field: columns for field, columns in read.items()}
    if body is not whole and isinstance(main, Block) and main.closed:
        _refuse_nested_functions(body, {name.partition(".")[0] for name in data})
    own = {_header(statement)[2] for statement in flattened(whole) if statement.word == "function"}
    workspace = Workspace(budget or Budget(), partial(_function, own, load))
    with np.errstate(all="ignore"):
        Interpreter(workspace, data, {"define_constants": _CONSTANTS}).run(body)
    case = workspace.variables.get(prefix[:-1]) if prefix else workspace.variables
    if not isinstance(case, dict):
        return {}
    fields = (
        case if prefix else [key for key in (*COLUMNS_READ, *DC_COLUMNS_READ, *IGNORED_FIELDS) if key in case]
    )
    return {"version": None} | {key: case[key] for key in fields}


def _header(statement: Statement) -> re.Match[str]:
    found = _HEADER.match(statement.text.removeprefix("function"))
    assert found
    return found


def _refuse_nested_functions(body: Body, names: set[str]) -> None:
    """They share their parent's variables."""
    for block in body:
        if isinstance(block, Block) and block.head.word == "function":
            for statement in flattened(block.branches[0].body):
                if statement.target and names & set(re.findall(r"\w+", statement.target)):
                    raise InvalidGrid(
                        f"{statement} may change the data from a nested function, which is not followed"
                    )


def _function(own: set[str], load: Loader, name: str) -> Callable[..., Any] | None:
    """MATPOWER's functions, and the cases that can be called by name. The file's `own` are not followed."""
    if name in own:
        raise Unsupported(f"{name} is a function of this file, which is not followed")
    if name in _INDEX_FUNCTIONS:
        return lambda budget: tuple(map(scalar, _INDEX_FUNCTIONS[name].values()))
    if name == "idx_dcline":
        return lambda budget: {column: scalar(number) for column, number in _DCLINE_COLUMNS.items()}
    if name == "loadcase":
        return partial(_loadcase, load)
    return (
        None
        if name in FUNCTIONS or "." in name or load(name) is None
        else partial(_loadcase, load, source=name)
    )


def _loadcase(load: Loader, budget: Budget, source: Any) -> Any:
    if not isinstance(source, str | dict):
        raise Unsupported("loadcase takes a name or a case")
    if (case := load(source) if isinstance(source, str) else source) is None:
        raise Unsupported(f"{source[:80]!r} is neither a built-in case nor a file in the same folder")
    budget.spend(sum(getattr(value, "size", 1) for value in case.values()))
    return in_version_2(
        {field: _as_value(field, value) for field, value in case.items() if value is not None}
    )


def _as_value(field: str, value: Any) -> Any:
    if isinstance(value, str | Unsupported):
        return value
    if field in ("gen_name", "bus_name"):
        return TextCells(value)
    if (
        isinstance(value, np.ndarray | int | float)
        and np.asarray(value).dtype.kind in "biuf"
        and np.ndim(value) <= 2
    ):
        return np.array(value, float, ndmin=2)
    return Unsupported(f"the loaded {field} is not a matrix")


def _refuse_early_if_too_large(text: str) -> None:
    """Count the bus table's lines before anything is parsed."""
    if opening := re.search(r"(?m)^[ \t]*(\w+\.)?bus\s*=\s*\[", text):
        rows = re.compile(r"\n[ \t]*\d").finditer(text, opening.end(), text.find("]", opening.end()))
        require_size("bus", sum(1 for _ in islice(rows, MAX_BUSES + 1)))


def _struct_of(body: Body) -> str:
    """What stands before `bus` in a script: "mpc." as a rule, or nothing if the variables are loose."""
    texts = [statement.text for statement in flattened(body)]
    for pattern in (r"(\w+)\.bus\s*=", r"(\w+)\s*=\s*loadcase\b", r"(mpc)\s*="):
        structs = list(dict.fromkeys(match[1] for text in texts if (match := re.match(pattern, text))))
        if len(structs) > 1:
            raise InvalidGrid(f"the script defines more than one case: {', '.join(structs)}")
        if structs:
            return f"{structs[0]}."
    return ""
