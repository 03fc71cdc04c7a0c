"""The one entrance for cases: files, built-in names and PYPOWER dictionaries."""

from __future__ import annotations

import errno
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from crp.aliases import AreaLabel
from crp.grid import Grid, InvalidGrid
from crp.readers.area_table import read_areas
from crp.readers.m_file import parse_case
from crp.readers.mat_file import load_case
from crp.readers.matpower import grid_from_case
from crp.readers.system_file import parse_system
from crp.systems import BY_NAME, IEEE_CASES, ieee_case
from mpqp.textfiles.encodings import UnreadableFile, read_text

MAX_FILE_BYTES = 500_000_000

PathName = str | os.PathLike[str]


def read_case(
    source: PathName | Mapping[str, Any], *, areas: PathName | Mapping[int, AreaLabel] | None = None
) -> Grid:
    """Read a MATPOWER .m or .mat file, a TOML file of joined cases, a PYPOWER dictionary or a built-in name.

    `areas` replaces the case's area column: a mapping from bus number to area, or a CSV file of the two.
    Faulty data raise `InvalidGrid`, and parts that the model leaves out raise a `GridWarning`.
    No code in a file is ever run.
    """
    try:
        grid = grid_from_case(source, "case") if isinstance(source, Mapping) else _read(source, Path())
        if areas is None or isinstance(areas, Mapping):
            return grid if areas is None else grid.with_areas(areas)
        return _divided(grid, Path(areas))
    except UnreadableFile as error:
        raise InvalidGrid(str(error)) from None


def _divided(grid: Grid, path: Path) -> Grid:
    areas = read_areas(path)
    try:
        return grid.with_areas(areas)
    except InvalidGrid as error:
        raise InvalidGrid(f"{path}: {error}") from None


def _read(name: PathName, folder: Path, *, is_part: bool = False) -> Grid:
    # As in MATPOWER, the suffix may be left out: a user's own case30.m must come before the built-in case30.
    path = folder / name
    path = next(filter(Path.is_file, (Path(f"{path}{suffix}") for suffix in ("", ".m", ".mat"))), path)
    if not path.is_file():
        if name in BY_NAME:
            return BY_NAME[str(name)]()
        if name in IEEE_CASES:
            return ieee_case(str(name))
    if not path.exists():
        known = "" if path.suffix else f", and the built-in names are {', '.join([*BY_NAME, *IEEE_CASES])}"
        raise FileNotFoundError(errno.ENOENT, f"No such file{known}", str(path))
    try:
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise InvalidGrid(f"the file has {size:,} bytes, and the limit is {MAX_FILE_BYTES:,}")
        match path.suffix.lower():
            case ".mat":
                return grid_from_case(load_case(path), path.stem)
            case ".toml" if is_part:
                raise InvalidGrid("an area must be a .m or .mat case, not another joined system")
            case ".toml":
                return parse_system(
                    read_text(path), path.stem, lambda part: _read(part, path.parent, is_part=True)
                )
            case ".m" | ".txt" | "":
                return grid_from_case(parse_case(read_text(path)), path.stem)
        raise InvalidGrid(f"a case is a .m, .mat or .toml file, not {path.suffix}")
    except InvalidGrid as error:
        raise InvalidGrid(f"{path}: {error}") from None
