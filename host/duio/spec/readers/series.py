"""A time series from a CSV file: a column of times, and columns by name."""

import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from duio.error_text import at, shown, suggest
from duio.errors import InputError
from duio.model import Array
from duio.spec.readers.cells import NumberReader, is_number
from duio.spec.readers.clocks import in_order, of_day, unwrapped
from duio.spec.readers.limits import MAX_MAGNITUDE, MAX_SERIES_BYTES, MAX_SERIES_CELLS
from duio.spec.readers.text import spellings
from duio.spec.readers.text_table import Row, TextTable, open_table, ragged, rows_from, width
from duio.spec.readers.times import (
    PER_SECOND,
    Calendar,
    folded,
    is_date,
    per_second,
    rank_as_clock,
    split_time,
    unit_in,
)


@dataclass(frozen=True)
class Layout:
    """What a table does not say of itself."""

    time: str | None = None
    """The column of times, where its heading is not t, time or the like."""
    time_unit: str | None = None
    time_format: str | None = None
    headings: Sequence[str] = ()
    """For a table that has none."""
    interval: float | None = None
    """Seconds between rows, in place of a column of times."""
    split: str | None = None
    """The column that tells the rows of several sources apart,"""
    only: str | None = None
    """and the one of them to take."""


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
    warnings: Sequence[str] = ()
    unit_known: bool = False
    """Whether anything but the default says that the times are seconds."""

    @property
    def names(self) -> tuple[str, ...]:
        """The headings, fit to print."""
        return tuple(spellings(heading)[0] for heading in self.headings)

    def __contains__(self, name: str) -> bool:
        return bool(matches(name, self.headings))

    def heading(self, name: str) -> str:
        """The heading that `name` stands for."""
        with at(self.path):
            return self.names[find_column(name, self.headings)]

    def column(self, name: str) -> Array:
        """A column by name: exact if possible, else without regard to case and a unit."""
        with at(self.path):
            return self.values_of(name)

    def values_of(self, name: str) -> Array:
        """The same, with errors that do not name the file."""
        values = self.values[:, find_column(name, self.headings)]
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

    `gaps` is for logs: an empty cell is NaN instead of an error, times may be dates, and a few
    rows may be out of order or the last cut short. `time` names the column of times.
    """
    with at(path), open_table(Path(path), MAX_SERIES_BYTES) as table:
        header = header_of(table, Layout(time))
        return series_of(Path(path), table, header, _chosen(table, header, columns), gaps)


class Header(NamedTuple):
    """A table's headings, its column of times, and the line where the numbers start."""

    headings: list[str]
    clock: int
    start: int
    layout: Layout
    partner: int | None = None
    """The column with the rest of the time: its date, or its part of a second."""

    @property
    def times(self) -> list[int]:
        """The columns that hold the time."""
        return [self.clock] if self.partner is None else [self.clock, self.partner]


def series_of(path: Path, table: TextTable, header: Header, chosen: list[int], log: bool) -> Series:
    """These columns of a table."""
    heading = spellings(header.headings[header.clock])[0]
    reader = _RowReader(table.delimiter, header, chosen, log)
    values, lines, warnings = reader.read(rows_from(table, header.start))
    rate = 1.0 if reader.own_unit else PER_SECOND.get(header.layout.time_unit or "")
    rate = rate or per_second(*split_unit(heading))
    if log and (untimed := np.isnan(values[:, 0])).any() and not untimed.all():
        warnings.append(f"line {lines[untimed][0]}: rows without a time were left out.")
        values, lines = values[~untimed], lines[~untimed]
    _check_finite(values[:, 0], lines, heading, gaps=False)
    if log and not reader.own_unit:
        for mend in (of_day, unwrapped)[rate is not None :]:
            t, more = mend(values[:, 0], lines)
            values, warnings = (
                np.column_stack([t, values[:, 1:]]) if more else values,
                warnings + more,
            )
    order, more = in_order(values[:, 0], lines, log)
    if more:
        values, lines = values[order], lines[order]
    names, t = tuple(header.headings[k] for k in chosen), values[:, 0] / (rate or 1)
    return Series(path, t, names, values[:, 1:], lines, log, warnings + more, rate is not None)


