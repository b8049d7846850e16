"""The step program: one node's observer step as data, which every back end runs or renders.

A step does, in this order:

1. For each link with a message waiting, run each of `Link.strides` while the message is later than
   that. Then run `Link.catch_up` once for each tick, or part of one, that it is still late.
2. Run `Program.ops`.
3. Age the update from every source node by one tick, and count towards the end of the warm-up.

With a `Guard` it checks the readings before that, and the estimates afterwards. With a `Control` it
then decides on its command.

Each operation is evaluated row by row and term by term, in the order stored.

Saved designs hold these classes field by field, so a released operation keeps its meaning, its
fields and their defaults. An improvement is a new operation, or a new field with a default.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from duio_codegen.control import Control
from duio_codegen.integrity import Integrity

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Vector = NDArray[Any]
"""Values in a program's own number format."""
Numbers = Literal["float64", "float32", "fixed32"]
Phase = Literal["always", "starting", "warm"]
Role = Literal["state", "input", "inbox", "outbox", "local", "anchor", "output"]
"""An anchor is a state that has no effect in a healthy network. No step reads an output."""

OPERATION_VERSION = 3
"""Goes up when a release adds an operation or a field."""
PACKET_VERSION = 2
"""Goes up when a release adds a layout of packets. Programs keep the one that they name."""
NEVER = 0xFFFF
"""The age of an update that has never come; ages stop here."""
TICK_BITS = 8
TICK = 1 << TICK_BITS
"""Lateness is counted in this many parts of a tick."""
VALUE_BITS = 28
"""A signal's range fills this many bits; the three above them are room for sums."""
WEIGHT_BITS = 15
"""Binary places of `Consensus.share` and `Consensus.leak` in fixed point."""
ROUND_MAX = 2.0**22
"""Up to here, a float32 holds a half exactly."""
MISSING: Mapping[str, float] = {
    **dict.fromkeys(("float64", "float32"), float(np.finfo(np.float32).min)),
    "fixed32": -(2**31),
}
"""By number format, what is given in place of a reading that has not come."""
NO_NUMBER = 1 - 2**31
"""What a NaN becomes in fixed point."""


def wrapped(values: Vector) -> Vector:
    """Integers modulo 2**32, as signed."""
    return values.astype(np.int32).astype(np.int64)


class Reading(IntEnum):
    """What became of an output, or a known input, in a step."""

    USED = 0
    MISSING = 1
    BAD = 2
    OUTLIER = 3


class ProgramError(ValueError):
    """A program cannot be read, or put in the number format asked for; the message says why."""


@dataclass(frozen=True, eq=False)
class Rows:
    """A sparse matrix whose terms keep their order: row r is start[r]:start[r + 1]."""

    start: Ints
    column: Ints
    value: Floats

    @classmethod
    def of(cls, matrix: Floats) -> "Rows":
        """The non-zero entries of a dense matrix."""
        row, column = np.nonzero(matrix)
        return cls.gather(len(matrix), row, column, matrix[row, column])

    @classmethod
    def gather(cls, rows: int, row: Ints, column: Ints, value: Floats) -> "Rows":
        """Terms in any order. Those of weight one go last: small terms then add up first."""
        order = np.lexsort((np.abs(value) == 1, row))
        start = np.searchsorted(row[order], np.arange(rows + 1))
        return cls(start.astype(np.int64), column[order].astype(np.int64), value[order])

    def __len__(self) -> int:
        return len(self.start) - 1

    @property
    def row(self) -> Ints:
        """The row of each term."""
        return np.repeat(np.arange(len(self)), np.diff(self.start))

    def total(self, per_term: Floats) -> Floats:
        """Sum a figure over the terms of each row."""
        return np.bincount(self.row, per_term, len(self)).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Signal:
    """A named vector. Labels and units are the user's text; the name is an identifier."""

    name: str
    role: Role
    labels: tuple[str, ...]
    measures: Rows | None = None
    """Each element in terms of the network's quantities, which gives it a range."""
    units: tuple[str, ...] = ()
    relative: bool = False
    """It holds differences of what it measures, so it never wraps."""
    stem: str = ""
    """What the variables of a local are called, if not by its name."""
    offset: tuple[float, ...] = ()
    """The operating point. The step works on deviations from it, and its user does not."""
    wide: tuple[int, ...] = ()
    """The elements whose gains need twice the bits in fixed point."""

    def __len__(self) -> int:
        return len(self.labels)

    def unit(self, index: int) -> str:
        """The unit of an element, or nothing."""
        return self.units[index] if self.units else ""


