"""The gain of least variance for an error that moves as (A + K C) e + (G + K N) w."""

import numpy as np
from scipy import linalg

from duio.model import Array
from duio.synthesis.covariance import riccati


def least_variance(A: Array, C: Array, G: Array, N: Array, discrete: bool) -> Array:
    """K, for white w of unit size. N must have full row rank."""
    if not (A.size and C.size):
        return np.zeros(C.T.shape)
    # Whiten the outputs, and take out of G what they share with it.
    whiten = linalg.inv(linalg.cholesky(N @ N.T, lower=True))
    C, N = whiten @ C, whiten @ N
    shared = G @ N.T
    A, G = A - shared @ C, G - shared @ N
    size, identity = float(np.linalg.norm(G)) or 1.0, np.eye(len(C))
    G, C = G / size, C * size
    Q = G @ G.T + 1e-14 * np.eye(len(A))
    if discrete:
        P = riccati(A, Q, C, identity)
        K = np.linalg.solve(C @ P @ C.T + identity, C @ P @ A.T).T
    else:
        K = linalg.solve_continuous_are(A.T, C.T, Q, identity) @ C.T
    return np.asarray(-(K * size + shared) @ whiten)


def within_radius(A: Array, C: Array, radius: float) -> Array:
    """A modest K that puts the poles of an observable, discrete A + K C inside the radius."""
    n, p = C.T.shape
    noise = np.eye(n + p) * np.append(np.full(n, 0.1 * (1 - radius)), np.ones(p))
    return radius * least_variance(A / radius, C, noise[:n], noise[n:], discrete=True)
