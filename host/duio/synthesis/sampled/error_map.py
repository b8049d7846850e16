"""How small errors of the whole network evolve, read off the step programs themselves."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, eigs, matrix_power

from duio.model import Array
from duio.synthesis.sampled.exact import snap
from duio.synthesis.sampled.sampling import Sampling
from duio_codegen.linear import Linearised, Matrix, linearise_messages, linearise_step
from duio_codegen.program import Ints, Program

_SMALL, _SLICED_DENSE = 40, 400
"""Rows up to which a dense block is quicker to compare, and a dense matrix to cut into blocks."""
_DENSE_MAX, _LATE_EXACT = 1500, 800
"""Rows up to which all poles are found, on time and late. Above, the largest is estimated."""


class Tick(NamedTuple):
    """errors = state @ errors + inputs @ u + noise @ v + process @ w.

    u is the plant's input, v the sensors' noise, and w what noise adds to the plant's state.
    """

    state: Matrix
    inputs: Matrix
    noise: Matrix
    process: Matrix


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """One tick with messages, then `message_ticks - 1` without; valid inside every clamp."""

    heard: Tick
    silent: Tick
    message_ticks: int
    estimates: Array
    """Sums the squares of each node's state errors, in a row for each node."""

    def towards(self, other: "ErrorMap", part: float) -> "ErrorMap":
        """The map for a kappa between those of two maps, in which it is affine."""

        def between(mine: Tick, theirs: Tick) -> Tick:
            return Tick(*(a + part * (b - a) for a, b in zip(mine, theirs, strict=True)))

        heard = between(self.heard, other.heard)
        silent = heard if self.silent is self.heard else between(self.silent, other.silent)
        return ErrorMap(heard, silent, self.message_ticks, self.estimates)

    def radii_towards(self, other: "ErrorMap", parts: Iterable[float]) -> Iterator[float]:
        """The radius of each such map, without the work on its other matrices."""
        heard, silent = other.heard.state - self.heard.state, other.silent.state - self.silent.state
        for part in parts:
            cycle = self.heard.state + part * heard
            if self.message_ticks > 1:
                rest = matrix_power(self.silent.state + part * silent, self.message_ticks - 1)
                cycle = rest @ cycle
            yield spectral_radius(cycle)

    def cycle(self) -> Matrix:
        """What becomes of the errors from one message to the next."""
        if self.message_ticks == 1:
            return self.heard.state
        return matrix_power(self.silent.state, self.message_ticks - 1) @ self.heard.state

    def radius(self) -> float:
        """The factor by which the slowest error shrinks from one message to the next."""
        return spectral_radius(self.cycle())

    def response(self, inputs: Array, noise: Array, process: Array | None = None) -> Array:
        """Each node's error 2-norm at each tick, from none, for a row of u, v and w a tick."""
        errors = np.zeros(self.heard.state.shape[0])
        norms = np.empty((len(inputs), self.estimates.shape[0]))
        drives = np.hstack([inputs, noise] if process is None else [inputs, noise, process])
        used = 3 if process is None else 4
        heard, silent = (sparse.hstack(t[:used], format="csr") for t in (self.heard, self.silent))
        with np.errstate(over="ignore", invalid="ignore"):
            for k, drive in enumerate(drives):
                tick = silent if k % self.message_ticks else heard
                errors = tick @ np.concatenate((errors, drive))
                norms[k] = self.estimates @ (errors * errors)
        return np.sqrt(np.nan_to_num(norms, nan=np.inf, posinf=np.inf))


def error_map(sampling: Sampling, programs: Sequence[Program], starting: bool = False) -> ErrorMap:
    """Join the programs by their links, as they run after the warm-up or during it."""
    ticks = sampling.system.network.message_ticks
    starts = node_starts(programs)
    estimates = summing(state_slots(programs, "x"), starts[-1])
    messages = message_rows(programs, starts)
    tick = partial(network_tick, sampling, programs, messages, starts, starting=starting)
    heard = tick(heard=True)[0]
    silent = heard if ticks == 1 else tick(heard=False)[0]
    return ErrorMap(heard, silent, ticks, estimates)


