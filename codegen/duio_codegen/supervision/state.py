"""What the rules know of a design, in capitals, and what they remember, in lower case.

Generated code declares each under its name here, with its type and its docstring. All that
is remembered starts at zero.
"""

from collections.abc import Iterable
from itertools import accumulate

from duio_codegen.packet import DROPS, HEADER_BYTES, STAMP_BYTES, WARM, Codec
from duio_codegen.program import TICK, Guard, Program, Screen, Select

Index = int
U8 = int
U16 = int
U32 = int
S32 = int
Packet = bytes | bytearray
Buffer = bytearray

_NO_GUARD = Guard(0.0, 0.0, 0, 0, ())


def get16(packet: Packet, at: Index) -> int:
    """A little-endian field."""
    return packet[at] | packet[at + 1] << 8


def put16(packet: Buffer, at: Index, value: int) -> None:
    """Write the low 16 bits of a value."""
    packet[at], packet[at + 1] = value & 0xFF, value >> 8 & 0xFF


def flat(groups: Iterable[tuple[int, ...]]) -> tuple[tuple[int, ...], ...]:
    """The distinct groups end to end, and where each group starts there, and its length."""
    groups = list(groups)
    distinct = dict.fromkeys(groups)
    first = dict(zip(distinct, (0, *accumulate(map(len, distinct))), strict=False))
    flat = tuple(k for group in distinct for k in group)
    return flat, tuple(first[group] for group in groups), tuple(map(len, groups))


class State:
    """Source nodes go by their slots. Readings are the outputs, and then the known inputs."""

    def __init__(self, program: Program) -> None:
        self._declare_packets(program)
        self._declare_updates(program)
        self._declare_readings(program)
        self.tick: U16 = 0
        self.warmup: U32 = 0
        """Steps to go."""
        self.restarts: U16 = 0
        self.saturated: U16 = 0

    def _declare_packets(self, program: Program) -> None:
        supervision, links, slots = program.supervision, program.links, program.slots
        self.AT_DATA_ID, self.AT_COUNTER, self.AT_FLAGS = 2, 4, 6
        self.STAMPED, self.AT_AGES = program.stamped, HEADER_BYTES + STAMP_BYTES * program.stamped
        self.FLAG_WARM = WARM
        self.MAX_LATE_TICKS = supervision.max_late
        """network.max_delay"""
        self.MAX_LATE = supervision.max_late * TICK
        """The same in parts of a tick."""
        self.RESYNC_TICKS = min(supervision.max_late + 2 * supervision.message_ticks, 0x7FFF)
        """After this silence, a counter that has gone back means that its sender restarted."""
        self.DATA_ID_OUT = tuple(Codec(program, link.outbound).data_id for link in links)
        inbound = flat(tuple(slots[node] for node in k.inbound.source_nodes) for k in links)
        outbound = flat(tuple(slots[node] for node in k.outbound.source_nodes) for k in links)
        self.SOURCES_IN, self.FIRST_IN, self.COUNT_IN = inbound
        """The source nodes whose ages come in on each link."""
        self.SOURCES_OUT, self.FIRST_OUT, self.COUNT_OUT = outbound
        """The source nodes whose ages go out on each link."""
        self.dropped: list[U16] = [0] * len(DROPS)
        self.stamp: U16 = 0
        """For the next packet. The application sets it."""
        self.known: list[bool] = [False] * len(links)
        """By link, whether a packet has set the next two."""
        self.counter: list[U16] = [0] * len(links)
        """That of the last packet."""
        self.heard_at: list[U16] = [0] * len(links)
        """The tick when it came."""

    def _declare_updates(self, program: Program) -> None:
        supervision, slots = program.supervision, program.slots
        guard = supervision.guard or _NO_GUARD
        self.WARMUP_TICKS = supervision.warmup
        """design.warmup"""
        self.MAX_AGE_TICKS = supervision.max_age
        """network.timeout, and an update's time on its way"""
        self.SOURCES = len(slots)
        """The nodes whose updates this one keeps track of."""
        self.OWN = slots[program.index]
        """This node among them."""
        each = supervision.needs + (supervision.integrity.needs if supervision.integrity else ())
        groups = {nodes: k for k, nodes in enumerate(dict.fromkeys(each))}
        self.GROUP = tuple(groups[nodes] for nodes in each)
        """States that depend on the same source nodes are a group."""
        needs = flat(tuple(slots[node] for node in nodes) for nodes in groups)
        self.NEEDS, self.FIRST_NEED, self.COUNT_NEED = needs
        """The source nodes of each group."""
        self.SELECTS = any(isinstance(op, Select) and op.options for op in program.ops)
        self.RESETTLES, self.AVERAGES = guard.resettle > 0, guard.resettle_all
        self.RESETTLE_TICKS = guard.resettle
        """After a silence, an estimate gets up to so long to settle again."""
        self.age: list[U16] = [0] * len(slots)
        """Of the newest update from each source node, in ticks."""
        self.via: list[U8] = [0] * len(slots)
        """1 + the link that has brought it in this tick, or 0."""
        self.unsettled: list[U16] = [0] * len(slots)
        """After its silence, the ticks until what depends on it is valid again."""
        self.upset: U16 = 0
        """After a silence, the ticks until what depends on any other node is valid again."""

    def _declare_readings(self, program: Program) -> None:
        guard = program.supervision.guard or _NO_GUARD
        self.OUTPUTS = len(program.signals["y"])
        self.READINGS = self.OUTPUTS + len(program.signals["u"])
        """The outputs, and then the known inputs."""
        self.READS, self.SENSES = self.READINGS > 0, len(guard.unused) < self.OUTPUTS
        self.MATTERS = tuple(k not in guard.unused for k in range(self.READINGS))
        """Whether a reading affects any estimate."""
        self.PATIENCE_TICKS = guard.patience
        """network.timeout"""
        self.GATED = any(isinstance(op, Screen) and bool(op.gate.any()) for op in program.ops)
        self.RELOCK_TICKS = guard.relock
        """An outlier that lasts so long may be right."""
        self.LONGEST_GAP_TICKS = guard.longest_gap
        """Readings that are absent count towards that only up to this."""
        self.LEANS_ON = tuple(program.slots[node] for node in guard.leans_on)
        """Without these nodes' updates, the prediction is too poor to judge a reading by."""
        self.LEANS = len(self.LEANS_ON)
        self.rejected: U16 = 0
        self.reading: list[U8] = [0] * self.READINGS
        self.gate_open: U16 = 0
        self.troubled: bool = False
        """A reading was left out, in this step or the last."""
        self.off: list[U16] = [0] * self.READINGS
        """For how many steps in a row."""
