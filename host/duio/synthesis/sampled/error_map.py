"""How small errors of the whole network evolve, read off the step programs themselves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, eigs, matrix_power

from duio.model import Array
from duio.synthesis.sampled.exact import snap
from duio.synthesis.sampled.sampling import Sampling
from duio_codegen.linear import Linearised, Matrix, linearise_messages, linearise_step
from duio_codegen.program import Program

_SMALL, _DENSE_MAX = 40, 1500


class Tick(NamedTuple):
    """errors = state @ errors + inputs @ u + noise @ v, for the plant's u and the sensors' v."""

    state: Matrix
    inputs: Matrix
    noise: Matrix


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
        heard, silent = (
            Tick(*(a + part * (b - a) for a, b in zip(mine, theirs, strict=True)))
            for mine, theirs in ((self.heard, other.heard), (self.silent, other.silent))
        )
        return ErrorMap(heard, silent, self.message_ticks, self.estimates)

    def radius(self) -> float:
        """The factor by which the slowest error shrinks from one message to the next."""
        cycle = self.heard.state
        if self.message_ticks > 1:
            cycle = matrix_power(self.silent.state, self.message_ticks - 1) @ cycle
        return _spectral_radius(cycle)

    def response(self, inputs: Array, noise: Array) -> Array:
        """Each node's error 2-norm at each tick, from none, for a row of u and of v a tick."""
        errors = np.zeros(self.heard.state.shape[0])
        norms = np.empty((len(inputs), self.estimates.shape[0]))
        drives = np.hstack([inputs, noise])
        heard, silent = (sparse.hstack(tick, format="csr") for tick in (self.heard, self.silent))
        with np.errstate(over="ignore", invalid="ignore"):
            for k, drive in enumerate(drives):
                tick = silent if k % self.message_ticks else heard
                errors = tick @ np.concatenate((errors, drive))
                norms[k] = self.estimates @ (errors * errors)
        return np.sqrt(np.nan_to_num(norms, nan=np.inf, posinf=np.inf))


def error_map(sampling: Sampling, programs: Sequence[Program]) -> ErrorMap:
    """Join the programs by their links."""
    ticks = sampling.system.network.message_ticks
    sizes = [sum(map(len, program.with_role("state"))) for program in programs]
    starts, n = np.cumsum([0, *sizes]), len(sampling.Ad)
    columns = (starts[:-1, None] + np.arange(n)).ravel()
    estimates = sparse.csr_array(
        (np.ones(len(columns)), columns, n * np.arange(len(sizes) + 1)), (len(sizes), starts[-1])
    )
    messages = _messages(programs, starts)
    heard = _tick(sampling, programs, messages, starts, heard=True)
    silent = heard if ticks == 1 else _tick(sampling, programs, messages, starts, heard=False)
    return ErrorMap(heard, silent, ticks, estimates)


def _placed(matrix: Matrix, first_column: int, width: int) -> Matrix:
    parts = (matrix.data, matrix.indices + first_column, matrix.indptr)
    return sparse.csr_array(parts, (matrix.shape[0], width))


def _messages(programs: Sequence[Program], starts: Array) -> dict[tuple[int, int], Matrix]:
    """Each message, by sender and receiver, in terms of the network's states."""
    messages = {}
    for node, program in enumerate(programs):
        signals = linearise_messages(program).signals
        for link in program.links:
            placed = _placed(signals[link.outbound.signal], starts[node], starts[-1])
            messages[node, link.inbound.sender] = placed
    return messages


def _tick(
    sampling: Sampling,
    programs: Sequence[Program],
    messages: dict[tuple[int, int], Matrix],
    starts: Array,
    heard: bool,
) -> Tick:
    """With the true state as origin, the plant moves by Bd u in a tick, and errors by the rest."""
    system, Bd = sampling.system, sparse.csr_array(sampling.Bd)
    every_input = sparse.eye_array(Bd.shape[1], format="csr")
    state, inputs, noise = [], [], []
    for index, (node, program) in enumerate(zip(system.nodes, programs, strict=True)):
        step = linearise_step(program, heard)
        after = _states_after(sampling, program, step)
        size = after.shape[0]
        own = _placed(after[:, :size], starts[index], starts[-1])
        for link in program.links:
            inbox = after[:, step.columns[link.inbound.signal]]
            own = own + inbox @ messages[link.inbound.sender, index]
        state.append(own)
        noise.append(after[:, step.columns["y"]])
        known = after[:, step.columns["u"]] @ every_input[list(node.known)]
        moved = noise[-1] @ sparse.csr_array(node.C) - sparse.eye_array(size, Bd.shape[0])
        inputs.append(known + moved @ Bd)
    return Tick(
        sparse.vstack(state, format="csr"),
        sparse.vstack(inputs, format="csr"),
        sparse.block_diag(noise, format="csr"),
    )


def _states_after(sampling: Sampling, program: Program, step: Linearised) -> Matrix:
    after = {signal.name: step.signals[signal.name] for signal in program.with_role("state")}
    if not all(sampling.gains.nodes[program.index].identifiable):
        # A mix of inputs that moves no state is no error, though nothing ever corrects it.
        Bbar = sampling.Bd[:, sampling.system.unknown(program.index)]
        seen = snap(sampling.input_inverse(program.index, sampling.Bd) @ Bbar)
        after["uhat"] = sparse.csr_array(seen) @ after["uhat"]
    return sparse.vstack(list(after.values()), format="csr")


def _spectral_radius(matrix: Matrix) -> float:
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
    matrix = matrix[order][:, order].tocsr()
    radii: dict[bytes, float] = {}
    for start, end in zip([0, *ends], ends, strict=False):
        block = matrix[start:end, start:end]
        key = _fingerprint(block) if end - start > _SMALL else block.toarray().tobytes()
        if key not in radii:
            radii[key] = _block_radius(block)
    return float(max([single, *radii.values()]))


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
    return float(np.abs(np.linalg.eigvals(block.toarray())).max())
