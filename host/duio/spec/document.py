"""Read a spec file into plain tables, and change single keys of it."""

import copy
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from duio.error_text import at, shown, suggest
from duio.errors import InputError
from duio.spec.objects import plain
from duio.spec.readers.limits import MAX_SPEC_BYTES
from duio.spec.readers.text import CODE_PAGE, detect_encoding, readable

_SHORT_FOR = {
    r"(design|scenario)\.(noise|process_noise|input_size|input_time|alert_limit)": "all",
    r"plant\.delay": "all",
    r"scenario\.inputs\.[^.]+": "offset",
    r"log\.columns\.[^.]+": "column",
}
_ENDLESS_KEY = re.compile(r"(?:^|[{,])(?:[^.=,{#\n]++\.){200}", re.MULTILINE)
"""tomllib's memory grows with the square of a dotted key's length."""


def read_document(
    path: str | Path, overrides: Mapping[str, object] | None = None
) -> dict[str, Any]:
    """The spec's tables, unchecked, with each dotted key of `overrides` set (None removes it)."""
    with at(path):
        return set_keys(_parse(read_text(Path(path))), overrides or {})


def set_keys(document: Mapping[str, Any], overrides: Mapping[str, object]) -> dict[str, Any]:
    """A copy of a spec's tables, with each dotted key set (None removes it)."""
    changed = copy.deepcopy(dict(document)) if overrides else dict(document)
    for key, value in overrides.items():
        with at(f"cannot set {shown(key)}"):
            _spell_out(changed, key)
            _set(changed, key, copy.deepcopy(plain(value)))
    return changed


def read_text(path: Path) -> str:
    """A spec file's text, however it was saved."""
    with readable(path, MAX_SPEC_BYTES):
        raw = path.read_bytes()
    encoding = detect_encoding(raw[:4096])
    try:
        text = raw.decode(encoding)
    except UnicodeError:
        if encoding != "utf-8":
            raise InputError(f"is not valid {encoding}. Save it again as UTF-8.") from None
        text = _legacy(raw)
    text = unicodedata.normalize("NFC", text)
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _legacy(raw: bytes) -> str:
    """Text in an unknown code page, provided that only comments depend on which it is."""
    text = raw.decode(CODE_PAGE, errors="replace")
    ascii_only = raw.decode("ascii", errors="replace")
    if repr(_parse(text)) != repr(_parse(ascii_only)):
        lines = enumerate(text.splitlines(), 1)
        number = next((n for n, line in lines if not line.partition("#")[0].isascii()), None)
        place = f"line {number}" if number else "a value"
        raise InputError(
            f"{place} is not UTF-8, and its code page cannot be known. Save the file as UTF-8."
        )
    return text


def _parse(text: str) -> dict[str, Any]:
    if _ENDLESS_KEY.search(text):
        raise InputError("not a spec: a key is nested too deeply.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}.{_advice(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError("not valid TOML: a value is too long or nested too deeply.") from None


_SLIPS = (
    ("“”\u2018\u2019„", 'Type straight quotes (").'),
    ("\u2212\u2013", "Type a plain minus sign (-)."),
    ("\xa0\u202f\u200b\ufeff", "Retype its spaces: one is a special character."),
    ("`", "Remove the code fence around the spec."),
    ("\\", "Write a path with / between folders."),
    (";", "Write a matrix as rows in brackets: [[0, 1], [0, -2]]."),
)


def _advice(text: str, error: str) -> str:
    """The line that the parser stopped at, and the usual cause."""
    _, located, place = error.rpartition("(at line ")
    if text.lstrip().startswith("{"):
        return " It looks like JSON. Name the spec's TOML file instead."
    if not located:
        return " Look for a bracket or quote that is not closed."
    line = text.split("\n")[int(place.partition(",")[0]) - 1].partition("#")[0].strip(" \t")
    default = "Put text in quotes, and write numbers as 0.5 or 1e-3, with no unit."
    if "twice" in error or "overwrite" in error:
        default = "Give each key and table once."
    remedy = next((fix for marks, fix in _SLIPS if set(marks) & set(line)), default)
    return f" The line is {shown(line)}. {remedy}"


def _spell_out(document: dict[str, Any], key: str) -> None:
    """Turn a value that is short for a table into that table, if the key names a part of it."""
    for pattern, part in _SHORT_FOR.items():
        if found := re.match(pattern + r"\.", key):
            *above, last = found[0].split(".")[:-1]
            holder: Any = document
            for name in above:
                holder = holder.get(name) if isinstance(holder, dict) else None
            if isinstance(holder, dict) and isinstance(holder.get(last), int | float | str):
                holder[last] = {part: holder[last]}


def _set(holder: object, key: str, value: object) -> None:
    """Set the dotted `key` below `holder`, making tables on the way."""
    if isinstance(holder, dict):
        head, rest = _split(key, [name for name in holder if "." in name])
        if rest:
            if value is not None or head in holder:
                _set(holder.setdefault(head, {}), rest, value)
        elif value is None:
            holder.pop(head, None)
        else:
            holder[head] = value
    elif isinstance(holder, list):
        index, rest = _entry(holder, key)
        if rest:
            _set(holder[index], rest, value)
        elif value is None:
            del holder[index]
        else:
            holder[index] = value
    else:
        raise InputError(f"{shown(holder)} has no part {shown(key)}. Set the whole value.")


def _split(key: str, names: list[str]) -> tuple[str, str]:
    """The first step of a key and the rest, where one of `names` may itself hold dots."""
    fitting = [name for name in names if f"{key}.".startswith(f"{name}.")]
    head = max(fitting, key=len, default=key.partition(".")[0])
    return head, key[len(head) + 1 :]


def _entry(entries: list[object], key: str) -> tuple[int, str]:
    """The entry that a key starts with, by its name or its number from 1, and the rest."""
    names = {
        str(entry["name"]): index
        for index, entry in enumerate(entries)
        if isinstance(entry, dict) and "name" in entry
    }
    head, rest = _split(key, list(names))
    numbers = {str(index + 1): index for index in range(len(entries))}
    index = names.get(head, numbers.get(head))
    if index is None:
        raise InputError(f"there is no entry {shown(head)}. {suggest(head, names or numbers)}")
    return index, rest
