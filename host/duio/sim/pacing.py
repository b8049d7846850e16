"""Ticks by the clock."""

import math
import time
from dataclasses import dataclass

_SPIN_SECONDS = 0.0002
"""The end of each wait is spent awake, since sleeps overshoot."""


@dataclass(frozen=True)
class Timing:
    """How a paced run kept time, in seconds. Latency runs from a tick's start to its last reply."""

    latency_mean: float
    latency_max: float
    jitter_rms: float
    """Of the time by which ticks started late."""
    jitter_max: float
    missed_deadlines: int
    """Ticks that ended after the next was due."""


class Pacer:
    """Starts a tick every period. After a miss it goes on from then, rather than rushing."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._due: float | None = None
        self._started = 0.0
        self._ticks = self._missed = 0
        self._latency = self._latency_max = self._jitter = self._jitter_max = 0.0

    def begin(self) -> None:
        """Wait for the next tick."""
        due = self._due = time.perf_counter() if self._due is None else self._due
        while (left := due - time.perf_counter()) > 0:
            if left > _SPIN_SECONDS:
                time.sleep(left - _SPIN_SECONDS)
        self._started = time.perf_counter()
        self._jitter += (self._started - due) ** 2
        self._jitter_max = max(self._jitter_max, self._started - due)

    def end(self) -> None:
        """Note that every reply is in."""
        assert self._due is not None
        now = time.perf_counter()
        self._ticks += 1
        self._latency += now - self._started
        self._latency_max = max(self._latency_max, now - self._started)
        self._missed += now > self._due + self._period
        self._due = max(self._due + self._period, now)

    def timing(self) -> Timing:
        """The figures so far."""
        ticks = max(self._ticks, 1)
        jitter = math.sqrt(self._jitter / ticks)
        return Timing(
            self._latency / ticks, self._latency_max, jitter, self._jitter_max, self._missed
        )
