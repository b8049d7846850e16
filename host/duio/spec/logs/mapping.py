"""Which column of a log holds which signal: the [log.columns] table, with its patterns."""

import re
from collections.abc import Sequence

from duio.error_text import at, index_of, shown
from duio.errors import InputError
from duio.spec.schema import ColumnTable, LogTable

_FIELD = re.compile(r"\{(name|i([-+]\d+)?)\}")
_TEXTS = ("column", "east", "north", "latitude", "longitude")


def columns_for(table: LogTable, names: Sequence[str]) -> dict[str, ColumnTable]:
    """By signal. A key such as v stands for v1, v2 and so on, unless they have their own."""
    patterns, exact = {}, {}
    for key, entry in table.columns.items():
        texts = {field: text for field in _TEXTS if (text := getattr(entry, field))}
        numbered = [n for n in names if re.fullmatch(rf"{re.escape(key)}\d+", n)]
        with at(f"log.columns.{key}"):
            if key in names or not numbered:
                index_of(key, names, "output, input or state")
                exact[key] = entry
                continue
            if len(numbered) > 1 and texts and not any(map(_FIELD.search, texts.values())):
                raise InputError("stands for several signals, so its column needs {i} or {name}.")
            for name in numbered:
                number = int(name[len(key) :])
                filled = {f: _filled(text, number, table.vehicles) for f, text in texts.items()}
                patterns[name] = entry.model_copy(update=filled)
    return patterns | exact


def _filled(pattern: str, number: int, vehicles: Sequence[str | int]) -> str:
    def value(field: re.Match[str]) -> str:
        if field[1] != "name":
            return str(number + int(field[2] or 0))
        if not 0 < number <= len(vehicles):
            raise InputError(f"{shown(pattern)} needs a name for vehicle {number} in log.vehicles.")
        return str(vehicles[number - 1])

    return _FIELD.sub(value, pattern)
