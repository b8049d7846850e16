"""Units of a log's channels, through Pint."""

import re
import unicodedata
from functools import cache
from typing import Any

import numpy as np

from duio.errors import InputError
from duio.messages import shown
from duio.model import Array

_SPELT = {"kmh": "km/h", "kmph": "km/h", "kph": "km/h", "mps": "m/s", "kn": "knot", "kt": "knot"}
_UNIT = re.compile(r"[^\W\d][^\W\d]*(\^?-?\d)?([ */·][^\W\d]+(\^?-?\d)?)*|°[CF]?(/s)?|%")


def same_unit(one: str, other: str) -> bool:
    """Whether two are spelt alike."""
    bare = (
        unicodedata.normalize("NFKC", u).replace("^", "").replace(" ", "") for u in (one, other)
    )
    return len(set(bare)) == 1


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def converted(values: Array, given: str, wanted: str) -> Array:
    """Where an acceleration is wanted, g is that of gravity."""
    if same_unit(given, wanted):
        return values
    own, target = (_parsed(unit) for unit in (given, wanted))
    if given in ("g", "G") and target.is_compatible_with("m/s**2"):
        own = _registry().standard_gravity
    if not own.is_compatible_with(target):
        raise InputError(f"{shown(given)} cannot be converted to {shown(wanted)}.")
    return np.asarray(_registry().Quantity(values, own).to(target).magnitude, float)


def _parsed(unit: str) -> Any:
    text = unicodedata.normalize("NFKC", _SPELT.get(unit.casefold(), unit))
    try:
        if _UNIT.fullmatch(text):  # Pint would also work out 9**9**9.
            return _registry().parse_units(re.sub(r"(?<=[^\W\d])(?=-?\d)", "^", text))
    except (AttributeError, ValueError, TypeError):
        pass
    raise InputError(f"{shown(unit)} is no unit that duio knows. Give a scale in its place.")
