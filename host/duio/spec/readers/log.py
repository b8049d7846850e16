"""Find a system's signals in a CSV or MDF file."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from duio.errors import InputError
from duio.messages import at, index_of, shown
from duio.model import System
from duio.output import cell, is_trace
from duio.spec.readers.channel import Channel
from duio.spec.readers.mdf import is_mdf, read_mdf
from duio.spec.readers.series import columns_in, read_series, split_unit


@dataclass(frozen=True)
class Log:
    """The channels that a file has for a system, by the system's names."""

    path: Path
    channels: Mapping[str, Channel]
    warnings: Sequence[str]


def output_names(system: System) -> list[str]:
    """All nodes' outputs, side by side."""
    return [name for node in system.nodes for name in node.outputs]


def known_inputs(system: System) -> list[str]:
    """The inputs that some node knows."""
    known = sorted({k for node in system.nodes for k in node.known})
    return [system.plant.inputs[k] for k in known]


def read_log(
    path: Path, system: System, columns: Mapping[str, str], max_gap: float | None = None
) -> Log:
    """Every output and known input must be there. `columns` gives the log's own names for some."""
    needed = list(dict.fromkeys(output_names(system) + known_inputs(system)))
    names = list(dict.fromkeys([*needed, *system.plant.states, *system.plant.inputs]))
    with at("--column"):
        for name in columns:
            index_of(name, names, "output, input or state")
    mdf = is_mdf(path)
    traced = not mdf and path.is_file() and is_trace(path)
    labels = {name: columns.get(name, cell(name) if traced else name) for name in names}
    required = [*(known_inputs(system) if traced else needed), *columns]
    by_label = (read_mdf if mdf else _read_csv)(
        path, list(dict.fromkeys(labels.values())), [labels[name] for name in required]
    )
    channels = {
        name: by_label[label]
        for name, label in labels.items()
        if label in by_label and by_label[label].t.size
    }
    warnings = _other_units(system, channels)
    if traced and (derived := _from_states(system, channels)):
        channels |= derived
        plus = " + D u" * bool(system.D.any())
        warnings.append(f"{path} is a trace without outputs, so they are C x{plus}, with no noise.")
    if empty := [name for name in needed if name not in channels]:
        raise InputError(
            f"{path}: has no values for {', '.join(map(shown, empty[:6]))}. A log needs every "
            "output and every known input."
        )
    return Log(path, {n: replace(c, max_gap=max_gap) for n, c in channels.items()}, warnings)


def _read_csv(path: Path, names: Sequence[str], required: Sequence[str]) -> dict[str, Channel]:
    headings = columns_in(path, names)
    # A column that has one signal's very name is not also another's, in another letter case.
    taken = {heading for name, heading in headings.items() if split_unit(heading)[0] == name}
    present = [n for n, h in headings.items() if h not in taken or split_unit(h)[0] == n]
    series = read_series(path, list(dict.fromkeys([*required, *present])), gaps=True)
    return {
        name: Channel.of(series.t, series.column(name), split_unit(series.heading(name))[1])
        for name in present
    }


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
        for k, name in enumerate(output_names(system))
        if name not in channels
    }


def _other_units(system: System, channels: Mapping[str, Channel]) -> list[str]:
    def bare(unit: str) -> str:
        return unicodedata.normalize("NFKC", unit).replace("^", "").replace(" ", "")

    units = system.plant.units
    differing = [
        f"{name} is in {shown(channel.unit)} there and in {shown(units[name])} in the spec"
        for name, channel in channels.items()
        if channel.unit and units.get(name) and bare(channel.unit) != bare(units[name])
    ]
    return [f"The log's units are not converted: {'; '.join(differing[:4])}."] * bool(differing)
