"""The verdict on a platoon in closed loop."""

import math

import numpy as np

from duio.model import Array, HeadwayLaw, PlatoonControl, System
from duio.scenario import Check, Spec
from duio.sim.data import Block
from duio.sim.verdict import CheckResult
from duio.synthesis.control.laws import by_vehicle, gaps
from duio_codegen.control import Mode

_STEADY = 1e-3
"""m/s^2, rms. No ratio is taken to a vehicle that accelerates less."""


def wanted_gaps(spec: Spec, x: Array) -> Array | None:
    """By row and follower, the gap that the law aims for in a healthy network, if it has one."""
    law = (
        spec.system.control.law if spec.system.control else spec.scenario and spec.scenario.control
    )
    speeds = by_vehicle(x)[:, 1:, 1]
    if isinstance(law, HeadwayLaw):
        return law.standstill + law.headway * speeds
    return np.full_like(speeds, law.gap) if isinstance(law, PlatoonControl) else None


def times_to_collision(system: System, x: Array) -> Array:
    """By row and follower: the gap over the speed at which it closes; infinite while it opens."""
    closing = np.diff(by_vehicle(x)[:, :, 1], axis=1)
    with np.errstate(all="ignore"):
        return np.where(closing > 0, np.maximum(gaps(system, x), 0) / closing, np.inf)


class Spacing:
    """Gaps are from bumper to bumper. The least gap and time count from the first tick."""

    def __init__(self, spec: Spec, check: Check, engage: float) -> None:
        self._spec, self._allowed = spec, check.least_gap
        self._settle, cars = max(check.settle, engage), len(spec.system.nodes)
        self._least, self._least_at, self._soonest, self._hardest = math.inf, 0.0, math.inf, 0.0
        self._worst = self._last = math.nan
        self._squares, self._judged = np.zeros(cars), 0
        self._modes = np.zeros((len(Mode), cars - 1))

    def see(self, block: Block) -> None:
        """Take the next ticks."""
        system, settled = self._spec.system, block.t >= self._settle
        distances, pushes = gaps(system, block.x), by_vehicle(block.x)[:, :, 2]
        if (nearest := distances.min(axis=1)).min() < self._least:
            self._least, self._least_at = float(nearest.min()), float(block.t[nearest.argmin()])
        self._soonest = min(self._soonest, float(times_to_collision(system, block.x).min()))
        self._hardest = max(self._hardest, float(-pushes[:, 1:].min()))
        self._squares += (pushes[settled] ** 2).sum(axis=0)
        self._judged += int(settled.sum())
        self._modes += [((block.mode == mode) & block.alive)[:, 1:].sum(axis=0) for mode in Mode]
        if (wanted := wanted_gaps(self._spec, block.x)) is not None:
            off = np.abs(distances - wanted).max(axis=1)
            self._worst = float(np.fmax.reduce(off[settled], initial=self._worst))
            self._last = float(off[-1])

    def result(self) -> CheckResult:
        """It fails on a collision, or below check.least_gap."""
        system, rms = self._spec.system, np.sqrt(self._squares / max(self._judged, 1))
        ratios = rms[1:] / np.where(rms[:-1] > _STEADY, rms[:-1], np.nan)
        passed = self._least > 0 and self._least >= self._allowed
        word = "No collision" if passed else "Too close" if self._least > 0 else "Collision"
        reason = f"{word}: the least gap is {self._least:.3g} m, at t = {self._least_at:g} s"
        reason += f", and must be {self._allowed:g} m" * (self._allowed > 0) + "."
        if self._soonest < math.inf:
            reason += f" The least time to collision is {self._soonest:.3g} s."
        if not math.isnan(self._worst):
            reason += (
                f" From t = {self._settle:g} s on, gaps stay within {self._worst:.3g} m of the "
                f"law's, and end within {self._last:.3g} m."
            )
        if not np.isnan(ratios).all():
            each = ", ".join(f"{ratio:.2f}".replace("nan", "-") for ratio in ratios)
            reason += f" Each follower's rms acceleration over its predecessor's: {each}."
        figures = {
            "least_gap": self._least,
            "gap_error": self._worst,
            "last_gap_error": self._last,
            "time_to_collision": self._soonest,
            "hardest_braking": self._hardest,
            "acceleration_ratios": ratios.tolist(),
            "seconds_by_mode": {
                mode.name.lower(): (system.period * own).tolist()
                for mode, own in zip(Mode, self._modes, strict=True)
                if own.any() and system.control
            },
        }
        return CheckResult("spacing", passed, reason, figures)
