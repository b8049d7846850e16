"""The bounds of the paper's schemes: for any input within `input_bound`, and the stated noise."""

from dataclasses import replace

import numpy as np

from duio.model import Array
from duio.synthesis.integrity.curves import (
    SIGMAS,
    USUAL_SIGMAS,
    Curves,
    counted,
    fade_bits,
    limits_in,
    power_of_two,
    quantity_names,
    stated_limits,
    unit_for,
)
from duio.synthesis.sampled.sampling import Sampling
from duio.synthesis.sampled.spread import QUANTITIES, Spread
from duio.synthesis.schemes import scheme_of
from duio_codegen.integrity import GAUGE_MAX, ROWS, USUAL, Integrity
from duio_codegen.program import NEVER, Combine, Consensus, Gauge, Op, Program, Signal

_LIMIT_TIMES = 10.0
"""The default limit is at least so many steady bounds."""
_FAR_OUT = 4
"""So many times the usual disagreement contradicts the estimates: the sign term saturates."""
_CHATTER = 16.0
"""The usual disagreement of `explicit`, in quarters of a step of its sign term."""


def noted(program: Program) -> list[str]:
    """The signals whose sizes are evidence."""
    return [name for name in ("miss", "zeta") if name in program.signals]


def with_bounds(
    sampling: Sampling, programs: tuple[Program, ...], spread: Spread | None, radius: float
) -> list[Program]:
    """Without a spread no estimate has a bound, and only the neighbours give evidence."""
    bound, fade = sampling.system.plant.input_bound, fade_bits(sampling.system, radius)
    if spread is None:
        return [_program(sampling, program, None, None, fade) for program in programs]
    peaks = [{name: bound * peak for name, peak in own.items()} for own in spread.peaks()]
    found = zip(programs, spread.worst_deviations(), peaks, strict=True)
    return [_program(sampling, *own, fade) for own in found]


def drift(sampling: Sampling, node: int, first: Array, size: float) -> Array:
    """By quantity and row of a curve: the most that an error comes to by prediction alone.

    `first` bounds the states' errors, and `size` the inputs'.
    """
    system, held = sampling.system, sampling.system.states_of(node)
    A, B = sampling.Ad[np.ix_(held, held)], sampling.Bd[held][:, list(system.unknown(node))]
    # The rows of the outputs are taken whole, since the errors of their states may cancel.
    rows = np.vstack([np.eye(len(A)), system.nodes[node].C[:, held]])
    power, pushed, course = np.eye(len(A)), np.zeros(len(rows)), [np.abs(rows) @ first]
    with np.errstate(all="ignore"):
        for _ in range(1, ROWS):
            pushed = pushed + size * np.abs(rows @ power @ B).sum(axis=1)
            power, B, A = A @ power, B + A @ B, A @ A
            course.append(pushed + np.abs(rows @ power) @ first)
    more = (
        np.maximum.accumulate(np.nan_to_num(course, nan=np.inf, posinf=np.inf)).T
        - course[0][:, None]
    )
    return np.asarray(np.insert(more, [len(held)] * B.shape[1], 0.0, axis=0))


