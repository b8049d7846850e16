"""What the renderers of all languages share: the templates and the facts that they lay out."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jinja2 import ChoiceLoader, Environment, PackageLoader, PrefixLoader, StrictUndefined

from duio_codegen import __version__
from duio_codegen.blocks import Block
from duio_codegen.control import COMMAND, Mode
from duio_codegen.exchange import MEASURED, RESTART, Layout
from duio_codegen.guard import reading_limits
from duio_codegen.integrity import GAUGE_MAX, UNKNOWN, VOID, in_units
from duio_codegen.outputs import outputs_of
from duio_codegen.packet import DROPS, HEADER_BYTES, Codec, Outcome
from duio_codegen.program import (
    NEVER,
    ROUND_MAX,
    TICK,
    TICK_BITS,
    VALUE_BITS,
    WEIGHT_BITS,
    Message,
    Program,
    Reading,
)
from duio_codegen.supervision import supervisor_of
from duio_codegen.text import c_string, comment, identifiers

Deviations = Mapping[str, tuple[float, float]]
"""By label: an estimate's predicted standard deviation, and the least that it could have."""
SHOWN = ("x", "uhat", "yhat")
"""The estimates that a user reads."""
PUBLIC = (*SHOWN, COMMAND)
_MODES = (
    "it has yet to engage",
    "the law runs on valid estimates",
    "an estimate that it needs is not valid: control.if_invalid",
    "the updates from ahead have stopped, and the headway grows",
    "the radar has stopped, and the headway grows",
    "it brakes fully, as the gap would not suffice",
    "it holds the brake behind a vehicle that stands",
)
_OUTCOMES = (
    "shorter than its message",
    "wrong CRC, too long, or a value that is not finite",
    "of another design, sender or number format",
    "the same counter as the last one",
    "older than the last one, or over {} ticks late",
    "sound, but its sender is warming up and this node is not",
    "it will be used in the next step",
)
_READINGS = (
    "it was used",
    "it was given as missing",
    "it was not finite, or beyond its range",
    "it was too far from its prediction, by design.gate",
)


class Field(NamedTuple):
    """An element of x, uhat, y or u. `frac`, `reach` and `wraps` apply to fixed point."""

    identifier: str
    label: str
    unit: str
    frac: int = 0
    reach: float = 0.0
    wraps: bool = False
    offset: float = 0.0
    """The operating point, about which `reach` lies."""


class Bounds(NamedTuple):
    """Where a signal's elements start among the quantities, and for each what its counts are."""

    first: int
    unit: list[float]
    shift: list[int]
    """From counts of a bound to those of the signal, in fixed point."""
    steady: list[float]
    limit: list[float]


class Wire(NamedTuple):
    """A message, and where it starts in the node's inbox."""

    data_id: int
    size: int
    source_nodes: int
    notes: int
    values: int
    first_value: int


