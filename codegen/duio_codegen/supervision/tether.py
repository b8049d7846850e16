"""The rules that keep the kalman scheme right while updates or readings are late.

In a healthy network no limit is set, and a node runs the plain scheme. In a *stale* one it limits
the gaps that K takes, and its distance from its anchor. If that lasts beyond network.timeout, or if
the evidence shows that the gains cannot bear it, the network *falls back*: each state then comes
from the anchor of its source node, and K and L are not used.
"""

import numpy as np

from duio_codegen.integrity import CODE_MAX, GAUGE_MAX, REACH, ROWS, Course, Integrity, Tether
from duio_codegen.program import NEVER, TICK, TICK_BITS, Program
from duio_codegen.supervision.bounds import Bounded
from duio_codegen.supervision.state import U8, U16, U32, Buffer, Index, Packet, flat, get16

_PROBATION = 8
"""Gains that have failed are tried again after so many times the hold. Each try costs accuracy."""


class Tethered(Bounded):
    """`width` has one for the gaps and one for L, then is by row of the anchor, stage and output.

    After the gauges of `Bounded` come one for each innovation of the anchor, one for its distance
    from each quantity that it observes, and for each state one for how far it is from the fresher
    neighbour's and one for how far it was pulled.
    """

    def __init__(self, program: Program, tables: Integrity, tether: Tether) -> None:
        super().__init__(program, tables)
        self._declare_courses(tether)
        self._declare_network(program, tables, tether)
        self._declare_anchor(program, tether)

    def _declare_courses(self, tether: Tether) -> None:
        self.START, self.RECOVERY, self.FALLBACK = map(int, Course)
        self.COURSES = tether.courses
        """By course and quantity, the curve of what that course adds to a bound."""
        self.ALLOWS = tether.allows
        """By course and row, the shift by which gaps and innovations exceed the steady ones."""
        curves = np.reshape(self.CURVES, (-1, ROWS))[np.reshape(tether.courses, (len(Course), -1))]
        self.COURSE_ROWS = tuple(len(np.trim_zeros(own.max(axis=0), "b")) for own in curves)
        """Beyond so many points, a course adds nothing."""
        self.HALF_LIFE_BITS = tether.half_life
        """The slowest error halves in no more than 2 to this power of ticks."""
        self.course: U8 = 0
        """What the node has last begun: its start, a recovery or the fallback."""
        self.since: U16 = 0
        """The steps since then, after the warm-up."""
        self.since_row: U8 = 0
        """Their bit length."""

    def _declare_network(self, program: Program, tables: Integrity, tether: Tether) -> None:
        self.STATES, self.CODE_MAX = len(program.signals["x"]), CODE_MAX
        self.MESSAGE_TICKS = program.supervision.message_ticks
        self.HOLD_TICKS = tether.hold
        """The most that lateness makes the network stale by."""
        self.PROBATION_TICKS = min(_PROBATION * tether.hold, NEVER)
        """For so long after the gains have failed, any lateness makes the node fall back."""
        self.HEEDS = tuple(
            k.heard and bool(program.signals[k.inbound.signal]) for k in program.links
        )
        """Whether the gains count on each link."""
        self.FIRST_DUE = min(tables.due.values(), default=NEVER)
        """The longest wait for a packet in a healthy network."""
        self.LINKS, self.HEARS = len(program.links), any(link.heard for link in program.links)
        self.SOURCE = tuple(program.slots[node] for node in tether.sources)
        """The node that keeps each quantity best on its own."""
        self.ADRIFT = tether.adrift
        """The curve of what its age adds to each state that is copied in the fallback."""
        self.STATED_LATE = tether.delay << TICK_BITS
        """The delay that the design is for, in parts of a tick."""
        self.PERIOD_LATE = min(self.MESSAGE_TICKS << TICK_BITS, GAUGE_MAX)
        """A message period, likewise."""
        self.PER_TICK_LATE = tether.per_tick_late
        """What each further tick of delay adds to each bound."""
        self.LATE_TIMES = tether.late_times
        """By how many times that tick widens the gaps."""
        self.REACH = 2 * REACH
        """Twice the width of the largest gap in a healthy network, which must pass whole."""
        inbound = flat(program.carried(link.inbound) for link in program.links)
        outbound = flat(program.carried(link.outbound) for link in program.links)
        self.STATES_IN, self.FIRST_STATE_IN, self.COUNT_STATE_IN = inbound
        """The states that come in on each link."""
        self.STATES_OUT, self.FIRST_STATE_OUT, self.COUNT_STATE_OUT = outbound
        """The states that go out on each link."""
        self.stale: U16 = 0
        """The worst recent lateness in the network; zero while it is healthy."""
        self.disturbed: U16 = 0
        """For so many more ticks, something has lately been late at this node."""
        self.wary: U16 = 0
        """For so many more ticks, it is remembered that the gains failed."""
        self.untried: U16 = 0
        """Something was late before the errors had settled: the ticks until evidence can tell."""
        self.lag: U16 = 0
        """By how much packets have lately been later than stated, in parts of a tick."""
        self.own_clock: bool = False
        """A packet has been late by part of a tick, so the nodes do not step together."""
        self.silence: list[U16] = [0] * self.LINKS
        """The steps since each link's last packet."""
        self.uptime: U16 = 0
        """Steps since the start."""
        self.limiting: bool = False
        """The widths are set for a stale network."""
        self.was_limiting: bool = False
        """They were in the last step."""
        self.newest: list[bool] = [False] * self.SOURCES
        """Whether a packet has the newest update from each source node."""
        self.returns: list[bool] = [False] * self.SOURCES
        """Whether that ends a long silence, and so explains any gap."""
        self.astray: list[U16] = [0] * self.STATES
        """How far each state has lately been from that of the fresher neighbour."""
        self.NOTE_TICKS = min(self.MESSAGE_TICKS, self.STATES)
        self.NOTES_A_STEP = -(-self.STATES // self.NOTE_TICKS)
        self.note: list[U8] = [0] * self.STATES
        """What this node adds to that of each state, if more; coded."""
        self.noted: U16 = 0
        """The first to be worked out next."""
        self.extra: list[U8] = [0] * self.STATES
        """By how much each state's bound was above the steady one at its source node; coded."""

    def _declare_anchor(self, program: Program, tether: Tether) -> None:
        self.ANCHOR_ROWS = len(tether.slack)
        """Of the filter on this node's own readings."""
        self.COLUMNS = max(self.QUANTITIES, max(tether.rows, default=0) + 1)
        self.AT_STAGES = 2 + self.ANCHOR_ROWS
        self.AT_OFFSETS = 1 + 2 * self.OUTPUTS
        self.AT_GAPS = self.AT_OFFSETS + len(tether.rows)
        self.gauge.extend([0] * (self.AT_GAPS + 2 * self.STATES - len(self.gauge)))
        self.QUANTITY = tether.rows
        """What each row of the anchor is."""
        rows = {quantity: 1 + k for k, quantity in enumerate(tether.rows)}
        self.ANCHORED = tuple(rows.get(k, 0) for k in range(self.QUANTITIES))
        """1 + each quantity's place among those that the anchor observes, or 0."""
        outputs = range(self.QUANTITIES - self.OUTPUTS, self.QUANTITIES)
        self.READS_ROW = tuple(min(rows.get(k, 1), max(self.ANCHOR_ROWS, 1)) - 1 for k in outputs)
        """Each output's row of the anchor. One that the others imply takes the last."""
        self.SLACK = tether.slack
        """How far from each row of the anchor the estimate may be."""
        self.SHARED = tether.shared
        """Whether each row has a part in a state that comes from another node."""
        inputs = range(self.STATES, outputs.start)
        self.HELPED = tuple(
            own or k in inputs for own, k in zip(tether.shared, tether.rows, strict=False)
        )
        """The same, or it is an unknown input."""
        self.ENDING_TICKS = self.PATIENCE_TICKS + (tether.hold - self.PATIENCE_TICKS) // 3
        self.RELIES_ON = tuple(program.slots[node] for node in tether.relies_on)
        """The node that knows each row much better than the anchor does, or else this one."""
        self.BASE = tether.base
        """The anchor's steady bound on what it observes."""
        self.COLD = tether.cold
        """By output and quantity, the curve of what the anchor's start adds."""
        self.LOST = tether.lost
        """By output and quantity, the curve of what missed readings add."""
        self.FORGETS = tether.forgets
        """2 to this power of readings make up for a missed one."""
        self.FRAGILE = tether.fragile
        """Without an output for longer, the anchor must start again."""
        self.BREAKS = min(tether.fragile, default=NEVER) < NEVER
        self.QUIET = tether.quiet
        """While the anchor is more unsure of an output, its innovation proves nothing."""
        self.STAGE = tuple(self.AT_STAGES + stage * self.OUTPUTS for stage in tether.stages)
        """Where the widths of the anchor's gain begin, by row of its start."""
        self.COLD_ENDS = tether.cold_ends
        """The readings taken at which each row ends. The last has no end."""
        self.width: list[U16] = [0] * (self.STAGE[-1] + self.OUTPUTS)
        """The limits of this step."""
        self.unsure: list[U16] = [0] * self.ANCHOR_ROWS
        """What its start and missed readings add to the bound of each row."""
        self.blind: list[U16] = [0] * self.ANCHOR_ROWS
        """For so many more ticks a row is not heeded, as it has long been without its reading."""
        self.reviewed: U16 = 0
        """The row to be looked at next."""
        self.broken: bool = False
        """The anchor waits for an output without which it is unstable."""
        self.taken: list[U16] = [0] * self.OUTPUTS
        """The readings that the anchor has used,"""
        self.missed: list[U32] = [0] * self.OUTPUTS
        """and 16 times those that it has lately missed."""
        self.taken_row: list[U8] = [0] * self.OUTPUTS
        """Each output's row of the start."""
        self.missed_row: list[U8] = [0] * self.OUTPUTS
        """The bit lengths of the readings missed."""

    def coded(self, counts: int) -> int:
        """The largest byte that stands for no more than a count of up to 16 bits."""
        shift: int = self.row_of(counts >> 4)
        return (shift << 3) + (counts >> shift)

    def restart_anchor(self, width: int) -> None:
        """Its first gain is next, unless the width is zero."""
        for k in range(self.OUTPUTS):
            self.width[self.STAGE[self.taken_row[k]] + k] = 0
            self.width[self.AT_STAGES + k] = width
            self.taken[k] = 0
            self.taken_row[k] = 0
        for k in range(self.ANCHOR_ROWS):
            self.unsure[k] = self.VOID

    def begin_course(self, course: int) -> None:
        """Its curves start now."""
        self.course = course
        self.since = 0
        self.since_row = 0

    def forget_extras(self) -> None:
        """Nothing is known of the errors at other nodes."""
        for k in range(self.STATES):
            self.extra[k] = self.CODE_MAX if self.SOURCE[k] != self.OWN else 0
            self.note[k] = self.CODE_MAX if self.SOURCE[k] == self.OWN else 0

    def start_afresh(self) -> None:
        """The estimates are zero."""
        self.calm = False
        self.limiting = True
        self.begin_course(self.START)
        self.forget_extras()
        self.restart_anchor(self.VOID)

    def write_notes(self, link: Index, packet: Buffer) -> None:
        """How stale the network is, and by how much each value's bound is above the steady one."""
        first: Index = self.FIRST_STATE_OUT[link]
        at: Index = self.AT_AGES + 2 * self.COUNT_OUT[link]
        packet[at] = self.coded(self.stale)
        contradicted = self.contradicted[0] == self.FADE_TICKS or self.contradicted[1] > 0
        for k in range(self.COUNT_STATE_OUT[link]):
            state: Index = self.STATES_OUT[first + k]
            packet[at + 1 + k] = (
                self.CODE_MAX if contradicted else max(self.extra[state], self.note[state])
            )

    def on_course(self, quantity: Index) -> int:
        """What is left of the start or of a recovery, or what the fallback costs."""
        return self.on_curve(self.COURSES[self.course * self.QUANTITIES + quantity], self.since_row)

    def note_on(self, state: Index) -> int:
        """What a neighbour must add to its own bound. It knows the course and the age."""
        counts = self.VOID if self.contradicted[0] > 0 else 0
        if self.SOURCE[state] == self.OWN:
            counts = self.least_bound(state)
            usual = self.STEADY[state] + (
                self.on_course(state) if self.course != self.FALLBACK else 0
            )
            if counts < self.UNKNOWN:
                counts -= min(counts, usual)
        elif self.astray[state] > 0:
            counts += self.decoded(self.extra[state]) + self.astray[state]
        code = self.coded(counts) + 1 if counts > 0 and counts < self.UNKNOWN else 0
        return code if counts < self.UNKNOWN else self.CODE_MAX

    def review_notes(self) -> None:
        """Each once in a message period, which spreads the work."""
        for k in range(self.NOTES_A_STEP):
            state: Index = self.noted + k * self.NOTE_TICKS
            if state < self.STATES:
                self.note[state] = 0 if self.calm else self.note_on(state)
        self.noted += 1
        if self.noted >= self.NOTE_TICKS:
            self.noted = 0

    def take_notes(self, link: Index, packet: Packet, late: int) -> None:
        """Before the ages. A node that is far from warm takes over the estimate of one that is.

        Part of a tick counts as a whole one, since the neighbour then waits for the rest.
        """
        first: Index = self.FIRST_STATE_IN[link]
        at: Index = self.AT_AGES + 2 * self.COUNT_IN[link]
        ticks = late >> TICK_BITS
        theirs = self.decoded(min(packet[at], self.CODE_MAX - 1))
        if theirs > self.stale + ticks:
            self.stale = theirs - ticks
        if late > 0:
            self.disturbed = self.MESSAGE_TICKS + 1
        whole = ((late + TICK - 1) >> TICK_BITS) << TICK_BITS
        self.own_clock = self.own_clock or whole > late
        if whole > self.STATED_LATE + self.lag:
            lag = whole - self.STATED_LATE
            self.lag = min(lag, self.GAUGE_MAX)
        self.silence[link] = 0
        if self.warmup > 0 and self.is_from_warm(packet):
            if self.SELECTS and self.warmup > self.WARMUP_TICKS // 4:
                self.via[self.OWN] = link + 1
                self.stale = self.HOLD_TICKS
                self.forget_extras()
            self.warmup = 0
        for k in range(self.SOURCES):
            self.newest[k] = False
        for k in range(self.COUNT_IN[link]):
            source: Index = self.SOURCES_IN[self.FIRST_IN[link] + k]
            age = get16(packet, self.AT_AGES + 2 * k) + ticks
            self.newest[source] = age <= self.age[source] and source != self.OWN
            if self.age[source] > age + self.PATIENCE_TICKS + self.MESSAGE_TICKS:
                self.returns[source] = True
        for k in range(self.COUNT_STATE_IN[link]):
            state: Index = self.STATES_IN[first + k]
            if self.newest[self.SOURCE[state]]:
                self.extra[state] = packet[at + 1 + k] & 0x7F

    def cold_of(self, quantity: Index) -> int:
        """What is left of the anchor's start."""
        counts = 0
        for k in range(self.OUTPUTS):
            own = self.on_curve(self.COLD[k * self.COLUMNS + quantity], self.taken_row[k])
            counts = max(counts, own)
        return counts

    def lost_of(self, quantity: Index) -> int:
        """What missed readings have cost the anchor."""
        counts = 0
        for k in range(self.OUTPUTS):
            if self.missed_row[k] > 0:
                counts += self.on_curve(self.LOST[k * self.COLUMNS + quantity], self.missed_row[k])
        return counts

    def find_lateness(self) -> int:
        """The worst of any update, link or reading."""
        late = self.absent
        for k in range(self.SOURCES):
            waited = min(self.age[k], self.uptime)
            if waited >= self.DUE[k] + late:
                late = waited + 1 - self.DUE[k]
        for k in range(self.LINKS):
            if self.HEEDS[k] and self.silence[k] < NEVER:
                self.silence[k] += 1
            if self.silence[k] > self.FIRST_DUE + late:
                late = self.silence[k] - self.FIRST_DUE
        return late

    def find_staleness(self) -> None:
        """A warm-up needs the whole network, so a node that falls back gives it up."""
        late = self.find_lateness()
        if late > 0:
            self.disturbed = self.MESSAGE_TICKS + 1
        if self.disturbed > 0:
            self.disturbed -= 1
            late = max(late, self.disturbed)
        if self.lag > 0:
            self.lag -= max(self.lag >> self.FADE_BITS, 1)
        if self.wary > 0:
            self.wary -= 1
        if late > self.PATIENCE_TICKS or (late > 0 and self.wary > 0):
            late = self.HOLD_TICKS
        self.stale = self.stale - 1 if self.stale > late else late
        if self.stale > self.PATIENCE_TICKS and self.course != self.FALLBACK:
            if self.warmup > 0:
                self.forget_extras()
            self.warmup = 0
            self.begin_course(self.FALLBACK)
        if self.stale <= self.PATIENCE_TICKS and self.course == self.FALLBACK:
            self.begin_course(self.RECOVERY)

    def await_evidence(self) -> None:
        """While errors are large by design, nothing would show that lateness has done harm."""
        if self.is_unsettled():
            if self.disturbed > 0:
                self.untried = self.FADE_TICKS
        elif self.untried > 0:
            self.untried -= 1

    def allowance(self, row: Index) -> int:
        """The shift by which gaps and innovations may now exceed the steady ones."""
        delayed = (self.LATE_TIMES * self.lag) >> TICK_BITS
        shift: int = self.row_of(min(delayed, 0xFF))
        return max(self.ALLOWS[self.course * self.ROWS + row], shift)

    def is_unsettled(self) -> bool:
        """Whether the errors are still large by design."""
        return self.warmup > 0 or self.ALLOWS[self.course * self.ROWS + self.since_row] > 0

    def limit_gaps(self) -> None:
        """What a gap has beyond its width is copied from a fresher neighbour, and else ignored.

        The width grows with the evidence, or it would hide that.
        """
        width = self.REACH << self.allowance(self.since_row)
        width += self.strained(width, 0)
        if self.warmup > 0 or width > self.UNKNOWN:
            width = self.UNKNOWN
        if self.course == self.FALLBACK:
            width = 0
        self.width[0] = width if self.stale > 0 else self.VOID
        self.width[1] = 0 if self.course == self.FALLBACK else self.VOID

    def limit_offsets(self) -> None:
        """The estimate is held near the anchor; in the fallback on it, unless a node knows better.

        As the fallback ends, the rows that would hold it apart from its neighbours let go, so that
        K finds no gaps when it returns. So do those that the anchor has long had no reading for.
        """
        unsettled = self.is_unsettled()
        ending = self.stale <= self.ENDING_TICKS
        for k in range(self.ANCHOR_ROWS):
            source: Index = self.RELIES_ON[k]
            overdue = self.HEARS and self.age[source] > self.DUE[source] + self.PATIENCE_TICKS
            alone = source == self.OWN or overdue
            width = (self.BASE[k] >> 4) + (self.unsure[k] >> 1)
            if self.course != self.FALLBACK or not alone or (ending and self.SHARED[k]):
                width = self.SLACK[k] + self.strained(self.BASE[k], 1) + 2 * self.unsure[k]
                width <<= 2 if unsettled else 0
            if self.blind[k] > 0:
                self.blind[k] -= 1
                width = self.VOID
            if (
                self.HELPED[k]
                and self.absent > self.PATIENCE_TICKS
                and self.unsure[k] > self.BASE[k]
            ):
                self.blind[k] = self.HOLD_TICKS
            self.width[2 + k] = width if self.limiting and width < self.VOID else self.VOID

    def review_row(self, row: Index) -> None:
        """How unsure the anchor is."""
        unsure = self.cold_of(self.QUANTITY[row]) + self.lost_of(self.QUANTITY[row])
        self.unsure[row] = min(unsure, self.VOID)

    def review_anchor(self) -> None:
        """After the first readings it changes slowly, so one row in each step is enough."""
        if self.ANCHOR_ROWS > 0:
            if self.uptime == 0:
                for k in range(self.OUTPUTS):
                    self.review_row(self.READS_ROW[k])
            self.review_row(self.reviewed)
            self.reviewed += 1
            if self.reviewed >= self.ANCHOR_ROWS:
                self.reviewed = 0

    def prepare(self) -> None:
        """Set the limits."""
        self.hide_saturation()
        self.find_staleness()
        self.await_evidence()
        self.was_limiting = self.limiting
        self.limiting = self.stale > 0
        if self.limiting and not self.was_limiting:
            for k in range(2 * self.STATES):
                self.gauge[self.AT_GAPS + k] = 0
        if self.limiting or self.was_limiting:
            self.limit_gaps()
            self.limit_offsets()
        for k in range(self.AT_GAPS):
            self.gauge[k] = 0

    def weigh_evidence(self) -> None:
        """In a stale network it is the anchor that tells whether the readings are to blame.

        A recovery must show that it keeps to its curve a little before each fall of the bounds.
        """
        soon = self.since + (self.since >> 3 if self.course == self.RECOVERY else 0)
        shift = self.allowance(self.row_of(min(soon, NEVER))) + (1 if self.stale > 0 else 0)
        if self.course != self.FALLBACK:
            self.weigh(0, 0, shift)
            for k in range(self.OUTPUTS):
                self.weigh(0 if self.limiting else 1, 1 + k, shift)
        for k in range(self.OUTPUTS):
            row: Index = self.READS_ROW[k]
            if (
                self.ANCHOR_ROWS > 0
                and self.limiting
                and self.blind[row] == 0
                and self.unsure[row] <= self.QUIET[k]
            ):
                self.weigh(1, 1 + self.OUTPUTS + k, 0)

    def is_failing(self) -> bool:
        """Whether the gains show that they cannot bear what is late. A warm-up has large errors."""
        most = self.USUAL << (self.allowance(self.since_row) + 4)
        if self.warmup > 0 or most > self.GAUGE_MAX:
            most = self.GAUGE_MAX
        fails = self.contradicted[1] > 0
        for k in range(1 + self.OUTPUTS):
            if self.gauge[k] >= most and (self.uptime > self.WARMUP_TICKS // 2):
                fails = True
        return fails

    def note_gaps(self) -> None:
        """An estimate is no worse than the fresher neighbour's, and its distance from that.

        The distance is what the last gaps were, or what the anchor has pulled it by.
        """
        for k in range(self.STATES):
            source: Index = self.SOURCE[k]
            earlier = self.astray[k] >> 1 if self.via[source] > 0 else self.astray[k]
            astray = 0 if self.returns[source] else max(self.gauge[self.AT_GAPS + k], earlier)
            pulled = self.gauge[self.AT_GAPS + self.STATES + k]
            self.gauge[self.AT_GAPS + k] = 0
            self.gauge[self.AT_GAPS + self.STATES + k] = 0
            self.astray[k] = max(astray, pulled) if self.limiting else 0
        for k in range(self.SOURCES):
            self.returns[k] = False

    def count_reading(self, k: Index) -> None:
        """The anchor's gain for an output falls with the readings that it has taken."""
        if self.uses(k):
            if self.missed[k] > 0:
                self.missed[k] -= max(self.missed[k] >> self.FORGETS[k], 1)
                self.missed_row[k] = self.row_of(self.missed[k] >> 4)
            row: Index = self.taken_row[k]
            if row < self.ROWS - 1:
                self.taken[k] += 1
                if self.taken[k] == self.COLD_ENDS[row]:
                    self.taken_row[k] = row + 1
                    self.width[self.STAGE[row] + k] = 0
                    self.width[self.STAGE[row + 1] + k] = self.VOID
        else:
            missed = self.missed[k] + 16
            self.missed[k] = min(missed, 0xFFFF0)
            self.missed_row[k] = self.row_of(self.missed[k] >> 4)

    def count_readings(self, clipped: bool) -> None:
        """The anchor is kept beside the estimate, so it starts again if that was `clipped`.

        Without a known input that it has held for too long, a node can bound nothing.
        """
        broken = False
        for k in range(self.OUTPUTS):
            self.count_reading(k)
            if self.BREAKS and self.off[k] > self.FRAGILE[k]:
                broken = True
        if (self.BREAKS and (broken or self.broken)) or clipped:
            self.restart_anchor(0 if broken else self.VOID)
        self.broken = broken
        for k in range(self.READINGS - self.OUTPUTS):
            if self.off[self.OUTPUTS + k] > self.PATIENCE_TICKS:
                self.contradicted[1] = self.FADE_TICKS

    def end_step(self, measured: bool) -> None:
        """Every step is an update, since its bounds tell what it is worth."""
        clipped = self.SATURATES and self.saturated > 0
        self.fade()
        self.weigh_evidence()
        if self.disturbed > 0 and self.course != self.FALLBACK and self.is_failing():
            self.stale = self.HOLD_TICKS
            self.wary = self.PROBATION_TICKS
            self.contradicted[0] = self.FADE_TICKS
        if self.SELECTS and (self.limiting or self.was_limiting):
            self.note_gaps()
        self.keep_accounts(measured)
        self.age[self.OWN] = 0
        self.count_absence()
        self.count_readings(clipped)
        self.review_anchor()
        if self.uptime < NEVER - 1:
            self.uptime += 1
        if self.warmup == 0 and self.since < NEVER:
            self.since += 1
            self.since_row = self.row_of(self.since)
        self.calm = self.stale | self.absent | self.untried == 0 and self.is_at_ease()
        if self.calm:
            self.calm = self.is_settled()
        if self.LINKS > 0:
            self.review_notes()

    def is_settled(self) -> bool:
        """Whether the course has run out, here and at the source nodes."""
        left = 1 if self.since_row < self.COURSE_ROWS[self.course] else 0
        if self.course == self.RECOVERY and self.since >> self.HALF_LIFE_BITS < 16:
            left = 1
        for k in range(self.STATES):
            left |= self.extra[k]
        return left == 0

    def is_unproven(self, quantity: Index) -> bool:
        """Whether lateness may have done harm that no evidence would show.

        A delay beyond the stated one widens the gaps so much that only the anchor can tell.
        """
        anchored = self.ANCHOR_ROWS > 0 and self.ANCHORED[quantity] > 0
        untried = self.untried > 0 and (quantity < self.STATES or anchored)
        return untried or (anchored and self.lag > TICK)

    def by_age(self, quantity: Index) -> int:
        """What the age of another node's update adds, and how far its packets have been astray."""
        source: Index = self.SOURCE[quantity]
        late = self.age[source] - self.DUE[source] if self.age[source] > self.DUE[source] else 0
        counts = self.astray[quantity] * (min(late, 0x3FFF) // self.MESSAGE_TICKS)
        lag = self.lag
        if self.course == self.FALLBACK:
            counts += self.on_curve(self.ADRIFT[quantity], self.row_of(self.age[source]))
            lag += self.STATED_LATE
            lag = min(lag, self.GAUGE_MAX)
        else:
            counts += self.on_curve(self.COAST[quantity], self.row_of(late))
        return counts + ((self.PER_TICK_LATE[quantity] * lag) >> TICK_BITS)

    def by_network(self, quantity: Index) -> int:
        """A bound from that at the quantity's source node, and from the age of its update."""
        counts = self.STEADY[quantity]
        counts += self.on_course(quantity)
        side: Index = 1 if self.strain[1] > self.strain[0] else 0
        if self.strain[side] > 0:
            counts += self.strained(min(counts, self.VOID), side)
        if self.HEARS and self.SOURCE[quantity] != self.OWN:
            told = self.STEADY[quantity] + self.decoded(self.extra[quantity])
            counts = max(counts, told) + 2 * self.astray[quantity]
            if self.astray[quantity] >= self.GAUGE_MAX:
                counts = self.VOID
            counts += self.by_age(quantity)
        elif self.course == self.FALLBACK:
            counts += self.cold_of(quantity) + self.lost_of(quantity)
            if self.ANCHOR_ROWS > 0 and self.ANCHORED[quantity] > 0:
                counts = self.VOID
        elif self.is_unproven(quantity):
            counts = self.VOID
        elif self.stale > 0:
            counts += self.on_curve(self.COAST[quantity], self.row_of(self.stale))
            counts += self.lost_of(quantity) + (
                (self.PER_TICK_LATE[quantity] * self.lag) >> TICK_BITS
            )
        halvings = self.since >> self.HALF_LIFE_BITS
        if self.SOURCE[quantity] == self.OWN and self.course == self.RECOVERY and halvings < 16:
            counts += (self.cold_of(quantity) + self.lost_of(quantity)) >> halvings
        if self.stale > 0 and self.course != self.FALLBACK:
            counts += self.STEADY[quantity] >> 1
        return counts

    def least_bound(self, quantity: Index) -> int:
        """What the anchor observes also has that one's bound, whatever the neighbours send."""
        counts = self.by_network(quantity) if self.contradicted[0] == 0 else self.VOID
        place: Index = self.ANCHORED[quantity]
        if self.ANCHOR_ROWS > 0 and place > 0:
            row: Index = place - 1
            offset = self.gauge[self.AT_OFFSETS + row]
            anchored = offset + 1 + self.BASE[row]
            if anchored < counts and offset < self.GAUGE_MAX:
                anchored += self.strained(self.BASE[row], 1)
                anchored += self.cold_of(quantity) + self.lost_of(quantity)
                counts = min(counts, anchored)
        return counts if self.contradicted[1] == 0 else self.VOID

    def limit_of(self, quantity: Index) -> int:
        """A default limit bears a message period of delay from nodes that do not step together."""
        limit = self.ALERT[quantity]
        if self.own_clock and not self.STATED[quantity] and self.SOURCE[quantity] != self.OWN:
            lag = min(self.lag, self.PERIOD_LATE)
            limit += (self.PER_TICK_LATE[quantity] * lag) >> TICK_BITS
            limit = min(limit, self.UNKNOWN - 1)
        return limit

    def worked_out(self, quantity: Index) -> int:
        """No estimate has a bound in the warm-up."""
        counts = self.VOID if self.warmup > 0 else self.least_bound(quantity)
        return counts if counts < self.UNKNOWN else self.VOID
