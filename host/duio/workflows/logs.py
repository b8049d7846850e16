"""The log that a command is given."""

import math
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from duio.errors import InputError
from duio.scenario import Spec
from duio.spec.logs.log import Log, read_log
from duio.spec.schema import LogTable
from duio.spec.validation import validate
from duio.workflows.design import PathName

Paths = PathName | Sequence[PathName]


def listed_paths(paths: Paths) -> list[Path]:
    """One or several, each once."""
    return list(dict.fromkeys(map(Path, [paths] if isinstance(paths, str | PathLike) else paths)))


def check_positive(option: str, value: float | None, zero: bool = False) -> None:
    """Refuse an option that is given, and is no positive number."""
    if value is not None and not (0 < value < math.inf or (zero and value == 0)):
        raise InputError(f"{option} is {value:g}. Give a positive number.")


def log_keys(
    spec: Spec, columns: Mapping[str, str], dbc: Paths, max_gap: float | None
) -> dict[str, Any]:
    """The keys of [log] that these arguments set. A column keeps its unit and scale."""
    check_positive("--max-gap", max_gap)
    stated = spec.log.get("columns", {})
    keys: dict[str, Any] = {"time": columns.get("t"), "max_gap": max_gap}
    keys["dbc"] = list(map(str, listed_paths(dbc)))
    for name, column in columns.items():
        kept = {
            k: v
            for k, v in stated.get(name, stated.get(name.rstrip("0123456789"), {})).items()
            if k in ("unit", "scale", "offset", "missing")
        }
        if name != "t":
            keys.setdefault("columns", {})[name] = kept | {"column": column} if kept else column
    return {key: value for key, value in keys.items() if value}


def recorded(
    spec: Spec, paths: Paths, keys: Mapping[str, Any], outputs: Sequence[PathName | None]
) -> Log:
    """The log, read by the spec's [log] with `keys` over it. No output may be one of its files."""
    if not (files := listed_paths(paths)):
        raise InputError("Name a log.")
    for output in filter(None, outputs):
        if Path(output).resolve() in [file.resolve() for file in files]:
            raise InputError(f"{output} is the log itself. Give the output another name.")
    columns = {**spec.log.get("columns", {}), **keys.get("columns", {})}
    return read_log(
        files, spec.system, validate(LogTable, {**spec.log, **keys, "columns": columns})
    )
