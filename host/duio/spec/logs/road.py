"""Tracks on the ground as distances along one road: the one that the first vehicle drove."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.signal import savgol_filter

from duio.errors import InputError
from duio.model import Array

Points = NDArray[np.complex128]
"""East, and north as the imaginary part, in metres."""

_EQUATOR, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.006_694_379_990_14
"""Of WGS 84."""
_APART, _STEP, _SMOOTHED = 3.0, 0.5, 41
"""Metres that count as moving, and between the road's points; and how many are smoothed."""
_AROUND = 5
"""Samples on each side that give the course, against which a jump of the receiver shows."""
_BESIDE, _FASTEST, _LONGEST = 15.0, 60.0, 5e6
"""Metres from the road that are still on it, the top speed in m/s, and the longest road."""


class Track(NamedTuple):
    """Where a vehicle was."""

    t: Array
    points: Points


def on_plane(latitude: Array, longitude: Array, origin: tuple[float, float]) -> Points:
    """Degrees as points on the plane that touches the Earth at `origin`."""

    def centred(up: Array, along: Array) -> tuple[Array, Array, Array]:
        radius = _EQUATOR / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(up) ** 2)
        out = radius * np.cos(up)
        return (
            out * np.cos(along),
            out * np.sin(along),
            radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(up),
        )

    base = np.radians([origin[0]])
    here = centred(np.radians(latitude), np.radians(longitude - origin[1]))
    out, east, north = (a - b for a, b in zip(here, centred(base, np.zeros(1)), strict=True))
    return np.asarray(east + 1j * (north * np.cos(base) - out * np.sin(base)))


def along_road(tracks: Mapping[str, Track]) -> dict[str, Array]:
    """Each track's distances, from zero where the first one starts.

    Before the road's start and beyond its end, a vehicle goes on along its own track.
    """
    (first, lead), *_ = tracks.items()
    moving = [track for track in tracks.values() if len(_corners(track.points)) > 1]
    # Vehicles that never move stand in a row, with the first at its head.
    others = [lead.points[-1] - track.points[0] for track in tracks.values()]
    way = (
        moving[0].points[_corners(moving[0].points)[1]] - moving[0].points[0]
        if moving
        else max(others, key=abs)
    )
    road, distances = _Road(lead, way), {}
    for name, track in tracks.items():
        own = _Road(track, way).own(track)
        on, distance = road.follow(track)
        if name == first:
            distances[name] = own
        elif on.any():
            distances[name] = own + np.interp(track.t, track.t[on], (distance - own)[on])
        else:
            distances[name] = own + road.beyond(name, track, own, first)
    return {name: values - distances[first][0] for name, values in distances.items()}


def _corners(points: Points) -> list[int]:
    """The samples at which the track has moved on, so that noise at a standstill adds no road."""
    kept, last = [0], complex(points[0])
    for k, point in enumerate(points.tolist()):
        if abs(point - last) >= _APART:
            kept.append(k)
            last = point
    return kept


def _without_jumps(track: Track) -> Points:
    """A step that the vehicle's course runs through unchanged is the receiver's, and no road."""
    steps, waits = np.diff(track.points), np.diff(track.t)
    if len(steps) < 2 * _AROUND:
        return track.points
    windows = sliding_window_view(np.pad(steps / waits, _AROUND, mode="reflect"), _AROUND)
    course = np.median(windows.real, axis=1) + 1j * np.median(windows.imag, axis=1)
    before, after = course[: len(steps)], course[_AROUND + 1 :]
    off = steps - (before + after) / 2 * waits
    scatter = np.median(np.abs(off))
    steady = np.abs(before - after) < 0.3 * np.abs(before + after) / 2 + 1 + 3 * scatter / waits
    jumps = steady & (np.abs(off) > _APART + 6 * scatter) & (waits < 2 * np.median(waits))
    return np.asarray(track.points - np.append(0, np.cumsum(off * jumps)))


