"""Write a step program one equation at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from duio_codegen.program import (
    Advance,
    Combine,
    Floats,
    Message,
    Op,
    Phase,
    Program,
    Rows,
    Signal,
    Stride,
)

_STRIDE_RATIO = 3
"""Each stride is code of its own. A ratio of two would save a fifth of the passes, for half as much
flash again."""
_STRIDE_GAIN_MAX = 1e9
"""An unstable model gets no stride over which it grows more than this."""


class Term(NamedTuple):
    """matrix @ source, or a multiple of the source."""

    source: str
    matrix: Floats | float = 1.0
    name: str = ""


class Builder:
    """Collects signals, and makes the operations that connect them."""

    def __init__(self) -> None:
        self.signals: dict[str, Signal] = {}

    def declare(self, signal: Signal) -> str:
        """Add a signal, and return its name."""
        self.signals[signal.name] = signal
        return signal.name

    def local(self, name: str, labels: Sequence[str] | str) -> str:
        """Add an intermediate result, with its labels or those of the signal named."""
        if isinstance(labels, str):
            labels = self.signals[labels].labels
        return self.declare(Signal(name, "local", tuple(labels)))

    def combine(
        self,
        target: str,
        note: str,
        *terms: Term,
        limit: float | None = None,
        gated: bool = False,
        difference: bool = False,
        bounded_by: str | None = None,
        phase: Phase = "always",
    ) -> Combine:
        """target = the sum of the terms."""
        size, offset = len(self.signals[target]), 0
        none = np.zeros(0, np.int64)
        rows, columns, values = [none], [none], [np.zeros(0)]
        for source, matrix, _ in terms:
            width = len(self.signals[source])
            if isinstance(matrix, np.ndarray):
                assert matrix.shape == (size, width), (target, source, matrix.shape)
                row, column = np.nonzero(matrix)
                values.append(matrix[row, column])
            else:
                assert size == width, (target, source)
                row = column = np.arange(size if matrix else 0)
                values.append(np.full(len(row), float(matrix)))
            rows.append(row)
            columns.append(column + offset)
            offset += width
        return Combine(
            target,
            note,
            tuple(term.source for term in terms),
            tuple(term.name for term in terms),
            Rows.gather(size, np.hstack(rows), np.hstack(columns), np.hstack(values)),
            limit,
            gated,
            difference,
            bounded_by,
            phase=phase,
        )

    def catch_up(self, inbox: str, note: str, *terms: Term) -> tuple[Op, ...]:
        """Move a late message forward; the terms give its change over one tick."""
        rate = self._rate(f"rate_{inbox}", inbox)
        return (
            self.combine(rate, note, *terms),
            Advance(inbox, "message += part of a tick * rate", rate),
        )

    def strides(self, max_late: int, own: Term, *others: Term) -> tuple[Stride, ...]:
        """The same over several ticks, so that passes grow with the logarithm of the lateness.

        `own` is the term of the message itself. The sources of the others stand still meanwhile.
        """
        inbox, strides, ticks = own.source, list[Stride](), 1
        total = np.eye(len(self.signals[inbox]))
        power = total + own.matrix
        # One that fits only once would save two passes.
        while 2 * (ticks := ticks * _STRIDE_RATIO) <= max_late and len(total):
            powers = [np.linalg.matrix_power(power, k) for k in range(_STRIDE_RATIO + 1)]
            total, power = sum(powers[:-1]) @ total, powers[-1]
            if not np.abs(power).max() < _STRIDE_GAIN_MAX:
                break
            rate = self._rate(f"rate{ticks}_{inbox}", inbox)
            terms = (Term(s, total @ M, f"{name}_{ticks}") for s, M, name in (own, *others))
            ops = (
                self.combine(rate, f"rate = the change over {ticks} ticks", *terms),
                Advance(inbox, "message += rate", rate, whole=True),
            )
            strides.insert(0, Stride(ticks, ops))
        return tuple(strides)

    def _rate(self, name: str, inbox: str) -> str:
        return self.declare(Signal(name, "local", self.signals[inbox].labels, stem="rate"))

    def longer_messages(
        self, program: Program, sent: Signal, heard: Mapping[int, Signal]
    ) -> Program:
        """Every message also carries a signal of its sender's, after all that it has so far.

        `heard` has that of each node that is heard. The program's signals are this builder's.
        """
        sizes = {name: len(signal) for name, signal in self.signals.items()}
        links, outboxes = [], dict[str, tuple[str, tuple[Op, ...]]]()
        for link in program.links:
            if link.heard and (more := heard.get(link.inbound.sender)):
                inbox = link.inbound.signal
                rows = link.stand_in_rows or tuple(range(sizes[inbox] * bool(link.stand_in)))
                for name in (inbox, *(ops[0].target for ops in link.by_ticks.values())):
                    self.declare(_joined(self.signals[name], more))
                link = replace(link, inbound=_dated(link.inbound), stand_in_rows=rows)
            if len(sent) and (link.told or link.outbound.receiver is None):
                if (old := link.outbound.signal) not in outboxes:
                    outboxes[old] = self._longer_outbox(old, link.compose, sent)
                name, compose = outboxes[old]
                outbound = replace(_dated(link.outbound), signal=name)
                link = replace(link, outbound=outbound, compose=compose)
            links.append(link)
        direct = {k.inbound.sender: place for place, k in enumerate(links) if k.heard}
        usual = {**program.supervision.usual_link, **direct}
        supervision = replace(program.supervision, usual_link=usual)
        program = replace(program, signals=self.signals, links=tuple(links))
        return replace(program, supervision=supervision).rewritten(partial(self._refitted, sizes))

    def _longer_outbox(
        self, old: str, compose: tuple[Op, ...], sent: Signal
    ) -> tuple[str, tuple[Op, ...]]:
        signal, name = self.signals[old], old if compose else "to_all"
        self.declare(replace(_joined(signal, sent), name=name, role="outbox"))
        first, last = np.hsplit(np.eye(len(signal) + len(sent)), [len(signal)])
        terms, note = [Term(old, first)], "message = xhat"
        for op in compose:
            assert isinstance(op, Combine)
            ends = np.cumsum([len(self.signals[source]) for source in op.sources])
            dense = np.zeros((len(first), ends[-1]))
            dense[op.rows.row, op.rows.column] = op.rows.value
            terms, note = [*map(Term, op.sources, np.hsplit(dense, ends), op.names)], op.note
        note = f"{note}, then {sent.name}"
        return name, (self.combine(name, note, *terms, Term(sent.name, last)),)

    def _refitted(self, sizes: Mapping[str, int], op: Op) -> Op:
        """A sum for signals that have grown from those sizes. Their new elements take no part."""
        if not isinstance(op, Combine) or self.signals[op.target].role == "outbox":
            return op
        old = np.cumsum([sizes[name] for name in op.sources], dtype=np.int64)
        more = np.cumsum([0, *(len(self.signals[name]) - sizes[name] for name in op.sources)])
        column = op.rows.column + more[np.searchsorted(old, op.rows.column, side="right")]
        start = np.pad(op.rows.start, (0, len(self.signals[op.target]) - len(op.rows)), "edge")
        return replace(op, rows=Rows(start, column, op.rows.value))


def _dated(message: Message) -> Message:
    """With its sender's own age, by which a receiver tells that it has come."""
    return replace(message, source_nodes=tuple(sorted({*message.source_nodes, message.sender})))


def _joined(signal: Signal, more: Signal) -> Signal:
    first, second = signal.measures, more.measures
    if first is None or second is None:
        return replace(signal, labels=signal.labels + more.labels)
    measures = Rows(
        np.append(first.start, first.start[-1] + second.start[1:]),
        np.append(first.column, second.column),
        np.append(first.value, second.value),
    )
    units = tuple(own.unit(k) for own in (signal, more) for k in range(len(own)))
    return replace(signal, labels=signal.labels + more.labels, measures=measures, units=units)
