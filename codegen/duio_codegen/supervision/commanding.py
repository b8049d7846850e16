"""The rules by which a node turns its estimates into a command.

These also use signed whole numbers, S32, of less than 2**30. Only sizes are divided.
"""

import math

from duio_codegen.control import (
    COMMAND,
    DEMAND,
    HEADWAY_BITS,
    LONGER_BITS,
    MOTION_BITS,
    PUSH_BITS,
    Control,
    Mode,
    Row,
)
from duio_codegen.program import NEVER, Program
from duio_codegen.supervision.bounds import Bounded
from duio_codegen.supervision.state import S32, U16, U32, Index

_PUSH, _MOTION = 1 << PUSH_BITS, 1 << MOTION_BITS
"""The counts in 1 m/s^2 of a command; and in a metre, or in one of its rates."""


class Commanding(Bounded):
    """A linear law within limits. It goes before another supervisor, as a further base."""

    def _declare_law(self, program: Program, law: Control) -> None:
        self.COMMANDS, self.DEMANDS = len(law.low), len(program.signals[DEMAND])
        self.LOW: tuple[S32, ...] = law.low
        """control.limits"""
        self.HIGH: tuple[S32, ...] = law.high
        self.BIAS: tuple[S32, ...] = law.bias
        """The part of the law that no estimate moves."""
        self.IDLE: tuple[S32, ...] = law.idle
        """control.if_invalid"""
        self.HOLDS, self.WAIT_TICKS = law.holds, law.wait
        self.NEEDED, self.NEED = len(law.needs), law.needs
        self.INSTEAD = law.instead
        """For each estimate that the law needs, one whose validity serves as well."""
        form = program.formats.get(COMMAND)
        shifts = form.frac + round(math.log2(law.unit)) if form else [0] * self.COMMANDS
        self.TIMES: tuple[S32, ...] = tuple(1 << max(int(k), 0) for k in shifts)
        self.OVER: tuple[S32, ...] = tuple(1 << min(max(-int(k), 0), 29) for k in shifts)
        self.SCALED = form is not None
        self.waited: U32 = 0
        """Steps since the start, up to control.engage."""
        self.mode: U16 = 0
        self.seen: list[S32] = [0] * self.DEMANDS
        """The demand, in whole counts."""
        self.order: list[S32] = [0] * self.COMMANDS
        """The command, likewise."""

    def within(self, value: S32, low: S32, high: S32) -> S32:
        """A clamp."""
        above: S32 = max(value, low)
        return min(above, high)

    def part_of(self, value: S32, times: S32, over: S32) -> S32:
        """A value times a fraction, rounded alike on both sides of zero."""
        size: S32 = max(value, -value)
        part: S32 = (size * times + over // 2) // over
        return part if value >= 0 else -part

    def has_estimates(self) -> bool:
        """Whether all that the law needs is valid."""
        valid = self.warmup == 0
        for k in range(self.NEEDED):
            if not self.is_valid(self.NEED[k]) and not self.is_valid(self.INSTEAD[k]):
                valid = False
        return valid

    def decide(self) -> None:
        """After a step."""
        if self.waited < self.WAIT_TICKS:
            self.waited += 1
        elif self.has_estimates():
            self.mode = Mode.NORMAL
        elif self.mode != Mode.WAITING:
            self.mode = Mode.INVALID
        for k in range(self.COMMANDS):
            if self.mode == Mode.NORMAL:
                wanted: S32 = self.seen[k] + self.BIAS[k]
                self.order[k] = self.within(wanted, self.LOW[k], self.HIGH[k])
            elif not self.HOLDS or self.mode == Mode.WAITING:
                self.order[k] = self.IDLE[k]

    def given(self, k: Index) -> S32:
        """A command; in fixed point, with the binary point of its input."""
        order: S32 = self.order[k]
        return self.part_of(order, self.TIMES[k], self.OVER[k]) if self.SCALED else order


class Following(Commanding):
    """Ploeg's law, with its fallbacks and an override. Its command passes a lag of one headway."""

    def _declare_law(self, program: Program, law: Control) -> None:
        super()._declare_law(program, law)
        assert law.headway is not None
        own = law.headway
        self.AHEAD, self.FRESH_TICKS = program.slots[own.ahead], own.fresh
        self.SHARED_INPUTS, self.HAS_RADAR = self.DEMANDS > Row.TOLD, bool(own.radar)
        self.RADAR = max(own.radar, default=0)
        self.ROW_LAW, self.ROW_LONGER, self.ROW_GAP, self.ROW_SPEED = map(int, list(Row)[:4])
        self.ROW_ACCELERATION, self.ROW_SPEED_AHEAD = map(int, list(Row)[4:6])
        self.ROW_ACCELERATION_AHEAD, self.ROW_ESTIMATED, self.ROW_TOLD = map(int, list(Row)[6:])
        self.USUAL_HEADWAY: S32 = own.usual
        """control.headway, in parts of a tick."""
        self.LONGEST_HEADWAY: S32 = own.longest
        """control.fallback_headway"""
        self.HEADWAY_SPAN: S32 = max(own.longest - own.usual, 1)
        self.PARTS: S32 = 1 << HEADWAY_BITS
        """Those parts."""
        self.PARTS_A_SECOND: S32 = round(self.PARTS / program.period)
        self.RAMP: S32 = 2
        """Parts in a step: 0.03 s in a second. Three times that would brake at 1.7 m/s^2."""
        self.LENGTH: S32 = own.length
        """platoon.length"""
        self.STANDSTILL: S32 = own.standstill
        """control.standstill"""
        self.METRE: S32 = _MOTION
        """The counts of 1 m, 1 m/s or 1 m/s^2 in what is seen."""
        self.PUSH_OF_MOTION: S32 = _PUSH // _MOTION
        self.PUSH_MAX: S32 = 30 * _PUSH
        self.LONGER_MAX: S32 = 100 << LONGER_BITS
        self.LONGER_OVER: S32 = 1024 >> PUSH_BITS - LONGER_BITS
        self.SPEED_MAX: S32 = 120 * _MOTION
        self.CRAWL: S32 = round(0.2 * _MOTION)
        """Slower vehicles stand."""
        self.BRAKE_HELD: S32 = round(-0.3 * _PUSH)
        """The command at a standstill."""
        self.REACTION: S32 = round(0.3 * _MOTION)
        """Seconds until the brakes act, as the override assumes."""
        self.TRIGGER: S32 = max(-7 * law.low[0] // 8 // self.PUSH_OF_MOTION, 1)
        """The override leaves an eighth of the brakes in hand."""
        self.MARGIN: S32 = own.standstill // 2
        """The gap that it keeps."""
        self.headway: S32 = 0
        """In parts of a tick."""
        self.doubted: U16 = 0
        """Steps since the estimates were last valid."""

    def speed_of(self, row: Index) -> S32:
        """No vehicle reverses."""
        return self.within(self.seen[row], 0, self.SPEED_MAX)

    def engage(self) -> None:
        """Start with the headway that there is, so that nothing jerks."""
        room: S32 = self.seen[self.ROW_GAP] - self.LENGTH - self.STANDSTILL
        speed: S32 = self.speed_of(self.ROW_SPEED) + 1
        seconds: S32 = self.part_of(self.within(room, 0, 16 * speed), self.METRE, speed)
        self.headway = self.part_of(seconds, self.PARTS_A_SECOND // 16, self.METRE // 16)

    def choose_mode(self) -> None:
        """The headway grows while the radar or the updates from ahead are lost."""
        mode = Mode.NORMAL
        if self.doubted > self.PATIENCE_TICKS:
            mode = Mode.INVALID
        elif self.HAS_RADAR and self.off[self.RADAR] > self.PATIENCE_TICKS:
            mode = Mode.POSITIONS
        elif self.age[self.AHEAD] > self.PATIENCE_TICKS:
            mode = Mode.RADAR
        self.mode = mode
        moved: S32 = self.headway + self.RAMP
        if mode == Mode.NORMAL:
            moved = self.headway - self.RAMP
        self.headway = self.within(moved, self.USUAL_HEADWAY, self.LONGEST_HEADWAY)

    def push_ahead(self) -> S32:
        """The command of the vehicle ahead. One that stands does not brake, whatever it says."""
        push: S32 = self.seen[self.ROW_ESTIMATED]
        if self.SHARED_INPUTS and self.age[self.AHEAD] <= self.FRESH_TICKS:
            push = self.seen[self.ROW_TOLD]
        if self.seen[self.ROW_SPEED_AHEAD] < self.CRAWL:
            push = max(push, 0)
        return self.within(push, -self.PUSH_MAX, self.PUSH_MAX)

    def aim(self, push: S32) -> S32:
        """The right-hand side of the law, at the present headway."""
        share: S32 = self.part_of(self.headway - self.USUAL_HEADWAY, 1024, self.HEADWAY_SPAN)
        longer: S32 = self.within(self.seen[self.ROW_LONGER], -self.LONGER_MAX, self.LONGER_MAX)
        law: S32 = (
            self.seen[self.ROW_LAW] + self.BIAS[0] - self.part_of(longer, share, self.LONGER_OVER)
        )
        return self.within(law + push, -self.PUSH_MAX, self.PUSH_MAX)

    def must_brake(self, push: S32) -> bool:
        """Whether braking after the reaction time would leave less than the margin.

        The vehicle ahead is taken to go on braking as hard as it does, or says that it will.
        """
        pushed: S32 = self.part_of(push, 1, self.PUSH_OF_MOTION)
        slows: S32 = min(self.seen[self.ROW_ACCELERATION_AHEAD], pushed)
        brakes: S32 = self.within(-slows, self.METRE // 8, 30 * self.METRE)
        gains: S32 = self.within(
            self.seen[self.ROW_ACCELERATION], -30 * self.METRE, 30 * self.METRE
        )
        own: S32 = self.speed_of(self.ROW_SPEED) + self.part_of(gains, self.REACTION, self.METRE)
        own = self.within(own, 0, self.SPEED_MAX)
        ahead: S32 = self.speed_of(self.ROW_SPEED_AHEAD) - self.part_of(
            brakes, self.REACTION, self.METRE
        )
        ahead = max(ahead, 0)
        opens: S32 = (
            self.speed_of(self.ROW_SPEED_AHEAD) + ahead - self.speed_of(self.ROW_SPEED) - own
        )
        room: S32 = self.seen[self.ROW_GAP] - self.LENGTH - self.MARGIN
        room += self.part_of(opens, self.REACTION, 2 * self.METRE)
        needed: S32 = self.part_of(own, own, 2 * self.TRIGGER)
        needed -= self.part_of(ahead, ahead, 2 * brakes)
        if brakes * own < self.TRIGGER * ahead:
            closing: S32 = max(own - ahead, 0)
            spare: S32 = max(self.TRIGGER - brakes, 1)
            needed = self.part_of(closing, closing, 2 * spare) if own > ahead else room
        return self.speed_of(self.ROW_SPEED) > self.CRAWL and needed > room

    def stands(self) -> bool:
        """Whether it has come to rest behind a vehicle that has too."""
        spare: S32 = self.seen[self.ROW_GAP] - self.LENGTH - self.STANDSTILL
        slow = (
            self.seen[self.ROW_SPEED] < self.CRAWL and self.seen[self.ROW_SPEED_AHEAD] < self.CRAWL
        )
        return slow and spare < self.METRE // 2

    def follow(self) -> None:
        """Without valid estimates it brakes, and still heeds any that ask for more."""
        self.choose_mode()
        push: S32 = self.push_ahead()
        target: S32 = self.aim(push)
        if self.mode == Mode.INVALID:
            target = min(target, self.IDLE[0])
        elif self.stands():
            self.mode = Mode.STANDING
            target = self.BRAKE_HELD
        order: S32 = self.within(self.order[0], self.LOW[0], self.HIGH[0])
        order += self.part_of(target - order, self.PARTS, max(self.headway, self.PARTS))
        if self.must_brake(push):
            self.mode = Mode.EMERGENCY
            order = self.LOW[0]
        self.order[0] = self.within(order, self.LOW[0], self.HIGH[0])

    def decide(self) -> None:
        """After a step. A vehicle coasts until its estimates are first valid."""
        if self.has_estimates():
            self.doubted = 0
        elif self.doubted < NEVER:
            self.doubted += 1
        if self.waited < self.WAIT_TICKS:
            self.waited += 1
        elif self.mode != Mode.WAITING or self.doubted == 0:
            if self.mode == Mode.WAITING:
                self.engage()
            self.follow()
