"""Hold a board's replies against the reference interpreter's.

Float MicroPython may round otherwise. A sign within rounding of zero may then go either way, and
nothing is compared from an overflow on one side until the next reboot. While the tether acts,
estimates may differ by their healthy bounds. A reading on the very edge of the gate can differ, and
that counts. A wrong gain shows only while its effect in one step exceeds the tolerance.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from duio.model import Array
from duio_codegen.control import COMMAND, DEMAND
from duio_codegen.exchange import Reference, Request
from duio_codegen.healthy import when_healthy
from duio_codegen.integrity import UNKNOWN
from duio_codegen.interpreter import Observer
from duio_codegen.linear import Matrix, linearise_messages, linearise_step
from duio_codegen.packet import Codec, Outcome, to_physical
from duio_codegen.program import Combine, Consensus, Op, Program, Sign, Vector

ROUNDINGS = 16
"""Where floats may differ, they may by this many float32 epsilons of the magnitudes summed."""

_SINGLE = np.finfo(np.float32)
_REAL = ("x", "uhat", "yhat", COMMAND)
_COUNTS = 64
"""Of a command: what a count more in a whole number of the law can come to."""
_ALIKE = 4
"""The most by which a count more on a gauge makes a bound larger."""
_FLUSHED = 1e-30
"""The most that subnormal floats, times any gain, are taken to add to a value."""
_VAST = 1e30
"""From here on, a sum of estimates may overflow float32."""


class Tolerance:
    """How far one step may stray from the interpreter's, if only its rounding differs.

    It is the usual forward bound: rounding is relative to the sum of the terms' magnitudes, taken
    through the whole step, and over every choice of neighbours heard.
    """

    def __init__(self, program: Program) -> None:
        self._signs = [op for op in program.ops if isinstance(op, Sign)]
        self._states = [signal.name for signal in program.with_role("state")]
        self._magnitudes, self._columns = _magnitudes(program)
        self._offsets = np.abs(np.hstack([program.offsets(name) for name in self._columns]))
        messages = linearise_messages(program).signals
        width = sum(len(program.signals[name]) for name in self._states)
        self._outboxes = {
            signal.name: abs(messages[signal.name][:, :width])
            for signal in program.with_role("outbox")
        }
        self._before: dict[str, Vector] = {}
        # No reply shows these states, so the interpreter cannot adopt the board's.
        self._hidden = {
            name: np.zeros(len(program.signals[name]))
            for name in self._states
            if name not in ("x", "uhat")
        }

    def begin(self, observer: Observer, restart: bool) -> None:
        """Note the states that a step starts from."""
        take = np.zeros_like if restart else np.copy
        self._before = {name: take(observer.view[name]) for name in self._states}

    def slack(self, observer: Observer) -> dict[str, Array] | None:
        """For each state and message after that step; None where its sums may overflow float32."""
        view, unit = observer.view, ROUNDINGS * float(_SINGLE.eps) * (1 + observer.caught_up)
        values = np.hstack([self._before.get(name, view[name]) for name in self._columns])
        sizes = np.abs(values, dtype=np.float64) + self._offsets + float(_SINGLE.tiny)
        for op in self._signs:
            # Within rounding of zero either sign is right, and the two lie 2 apart.
            near_zero = np.abs(view[op.source]) < unit * (self._magnitudes[op.source] @ sizes)
            sizes[self._columns[op.target]] += 2 * near_zero / unit
        sums = {name: self._magnitudes[name] @ sizes for name in self._states}
        if any((total > _SINGLE.max).any() for total in sums.values()):
            return None
        slack = {name: unit * (total + float(_SINGLE.tiny)) for name, total in sums.items()}
        for name, earlier in self._hidden.items():
            held = view[name] == self._before[name]
            self._hidden[name] = slack[name] = np.fmax(slack[name], np.where(held, earlier, 0))
        states = np.hstack(list(slack.values()))
        return slack | {name: matrix @ states for name, matrix in self._outboxes.items()}


def _magnitudes(program: Program) -> tuple[dict[str, Matrix], dict[str, slice]]:
    """Each signal's largest magnitude in terms of what the step reads, with signs as inputs."""

    def widest(op: Op) -> Op:
        return replace(op, share=op.share.max(keepdims=True)) if isinstance(op, Consensus) else op

    signs = [op.target for op in program.ops if isinstance(op, Sign)]
    signals = {name: replace(program.signals[name], role="input") for name in signs}
    ops = tuple(widest(op) for op in program.ops if not isinstance(op, Sign))
    opened = replace(program, signals={**program.signals, **signals}, ops=ops)
    largest: dict[str, Matrix] = {}
    for link in range(len(program.links) or 1):
        routes = dict.fromkeys(program.slots, link)
        supervision = replace(program.supervision, usual_link=routes)
        step = linearise_step(replace(opened, supervision=supervision), late=1, magnitudes=True)
        for name, matrix in step.signals.items():
            largest[name] = matrix.maximum(largest.get(name, matrix))
    return largest, dict(step.columns)