@dataclass(frozen=True, eq=False)
class Format:
    """A signal in fixed point: element k stands for integer / 2**frac[k]."""

    frac: Ints
    limit: Ints
    """No integer's magnitude exceeds this."""
    wraps: Bools
    """The element counts modulo 2**32."""


@dataclass(frozen=True, eq=False)
class FixedSum:
    """A `Combine` in integers: clamp(sum of round(x mantissa / 2**shift), limit) * 2**lift."""

    mantissa: Ints
    shift: Ints
    limit: Ints
    """Zero where no clamp is needed."""
    lift: Ints
    modular: Bools
    """The row is summed modulo 2**32."""
    flags: str | None
    """The signal, if any, whose element counts as saturated when a row reaches its limit."""


@dataclass(frozen=True, eq=False)
class Combine:
    """target = sum of matrix @ source. A row may read its own element of the target, no other."""

    target: str
    note: str
    sources: tuple[str, ...]
    names: tuple[str, ...]
    """The name of each source's matrix; empty for one that only selects or subtracts."""
    rows: Rows
    """Its columns run over the sources, laid end to end."""
    limit: float | None = None
    """Clamp the result to plus or minus this."""
    gated: bool = False
    """The result is zero in a tick without a measurement."""
    difference: bool = False
    """Wrapping sources cancel here, and the result does not wrap."""
    bounded_by: str | None = None
    """A signal with the same rows. In fixed point the result may saturate at twice its range."""
    fixed: FixedSum | None = None
    tunable: Bools | None = None
    """The terms whose coefficient stands in the calibration table."""
    phase: Phase = "always"
    """The result is zero but during the node's warm-up, or but after it."""

    @property
    def condition(self) -> str:
        """What must hold for the result not to be zero, as generated code names it, if anything."""
        assert not self.gated or self.phase == "always"
        return "measured" if self.gated else "" if self.phase == "always" else self.phase


@dataclass(frozen=True, eq=False)
class Consensus:
    """mean = share[d] source; target = mean, but with slope leak[d] beyond +-limit.

    d is the number of neighbours heard, or zero where the tables have one entry.
    """

    target: str
    note: str
    source: str
    share: Floats
    leak: Floats
    limit: Floats


@dataclass(frozen=True, eq=False)
class Sign:
    """target = -1, 0 or 1, by the sign of the source."""

    target: str
    note: str
    source: str


@dataclass(frozen=True, eq=False)
class Round:
    """target = the whole number nearest to the source. A float beyond `ROUND_MAX` gives zero."""

    target: str
    note: str
    source: str


@dataclass(frozen=True, eq=False)
class Rectify:
    """target = the source where that is positive, and else zero."""

    target: str
    note: str
    source: str


@dataclass(frozen=True, eq=False)
class Select:
    """Each row takes the option of the link that brought the newest update from its source."""

    target: str
    note: str
    source_nodes: tuple[int, ...]
    options: tuple[Mapping[int, tuple[str, int]], ...]
    """For each row, the signal and element to take, by link."""
    hold: bool = False
    """Without an update, a row keeps its value rather than becoming zero."""


@dataclass(frozen=True, eq=False)
class Advance:
    """target += rate times the part of a tick that is being caught up."""

    target: str
    note: str
    rate: str
    whole: bool = False
    """All of the rate is added, as at the end of a `Stride`."""


@dataclass(frozen=True, eq=False)
class Screen:
    """target = source, which has a row for each output, but zero where that output is left out."""

    target: str
    note: str
    source: str
    gate: Floats
    """After the warm-up, a row beyond this is an outlier. Zero is no gate."""


@dataclass(frozen=True, eq=False)
class Limit:
    """target = an element of the source, clamped to a width of the supervisor's times `unit`.

    The largest width is no limit at all.
    """

    target: str
    note: str
    source: str
    rows: tuple[int, ...]
    """For each row of the target, its element of the source,"""
    widths: tuple[int, ...]
    """and the place of its width."""
    unit: Floats
    """Powers of two."""
    outside: bool = False
    """The target is what the clamp cuts off."""
    switch: bool = False
    """Each width is zero or the largest, at which only fixed point clamps, for its sums' sake."""


@dataclass(frozen=True, eq=False)
class Gauge:
    """Raises gauges of the supervisor's to the whole units in each element's magnitude."""

    target: str
    """It gives the rows their labels, and holds nothing."""
    note: str
    source: str
    rows: tuple[int, ...]
    """For each row, its element of the source,"""
    gauges: tuple[int, ...]
    """and the place of its gauge."""
    unit: Floats
    """Powers of two."""


Op = Combine | Consensus | Sign | Round | Rectify | Select | Advance | Screen | Limit | Gauge


