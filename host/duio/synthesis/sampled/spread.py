"""How far the errors of a network, and other signals of its nodes, spread about zero."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from duio.model import Array, Flags, Statistics
from duio.synthesis.continuous.structure import groups
from duio.synthesis.covariance import Span
from duio.synthesis.sampled.error_map import Tick, state_slots
from duio.synthesis.sampled.message_cycle import message_cycle
from duio.synthesis.sampled.sampling import Sampling
from duio_codegen.builder import Builder, Term
from duio_codegen.integrity import ROWS
from duio_codegen.linear import Matrix
from duio_codegen.program import Ints, Program, Signal

_LARGEST_JOINED = 1900
"""Errors that affect each other. Their covariance is dense, and its cost is cubic."""
_PHASES = 10
"""Ticks of a message period at which the variance is taken."""
_SAMPLES, _OCTAVES = 32, 26
"""A step response is looked at so often while the time doubles, and for so many doublings."""
_SMALL = 400
"""Errors that affect each other, up to which their swings are followed as they fade."""
QUANTITIES = "quantities"
"""The name of a node's errors in x, in uhat and in its outputs."""

ByNode = list[dict[str, Array]]
"""For each node, by `QUANTITIES` or the name of a signal, an array with a row for each element."""


class _Stretch(NamedTuple):
    """So many ticks of [errors; the last input] = A [...] + G (unit noise)."""

    A: Matrix
    G: Matrix
    ticks: int


