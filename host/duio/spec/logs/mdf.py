"""Channels from an ASAM MDF file, through asammdf."""

import gc
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from duio.error_text import shown
from duio.errors import DuioError, InputError, optional
from duio.model import Array
from duio.spec.logs.channel import Channel
from duio.spec.logs.frames import Frame, decoded, quiet
from duio.spec.logs.group import Group
from duio.spec.logs.labels import left_out, means_no_value
from duio.spec.readers.limits import MAX_MAGNITUDE

STARTS = (b"MDF     ", b"UnFinMF ")
_SYNC_TIME = 1
_RAW = "CAN_DataFrame"


def read_mdf(path: Path, names: Sequence[str], dbcs: Sequence[Path]) -> list[Group]:
    """The physical values of those of `names` that the file has, without invalid samples."""
    asammdf = optional("asammdf", "asammdf", extra="mdf", needed_by=path)
    with quiet("asammdf"), _without_late_tracebacks():
        try:
            with asammdf.MDF(path, process_bus_logging=False) as file:
                epoch, titles = file.header.start_time.timestamp(), _titles(file)
                groups = [_group(path, file, k, title, names, epoch) for k, title in titles.items()]
                if _RAW in file.channels_db and (dbcs or not any(g.found for g in groups)):
                    groups += decoded(path, _frames(file), names, dbcs, epoch)
                return groups
        except DuioError:
            raise
        except Exception as error:  # asammdf raises whatever its parsing ran into
            cause = shown(str(error))
        gc.collect()
        raise InputError(f"{path}: is a damaged MDF file ({cause}). Export it again.")


@contextmanager
def _without_late_tracebacks() -> Iterator[None]:
    """On a damaged file, a destructor of asammdf prints one."""
    before, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        yield
    finally:
        sys.unraisablehook = before


def _titles(file: Any) -> dict[int, str]:
    """The groups that hold signals, each by its acquisition name if that is its alone."""
    own = [getattr(group.channel_group, "acq_name", "") for group in file.groups]
    return {
        k: own[k] if own[k] and own.count(own[k]) == 1 else f"group {k + 1}"
        for k, group in enumerate(file.groups)
        if not any(
            channel.name.startswith(("CAN_", "LIN_")) and "Frame" in channel.name
            for channel in group.channels
        )
    }


def _group(path: Path, file: Any, k: int, title: str, names: Sequence[str], epoch: float) -> Group:
    """A channel goes by its exact name if the file has that, and else in any letter case."""
    listed = file.channels_db
    group = Group(path, title, [channel.name for channel in file.groups[k].channels], {}, [], epoch)
    for name in names:
        alike = [n for n in group.listed if n.casefold() == name.casefold() and n not in names]
        places = {i for n in ([name] if name in listed else alike) for g, i in listed[n] if g == k}
        try:
            if len(places) > 1:
                raise InputError(f"is in its group {len(places)} times. Save it once.")
            if places:
                group.found[name] = _channel(file, k, places.pop(), group.warnings)
        except InputError as error:
            group.found[name] = f"channel {shown(name)}: {error}"
    return group


def _channel(file: Any, group: int, index: int, warnings: list[str]) -> Channel:
    signal = file.get(group=group, index=index, raw=True, ignore_invalidation_bits=False)
    t = np.asarray(signal.timestamps, float)
    if signal.samples.ndim != 1 or signal.samples.dtype.kind not in "biuf":
        raise InputError("holds text or arrays. Record it as one number for each sample.")
    if group not in file.masters_db or (signal.master_metadata or (0, 1))[1] != _SYNC_TIME:
        raise InputError("is not recorded against time. Export it with a time channel.")
    if not np.isfinite(t).all() or (np.diff(t) < 0).any():
        raise InputError("its times go back, or are not numbers. Sort the file by time.")
    values, absent = _physical(signal.samples, signal.conversion)
    warnings += left_out(signal.name, absent)
    if (huge := np.abs(values) > MAX_MAGNITUDE).any():
        raise InputError(f"is infinite or huge at t = {t[huge][0]:.12g} s. Mark it invalid.")
    return Channel.of(t, values, str(signal.unit or getattr(signal.conversion, "unit", "")))


def _physical(raw: Any, conversion: Any) -> tuple[Array, list[str]]:
    """A labelled value is scaled as the others are, unless its label says that it is no value."""
    blocks = getattr(conversion, "referenced_blocks", None) or {}
    if not blocks:
        return np.asarray(conversion.convert(raw) if conversion else raw, float), []
    levels, places = np.unique(raw, return_inverse=True)
    scalings = [
        block
        for block in (blocks.get("default_addr"), *blocks.values())
        if hasattr(block, "convert")
    ]
    values, absent = np.array(_physical(levels, scalings[0] if scalings else None)[0]), []
    for k, meant in enumerate(conversion.convert(levels, as_object=True)):
        if not isinstance(meant, bytes | str):
            values[k] = meant
        elif means_no_value(
            label := meant.decode(errors="replace") if isinstance(meant, bytes) else meant
        ):
            values[k] = np.nan
            absent.append(label)
    return values[places], absent


def _frames(file: Any) -> Iterator[Frame]:
    for group, index in file.channels_db[_RAW]:
        whole = file.get(group=group, index=index, raw=True)
        if not len(whole):
            continue
        # Only a member that is read by itself is masked and converted.
        own = {
            channel.name.rpartition(".")[2]: k
            for k, channel in enumerate(file.groups[group].channels)
        }
        ids, long, sizes, buses = (
            file.get(group=group, index=own[name]).samples.astype(np.int64)
            if name in own
            else np.full(len(whole), default)
            for name, default in (("ID", 0), ("IDE", 0), ("DataLength", 64), ("BusChannel", 0))
        )
        rows = whole.samples[f"{_RAW}.DataBytes"]
        data = (bytes(row)[:size] for row, size in zip(rows, sizes.tolist(), strict=True))
        columns = (whole.timestamps, buses, ids & 0x1FFFFFFF, (long > 0) | (ids > 0x7FF))
        yield from map(Frame, *(column.tolist() for column in columns), data)