@dataclass(frozen=True, eq=False)
class Message:
    """What one node tells another."""

    sender: int
    receiver: int | None
    """None where all the sender's neighbours get the same."""
    signal: str
    source_nodes: tuple[int, ...]
    """The nodes whose updates it carries, each with its age."""
    noted: bool = False
    """After the ages it has a byte for each state, which tells how good that is."""


@dataclass(frozen=True, eq=False)
class Stride:
    """Moves a late message as far forward as so many ticks of `Link.catch_up` would, at once."""

    ticks: int
    ops: tuple[Op, ...]


@dataclass(frozen=True, eq=False)
class Link:
    """A neighbour, as this node sees it."""

    neighbour: str
    inbound: Message
    outbound: Message
    catch_up: tuple[Op, ...]
    compose: tuple[Op, ...] = ()
    """Fills the outbound signal, unless that is a state."""
    stand_in: str | None = None
    """The signal that is read in place of the inbox while no message is waiting."""
    heard: bool = True
    """False where the link works only outwards. Its inbound message is then empty."""
    told: bool = True
    """False where it works only inwards."""
    strides: tuple[Stride, ...] = ()
    """The longest first."""
    stand_in_rows: tuple[int, ...] = ()
    """The elements of `stand_in` that do so, for the message's first values, unless all do."""

    @property
    def by_ticks(self) -> dict[int, tuple[Op, ...]]:
        """The operations of each stride and then of `catch_up`, by the ticks that they cover."""
        return {stride.ticks: stride.ops for stride in self.strides} | {1: self.catch_up}

    def passes(self, late: int) -> Iterator[tuple[tuple[Op, ...], int]]:
        """What moves a message `late` parts of a tick forward, each with the parts it covers.

        A stride always leaves something over, so a part of a tick costs what the whole tick does.
        """
        for stride in self.strides:
            times = max(late - 1, 0) // (stride.ticks * TICK)
            late -= times * stride.ticks * TICK
            yield from [(stride.ops, stride.ticks * TICK)] * times
        for left in range(late, 0, -TICK):
            yield self.catch_up, min(left, TICK)


@dataclass(frozen=True, eq=False)
class Guard:
    """How a node bears bad readings and restarts. Times are in ticks.

    A reading that is `MISSING`, or beyond its limit, is left out: an output has no innovation, and
    an input keeps its last value. Estimates that are not finite start again from zero. A node that
    takes lateness from counters also takes its count of ticks from its neighbours.
    """

    y_limit: float
    u_limit: float
    """In fixed point, the ranges stand in for both."""
    patience: int
    """A reading that is left out for longer takes back the node's update."""
    relock: int
    """An outlier that lasts so long opens the gate, for as long again. An open gate lets outliers
    be used, and one that lasts beyond `patience` keeps it open."""
    unused: tuple[int, ...]
    """The outputs that affect no estimate."""
    leans_on: tuple[int, ...] = ()
    """The nodes without whose updates the predicted outputs are poor, so that the gate opens."""
    resettle: int = 0
    """What depends on a node that was overdue stays not valid for 7/8 as long, but at most this."""
    resettle_all: bool = False
    """Where nodes average, its return upsets what depends on any other node too."""
    ranges: tuple[float, ...] = ()
    """By reading, a stated range, which holds in every number format; zero where there is none."""

    @property
    def longest_gap(self) -> int:
        """Readings that are absent count towards `relock` only up to this."""
        return max(self.relock - self.patience, self.patience + 1)


@dataclass(frozen=True, eq=False)
class Supervision:
    """When a message or an estimate can be trusted. Times are in ticks."""

    nodes: int
    """The number of nodes in the network."""
    warmup: int
    max_late: int
    max_age: int
    message_ticks: int
    needs: tuple[tuple[int, ...], ...]
    """For each element of x, the source nodes that its estimate depends on."""
    usual_link: Mapping[int, int]
    """The link on which each source node's update comes first in a healthy network."""
    guard: Guard | None = None
    integrity: Integrity | None = None


