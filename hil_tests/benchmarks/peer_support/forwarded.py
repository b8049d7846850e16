"""What an engineer would write in an afternoon: a Kalman filter on each vehicle, forwarded."""

import numpy as np

from duio.model import Array


def measure(P: Array, H: Array, R: Array) -> tuple[Array, Array]:
    """The Kalman gain, and the covariance that it leaves."""
    K = np.linalg.solve(H @ P @ H.T + R, H @ P).T
    left = P - K @ H @ P
    return K, (left + left.T) / 2


def forwarded(y: Array, noise: Array, h: float, jerk: float, age: Array | int) -> list[Array]:
    """s, v and a by tick, of a constant-acceleration filter, moved on by its age in ticks.

    The columns of `y` are position and speed, with NaN where there is no reading.
    """
    F = np.array([[1, h, h**2 / 2], [0, 1, h], [0, 0, 1]])
    Q = jerk * np.array(
        [[h**5 / 20, h**4 / 8, h**3 / 6], [h**4 / 8, h**3 / 3, h**2 / 2], [h**3 / 6, h**2 / 2, h]]
    )
    x, P, own = np.zeros(3), 1e6 * np.eye(3), np.empty((len(y), 3))
    for tick, reading in enumerate(y):
        H = np.eye(2, 3)[there := ~np.isnan(reading)]
        K, P = measure(F @ P @ F.T + Q, H, np.diag(noise[there] ** 2))
        x = own[tick] = F @ x + K @ (reading[there] - H @ F @ x)
    (s, v, a), t = own[np.maximum(np.arange(len(y)) - age, 0)].T, age * h
    return [s + v * t + a * t**2 / 2, v + a * t, a]
