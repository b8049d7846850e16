"""Check a table against its schema, and say what is wrong in the spec's own terms."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from duio.error_text import shown
from duio.errors import InputError
from duio.spec.schema import Table

T = TypeVar("T", bound=Table)

_MOST_ERRORS = 5
_DEMANDS = {
    "float_type": "a number",
    "bool_type": "true or false",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "string_unicode": "valid Unicode text",
    "list_type": "a list in [ ]",
    "dict_type": "a table",
    "model_type": "a table",
    "finite_number": "a finite number",
    "greater_than": "above {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "below {lt:g}",
    "less_than_equal": "at most {le:g}",
    "string_too_long": "at most {max_length} characters long",
    "too_short": "a list of at least {min_length}",
    "too_long": "a list of at most {max_length}",
}


def validate(table: type[T], data: object) -> T:
    """The data as `table`, or an InputError with the first few faults."""
    try:
        return table.model_validate(data)
    except ValidationError as error:
        lines = [_line(fault, data) for fault in error.errors()[:_MOST_ERRORS]]
        if error.error_count() > _MOST_ERRORS:
            lines.append(f"And {error.error_count() - _MOST_ERRORS} more.")
        raise InputError("\n".join(lines)) from None


def _line(fault: ErrorDetails, data: object) -> str:
    key = _key(fault["loc"], data)
    return f"{key}: {_cause(fault, key)}" if key else _cause(fault, key)


def _key(location: Sequence[int | str], data: object) -> str:
    """The dotted key, with a node by its name and other entries counted from 1."""
    parts: list[str] = []
    for step in location:
        if isinstance(step, str):
            data = data.get(step) if isinstance(data, Mapping) else None
            parts += [step if step.isprintable() else shown(step)] * bool(step)
        elif isinstance(data, list):
            data = data[step]
            name = data.get("name") if isinstance(data, Mapping) else None
            named = isinstance(name, str) and name and name.isprintable()
            parts.append(str(name)[:100] if named else str(step + 1))
    return ".".join(parts)


def _cause(fault: ErrorDetails, key: str) -> str:
    kind, value, context = fault["type"], fault["input"], fault.get("ctx", {})
    if kind == "missing":
        return "is missing. Add it."
    if kind == "value_error":
        return str(context["error"])
    if kind == "list_type" and isinstance(value, Mapping) and key.startswith(("node", "faults")):
        return f"must be a list. For a list of tables, write [[{key}]] with double brackets."
    if kind not in _DEMANDS:
        return f"{fault['msg']}, not {shown(value)}."
    quoted = kind in ("float_type", "int_type") and isinstance(value, str)
    hint = " Write it without quotes or a unit, and with a decimal point." if quoted else ""
    return f"must be {_DEMANDS[kind].format(**context)}, not {shown(value)}.{hint}"
