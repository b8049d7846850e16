"""A spec's text with some keys changed, and its comments and layout kept."""

import json
import os
import re
import tomllib
from collections.abc import Mapping, MutableMapping, MutableSequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable, Item, Table

from duio.errors import InputError
from duio.spec.readers.matrices import locate, read_matrix

_FILE_KEYS = ("A", "B", "Ad", "Bd", "C", "D", "x0", "inputs", "csv", "speed", "dbc", "fmu")
_ON_ONE_LINE = 4


def rewritten(text: str, wanted: Mapping[str, Any]) -> str:
    """The text of `wanted`, which differs from `text` only where their values do."""
    values = _as_toml(wanted)
    # A new table would swallow the dotted keys below it, so each layout is read back.
    for inline in (False, True):
        with suppress(TOMLKitError, ValueError, TypeError):
            document = tomlkit.parse(text)
            _update(document, values, inline)
            if _same(tomllib.loads(written := tomlkit.dumps(document)), values):
                return written
    comments = re.findall(
        r"""^(?:[^#"'\n]|"(?:\\.|[^"\\\n])*"|'[^'\n]*')*(#.*)""", text, re.MULTILINE
    )
    try:
        return "\n".join([*comments, tomlkit.dumps(values)])
    except (TOMLKitError, ValueError, TypeError) as error:
        raise InputError(f"The spec cannot be written as TOML: {error}.") from None


def _same(one: object, other: object) -> bool:
    """Also where they hold a NaN."""
    return len({json.dumps(own, sort_keys=True, default=str) for own in (one, other)}) == 1


def _as_toml(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _as_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return list(map(_as_toml, value))
    is_matrix = hasattr(value, "toarray") or hasattr(value, "__array__")
    return np.asarray(read_matrix(value, None)).tolist() if is_matrix else value


def _update(holder: Any, wanted: Any, inline: bool) -> None:
    keys = list(wanted) if isinstance(wanted, Mapping) else range(len(wanted))
    for key in [key for key in holder if key not in wanted] if isinstance(wanted, Mapping) else ():
        del holder[key]
    for key in keys:
        old, new = holder[key] if isinstance(key, int) or key in holder else None, wanted[key]
        tables = isinstance(old, MutableMapping) and isinstance(new, Mapping)
        if tables or (
            isinstance(old, MutableSequence) and isinstance(new, list) and len(old) == len(new)
        ):
            _update(old, new, inline)
        elif old != new and not (old != old and new != new):
            holder[key] = _item(new, old, inline or isinstance(holder, InlineTable))


def _item(new: Any, old: Any, inline: bool) -> Any:
    """A table takes over the comment of the value that it replaces."""
    if not isinstance(new, Mapping):
        return new
    short = len(new) <= _ON_ONE_LINE and not any(isinstance(v, Mapping) for v in new.values())
    table: InlineTable | Table = (
        tomlkit.inline_table() if inline or (short and old is not None) else tomlkit.table()
    )
    table.update(new)
    if isinstance(old, Item) and old.trivia.comment:
        table.comment(old.trivia.comment.removeprefix("#").strip())
    return table


def moved(value: Any, old: Path, new: Path, key: object = None) -> Any:
    """A spec's tables for the folder `new`. The files that they name stay where they are."""
    if isinstance(value, Mapping):
        return {name: moved(item, old, new, name) for name, item in value.items()}
    if isinstance(value, list) and (key == "dbc" or key not in _FILE_KEYS):
        return [moved(item, old, new, key) for item in value]
    if not (isinstance(value, str) and key in _FILE_KEYS) or old.resolve() == new.resolve():
        return value
    match = re.fullmatch(r"(.+\.\w+)(:[^/\\]+)", value)
    name, variable = match.groups() if match else (value, "")
    if not Path(name).is_absolute():
        name = str(locate(name, old).resolve())
        with suppress(ValueError):  # On another drive, it stays absolute.
            name = Path(os.path.relpath(name, new.resolve())).as_posix()
    return name + variable
