"""Write a step program one equation at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from duio_codegen.program import Advance, Combine, Floats, Op, Phase, Rows, Signal, Stride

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
