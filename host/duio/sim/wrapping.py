"""Carry values between number formats, and unwrap the positions that wrap in fixed point."""

from collections.abc import Sequence

import numpy as np

from duio.model import Array, System
from duio.sim.data import Stimulus
from duio_codegen.packet import Codec, Outcome, to_numbers, to_physical, wrap_period
from duio_codegen.program import Message, Program

_WILD = 1e15
"""A reading beyond this is no hint of where a wrapping state is."""


class CoarseState:
    """Roughly where the plant is, from the sensors alone.

    A state that wraps feeds no other, so some sensor reads it directly, to well within its period.
    """

    def __init__(self, system: System, programs: Sequence[Program]) -> None:
        self._inverse = np.linalg.pinv(system.C).T
        self._owner = system.owners
        self._limits = np.full(len(system.C), _WILD)
        for program, span in zip(programs, system.spans, strict=True):
            if (guard := program.supervision.guard) and guard.ranges:
                self._limits[span] = [
                    each or _WILD for each in guard.ranges[: span.stop - span.start]
                ]
        self._last = np.zeros(len(self._inverse))

    def of(self, stimulus: Stimulus) -> Array:
        """A state for each tick, from the latest sound reading of each output."""
        y = np.vstack([self._last, stimulus.y])
        sound = (
            stimulus.present
            & stimulus.measured[:, self._owner]
            & (np.abs(stimulus.y) <= self._limits)
        )
        for column in np.flatnonzero(~sound.all(axis=0)):
            rows = np.arange(len(y)) * np.append(True, sound[:, column])
            y[:, column] = y[np.maximum.accumulate(rows), column]
        self._last = y[-1]
        return np.asarray(y[1:] @ self._inverse)


def unwrap(values: Array, wrap_periods: Array, near: Array) -> Array:
    """Add the whole periods that bring each value nearest; a period of zero leaves it alone."""
    with np.errstate(invalid="ignore"):
        count = np.rint((near - values) / np.where(wrap_periods > 0, wrap_periods, np.inf))
    return np.asarray(values + np.nan_to_num(count, posinf=0, neginf=0) * wrap_periods)


class Gateway:
    """Rewrites a sender's packets for a neighbour that runs in another number format."""

    def __init__(self, sender: Program, out: Message, receiver: Program, into: Message) -> None:
        self._sender, self._out, self._reader = sender, out.signal, Codec(sender, out)
        self._receiver, self._into, self._writer = receiver, into.signal, Codec(receiver, into)
        self._wrap_periods = wrap_period(sender, out.signal)

    def translate(self, packet: bytes, coarse_state: Array) -> bytes:
        """A packet that is not sound goes on as it is, for the receiver to drop."""
        contents = self._reader.unpack(packet)
        if isinstance(contents, Outcome):
            return packet
        values = to_physical(self._sender, self._out, contents.values)
        if self._wrap_periods.any():
            rows = self._sender.signals[self._out].measures
            assert rows is not None
            # Shared inputs come after the states, and never wrap.
            near = rows.total(rows.value * coarse_state.take(rows.column, mode="clip"))
            values = unwrap(values, self._wrap_periods, near)
        values = to_numbers(self._receiver, self._into, values)
        return self._writer.pack(contents._replace(values=values))
