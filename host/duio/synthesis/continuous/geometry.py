"""W*_g of one balanced block, by orthogonal transformations alone."""

from dataclasses import dataclass

import numpy as np

from duio.model import Array, System
from duio.synthesis.continuous.spectrum import eigenvalues, ordered, outer_subspace, slow_subspace
from duio.synthesis.continuous.subspaces import Ranks, complement, norm, sparse_basis, unobservable


@dataclass(frozen=True, eq=False)
class Quotient:
    """What is left of (A, C) modulo a conditioned invariant W.

    Every P L = friend + K H keeps W invariant, and induces the map A + K C.
    """

    friend: Array
    H: Array
    """Orthonormal rows: the combinations of outputs that W does not reach."""
    A: Array
    C: Array


@dataclass(frozen=True, eq=False)
class Geometry:
    """W*_g, its complement, and the invariant zeros."""

    W: Array
    P: Array
    assignable: Array
    """Orthonormal columns in the quotient, across the directions of the good zeros."""
    good_zeros: tuple[complex, ...]
    bad_zeros: tuple[complex, ...]
    rank_condition: bool
    close: bool
    """Whether a rank decision was close."""


def quotient(A: Array, C: Array, W: Array, P: Array, reached: int) -> Quotient:
    """The quotient by W, where C W has the rank `reached`."""
    left, values, right = np.linalg.svd(C @ W)
    inverse = right[:reached].T / values[:reached] @ left[:, :reached].T
    friend = -P @ A @ W @ inverse
    H = sparse_basis(left[:, reached:]).T
    return Quotient(friend, H, (P @ A + friend @ C) @ P.T, H @ C @ P.T)


def infimal_invariant(A: Array, inputs: Array, C: Array, ranks: Ranks) -> Array:
    """W*, the limit of W <- W + A (W ∩ Ker C) from the orthonormal columns `inputs`."""
    W, size = inputs, norm(A)
    while W.shape[1] < len(A):
        outside = complement(W)
        new = ranks.image(outside.T @ A @ W @ ranks.kernel(C @ W), size)
        if not new.size:
            break
        W = np.hstack([W, outside @ new])
    return W


def geometry(A: Array, Bbar: Array, C: Array, system: System) -> Geometry:
    """W* and the directions of the bad zeros: the modes of its quotient that no output shows."""
    ranks, margin, shift = Ranks(), system.settings.zero_margin, int(system.plant.discrete)
    # A - I has the same conditioned invariants, and a sampled plant's couplings stand out in it.
    A = A - shift * np.eye(len(A))
    inputs = ranks.image(Bbar)
    W = infimal_invariant(A, inputs, C, ranks)
    P = complement(W).T
    rest = quotient(A, C, W, P, ranks.svd(C @ W)[2])
    size = max(norm(A), norm(rest.A))
    hidden = unobservable(rest.A, rest.C, ranks, size)
    zeros = hidden.T @ rest.A @ hidden + shift * np.eye(hidden.shape[1])
    if system.plant.discrete:
        bad = outer_subspace(zeros, 1 - margin, max(size, 1.0))
    else:
        bad = slow_subspace(zeros, -margin, max(size, system.decay))
    good = complement(bad)
    W_g = np.hstack([W, P.T @ hidden @ bad])
    P_g = sparse_basis(complement(W_g)).T
    return Geometry(
        W=W_g,
        P=P_g,
        assignable=sparse_basis(P_g @ P.T @ complement(hidden)),
        good_zeros=ordered(eigenvalues(good.T @ zeros @ good)),
        bad_zeros=ordered(eigenvalues(bad.T @ zeros @ bad)),
        rank_condition=ranks.svd(C @ inputs)[2] == inputs.shape[1],
        close=ranks.close,
    )
