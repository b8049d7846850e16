"""Find a system's signals in a recording, in its own units."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from duio.error_text import at, shown
from duio.errors import InputError
from duio.model import System, by_name
from duio.output import cell, is_trace
from duio.spec.logs.channel import Channel
from duio.spec.logs.files import Recording
from duio.spec.logs.mapping import columns_for
from duio.spec.logs.positions import distances, position_labels, with_coordinates
from duio.spec.readers.series import Layout
from duio.spec.readers.units import converted, same_unit
from duio.spec.schema import ColumnTable, LogTable


@dataclass(frozen=True)
class Log:
    """The channels that some files have for a system, by the system's names."""

    paths: Sequence[Path]
    channels: Mapping[str, Channel]
    warnings: Sequence[str]
    table: LogTable
    unit_known: bool = True
    """Whether anything but the default says that its times are seconds."""
    readings: frozenset[str] = frozenset()
    """The states whose column is that of an output, and so is no truth."""

    @property
    def name(self) -> str:
        """For messages."""
        return ", ".join(map(str, self.paths))


def known_inputs(system: System) -> list[str]:
    """The inputs that some node knows."""
    return [system.plant.inputs[k] for k in system.known]


def read_log(paths: Sequence[Path], system: System, table: LogTable) -> Log:
    """Every output and known input must be there, and so must all that `table` names in full."""
    needed = list(dict.fromkeys([*system.outputs, *known_inputs(system)]))
    names = list(dict.fromkeys([*needed, *system.plant.states, *system.plant.inputs]))
    traced = len(paths) == 1 and paths[0].is_file() and is_trace(paths[0])
    stated = columns_for(table, names)
    columns = {name: stated.get(name, ColumnTable()) for name in names}
    labels = {n: c.column or (cell(n) if traced else n) for n, c in columns.items()}
    if table.only is not None and not table.split:
        raise InputError("log.only: chooses a value of a column. Name that as log.split.")
    rows = table.interval, table.split, None if table.only is None else str(table.only)
    layout = Layout(table.time, table.time_unit, table.time_format, table.headings, *rows)
    asked = [*labels.values(), *position_labels(columns, labels, system)]
    recording = Recording(paths, asked, layout, list(map(Path, table.dbc)))
    columns, warnings = with_coordinates(columns, labels, system, recording)
    required = {*(known_inputs(system) if traced else needed), *table.columns}
    channels = distances({n: c for n, c in columns.items() if c.is_position}, recording)
    for name in (name for name in names if name not in channels):
        if recording.has(labels[name]):
            try:
                channels[name] = recording.channel(labels[name])
            except InputError as error:
                if name in required:
                    raise
                warnings.append(f"The true {name} is not taken from the log. {error}")
        elif name in required:
            remedy = _remedy(name, system, recording.absence(labels[name]), name in stated)
            raise InputError(f"{recording.name}: {remedy}")
    for name, channel in channels.items():
        with at(f"log.columns.{name}"):
            channels[name] = _adjusted(channel, columns[name], system.plant.units.get(name), table)
    channels = {name: channel for name, channel in channels.items() if channel.t.size}
    channels = _as_modelled(channels, system)
    warnings = [*recording.warnings, *warnings, *_other_units(system, channels)]
    if traced and (derived := _from_states(system, channels)):
        channels |= derived
        plus = " + D u" * bool(system.D.any())
        warnings.append(
            f"{paths[0]} is a trace without outputs, so they are C x{plus}, with no noise."
        )
    if empty := [name for name in needed if name not in channels]:
        raise InputError(
            f"{recording.name}: has no values for {', '.join(map(shown, empty[:6]))}. A log needs "
            "every output and every known input."
        )
    if table.start or table.end:
        channels = _cut(channels, system, table)
    channels = {name: replace(c, max_gap=table.max_gap) for name, c in channels.items()}
    read = {labels[name] for name in system.outputs if not traced}
    readings = frozenset(name for name in system.plant.states if labels[name] in read)
    return Log(paths, channels, warnings, table, recording.unit_known, readings)


