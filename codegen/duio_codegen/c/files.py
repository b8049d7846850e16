"""One node's C files."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from duio_codegen.arithmetic import consensus_tables
from duio_codegen.c.expressions import TYPES, literal
from duio_codegen.c.functions import Calls, Unit
from duio_codegen.c.rules import MEMBER_TYPES, Rules, unsigned
from duio_codegen.calibration import GainTable
from duio_codegen.program import Consensus, Link, Program
from duio_codegen.rendering import Deviations, facts, render
from duio_codegen.supervision.source import Source


def observer_files(
    program: Program, prefix: str, deviations: Deviations | None = None
) -> dict[str, str]:
    """The header, the step, the link to the neighbours and, if calibrated, the gains."""
    context, gains = context_of(program, prefix, deviations), GainTable(program)
    rules = Rules(Source(context["supervisor"]), prefix)
    context |= {"rules": rules, "gains": gains.arrays}
    units = [Unit(program, prefix, gains) for _ in range(2)]
    step = render("c/observer.c.j2", **context, **_step(units[0]), indexed="step")
    link = render("c/link.c.j2", **context, **_composers(units[1]), indexed="message")
    context["dense"] = any(unit.tables for unit in units)
    files = {
        f"{prefix}.h": render("c/observer.h.j2", **context),  # It declares what those two use.
        f"{prefix}_arithmetic.h": render("c/arithmetic.h.j2", **context),
        f"{prefix}.c": step,
        f"{prefix}_link.c": link,
    }
    if gains.arrays:
        files[f"{prefix}_gains.c"] = render("c/gains.c.j2", **context)
    return files


def adapter_files(program: Program, prefix: str) -> dict[str, str]:
    """What joins the observer to the HIL server."""
    context = context_of(program, prefix)
    return {
        name: render(f"c/{name}.j2", **context, node=context, identity=program.design_hash)
        for name in ("duio_node.h", "duio_node.c")
    }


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
        "unsigned": unsigned,
        "types": MEMBER_TYPES | {"real": TYPES[program.numbers]},
    }


def _step(unit: Unit) -> dict[str, Any]:
    program = unit.program
    each = [_catch_up(unit, link) for link in program.links]
    catch_ups = [loops for k, loops in enumerate(each) if loops and loops not in each[:k]]
    names = [f"catch_up{f'_{k}' * (len(catch_ups) > 1)}" for k in range(len(catch_ups))]
    consensus = [op for op in program.ops if isinstance(op, Consensus)]
    return {
        "unit": unit,
        # Beside a few float operations, a short loop's own upkeep is a tenth of the step.
        "step": unit.calls("update", program.ops, loop_from=2 if program.formats else 4),
        "catch_ups": dict(zip(names, catch_ups, strict=True)),
        "catch_up_of": [names[catch_ups.index(loops)] if loops else "" for loops in each],
        "weights": consensus_tables(program, *consensus) if consensus else None,
        "kept": [signal for signal in program.kept if signal],
    }


def _catch_up(unit: Unit, link: Link) -> dict[int, Calls]:
    """By the ticks of a pass, the longest first; empty for a message without values."""
    loops = {
        ticks: unit.calls(f"stride{ticks}" if ticks > 1 else "forward", ops, link.inbound.signal)
        for ticks, ops in link.by_ticks.items()
    }
    return loops if loops[1].lines else {}


def _composers(unit: Unit) -> dict[str, Any]:
    """One for each distinct message, or none where the message is a state itself."""
    links = [unit.program.links[k] for k in unit.program.senders]
    calls = [unit.calls("fill", k.compose, k.outbound.signal) for k in links if k.compose]
    return {"unit": unit, "composers": calls}
