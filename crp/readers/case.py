"""The one entrance for cases: files, built-in names, PYPOWER dictionaries and pandapower nets."""

from __future__ import annotations

import errno
import os
import re
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crp.aliases import AreaLabel
from crp.grid import Grid, GridWarning, InvalidGrid
from crp.readers.area_table import read_areas
from crp.readers.m_file import parse_case
from crp.readers.mat_file import load_case
from crp.readers.matlab.values import Budget, OverLimit, Unsupported
from crp.readers.matpower import grid_from_case
from crp.readers.pandapower_file import parse_net
from crp.readers.pandapower_net import grid_from_net, is_net
from crp.readers.system_file import MAX_TOML_BYTES, parse_system
from crp.switching import switched_on_by_name
from crp.systems import BY_NAME, IEEE_CASES, ieee_case, ieee_tables
from mpqp.internal import known_keywords, warn
from mpqp.textfiles.encodings import UnreadableFile, check_encoding, read_text

MAX_FILE_BYTES = 500_000_000
#: How many files may load one another in a row.
_DEEPEST = 8

PathName = str | os.PathLike[str]


@known_keywords()
def read_case(
    source: PathName | Mapping[str, Any],
    *,
    areas: PathName | Mapping[int, AreaLabel] | None = None,
    encoding: str | None = None,
    switch_on: Iterable[str | int] = (),
    dc_lines: bool = False,
) -> Grid:
    """Read a power system. No code in a file is ever run.

    Parameters
    ----------
    source : path, str, dict or pandapowerNet
        A MATPOWER .m or .mat file, a TOML file of joined cases, a pandapower net or its .json file, a PYPOWER
        dictionary, or a built-in name such as "case30" or "ieee44-1".
    areas : mapping or path, optional
        Replaces the case's own areas: a mapping from bus number to area, or a CSV file of the two.
    encoding : str, optional
        That of text files without a byte-order mark. By default UTF-8, or else Windows-1252 with a warning.
    switch_on : sequence of str or int, optional
        Units to put in service, by their names in `gen_name` or their rows from 1. In a pandapower net, by their
        names, or as "sgen 3".
    dc_lines : bool, optional
        Whether a MATPOWER case's `dcline` and `dclinecost` count, as they do there after `toggle_dcline`. Those of a
        pandapower net always do.

    Returns
    -------
    Grid
        Everything that is in service. A part that the DC model leaves out gives a `GridWarning`.

    Raises
    ------
    InvalidGrid
        If the data are faulty. The message names the file and the line or row.

    Examples
    --------
    >>> import crp
    >>> crp.read_case("case30")
    <Grid 'case30': 30 buses, 6 generators, 41 branches, 3 areas, 7 tie-lines>
    """
    check_encoding(encoding)
    if not (areas is None or isinstance(areas, Mapping | str | os.PathLike)):
        raise TypeError(
            f"areas must be a mapping from bus to area, or the path of a table, not {type(areas).__name__}"
        )
    if isinstance(switch_on, str) or not isinstance(switch_on, Iterable):
        raise TypeError(f"switch_on must be a list of names or rows, not {switch_on!r}")
    if not isinstance(dc_lines, bool | np.bool_):
        raise TypeError(f"dc_lines must be True or False, not {dc_lines!r}")
    try:
        table = areas if areas is None or isinstance(areas, Mapping) else read_areas(Path(areas), encoding)
        grid = (files := _Files(encoding, bool(dc_lines))).grid(source, Path(), table)
    except UnreadableFile as error:
        raise InvalidGrid(str(error)) from None
    if wanted := list(switch_on):
        grid = switched_on_by_name(grid, wanted)
    try:
        return grid if table is None or files.divided else grid.with_areas(table)
    except InvalidGrid as error:
        raise InvalidGrid(f"{error}" if table is areas else f"{areas}: {error}") from None