def _as_modelled(channels: dict[str, Channel], system: System) -> dict[str, Channel]:
    """Unwrapped, about the operating point, and with the feedthrough of the period before."""
    plant, names = system.plant, (*system.plant.states, *system.plant.inputs, *system.outputs)
    point = dict(zip(names, np.hstack(system.point), strict=True))
    for name, modulus in zip(
        system.outputs, by_name(plant.modulus, system.outputs, 0), strict=True
    ):
        if modulus and (own := channels.get(name)):
            channels[name] = replace(own, values=own.unwrapped(modulus))
    channels = {name: replace(c, values=c.values - point[name]) for name, c in channels.items()}
    rows = {
        (name, plant.inputs[k]): node.D[row, k]
        for node in system.nodes
        if node.same_row and node.D is not None
        for row, name in enumerate(node.outputs)
        for k in node.known
    }
    for (name, given), gain in rows.items():
        if (y := channels.get(name)) and (u := channels.get(given)):
            step = u.at(y.t + 1e-6 * system.period) - u.at(y.t - (1 - 1e-6) * system.period)
            channels[name] = replace(y, values=y.values - gain * step)
    return channels


def _cut(channels: dict[str, Channel], system: System, table: LogTable) -> dict[str, Channel]:
    """From log.start to log.end. An input also keeps the value that it holds at the start."""
    outputs = [channels[name].t for name in system.outputs]
    first, last = min(t[0] for t in outputs), max(t[-1] for t in outputs)
    start, end = first + table.start - 1e-6, first + (table.end or np.inf) + 1e-6
    if not any(np.count_nonzero((t >= start) & (t <= end)) > 1 for t in outputs):
        raise InputError(
            f"log.start and log.end leave nothing of a log that lasts {last - first:.6g} s. They "
            "count from its first output."
        )
    cut = {}
    for name, channel in channels.items():
        low, high = np.searchsorted(channel.t, [start, end]).tolist()
        if name in system.outputs and low == high:
            raise InputError(f"{name} has no sample between log.start and log.end.")
        low = max(low - (name in system.plant.inputs or low == high), 0)
        rows = slice(low, max(high, low + 1))
        cut[name] = replace(channel, t=channel.t[rows], values=channel.values[rows])
    return cut


def _remedy(name: str, system: System, absence: str, mapped: bool) -> str:
    """What to do for a signal that the log lacks."""
    if mapped:
        return absence
    how = f"Name it with --column {name}=COLUMN, or in [log.columns]."
    if system.is_platoon and re.fullmatch(r"u\d+", name):
        return (
            f"{absence.partition('. ')[0]}. {how} For a log without commands, set [platoon] "
            'commands = "none".'
        )
    if system.is_platoon and re.fullmatch(r"s\d+", name):
        return (
            f"{absence.partition('. ')[0]}. {how} It may be latitude and longitude, or east and "
            'north. For a log without positions, set [platoon] sensors = ["speed", "gap"].'
        )
    return f"{absence} {how}"


def _adjusted(
    channel: Channel, column: ColumnTable, wanted: str | None, table: LogTable
) -> Channel:
    """Without the values that mean none; then in the spec's unit, scaled and offset."""
    kept = ~np.isin(channel.values, column.missing)
    values, unit = channel.values[kept], channel.unit
    if column.unit and not wanted:
        raise InputError("has a unit to convert from, but none to convert to. Give plant.units.")
    if wanted and (given := column.unit or (table.convert and unit)) and not column.is_position:
        values, unit = converted(values, given, wanted), wanted
    if column.scale != 1 or column.offset:
        values, unit = values * column.scale + column.offset, "" if column.scale != 1 else unit
    return Channel(channel.t[kept], values, unit)


def _from_states(system: System, channels: Mapping[str, Channel]) -> dict[str, Channel]:
    """The outputs that a trace has no column for, if it has every true state in every row."""
    through, n = np.flatnonzero(system.D.any(axis=0)), len(system.plant.states)
    names = [*system.plant.states, *(system.plant.inputs[k] for k in through)]
    given = [channels[name] for name in names if name in channels]
    if len(given) < len(names) or any(not np.array_equal(one.t, given[0].t) for one in given):
        return {}
    x, u = np.hsplit(np.column_stack([one.values for one in given]), [n])
    y = x @ system.C.T
    y[1:] += u[:-1] @ system.D[:, through].T
    return {
        name: Channel(given[0].t, y[:, k])
        for k, name in enumerate(system.outputs)
        if name not in channels
    }


def _other_units(system: System, channels: Mapping[str, Channel]) -> list[str]:
    units = system.plant.units
    differing = [
        f"{name} is in {shown(channel.unit)} there and in {shown(units[name])} in the spec"
        for name, channel in channels.items()
        if channel.unit and units.get(name) and not same_unit(channel.unit, units[name])
    ]
    text = f"The log's units are not converted: {'; '.join(differing[:4])}."
    return [f"{text} Set [log] convert = true."] * bool(differing)
