"""Hold a board's replies against the reference interpreter's."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from duio.model import Array
from duio_codegen.arithmetic import Vector
from duio_codegen.exchange import Layout, Reference, Request
from duio_codegen.linear import Matrix, linearise_messages, linearise_step
from duio_codegen.packet import Codec, Outcome, to_physical
from duio_codegen.program import Program

ROUNDINGS = 16
"""Where floats may differ, they may by this many roundings of the magnitudes that were summed."""

_EPSILON = float(np.finfo(np.float32).eps)


class Comparison:
    """Bit for bit, or else one step at a time from the board's own state, within rounding."""

    def __init__(self, program: Program, exact: bool) -> None:
        self.program, self.exact = program, exact
        self.replies = self.mismatches = 0
        self.first: str | None = None
        """Where the board first differed, in words."""
        self._layout, self._reference = Layout(program), Reference(program)
        self._expected, self._tick = b"", 0
        self._states = [signal.name for signal in program.with_role("state")]
        self._before: list[Vector] = []

    def expect(self, request: Request) -> None:
        """Work out the reply to a request."""
        if not self.exact:
            view = self._reference.observer.view
            self._before = [view[name] * (not request.restart) for name in self._states]
        self._expected, self._tick = self._reference.answer(request), request.tick

    def check(self, reply: bytes) -> None:
        """Compare the board's reply with it."""
        self.replies += 1
        if reply == self._expected:
            return
        got, want = (np.frombuffer(r, self._layout.record, 1)[0] for r in (reply, self._expected))
        if not np.isfinite(want["x"]).all() and not np.isfinite(got["x"]).all():
            return  # Both have diverged, and the bits of a NaN differ between chips.
        if (difference := next(self._differences(reply, got, want), None)) is not None:
            self.mismatches += 1
            when = f"at t = {self._tick * self.program.period:g} s"
            self.first = self.first or f"{when}, {difference}"
        if not self.exact:
            for name in ("x", "uhat"):
                self._reference.observer.view[name][:] = got[name]

    def _differences(self, reply: bytes, got: np.void, want: np.void) -> Iterator[str]:
        slack = {} if self.exact else self._slack()
        for name in ("x", "uhat"):
            yield from self._values(name, got[name], want[name], slack.get(name))
        for name in ("saturated", "dropped", "valid"):
            if np.any(got[name] != want[name]):
                yield f"'{name}' is {got[name]} where the interpreter has {want[name]}"
        for k in self.program.senders:
            link, span = self.program.links[k], self._layout.packets[k]
            codec, signal = Codec(self.program, link.outbound), link.outbound.signal
            sent, due = codec.unpack(reply[span]), codec.unpack(self._expected[span])
            if isinstance(sent, Outcome) or isinstance(due, Outcome) or sent[:3] != due[:3]:
                yield f"its packet to {link.neighbour} is not the interpreter's"
            else:
                yield from self._values(signal, sent.values, due.values, slack.get(signal))
        if self.exact:
            yield "its reply is not the interpreter's"

    def _values(self, name: str, got: Vector, want: Vector, slack: Array | None) -> Iterator[str]:
        a, b = (to_physical(self.program, name, values) for values in (got, want))
        wrong = got.view("<u4") != want.view("<u4") if slack is None else ~(abs(a - b) <= slack)
        for k in np.flatnonzero(wrong):
            label = self.program.signals[name].labels[k]
            yield f"{label} is {a[k]:.9g} where the interpreter has {b[k]:.9g}"

    def _slack(self) -> dict[str, Array]:
        """The usual forward bound: rounding is relative to the sum of the terms' magnitudes."""
        observer = self._reference.observer
        others = self.program.with_role("input") + self.program.with_role("inbox")
        sizes = np.abs(np.hstack([*self._before, *(observer.view[s.name] for s in others)]))
        unit = ROUNDINGS * _EPSILON * (1 + observer.caught_up)
        return {
            name: unit * (matrix @ sizes + np.abs(observer.view[name]))
            for name, matrix in self._magnitudes.items()
        }

    @cached_property
    def _magnitudes(self) -> dict[str, Matrix]:
        step = linearise_step(self.program, magnitudes=True).signals
        messages = linearise_messages(self.program).signals
        bounds = {name: step[name] for name in self._states}
        states = sparse.vstack(list(bounds.values()))
        for signal in self.program.with_role("outbox"):
            bounds[signal.name] = abs(messages[signal.name][:, : states.shape[0]]) @ states
        return bounds
