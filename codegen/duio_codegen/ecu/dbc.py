"""The messages as a DBC file."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from duio_codegen.ecu.frames import CanMap, Route
from duio_codegen.integrity import CODE_MAX
from duio_codegen.packet import AGE_BYTES, HEADER_BYTES, STAMP_BYTES, VALUE_BYTES, Codec
from duio_codegen.program import NEVER, Program
from duio_codegen.rendering import fields, render
from duio_codegen.text import comment, distinct, identifier

ENCODING = "cp1252"
_SYMBOLS = {0x3BC: "\xb5", 0x3A9: "Ohm", 0x2212: "-", 0x22C5: "\xb7", 0x2044: "/"}
_NAME_MAX = 32
_EXTENDED = 1 << 31
_KEYWORD = re.compile(r"[A-Z_]*_|VERSION|FILTER|[A-Z]+_[A-Z_]+|Vector__XXX")


class Signal(NamedTuple):
    """A field, by its first bit in the packet or frame."""

    name: str
    start: int
    bits: int
    note: str
    limits: tuple[float, float]
    unit: str = ""
    signed: bool = False
    factor: float = 1
    is_float: bool = False
    offset: float = 0


class Frame(NamedTuple):
    """What a DBC calls a message."""

    id: int
    name: str
    length: int
    sender: str
    receivers: str
    signals: list[Signal]
    note: str


def dbc_file(programs: Sequence[Program], can: CanMap, node: int | None = None) -> bytes:
    """All messages, or those that one node sends or hears."""
    nodes = _names([program.node for program in programs], _NAME_MAX)
    frames = [
        frame
        for route in can.routes
        if node in (None, route.sender, *route.receivers)
        for frame in _frames(route, programs, nodes, can.bus.extended)
    ]
    names = distinct(frame.name for frame in frames)
    first = programs[0]
    return render(
        "ecu/dbc.j2",
        program=first,
        bus=can.bus,
        name=_names([first.system], _NAME_MAX)[0],
        nodes=nodes,
        frames=[frame._replace(name=name) for frame, name in zip(frames, names, strict=True)],
        cycle=cycle_time(first),
        text=_text,
    ).encode(ENCODING)


def cycle_time(program: Program) -> int:
    """The time between messages, in the whole milliseconds that a DBC can hold."""
    return min(max(round(program.period * program.supervision.message_ticks * 1e3), 1), 2**31 - 1)


def _frames(
    route: Route, programs: Sequence[Program], nodes: list[str], extended: bool
) -> Iterator[Frame]:
    program = programs[route.sender]
    link, signals = program.links[route.link], _signals(route, programs)
    stem = f"{nodes[route.sender][:18]}_state"
    if link.outbound.receiver is not None:
        stem = f"{nodes[route.sender][:10]}_to_{nodes[link.inbound.sender][:10]}"
    for k, (at, end) in enumerate(pairwise(route.starts)):
        split = len(route.ids) > 1
        yield Frame(
            route.ids[k] | _EXTENDED * extended,
            stem + f"_{k}" * split,
            route.lengths[k],
            nodes[route.sender],
            ",".join(nodes[receiver] for receiver in route.receivers),
            [s._replace(start=s.start - 8 * at) for s in signals if at <= s.start // 8 < end],
            f"Estimates of {program.node}."
            + f" Frame {k + 1} of {len(route.ids)}: use all of them or none." * split,
        )


def _signals(route: Route, programs: Sequence[Program]) -> list[Signal]:
    program = programs[route.sender]
    message, word = program.links[route.link].outbound, (0, 0xFFFF)
    data_id = Codec(program, message).data_id
    header = [
        Signal("crc", 0, 16, "CRC-16/CCITT-FALSE of the rest of the packet, less padding", word),
        Signal("data_id", 16, 16, f"{data_id} in this design", word),
        Signal("counter", 32, 16, "The sender's own tick", word),
        Signal("warm", 48, 1, "The sender has warmed up", (0, 1)),
    ]
    at = HEADER_BYTES
    if program.stamped:
        note = "From the end of the last first frame until this step, modulo 32768; 0 if unknown"
        header.append(Signal("stamp", 49, 15, note, (0, 0x7FFF), "us"))
        at += STAMP_BYTES
    for source_node in (programs[k].node for k in message.source_nodes):
        note = f"Age of the update from {source_node}; {NEVER} if there is none"
        header.append(Signal(f"age_{source_node}", 8 * at, 8 * AGE_BYTES, note, word, "ticks"))
        at += AGE_BYTES
    if message.noted:
        note = "How stale the sender finds the network, coded; 0 while it is healthy"
        header.append(Signal("stale", 8 * at, 8, note, (0, CODE_MAX)))
        at += 1
        for label in program.signals[message.signal].labels[: program.notes(message) - 1]:
            note = f"By how much the bound of {label} is above the steady one, coded"
            header.append(Signal(f"{label}_doubt", 8 * at, 8, note, (0, CODE_MAX)))
            at += 1
    values = []
    for field in fields(program, message.signal):
        largest = float(str(np.finfo(np.float32).max))
        note = "Value" if field.label.removesuffix("_next") in program.signals["u"].labels else ""
        note = f"{note or 'Estimate'} of {field.label}" + "; it wraps at its limits" * field.wraps
        signal = Signal(
            field.label, 8 * at, 32, note, (-largest, largest), spelt_unit(field.unit) or "", True
        )
        signal = signal._replace(offset=field.offset or 0)
        if program.numbers == "fixed32":
            factor = 2.0**-field.frac
            top = min(field.reach, (2**31 - 1) * factor)
            values.append(
                signal._replace(
                    factor=factor, limits=(field.offset - field.reach, field.offset + top)
                )
            )
        else:
            values.append(signal._replace(is_float=True))
        at += VALUE_BYTES
    # The user's own names come first, and so are the ones that stay as they are.
    names = _names([signal.name for signal in values + header], _NAME_MAX)
    named = [s._replace(name=name) for s, name in zip(values + header, names, strict=True)]
    return sorted(named, key=lambda signal: signal.start)


def _names(labels: list[str], most: int) -> list[str]:
    """Different identifiers, each the label itself where a DBC allows that."""

    def name(label: str) -> str:
        if not re.fullmatch(r"[A-Za-z]\w*", label, re.ASCII) or _KEYWORD.fullmatch(label):
            label = identifier(label)
        return f"n{label}" if label[0].isdigit() else label

    names = distinct(map(name, labels))
    if max(map(len, names)) > most:
        # Three digits and an underscore may be needed to tell the shortened names apart.
        names = distinct(n if len(n) <= most else n[: most - 4] for n in names)
    return names


def spelt_unit(unit: str) -> str | None:
    """The unit in the file's code page, if that has its letters."""
    plain = (c if c.encode(ENCODING, "ignore") else unicodedata.normalize("NFKC", c) for c in unit)
    spelt = "".join(plain).translate(_SYMBOLS)
    return spelt if len(spelt.encode(ENCODING, "ignore")) == len(spelt) else None


def _text(text: str) -> str:
    """A quoted string in the file's code page."""
    kept = (c if c > "~" and c.encode(ENCODING, "ignore") else comment(c) for c in text)
    return f'"{"".join(kept)}"'
