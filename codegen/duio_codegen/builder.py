"""Write a step program one equation at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from duio_codegen.program import Advance, Combine, Floats, Op, Phase, Rows, Signal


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
        rate = self.declare(
            Signal(f"rate_{inbox}", "local", self.signals[inbox].labels, stem="rate")
        )
        return (
            self.combine(rate, note, *terms),
            Advance(inbox, "message += part of a tick * rate", rate),
        )