class Comparison:
    """Bit for bit, or else one step at a time from the board's own state, within rounding."""

    def __init__(self, program: Program, exact: bool, reference: Reference | None = None) -> None:
        self.program, self.exact = program, exact
        self.replies = self.mismatches = 0
        self.first: str | None = None
        """A description of the board's first difference."""
        self._reference = reference or Reference(program)
        self.layout = self._reference.layout
        self._expected, self._tick = b"", 0
        self._tolerance = None if exact else Tolerance(when_healthy(program))
        self._underflowed = self._parted = False
        """One side has overflowed and started again, and the other's wider floats have not."""
        self._anchor_peak = 0.0

    def expect(self, request: Request) -> None:
        """Work out the reply to a request."""
        if self._tolerance:
            self._tolerance.begin(self._reference.observer, request.restart)
        self._parted &= not request.restart
        self._anchor_peak *= not request.restart
        self._expected, self._tick = self._reference.answer(request), request.tick

    def check(self, reply: bytes) -> None:
        """Compare the board's reply with it."""
        self.replies += 1
        with np.errstate(over="ignore", invalid="ignore"):
            slack = self._tolerance.slack(self._reference.observer) if self._tolerance else {}
            slack = slack and self._with_integrity(slack)
        if slack is None:
            self._anchor_peak = float(_SINGLE.max)
        if reply == self._expected:
            return
        got, want = (np.frombuffer(r, self.layout.record, 1)[0] for r in (reply, self._expected))
        if not np.isfinite(want["x"]).all() and not np.isfinite(got["x"]).all():
            return  # Both have diverged, and the bits of a NaN differ between chips.
        if self.exact and self._is_flushed(reply, got, want):
            return
        if self._tolerance and self.program.supervision.guard:
            vast = max(np.abs(got["x"]).max(), np.abs(want["x"]).max()) > _VAST or slack is None
            self._parted |= bool(vast and got["restarts"] != want["restarts"])
        if (
            slack is not None
            and not self._parted
            and (difference := next(self._differences(reply, got, want, slack), ""))
        ):
            self.mismatches += 1
            when = f"at t = {self._tick * self.program.period:g} s"
            self.first = self.first or f"{when}, {difference}"
        if not self.exact:
            self._adopt(got)
            if law := self.program.control:
                counts = np.rint(np.nan_to_num(got[COMMAND]) / law.unit).clip(law.low, law.high)
                self._reference.observer.order[:] = counts.astype(int).tolist()

    def _adopt(self, got: np.void) -> None:
        for name in ("x", "uhat"):
            self._reference.observer.view[name][:] = got[name] - self.program.offsets(name)

    def _is_flushed(self, reply: bytes, got: np.void, want: np.void) -> bool:
        """Whether it differs only as a chip does that takes subnormal floats as zero, as a Pico."""
        sizes = np.abs(self._reference.observer.registers.memory)
        self._underflowed |= bool(((sizes > 0) & (sizes < _FLUSHED)).any())
        slack = {name: np.full(len(own), _FLUSHED) for name, own in self.program.signals.items()}
        if not self._underflowed or next(self._differences(reply, got, want, slack), ""):
            return False
        if not self.program.signals["x"].offset:
            self._adopt(got)
        return True

    def _with_integrity(self, slack: dict[str, Array]) -> dict[str, Array]:
        """Rounding can tip a limit or a gauge by a count, and no reply shows the anchor.

        So while the tether acts, estimates may differ by their steady bounds, and by the rounding
        of the largest value that has gone into the anchor.
        """
        program, supervisor = self.program, self._reference.observer.supervisor
        if (tables := program.supervision.integrity) is None:
            return slack
        for signal in program.with_role("anchor", "inbox", "state") if tables.tether else ():
            held = np.abs(self._reference.observer.view[signal.name]).max(initial=0)
            self._anchor_peak = np.fmax(self._anchor_peak, float(held))
        if getattr(supervisor, "limiting", False):
            room = tables.steady * tables.unit + ROUNDINGS * _SINGLE.eps * self._anchor_peak
            x, uhat, _ = np.split(room, np.cumsum([len(slack["x"]), len(slack["uhat"])]))
            sent = {k.outbound.signal: x[list(program.carried(k.outbound))] for k in program.links}
            sent = {k: np.pad(own, (0, len(slack[k]) - len(own))) for k, own in sent.items()}
            slack |= {
                name: slack[name] + more for name, more in (sent | {"x": x, "uhat": uhat}).items()
            }
        observer = self._reference.observer
        for op in program.ops:
            if isinstance(op, Combine) and op.target in ("span", "apart_by", DEMAND, "yhat"):
                sizes = [
                    slack.get(name, 0) + ROUNDINGS * _SINGLE.eps * np.abs(getattr(observer, name))
                    for name in op.sources
                ]
                terms = np.abs(op.rows.value) * np.hstack(sizes)[op.rows.column]
                slack[op.target] = op.rows.total(terms)
        if law := program.control:
            slack[COMMAND] = np.full(len(law.low), law.unit * (slack[DEMAND].sum() + _COUNTS))
            for link in program.links if law.headway else ():
                slack[link.outbound.signal] = slack[link.outbound.signal] + slack[
                    COMMAND
                ] * np.char.endswith(program.signals[link.outbound.signal].labels, "_next")
        return slack

    def _fields(self, got: np.void, want: np.void) -> Iterator[str]:
        """Those that differ. Where rounding may differ, bounds must only be alike."""
        names = [name for name in self.layout.record.names or () if name not in _REAL]
        if not self.exact and "bounds" in names and np.any(got["bounds"] != want["bounds"]):
            low, high = np.sort([got["bounds"], want["bounds"]], axis=0).astype(float)
            if ((high <= _ALIKE * low) | (high >= UNKNOWN)).all():
                names = [name for name in names if name not in ("bounds", "valid")]
        return (name for name in names if np.any(got[name] != want[name]))

    def _differences(
        self, reply: bytes, got: np.void, want: np.void, slack: dict[str, Array]
    ) -> Iterator[str]:
        for name in filter(self.program.signals.__contains__, _REAL):
            yield from self._values(name, got[name], want[name], slack.get(name))
        for name in self._fields(got, want):
            yield f"'{name}' is {got[name]} where the interpreter has {want[name]}"
        for k in self.program.senders if self.layout.packets else ():
            link, span = self.program.links[k], self.layout.packets[k]
            codec, signal = Codec(self.program, link.outbound), link.outbound.signal
            sent, due = codec.unpack(reply[span]), codec.unpack(self._expected[span])
            if isinstance(sent, Outcome) or isinstance(due, Outcome) or sent[:3] != due[:3]:
                yield f"its packet to {link.neighbour} is not the interpreter's"
            else:
                yield from self._values(signal, sent.values, due.values, slack.get(signal))
        if not slack and self.exact:
            yield "its reply is not the interpreter's"

    def _values(self, name: str, got: Vector, want: Vector, slack: Array | None) -> Iterator[str]:
        a, b = (to_physical(self.program, name, values) for values in (got, want))
        wrong = got.view("<u4") != want.view("<u4") if slack is None else ~(abs(a - b) <= slack)
        for k in np.flatnonzero(wrong):
            label = self.program.signals[name].labels[k]
            yield f"{label} is {a[k]:.9g} where the interpreter has {b[k]:.9g}"
