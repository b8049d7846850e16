"""The rules by which a node bounds its errors, and weighs the evidence against its estimates."""

from duio_codegen.integrity import GAUGE_MAX, ROWS, SLIP_BITS, UNKNOWN, USUAL, VOID, Integrity
from duio_codegen.program import NEVER, Program
from duio_codegen.supervision.rules import Supervisor
from duio_codegen.supervision.state import U16, U32, Index


class Bounded(Supervisor):
    """The paper's schemes keep their rules of trust, and `Tethered` replaces those."""

    def __init__(self, program: Program, tables: Integrity) -> None:
        super().__init__(program)
        self._declare_bounds(program, tables)

    def _declare_bounds(self, program: Program, tables: Integrity) -> None:
        self.QUANTITIES = len(tables.steady)
        """x, then uhat, then yhat."""
        self.ROWS, self.UNKNOWN, self.VOID = ROWS, UNKNOWN, VOID
        self.USUAL = USUAL
        """A gauge reads no more while all is as the design assumed."""
        self.GAUGE_MAX = GAUGE_MAX
        self.BIT_LENGTH = tuple(k.bit_length() for k in range(16))
        self.CURVES = tuple(tables.curves.tolist())
        """Coded bounds, by the bit length of a count of ticks."""
        self.STEADY = tables.steady
        """Each bound in a healthy network."""
        self.NOISY = tables.noisy
        """The part of each bound that comes from noise."""
        self.ALERT = tables.limit
        """design.alert_limit"""
        self.STATED = tables.stated
        """Whether the spec states it."""
        self.COAST = tables.coast
        """The curve of what late updates add to each bound."""
        self.DUE = tuple(tables.due.get(node, NEVER) for node in program.slots)
        """The greatest age of each update in a healthy network."""
        self.CONTRADICTS = tables.void
        """What each gauge must read for that."""
        self.FADE_BITS, self.FADE_TICKS = tables.fade, 1 << tables.fade
        """Evidence fades in about 2 to this power of ticks."""
        self.HEEDS_BELOW = 1 if tables.tether else 1 + program.supervision.message_ticks
        """Evidence counts once fewer steps of the warm-up are left."""
        self.SATURATES = program.numbers == "fixed32"
        self.bounds: list[U16] = [0] * self.QUANTITIES
        self.LINKED = bool(program.links)
        self.SLIP_BITS = SLIP_BITS
        self.slip: U16 = 0
        """The steady bounds that the application adds while it cannot date packets exactly."""
        self.gauge: list[U16] = [0] * len(tables.void)
        """The largest of each kind of evidence in this step."""
        self.strain: list[U32] = [0, 0]
        """By how much the neighbours, and the readings, were lately beyond the usual; times 256."""
        self.contradicted: list[U16] = [0, 0]
        """For so many more ticks, they count as contradicting the estimates."""
        self.calm: bool = False
        """Every bound is the steady one."""
        self.absent: U16 = 0
        """The longest that a reading has now been left out."""
        self.saturated_before: U16 = 0
        """While a step looks for new saturation."""

    def row_of(self, count: int) -> Index:
        """The bit length of a count of up to 16 bits."""
        high = 8 if count > 0xFF else 0
        low = 4 if count >> high > 0xF else 0
        return high + low + self.BIT_LENGTH[(count >> high >> low) & 0xF]

    def decoded(self, code: int) -> int:
        """A byte has three bits of mantissa, and an exponent."""
        return code if code < 16 else (8 + (code & 7)) << ((code >> 3) - 1)

    def on_curve(self, curve: Index, row: Index) -> int:
        """A point of a curve."""
        return self.decoded(self.CURVES[curve * self.ROWS + row])

    def hide_saturation(self) -> None:
        """So that it shows whether this step saturates a value."""
        if self.SATURATES:
            self.saturated_before = self.saturated
            self.saturated = 0

    def prepare(self) -> None:
        """After the readings are in, and before the equations."""
        self.hide_saturation()

    def weigh(self, side: Index, place: Index, shift: int) -> None:
        """Take the reading of a gauge as evidence from the neighbours, or from the readings."""
        seen = self.gauge[place] >> shift
        if seen > self.USUAL and self.warmup < self.HEEDS_BELOW:
            strain = (seen - self.USUAL) << 8
            if strain > self.strain[side]:
                self.strain[side] = strain
            if seen >= self.CONTRADICTS[place]:
                self.contradicted[side] = self.FADE_TICKS

    def fade(self) -> None:
        """Evidence grows old. A value that has saturated contradicts every estimate."""
        for side in range(2):
            if self.strain[side] > 0:
                self.strain[side] -= max(self.strain[side] >> self.FADE_BITS, 1)
            if self.contradicted[side] > 0:
                self.contradicted[side] -= 1
        if self.SATURATES:
            if self.saturated > 0:
                self.contradicted[1] = self.FADE_TICKS
            self.saturated = max(self.saturated, self.saturated_before)

    def is_at_ease(self) -> bool:
        """Whether the node is warm, and has no evidence against its estimates."""
        doubts = self.contradicted[0] | self.contradicted[1] | self.warmup
        return doubts | ((self.strain[0] | self.strain[1]) >> 8) == 0

    def count_absence(self) -> None:
        """Of the readings that affect an estimate."""
        self.absent = 0
        if self.READS and self.troubled:
            for k in range(self.READINGS):
                if self.MATTERS[k] and self.off[k] > self.absent:
                    self.absent = self.off[k]

    def end_step(self, measured: bool) -> None:
        """A node that its own readings contradict takes back its update."""
        self.fade()
        if self.warmup < self.HEEDS_BELOW:
            self.weigh(0, 0, 0)
            for k in range(self.OUTPUTS):
                self.weigh(1, 1 + k, 0)
        for j in range(1 + self.OUTPUTS):
            self.gauge[j] = 0
        self.keep_accounts(measured)
        self.count_absence()
        if self.contradicted[1] > 0:
            self.age[self.OWN] = NEVER
        self.calm = self.is_at_ease() and self.absent == 0 and self.is_settled()

    def is_settled(self) -> bool:
        """Whether every update is on time, and has been for long enough."""
        waits = self.upset if self.RESETTLES and self.AVERAGES else 0
        for k in range(self.SOURCES):
            if self.age[k] > self.DUE[k]:
                waits = 1
            if self.RESETTLES and not self.AVERAGES:
                waits |= self.unsettled[k]
        return waits == 0

    def strained(self, counts: int, side: Index) -> int:
        """What evidence adds to a bound: as much again for half the usual reading of a gauge."""
        more = (counts * (self.strain[side] >> 8)) >> 1
        return min(more, self.VOID)

    def worked_out(self, quantity: Index) -> int:
        """A bound from the latest of the updates that its estimate depends on."""
        group: Index = self.GROUP[quantity]
        late = self.absent
        for k in range(self.COUNT_NEED[group]):
            source: Index = self.NEEDS[self.FIRST_NEED[group] + k]
            if self.age[source] > self.DUE[source] + late:
                late = self.age[source] - self.DUE[source]
        counts = self.STEADY[quantity] + self.on_curve(self.COAST[quantity], self.row_of(late))
        counts += self.strained(self.STEADY[quantity], 0) + self.strained(self.NOISY[quantity], 1)
        counts = min(counts, self.UNKNOWN)
        if self.contradicted[0] | self.contradicted[1] > 0 or not self.trusts(quantity):
            counts = self.VOID
        return counts

    def bound_with(self, quantity: Index, slip: int) -> int:
        """The most by which an estimate is wrong, in counts of its unit."""
        counts = self.STEADY[quantity] if self.calm else self.worked_out(quantity)
        if self.LINKED and slip > 0 and counts < self.UNKNOWN:
            counts += (self.STEADY[quantity] * slip) >> self.SLIP_BITS
            counts = min(counts, self.UNKNOWN)
        return counts

    def bound_of(self, quantity: Index) -> int:
        """With the wait for the bus."""
        return self.bound_with(quantity, self.slip)

    def limit_of(self, quantity: Index) -> int:
        """The largest bound that is valid."""
        return self.ALERT[quantity]

    def is_valid(self, quantity: Index) -> bool:
        """Whether its bound is within the alert limit. A default one bears the wait for the bus."""
        slip = self.slip if self.STATED[quantity] else 0
        return self.bound_with(quantity, slip) <= self.limit_of(quantity)

    def fill_bounds(self) -> None:
        """For those who read the node's memory."""
        for k in range(self.QUANTITIES):
            self.bounds[k] = self.bound_of(k)

    def start_afresh(self) -> None:
        """The estimates are zero."""
        self.calm = False
