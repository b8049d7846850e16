"""The inputs of a scenario: constants, steps, sines, recordings and speed profiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from duio.error_text import at, index_of, shown, suggest
from duio.errors import InputError
from duio.model import Array
from duio.scenario import Sine, Waveform
from duio.spec.readers.matrices import locate, read_points
from duio.spec.readers.series import Series, read_series, split_unit
from duio.spec.schema import WaveTable
from duio.spec.validation import validate

Held = tuple[Array, Array]
"""Times, and the value that holds from each."""

_MPH = 0.44704
_SPEED_UNITS = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": _MPH}
_UNIT_SPELLINGS = {"mps": "m/s", "kph": "km/h", "kmh": "km/h", "kmph": "km/h"}
_NEEDS = {
    "amplitude": ("omega", "hz"),
    "omega": ("amplitude",),
    "hz": ("amplitude",),
    "phase": ("amplitude",),
    "phase_step": ("amplitude",),
    "column": ("csv", "speed"),
    "time": ("csv", "speed"),
    "unit": ("speed",),
}


@dataclass(frozen=True)
class Inputs:
    """A waveform for each input, and the speed at t = 0 of the first profile among them."""

    waveforms: tuple[Waveform, ...]
    first_speed: float | None = None


def build_inputs(
    value: object, names: Sequence[str], duration: float, base: Path | None, point: Array
) -> Inputs:
    """The value of scenario.inputs: a file's name, a table, or None. Inputs rest at `point` unless
    it states them, and the waveforms are deviations from that.
    """
    if isinstance(value, str):
        with at("scenario.inputs"):
            series = _in_time(read_series(locate(value, base), names), duration)
            return Inputs(
                tuple(
                    Waveform(series.t, series.column(name) - own)
                    for name, own in zip(names, point, strict=True)
                )
            )
    if value is not None and not isinstance(value, dict):
        raise InputError(
            f"scenario.inputs: must be a CSV file's name or a table by input, not {shown(value)}."
        )
    entries = value or {}
    with at("scenario.inputs"):
        for key in entries:
            index_of(str(key), [*names, "all"], "input")
    builder = _Builder(duration, base)
    waveforms = []
    for position, name in enumerate(names):
        key = name if name in entries or "all" in names else "all"
        with at(f"scenario.inputs.{key}"):
            table = _wave_table(entries.get(key, 0.0), shared=key != name)
            less = table.offset - point[position] * (key in entries)
            waveforms.append(
                builder.waveform(table.model_copy(update={"offset": less}), name, position)
            )
    return Inputs(tuple(waveforms), builder.first_speed)


def _in_time(series: Series, duration: float) -> Series:
    if series.t[0] > duration:
        raise InputError(
            f"{series.path} starts at t = {series.t[0]:.12g} s, after the run's end. "
            "Count its times from 0."
        )
    return series


def _wave_table(entry: object, shared: bool) -> WaveTable:
    if isinstance(entry, str | list):
        raise InputError(
            f"must be a number or a table, not {shown(entry)}. Write it as "
            '{ steps = [[t, value], ...] } or { csv = "file.csv" }.'
        )
    table = validate(WaveTable, entry if isinstance(entry, dict) else {"offset": entry})
    given = table.model_fields_set
    for key, partners in _NEEDS.items():
        if key in given and given.isdisjoint(partners):
            raise InputError(f"{key} does nothing alone. Add {' or '.join(partners)}.")
    for rivals in (("omega", "hz"), ("csv", "speed")):
        if given.issuperset(rivals):
            raise InputError(f"give {' or '.join(rivals)}, not both.")
    if "phase_step" in given and not shared:
        raise InputError("phase_step belongs to `all`. For one input, use phase.")
    return table


class _Builder:
    """Makes the waveforms of one scenario, and reads each file once."""

    def __init__(self, duration: float, base: Path | None) -> None:
        self.first_speed: float | None = None
        self._series = cache(
            lambda file, time: _in_time(read_series(locate(file, base), time=time), duration)
        )

    def waveform(self, table: WaveTable, name: str, position: int) -> Waveform:
        parts: list[Held] = []
        if table.offset:
            parts.append((np.zeros(1), np.array([table.offset])))
        if table.steps is not None:
            with at("steps"):
                parts.append(read_points(table.steps))
        if table.csv is not None:
            series = self._series(table.csv, table.time)
            parts.append((series.t, series.column(table.column or name)))
        if table.speed is not None:
            with at("speed"):
                parts.append(self._slope(table))
        times = np.unique(np.concatenate([np.zeros(0), *(part[0] for part in parts)]))
        values = np.zeros(len(times))
        for starts, levels in parts:
            values += np.append(0.0, levels)[np.searchsorted(starts, times, side="right")]
        return Waveform(times, values, _sines(table, position))

    def _slope(self, table: WaveTable) -> Held:
        """The acceleration that follows a speed profile, and is zero after its end."""
        if isinstance(table.speed, str):
            series = self._series(table.speed, table.time)
            heading = series.heading(table.column or _speed_column(series))
            t, v = series.t, series.column(heading) * _speed_scale(table.unit, heading)
        else:
            t, v = read_points(table.speed)
            v = v * _speed_scale(table.unit, "")
        with np.errstate(all="ignore"):
            slope = np.diff(v) / np.diff(t)
        if not np.isfinite(slope).all():
            time = t[np.argmin(np.isfinite(slope))]
            raise InputError(f"has two rows at t = {time:g}, and so no slope. Remove one.")
        if self.first_speed is None:
            self.first_speed = float(np.interp(0.0, t, v))
        return t, np.append(slope, 0.0)


def _sines(table: WaveTable, position: int) -> tuple[Sine, ...]:
    more = tuple(Sine(*sine) for sine in table.sines)
    if table.amplitude is None:
        return more
    omega = table.omega or 2 * math.pi * (table.hz or 0.0)
    phase = (table.phase or 0.0) + position * (table.phase_step or 0.0)
    return (Sine(table.amplitude, omega, phase), *more)


def _speed_column(series: Series) -> str:
    """The only column, or the only one whose heading speaks of speed."""
    speeds = [
        name
        for name in series.names
        if len(series.names) == 1
        or split_unit(name)[0].casefold() == "v"
        or "speed" in name.casefold()
        or "velocity" in name.casefold()
        or _unit_in(name)
    ]
    if len(speeds) != 1:
        raise InputError(
            f'cannot tell which column of {series.path} is the speed. Add column = "...". '
            + suggest("", speeds or series.names)
        )
    return speeds[0]


def _unit_in(heading: str) -> str | None:
    """The unit of speed that a heading such as 'v [km/h]' or 'speed_mph' ends with."""
    end = heading.casefold().rstrip(")] ")
    suffix = next((unit for unit in (*_SPEED_UNITS, *_UNIT_SPELLINGS) if end.endswith(unit)), None)
    return _UNIT_SPELLINGS.get(suffix, suffix) if suffix else None


def _speed_scale(unit: str | None, heading: str) -> float:
    """What turns the speeds into m/s: by the given unit, else the heading's, else 1."""
    marked = _unit_in(heading) or split_unit(heading)[1]
    chosen = (unit or marked or "m/s").casefold()
    chosen = _UNIT_SPELLINGS.get(chosen, chosen)
    index_of(chosen, list(_SPEED_UNITS), "unit of speed")
    if marked in _SPEED_UNITS and marked != chosen:
        raise InputError(f"unit is {shown(unit)}, but the column is {shown(heading)}. Change one.")
    return _SPEED_UNITS[chosen]
