"""Channels from raw CAN frames, decoded by DBC files through cantools."""

import io
import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from duio.error_text import at, count, shown
from duio.errors import InputError, optional
from duio.spec.logs.channel import Channel
from duio.spec.logs.group import Group
from duio.spec.logs.labels import left_out, means_no_value
from duio.spec.readers.limits import MAX_MATRIX_BYTES
from duio.spec.readers.text import readable

_ASC_TIME = re.compile(r"(?m)^[ \t]*\d+\.\d+(?=\s)")


class Frame(NamedTuple):
    """A data frame."""

    t: float
    bus: object
    id: int
    extended: bool
    data: bytes


@contextmanager
def quiet(*loggers: str) -> Iterator[None]:
    """These libraries print what they also raise."""
    chosen = [logging.getLogger(name) for name in loggers]
    levels = [logger.level for logger in chosen]
    for logger in chosen:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(chosen, levels, strict=True):
            logger.setLevel(level)


def read_frames(path: Path, names: Sequence[str], dbcs: Sequence[Path], blf: bool) -> list[Group]:
    """From a BLF file, or else an ASC file, through python-can."""
    can = optional("can", "python-can", extra="can", needed_by=path)
    with at(path), quiet("can"):
        try:
            log = (
                can.BLFReader(path) if blf else can.ASCReader(_asc(path), relative_timestamp=False)
            )
            with log:
                frames = [
                    Frame(m.timestamp, m.channel, m.arbitration_id, m.is_extended_id, bytes(m.data))
                    for m in log
                    if not (m.is_error_frame or m.is_remote_frame)
                ]
        except Exception as error:  # python-can raises whatever its parsing ran into
            raise InputError(f"is a damaged CAN log ({shown(str(error))}).") from None
    return decoded(path, frames, names, dbcs)


def _text(raw: bytes) -> str:
    """Vector's tools write a Windows code page."""
    try:
        return raw.decode("utf-8-sig")
    except UnicodeError:
        return raw.decode("cp1252", errors="replace")


def _asc(path: Path) -> io.StringIO:
    """python-can ignores a header which says that each time counts from the line before."""
    text = _text(path.read_bytes())
    if re.search(r"(?im)^base .*timestamps\s+relative", text[:4096]):
        times = accumulate(float(step) for step in _ASC_TIME.findall(text))
        text = _ASC_TIME.sub(lambda _: f"{next(times):.9f}", text)
    return io.StringIO(text, newline=None)


def decoded(
    path: Path,
    frames: Iterable[Frame],
    names: Sequence[str],
    dbcs: Sequence[Path],
    epoch: float | None = None,
) -> list[Group]:
    """A group for each identifier on each bus. A J1939 message is known by its PGN alone."""
    if not dbcs:
        raise InputError(f"{path}: holds raw CAN frames. Give their DBC file with --dbc.")
    messages = [message for dbc in dbcs for message in _messages(dbc, path)]
    by_id = {(m.frame_id, m.is_extended_frame): m for m in messages}
    by_pgn = {_pgn(m.frame_id): m for m in messages if m.protocol == "j1939"}
    streams = defaultdict(list)
    for frame in frames:
        streams[frame.bus, frame.id, frame.extended].append(frame)
    known = {
        (bus, number, extended): message
        for bus, number, extended in streams
        if (message := by_id.get((number, extended)) or (extended and by_pgn.get(_pgn(number))))
    }
    if not known:
        raise InputError(
            f"{path}: the DBC has none of its {count(len(streams), 'CAN identifier')}. Check that "
            "it belongs to this log."
        )
    groups, titles = [], [message.name for message in known.values()]
    for key, message in known.items():
        where = f" {key[1]:X} on {key[0]}" * (titles.count(message.name) > 1)
        group = Group(path, message.name + where, [s.name for s in message.signals], {}, [], epoch)
        _decode(group, message, sorted(streams[key], key=lambda frame: frame.t), names)
        groups.append(group)
    return groups


def _messages(dbc: Path, log: Path) -> list[Any]:
    cantools = optional("cantools", "cantools", extra="can", needed_by=log)
    with at(dbc), readable(dbc, MAX_MATRIX_BYTES), quiet("cantools"):
        spelt = _text(dbc.read_bytes())
        try:
            return list(cantools.database.load_string(spelt, "dbc", strict=False).messages)
        except Exception as error:  # cantools wraps only some of its parser's errors
            raise InputError(f"is no DBC file ({shown(str(error))}).") from None


def _pgn(number: int) -> int:
    """Below format 240, the low byte is an address and no part of it."""
    pgn = number >> 8 & 0x3FFFF
    return pgn if pgn >> 8 & 0xFF >= 240 else pgn & 0x3FF00


def _decode(group: Group, message: Any, frames: list[Frame], names: Sequence[str]) -> None:
    signals = {s.name: s for s in message.signals}
    alike = {own.casefold(): s for own, s in signals.items() if own not in names}
    wanted = {n: s for n in names if (s := signals.get(n) or alike.get(n.casefold()))}
    rows = [_raw(message, frame.data) for frame in frames] if wanted else []
    for name, signal in wanted.items():
        raw = np.array([row.get(signal.name, np.nan) for row in rows], float)
        absent = {k: str(v) for k, v in (signal.choices or {}).items() if means_no_value(str(v))}
        group.warnings.extend(left_out(name, [text for k, text in absent.items() if k in raw]))
        values = np.where(np.isin(raw, list(absent)), np.nan, raw * signal.scale + signal.offset)
        if message.protocol == "j1939" and signal.length >= 8 and not signal.is_signed:
            # J1939 keeps the top bytes from 0xFB on for errors and "not available".
            values[raw >= 0xFB * 2.0 ** (signal.length - 8)] = np.nan
        values[np.isinf(values)] = np.nan
        t = np.array([frame.t for frame in frames])
        group.found[name] = Channel.of(t, values, signal.unit or "")


def _raw(message: Any, data: bytes) -> dict[str, float]:
    """Nothing for a frame whose multiplexer the DBC does not know."""
    from cantools.database import DecodeError

    try:
        return dict(message.decode(data, False, scaling=False, allow_truncated=True))
    except DecodeError:
        return {}
