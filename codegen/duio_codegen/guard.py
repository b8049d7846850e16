"""The reference for a program's `Guard`: which readings a step uses, and what follows from that."""

import numpy as np

from duio_codegen.arithmetic import Registers, Vector
from duio_codegen.program import MISSING, NEVER, NO_NUMBER, Guard, Reading

_INT_MAX = 2**31 - 1
_RAIL = 0x7FFFFF00
"""A count beyond this has saturated in its conversion. That is no sign of too narrow a range."""


class Readings:
    """One node's outputs and then its known inputs, as they come in each tick."""

    def __init__(self, guard: Guard, registers: Registers) -> None:
        program = registers.program
        self._guard, self._registers, self._outputs = guard, registers, len(program.signals["y"])
        count = self._outputs + len(program.signals["u"])
        self._missing = MISSING[program.numbers]
        self._low: list[float] = [-guard.y_limit] * self._outputs
        self._low += [-guard.u_limit] * (count - self._outputs)
        self._high = [-low for low in self._low]
        if registers.fixed:
            forms = program.formats["y"], program.formats["u"]
            limit, wraps = (np.hstack([getattr(f, k) for f in forms]) for k in ("limit", "wraps"))
            self._low = np.where(wraps, NO_NUMBER + 1, -limit).tolist()
            self._high = np.where(wraps, _INT_MAX, limit).tolist()
        self.status = registers.now.reading = [Reading.USED] * count
        self._off = [0] * count
        self.rejected = 0

    def take(self, y: Vector, u: Vector, measured: bool) -> None:
        """Store what is plausible. An output that is not becomes zero, and an input stays."""
        registers, outputs = self._registers, self._outputs
        values = [*(y.tolist() if measured else [self._missing] * outputs), *u.tolist()]
        for k, value in enumerate(values):
            self.status[k] = Reading.USED
            if not self._low[k] <= value <= self._high[k]:
                self.status[k] = Reading.MISSING if value == self._missing else Reading.BAD
                values[k] = 0 if k < outputs else registers.view["u"][k - outputs]
                if registers.fixed and -_RAIL <= value < _RAIL:
                    code = registers.program.flag_base["y"] + k
                    registers.now.saturated = max(registers.now.saturated, code)
        registers.view["y"][:], registers.view["u"][:] = values[:outputs], values[outputs:]

    def review(self) -> tuple[bool, bool]:
        """After the step: whether it had no sound output, and whether a reading is lost."""
        if not any(self.status) and not any(self._off):
            return False, False
        guard, now, unsound, lost = self._guard, self._registers.now, 0, False
        was_open = now.gate_open > 0
        for k, status in enumerate(self.status):
            most = NEVER if status == Reading.OUTLIER else guard.longest_gap
            self._off[k] = self._off[k] + (self._off[k] < most) if status else 0
            self.rejected = min(self.rejected + (status >= Reading.BAD), 0xFFFF)
            if status and k not in guard.unused:
                unsound += k < self._outputs
                lasts, outlier = self._off[k] > guard.patience, status == Reading.OUTLIER
                lost |= lasts or (was_open and outlier)
                if outlier and (lasts if was_open else self._off[k] >= guard.relock):
                    now.gate_open = guard.relock
        return 0 < unsound == self._outputs - len(guard.unused), lost

    def watch_gate(self, ages: dict[int, int], warm: bool) -> None:
        """At the end of the step, open the gate for want of updates, or let it close."""
        now, oldest = self._registers.now, self._registers.program.supervision.max_age
        now.gate_open -= now.gate_open > 0
        if (
            warm
            and self._guard.leans_on
            and any(ages[node] > oldest for node in self._guard.leans_on)
        ):
            now.gate_open = self._guard.relock