def node_starts(programs: Sequence[Program]) -> Ints:
    """Where each node's errors start among the network's, and last their number."""
    return np.cumsum([0, *(sum(map(len, p.with_role("state"))) for p in programs)])


def state_slots(programs: Sequence[Program], name: str) -> list[Ints]:
    """For each node, where one of its states stands among the network's errors."""
    slots, at = [], 0
    for program in programs:
        for signal in program.with_role("state"):
            if signal.name == name:
                slots.append(np.arange(at, at + len(signal)))
            at += len(signal)
    return slots


def summing(slots: Sequence[Ints], width: int) -> Matrix:
    """A row for each node, with a one in each of its slots."""
    columns, ends = np.hstack(slots), np.cumsum([0, *map(len, slots)])
    return sparse.csr_array((np.ones(len(columns)), columns, ends), (len(slots), width))


def late_radius(
    sampling: Sampling, programs: Sequence[Program], late: int, starting: bool = False
) -> float:
    """The spectral radius over a message period, where every message is so many ticks late."""
    ticks = sampling.system.network.message_ticks
    starts = node_starts(programs)
    tick = partial(
        network_tick, sampling, programs, message_rows(programs, starts), starts, starting=starting
    )
    (heard, brought), silent = tick(heard=True, late=late), tick(heard=False)[0].state
    periods, phase = divmod(late, ticks)
    after, size = matrix_power(silent, ticks - 1 - phase), starts[-1]
    own = after @ (heard.state - brought) @ matrix_power(silent, phase)
    # The errors of so many earlier periods are states too.
    whole = (periods + 1) * size
    top = placed(own.tocsr(), 0, whole) + placed((after @ brought).tocsr(), periods * size, whole)
    cycle = sparse.vstack([top, sparse.eye_array(whole - size, whole)], format="csr")
    return spectral_radius(cycle) if whole <= _LATE_EXACT else _growth(cycle, periods)