def _found(name: PathName, folder: Path) -> Path:
    """As in MATPOWER, the suffix may be left out, and a user's own case30.m comes before the built-in case30."""
    path = folder / name
    files = [file for suffix in ("", ".m", ".mat") if (file := Path(f"{path}{suffix}")).is_file()]
    if len(files) == 2 and files[0] != path:
        message = f"{files[0]} was read, and not {files[1].name}, which MATPOWER would take: give the suffix to choose"
        warn(message, GridWarning)
    return files[0] if files else path


class _Files:
    """All that one call reads, which shares one budget for its code."""

    def __init__(self, encoding: str | None, dc_lines: bool) -> None:
        self._encoding, self._budget = encoding, Budget()
        self._dc_lines = dc_lines
        #: Whether the given areas have been applied, as they are to a net, whose converter adds buses.
        self.divided = False
        self._loaded: dict[tuple[Path, str], Mapping[str, Any] | None] = {}

    def grid(
        self, source: Any, folder: Path, areas: Mapping[int, AreaLabel] | None, is_part: bool = False
    ) -> Grid:
        """The case's own areas are read only if no others are given."""
        if is_net(source):
            return self._net(source, str(source.name or "net"), areas)
        if isinstance(source, Mapping):
            return grid_from_case(source, "case", areas is None, self._dc_lines)
        if not isinstance(source, str | os.PathLike):
            raise TypeError(
                "a case is a path, a built-in name, a PYPOWER dictionary or a pandapower net, "
                f"not {type(source).__name__}" + ": it is read already" * isinstance(source, Grid)
            )
        if not (path := _found(source, folder)).is_file():
            if source in BY_NAME:
                return BY_NAME[str(source)]()
            if source in IEEE_CASES:
                return ieee_case(str(source))
        if not path.exists():
            known = (
                "" if path.suffix else f", and the built-in names are {', '.join([*BY_NAME, *IEEE_CASES])}"
            )
            raise FileNotFoundError(errno.ENOENT, f"No such file{known}", str(path))
        try:
            match path.suffix.lower():
                case ".toml" if is_part:
                    raise InvalidGrid("an area must be a single case, not another joined system")
                case ".toml":
                    text = read_text(path, self._encoding, MAX_TOML_BYTES)
                    return parse_system(text, path.stem, lambda part: self.grid(part, path.parent, {}, True))
                case ".json":
                    return self._net(
                        parse_net(read_text(path, self._encoding, MAX_FILE_BYTES)), path.stem, areas
                    )
            return grid_from_case(self._tables(path, 0), path.stem, areas is None, self._dc_lines)
        except InvalidGrid as error:
            raise InvalidGrid(f"{path}: {error}") from None

    def _net(self, net: Any, name: str, areas: Mapping[int, AreaLabel] | None) -> Grid:
        self.divided |= bool(areas)
        return grid_from_net(net, name, areas)

    def _tables(self, path: Path, depth: int) -> Mapping[str, Any]:
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise InvalidGrid(f"the file has {size:,} bytes, and the limit is {MAX_FILE_BYTES:,}")
        if path.suffix.lower() == ".mat":
            return load_case(path)
        if path.suffix.lower() not in (".m", ".txt", ""):
            raise InvalidGrid(f"a case is a .m, .mat, .toml or .json file, not {path.suffix}")
        load = partial(self._beside, path.parent, depth + 1)
        return parse_case(read_text(path, self._encoding), load, self._budget, self._dc_lines)

    def _beside(self, folder: Path, depth: int, name: str) -> Mapping[str, Any] | None:
        """What a file may load: one in its own folder, or a built-in case."""
        name = name.removeprefix("./")
        if (folder, name) in self._loaded:
            return self._loaded[folder, name]
        if not re.fullmatch(r"[^/\\:\0]{1,100}", name):
            return None
        path, case = _found(name, folder), None
        if path.is_file():
            if depth > _DEEPEST:
                raise OverLimit(
                    f"files load one another in a circle, or more than {_DEEPEST} deep, which is the limit"
                )
            try:
                case = self._tables(path, depth)
            except InvalidGrid as error:
                raise Unsupported(f"{path.name}: {error}") from None
        elif (stem := name.removesuffix(".m")) in IEEE_CASES:
            case = ieee_tables(stem)
        self._loaded[folder, name] = case
        return case