def split_unit(heading: str) -> tuple[str, str]:
    """('v', 'm/s') from 'v [m/s]' or 'v (m/s)'. The unit is empty if there is none."""
    match = re.fullmatch(r"(.+?) ?[\[(]([^\[\]()]*)[\])]", heading[:300])
    return (match[1], match[2].strip()) if match else (heading, "")


def matches(name: str, headings: Sequence[str]) -> list[int]:
    """The columns that fit `name` best."""
    if name in headings:
        return [k for k, heading in enumerate(headings) if heading == name]
    readings = [spellings(heading) for heading in headings]
    bare = [[split_unit(reading)[0] for reading in options] for options in readings]
    for fold in (str, folded):
        for forms in (readings, bare):
            if columns := [k for k, form in enumerate(forms) if fold(name) in map(fold, form)]:
                return columns
    return []


def find_column(name: str, headings: Sequence[str]) -> int:
    """The one column that fits."""
    columns = matches(name, headings)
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
    """The column of times."""
    if time is not None and not matches(time, cells) and re.fullmatch(r"#[1-9]\d{0,3}", time):
        numbers = sum(map(is_number, cells))
        return int(time[1:]) - 1 if int(time[1:]) <= width(cells) > 2 * numbers else None
    if time is not None:
        return next(iter(matches(time, cells) or matches(time.partition("+")[0], cells)), None)
    ranks = (rank_as_clock(split_unit(spellings(cell)[0])[0]) for cell in cells)
    return min(((r, k) for k, r in enumerate(ranks) if r is not None), default=(0, None))[1]


def header_of(table: TextTable, layout: Layout) -> Header:
    """The widest row that names a time, unless the layout gives the headings."""
    time, rows = layout.time, table.head + table.comments
    if layout.headings:
        top = next((line for line, cells in table.head if any(map(is_number, cells))), None)
        if top is None:
            raise InputError("has no rows of numbers. Add at least one.")
        rows = [(top - 1, list(layout.headings))]
    candidates = []
    for line, cells in rows:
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
    headings[clock] = headings[clock] or f"#{clock + 1}"
    if below and _is_units(below[0]):
        units = [unit.strip("[]()-") for unit in below.pop(0)[1]] + [""] * len(headings)
        headings = [f"{h} [{u}]" if h and u else h for h, u in zip(headings, units, strict=False)]
    if not below:
        raise InputError("has no rows of numbers below its header. Add at least one.")
    if headings.count(headings[clock]) > 1:
        raise InputError(f"two columns are headed {shown(headings[clock])}. Keep one time column.")
    full = [cells for _, cells in below if len(cells) >= len(headings) and cells[clock]]
    partner = _partner(headings, clock, full, layout)
    if partner is not None and full and not is_number(full[0][clock]) and ":" in full[0][partner]:
        clock, partner = partner, clock
    return Header(headings, clock, below[0][0], layout, partner)


def _fraction(heading: str) -> float:
    """The counts in a second, if the heading names a unit that is less than one; else zero."""
    name, bracket = split_unit(spellings(heading)[0])
    rate = PER_SECOND.get(folded(bracket) or unit_in(name), 0)
    return rate * (rate > 1)


def _partner(headings: list[str], clock: int, rows: list[list[str]], layout: Layout) -> int | None:
    """A column that is stated as in t=A+B, or that the first rows show to belong to the time."""
    if layout.time and "+" in layout.time and not matches(layout.time, headings):
        return find_column(layout.time.partition("+")[2], headings)
    rows = [[cell.removesuffix(".0") for cell in row] for row in rows]
    times, stem = [row[clock] for row in rows], headings[clock].rpartition(".")[0]
    whole = all(time.isdecimal() for time in times) and not _fraction(headings[clock])
    dated = re.search("%[dj]", layout.time_format or "")
    for k, heading in enumerate(headings if rows and layout.time_unit in (None, "s") else ()):
        cells, rate = [row[k] for row in rows], _fraction(heading)
        if whole and rate and heading.startswith(stem) and all(map(str.isdecimal, cells)):
            counts = [int(cell[:20]) for cell in cells]
            # A second clock would run on past the second, or stay in step with the first.
            if max(counts) < rate and (
                len(set(times)) < len(times) or max(counts) > 0 or k == clock + 1
            ):
                return k
        elif folded(heading) in ("date", "day") and re.fullmatch(r"[\d:.,]+( ?[AP]M)?", times[0]):
            is_day = dated or (is_date(cells[0]) and not layout.time_format)
            if is_day and ":" in times[0]:
                return k
    return None