@dataclass(frozen=True, eq=False)
class Program:
    """One node's step. Its signals include the states x and uhat and the inputs y and u."""

    operation_version: int
    packet_version: int
    system: str
    node: str
    index: int
    scheme: str
    period: float
    signals: Mapping[str, Signal]
    links: tuple[Link, ...]
    ops: tuple[Op, ...]
    supervision: Supervision
    drifting: tuple[int, ...] = ()
    """Elements of x that are used only in differences, so that their origin can move."""
    numbers: Numbers = "float64"
    formats: Mapping[str, Format] = field(default_factory=dict)
    calibrated: bool = False
    """Named gains are read from a table, not folded into the code."""
    design_hash: str = "0" * 16
    control: Control | None = None

    def with_role(self, *roles: Role) -> list[Signal]:
        """The signals that have one of these roles, in order."""
        return [signal for signal in self.signals.values() if signal.role in roles]

    @property
    def stamped(self) -> bool:
        """Whether its packets have a stamp, by which an application dates them."""
        return self.packet_version >= 2

    def offsets(self, name: str) -> Vector:
        """A signal's operating point, in this number format."""
        values = np.array(self.signals[name].offset or [0.0] * len(self.signals[name]))
        if self.numbers != "fixed32":
            return values.astype(self.numbers)
        counts = np.rint(np.ldexp(values, self.formats[name].frac))
        return wrapped(np.fmod(counts, 2.0**32).astype(np.int64))

    def member(self, name: str) -> str:
        """What generated code calls a signal that it keeps, as the absolute one has its name."""
        shown = name in ("x", "uhat", "yhat") and self.signals["x"].offset
        return f"d{name}" if shown else name

    @property
    def kept(self) -> list[Signal]:
        """The signals that last from one step to the next."""
        return self.with_role("state", "anchor", "output")

    def carried(self, message: Message) -> tuple[int, ...]:
        """The elements of x whose values a message has. Any inputs follow those."""
        labels = {label: k for k, label in enumerate(self.signals["x"].labels)}
        return tuple(labels[k] for k in self.signals[message.signal].labels if k in labels)

    def notes(self, message: Message) -> int:
        """The bytes between a message's ages and its values."""
        return 1 + len(self.carried(message)) if message.noted else 0

    def all_ops(self) -> Iterator[Op]:
        """Every operation, of the step and of the links."""
        yield from self.ops
        for link in self.links:
            yield from link.catch_up + link.compose
            for stride in link.strides:
                yield from stride.ops

    def rewritten(self, convert: Callable[[Op], Op]) -> "Program":
        """The program with every operation converted: those of the links first, each in order."""
        links = tuple(
            replace(
                link,
                catch_up=tuple(map(convert, link.catch_up)),
                compose=tuple(map(convert, link.compose)),
                strides=tuple(replace(s, ops=tuple(map(convert, s.ops))) for s in link.strides),
            )
            for link in self.links
        )
        return replace(self, links=links, ops=tuple(map(convert, self.ops)))

    @cached_property
    def senders(self) -> tuple[int, ...]:
        """The first link of each distinct outbound message."""
        return tuple(sorted({self.outbox_link(k) for k in range(len(self.links))}))

    @cached_property
    def slots(self) -> Mapping[int, int]:
        """The nodes whose updates this one keeps track of, each with its place in those tables."""
        supervision, nodes = self.supervision, {self.index}
        nodes.update(*supervision.needs, supervision.guard.leans_on if supervision.guard else ())
        nodes.update(*(k.inbound.source_nodes + k.outbound.source_nodes for k in self.links))
        nodes.update(*(op.source_nodes for op in self.ops if isinstance(op, Select)))
        if (tables := supervision.integrity) and tables.tether:
            nodes.update(tables.tether.sources)
        return {node: slot for slot, node in enumerate(sorted(nodes))}

    @cached_property
    def states(self) -> Ints:
        """Which of the plant's states each element of x estimates."""
        rows = self.signals["x"].measures
        return np.arange(len(self.signals["x"])) if rows is None else rows.column

    def link_to(self, node: int) -> int:
        """The link whose other end is the node of this index."""
        return [link.inbound.sender for link in self.links].index(node)

    def outbox_link(self, link: int) -> int:
        """The first link that sends the same message as `link`."""
        return 0 if self.links[link].outbound.receiver is None else link

    @cached_property
    def flag_base(self) -> Mapping[str, int]:
        """The saturation code of each signal's first element. The highest code is kept.

        Causes outrank their effects: inputs come last, after states, after messages.
        """
        bases, code = {}, 1
        for role in ("inbox", "state", "input"):
            for signal in self.with_role(role):
                bases[signal.name] = code
                code += len(signal)
        return bases

    def flagged(self, code: int) -> tuple[Signal, int]:
        """The signal and element that a saturation code stands for."""
        name = max(
            (name for name, base in self.flag_base.items() if base <= code and self.signals[name]),
            key=self.flag_base.__getitem__,
        )
        return self.signals[name], code - self.flag_base[name]

    def locate(self, op: Combine) -> tuple[Ints, Ints]:
        """For each term, its place in `op.sources` and its element there."""
        ends = np.cumsum([0] + [len(self.signals[name]) for name in op.sources])
        source = np.searchsorted(ends, op.rows.column, side="right") - 1
        return source, op.rows.column - ends[source]
