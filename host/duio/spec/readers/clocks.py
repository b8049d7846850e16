"""Mend a log's column of times: counters that wrap, digits that are a time of day, and order."""

import numpy as np
from numpy.typing import NDArray

from duio.error_text import count
from duio.errors import InputError
from duio.model import Array

Lines = NDArray[np.int64]
_FEW = 0.1
"""The share of rows that may be out of order and be sorted. More suggests two runs."""
_COUNTERS = [(bits, 2.0**bits / per) for bits in (16, 24, 31, 32) for per in (1, 1e3, 1e6)]
"""A counter's bits, and where it wraps: in its own counts, or in seconds if it counts ms or us."""
_NEAR = 20
"""Usual steps. A jump is a wrap only if what is left of it is no more than so many."""
_DAY = 86_400


def _usual(steps: Array) -> float:
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def unwrapped(t: Array, lines: Lines) -> tuple[Array, list[str]]:
    """The times without the wraps of a counter, and a warning."""
    steps = np.diff(t)
    if not (steps < 0).any():
        return t, []
    for bits, whole in _COUNTERS:
        near = min(_NEAR * _usual(steps), whole / 4)
        wraps = np.rint(steps / whole) * (np.abs(np.abs(steps) - whole) <= near)
        if (wraps < 0).any() and np.ptp(t) < whole:
            line = lines[wraps.argmin() + 1]
            said = f"line {line}: the clock wraps at {bits} bits, and was unwrapped."
            return t - whole * np.append(0, np.cumsum(wraps)), [said]
    return t, []


def of_day(t: Array, lines: Lines) -> tuple[Array, list[str]]:
    """Seconds, if the times are digits such as 101559.95. Only the turn of a minute shows that."""
    hours, minutes, seconds = t // 10_000, t // 100 % 100, t % 100
    if not (t.min() >= 0 and hours.max() < 24 and minutes.max() < 60 and seconds.max() < 60):
        return t, []
    clock = 3600 * hours + 60 * minutes + seconds
    clock += _DAY * np.append(0, np.cumsum(np.diff(clock) < -0.9 * _DAY))
    steps, turns = np.diff(clock), np.flatnonzero(np.diff(t // 100))
    if not (turns.size and 0 < np.median(steps[turns]) <= 3 * _usual(steps) < 30):
        return t, []
    said = f"line {lines[turns[0] + 1]}: the times were read as hhmmss, as the minute turns there."
    return np.round(clock, 7), [f"{said} If they are seconds, set log.time_unit, not time_format."]


def in_order(t: Array, lines: Lines, mend: bool) -> tuple[NDArray[np.intp], list[str]]:
    """The rows by time, and a warning. With `mend`, a few rows or blocks may be out of place."""
    back, order = np.flatnonzero(np.diff(t) < 0), np.argsort(t, kind="stable")
    if not back.size:
        return order, []
    row = back[0] + 1
    fault = f"line {lines[row]}: the time goes back from {t[row - 1]:.12g} to {t[row]:.12g}"
    # A clock that starts again would shuffle two runs into each other.
    if not mend or np.count_nonzero(np.diff(order) != 1) > max(6, _FEW * len(t)):
        split = " If a column tells vehicles or runs apart, name it as log.split." * mend
        raise InputError(f"{fault}. Sort the rows by time, or give each run its own file.{split}")
    steps = np.diff(t[order])
    far = np.concatenate([[True], steps > 1000 * _usual(steps), [True]])
    stray = far[:-1] & far[1:]
    done = f", and {count(int(stray.sum()), 'row')} far from all others left out"
    return order[~stray], [f"{fault}. The rows were sorted{done * bool(stray.any())}."]