def _program(
    sampling: Sampling,
    program: Program,
    sigma: dict[str, Array] | None,
    peak: dict[str, Array] | None,
    fade: int,
) -> Program:
    system, k, n = sampling.system, program.index, len(program.states)
    count, inputs = len(quantity_names(program)), slice(n, n + len(program.signals["uhat"]))
    steady, noisy, coast = np.full(count, np.inf), np.zeros(count), np.zeros((count, ROWS))
    size, patience = system.plant.input_bound, round(system.network.timeout / system.period)
    if sigma and peak and not scheme_of(system).chatters:
        noisy = SIGMAS * sigma[QUANTITIES]
        steady = peak[QUANTITIES] + noisy
        steady[inputs] = np.minimum(steady[inputs], 2 * size)  # Both are within input_bound.
        steady[inputs][~np.array(sampling.identifiable(k), bool)], noisy[inputs] = np.inf, 0
        coast = drift(sampling, k, steady[:n], 2 * size)
    silent = steady + 1.2 * coast[:, min(program.supervision.max_age.bit_length(), ROWS - 1)]
    stated = stated_limits(system, program)
    limit = np.where(np.isnan(stated), np.maximum(_LIMIT_TIMES * steady, silent), stated)
    unit = np.where(np.isfinite(steady), unit_for(steady, np.minimum(limit, 8192 * steady)), 1.0)
    # A default that the counts cannot hold is none.
    limit[np.isnan(stated) & (limit > 0xFFF0 * unit)] = np.inf
    gauges, void = {}, [USUAL * _FAR_OUT]
    if "zeta" in program.signals:
        usual = peak["zeta"] + USUAL_SIGMAS * sigma["zeta"] if sigma and peak else 0.0
        gauges["zeta"] = np.maximum(usual, _sign_step(program) / _FAR_OUT)
    void += [GAUGE_MAX] * len(program.signals["y"])
    if sigma and peak:
        usual = gauges["innovation"] = peak["miss"] + USUAL_SIGMAS * sigma["miss"]
        moved = drift(sampling, k, np.zeros(n), size)[
            inputs.stop :, min(patience.bit_length(), ROWS - 1)
        ]
        far = np.maximum(_FAR_OUT * _LIMIT_TIMES * usual, moved) / power_of_two(usual / USUAL)
        void[1:] = np.minimum(np.ceil(far), GAUGE_MAX).astype(int).tolist()
    curves, hops = Curves(), sampling.paths.hops[k]
    coasting = curves.add(coast, unit, steady)
    tables = Integrity(
        unit,
        counted(steady, unit),
        limits_in(limit, unit),
        tuple(np.isfinite(stated).tolist()),
        curves.flat,
        coasting,
        {
            j: min(int(hops[j]) * system.network.message_ticks, NEVER)
            for j in program.slots
            if hops[j] >= 0
        },
        tuple(void),
        fade,
        _further_needs(sampling, program),
        counted(noisy, unit),
    )
    return _gauged(
        replace(program, supervision=replace(program.supervision, integrity=tables)), gauges
    )


def _sign_step(program: Program) -> Array:
    """The zeta at which the sign term saturates; or where it chatters, well beyond its steps."""
    op = next(op for op in program.ops if op.target == "delta")
    if isinstance(op, Consensus):
        return np.asarray(op.limit / op.share.min())
    assert isinstance(op, Combine)
    steps = op.rows.total(np.abs(op.rows.value) * (program.locate(op)[0] == 1))
    return _CHATTER * steps * max(len(program.links), 1)


def _further_needs(sampling: Sampling, program: Program) -> tuple[tuple[int, ...], ...]:
    """An input or an output depends on what the states do that it touches."""
    system, k, needs = sampling.system, program.index, program.supervision.needs
    touched = np.vstack([system.plant.B.T[list(system.unknown(k))], system.nodes[k].C])
    return tuple(
        tuple(sorted({node for state in np.flatnonzero(row) for node in needs[state]}))
        for row in touched[:, program.states]
    )


def _gauged(program: Program, usual: dict[str, Array]) -> Program:
    """With a gauge after each of those signals."""
    signals, ops = dict(program.signals), list[Op]()
    for op in program.ops:
        ops.append(op)
        if (size := usual.get(op.target)) is not None:
            name = f"gauge_{op.target}"
            signals[name] = Signal(name, "local", signals[op.target].labels)
            places = (0,) * len(size) if op.target == "zeta" else tuple(range(1, len(size) + 1))
            note = f"The {'neighbours' if op.target == 'zeta' else 'readings'}' evidence"
            ops.append(
                Gauge(
                    name,
                    note,
                    op.target,
                    tuple(range(len(size))),
                    places,
                    power_of_two(size / USUAL),
                )
            )
    return replace(program, signals=signals, ops=tuple(ops))
