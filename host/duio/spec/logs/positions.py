"""Positions that a log gives by two coordinates."""

import re
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from duio.error_text import at, shown
from duio.errors import InputError
from duio.model import System
from duio.spec.logs.channel import Channel
from duio.spec.logs.files import Recording
from duio.spec.logs.road import Track, along_road, on_plane
from duio.spec.readers.units import converted
from duio.spec.schema import ColumnTable

Columns = Mapping[str, ColumnTable]
_DEGREES = re.compile(
    r"((?<![A-Za-z])|(?<=[a-z])(?=L))(?i:latitude|longitude|lat|long?|lng)(?![a-z])"
)
_PAIRS = (("lat", "lon"), ("lat", "long"), ("lat", "lng"), ("latitude", "longitude"))


def _guesses(name: str, label: str, system: System) -> Iterator[tuple[str, str]]:
    """The latitudes and longitudes that a vehicle's position may stand under."""
    if system.is_platoon and re.fullmatch(r"s\d+", name):
        style: Callable[[str], str] = str.lower
        if word := _DEGREES.search(label):
            style = str.upper if word[0].isupper() else str.title if word[0].istitle() else style
            around = [(label[: word.start()], label[word.end() :])]
        else:
            around = [("", name[1:]), ("", f"_{name[1:]}")] * (label == name)
            around += [("", "")] * (label == name and len(system.nodes) == 1)
        for before, after in around:
            yield from (
                (before + style(up) + after, before + style(along) + after) for up, along in _PAIRS
            )


def position_labels(columns: Columns, labels: Mapping[str, str], system: System) -> list[str]:
    """The columns to read for the coordinates that are stated, or that may be there."""
    pairs = [column.coordinates for column in columns.values() if column.is_position]
    pairs += [pair for name, label in labels.items() for pair in _guesses(name, label, system)]
    return [label for pair in pairs for label in pair]


def with_coordinates(
    columns: Columns, labels: Mapping[str, str], system: System, recording: Recording
) -> tuple[dict[str, ColumnTable], list[str]]:
    """A position that is absent, or that names a column of degrees, is taken from the pair."""
    taken = {}
    for name, label in labels.items():
        degrees, guesses = _DEGREES.search(label), list(_guesses(name, label, system))
        if not guesses or columns[name].is_position or (recording.has(label) and not degrees):
            continue
        if pair := next((pair for pair in guesses if all(map(recording.has, pair))), None):
            taken[name] = columns[name].model_copy(
                update={"latitude": pair[0], "longitude": pair[1]}
            )
        elif degrees and recording.has(label):
            raise InputError(
                f"{recording.name}: {shown(label)} is in degrees, and {name} in metres. Give both "
                f"coordinates in [log.columns]: {name} = {{ latitude = ..., longitude = ... }}."
            )
    said = f"Latitude and longitude are taken as distance along the road: {', '.join(taken)}."
    return dict(columns) | taken, [said] * bool(taken)


def _unit_of(channel: Channel, usual: str) -> str:
    """Logs spell degrees in many ways."""
    return (
        usual if not channel.unit or channel.unit.lower().startswith(("deg", "°")) else channel.unit
    )


def distances(columns: Columns, recording: Recording) -> dict[str, Channel]:
    """All on one axis, in metres."""
    tracks, origin = {}, None
    for name, column in columns.items():
        with at(f"log.columns.{name}"):
            for label in column.coordinates:
                if not recording.has(label):
                    raise InputError(f"{recording.name}: {recording.absence(label)}")
            one, other = map(recording.channel, column.coordinates)
            if not (one.t.size and other.t.size):
                raise InputError(f"{recording.name}: has no values for it.")
            second, known = other.interpolated(one.t)
            pair, unit = np.array([one.values, second]), "deg" if column.latitude else "m"
            known &= ~np.isin(pair, column.missing).any(axis=0)
            known &= pair.any(axis=0) | (not column.latitude)  # Without a fix, receivers give 0, 0.
            pair = pair[:, known]
            if (
                column.latitude
                and (one.values == np.rint(one.values)).all()
                and np.abs(pair).max(initial=0) > 1e5
            ):
                pair = pair / 1e7  # as MAVLink, PX4 and u-blox give them
            a, b = (
                converted(values, column.unit or _unit_of(own, unit), unit)
                for values, own in zip(pair, (one, other), strict=True)
            )
            if not a.size or (column.latitude and (np.abs(a).max() > 90 or np.abs(b).max() > 360)):
                raise InputError("has no latitudes and longitudes in degrees. Check its columns.")
        if origin is None:
            origin = (float(a[0]), float(b[0])), unit
        if unit != origin[1]:
            raise InputError("log.columns: give all positions in degrees, or all in metres.")
        points = on_plane(a, b, origin[0]) if column.latitude else a + 1j * b
        tracks[name] = Track(one.t[known], points)
    with at(recording.name):
        return (
            {n: Channel(tracks[n].t, s, "m") for n, s in along_road(tracks).items()}
            if tracks
            else {}
        )
