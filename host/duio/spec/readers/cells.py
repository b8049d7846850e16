"""Read the cells of a text table as numbers, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Sequence

from duio.error_text import shown
from duio.errors import InputError
from duio.spec.readers.text import spellings

_TYPOGRAPHY = str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019dD", "--   'ee")
_PLAIN = re.compile(r"[+-]?(?:\d+(?P<mark>[.,])?(?(mark)\d*)|(?P<lead>[.,])\d+)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[., '])\d{3}(?:(?P=group)\d{3})*([.,]\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null"}
_INFINITE = {"inf", "infinity"}
_CAUSES = (
    (r"#.*", "It is a spreadsheet's error value. Mend the formula, and save again."),
    (r".*%", "Write a percentage as a plain number."),
    (r".*\d[ij]", "The plant must be real."),
    (r"\d+:\d\d.*|\d+[-/.]\w+[-/.]\d+.*", "It looks like a date or clock time. Use plain numbers."),
    (r"\(.*\)|.*\d-", "Write a negative number with a minus sign before it."),
)


def _parse(cell: str) -> tuple[float, str | None] | None:
    """The value and the decimal mark that it relies on, or None if it is no number."""
    if cell.casefold() in _MISSING:
        return math.nan, None
    if cell.casefold().lstrip("+-") in _INFINITE:
        return math.inf, None
    text = (cell if cell.isascii() else spellings(cell)[0]).translate(_TYPOGRAPHY).strip()
    if found := _PLAIN.fullmatch(text):
        return float(text.replace(",", ".")), found["mark"] or found["lead"]
    if (found := _GROUPED.fullmatch(text)) and not (found[2] or "").startswith(found["group"]):
        mark = found[2][0] if found[2] else {".": ",", ",": "."}.get(found["group"])
        return float(text.replace(found["group"], "").replace(",", ".")), mark
    return None


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a number in any accepted form, NaN included."""
    return bool(cell) and _parse(cell) is not None


def starts_as_number(cell: str) -> bool:
    """Tell whether a cell was meant as a number, even if it is mistyped."""
    return is_number(cell) or re.match(r"[-+\u2212(]?[.,]?\d|#[A-Z]+[!/?]", cell) is not None


class NumberReader:
    """Reads the rows of one file, all of which must use the same decimal mark."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        self._mark: str | None = None
        self._first = ""
        self._certain = False

    def row(self, cells: Sequence[str], line: int, columns: Sequence[str]) -> list[float]:
        """The cells' values, with NaN for an empty one. `columns` names them in errors."""
        text = "".join(cells)
        point = "." not in text or (self._certain and self._mark == ".")
        comma = "," not in text or (self._certain and self._mark == ",")
        if point and comma and "_" not in text:
            try:
                if "," not in text and "" not in cells:
                    return list(map(float, cells))
                return [float(cell.replace(",", ".") or "nan") for cell in cells]
            except ValueError:
                pass
        places = (f"line {line}, column {column}" for column in columns)
        return [self._cell(cell.strip(), place) for cell, place in zip(cells, places, strict=True)]

    def _cell(self, cell: str, place: str) -> float:
        parsed = _parse(cell)
        if parsed is None:
            causes = (cause for pattern, cause in _CAUSES if re.fullmatch(pattern, cell[:100]))
            remedy = next(causes, "Write the number alone, as in -1.5e-3.")
            raise InputError(f"{place}: {shown(spellings(cell)[0])} is not a number. {remedy}")
        value, mark = parsed
        if mark and not self._mark:
            self._mark, self._first = mark, f"{place}: {shown(cell)}"
        if mark and mark != self._mark:
            raise InputError(
                f"{self._first} and {place}: {shown(cell)} disagree on the decimal mark. Use "
                "points or commas throughout, and no thousands separator."
            )
        if mark and not self._certain:
            usual = mark == "." and self._delimiter != ";"
            self._certain = usual or not _EITHER.fullmatch(cell.translate(_TYPOGRAPHY))
        return value

    def finish(self) -> None:
        """Refuse a file in which no number tells a decimal mark from a thousands separator."""
        if self._mark and not self._certain:
            raise InputError(
                f"{self._first} is ambiguous: {shown(self._mark)} could be a decimal mark or a "
                "thousands separator. Add a trailing zero to a decimal, or remove the separator."
            )