def _is_units(row: Row) -> bool:
    units = {folded(spellings(cell)[0].strip("[]()")) for cell in row[1] if cell}
    return not units.isdisjoint(["-", *PER_SECOND]) and not any(map(is_number, row[1]))


def _chosen(table: TextTable, header: Header, columns: Sequence[str] | None) -> list[int]:
    """The columns to read: those asked for, or those that do not start with text alone."""
    headings, clock, *_ = header
    others = [k for k, heading in enumerate(headings) if heading and k != clock]
    if columns is None:
        return [k for k in others if holds_numbers(table, header, k)]
    taken: dict[int, str] = {}
    for name in columns:
        column = others[find_column(name, [headings[k] for k in others])]
        if taken.setdefault(column, name) != name:
            raise InputError(
                f"one column fits both {shown(taken[column])} and {shown(name)}. Give each its own."
            )
    return list(taken)


def holds_numbers(table: TextTable, header: Header, column: int) -> bool:
    """False for a column that starts with text alone."""
    rows = [cells for line, cells in table.head if line >= header.start and column < len(cells)]
    cells = [row[column] for row in rows if row[column]]
    return not cells or any(map(is_number, cells))


class _RowReader:
    """The time, and then the chosen columns."""

    def __init__(self, delimiter: str, header: Header, chosen: list[int], log: bool) -> None:
        self._delimiter, self._size, self._log = delimiter, len(header.headings), log
        self._columns, self._numbers = [header.clock, *chosen], NumberReader(delimiter)
        self._labels = [shown(spellings(header.headings[k])[0]) for k in self._columns]
        self._calendar, self._dated = Calendar(header.layout.time_format), header.layout.time_format
        self._partner, self._rate = header.partner, _fraction(header.headings[header.times[-1]])
        self.own_unit = False
        """Whether the cells of the time have said what they mean."""

    def read(self, rows: Iterator[Row]) -> tuple[Array, NDArray[np.int64], list[str]]:
        values, lines, warnings = array("d"), array("q"), []
        for line, cells in rows:
            if len(cells) != self._size and (len(cells) < self._size or width(cells) > self._size):
                if not (self._log and lines and len(cells) < self._size) or next(rows, None):
                    raise ragged(line, len(cells), self._size, self._delimiter)
                warnings.append(f"line {line}: the last row is cut short, and was left out.")
                break
            own = [cells[k] for k in self._columns]
            values.fromlist(
                self._row(own, line)
                if self._partner is None
                else self._joined(own, cells[self._partner].strip(), line)
            )
            lines.append(line)
            if len(values) > MAX_SERIES_CELLS:
                raise InputError(f"has over the limit of {MAX_SERIES_CELLS:,} values. Split it.")
        self._numbers.finish()
        table = np.frombuffer(values).reshape(-1, len(self._columns))
        return table, np.frombuffer(lines, np.int64), warnings

    def _joined(self, cells: list[str], other: str, line: int) -> list[float]:
        """With a time in two columns."""
        if other and not is_number(other):
            date = other.removesuffix(" 00:00:00")
            return self._row(
                [f"{date} {cells[0].strip()}" * bool(cells[0].strip()), *cells[1:]], line
            )
        row, self.own_unit = self._row(cells, line), True
        row[0] += self._numbers.row([other], line, self._labels[:1])[0] / (self._rate or 1)
        return row

    def _row(self, cells: list[str], line: int) -> list[float]:
        time = cells[0].strip()
        if time and (self._dated or not time.replace(".", "", 1).isdecimal()):
            if counted := split_time(time):
                row = self._numbers.row([counted[0], *cells[1:]], line, self._labels)
                self.own_unit = True
                return [row[0] / counted[1], *row[1:]]
            with at(f"line {line}, column {self._labels[0]}"):
                dated = self._log and (self._dated or not is_number(time))
                seconds = self._calendar.seconds(time) if dated else None
            if seconds is not None:
                self.own_unit = True
                return [seconds, *self._numbers.row(cells[1:], line, self._labels[1:])]
        return self._numbers.row(cells, line, self._labels)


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
