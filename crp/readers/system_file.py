"""A TOML file that joins cases with tie-lines, DC lines and interface limits. docs/grids.md gives the format."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from crp.aliases import AreaLabel
from crp.grid import Grid, Interface, InvalidGrid
from crp.joining import DCTie, Tie, join
from crp.readers.area_table import AreaNames
from crp.readers.matpower_tables import require_size

MAX_TOML_BYTES = 2_000_000
_DEEPEST, _MOST_AREAS = 100, 1000
_LONG_KEY = re.compile(rf"(?:\.[^.,=\n]++){{{_DEEPEST}}}")
_NUMBER, _LABEL = (int, float), (int, str)
_LIMITS = {"min_mw": _NUMBER, "max_mw": _NUMBER, "limit_mw": _NUMBER}
_LOSSES_AND_COST = {"loss_mw": _NUMBER, "loss_share": _NUMBER, "linear": _NUMBER}
_ENDS = {"from_area": _LABEL, "from_bus": (int,), "to_area": _LABEL, "to_bus": (int,)}
_TYPE_NAMES = {int: "a whole number", float: "a number", str: "text", list: "a list"}

Keys = Mapping[str, tuple[type, ...]]

# For each kind of table: the keys that it needs, and those that it may have.
_TABLES: dict[str, tuple[Keys, Keys]] = {
    "area": ({"case": (str,)}, {"name": _LABEL, "cost_scale": _NUMBER}),
    "tie": ({**_ENDS, "reactance": _NUMBER}, {**_LIMITS, "shift_deg": _NUMBER, "base_mva": _NUMBER}),
    "link": (_ENDS, {**_LIMITS, **_LOSSES_AND_COST}),
    "interface": ({"ties": (list,)}, {**_LIMITS, "weights": (list,), "name": (str,)}),
}


def parse_system(text: str, name: str, read_part: Callable[[str], Grid]) -> Grid:
    """`read_part` turns an area's `case` into its grid."""
    document = _document(text)
    _check(
        "the file",
        document,
        {"area": (list,)},
        {"name": (str,), "tie": (list,), "link": (list,), "interface": (list,)},
    )
    for kind, keys in _TABLES.items():
        for number, table in enumerate(document.setdefault(kind, []), start=1):
            _check(f"{kind} {number}", table, *keys)
    grids: dict[AreaLabel, Grid] = {}
    if len(document["area"]) > _MOST_AREAS:
        raise InvalidGrid(f"it has more than {_MOST_AREAS:,} areas, which is the limit")
    spelt, read_once, buses = AreaNames(), cache(read_part), 0
    for area in document["area"]:
        require_size("bus", buses := buses + len(read_once(area["case"]).buses))
    for number, area in enumerate(document["area"], start=1):
        if (label := spelt(area.get("name", number))) in grids:
            raise InvalidGrid(f"area {number}: the name {label!r} is used twice")
        grids[label] = read_once(area["case"]).with_cost_scale(area.get("cost_scale", 1))
    ties = [_tie(table, number, spelt) for number, table in enumerate(document["tie"], start=1)]
    interfaces = [_interface(table, n, len(ties)) for n, table in enumerate(document["interface"], start=1)]
    links = [_link(table, number, spelt) for number, table in enumerate(document["link"], start=1)]
    return join(grids, [*ties, *links], interfaces=interfaces, name=document.get("name", name))


def _document(text: str) -> dict[str, Any]:
    if _LONG_KEY.search(text):
        raise InvalidGrid(f"a key has more than {_DEEPEST} parts, which is the limit")
    try:
        document = tomllib.loads(text)
        _check_numbers(document, 0)
    except RecursionError:
        raise InvalidGrid(
            f"its lists or tables are nested more than {_DEEPEST} deep, which is the limit"
        ) from None
    except ValueError as error:
        raise InvalidGrid(f"this is not valid TOML: {error}") from None
    return document


def _check_numbers(value: Any, depth: int) -> None:
    if depth > _DEEPEST:
        raise RecursionError
    if isinstance(value, int) and abs(value) >= 2**63:
        raise ValueError("a whole number does not fit into 64 bits, which is the limit")
    for each in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _check_numbers(each, depth + 1)


def _check(place: str, table: Any, required: Keys, optional: Keys) -> None:
    if not isinstance(table, dict):
        raise InvalidGrid(f"{place} must be a table, not {table!r}")
    known = {**required, **optional}
    for key, value in table.items():
        if key not in known:
            raise InvalidGrid(f"{place}: unknown key {key!r}; the keys are {', '.join(known)}")
        if type(value) not in known[key]:
            wanted = f"written [[{key}]]" if key in _TABLES else _TYPE_NAMES[known[key][-1]]
            raise InvalidGrid(f"{place}: {key} must be {wanted}, not {value!r}")
    if missing := [key for key in required if key not in table]:
        raise InvalidGrid(f"{place} lacks {', '.join(missing)}")


def _limits(place: str, table: dict[str, Any]) -> dict[str, Any]:
    limits: dict[str, Any] = {key: table[key] for key in ("min_mw", "max_mw") if key in table}
    if "limit_mw" not in table:
        return limits
    if limits:
        raise InvalidGrid(f"{place}: give either limit_mw, or min_mw and max_mw")
    return {"min_mw": -table["limit_mw"], "max_mw": table["limit_mw"]}


def _tie(table: dict[str, Any], number: int, spelt: AreaNames) -> Tie:
    line = {key: table[key] for key in ("reactance", "shift_deg", "base_mva") if key in table}
    start, end = _ends(table, spelt)
    return Tie(start, end, **line, **_limits(f"tie {number}", table))


def _link(table: dict[str, Any], number: int, spelt: AreaNames) -> DCTie:
    line = {key: table[key] for key in _LOSSES_AND_COST if key in table}
    limits = _limits(f"link {number}", table)
    if len(limits) < 2:
        raise InvalidGrid(f"link {number} needs both min_mw and max_mw, or limit_mw")
    start, end = _ends(table, spelt)
    return DCTie(start, end, **line, **limits)


def _ends(table: dict[str, Any], spelt: AreaNames) -> tuple[tuple[AreaLabel, int], tuple[AreaLabel, int]]:
    return (spelt(table["from_area"]), table["from_bus"]), (spelt(table["to_area"]), table["to_bus"])


def _interface(table: dict[str, Any], number: int, n_ties: int) -> Interface:
    place, ties = f"interface {number}", table["ties"]
    weights = table.get("weights", [1] * len(ties))
    if not all(type(tie) is int and 1 <= tie <= n_ties for tie in ties) or len(set(ties)) < len(ties):
        raise InvalidGrid(f"{place}: ties must be different numbers from 1 to {n_ties}, not {ties}")
    if len(weights) != len(ties) or not all(type(weight) in _NUMBER for weight in weights):
        raise InvalidGrid(f"{place}: weights must be one number for each tie, not {weights}")
    return Interface(
        weights={tie - 1: weight for tie, weight in zip(ties, weights, strict=True)},
        name=table.get("name", str(number)),
        **_limits(place, table),
    )
