"""What the renderers of all languages share: the templates and the facts that they lay out."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from duio_codegen import __version__
from duio_codegen.blocks import Block
from duio_codegen.exchange import MEASURED, RESTART, Layout
from duio_codegen.interpreter import resync_ticks
from duio_codegen.packet import DROPS, HEADER_BYTES, WARM, Codec, Outcome
from duio_codegen.program import (
    NEVER,
    TICK,
    VALUE_BITS,
    WEIGHT_BITS,
    Message,
    Program,
    Reading,
    Screen,
    Select,
)
from duio_codegen.text import c_string, comment, identifiers

Deviations = Mapping[str, tuple[float, float]]
"""By label: an estimate's predicted standard deviation, and the least that it could have."""
_READINGS = (
    "it was used",
    "it was given as missing",
    "it was not finite, or beyond its range",
    "it was too far from its prediction, by design.gate",
)


class Field(NamedTuple):
    """An element of x, uhat, y or u. The last three members apply to fixed point."""

    identifier: str
    label: str
    unit: str
    frac: int = 0
    reach: float = 0.0
    wraps: bool = False


class Wire(NamedTuple):
    """A message, and where it starts in the node's tables of source nodes and of inbox values."""

    data_id: int
    size: int
    source_nodes: int
    values: int
    first_source_node: int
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


def render(template: str, **context: Any) -> str:
    """The text of a template, by its path below templates/."""
    return environment().get_template(template).render(context)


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
    """The elements of a signal."""
    signal, form = program.signals[name], program.formats.get(name)
    result = [
        Field(symbol, label, signal.unit(k))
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


def _wires(program: Program) -> tuple[list[Wire], list[Wire], list[int]]:
    source_nodes: list[int] = []
    starts: dict[tuple[int, ...], int] = {}

    def wire(message: Message, first_value: int) -> Wire:
        if message.source_nodes not in starts:
            starts[message.source_nodes] = len(source_nodes)
            source_nodes.extend(message.source_nodes)
        codec, values = Codec(program, message), len(program.signals[message.signal])
        count = len(message.source_nodes)
        return Wire(
            codec.data_id, codec.size, count, values, starts[message.source_nodes], first_value
        )

    inbound = [wire(k.inbound, program.flag_base[k.inbound.signal] - 1) for k in program.links]
    return inbound, [wire(link.outbound, 0) for link in program.links], source_nodes


def facts(program: Program, prefix: str, deviations: Deviations | None = None) -> dict[str, Any]:
    """The context that does not depend on the language. It gives source nodes by their slots."""
    inbound, outbound, source_nodes = _wires(program)
    needs, guard, slots = program.supervision.needs, program.supervision.guard, program.slots
    groups = list(dict.fromkeys(needs))
    fixed = program.numbers == "fixed32"
    return {
        "program": program,
        "supervision": program.supervision,
        "guard": guard,
        "gate": any(isinstance(op, Screen) and op.gate.any() for op in program.ops),
        "readings": list(zip(Reading, _READINGS, strict=True)),
        "deviations": {
            label: f"; sigma {sigma:.3g}, {sigma / bound:.3g} times the bound"
            for label, (sigma, bound) in (deviations or {}).items()
        },
        "p": prefix,
        "P": prefix.upper(),
        "fixed": fixed,
        "fields": {name: fields(program, name) for name in ("x", "uhat", "y", "u")},
        "neighbours": identifiers(link.neighbour for link in program.links),
        "inbound": inbound,
        "outbound": outbound,
        "slots": len(slots),
        "own_slot": slots[program.index],
        "leans_on": [slots[node] for node in guard.leans_on] if guard else [],
        "source_nodes": [slots[node] for node in source_nodes],
        "inbox_size": sum(wire.values for wire in inbound),
        "inbox_wraps": [
            int(wraps)
            for link in (program.links if fixed else ())
            for wraps in program.formats[link.inbound.signal].wraps
        ],
        "packet_max": max((wire.size for wire in inbound + outbound), default=HEADER_BYTES),
        "selects": any(isinstance(op, Select) and op.options for op in program.ops),
        "broadcast": len(program.senders) <= 1,
        "need_group": [groups.index(source_nodes) for source_nodes in needs],
        "need_start": [sum(map(len, groups[:k])) for k in range(len(groups) + 1)],
        "need_source_node": [slots[node] for group in groups for node in group],
        "resync": resync_ticks(program),
        "layout": Layout(program),
        "outcomes": list(Outcome),
        "DROPS": len(DROPS),
        "HEADER_BYTES": HEADER_BYTES,
        "LIMIT": 1 << VALUE_BITS,
        "MEASURED": MEASURED,
        "NEVER": NEVER,
        "RESTART": RESTART,
        "TICK": TICK,
        "WARM": WARM,
        "WEIGHT_BITS": WEIGHT_BITS,
    }
