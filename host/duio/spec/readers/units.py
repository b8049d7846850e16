"""Units, through Pint."""

import re
import unicodedata
from functools import cache
from typing import Any

import numpy as np

from duio.error_text import shown
from duio.errors import InputError
from duio.model import Array

_SPELT = {"kmh": "km/h", "kmph": "km/h", "kph": "km/h", "mps": "m/s", "kn": "knot", "kt": "knot"}
_SPELT |= {
    "ohm": "ohm",
    "pu": "dimensionless",
    "p.u.": "dimensionless",
    "rev/s": "rps",
    "rev/min": "rpm",
}
_SPELT |= {"r/min": "rpm", "u/min": "rpm", "rpm": "rpm"}
_SPELLINGS = [
    (r"^1?/([^\W\d]+)$", r"\1^-1"),
    (r"\b([kmM]?N)m\b", r"\1*m"),
    (r"(?<=[kmM])Ohm", "ohm"),
]
"""Pint reads Nm as a count of yarn."""
_SI = {"kilogram": "kg", "meter": "m", "second": "s", "ampere": "A", "kelvin": "K"}
_SI |= {"mole": "mol", "candela": "cd", "radian": "rad"}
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
    """Where an acceleration is wanted, g is that of gravity. Hz and 1/min count turns."""
    if same_unit(given, wanted):
        return values
    own, target = (_parsed(unit) for unit in (given, wanted))
    if given in ("g", "G") and target.is_compatible_with("m/s**2"):
        own = _registry().standard_gravity
    if not own.is_compatible_with(target):
        raise InputError(f"{shown(given)} cannot be converted to {shown(wanted)}.")
    angles = [
        dict((1 * unit).to_base_units().unit_items()).get("radian", 0) for unit in (own, target)
    ]
    if own.is_compatible_with("Hz") and angles[0] != angles[1]:
        # Pint takes a radian as 1, and so a hertz as a radian a second.
        if (own, target)[angles[0] > angles[1]] == _registry().second ** -1:
            raise InputError(
                f"1/s may count turns or radians, which differ by a factor of 2 pi, so "
                f"{shown(given)} cannot be converted to {shown(wanted)}. Write Hz or rad/s for it."
            )
        own = own * _registry().turn ** (angles[1] - angles[0])
    return np.asarray(_registry().Quantity(values, own).to(target).magnitude, float)


def base_units(unit: str) -> dict[str, float]:
    """Its powers of the SI units, with any `factor` and `offset`; nothing if it is not known."""
    try:
        zero, one = (_registry().Quantity(k, _parsed(unit)).to_base_units() for k in (0.0, 1.0))
    except InputError:
        return {}
    powers = dict(one.unit_items())
    if powers.keys() - _SI.keys():
        return {}
    scaling = {"factor": float(f"{one.m - zero.m:.12g}"), "offset": float(f"{zero.m:.12g}")}
    base: dict[str, float] = {_SI[name]: int(power) for name, power in powers.items()}
    return base | {key: v for key, v in scaling.items() if v != (key == "factor")}


def _parsed(unit: str) -> Any:
    text = unicodedata.normalize("NFKC", _SPELT.get(unit.casefold(), unit))
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text.replace("\u2212", "-"))
    try:
        if _UNIT.fullmatch(text):  # Pint would also work out 9**9**9.
            return _registry().parse_units(re.sub(r"(?<=[^\W\d])(?=-?\d)", "^", text))
    except (AttributeError, ValueError, TypeError):
        pass
    raise InputError(f"{shown(unit)} is no unit that duio knows. Give a scale in its place.")
