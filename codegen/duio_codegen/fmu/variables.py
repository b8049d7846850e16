"""An FMU's variables. The place of each in the list is its value reference."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from duio_codegen.outputs import outputs_of
from duio_codegen.packet import Codec
from duio_codegen.program import Link, Program
from duio_codegen.rendering import Field, bounded, fields
from duio_codegen.text import distinct

Kind = Literal["real", "integer", "boolean"]
WORD_BYTES = 4
_PLAIN = r"[A-Za-z_]\w*"
_STRUCTURED = re.compile(rf"{_PLAIN}(\.{_PLAIN})*(\[\d+\])?", re.ASCII)


class Variable(NamedTuple):
    """One scalar."""

    name: str
    kind: Kind
    causality: Literal["independent", "input", "output"]
    description: str
    unit: str = ""
    start: float = 0


class Port(NamedTuple):
    """The words of the packets of one link, in one direction."""

    name: str
    link: int
    size: int
    """Of a packet, in bytes."""
    references: range


class Places(NamedTuple):
    """Where one node's variables are."""

    first: dict[str, int]
    """By the name of a group, such as y or valid."""
    inlets: list[Port]
    outlets: list[Port]


class Variables:
    """With one program, its packets are ports. With more, they stay inside the FMU."""

    def __init__(self, programs: Sequence[Program], whole_network: bool) -> None:
        self._every = [Variable("time", "real", "independent", "The time of the simulation", "s")]
        self.places = [self._node(program, whole_network) for program in programs]
        names = distinct(variable.name for variable in self._every)
        self.every = [v._replace(name=name) for v, name in zip(self._every, names, strict=True)]
        self.structured = all(map(_STRUCTURED.fullmatch, names))
        """Whether a tool may group the names by their dots and brackets."""

    def _node(self, program: Program, whole_network: bool) -> Places:
        prefix = f"{program.node}." * whole_network
        first = {name: self._add(prefix, group).start for name, group in _groups(program).items()}
        inlets, outlets = (
            [
                self._port(program, k, link, inwards)
                for k, link in enumerate(() if whole_network else program.links)
                if (link.heard if inwards else link.told)
            ]
            for inwards in (True, False)
        )
        return Places(first, inlets, outlets)

    def _port(self, program: Program, number: int, link: Link, inwards: bool) -> Port:
        size = Codec(program, link.inbound if inwards else link.outbound).size
        way, words = "from" if inwards else "to", -(-size // WORD_BYTES)
        name = f"{way}.{link.neighbour}"
        variables = (
            Variable(
                f"{name}[{k}]",
                "integer",
                "input" if inwards else "output",
                f"Word {k} of {words} of the latest packet {way} {link.neighbour}",
            )
            for k in range(1, words + 1)
        )
        return Port(name, number, size, self._add("", variables))

    def _add(self, prefix: str, variables: Iterable[Variable]) -> range:
        first = len(self._every)
        self._every += (v._replace(name=prefix + v.name) for v in variables)
        return range(first, len(self._every))


def _groups(program: Program) -> dict[str, list[Variable]]:
    x, uhat, y, u = (fields(program, name) for name in ("x", "uhat", "y", "u"))

    def estimate(group: str, field: Field) -> Variable:
        note = f"The estimate of {field.label}" + f"; it wraps at +-{field.reach:g}" * field.wraps
        return Variable(
            f"{group}.{field.label}", "real", "output", note, field.unit, field.offset or 0
        )

    groups = {
        "y": [
            Variable(f"y.{f.label}", "real", "input", "The sensor's reading", f.unit, f.offset or 0)
            for f in y
        ],
        "present": [
            Variable(f"present.{f.label}", "boolean", "input", "Whether it has one", start=1)
            for f in y
        ],
        "u": [
            Variable(
                f"u.{f.label}",
                "real",
                "input",
                "The input, as the plant gets it",
                f.unit,
                f.offset or 0,
            )
            for f in u
        ],
        "x": [estimate("x", field) for field in x],
        "uhat": [estimate("uhat", field) for field in uhat],
    }
    if bounded(program):
        groups["yhat"] = [estimate("yhat", field) for field in fields(program, "yhat")]
    if program.control:
        groups["command"] = [
            Variable(f"command.{f.label}", "real", "output", "What to apply from now on", f.unit)
            for f in fields(program, "command")
        ]
    for name in bounded(program):
        stem, own = f"{name}_" * (name != "x"), fields(program, name)
        note = "The most by which the estimate is wrong; infinite where that is not known"
        groups[f"{stem}bound"] = [
            Variable(f"{stem}bound.{f.label}", "real", "output", note, f.unit) for f in own
        ]
        if stem:
            groups[f"{stem}valid"] = [
                Variable(f"{stem}valid.{f.label}", "boolean", "output", "Whether it can be trusted")
                for f in own
            ]
    for output in outputs_of(program):
        shown = output.replied and output.origin != "zero" and not output.update
        if shown and output.name not in groups:
            names = [f"{output.name}.{label}" for label in output.labels or ()]
            groups[output.name] = [
                Variable(
                    name, "boolean" if output.kind == "bit" else "integer", "output", output.note
                )
                for name in ([output.name] if output.labels is None else names)
            ]
    return groups
