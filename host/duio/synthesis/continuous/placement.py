"""A modest, sparse K that puts the poles of an observable A + K C left of -decay.

Slower modes go to about -decay times 1, 1.2, 1.4 and so on, and keep their frequency. One output at
a time gives the sparsest K, so that is tried first, and then robust placement. A shifted Riccati
gain is taken if theirs are over three times as large or fail the self-check, or for over 20 poles.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count

import numpy as np
from scipy import linalg

from duio.model import Array
from duio.synthesis.continuous.spectrum import Spectrum, eigenvalues, slow_subspace
from duio.synthesis.continuous.subspaces import (
    RANK_TOLERANCE,
    Ranks,
    complement,
    norm,
    unobservable,
)

SLACK = 1e-7
"""The share of `decay` by which round-off may leave a pole short of it."""
PRICE_OF_SPARSITY = 3.0
"""How many times the Riccati gain an exact placement may cost."""
LARGEST_EXACT = 20
"""The order beyond which exact placement is slow and ill-conditioned."""


def slow_modes(A: Array, decay: float) -> Array:
    """The invariant subspace of the modes that have to be moved."""
    return slow_subspace(A, -decay * (1 - SLACK / 2), norm(A))


def injections(A: Array, C: Array, decay: float) -> Iterator[Array]:
    """Candidates for K, best first. None of them moves a mode that is fast enough already."""
    slow = slow_modes(A, decay)
    if not slow.size:
        yield np.zeros(C.T.shape)
        return
    A_slow, C_slow, taken = slow.T @ A @ slow, C @ slow, eigenvalues(A)
    riccati = attempt(partial(_shifted_riccati, A_slow, C_slow, decay))
    affordable = np.inf if riccati is None else PRICE_OF_SPARSITY * norm(riccati)
    reserve = [] if riccati is None else [riccati]
    for method in (_output_by_output, _jointly) if len(A_slow) <= LARGEST_EXACT else ():
        K = attempt(partial(method, A_slow, C_slow, _ladder(decay, len(A_slow), taken), decay))
        if K is not None and norm(K) <= affordable:
            yield slow @ K
        elif K is not None:
            reserve.append(K)
    for K in reserve:
        yield slow @ K


def similar_to(A: Array, C: Array, target: Array, G: Array) -> Array:
    """The K that makes A + K C similar to `target`, which shares no eigenvalue with A.

    X (A + K C) = target X and X K = G are linear in X.
    """
    return np.linalg.solve(linalg.solve_sylvester(target, -A, G @ C), G).astype(np.float64)


def attempt(method: Callable[[], Array]) -> Array | None:
    """A method's result, or None if it breaks down."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            K = method()
        except (np.linalg.LinAlgError, ValueError):
            return None
    return K if np.isfinite(K).all() else None


def _ladder(decay: float, order: int, taken: Spectrum) -> Iterator[float]:
    """-decay (1, 1.2, 1.4, ...), closer for a high order, and clear of the plant's own poles."""
    step = decay * min(0.2, 2 / order)
    rungs = (-decay - k * step for k in count())
    return (rung for rung in rungs if np.abs(taken.real - rung).min() > step / 20)


def _target(A: Array, ladder: Iterator[float], decay: float) -> Array:
    """A matrix with the poles for A. An oscillation keeps its frequency: that takes least gain."""
    blocks = []
    for pole in sorted(eigenvalues(A), key=lambda pole: abs(pole.imag)):
        if abs(pole.imag) < decay / 10:
            blocks.append([[next(ladder)]])
        elif pole.imag > 0:
            real = next(ladder)
            blocks.append([[real, pole.imag], [-pole.imag, real]])
    return np.asarray(linalg.block_diag(*blocks))


def _output_by_output(A: Array, C: Array, ladder: Iterator[float], decay: float) -> Array:
    """The output that shows fewest modes places those, and so on with the modes that are left.

    An output then feeds only what the earlier ones cannot see: a position, only the position.
    The last output gets the slowest poles, and so passes on least noise.
    """
    size, rest, stages = norm(A), np.eye(len(A)), []
    while rest.size:
        A_rest, C_rest = rest.T @ A @ rest, C @ rest
        options = [(unobservable(A_rest, row[None], Ranks(), size), row) for row in C_rest]
        useful = [option for option in options if option[0].shape[1] < len(A_rest)]
        hidden, row = max(useful, key=lambda option: (option[0].shape[1], norm(option[1])))
        sensors = row @ linalg.pinv(C_rest, atol=RANK_TOLERANCE)  # averages redundant outputs
        stages.append((rest @ complement(hidden), sensors[None]))
        rest = rest @ hidden
    K = np.zeros(C.T.shape)
    for seen, sensors in reversed(stages):
        A_seen = seen.T @ A @ seen
        target, ones = _target(A_seen, ladder, decay), np.ones((len(A_seen), 1))
        K += seen @ similar_to(A_seen, sensors @ C @ seen, target, ones) @ sensors
    return K


def _jointly(A: Array, C: Array, ladder: Iterator[float], decay: float) -> Array:
    """Robust placement (Tits and Yang) through all the outputs at once."""
    from scipy.signal import place_poles

    outputs = Ranks().image(C)
    poles = np.linalg.eigvals(_target(A, ladder, decay))
    return np.asarray(-place_poles(A.T, C.T @ outputs, poles).gain_matrix.T @ outputs.T)


def _shifted_riccati(A: Array, C: Array, decay: float) -> Array:
    """The Kalman gain of A + decay I with little process noise. It sets no pole exactly."""
    identity = np.eye(len(A))
    X = linalg.solve_continuous_are(A.T / decay + identity, C.T, 0.01 * identity, np.eye(len(C)))
    return np.asarray(-decay * X @ C.T)
