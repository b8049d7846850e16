"""The plant and the output injection over one period.

W and L come from the continuous plant, since sampling changes relative degrees and adds zeros. Ld
keeps W invariant up to terms in h^2, and maps each placed pole p near exp(p h). Both are exact if A
leaves W invariant. Where round-off defeats that, the slowest pole goes to exp(-2).
"""

from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import shortest_path

from duio.errors import DesignError
from duio.model import Array, Plant
from duio.synthesis.continuous.blocks import Block, blocks, noise_of
from duio.synthesis.continuous.geometry import quotient
from duio.synthesis.continuous.optimal import least_variance
from duio.synthesis.continuous.placement import attempt, similar_to, slow_modes
from duio.synthesis.continuous.result import Gains
from duio.synthesis.continuous.structure import cut, once_each, pieces
from duio.synthesis.continuous.subspaces import (
    Ranks,
    chop,
    complement,
    norm,
    sparse_basis,
    unobservable,
)

_FASTEST = 2.0
"""The decay in one period that is settled for, where a faster one cannot be placed."""


def zero_order_hold(A: Array, B: Array, period: float) -> tuple[Array, Array]:
    """Ad and Bd. An entry is exactly zero where no path through A leads to it.

    Where a column of A is zero, that of Ad is exactly the unit column.
    """
    Ad, Bd = np.zeros(A.shape), np.zeros(B.shape)
    hold = once_each(lambda block: _hold(block, period))
    for piece in pieces(A):
        states = piece.states
        Ad[states[:, None], states], integral = hold(cut(A, states, states))
        Bd[states] = integral @ B[states]
    return Ad, Bd


def over_ticks(plant: Plant, period: float, ticks: int = 1) -> tuple[Array, Array]:
    """Ad and Bd for an input that is held for so many periods."""
    if not plant.discrete:
        return zero_order_hold(plant.A, plant.B, period * ticks)
    n, m = plant.B.shape
    whole = np.block([[plant.A, plant.B], [np.zeros((m, n)), np.eye(m)]])
    power = np.linalg.matrix_power(whole, ticks)
    return power[:n, :n], power[:n, n:]


def _hold(A: Array, period: float) -> tuple[Array, Array]:
    """exp(A h), and the integral of exp(A s) over the period."""
    n, identity = len(A), np.eye(len(A))
    even, (scale, _) = linalg.matrix_balance(A, permute=False, separate=True)
    both = attempt(
        partial(linalg.expm, np.block([[even * period, identity], [np.zeros((n, 2 * n))]]))
    )
    if both is None:
        raise DesignError(
            f"the plant grows beyond the range of a float within one period of {period:g} s. "
            "Shorten the period, and check that A is in units of 1/s."
        )
    reached = np.isfinite(shortest_path(sparse.csr_array(A != 0), unweighted=True))
    Ad, mean = (np.where(reached, scale[:, None] * M / scale, 0.0) for M in np.hsplit(both[:n], 2))
    idle = ~A.any(axis=0)
    Ad[:, idle] = mean[:, idle] = identity[:, idle]
    return Ad, period * mean


def sampled_injection(
    gains: Gains, node: int, period: float, noisier: float = 1.0, rate: float = 0.0
) -> Array:
    """Ld for xhat += Ld (C xhat_predicted - y), whose error map is (I + Ld C) Ad.

    The map keeps W invariant up to terms in h^2, and has poles close to exp(p h) on the quotient
    for the placed poles p. Both are exact where A itself leaves W invariant, as in a platoon. For
    decay = "auto" it has the least variance, with the process noise `noisier` times larger, among
    those whose free poles die out at `rate` or faster.

    A discrete plant needs no sampling. Its step is xhat += Ld (C xhat - y) on the last tick's y.
    """
    gains = gains.at_node(node)
    system, own = gains.system, gains.nodes[0]
    if system.plant.discrete and noisier == 1:
        return own.L
    Ld, radius = np.zeros(own.L.shape), float(np.exp(-rate * period))
    for states, outputs, block in blocks(system, 0, own, gains.scale):
        if block.C.size and block.P.size:
            even, output_scale = block.in_balance()
            if noise := noise_of(system, 0, states, outputs):
                process = noisier * noise[0] * period**0.5 / block.scale
                step = None if system.plant.discrete else period
                gain = chop(_for_noise(even, process, noise[1] / output_scale, step, radius))
            else:
                gain = chop(_block_injection(even, system.decay, period))
            Ld[states[:, None], outputs] = gain * block.scale[:, None] / output_scale
    return Ld


def _for_noise(
    block: Block, process: Array, sensors: Array, period: float | None, radius: float
) -> Array:
    """A friend of W, and the Kalman gain on the outputs left over. No period means discrete."""
    A, _, C, W, P, _, _ = block
    reached, noise = Ranks().svd(C @ W)[2], np.hstack([np.zeros(C.shape), np.diag(sensors)])
    pushes = np.hstack([np.diag(process), np.zeros(C.T.shape)])
    if period is not None:
        A = _hold(A, period)[0]
        C, noise = C @ A, noise + C @ pushes
    step = quotient(A, C, W, P, reached)
    G, N = P @ pushes + step.friend @ noise, step.H @ noise
    free = np.eye(len(P))
    if radius < 1:
        change = step.A - free
        free = complement(unobservable(change, step.C, Ranks(), norm(change)))
    K = least_variance(free.T @ step.A @ free / radius, step.C @ free / radius, free.T @ G, N, True)
    return np.asarray(P.T @ (step.friend + free @ K @ step.H))


def _block_injection(block: Block, decay: float, period: float) -> Array:
    """The placed gain or, where sampling at this period hides a mode, L held for a period."""
    placed = attempt(partial(_placed, block, decay, period))
    if placed is not None:
        return placed
    A, _, C, _, P, L, _ = block
    return P.T @ _hold(P @ (A + L @ C) @ P.T, period)[1] @ P @ L


def _placed(block: Block, decay: float, period: float) -> Array:
    """A friend of W for the pair (Ad, C Ad), then the poles through the outputs left over."""
    A, _, C, W, P, L, _ = block
    reached = Ranks().svd(C @ W)[2]
    Ad, _ = _hold(A, period)
    flow, step = quotient(A, C, W, P, reached), quotient(Ad, C @ Ad, W, P, reached)
    size = max(norm(A), norm(flow.A))
    free = sparse_basis(complement(unobservable(flow.A, flow.C, Ranks(), size)))
    moved = free @ slow_modes(free.T @ flow.A @ free, decay)
    if not moved.size:
        return P.T @ step.friend
    K = moved.T @ P @ L @ flow.H.T
    closed = moved.T @ flow.A @ moved + K @ flow.C @ moved
    A_moved, C_moved = moved.T @ step.A @ moved, step.C @ moved

    def gain(time: float) -> Array:
        target, integral = _hold(closed, time)
        return similar_to(A_moved, C_moved, target, integral @ K @ flow.H @ step.H.T)

    def radius(Kd: Array) -> float:
        return float(np.abs(np.linalg.eigvals(A_moved + Kd @ C_moved)).max())

    Kd = attempt(partial(gain, period))
    # Poles that all die within a period look alike, and round-off then decides where they go.
    if decay * period > _FASTEST and (Kd is None or radius(Kd) > np.exp(-_FASTEST)):
        Kd = gain(_FASTEST / decay)
    if Kd is None:
        raise np.linalg.LinAlgError
    return P.T @ (step.friend + moved @ Kd @ step.H)
