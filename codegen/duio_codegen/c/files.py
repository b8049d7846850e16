"""One node's C files."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from duio_codegen.arithmetic import consensus_tables
from duio_codegen.blocks import arrange
from duio_codegen.c.expressions import TYPES, Limits, Text, Writer, literal
from duio_codegen.calibration import GainTable
from duio_codegen.program import Consensus, Link, Op, Program
from duio_codegen.rendering import Deviations, facts, render
from duio_codegen.statements import READING, VIA


def observer_files(
    program: Program, prefix: str, deviations: Deviations | None = None
) -> dict[str, str]:
    """The header, the step, the link to the neighbours and, if calibrated, the gains."""
    context = context_of(program, prefix, deviations)
    spell = _Speller(program, prefix)
    files = {
        f"{prefix}.h": render("c/observer.h.j2", **context, gains=spell.gains.arrays),
        f"{prefix}_arithmetic.h": render("c/arithmetic.h.j2", **context),
        f"{prefix}.c": render("c/observer.c.j2", **context, **spell.step()),
        f"{prefix}_link.c": render("c/link.c.j2", **context, composers=spell.composers()),
    }
    if spell.gains.arrays:
        files[f"{prefix}_gains.c"] = render("c/gains.c.j2", **context, gains=spell.gains.arrays)
    return files


def adapter_files(program: Program, prefix: str) -> dict[str, str]:
    """What joins the observer to the HIL server."""
    context = context_of(program, prefix)
    return {name: render(f"c/{name}.j2", **context) for name in ("duio_node.h", "duio_node.c")}


def network_files(programs: Sequence[Program]) -> dict[str, str]:
    """Every node's observer, and a driver that steps them all through a block of ticks."""
    prefixes = [f"node{program.index}" for program in programs]
    nodes = list(map(context_of, programs, prefixes))
    inlets = inlets_of(programs)
    driver = render("c/network.c.j2", nodes=nodes, inlets=inlets, real=nodes[0]["real"])
    files = {"network.c": driver}
    for program, prefix in zip(programs, prefixes, strict=True):
        files |= observer_files(program, prefix)
    return files


def inlets_of(programs: Sequence[Program]) -> list[list[tuple[int, int, int]]]:
    """For each node and each link that it hears: that link, the sender, and the sender's link."""
    return [
        [
            (k, peer.index, peer.outbox_link(peer.link_to(program.index)))
            for k, peer in enumerate(programs[link.inbound.sender] for link in program.links)
            if program.links[k].heard
        ]
        for program in programs
    ]


def context_of(
    program: Program, prefix: str, deviations: Deviations | None = None
) -> dict[str, Any]:
    """What a C template may say of a node."""
    return facts(program, prefix, deviations) | {
        "real": TYPES[program.numbers],
        "bits": "uint64_t" if program.numbers == "float64" else "uint32_t",
        "width": 8 if program.numbers == "float64" else 4,
        "literal": partial(literal, program),
        "single": lambda value: f"{np.float32(value)!s}f",
        "unsigned": _unsigned,
        "stores": [s for s in program.with_role("state") if s.name not in ("x", "uhat") and s],
    }


def _unsigned(values: Sequence[int]) -> str:
    """The narrowest type that holds a table."""
    return next(f"uint{bits}_t" for bits in (8, 16, 32) if max(values, default=0) < 2**bits)


def _mentions(texts: list[Text]) -> Callable[[str], bool]:
    """Tells whether the code uses a name, since an unused declaration is a warning."""
    code = [line for text in texts for line in text.lines if line[:2] != "/*"]
    return set(re.findall(r"(?<![>.\w])\w+", " ".join(code))).__contains__


class _Speller:
    def __init__(self, program: Program, prefix: str) -> None:
        self.program, self.prefix, self.gains = program, prefix, GainTable(program)
        self.arrays = {name: name for name in program.signals} | {
            name: f"self->{name}" for name in (VIA, READING)
        }
        self.arrays |= {
            signal.name: f"self->{signal.name}" for signal in program.with_role("state")
        }
        if program.numbers == "fixed32" or program.supervision.guard:
            self.arrays |= {"y": "y_held", "u": "u_held"}
        self.limits: Limits = {}

    def _blocks(self, ops: tuple[Op, ...], message: str = "", loop_from: int = 2) -> list[Text]:
        """Functions that work on a message call it that, whichever link it belongs to."""
        arrays = self.arrays | ({message: "message", "u": "u"} if message else {})
        writer = Writer(self.program, self.prefix, arrays, self.limits)
        return [writer.block(block) for block in arrange(self.program, ops, self.gains, loop_from)]

    def step(self) -> dict[str, Any]:
        # Beside a few float operations, a short loop's own upkeep is a tenth of the step.
        blocks = self._blocks(self.program.ops, loop_from=2 if self.program.formats else 4)
        each = [self._catch_up(link) for link in self.program.links]
        catch_ups = [loops for k, loops in enumerate(each) if loops not in each[:k]]
        consensus = [op for op in self.program.ops if isinstance(op, Consensus)]
        return {
            "blocks": blocks,
            "catch_ups": catch_ups,
            "catch_up_of": list(map(catch_ups.index, each)),
            "tables": consensus_tables(self.program, *consensus) if consensus else None,
            "limits": self.limits,
            "kept": [
                f"self->{signal.name}[{k}]"
                for signal in self.program.with_role("state")
                for k in range(len(signal))
            ],
            "mentions": _mentions,
        }

    def _catch_up(self, link: Link) -> dict[int, list[Text]]:
        """By the ticks of a pass, the longest first; empty for a message without values."""
        inbox = link.inbound.signal
        loops = {ticks: self._blocks(ops, inbox) for ticks, ops in link.by_ticks.items()}
        return loops if loops[1] else {}

    def composers(self) -> list[list[Text]]:
        """One for each distinct message, or none where the message is a state itself."""
        links = [self.program.links[k] for k in self.program.senders]
        return [self._blocks(link.compose, link.outbound.signal) for link in links if link.compose]
