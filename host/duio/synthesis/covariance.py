"""Covariances of linear recursions, by doubling: k steps cover 2**k ticks."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from duio.model import Array

_DOUBLINGS = 50
"""A covariance is followed for 2 to this power of ticks, by when float64 has no more to show."""
_GONE = 1e-7
"""What may be left of the start, over the largest deviation, in a state that no noise reaches."""


class Span(NamedTuple):
    """Some ticks of e = A e + noise, in which the noise adds the covariance Q."""

    A: Array
    Q: Array

    def after(self, P: Array) -> Array:
        """The covariance at the end, from that at the start."""
        return np.asarray(self.A @ P @ self.A.T + self.Q)

    def then(self, later: "Span") -> "Span":
        """Both, one after the other."""
        return Span(later.A @ self.A, later.after(self.Q))

    def times(self, count: int) -> "Span":
        """This, so many times over; at least once."""
        if count == 1:
            return self
        twice = self.then(self).times(count // 2)
        return twice.then(self) if count % 2 else twice

    def in_steps(self, count: int) -> Iterator["Span"]:
        """`times` a power of two, in steps that end at each half octave.

        So one of them ends near the first peak of an error that swings, whatever its frequency.
        """
        span, size, done = self, 1, 0
        while done < count:
            if done == 4 * size:
                span, size = span.then(span), 2 * size
            done += size
            yield span

    def settled(self) -> Array:
        """The covariance that repeating it leads to. It is infinite where there is none."""
        span, growth = self, np.zeros(len(self.A))
        with np.errstate(all="ignore"):
            for _ in range(_DOUBLINGS):
                before, span = np.diag(span.Q), span.then(span)
                last, growth = growth, np.nan_to_num(np.diag(span.Q) / before - 1, posinf=1)
                # Noise that has yet to reach a slow mode can hide under that of the fast ones.
                if max(growth.max(), last.max()) < 1e-4 and _forgets(span):
                    return span.Q
                if not np.isfinite(span.Q).all():
                    break
        return np.full_like(self.Q, np.inf)


def _forgets(span: Span) -> bool:
    size = np.sqrt(np.abs(np.diag(span.Q)))
    return bool((np.abs(span.A) @ size <= 0.1 * size + _GONE * size.max()).all())


def gain(P: Array, H: Array, R: Array) -> Array:
    """The Kalman gain for the measurement H e + noise of covariance R."""
    S = H @ P @ H.T + R
    size = np.sqrt(np.abs(np.diag(S)))[:, None]
    return np.asarray((np.linalg.solve(S / size / size.T, H @ P / size) / size).T)


def updated(P: Array, H: Array, R: Array) -> Array:
    """The covariance after that measurement."""
    K = gain(P, H, R)
    return Span(np.eye(len(P)) - K @ H, K @ R @ K.T).after(P)


def riccati(F: Array, Q: Array, H: Array, R: Array, doublings: int = _DOUBLINGS) -> Array:
    """A Kalman filter's covariance before a measurement, 2**doublings ticks after an exact start.

    Unlike a solver by eigenvectors, it needs no care for modes on the unit circle. The states
    must be scaled evenly.
    """
    P = Q
    for _, (_, _, later) in zip(
        range(doublings), islice(riccati_steps(F, Q, H, R), 1, None), strict=False
    ):
        more, P = np.diag(later - P), later
        if (np.abs(more) <= 1e-10 * np.diag(P)).all() or np.abs(P).max() > 1e40:
            break
    return P


def riccati_steps(F: Array, Q: Array, H: Array, R: Array) -> Iterator[tuple[Array, Array, Array]]:
    """A, G and P for 1, 2, 4 and more ticks, over which X becomes P + A' X inv(I + G X) A."""
    A, G, P = F.T, H.T @ np.linalg.solve(R, H), Q
    while True:
        yield A, G, P
        first, second = np.hsplit(np.linalg.solve(np.eye(len(P)) + G @ P, np.hstack([A, G])), 2)
        more = A.T @ P @ first
        A, G, P = A @ first, G + A @ second @ A.T, P + (more + more.T) / 2
        G = (G + G.T) / 2


def recursion(step: Array, z: Array) -> Array:
    """Rows of z[k] += step z[k - 1], in place. It doubles its reach, so few passes are needed."""
    power, reach = step.T, 1
    while reach < len(z) and np.abs(power).max() > 1e-14:
        z[reach:] += z[:-reach] @ power
        power, reach = power @ power, 2 * reach
    return z
