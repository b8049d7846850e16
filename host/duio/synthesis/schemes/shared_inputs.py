"""Messages that also carry their senders' known inputs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from duio.model import System
from duio_codegen.builder import Builder, Term
from duio_codegen.program import Combine, Op, Program, Rows, Select, Signal


def input_signal(system: System, inputs: tuple[int, ...], suffix: str = "") -> Signal:
    """A state that holds these inputs."""
    plant, count = system.plant, len(inputs)
    rows = Rows(np.arange(count + 1), len(plant.A) + np.array(inputs, np.int64), np.ones(count))
    names = [plant.inputs[k] for k in inputs]
    units = tuple(plant.units.get(name, "") for name in names)
    return Signal("u_sent", "state", tuple(name + suffix for name in names), rows, units)


def with_shared_inputs(
    system: System, builder: Builder, program: Program, told: Mapping[int, str]
) -> Program:
    """Fills each signal of `told`, by its sender, with what the inputs are above their estimates.

    That is zero in a tick without a message.
    """
    node, senders = program.index, system.network.heard_by(program.index)
    sent = input_signal(system, system.nodes[node].known)
    heard = {j: input_signal(system, system.nodes[j].known) for j in senders}
    builder.declare(sent)
    program, first = builder.longer_messages(program, sent, heard), list[Op]()
    for sender, name in told.items():
        link, labels = program.link_to(sender), builder.signals[name].labels
        terms = (
            Term(source, sign * np.equal.outer(labels, builder.signals[source].labels))
            for source, sign in ((program.links[link].inbound.signal, 1.0), ("uhat", -1.0))
        )
        above = builder.local(f"above_{name}", labels)
        options = tuple({link: (above, k)} for k in range(len(labels)))
        first += [
            builder.combine(above, "above_j = u_j - uhat", *terms),
            Select(name, "told_j = above_j, if that has come", (sender,) * len(labels), options),
        ]
    last = builder.combine(sent.name, "u_sent = u, for the next message", Term("u"))
    return replace(program, ops=(*first, *program.ops, last))


def taken_whole(builder: Builder, ops: list[Op], told: Mapping[int, str]) -> list[Op]:
    """For a scheme without gains of its own on them: uhat starts from what it is told."""
    labels, terms = builder.signals["uhat"].labels, [Term("uhat")]
    for name in told.values():
        terms.append(Term(name, 1.0 * np.equal.outer(labels, builder.signals[name].labels)))
    tellers = np.maximum(sum(np.asarray(term.matrix).sum(axis=1) for term in terms[1:]), 1)
    terms[1:] = [Term(term.source, term.matrix / tellers[:, None]) for term in terms[1:]]
    informed = builder.combine(builder.local("informed", "uhat"), "informed = uhat + told", *terms)
    return [
        informed,
        *(
            replace(op, sources=("informed", *op.sources[1:]))
            if isinstance(op, Combine) and op.target == "uhat"
            else op
            for op in ops
        ),
    ]
