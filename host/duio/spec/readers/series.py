"""A time series from a CSV file: a column of times, and columns by name."""

import re
import unicodedata
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from duio.errors import InputError
from duio.messages import at, shown, suggest
from duio.model import Array
from duio.spec.readers.cells import NumberReader, is_number
from duio.spec.readers.limits import MAX_MAGNITUDE, MAX_SERIES_BYTES, MAX_SERIES_CELLS
from duio.spec.readers.text import spellings
from duio.spec.readers.text_table import Row, TextTable, open_table, ragged, rows_from, width

_PER_SECOND = {
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1.0),
    **{"ms": 1e3, "us": 1e6, "\u03bcs": 1e6, "ns": 1e9, "min": 1 / 60, "h": 1 / 3600},
}
_TIME = re.compile(r"(?:t|time|times|timestamps?|seconds|\w*secs)(?:[_/ ](\w+))?")


@dataclass(frozen=True, eq=False)
class Series:
    """Columns of numbers against time."""

    path: Path
    t: Array
    """Seconds. They never decrease, and need not be evenly spaced."""
    headings: tuple[str, ...]
    """As in the file, where bytes that are not UTF-8 stay escaped."""
    values: Array
    """A row for each time and a column for each heading, with NaN where a cell is empty."""
    lines: NDArray[np.int64]
    """Each row's line in the file."""
    gaps: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """The headings, fit to print."""
        return tuple(spellings(heading)[0] for heading in self.headings)

    def __contains__(self, name: str) -> bool:
        return bool(_matches(name, self.headings))

    def heading(self, name: str) -> str:
        """The heading that `name` stands for."""
        with at(self.path):
            return self.names[_find(name, self.headings)]

    def column(self, name: str) -> Array:
        """A column by name: exact if possible, else without regard to case and a unit."""
        with at(self.path):
            values = self.values[:, _find(name, self.headings)]
            _check_finite(values, self.lines, name, self.gaps)
        return values.copy()


def read_series(
    path: str | Path,
    columns: Sequence[str] | None = None,
    *,
    gaps: bool = False,
    time: str | None = None,
) -> Series:
    """Read the named columns, or all that hold numbers.

    With `gaps`, an empty cell is NaN instead of an error. `time` names the column of times where
    its heading is not t, time or the like.
    """
    with at(path), open_table(Path(path), MAX_SERIES_BYTES) as table:
        headings, clock, start = _header(table, time)
        per_second = _per_second(spellings(headings[clock])[0])
        chosen = _chosen(table, headings, clock, start, columns)
        values, lines = _read(table, headings, [clock, *chosen], start)
        _check_finite(values[:, 0], lines, spellings(headings[clock])[0], gaps=False)
        _check_order(values[:, 0], lines)
    names = tuple(headings[k] for k in chosen)
    return Series(Path(path), values[:, 0] / per_second, names, values[:, 1:], lines, gaps)


def columns_in(path: str | Path, names: Sequence[str]) -> dict[str, str]:
    """Those of `names` that the file has a column for, each with its heading."""
    with at(path), open_table(Path(path), MAX_SERIES_BYTES) as table:
        headings, clock, _ = _header(table, None)
        del headings[clock]
        return {name: headings[_find(name, headings)] for name in names if _matches(name, headings)}


def split_unit(heading: str) -> tuple[str, str]:
    """('v', 'm/s') from 'v [m/s]' or 'v (m/s)'. The unit is empty if there is none."""
    match = re.fullmatch(r"(.+?) ?[\[(]([^\[\]()]*)[\])]", heading[:300])
    return (match[1], match[2].strip()) if match else (heading, "")


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def _matches(name: str, headings: Sequence[str]) -> list[int]:
    """The columns that fit `name` best."""
    if name in headings:
        return [k for k, heading in enumerate(headings) if heading == name]
    readings = [spellings(heading) for heading in headings]
    bare = [[split_unit(reading)[0] for reading in options] for options in readings]
    for fold in (str, _folded):
        for forms in (readings, bare):
            if columns := [k for k, form in enumerate(forms) if fold(name) in map(fold, form)]:
                return columns
    return []


def _find(name: str, headings: Sequence[str]) -> int:
    columns = _matches(name, headings)
    if len(columns) == 1:
        return columns[0]
    if columns:
        raise InputError(f"{len(columns)} columns could be {shown(name)}. Rename all but one.")
    names = [spellings(heading)[0] for heading in headings if heading]
    raise InputError(
        f"there is no column of numbers headed {shown(name)}. Add or rename one. "
        + suggest(name, names)
    )


def _clock(cells: list[str], time: str | None) -> int | None:
    """The column of times. A capital T is the last resort, since it may be a temperature."""
    if time is not None:
        return next(iter(_matches(time, cells)), None)
    ranks = []
    for k, cell in enumerate(cells):
        name = split_unit(spellings(cell)[0])[0]
        match = _TIME.fullmatch(_folded(name))
        if match and (match[1] or "") in _PER_SECOND:
            ranks.append((name != "t", re.match(r"T($|[_/ ])", name) is not None, k))
    return min(ranks)[-1] if ranks else None