@cache
def environment(package: str = "duio_codegen", html: bool = False) -> Environment:
    """The templates of a package, with the filters that keep a user's text out of the syntax."""
    templates = Environment(
        loader=PackageLoader(package),
        autoescape=html,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters.update(comment=comment, c_string=c_string, initialiser=initialiser)
    major, minor, patch = map(int, re.findall(r"\d+", __version__)[:3])
    templates.globals.update(version=__version__, release=10000 * major + 100 * minor + patch)
    return templates


@cache
def _format1() -> Environment:
    """A template in templates/format1/ replaces its namesake, which it may extend as main/."""
    main = PackageLoader("duio_codegen")
    own = PackageLoader("duio_codegen", "templates/format1")
    return environment().overlay(loader=ChoiceLoader([own, main, PrefixLoader({"main": main})]))


def render(template: str, **context: Any) -> str:
    """The text of a template, by its path below templates/, for the format of its `program`."""
    old = "program" in context and context["program"].supervision.guard is None
    return (_format1() if old else environment()).get_template(template).render(context)


def initialiser(items: Iterable[object], suffix: str = "", indent: int = 4) -> str:
    """Items with commas between, in lines that fit; the template indents the first line."""
    text = ", ".join(f"{item}{suffix}" for item in items)
    lines = textwrap.wrap(text, 96 - indent, break_on_hyphens=False, break_long_words=False)
    return ("\n" + " " * indent).join(lines)


def filled(pieces: list[str], width: int, indent: str = "") -> list[str]:
    """The pieces of an expression in lines that fit. Lines after the first are indented."""
    lines = [pieces[0]]
    for piece in pieces[1:]:
        if len(lines[-1]) + len(piece) < width:
            lines[-1] += f" {piece}"
        else:
            lines.append(indent + piece)
    return lines


def title(block: Block) -> str:
    """What a block works on, for a comment."""

    def brief(items: list[str], separator: str) -> str:
        return separator.join(items if len(items) <= 4 else [*items[:2], "...", items[-1]])

    return comment(brief([brief(list(labels), ", ") for labels in block.labels], "; "))


def fields(program: Program, name: str) -> list[Field]:
    """The elements of a signal, if the program has it."""
    if name not in program.signals:
        return []
    signal, form = program.signals[name], program.formats.get(name)
    result = [
        Field(symbol, label, signal.unit(k), offset=signal.offset[k] if signal.offset else 0.0)
        for k, (symbol, label) in enumerate(
            zip(identifiers(signal.labels), signal.labels, strict=True)
        )
    ]
    if form is None:
        return result
    return [
        field._replace(frac=frac, reach=limit / 2.0**frac, wraps=wraps)
        for field, frac, limit, wraps in zip(
            result, form.frac.tolist(), form.limit.tolist(), form.wraps.tolist(), strict=True
        )
    ]


def bounded(program: Program) -> dict[str, Bounds]:
    """By the name of each estimated signal, if the program bounds its errors."""
    result, first = {}, 0
    for name in SHOWN if (tables := program.supervision.integrity) else ():
        assert tables is not None
        own = slice(first, first := first + len(program.signals[name]))
        unit, frac = tables.unit[own], [field.frac for field in fields(program, name)]
        result[name] = Bounds(
            own.start,
            unit.tolist(),
            np.clip(np.frexp(unit)[1] - 1 + np.array(frac, int), -30, 30).tolist(),
            *(in_units(np.array(k[own]), unit).tolist() for k in (tables.steady, tables.limit)),
        )
    return result


def _wire(program: Program, message: Message) -> Wire:
    codec, signal = Codec(program, message), program.signals[message.signal]
    first = program.flag_base[signal.name] - 1 if signal.role == "inbox" else 0
    counts = len(message.source_nodes), program.notes(message), len(signal)
    return Wire(codec.data_id, codec.size, *counts, first)


def facts(program: Program, prefix: str, deviations: Deviations | None = None) -> dict[str, Any]:
    """The context that does not depend on the language."""
    inbound = [_wire(program, link.inbound) for link in program.links]
    outbound = [_wire(program, link.outbound) for link in program.links]
    late, guard = program.supervision.max_late, program.supervision.guard
    fixed = program.numbers == "fixed32"
    return {
        "program": program,
        "supervision": program.supervision,
        "supervisor": supervisor_of(program),
        "outputs": outputs_of(program),
        "readings": list(zip(Reading, _READINGS, strict=True)),
        "deviations": {
            label: f"; sigma {sigma:.3g}, {sigma / bound:.3g} times the floor"
            for label, (sigma, bound) in (deviations or {}).items()
        },
        "p": prefix,
        "P": prefix.upper(),
        "fixed": fixed,
        "fields": {name: fields(program, name) for name in (*PUBLIC, "y", "u")},
        "stores": [s for s in program.kept if program.member(s.name) not in PUBLIC and s],
        "modes": list(zip(Mode, _MODES, strict=True)),
        "points": {
            name: program.offsets(name).tolist()
            for name in (*SHOWN, "y", "u")
            if program.signals["x"].offset and program.signals[name]
        },
        "same_row": "u_last" in program.signals,
        "bounded": bounded(program),
        "reading_limits": reading_limits(program) if guard and guard.ranges else None,
        "neighbours": identifiers(link.neighbour for link in program.links),
        "inbound": inbound,
        "outbound": outbound,
        "inbox_size": sum(wire.values for wire in inbound),
        "inbox_wraps": [
            int(wraps)
            for link in (program.links if fixed else ())
            for wraps in program.formats[link.inbound.signal].wraps
        ],
        "packet_max": max((wire.size for wire in inbound + outbound), default=HEADER_BYTES),
        "broadcast": len(program.senders) <= 1,
        "layout": Layout(program),
        "outcomes": [
            (kind, text.format(late)) for kind, text in zip(Outcome, _OUTCOMES, strict=True)
        ],
        "DROPS": len(DROPS),
        "GAUGE_MAX": GAUGE_MAX,
        "UNKNOWN": UNKNOWN,
        "VOID": VOID,
        "HEADER_BYTES": HEADER_BYTES,
        "LIMIT": 1 << VALUE_BITS,
        "MEASURED": MEASURED,
        "NEVER": NEVER,
        "RESTART": RESTART,
        "ROUND_MAX": ROUND_MAX,
        "TICK": TICK,
        "TICK_BITS": TICK_BITS,
        "WEIGHT_BITS": WEIGHT_BITS,
    }