def _growth(cycle: Matrix, periods: int) -> float:
    """The factor by which a random error comes to grow, where eigenvalues would take too long."""
    errors, logs = np.random.default_rng(0).standard_normal(cycle.shape[0]), []
    for _ in range(1000 + 20 * periods):
        errors = cycle @ errors
        size = float(np.linalg.norm(errors)) or 1e-300
        errors /= size
        logs.append(np.log(size))
    return float(np.exp(np.mean(logs[len(logs) // 2 :])))


def placed(matrix: Matrix, first_column: int, width: int) -> Matrix:
    """The matrix among further columns of zeros."""
    parts = (matrix.data, matrix.indices + first_column, matrix.indptr)
    return sparse.csr_array(parts, (matrix.shape[0], width))


def message_rows(programs: Sequence[Program], starts: Ints) -> dict[tuple[int, int], Matrix]:
    """Each message, by sender and receiver, in terms of the network's states."""
    messages = {}
    for node, program in enumerate(programs):
        signals = linearise_messages(program).signals
        for link in program.links:
            rows = placed(signals[link.outbound.signal], starts[node], starts[-1])
            messages[node, link.inbound.sender] = rows
    return messages


def network_tick(
    sampling: Sampling,
    programs: Sequence[Program],
    messages: dict[tuple[int, int], Matrix],
    starts: Ints,
    heard: bool,
    late: int = 0,
    starting: bool = False,
) -> tuple[Tick, Matrix]:
    """With the true state as origin, the plant moves by Bd u in a tick, and errors by the rest.

    The matrix is the part of `Tick.state` that comes through messages.
    """
    system, Bd = sampling.system, sparse.csr_array(sampling.Bd)
    every_input = sparse.eye_array(Bd.shape[1], format="csr")
    state, brought, inputs, noise, process = [], [], [], [], []
    for index, (node, program) in enumerate(zip(system.nodes, programs, strict=True)):
        step = linearise_step(program, heard, late, starting=starting)
        after = _states_after(sampling, program, step)
        size = after.shape[0]
        own = placed(after[:, :size], starts[index], starts[-1])
        brought.append(sparse.csr_array(own.shape))
        for link in program.links:
            if link.heard:
                inbox = after[:, step.columns[link.inbound.signal]]
                brought[-1] += inbox @ messages[link.inbound.sender, index]
        state.append(own + brought[-1])
        noise.append(after[:, step.columns["y"]])
        known = after[:, step.columns["u"]] @ every_input[list(node.known)]
        held = np.ones(len(program.states)), (np.arange(len(program.states)), program.states)
        moved = sparse.csr_array(held, (size, Bd.shape[0]))
        process.append(noise[-1] @ sparse.csr_array(node.C) - moved)
        through = noise[-1] @ sparse.csr_array(system.feedthrough(index))
        inputs.append(known + process[-1] @ Bd + through)
    stack = partial(sparse.vstack, format="csr")
    noises = sparse.block_diag(noise, format="csr")
    return Tick(stack(state), stack(inputs), noises, stack(process)), stack(brought)


def _states_after(sampling: Sampling, program: Program, step: Linearised) -> Matrix:
    after = {signal.name: step.signals[signal.name] for signal in program.with_role("state")}
    if not all(sampling.identifiable(program.index)):
        # A mix of inputs that moves no state is no error, though nothing ever corrects it.
        Bbar = sampling.Bd[program.states][:, sampling.system.unknown(program.index)]
        seen = snap(sampling.input_inverse(program.index, sampling.Bd) @ Bbar)
        after["uhat"] = sparse.csr_array(seen) @ after["uhat"]
    return sparse.vstack(list(after.values()), format="csr")


def spectral_radius(matrix: Matrix) -> float:
    """Block by block, which is fast, and exact for the repeated poles along a chain."""
    if not np.isfinite(matrix.data).all():
        return np.inf
    matrix = matrix.copy()
    matrix.eliminate_zeros()
    _, group = connected_components(matrix, connection="strong")
    sizes = np.bincount(group)
    single = np.abs(matrix.diagonal()[sizes[group] == 1]).max(initial=0)
    order = np.argsort(group, kind="stable")
    order, ends = order[sizes[group[order]] > 1], np.cumsum(sizes[sizes > 1])
    small = matrix.shape[0] <= _SLICED_DENSE
    matrix = matrix.toarray()[np.ix_(order, order)] if small else matrix[order][:, order].tocsr()
    radii: dict[bytes, float] = {}
    for start, end in zip([0, *ends], ends, strict=False):
        block = matrix[start:end, start:end]
        key = (
            _fingerprint(sparse.csr_array(block))
            if end - start > _SMALL
            else _dense(block).tobytes()
        )
        if key not in radii:
            radii[key] = _block_radius(block)
    return float(max([single, *radii.values()]))


def _dense(block: Matrix | Array) -> Array:
    return np.asarray(block.toarray() if sparse.issparse(block) else block)  # type: ignore[union-attr]


def _fingerprint(block: Matrix) -> bytes:
    """The same for blocks that differ only in the order of their states, as mirror images do.

    It is the entries and their powers' row sums, each sorted; the sums are cut to single precision,
    which forgets the order of their terms.
    """
    parts, walk = [np.sort(block.data)], np.ones(block.shape[0])
    for _ in range(8):
        walk = block @ walk
        walk /= np.abs(walk).max() or 1
        parts.append(np.sort(walk).astype(np.float32))
    return b"".join(part.tobytes() for part in parts)


def _block_radius(block: Matrix) -> float:
    size = block.shape[0]
    if size > _DENSE_MAX:
        start = np.random.default_rng(0).standard_normal(size)
        try:
            poles = eigs(block, 12, v0=start, ncv=80, tol=1e-9, return_eigenvectors=False)
            return float(np.abs(poles).max())
        except ArpackError:
            pass
    return float(np.abs(np.linalg.eigvals(_dense(block))).max())
