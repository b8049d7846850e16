"""The error map with its clamps and signs: a linear map, and a correction where one acts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from duio.model import Array
from duio.synthesis.sampled.error_map import ErrorMap, Tick, error_map, state_slots
from duio.synthesis.sampled.sampling import Sampling
from duio_codegen.builder import Builder, Term
from duio_codegen.linear import Matrix
from duio_codegen.program import Combine, Consensus, Ints, Op, Program, Sign, Signal

_STAGES = ("the consensus", "the input estimate")
"""What may saturate, in the order of the step."""


class _Stage(NamedTuple):
    """Before a tick its slots hold what the clamps add, and afterwards what went into them."""

    name: str
    slots: Ints
    limit: Array
    """Zero for a sign."""
    slope: Array
    """Beyond the limit."""

    def excess(self, raw: Array) -> Array:
        beyond = raw - np.clip(raw, -self.limit, self.limit)
        return np.where(self.limit > 0, (self.slope - 1) * beyond, np.sign(raw))


class ClampedMap:
    """How errors of any size evolve, on a network without faults."""

    def __init__(self, sampling: Sampling, programs: Sequence[Program]) -> None:
        opened, laws = zip(*map(_opened, programs), strict=True)
        self._stages = []
        for k, name in enumerate(_STAGES):
            if (slots := np.hstack(state_slots(opened, f"clamp{k}"))).size:
                self._stages.append(_Stage(name, slots, *np.hstack([law[k] for law in laws])))
        self._slots = np.hstack(state_slots(opened, "x"))
        self._states = np.hstack([program.states for program in programs])
        self._warm = self._start = error_map(sampling, opened)
        ops = (op for program in programs for op in program.ops)
        if any(isinstance(op, Combine) and op.phase != "always" for op in ops):
            self._start = error_map(sampling, opened, starting=True)
        self._warmup = programs[0].supervision.warmup

    def response(self, x0: Array | None, drives: Array, settle: int) -> tuple[Array, set[str]]:
        """Each node's error 2-norm by tick, and what saturates from the tick `settle` on.

        A row of `drives` holds u, v and w. Without `x0` the nodes start warm and right.
        """
        errors, acting = np.zeros(self._warm.heard.state.shape[0]), set[str]()
        if x0 is not None:
            errors[self._slots] = -x0[self._states]
        norms = np.full((len(drives), self._warm.estimates.shape[0]), np.inf)
        slots = np.hstack([np.zeros(0, int), *(stage.slots for stage in self._stages)])
        limits = np.hstack([np.zeros(0), *(stage.limit for stage in self._stages)])
        start, warm = (
            [self._matrices(tick) for tick in (own.heard, own.silent)]
            for own in (self._start, self._warm)
        )
        estimates, every = self._warm.estimates, self._warm.message_ticks
        with np.errstate(over="ignore", invalid="ignore"):
            for k, drive in enumerate(drives):
                phase = start if k < self._warmup and x0 is not None else warm
                whole, columns = phase[k % every > 0]
                errors = whole @ np.concatenate([errors, drive])
                if (np.abs(errors[slots]) > limits).any():
                    for stage, into in zip(self._stages, columns, strict=True):
                        errors += into @ (excess := stage.excess(errors[stage.slots]))
                        if k >= settle and excess[stage.limit > 0].any():
                            acting.add(stage.name)
                errors[slots] = 0
                norms[k] = estimates @ np.square(errors)
        return np.sqrt(np.nan_to_num(norms, nan=np.inf, posinf=np.inf)), acting

    def _matrices(self, tick: Tick) -> tuple[Matrix, list[Matrix]]:
        return sparse.hstack(tick, format="csr"), [tick.state[:, s.slots] for s in self._stages]

    def saturated(self) -> Iterator[tuple[str, float]]:
        """The spectral radius with each stage beyond its clamp throughout, and with all."""
        stages = [stage for stage in self._stages if stage.limit.all()]
        for chosen in [[stage] for stage in stages] + [stages] * (len(stages) > 1):
            heard, silent = (
                self._beyond(tick, chosen) for tick in (self._warm.heard, self._warm.silent)
            )
            saturated: ErrorMap = replace(self._warm, heard=heard, silent=silent)
            yield " and ".join(stage.name for stage in chosen), saturated.radius()

    def _beyond(self, tick: Tick, chosen: list[_Stage]) -> Tick:
        state, kept = tick.state, np.ones(tick.state.shape[0])
        for stage in chosen:
            lost = sparse.diags_array(stage.slope - 1) @ state[stage.slots]
            state = state + tick.state[:, stage.slots] @ lost
        for stage in self._stages:
            kept[stage.slots] = 0
        return tick._replace(state=(state @ sparse.diags_array(kept)).tocsr())


def _opened(program: Program) -> tuple[Program, list[Array]]:
    """The program with a state for each stage, and each stage's limits over its slopes."""
    builder, ops, laws = Builder(), list[Op](), [np.zeros((2, 0))] * len(_STAGES)
    builder.signals = dict(program.signals)
    for k in range(len(_STAGES)):
        builder.declare(Signal(f"clamp{k}", "state", ()))
    for op in program.ops:
        ops.append(op)
        labels = program.signals[op.target].labels
        if isinstance(op, Consensus):
            k, source, limit, slope = 0, op.target, op.limit, op.leak[-1]
        elif isinstance(op, Sign):
            k, source, limit, slope = 0, op.source, np.zeros(1), 0.0
        elif isinstance(op, Combine) and op.limit:
            k, source, limit, slope = 1, op.target, np.array([op.limit]), 0.0
        else:
            continue
        slot = builder.declare(Signal(f"clamp{k}", "state", labels))
        laws[k] = np.array([np.broadcast_to(law, len(labels)) for law in (limit, slope)])
        ops += [
            builder.combine(builder.local(f"raw{k}", labels), "", Term(source)),
            builder.combine(op.target, "", Term(op.target), Term(slot)),
            builder.combine(slot, "", Term(f"raw{k}")),
        ]
    return replace(program, signals=builder.signals, ops=tuple(ops)), laws
