"""MATPOWER's matrices as named columns, with messages that count rows from 1."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crp.aliases import Floats
from crp.grid import MAX_BUSES, InvalidGrid

# The columns that the DC model reads, numbered from 1 as in MATPOWER's manual.
COLUMNS = {
    "bus": {"BUS_I": 1, "BUS_TYPE": 2, "PD": 3, "GS": 5, "BUS_AREA": 7, "VA": 9},
    "gen": {"GEN_BUS": 1, "GEN_STATUS": 8, "PMAX": 9, "PMIN": 10},
    "branch": {"F_BUS": 1, "T_BUS": 2, "BR_X": 4, "RATE_A": 6, "TAP": 9, "SHIFT": 10, "BR_STATUS": 11},
    "gencost": {"MODEL": 1, "NCOST": 4},
    "dcline": {"F_BUS": 1, "T_BUS": 2, "BR_STATUS": 3, "PMIN": 10, "PMAX": 11, "LOSS0": 16, "LOSS1": 17},
    "dclinecost": {"MODEL": 1, "NCOST": 4},
}
ANGLE_LIMITS = slice(11, 13)
FIRST_COST = 4
_PIECEWISE, _POLYNOMIAL = 1, 2
_MOST_ENTRIES = 60_000_000

Columns = dict[str, NDArray[Any]]


def require_size(table: str, rows: int) -> None:
    if table == "bus" and rows > MAX_BUSES:
        raise InvalidGrid(f"the case has more than {MAX_BUSES:,} buses, which is the limit")


def numbers(case: Mapping[str, Any], field: str) -> Floats:
    if case.get(field) is None:
        raise InvalidGrid(f"the case has no {field}: it is cut short, or is no MATPOWER case")
    try:
        if np.size(case[field]) > _MOST_ENTRIES:
            raise TypeError(f"it has more than {_MOST_ENTRIES:,} entries, which is the limit")
        if np.iscomplexobj(case[field]):
            raise TypeError("it holds complex numbers")
        return np.asarray(case[field], dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidGrid(f"{field} is not a matrix of real numbers: {error}") from None


def matrix(case: Mapping[str, Any], table: str) -> Floats:
    values, width = np.atleast_2d(numbers(case, table)), max(COLUMNS[table].values())
    if not values.size:
        return np.empty((0, width))
    require_size(table, len(values))
    if values.ndim != 2 or values.shape[1] < width:
        raise InvalidGrid(f"{table} has shape {values.shape}, but each row needs at least {width} columns")
    return values


def columns(table: str, values: Floats) -> Columns:
    by_name: Columns = {name: values[:, number - 1] for name, number in COLUMNS[table].items()}
    by_name["row"] = np.arange(1, len(values) + 1)
    if table == "branch":
        limits = values[:, ANGLE_LIMITS]
        by_name["ANGMIN"], by_name["ANGMAX"] = (
            limits.T if limits.shape[1] == 2 else np.zeros((2, len(values)))
        )
    return by_name


def refuse_nan(table: str, by_name: Columns, *names: str) -> None:
    for name in names or by_name:
        refuse(table, by_name, np.isnan(by_name[name]), name, "is not a number")


def refuse(table: str, by_name: Columns, wrong: NDArray[np.bool_], name: str, cause: str) -> None:
    if wrong.any():
        first = np.argmax(wrong)
        raise InvalidGrid(
            f"{table} row {by_name['row'][first]}: {name} = {by_name[name][first]:.15g} {cause}"
        )


def select(by_name: Columns, rows: NDArray[Any]) -> Columns:
    return {name: column[rows] for name, column in by_name.items()}


def cost(table: str, entries: Floats, row: int) -> tuple[Floats, Floats | None]:
    """One row of a table of costs as (quadratic, linear, constant) and a curve."""
    model, count, data = entries[0], entries[FIRST_COST - 1], entries[FIRST_COST:]
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise InvalidGrid(
            f"{table} row {row}: MODEL = {model:g} is not 1 (piecewise linear) or 2 (polynomial)"
        )
    needed = count * (2 if model == _PIECEWISE else 1)
    if not (count.is_integer() and 0 <= needed <= len(data)):
        raise InvalidGrid(f"{table} row {row}: NCOST = {count:g} does not fit its {len(data)} cost columns")
    data = data[: int(needed)]
    if model == _PIECEWISE:
        points = data.reshape(-1, 2)
        distinct = points[np.append(True, (points[1:] != points[:-1]).any(axis=1))[: len(points)]]
        if len(distinct) == 1 < len(points):
            return np.array([0.0, 0.0, distinct[0, 1]]), None
        return np.zeros(3), distinct
    if data[:-3].any():
        raise InvalidGrid(f"{table} row {row}: the polynomial has a term of degree above 2")
    return np.concatenate([np.zeros(3), data])[-3:], None
