"""A step program as matrices: what it does to small signals, inside every clamp."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, assert_never

import numpy as np
from scipy import sparse

from duio_codegen.program import (
    TICK,
    Advance,
    Combine,
    Consensus,
    Gauge,
    Limit,
    Op,
    Program,
    Rectify,
    Round,
    Screen,
    Select,
    Sign,
)

Matrix = Any
"""A SciPy sparse array."""
_DENSE_MAX = 150
"""Columns, up to which NumPy does the work in less time than it takes to set up a sparse array."""


@dataclass(frozen=True)
class Linearised:
    """Matrices whose columns run over the states, inputs and inboxes as a step finds them."""

    columns: Mapping[str, slice]
    signals: Mapping[str, Matrix]
    """Each signal after the operations."""


def linearise_step(
    program: Program,
    heard: bool = True,
    late: int = 0,
    magnitudes: bool = False,
    starting: bool = False,
) -> Linearised:
    """A step in which every neighbour is heard, `late` ticks late, or none is.

    With `magnitudes`, no term cancels another: the result bounds the sums that get rounded, in
    the warm-up and after it.
    """
    flow = _Flow(program, heard, magnitudes)
    flow.idle = "" if magnitudes else "warm" if starting else "starting"
    for link in program.links:
        if heard:
            for ops, _ in link.passes(late * TICK):
                flow.run(ops)
        elif link.stand_in is not None:
            size = len(program.signals[link.inbound.signal])
            rows = np.resize(link.stand_in_rows or np.arange(size), size)  # No step reads the rest.
            flow.signals[link.inbound.signal] = flow.signals[link.stand_in][rows]
    flow.run(program.ops)
    return Linearised(flow.columns, _Sparse(flow.signals))


def linearise_messages(program: Program) -> Linearised:
    """The outbound messages in terms of the states."""
    flow = _Flow(program, heard=True, magnitudes=False)
    for link in program.links:
        flow.run(link.compose)
    return Linearised(flow.columns, _Sparse(flow.signals))


class _Sparse(Mapping[str, Matrix]):
    """Converts a matrix when it is asked for, as most never are."""

    def __init__(self, matrices: Mapping[str, Any]) -> None:
        self._matrices = matrices

    def __getitem__(self, name: str) -> Matrix:
        return sparse.csr_array(self._matrices[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._matrices)

    def __len__(self) -> int:
        return len(self._matrices)


class _Flow:
    def __init__(self, program: Program, heard: bool, magnitudes: bool) -> None:
        self.program, self.heard, self.magnitudes = program, heard, magnitudes
        self.idle = ""
        """The phase whose operations give zero."""
        self.columns: dict[str, slice] = {}
        self.width = 0
        for role in ("state", "input", "inbox"):
            for signal in program.with_role(role):
                self.columns[signal.name] = slice(self.width, self.width + len(signal))
                self.width += len(signal)
        self.dense = self.width <= _DENSE_MAX
        identity = np.eye(self.width) if self.dense else sparse.eye_array(self.width, format="csr")
        self.signals: dict[str, Any] = {name: identity[span] for name, span in self.columns.items()}
        self.signals |= {s.name: self._zeros(len(s)) for s in program.with_role("anchor", "output")}

    def _zeros(self, rows: int) -> Any:
        return np.zeros((rows, self.width)) if self.dense else sparse.csr_array((rows, self.width))

    def run(self, ops: tuple[Op, ...]) -> None:
        for op in ops:
            self.signals[op.target] = self._result(op)

    def _result(self, op: Op) -> Matrix:
        match op:
            case Combine() if op.phase == self.idle:
                return self._zeros(len(op.rows))
            case Combine():
                value = np.abs(op.rows.value) if self.magnitudes else op.rows.value
                return self._mix(op.sources, value, op.rows.column, op.rows.start)
            case Consensus():
                d = len(op.share) - 1 if self.heard else 0
                return self.signals[op.source] * op.share[d]
            case Sign() | Round() | Rectify():
                return self.signals[op.source] * 0.0
            case Select():
                return self._selected(op)
            case Advance():
                return self.signals[op.target] + self.signals[op.rate]
            case Screen() | Gauge():
                return self.signals[op.source]
            case Limit():
                return self.signals[op.source][list(op.rows)] * float(not op.outside)
        assert_never(op)

    def _mix(self, sources: tuple[str, ...], value: Any, column: Any, start: Any) -> Matrix:
        if len(value) == 0:
            return self._zeros(len(start) - 1)
        if self.dense:
            terms = np.vstack([self.signals[name] for name in sources])[column] * value[:, None]
            total = self._zeros(len(start) - 1)
            np.add.at(total, np.repeat(np.arange(len(total)), np.diff(start)), terms)
            return total
        stacked = sparse.vstack([self.signals[name] for name in sources], format="csr")
        shape = (len(start) - 1, stacked.shape[0])
        return sparse.csr_array((value, column, start), shape, copy=True) @ stacked

    def _selected(self, op: Select) -> Matrix:
        usual = self.program.supervision.usual_link if self.heard else {}
        offsets: dict[str, int] = {}
        column, start = [], [0]
        for row, (source_node, options) in enumerate(zip(op.source_nodes, op.options, strict=True)):
            choice = options.get(usual.get(source_node, -1), (op.target, row) if op.hold else None)
            if choice is not None:
                name, element = choice
                if name not in offsets:
                    offsets[name] = sum(len(self.program.signals[other]) for other in offsets)
                column.append(offsets[name] + element)
            start.append(len(column))
        return self._mix(tuple(offsets), np.ones(len(column)), column, start)
