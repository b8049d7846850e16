"""The rules. The host runs them as they stand, and `source.py` reads them for C and MicroPython.

So they keep to what all three do alike: whole numbers from 0 to 2**30, with a mask on a difference
that may go below; `if`, `for` over `range(count)`, `min` and `max`; and one `return`, at the end. A
docstring becomes the comment. Saved designs depend on them, as on the operations of a program.
"""

from duio_codegen.packet import Outcome
from duio_codegen.program import NEVER, TICK_BITS, Reading
from duio_codegen.supervision.state import Buffer, Index, Packet, State, get16, put16


class Supervisor(State):
    """One node's account of its packets, its readings and the ages of what it knows."""

    def begin(self) -> None:
        """A node starts cold, and with no update from any source."""
        self.warmup = self.WARMUP_TICKS
        for k in range(self.SOURCES):
            self.age[k] = NEVER
        self.start_afresh()

    def start_afresh(self) -> None:
        """The estimates are zero."""

    def write_notes(self, link: Index, packet: Buffer) -> None:
        """What a packet has after its ages."""

    def take_notes(self, link: Index, packet: Packet, late: int) -> None:
        """What an accepted packet has after its ages."""

    def prepare(self) -> None:
        """After the readings are in, and before the equations."""

    def write_header(self, link: Index, packet: Buffer) -> None:
        """All that stands between a packet's CRC and its values."""
        first: Index = self.FIRST_OUT[link]
        count: Index = self.COUNT_OUT[link]
        put16(packet, self.AT_DATA_ID, self.DATA_ID_OUT[link])
        put16(packet, self.AT_COUNTER, (self.tick - 1) & 0xFFFF)
        flags = self.FLAG_WARM if self.warmup == 0 else 0
        if self.STAMPED:
            put16(packet, self.AT_FLAGS, flags | self.stamp << 1)
        else:
            packet[self.AT_FLAGS] = flags
        for k in range(count):
            put16(packet, self.AT_AGES + 2 * k, self.age[self.SOURCES_OUT[first + k]])
        self.write_notes(link, packet)

    def is_from_warm(self, packet: Packet) -> bool:
        """Whether a packet's sender is past its warm-up."""
        return packet[self.AT_FLAGS] & self.FLAG_WARM != 0

    def take_count(self, link: Index, packet: Packet) -> None:
        """A node takes a warm node's count if that is ahead, or if it is cold and first hears it.

        Cold nodes agree on the higher number, as that of one which has just started is low.
        """
        theirs = (get16(packet, self.AT_COUNTER) + 1) & 0xFFFF
        late = (self.tick - theirs) & 0xFFFF
        if late > self.MAX_LATE_TICKS:
            follows = self.warmup > 0 and theirs > self.tick
            if self.is_from_warm(packet):
                follows = late > 0x7FFF or (self.warmup > 0 and not self.known[link])
            if follows:
                self.tick = theirs

    def lateness(self, link: Index, packet: Packet) -> int:
        """How late a sound packet is by its counter, in parts of a tick."""
        self.take_count(link, packet)
        return ((self.tick - 1 - get16(packet, self.AT_COUNTER)) & 0xFFFF) << TICK_BITS

    def admit(self, link: Index, packet: Packet, late: int) -> Outcome:
        """Whether a sound packet is new enough, and from a sender to be trusted."""
        counter = get16(packet, self.AT_COUNTER)
        ahead = (counter - self.counter[link]) & 0xFFFF
        quiet = (self.tick - self.heard_at[link]) & 0xFFFF
        behind = ahead > 0x7FFF and quiet <= self.RESYNC_TICKS
        outcome = Outcome.ACCEPTED
        if self.known[link] and ahead == 0:
            outcome = Outcome.REPEATED
        elif (self.known[link] and behind) or late > self.MAX_LATE:
            outcome = Outcome.STALE
        else:
            self.known[link] = True
            self.counter[link] = counter
            self.heard_at[link] = self.tick
            if self.warmup == 0 and not self.is_from_warm(packet):
                outcome = Outcome.COLD
        return outcome

    def await_settling(self, source: Index, silence: int) -> None:
        """What depends on a source node that was silent for too long must settle again."""
        if silence > self.MAX_AGE_TICKS and source != self.OWN:
            overdue = silence - self.MAX_AGE_TICKS
            wait = overdue - overdue // 8
            if wait > self.RESETTLE_TICKS:
                wait = self.RESETTLE_TICKS
            if self.AVERAGES and wait > self.upset:
                self.upset = wait
            if not self.AVERAGES and wait > self.unsettled[source]:
                self.unsettled[source] = wait

    def take_ages(self, link: Index, packet: Packet, late: int) -> None:
        """Note the updates that an accepted packet brings.

        A silence is this node's own once it is warm. Before that it is a warm sender's, whose
        estimate it takes over.
        """
        first: Index = self.FIRST_IN[link]
        count: Index = self.COUNT_IN[link]
        self.take_notes(link, packet, late)
        warm = self.warmup == 0
        if self.RESETTLES and not warm and self.is_from_warm(packet):
            for j in range(count):
                theirs = get16(packet, self.AT_AGES + 2 * j) + (late >> TICK_BITS)
                self.await_settling(self.SOURCES_IN[first + j], theirs)
        for k in range(count):
            source: Index = self.SOURCES_IN[first + k]
            age = get16(packet, self.AT_AGES + 2 * k) + (late >> TICK_BITS)
            if age < self.age[source]:
                if self.RESETTLES and warm:
                    self.await_settling(source, self.age[source])
                self.age[source] = age
                if self.SELECTS:
                    self.via[source] = link + 1

    def count_drop(self, outcome: Outcome) -> None:
        """A counter stops at its largest value."""
        if outcome <= Outcome.STALE and self.dropped[outcome] < 0xFFFF:
            self.dropped[outcome] += 1

    def begin_readings(self, measured: bool) -> None:
        """Forget what became of the last step's readings."""
        if self.READS and (self.troubled or not measured):
            for k in range(self.READINGS):
                absent = k < self.OUTPUTS and not measured
                self.reading[k] = Reading.MISSING if absent else Reading.USED
            self.troubled = True

    def leave_out(self, k: Index, missing: bool) -> None:
        """Reading k has not come, or is not plausible."""
        self.reading[k] = Reading.MISSING if missing else Reading.BAD
        self.troubled = True

    def doubt(self, k: Index) -> None:
        """Output k is beyond its gate. The warm-up knows no outliers."""
        if self.reading[k] == Reading.USED and self.warmup == 0:
            self.reading[k] = Reading.OUTLIER
            self.troubled = True

    def uses(self, k: Index) -> bool:
        """Whether output k corrects the estimate in this step."""
        let_in = self.GATED and self.gate_open > 0 and self.reading[k] == Reading.OUTLIER
        return self.reading[k] == Reading.USED or let_in

    def count_off(self, k: Index) -> None:
        """Reading k was left out. A gap does not open the gate, however long it is."""
        is_gap = self.GATED and self.reading[k] != Reading.OUTLIER
        if self.off[k] < (self.LONGEST_GAP_TICKS if is_gap else NEVER):
            self.off[k] += 1
        if self.reading[k] >= Reading.BAD and self.rejected < 0xFFFF:
            self.rejected += 1

    def review_readings(self, measured: bool) -> None:
        """After a step in which a reading was left out, or after the next.

        A reading that stays out takes back this node's update, and with it the validity of all that
        depends on the node.
        """
        was_open = self.gate_open > 0
        fresh = measured and not self.SENSES
        lost = False
        self.troubled = False
        for k in range(self.READINGS):
            if self.reading[k] == Reading.USED:
                self.off[k] = 0
                if self.MATTERS[k] and k < self.OUTPUTS:
                    fresh = True
            else:
                self.count_off(k)
                self.troubled = True
                lasts = self.off[k] > self.PATIENCE_TICKS
                lost = lost or (self.MATTERS[k] and lasts)
                if self.GATED and self.MATTERS[k] and self.reading[k] == Reading.OUTLIER:
                    lost = lost or was_open
                    if (was_open and lasts) or (not was_open and self.off[k] >= self.RELOCK_TICKS):
                        self.gate_open = self.RELOCK_TICKS
        if lost or fresh:
            self.age[self.OWN] = NEVER if lost else 0

    def watch_gate(self) -> None:
        """An open gate lets outliers be used, so that a wrong estimate cannot lock them out."""
        if self.gate_open > 0:
            self.gate_open -= 1
        for k in range(self.LEANS):
            if self.warmup == 0 and self.age[self.LEANS_ON[k]] > self.MAX_AGE_TICKS:
                self.gate_open = self.RELOCK_TICKS

    def grow_older(self) -> None:
        """Count a tick in every age and every wait."""
        for k in range(self.SOURCES):
            if self.age[k] < NEVER:
                self.age[k] += 1
            if self.RESETTLES and not self.AVERAGES and self.unsettled[k] > 0:
                self.unsettled[k] -= 1
            if self.SELECTS:
                self.via[k] = 0
        if self.RESETTLES and self.AVERAGES and self.upset > 0:
            self.upset -= 1
        if self.warmup > 0:
            self.warmup -= 1
        self.tick = (self.tick + 1) & 0xFFFF

    def end_step(self, measured: bool) -> None:
        """After the equations."""
        self.keep_accounts(measured)

    def keep_accounts(self, measured: bool) -> None:
        """A step with a sound reading is an update from this node."""
        self.grow_older()
        if self.READS and self.troubled:
            self.review_readings(measured)
        elif measured:
            self.age[self.OWN] = 0
        if self.GATED:
            self.watch_gate()

    def start_again(self) -> None:
        """The estimates have overflowed, and are zero again. The count of ticks goes on."""
        self.warmup = self.WARMUP_TICKS
        if self.restarts < 0xFFFF:
            self.restarts += 1
        self.start_afresh()

    def is_valid(self, quantity: Index) -> bool:
        """Whether an estimate may be used."""
        return self.trusts(quantity)

    def trusts(self, state: Index) -> bool:
        """Whether every source node that a state depends on has been heard from of late."""
        group: Index = self.GROUP[state]
        valid = self.warmup == 0
        for k in range(self.COUNT_NEED[group]):
            source: Index = self.NEEDS[self.FIRST_NEED[group] + k]
            waits = (
                self.upset > 0 and source != self.OWN
                if self.AVERAGES
                else self.unsettled[source] > 0
            )
            if self.age[source] > self.MAX_AGE_TICKS or (self.RESETTLES and waits):
                valid = False
        return valid