def _header(table: TextTable, time: str | None) -> tuple[list[str], int, int]:
    """The headings, the column of times, and the line where the numbers start."""
    candidates = []
    for line, cells in table.head + table.comments:
        clock = _clock(cells, time)
        if clock is not None:
            below = [row for row in table.head if row[0] > line]
            candidates.append((not below, -width(cells), line, cells, clock, below))
    if not candidates:
        first = table.delimiter.join(table.head[0][1]) if table.head else ""
        starts = f"It starts with {shown(spellings(first)[0])}." if first else "It is empty."
        raise InputError(
            f"has no column headed {shown(time or 't')}. {starts} Put a row of names above the "
            f"numbers, with {time or 't'} for the time in seconds."
        )
    *_, cells, clock, below = min(candidates)
    headings = cells[: width(cells)]
    if below and _is_units(below[0]):
        units = [unit.strip("[]()-") for unit in below.pop(0)[1]] + [""] * len(headings)
        headings = [f"{h} [{u}]" if h and u else h for h, u in zip(headings, units, strict=False)]
    if not below:
        raise InputError("has no rows of numbers below its header. Add at least one.")
    if headings.count(headings[clock]) > 1:
        raise InputError(f"two columns are headed {shown(headings[clock])}. Keep one time column.")
    return headings, clock, below[0][0]


def _is_units(row: Row) -> bool:
    units = {_folded(spellings(cell)[0].strip("[]()")) for cell in row[1] if cell}
    return not units.isdisjoint(["-", *_PER_SECOND]) and not any(map(is_number, row[1]))


def _per_second(heading: str) -> float:
    name, unit = split_unit(_folded(heading))
    suffix = re.search(r"[_/ ](\w+)$", name)
    if not unit and suffix and suffix[1] in _PER_SECOND:
        unit = suffix[1]
    if unit not in _PER_SECOND:
        raise InputError(f"the unit of {shown(heading)} is not s, ms, us, ns, min or h. Use one.")
    return _PER_SECOND[unit]


def _chosen(
    table: TextTable, headings: list[str], clock: int, start: int, columns: Sequence[str] | None
) -> list[int]:
    """The columns to read: those asked for, or those that do not start with text alone."""
    others = [k for k, heading in enumerate(headings) if heading and k != clock]
    if columns is None:
        rows = [cells for line, cells in table.head if line >= start]
        samples = {k: [cells[k] for cells in rows if k < len(cells) and cells[k]] for k in others}
        return [k for k, cells in samples.items() if _numeric(cells)]
    taken: dict[int, str] = {}
    for name in columns:
        column = others[_find(name, [headings[k] for k in others])]
        if taken.setdefault(column, name) != name:
            raise InputError(
                f"one column fits both {shown(taken[column])} and {shown(name)}. Give each its own."
            )
    return list(taken)


def _numeric(cells: list[str]) -> bool:
    return not cells or any(map(is_number, cells))


def _read(
    table: TextTable, headings: list[str], chosen: list[int], start: int
) -> tuple[Array, NDArray[np.int64]]:
    numbers, values, lines = NumberReader(table.delimiter), array("d"), array("q")
    labels = [shown(spellings(headings[k])[0]) for k in chosen]
    size = len(headings)
    for line, cells in rows_from(table, start):
        if len(cells) != size and (len(cells) < size or width(cells) > size):
            raise ragged(line, len(cells), size, table.delimiter)
        values.fromlist(numbers.row([cells[k] for k in chosen], line, labels))
        lines.append(line)
        if len(values) > MAX_SERIES_CELLS:
            raise InputError(f"has over the limit of {MAX_SERIES_CELLS:,} values. Split the file.")
    numbers.finish()
    return np.frombuffer(values).reshape(-1, len(chosen)), np.frombuffer(lines, np.int64)


def _check_finite(values: Array, lines: NDArray[np.int64], name: str, gaps: bool) -> None:
    bad = np.abs(values) > MAX_MAGNITUDE
    if not gaps:
        bad |= np.isnan(values)
    if bad.any():
        row = bad.argmax()
        what = "empty or NaN" if np.isnan(values[row]) else f"infinite or beyond {MAX_MAGNITUDE:g}"
        raise InputError(
            f"line {lines[row]}, column {shown(name)}: is {what}. Put a number there, or remove "
            "the row."
        )


def _check_order(t: Array, lines: NDArray[np.int64]) -> None:
    back = np.flatnonzero(np.diff(t) < 0)
    if back.size:
        row = back[0] + 1
        raise InputError(
            f"line {lines[row]}: the time goes back from {t[row - 1]:.12g} to {t[row]:.12g}. "
            "Sort the rows by time."
        )
