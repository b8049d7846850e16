"""Times in a table: the unit that a heading names, and dates, clock times and GPS time."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, datetime
from warnings import catch_warnings

from dateutil import parser

from duio.error_text import shown
from duio.errors import InputError

_NAMES = {
    1.0: "s sec secs second seconds",
    1e3: "ms msec msecs millis millisec millisecs millisecond milliseconds",
    1e6: "us \u03bcs usec usecs micros microsec microsecs microsecond microseconds",
    1e9: "ns nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds",
    1 / 60: "min mins minute minutes",
    1 / 3600: "h hr hour hours",
}
PER_SECOND = {name: rate for rate, names in _NAMES.items() for name in names.split()}
_CLOCKS = ("t", "time", "times", "timestamp", "timestamps")
_DATES = ("datetime", "gpstime", "utc", "utctime", "date")
_WITH_UNIT = re.compile(r"([-+]?[\d.,]+(?:[eE][-+]?\d+)?) ?([^\W\d]+)")
_GPS = re.compile(r"(\d{3,4}):(\d{3,6}(?:\.\d*)?|\d+\.\d*)")
_OF_DAY = re.compile(r"(?:(\d+) days? )?(?:(\d+):)?(\d\d?):(\d\d(?:[.,]\d*)?)")
_STAMP = re.compile(r"\d{4}[-/]\d\d[-/]\d\d[ T]\d\d:[-+\d:.Z UTC]+")
_GPS_EPOCH = 315_964_800 - 18
"""In Unix time, with the leap seconds that GPS time has been ahead by since 2017."""
_DAY = 86_400
_MONTH = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*", re.I)


def folded(text: str) -> str:
    """Without regard to letter case, or to how a character is composed."""
    return unicodedata.normalize("NFKC", text).casefold()


def unit_in(name: str) -> str:
    """That which a name ends with, as in time_ms, TimeUS and msecs; or nothing."""
    last = folded(re.split(r"[_/ .]|(?<=[a-z])(?=[A-Z])", name)[-1])
    glued = re.sub(r"^(timestamp|time)(?=..)", "", last)
    return next((unit for unit in (last, glued) if unit in PER_SECOND), "")


def rank_as_clock(name: str) -> int | None:
    """How surely a heading without its bracket is that of the time: lower is surer."""
    bare, unit = re.sub(r"[_/ ]", "", folded(name)), unit_in(name)
    if name == "t":
        return 0
    if bare in _CLOCKS or (unit and bare.removesuffix(unit) in _CLOCKS):
        return 4 if re.match(r"T($|[_/ ])", name) else 1  # A capital T may be a temperature.
    if bare.endswith(("secs", "seconds", "stamp.sec", "tvsec")) or (
        bare == unit and (len(unit) > 3 or unit == "sec")
    ):
        return 2 if PER_SECOND.get(unit, 1) == 1 else 3
    return 5 + _DATES.index(bare) if bare in _DATES else None


def per_second(name: str, bracket: str) -> float | None:
    """The counts in a second, if the heading has a unit."""
    if bracket and folded(bracket) not in PER_SECOND:
        heading = shown(f"{name} [{bracket}]")
        raise InputError(f"the unit of {heading} is not s, ms, us, ns, min or h. Use one.")
    return PER_SECOND.get(folded(bracket) or unit_in(name))


def split_time(cell: str) -> tuple[str, float] | None:
    """('0.01', 1.0) from '0.01 sec'."""
    match = _WITH_UNIT.fullmatch(cell)
    if match and folded(match[2]) in PER_SECOND:
        return match[1], PER_SECOND[folded(match[2])]
    return None


def is_time(cell: str) -> bool:
    """Whether a cell holds a time with a unit, an ISO date with a time, or GPS time."""
    return bool(split_time(cell) or _GPS.fullmatch(cell) or _STAMP.fullmatch(cell) or is_date(cell))


def is_date(cell: str) -> bool:
    """Whether it starts with a date whose day and month cannot be mixed up."""
    named = _MONTH.search(cell[:60]) and re.search(r"\d{4}|\d\d?[- /]\w+[- /]\d\d", cell[:60])
    return bool(named or re.match(r"\d{4}[-/]\d\d[-/]\d\d", cell))


class Calendar:
    """Seconds from dates and clock times. A date without a zone is taken as UTC."""

    def __init__(self, form: str | None) -> None:
        self._form, self._days, self._last = form, 0, 0.0

    def seconds(self, cell: str) -> float | None:
        """None for a cell that holds none of these."""
        if self._form:
            try:
                return _unix(datetime.strptime(cell, self._form))
            except (ValueError, re.error):
                raise InputError(f"{shown(cell)} does not fit log.time_format.") from None
        if match := _GPS.fullmatch(cell):
            return _GPS_EPOCH + 7 * _DAY * int(match[1]) + float(match[2])
        if match := _OF_DAY.fullmatch(cell):
            if match[2] is None and match[4].isdecimal():
                raise InputError(f"{shown(cell)} may be hours or minutes. Give log.time_format.")
            days, hours, minutes = (int(part or 0) for part in match.groups()[:3])
            now = days * _DAY + hours * 3600 + minutes * 60 + float(match[4].replace(",", "."))
            self._days += now < self._last - 0.9 * _DAY
            self._last = now
            return now + self._days * _DAY
        if re.match(r"\d{4}[-/]\d\d[-/]\d\d", cell):
            with suppress(ValueError):
                return _unix(datetime.fromisoformat(cell.replace("/", "-").replace(" UTC", "Z")))
        if is_date(cell):
            with suppress(ValueError, OverflowError), catch_warnings(action="ignore"):
                return _unix(parser.parse(cell[:100], yearfirst=cell[:4].isdecimal()))
        if re.match(r"\d+[-/.]\w+[-/.]\d+", cell):
            raise InputError(
                f"{shown(cell)} is no ISO date, and day and month could be either way round. Give "
                'its form, as in [log] time_format = "%d/%m/%Y %H:%M:%S.%f".'
            )
        return None


def _unix(moment: datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
