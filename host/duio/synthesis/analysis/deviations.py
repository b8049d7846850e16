"""The standard deviation of every estimate, and the least that any scheme could have."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from duio.errors import DesignError
from duio.model import Array, System
from duio.synthesis.continuous.structure import groups, held_parts
from duio.synthesis.covariance import Span
from duio.synthesis.kalman.model import floor, models_of
from duio.synthesis.sampled.error_map import ErrorMap, Tick, error_map, state_slots
from duio.synthesis.sampled.sampling import Sampling
from duio_codegen.builder import Builder, Term
from duio_codegen.linear import Matrix
from duio_codegen.program import Program, Signal

_LARGEST = 5000
"""The states and inputs of all nodes: a platoon of 35."""
_LARGEST_JOINED = 1700
"""Errors that affect each other. Their covariance is dense, and its cost is cubic."""
_PHASES = 10
"""Ticks of a message period at which the variance is taken."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """For the stated noise and Gauss-Markov inputs, on a sound network, inside every clamp.

    Each has an array for each node: its states, then the inputs that it does not know.
    """

    deviation: tuple[Array, ...]
    bound: tuple[Array, ...]
    """That of a Kalman filter that gets every raw output and input, late by its hops."""


def is_small(system: System) -> bool:
    """Whether a prediction is quick enough. The floor is of a whole part, whatever is held."""
    driven = system.plant.B != 0
    sizes = (
        len(system.holders(states)) * (len(states) + driven[states].any(axis=0).sum())
        for states in held_parts(system)
    )
    return bool(sum(sizes) <= _LARGEST)


def predict(system: System, programs: Sequence[Program], errors: ErrorMap) -> Prediction | None:
    """From the programs themselves, so for any scheme. None if the system is too large."""
    size, picks = errors.heard.state.shape[0], []
    # Each row picks an error: of a state as it stands, and of an input by subtracting it.
    for node, slots in enumerate(
        zip(state_slots(programs, "x"), state_slots(programs, "uhat"), strict=True)
    ):
        own, unknown = np.hstack(slots), np.array(system.unknown(node), int)
        pick = sparse.eye_array(size + len(system.plant.inputs), format="csr")[own].tolil()
        pick[len(own) - len(unknown) + np.arange(len(unknown)), size + unknown] = -1
        picks.append(pick)
    deviations = _deviations(system, errors, picks, np.mean)
    return Prediction(deviations, _floors(system)) if deviations else None


def innovations(sampling: Sampling, programs: Sequence[Program]) -> tuple[Array, ...]:
    """By node, each innovation's standard deviation at the worst tick between messages."""
    noted = []
    for program in programs:
        builder = Builder()
        builder.signals = dict(program.signals)
        slot = builder.declare(Signal("noted", "state", program.signals["y"].labels))
        ops = (*program.ops, builder.combine(slot, "", Term("miss")))
        noted.append(replace(program, signals=builder.signals, ops=ops))
    errors = error_map(sampling, noted)
    every = sparse.eye_array(errors.heard.state.shape[0] + sampling.Bd.shape[1], format="csr")
    picks = [every[own] for own in state_slots(noted, "noted")]
    if (deviations := _deviations(sampling.system, errors, picks, np.max)) is None:
        raise DesignError(
            "design.gate needs the innovations' standard deviations, and the system is too large "
            "or too slow to find them. Remove gate."
        )
    return deviations


def _deviations(
    system: System, errors: ErrorMap, picks: list[Matrix], over_phases: Callable[..., Array]
) -> tuple[Array, ...] | None:
    """Of each node's rows, which pick from [errors; the last input]."""
    heard, silent = (_with_inputs(system, tick) for tick in (errors.heard, errors.silent))
    count, labels = connected_components(abs(heard[0]) + abs(silent[0]) > 0, connection="weak")
    if np.bincount(labels).max() > _LARGEST_JOINED:
        return None
    rows, variances = sparse.vstack(picks, format="csc"), []
    for own in groups(labels, count):
        first, rest = (
            Span(A[own][:, own].toarray(), (G[own] @ G[own].T).toarray())
            for A, G in (heard, silent)
        )
        variances.append(_variances(first, rest, errors.message_ticks, rows[:, own]))
    if not np.isfinite(variance := over_phases(np.sum(variances, axis=0), axis=0)).all():
        return None
    ends = np.cumsum([pick.shape[0] for pick in picks])[:-1]
    return tuple(np.split(np.sqrt(np.abs(variance)), ends))


def _with_inputs(system: System, tick: Tick) -> tuple[Matrix, Matrix]:
    """A and G of [errors; the last input], which unit noise drives through G."""
    stated, diagonal = system.assumptions, sparse.diags_array
    kept = np.exp(-system.period / stated.input_time)
    change = diagonal(stated.input_size * np.sqrt(1 - kept**2))
    noise = tick.noise @ diagonal(stated.noise)
    process = tick.process @ diagonal(stated.process_noise * np.sqrt(system.period))
    A = [[tick.state, tick.inputs @ diagonal(kept)], [None, diagonal(kept)]]
    G = [[tick.inputs @ change, noise, process], [change, None, None]]
    return sparse.block_array(A, format="csr"), sparse.block_array(G, format="csr")


def _variances(heard: Span, silent: Span, ticks: int, rows: Matrix) -> Array:
    """Of each of the rows, at ticks throughout a message period."""
    P = (silent.times(ticks - 1).then(heard) if ticks > 1 else heard).settled()
    step, variances = silent.times(-(-ticks // _PHASES)), []
    with np.errstate(invalid="ignore"):
        for phase in range(0, ticks, -(-ticks // _PHASES)):
            P = step.after(P) if phase else P
            variances.append(rows.multiply(rows @ P).sum(axis=1))
    return np.array(variances)


def _floors(system: System) -> tuple[Array, ...]:
    n = len(system.plant.A)
    # An input that moves nothing cannot be estimated at all.
    whole = np.tile(np.append(np.zeros(n), system.assumptions.input_size), (len(system.nodes), 1))
    for model in models_of(system):
        columns = model.states + [n + k for k in model.inputs]
        whole[np.ix_(model.nodes, columns)] = floor(model.evened())
    return tuple(
        row[[*system.states_of(node), *(n + k for k in system.unknown(node))]]
        for node, row in enumerate(whole)
    )
