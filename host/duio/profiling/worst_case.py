"""Requests that drive one node down the longest paths of a tick, whatever the scenario does.

A packet comes on every link, as late as costs most, with values that make every clamp act and at
last overflow. It has a new update from every source node, after that has timed out. The readings
are in turn normal, far off, missing and no number.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from duio_codegen.arithmetic import DTYPES
from duio_codegen.exchange import Request
from duio_codegen.packet import Codec, Contents
from duio_codegen.program import MISSING, NEVER, NO_NUMBER, TICK, VALUE_BITS, Link, Program, Vector

_LONGEST_WARMUP = 20_000
"""Ticks. A node that needs more is driven only during its warm-up."""
_SIZES = {"float32": (1e9, 3e38), "fixed32": (2.0 ** (VALUE_BITS - 1), 2.0**31 - 1)}
"""Of the neighbours' values: far beyond every clamp, and then so large that sums overflow."""
_PATTERNS = 4
"""Patterns of signs in the neighbours' values, which take different branches."""


def worst_case(program: Program, warm: bool = True, every: int = 1) -> list[Request]:
    """From a restart; and with `warm`, once more after a warm-up in which nothing is heard.

    In each such tick every neighbour's packet comes as late as costs most, far from the estimate,
    and with updates that end a silence. The readings are sound, far off, or no numbers at all.
    Those ticks are multiples of `every`.
    """
    warmup = program.supervision.warmup
    waits = [0, *[warmup] * (warm and 0 < warmup <= _LONGEST_WARMUP)]
    return [request for wait in waits for request in _Driver(program).requests(wait, every)]


def costliest_delay(link: Link, max_late: int) -> int:
    """The ticks of lateness that take the most passes. No part of a tick takes more."""
    if not link.strides:
        return max_late
    # The passes of shorter strides repeat with the longest.
    latest = range(max_late, max(max_late - link.strides[0].ticks - 1, 0), -1)
    return max(latest, key=lambda late: sum(1 for _ in link.passes(late * TICK)))


class _Driver:
    def __init__(self, program: Program) -> None:
        self._program, self._rng = program, np.random.default_rng(0)
        self._age = NEVER - program.supervision.max_late
        self._links = [
            (k, Codec(program, link.inbound), costliest_delay(link, program.supervision.max_late))
            for k, link in enumerate(program.links)
            if link.heard
        ]

    def requests(self, wait: int, every: int) -> Iterator[Request]:
        y, u = self._filled("y", 0), self._filled("u", 0)
        near, far = _SIZES[self._program.numbers]
        readings = [0.0, 1e3, near]
        if self._program.supervision.guard:
            none = NO_NUMBER if self._program.numbers == "fixed32" else np.nan
            readings += [MISSING[self._program.numbers], none]
        elif self._program.numbers != "fixed32":
            far = near  # Without a guard, an overflow would stay.
        trials = [*product([near], readings, range(_PATTERNS)), *[(far, readings[-1], 0)] * 2]
        tick = -1
        for cycle, (size, reading, pattern) in enumerate(trials, wait // every + 1):
            idle, tick = range(tick + 1, cycle * every), cycle * every
            yield from (Request(k, y, u, restart=k == 0) for k in idle)
            packets = list(self._packets(tick, size, pattern))
            yield Request(tick, self._filled("y", reading), self._filled("u", reading), packets)

    def _filled(self, signal: str, value: float) -> Vector:
        program = self._program
        return np.full(len(program.signals[signal]), value).astype(DTYPES[program.numbers])

    def _packets(self, tick: int, size: float, pattern: int) -> Iterator[tuple[int, bytes]]:
        """Neighbours agree in their signs, so that their gaps do not cancel."""
        program = self._program
        draws = self._rng.uniform(-1, 1, max(map(len, program.signals.values())))
        signs = np.sign(draws) if pattern > 1 else np.full(len(draws), 1 - 2 * pattern)
        for k, codec, late in self._links:
            message = program.links[k].inbound
            values = (size * signs * (1 - np.abs(draws) / 4))[
                : len(program.signals[message.signal])
            ]
            self._age -= 2  # Newer than any before it, and yet overdue.
            ages = (self._age,) * len(message.source_nodes)
            yield k, codec.pack(Contents((tick - 1 - late) & 0xFFFF, True, ages, values))
