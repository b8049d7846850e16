"""Step programs as JSON values and back, and the design hash, which is taken of those values.

A dataclass is an object of its fields, less those at their default, so a new field with a default
changes no saved program and no hash. A mapping is a list of pairs, since its order matters.
"""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from typing import Any, Literal, get_args, get_origin, get_type_hints

import numpy as np

from duio_codegen.program import Bools, Floats, Ints, Op, Program, ProgramError

_INLINE_MAX = 24
"""A longer list is written once, and is referred to by name."""
_OPS = {kind.__name__: kind for kind in get_args(Op)}
_ELEMENTS: dict[object, type] = {Floats: float, Ints: int, Bools: bool}
_TEXT = frozenset({"system", "node", "neighbour", "labels", "units", "note"})
"""The fields that the renderers escape. Every other string must be fit to stand in code."""
_NOT_HASHED = frozenset({"system", "units", "stem", "calibrated"})
"""The fields that decide no reply. Of `labels`, the number counts."""
_hints = cache(get_type_hints)


def design_hash(programs: Sequence[Program]) -> str:
    """Sixteen hexadecimal digits that cover everything which decides a reply of any node."""
    writer = Writer(for_hash=True)
    text = json.dumps([list(map(writer.plain, programs)), writer.lists], separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class Writer:
    """Turns programs into JSON values, and collects the long lists that they refer to."""

    def __init__(self, for_hash: bool = False) -> None:
        self.lists: dict[str, tuple[object, ...]] = {}
        self._names: dict[object, str] = {}
        self._for_hash = for_hash

    def plain(self, value: Any) -> object:
        """A program, or any part of one."""
        if isinstance(value, str | int | float) or value is None:
            return value
        if isinstance(value, np.ndarray):
            if len(value) <= _INLINE_MAX:
                return value.tolist()
            wide = value.astype(np.int64) if value.dtype.kind == "i" else value
            return self._named((wide.dtype.kind, wide.tobytes()), wide)
        if is_dataclass(value):
            return self._object(value)
        items = list(map(self.plain, value.items() if isinstance(value, Mapping) else value))
        short = len(items) <= _INLINE_MAX or any(isinstance(item, dict) for item in items)
        return items if short else self._named(repr(items), items)

    def _named(self, key: object, items: Any) -> str:
        if key not in self._names:
            name = self._names[key] = f"list{len(self.lists)}"
            self.lists[name] = tuple(items.tolist() if isinstance(items, np.ndarray) else items)
        return self._names[key]

    def _object(self, value: Any) -> dict[str, object]:
        kind = type(value).__name__
        data: dict[str, object] = {"op": kind} if kind in _OPS else {}
        for field in fields(value):
            name, item = field.name, getattr(value, field.name)
            at_default = type(item) is type(field.default) and item == field.default
            if at_default or name == "design_hash" or (self._for_hash and name in _NOT_HASHED):
                continue
            data[name] = len(item) if self._for_hash and name == "labels" else self.plain(item)
        return data


class Reader:
    """Turns JSON values back into programs, checking each against the type of its field."""

    def __init__(self, lists: Mapping[str, object]) -> None:
        self._lists = lists
        self._read: dict[tuple[object, ...], object] = {}

    def read(self, kind: Any, data: Any, key: str) -> Any:
        """The value of this type. `key` is its dotted place, for a `ProgramError`."""
        origin, args = get_origin(kind), get_args(kind)
        if kind in (bool, int, float, str):
            return _scalar(kind, data, key)
        if kind in _ELEMENTS or origin in (tuple, Mapping):
            if not isinstance(data, str):
                return self._sequence(kind, data, key)
            if (place := (kind, data, _is_text(key))) not in self._read:
                self._read[place] = self._sequence(kind, self._lists.get(data), key)
            return self._read[place]
        if origin is Literal:
            _require(data in args, key, " or ".join(args))
            return data
        if type(None) in args:
            return None if data is None else self.read(args[0], data, key)
        _require(isinstance(data, dict), key, "a table")
        if kind == Op:
            _require(data.get("op") in list(_OPS), f"{key}.op", " or ".join(_OPS))
            kind, data = _OPS[data["op"]], {name: data[name] for name in data if name != "op"}
        hints = _hints(kind)
        needed = {f.name for f in fields(kind) if f.default is f.default_factory is MISSING}
        for name in sorted((needed - data.keys()) | (data.keys() - hints.keys())):
            raise ProgramError(f"{key}: {name!r} is {'missing' if name in needed else 'no key'}.")
        return kind(**{name: self.read(hints[name], data[name], f"{key}.{name}") for name in data})

    def _sequence(self, kind: Any, data: Any, key: str) -> object:
        _require(isinstance(data, list), key, "a list, or the name of one in lists")
        if element := _ELEMENTS.get(kind):
            if set(map(type, data)) <= {element}:
                with suppress(OverflowError):
                    return np.array(data, np.int64 if element is int else element)
            raise ProgramError(f"{key}: must hold only values of the type {element.__name__}.")
        args = get_args(kind)
        if get_origin(kind) is Mapping:
            return dict(self.read(tuple[args], pair, key) for pair in data)  # type: ignore[valid-type]
        kinds = args[:1] * len(data) if args[-1] is ... else args
        _require(len(kinds) == len(data), key, f"a list of {len(kinds)}")
        return tuple(self.read(*pair, key) for pair in zip(kinds, data, strict=True))


def _is_text(key: str) -> bool:
    return key.rpartition(".")[2] in _TEXT


def _scalar(kind: type, data: Any, key: str) -> object:
    fits = type(data) is kind or (kind is float and type(data) is int)
    _require(fits, key, f"of the type {kind.__name__}")
    if kind is str and not (_is_text(key) and data.isprintable()):
        _require(re.fullmatch(r"\w*", data, re.ASCII) is not None, key, "a plain name")
    return data


def _require(holds: bool, key: str, what: str) -> None:
    if not holds:
        raise ProgramError(f"{key}: must be {what}.")