class Spread:
    """From the programs themselves, so for any scheme; on a sound network, inside every clamp.

    `noted` names the signals of interest besides the errors. Every message is `late` ticks late.
    """

    def __init__(
        self,
        sampling: Sampling,
        programs: Sequence[Program],
        stated: Statistics,
        noted: Sequence[Sequence[str]] = (),
        late: int = 0,
    ) -> None:
        self._sampling, self._stated, self.late = sampling, stated, late
        noted = noted or [()] * len(programs)
        self._programs = list(map(_noting, programs, noted))
        self._ticks = message_cycle(sampling, self._programs, late)
        self._cycle = self._with_inputs(self._ticks)
        self._picks = self._rows(noted)
        self._every = sparse.vstack([M for own in self._picks for M in own.values()], format="csr")
        links = reduce(add, (abs(stretch.A) for stretch in self._cycle)) > 0
        is_error = self._every[self._error_rows].nonzero()[1]
        core = np.union1d(np.union1d(links.nonzero()[1], is_error), self._inputs)
        count, labels = connected_components(links[core][:, core], connection="weak")
        self._parts = [core[own] for own in groups(labels, count)]
        self.size = max(map(len, self._parts))
        """The most errors that affect each other."""

    @property
    def _inputs(self) -> Ints:
        size = self._cycle[0].A.shape[0]
        return np.arange(size - len(self._stated.input_size), size)

    @property
    def _error_rows(self) -> Ints:
        kinds = [
            k == QUANTITIES
            for own in self._picks
            for k, M in own.items()
            for _ in range(M.shape[0])
        ]
        return np.flatnonzero(kinds)

    def _rows(self, noted: Sequence[Sequence[str]]) -> list[dict[str, Matrix]]:
        """A state's error stands as it is, and an input's comes of subtracting the input."""
        system, picks = self._sampling.system, []
        every = sparse.eye_array(self._cycle[0].A.shape[0], format="csr")
        x, uhat, notes = (state_slots(self._programs, name) for name in ("x", "uhat", "noted"))
        for k, (node, program) in enumerate(zip(system.nodes, self._programs, strict=True)):
            unknown = list(system.unknown(k))
            z = sparse.vstack([every[x[k]], every[uhat[k]] - every[self._inputs[unknown]]])
            H = np.hstack([node.C[:, program.states], system.feedthrough(k)[:, unknown]])
            picks.append({QUANTITIES: sparse.vstack([z, sparse.csr_array(H) @ z], format="csr")})
            ends = np.cumsum([len(program.signals[name]) for name in noted[k]], dtype=int)
            picks[-1] |= {
                n: every[s] for n, s in zip(noted[k], np.split(notes[k], ends), strict=False)
            }
        return picks

    def _with_inputs(self, ticks: list[tuple[Tick, int]], held: bool = False) -> list[_Stretch]:
        """The inputs are Gauss-Markov processes, or else `held`."""
        stated, diagonal, period = self._stated, sparse.diags_array, self._sampling.system.period
        kept = np.exp(-period / stated.input_time) ** (not held)
        change, result = diagonal(stated.input_size * np.sqrt(1 - kept**2)), []
        for tick, count in ticks:
            noise = tick.noise @ diagonal(stated.noise)
            process = tick.process @ diagonal(stated.process_noise * np.sqrt(period))
            A = [[tick.state, tick.inputs @ diagonal(kept)], [None, diagonal(kept)]]
            G = [[tick.inputs @ change, noise, process], [change, None, None]]
            result.append(
                _Stretch(
                    sparse.block_array(A, format="csr"), sparse.block_array(G, format="csr"), count
                )
            )
        return result

    def _by_node(self, values: Array) -> ByNode:
        sizes = [M.shape[0] for own in self._picks for M in own.values()]
        parts = iter(np.split(values, np.cumsum(sizes)))
        return [{name: next(parts) for name in own} for own in self._picks]

    @cached_property
    def _periods(self) -> list[Span]:
        return [_whole(self._cycle, own) for own in self._parts]

    @cached_property
    def _settled(self) -> list[Array]:
        """Each part's covariance just before a message."""
        return [period.settled() for period in self._periods]

    @cached_property
    def _variances(self) -> Array:
        """Of every row, at ticks throughout a message period; last, of the errors at its end."""
        step, result = -(-sum(each.ticks for each in self._cycle) // _PHASES), []
        covariances = list(self._settled)
        with np.errstate(invalid="ignore"):
            for A, G, ticks in self._cycle:
                rows, noise = (self._every @ A).tocsc(), (self._every @ G).power(2).sum(axis=1)
                spans = [_span(A, G, own) for own in self._parts]
                for done in range(0, ticks, step):
                    result.append(noise + self._seen(rows, covariances))
                    times = min(step, ticks - done)
                    covariances = [
                        s.times(times).after(P) for s, P in zip(spans, covariances, strict=True)
                    ]
            return np.abs([*result, self._seen(self._every.tocsc(), self._settled)])

    def _seen(self, rows: Matrix, covariances: Sequence[Array]) -> Array:
        total = np.zeros(rows.shape[0])
        for own, P in zip(self._parts, covariances, strict=True):
            used = np.unique((part := rows[:, own]).indices)
            part = part.tocsr()[used]
            total[used] += part.multiply(part @ P).sum(axis=1)
        return total

    @property
    def is_finite(self) -> bool:
        """Whether the system is small enough, and its errors settle."""
        return self.size <= _LARGEST_JOINED and bool(np.isfinite(self._variances).all())

    def deviations(self) -> ByNode:
        """Each standard deviation, over a message period."""
        return self._by_node(np.sqrt(self._variances[:-1].mean(axis=0)))

    def worst_deviations(self) -> ByNode:
        """The same at the worst tick."""
        return self._by_node(np.sqrt(self._variances.max(axis=0)))

    def covariance(self, node: int) -> Array:
        """Of a node's quantities, just before a message."""
        rows = self._picks[node][QUANTITIES].tocsc()
        parts = zip((rows[:, own] for own in self._parts), self._settled, strict=True)
        return np.asarray(sum(M @ (M @ P).T for M, P in parts if M.nnz))

    def peaks(self) -> ByNode:
        """The most that inputs within plus or minus one can bring about, without noise.

        That is the total variation of the step response, summed over the inputs.
        """
        cycle = self._with_inputs(self._ticks, held=True)
        views = [self._every, self._every @ cycle[0].A, self._every @ cycle[-1].A]
        rows, total = sparse.vstack(views, format="csc"), np.zeros(3 * self._every.shape[0])
        for own in self._parts:
            used = np.unique((part := rows[:, own]).indices)
            if (driven := np.isin(own, self._inputs)).any() and len(used):
                total[used] += _variation(_whole(cycle, own).A, driven, part.tocsr()[used])
        return self._by_node(total.reshape(3, -1).max(axis=0))

    def after_start(self, warmup: int, states: Array) -> ByNode:
        """Each deviation above the steady one, by the bit length of the ticks since the warm-up.

        All nodes start together from zero, when the states have these sizes.
        """
        starting = message_cycle(self._sampling, self._programs, self.late, starting=True)
        cycle, ticks = self._with_inputs(starting), sum(count for _, count in starting)
        n, size = len(self._stated.state_size), cycle[0].A.shape[0]
        slots = np.hstack([*state_slots(self._programs, "x"), self._inputs])
        what = np.hstack([*(p.states for p in self._programs), n + np.arange(len(self._inputs))])
        sizes = np.append(states, self._stated.input_size)[what]
        first = sparse.csr_array((sizes, (slots, what)), (size, n + len(self._inputs)))
        with np.errstate(all="ignore"):
            warm = (
                _whole(cycle, own)
                .times(max(warmup // ticks, 1))
                .after((first[own] @ first[own].T).toarray())
                for own in self._parts
            )
            return self._course([P - steady for P, steady in zip(warm, self._settled, strict=True)])

    def after_upset(self, covariance: Matrix) -> ByNode:
        """The same from further errors in each node's x and then its uhat."""
        slots = zip(*(state_slots(self._programs, name) for name in ("x", "uhat")), strict=True)
        place = sparse.eye_array(self._cycle[0].A.shape[0], format="csr")[np.hstack(sum(slots, ()))]
        whole = (place.T @ covariance @ place).tocsr()
        with np.errstate(all="ignore"):
            return self._course([whole[own][:, own].toarray() for own in self._parts])

    def _course(self, excesses: Sequence[Array]) -> ByNode:
        """Each point is the most from then on, at the end of a message period or just after it."""
        ticks = sum(stretch.ticks for stretch in self._cycle)
        rows = sparse.vstack([self._every, self._every @ self._cycle[0].A], format="csc")
        total = np.zeros((ROWS, rows.shape[0]))
        for own, period, excess in zip(self._parts, self._periods, excesses, strict=True):
            used = np.unique((part := rows[:, own]).indices)
            total[:, used] += list(_fading(period.A, excess, ticks, part.tocsr()[used]))
        more, steady = total.reshape(ROWS, 2, -1).max(axis=1), self._variances.max(axis=0)
        above = np.sqrt(np.maximum(np.nan_to_num(more, nan=np.inf), 0) + steady) - np.sqrt(steady)
        return self._by_node(np.maximum.accumulate(above[::-1])[::-1].T)


def _noting(program: Program, names: Sequence[str]) -> Program:
    """With a further state, which keeps those signals end to end."""
    builder = Builder()
    builder.signals = dict(program.signals)
    labels = tuple(label for name in names for label in program.signals[name].labels)
    ends = np.cumsum([len(program.signals[name]) for name in names], dtype=int)
    terms = map(Term, names, np.hsplit(np.eye(len(labels)), ends))
    op = builder.combine(builder.declare(Signal("noted", "state", labels)), "", *terms)
    return replace(program, signals=builder.signals, ops=(*program.ops, op))


def _span(A: Matrix, G: Matrix, own: Ints) -> Span:
    return Span(A[own][:, own].toarray(), (G[own] @ G[own].T).toarray())


def _whole(cycle: Sequence[_Stretch], own: Ints) -> Span:
    """A message period of one part."""
    return reduce(Span.then, (_span(A, G, own).times(ticks) for A, G, ticks in cycle))


def _variation(A: Array, driven: Flags, rows: Matrix) -> Array:
    state = np.eye(len(A))[:, driven]
    total = np.abs(last := rows @ state).sum(axis=1)
    for _ in range(_OCTAVES):
        course = np.hstack([state := A @ state for _ in range(_SAMPLES)])
        seen = np.hstack([last, rows @ course]).reshape(len(total), _SAMPLES + 1, -1)
        more, last = np.abs(np.diff(seen, axis=1)).sum(axis=(1, 2)), seen[:, -1]
        total, A = total + more, A @ A
        if (more <= 1e-3 * total + 1e-12 * total.max(initial=0)).all():
            break
    return np.asarray(total)


def _fading(A: Array, excess: Array, ticks: int, rows: Matrix) -> Iterator[Array]:
    """By row of a curve, the most that a covariance still adds to each variance.

    A is for so many ticks. A large part is looked at only as each row starts.
    """
    small, period = len(A) <= _SMALL, Span(A, 0 * A)
    views = rows.toarray() if small else rows

    def seen(P: Array) -> Array:
        return np.asarray((views * (views @ P)).sum(axis=1))

    left, periods, most = excess, 0, seen(excess)
    for row in range(ROWS):
        if (1 << row >> 1) >= ticks * max(2 * periods, 1) and left.any():
            A, periods = (A @ A, 2 * periods) if periods else (A, 1)
            left = A @ excess @ A.T
            left *= not np.abs(left).max() < 1e-12 * min(1.0, np.abs(excess).max())
            most, later = seen(left), left
            for step in period.in_steps(periods if small and left.any() else 0):
                most = np.maximum(most, seen(later := step.after(later)))
        yield most
