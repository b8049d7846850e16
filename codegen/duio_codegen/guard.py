"""What the interpreter does with values that come in, and with estimates that overflow."""

import math

import numpy as np

from duio_codegen.arithmetic import Registers
from duio_codegen.program import MISSING, NO_NUMBER, Program, Vector

_INT_MAX = 2**31 - 1
_RAIL = 0x7FFFFF00
"""A count beyond this has saturated in its conversion. That is no sign of too narrow a range."""


def reading_limits(program: Program) -> list[float]:
    """By reading, the largest magnitude that is taken. In fixed point the format's holds too."""
    guard, signals = program.supervision.guard, ("y", "u")
    assert guard is not None
    limit = np.repeat([guard.y_limit, guard.u_limit], [len(program.signals[k]) for k in signals])
    stated = np.array([each or np.inf for each in guard.ranges or [0] * len(limit)])
    if program.numbers != "fixed32":
        return list(np.minimum(stated, limit).astype(program.numbers).tolist())
    counts = np.ldexp(stated, np.hstack([program.formats[k].frac for k in signals]))
    return list(np.minimum(counts, _INT_MAX).astype(np.int64).tolist())


class Unchecked:
    """Format 1 takes every value as it comes."""

    def __init__(self, registers: Registers) -> None:
        self.registers = registers

    def take(self, y: Vector, u: Vector, measured: bool) -> None:
        """Store the outputs and the known inputs."""
        self.registers.store("y", y if measured else np.zeros_like(y))
        self.registers.store("u", u)

    def recover(self) -> None:
        """After a step, start again if the estimates are not finite."""


class Checked(Unchecked):
    """As a program's `Guard` has it."""

    def __init__(self, registers: Registers) -> None:
        super().__init__(registers)
        program = registers.program
        self._outputs, self._missing = len(program.signals["y"]), MISSING[program.numbers]
        self._limits = self._reach = reading_limits(program)
        if registers.fixed:
            forms = program.formats["y"], program.formats["u"]
            limit, wraps = (np.hstack([getattr(f, k) for f in forms]) for k in ("limit", "wraps"))
            self._reach = np.where(wraps, _INT_MAX, limit).tolist()
            self._limits = list(map(min, self._limits, self._reach))
        self._lowest = NO_NUMBER if registers.fixed else -math.inf
        self._kept = np.hstack([registers.slots(s.name) for s in program.kept])

    def take(self, y: Vector, u: Vector, measured: bool) -> None:
        """Store what is plausible. An output that is not becomes zero, and an input stays."""
        registers, outputs = self.registers, self._outputs
        registers.supervisor.begin_readings(measured)
        values = [*(y.tolist() if measured else [self._missing] * outputs), *u.tolist()]
        for k, value in enumerate(values):
            if not (abs(value) <= self._limits[k] and value > self._lowest):
                registers.supervisor.leave_out(k, value == self._missing)
                values[k] = 0 if k < outputs else registers.view["u"][k - outputs]
                if registers.fixed and abs(value) > self._reach[k] and -_RAIL <= value < _RAIL:
                    code = registers.program.flag_base["y"] + k
                    registers.supervisor.saturated = max(registers.supervisor.saturated, code)
        registers.view["y"][:], registers.view["u"][:] = values[:outputs], values[outputs:]

    def recover(self) -> None:
        """Judged by the estimates' sum, in order, as that is quickest on a chip."""
        memory = self.registers.memory
        if not (self.registers.fixed or math.isfinite(np.add.accumulate(memory[self._kept])[-1])):
            memory[self._kept] = 0
            self.registers.supervisor.start_again()
