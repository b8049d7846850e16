"""The shifts of the state that nothing can tell, because every output that sees them wraps."""

import math
from fractions import Fraction

import numpy as np
from scipy import linalg

from duio.model import Array, System, by_name

_DENOMINATOR_MAX = 256
"""Of the ratio of two sensors' turns, as through a gear."""
_ROUND_OFF = 1e-7
"""Of a float32. A ratio that is so near a fraction is taken as that."""


def moduli(system: System) -> Array:
    """By output; zero for one that does not wrap."""
    return by_name(system.plant.modulus, system.outputs, 0)


def turns_of(system: System) -> Array:
    """A column for each *turn*: a shift that the dynamics keep, and that no reading shows.

    A shaft's turn is the angle after which all its encoders read as before.
    """
    modulus, C = moduli(system), system.C
    if not modulus.any():
        return np.zeros((C.shape[1], 0))
    fixed = np.vstack([system.plant.change, C[modulus == 0]])
    size = np.abs(fixed).max(axis=1, keepdims=True)
    idle: Array = linalg.null_space(fixed / np.where(size > 0, size, 1), 1e-10)
    wraps = (C[modulus > 0] / modulus[modulus > 0, None]) @ idle
    if not (rank := np.linalg.matrix_rank(wraps) if wraps.size else 0):
        return idle[:, :0]
    leading = np.sort(linalg.qr(wraps.T, pivoting=True)[2][:rank])
    turns = []
    for turn in np.linalg.pinv(wraps[leading]).T:
        ratios = [Fraction(each).limit_denominator(_DENOMINATOR_MAX) for each in wraps @ turn]
        if np.allclose(np.array(ratios, float), wraps @ turn, _ROUND_OFF, 1e-12):
            shift = idle @ turn * math.lcm(*(ratio.denominator for ratio in ratios))
            turns.append(np.where(np.abs(shift) > 1e-9 * np.abs(shift).max(), shift, 0.0))
    return np.array(turns).reshape(-1, C.shape[1]).T


def within_a_turn(x: Array, turns: Array) -> Array:
    """Rows of states, less the whole turns that bring them nearest to zero."""
    if not turns.any():
        return x
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(x - np.nan_to_num(np.rint(x @ np.linalg.pinv(turns).T)) @ turns.T)