class _Road:
    """A track, smoothed, with the time at which each of its points was passed."""

    def __init__(self, track: Track, way: complex) -> None:
        points = _without_jumps(track)
        kept = _corners(points)
        corners, times = points[kept], track.t[kept]
        if len(kept) < 2:
            corners, times = corners[0] + np.array([0, (way or 1) / abs(way or 1)]), times[[0, 0]]
        chords = np.append(0, np.cumsum(np.abs(np.diff(corners))))
        if chords[-1] > _LONGEST:
            raise InputError("a track is over 5,000 km long. Check its columns and their unit.")
        even = np.linspace(0, chords[-1], int(chords[-1] / _STEP) + 2)
        line = (
            CubicSpline(chords, corners)(even)
            if len(kept) > 3
            else np.interp(even, chords, corners)
        )
        if len(line) > _SMOOTHED:
            line = savgol_filter(line.real, _SMOOTHED, 3) + 1j * savgol_filter(
                line.imag, _SMOOTHED, 3
            )
        self._points, self._passed, self._corners = line, np.interp(even, chords, times), kept
        self._along = np.append(0, np.cumsum(np.abs(np.diff(line))))
        self._way = np.exp(1j * np.angle(np.gradient(line)))
        self._turn = np.gradient(np.unwrap(np.angle(self._way))) / _STEP
        self._place = chords[: len(kept)] / even[1]

    def _distance(self, points: Points, near: NDArray[np.intp]) -> Array:
        """To the foot of each point, from the road's point that is nearest to it."""
        off = (points - self._points[near]) / self._way[near]
        return np.asarray(
            self._along[near] + off.real / np.clip(1 - self._turn[near] * off.imag, 0.5, 2)
        )

    def own(self, track: Track) -> Array:
        """The distances of the track that the road was made from."""
        guess = np.interp(np.arange(len(track.t)), self._corners, self._place)
        reach = np.arange(-2 * _APART / _STEP, 2 * _APART / _STEP + 1)
        tried = np.clip(guess[:, None] + reach, 0, len(self._points) - 1).astype(np.intp)
        best = np.abs(self._points[tried] - track.points[:, None]).argmin(axis=1)
        return self._distance(track.points, tried[np.arange(len(tried)), best])

    def follow(self, track: Track) -> tuple[NDArray[np.bool_], Array]:
        """Which samples of a track lie beside the road, and their distances along it.

        It joins the road where that was passed last, and then stays near its last place, so laps
        are counted. One that is never behind the first vehicle joins wherever it can.
        """
        near = np.full(len(track.t), -1)
        for behind in (True, False):
            place, since = -1, 0
            for k, point in enumerate(track.points.tolist()):
                if place >= 0:
                    wait = track.t[k] - track.t[since]
                    reach = (
                        _BESIDE
                        + 2 * abs(point - track.points[since])
                        + _FASTEST * wait * (wait > 1)
                    )
                    low, high = max(place - int(reach / _STEP), 0), place + int(reach / _STEP)
                elif behind or k % 10 == 0:
                    high = (
                        int(np.searchsorted(self._passed, track.t[k], "right"))
                        if behind
                        else len(self._points)
                    )
                    low = max(high - int(2000 / _STEP), 0) * behind
                else:
                    continue
                away = np.abs(self._points[low:high] - point)
                if away.size and away.min() < _BESIDE:
                    beside = np.flatnonzero(away < _BESIDE)
                    if place < 0 and behind:
                        beside = np.split(beside, np.flatnonzero(np.diff(beside) > 1) + 1)[-1]
                    place = near[k] = low + beside[away[beside].argmin()]
                    since = k
                    if place == len(self._points) - 1:
                        break
            if place >= 0:
                break
        on = (near > 0) & (near < len(self._points) - 1)
        return on, self._distance(track.points, np.maximum(near, 0))

    def beyond(self, name: str, track: Track, own: Array, first: str) -> float:
        """The offset of a track that never comes beside the road, but lies in line with an end."""
        ends = np.array([0, len(self._points) - 1])
        off = (track.points[:, None] - self._points[ends]) / self._way[ends]
        sample, end = np.unravel_index(np.abs(off).argmin(), off.shape)
        if (
            abs(off[sample, end].imag) > _BESIDE + 0.5 * abs(off[sample, end].real)
            or abs(off[sample, end]) > 2000
        ):
            raise InputError(f"{name} is never on the road of {first}. Check its columns.")
        return float(self._along[ends[end]] + off[sample, end].real - own[sample])
