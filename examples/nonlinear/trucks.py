"""Trucks that the road benchmark's linear model only approximates: with drag, and limited power."""

import numpy as np

TRUCKS = 6
LAG = 0.6  # s, of the drive line
DRAG = 2e-4  # 1/m: air drag over the mass, for a speed of 1 m/s
ROLLING = 0.06  # m/s^2
POWER = 22.0  # W/kg


def derivative(t, x, u, power=POWER):
    """dx/dt. x has s, v and a for each truck; u has every command, and then every grade."""
    _, v, a = x.reshape(TRUCKS, 3).T
    command, grade = u.reshape(2, TRUCKS)
    engine = np.minimum(command, power / np.maximum(v, 1.0))
    resistance = DRAG * v * np.abs(v) + ROLLING * np.tanh(v)
    return np.column_stack([v, a - grade - resistance, (engine - a) / LAG]).ravel()
