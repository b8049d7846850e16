"""What a finished program needs for real signals: wrapping, an operating point, and feedthrough.

None of this changes how errors evolve, so the design and its analysis know nothing of it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from duio.errors import DesignError
from duio.model import Array, System
from duio.synthesis.sampled.turns import moduli, turns_of
from duio_codegen.builder import Builder, Term
from duio_codegen.healthy import renamed
from duio_codegen.program import Combine, Op, Program, Round, Signal


def for_real_signals(system: System, programs: list[Program]) -> list[Program]:
    """The same programs where the spec states none of this."""
    turns, point = turns_of(system), system.point
    for k, program in enumerate(programs):
        if moduli(system).any():
            program = _Wrapping(system, program, turns).build()
        if system.nodes[k].same_row:
            program = _with_same_row(program)
        if system.plant.operating_point:
            program = _with_offsets(program, np.append(point.x, point.u), point.y[system.spans[k]])
        programs[k] = program
    return programs


def _measured(signal: Signal, quantities: Array) -> Array:
    """What the signal holds for each column of states, or of states and inputs."""
    rows = signal.measures
    assert rows is not None
    values = np.zeros((len(signal), quantities.shape[1]))
    known = rows.column < len(quantities)
    np.add.at(values, rows.row[known], rows.value[known, None] * quantities[rows.column[known]])
    return values


class _Wrapping(Builder):
    """Takes whole turns off each innovation, each gap to a neighbour, and the estimate."""

    def __init__(self, system: System, program: Program, turns: Array) -> None:
        super().__init__()
        self.signals, self._program = dict(program.signals), program
        inboxes = [link.inbound.signal for link in program.links if link.heard]
        self._turns = {
            name.replace("from_", "gap_", 1): _measured(self.signals[name], turns)
            for name in ("x", *inboxes)
        }
        self._turns["miss"] = np.diag(moduli(system)[system.spans[program.index]])
        # What is as large as a turn needs exact gains, or each wrap would be a step.
        for name in filter(self.signals.__contains__, ("x", "agreed", "predicted", *inboxes)):
            own = self._turns[name.replace("from_", "gap_", 1) if name in inboxes else "x"]
            wide = tuple(np.flatnonzero(own.any(axis=1)).tolist())
            self.signals[name] = replace(self.signals[name], wide=wide)

    def build(self) -> Program:
        ops = tuple(each for op in self._program.ops for each in self._wrapped(op))
        return replace(self._program, signals=self.signals, ops=ops)

    def _wrapped(self, op: Op) -> Iterator[Op]:
        name, turns = op.target, self._turns.get(op.target, np.zeros((0, 0)))
        turns = turns[: len(self.signals[name])]  # A message may also have inputs.
        turns = turns[:, np.abs(turns).max(axis=0, initial=0) > 1e-9 * np.abs(turns).max(initial=0)]
        if not (turns.size and isinstance(op, Combine)):
            yield op
            return
        if np.linalg.matrix_rank(turns / np.abs(turns).max(axis=0)) < turns.shape[1]:
            raise DesignError(
                f"plant.modulus: node {self._program.node} holds or hears too few states to tell "
                'the turns of its sensors apart. Give it more estimates, or use scheme = "kalman".'
            )
        labels, count = self.signals[name].labels, turns.shape[1]
        wide = tuple(np.flatnonzero(turns.any(axis=1)).tolist())
        raw = self.declare(Signal(f"raw_{name}", "local", labels, wide=wide))
        own = tuple(labels[k] for k in np.abs(turns).argmax(axis=0))
        own = own if len(set(own)) == count else tuple(f"turn{k + 1}" for k in range(count))
        phase = self.local(f"phase_{name}", own)
        whole = self.declare(Signal(f"turns_{name}", "local", own, wide=tuple(range(count))))
        inverse = np.linalg.pinv(turns).astype(float)
        inverse *= np.abs(inverse) > 1e-9 * np.abs(inverse).max(axis=1, keepdims=True)
        yield replace(op, target=raw)
        yield self.combine(phase, f"{phase} = {raw}, in turns", Term(raw, inverse, f"Per_{name}"))
        yield Round(whole, f"{whole} = the whole turns nearest to that", phase)
        note = f"{'xhat' if name == 'x' else name} = {raw}, less those turns"
        terms = Term(raw), Term(whole, -turns, f"Turn_{name}")
        yield self.combine(name, note, *terms, bounded_by=op.bounded_by)


def _with_same_row(program: Program) -> Program:
    """u is then the input from now on. Only the feedthrough takes it, and the rest the last one."""
    builder = Builder()
    builder.signals = dict(program.signals)
    last = builder.declare(replace(program.signals["u"], name="u_last", role="state"))

    *ops, yhat = (program := renamed(program, "u", last, but=("miss", "raw_miss", "yhat"))).ops
    keep = builder.combine(last, "u_last = u, for the next step", Term("u"))
    return replace(program, signals=builder.signals, ops=(*ops, keep, yhat))


def _with_offsets(program: Program, quantities: Array, outputs: Array) -> Program:
    signals = dict(program.signals)
    for name, signal in signals.items():
        if signal.measures is not None and not signal.relative:
            own = outputs if name in ("y", "yhat") else _measured(signal, quantities[:, None])[:, 0]
            signals[name] = replace(signal, offset=tuple(own.tolist()))
    return replace(program, signals=signals)
