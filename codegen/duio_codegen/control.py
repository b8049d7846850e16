"""What a node needs to command an input, as a program holds it.

The step leaves the linear parts of the law in the signal `demand`, as counts. The rest is done in
whole numbers, by `supervision/commanding.py`, and so is the same in every number format.
"""

from dataclasses import dataclass
from enum import IntEnum

from duio_codegen.integrity import Counts

DEMAND, COMMAND, ACTING = "demand", "command", "acting"
"""Signals. The last is the known inputs as they act, after any delay and without reversing."""
DEMAND_MAX = 2**28
PUSH_BITS, LONGER_BITS, MOTION_BITS, HEADWAY_BITS = 18, 12, 8, 6
"""The binary places of the law "headway": of a command, of what the longer headway takes off that,
of metres and their rates, and of a headway in ticks."""


class Mode(IntEnum):
    """Where a node's command comes from."""

    WAITING = 0
    NORMAL = 1
    INVALID = 2
    RADAR = 3
    POSITIONS = 4
    EMERGENCY = 5
    STANDING = 6


class Row(IntEnum):
    """The elements of `demand` under the law "headway". The last is there with shared inputs."""

    LAW = 0
    LONGER = 1
    GAP = 2
    SPEED = 3
    ACCELERATION = 4
    SPEED_AHEAD = 5
    ACCELERATION_AHEAD = 6
    ESTIMATED = 7
    TOLD = 8


@dataclass(frozen=True)
class Headway:
    """Ploeg's law, and what it falls back on."""

    ahead: int
    """The node of the vehicle ahead."""
    radar: Counts
    """The output that reads the gap, if there is one."""
    fresh: int
    """Ticks for which a command from ahead is used."""
    usual: int
    longest: int
    """Headways."""
    length: int
    standstill: int
    """Distances."""


@dataclass(frozen=True)
class Control:
    """Each of the first four has a value for each command, in counts of `unit`."""

    low: Counts
    high: Counts
    bias: Counts
    """What is added to the demand."""
    idle: Counts
    """The command while an estimate that it needs is not valid."""
    unit: float
    """A power of two."""
    needs: Counts
    """Those quantities,"""
    instead: Counts
    """and for each, one whose validity serves as well."""
    holds: bool = False
    """The last command stays, in place of `idle`."""
    wait: int = 0
    """Steps after the start."""
    headway: Headway | None = None
