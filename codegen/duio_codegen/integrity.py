"""What a node needs to bound its own errors, as a program holds it.

A node's *quantities* are its x, then its uhat, then its outputs. A bound is a whole number of its
quantity's `unit`, so it has the same bits in every number format. A *curve* gives a bound for each
bit length of a count of ticks, and is named by its place in `Integrity.curves`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

ROWS = 17
"""The points of a curve: for 0, 1, 2 to 3, 4 to 7 and so on, up to 65,535."""
SLIP_BITS, SLIP_MAX = 4, 0x3FFF
"""The binary places of `slip`, and its largest value."""
UNKNOWN = 0xFFFE
"""The bound of an estimate that has none, though nothing speaks against it."""
VOID = 0xFFFF
"""The bound of an estimate that is not to be used. As a width, it is no limit at all."""
USUAL = 4
"""A gauge of evidence reads no more than this while all is as the design assumed."""
REACH = 16
"""The width that a gap to a neighbour keeps to in a healthy network."""
GAUGE_MAX = 0x3FFF
CODE_MAX = 112
DECODED = np.array([k if k < 16 else (8 + k % 8) << (k // 8 - 1) for k in range(CODE_MAX + 1)])
"""What a byte of a curve or of a packet stands for: three bits of mantissa, and an exponent."""

Counts = tuple[int, ...]


class Course(IntEnum):
    """What a node of the kalman scheme has last begun."""

    START = 0
    RECOVERY = 1
    FALLBACK = 2


@dataclass(frozen=True, eq=False)
class Tether:
    """How a node of the kalman scheme stays right while the network is not.

    Its *anchor* is a filter on its own readings. Each row of that is a quantity, or else follows
    the quantities as a further one.
    """

    sources: Counts
    """By quantity, the node that keeps it best on its own."""
    hold: int
    """Ticks: the most that lateness makes a network stale by."""
    half_life: int
    """The slowest error of a healthy network halves in no more than 2 to this power of ticks."""
    courses: Counts
    """By `Course` and quantity, a curve of what that adds, over the ticks since it began."""
    allows: Counts
    """By `Course` and row: gaps and innovations are 2 to this power times the steady ones."""
    adrift: Counts
    """By state, a curve of what the age of its update adds in the fallback."""
    delay: int
    """The ticks by which the design expects every message to be late."""
    per_tick_late: Counts
    """By quantity, what each further tick adds."""
    late_times: int
    """By how many times that tick widens the gaps and innovations."""
    rows: Counts
    """The quantities that the anchor observes. Its own rows come first."""
    base: Counts
    """For each of those, the anchor's own steady bound."""
    slack: Counts
    """By row of the anchor, how far from it the estimate may be."""
    shared: tuple[bool, ...]
    """By row, whether it has a part in a state whose source is another node."""
    relies_on: Counts
    """By row, the node that knows it much better than the anchor does, or else this one."""
    cold: Counts
    """By output and quantity, a curve of what the anchor adds, over the readings taken,"""
    lost: Counts
    """and over those that were lately missed."""
    forgets: Counts
    """By output: a missed reading is made up for by about 2 to this power of readings."""
    fragile: Counts
    """By output, the ticks without it after which the anchor must start again."""
    quiet: Counts
    """By output, the most that those two curves may add if its innovation is to be evidence."""
    stages: Counts
    """By row of `cold`, which of the anchor's gains is used."""
    cold_ends: Counts
    """The readings taken at which each of those rows ends, in place of the powers of two."""


@dataclass(frozen=True, eq=False)
class Integrity:
    """Gauge 0 has the evidence of the neighbours, and one for each output follows."""

    unit: NDArray[np.float64]
    """By quantity, a power of two."""
    steady: Counts
    """By quantity, the bound in a healthy network,"""
    limit: Counts
    """the largest that is valid,"""
    stated: tuple[bool, ...]
    """and whether that is the user's."""
    curves: NDArray[np.int64]
    coast: Counts
    """By quantity, a curve of what late updates add."""
    due: Mapping[int, int]
    """By source node, the greatest age of its update in a healthy network."""
    void: Counts
    """By gauge, the reading that contradicts the estimates."""
    fade: int
    """Evidence fades in about 2 to this power of ticks."""
    needs: tuple[Counts, ...] = ()
    """As in `Supervision`, for the quantities after x."""
    noisy: Counts = ()
    """By quantity, the part of `steady` that comes from the sensors' noise."""
    any_input: Counts = ()
    """By quantity, `steady` for any input within its bound, if that is more. No node reads it."""
    rounding: float = 0.0
    """The share of an estimate's own size that floats add to its bound, as it is read."""
    tether: Tether | None = None


def in_units(counts: NDArray[np.uint16], unit: NDArray[np.float64]) -> NDArray[np.float64]:
    """Bounds in their signals' own units; infinite where there is none."""
    return np.where(counts >= UNKNOWN, np.inf, counts * unit)
