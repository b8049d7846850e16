"""Judge each sensor of a replay: its innovations against the noise that the spec states."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from duio.errors import DesignError
from duio.model import Array, Flags, System, by_name
from duio.sim.data import Block
from duio.sim.logs.consistency import Peaks, by_node
from duio.sim.logs.residuals import Residuals, diverged
from duio.sim.logs.world import LoggedPlant
from duio.sim.verdict import CheckResult, CurveResult
from duio.synthesis.continuous.description import listed
from duio.synthesis.design import Design
from duio.synthesis.prediction import innovations
from duio.synthesis.schemes import scheme_of

_WILD, _LOUD, _BIASED, _JUMP = 6.0, 3.0, 2.0, 30.0
"""In standard deviations: one reading that is off, half of all readings, their mean, and a jump."""
_MANOEUVRE, _MANOEUVRE_TICKS = 10, 30
"""With no sensor at fault, inputs may be so many times their stated size, and change so soon."""
_SLIP = 0.01
"""Of an output's change in a tick, the part that time stamps and scales may get wrong."""
_FARTHEST = 1e9
_NAMED = 6


def expected_spread(design: Design) -> Array | None:
    """Each innovation's standard deviation, if all noise is stated and that can be worked out."""
    system = design.system
    stated = (by_name(system.settings.noise, system.outputs, 0) > 0).all()
    modelled = system.statistics and design.programs[0].supervision.guard and design.stable
    if not (stated and modelled) or scheme_of(system).chatters:
        return None
    size = system.assumptions.input_size
    size = np.maximum(size, np.minimum(_MANOEUVRE * size, system.plant.input_bound / 3))
    time = np.minimum(system.assumptions.input_time, _MANOEUVRE_TICKS * system.period)
    rough = replace(
        system, statistics=replace(system.assumptions, input_size=size, input_time=time)
    )
    try:
        return np.hstack(innovations(design.sampling, design.programs, rough))
    except DesignError:
        return None


class Finding(NamedTuple):
    """A time in which an output did not fit."""

    output: str
    node: str
    start: float
    end: float
    size: float
    """The innovation furthest from zero, in standard deviations."""
    frozen: bool

    def __str__(self) -> str:
        span = (
            f"from t = {self.start:.6g} to {self.end:.6g}"
            if self.end > self.start
            else f"at t = {self.start:.6g}"
        )
        frozen = ", while its reading stands still" * self.frozen
        return f"{self.output} at {self.node} {span} s (up to {self.size:.3g} sigma{frozen})"


class SensorCheck:
    """A fault lasts if readings are off for longer than `glitch`, or jump and do not come back."""

    def __init__(
        self, world: LoggedPlant, residuals: Residuals, spread: Array, glitch: float
    ) -> None:
        self._world, self._residuals, self._spread, self._glitch = world, residuals, spread, glitch
        self._peaks = Peaks(world, len(spread))
        self._seen: list[list[Array]] = [[np.zeros((2, 0))] for _ in spread]

    def see(self, block: Block) -> None:
        """Take the next ticks."""
        innovation, rounding = self._residuals.of(block)
        with np.errstate(all="ignore"):
            slack = np.hypot(rounding, _SLIP * self._residuals.change(block))
            z = np.clip(innovation / np.hypot(self._spread, slack), -_FARTHEST, _FARTHEST)
        for seen, column in zip(self._seen, z.T, strict=True):
            seen.append(np.array([block.t, column])[:, ~np.isnan(column)])
        self._peaks.add(
            block, np.where(diverged(block)[:, self._residuals.owner], math.inf, np.abs(z))
        )

    def findings(self) -> tuple[list[Finding], list[Finding]]:
        """The lasting faults, earliest and largest first; and the glitches, largest first."""
        faults, glitches = list[Finding](), list[Finding]()
        for k, seen in enumerate(self._seen):
            t, z = np.hstack(seen)
            lasting, wild = self._lasting(t, z, self._residuals.pull[k]), np.abs(z) > _WILD
            for rows in _runs(t, lasting, self._glitch):
                off = rows[np.abs(z[rows]) > min(_WILD, np.abs(z[rows]).max() / 2)]
                faults.append(self._finding(k, t[off], z[off]))
            glitches += (
                self._finding(k, t[r], z[r]) for r in _runs(t, wild & ~lasting, self._glitch / 5)
            )
        faults.sort(key=lambda f: (f.start // self._glitch, not f.frozen, -f.size))
        return faults, sorted(glitches, key=lambda finding: -finding.size)

    def _lasting(self, t: Array, z: Array, pull: float) -> Flags:
        """Which samples belong to a lasting fault, judged over windows of twice `glitch`."""
        lasting, rows = np.zeros(len(t), bool), np.arange(len(t))
        first = np.searchsorted(t, t - 2 * self._glitch, side="right")
        full = int((rows - first).max(initial=0)) + 1

        def mean(values: Array | Flags) -> Array:
            sums = np.append(0, np.cumsum(values))
            return np.asarray((sums[1:] - sums[first]) / full)

        for run in _runs(t, mean(np.abs(z) > _LOUD) > 0.5, 0):
            lasting[first[run[0]] : run[-1] + 1] = True
        bias, moved = mean(np.clip(z, -_WILD, _WILD)), pull * full * mean(z)
        # The estimate follows a jump. It keeps what it has moved only if the reading stays there.
        peak = maximum_filter1d(np.abs(z), full, origin=(full - 1) // 2) if len(z) else z
        jumped = (peak > _JUMP) & (np.abs(moved) > peak / 2)
        biased = np.abs(bias) > max(_BIASED, _WILD / math.sqrt(full))
        sides = np.where(jumped, np.sign(moved), np.sign(bias) * biased)
        for run in (run for side in (-1, 1) for run in _runs(t, sides == side, 0)):
            if t[run[-1]] - t[run[0]] > self._glitch:
                lasting[first[run[0]] : run[-1] + 1] = True
        return lasting

    def _finding(self, output: int, t: Array, z: Array) -> Finding:
        system, channel = self._world.system, self._world.outputs[output]
        read = channel.interpolated(t / system.period)[0]
        node, frozen = system.nodes[self._residuals.owner[output]], len(t) > 5 and not np.ptp(read)
        start, end = np.round(t[[0, -1]], 9).tolist()
        return Finding(
            system.outputs[output], node.name, start, end, float(np.abs(z).max()), frozen
        )

    def warnings(self) -> list[str]:
        """One for the glitches."""
        glitches = self.findings()[1]
        return [f"Brief glitches: {_listed(glitches)}."] * bool(glitches)

    def result(self) -> CheckResult:
        """It names each sensor that does not fit, and when."""
        (faults, glitches), peaks, system = self.findings(), self._peaks, self._world.system
        suspects = _predictors(system, faults[0].output) if faults else []
        but = f", but for glitches of under {self._glitch:g} s" * bool(glitches)
        reason = f"Every sensor fits the model and the stated noise{but}."
        if faults:
            first = faults[0].output
            others = f" As {first} is predicted from {listed(suspects)}, the cause may lie there."
            reason = (
                f"These do not fit the model and the stated noise: {_listed(faults)}."
                f"{others * bool(suspects)} If all sensors are sound, run `duio tune`."
            )
        caption = (
            "Each output's predicted less its measured value, over its standard deviation. A line "
            "is the worst of a node's outputs, and a brief peak is only a warning."
        )
        worst = system.outputs.index(faults[0].output) if faults else peaks.column
        figures = {
            "worst": peaks.worst,
            "worst_node": system.nodes[self._residuals.owner[worst]].name,
            "worst_output": system.outputs[worst],
            "limit": _WILD,
            "glitch": self._glitch,
            "faults": [finding._asdict() for finding in faults],
            "suspects": suspects,
            "glitches": [finding._asdict() for finding in glitches],
        }
        curve = by_node(system, "standard deviations", caption, *peaks.course(), _WILD)
        failure = peaks.failure()
        return CurveResult(
            "innovations", not (faults or failure), failure or reason, figures, curve
        )


def _predictors(system: System, output: str) -> list[str]:
    """The other outputs that measure what drives this one, as speeds drive a gap."""
    drives = system.C[system.outputs.index(output)] @ system.plant.change != 0
    only = [row[drives].any() and not row[~drives].any() for row in system.C]
    return [name for name in compress(system.outputs, only) if name != output]


def _runs(t: Array, flags: Flags, bridged: float) -> Iterator[np.ndarray]:
    """The rows of each stretch of flags. Pauses of up to `bridged` seconds do not end one."""
    rows = np.flatnonzero(flags)
    ends = np.flatnonzero((np.diff(rows) > 1) & (np.diff(t[rows]) > bridged))
    yield from np.split(rows, ends + 1) if rows.size else ()


def _listed(findings: list[Finding]) -> str:
    more = f"; and {len(findings) - _NAMED} more" * (len(findings) > _NAMED)
    return "; ".join(map(str, findings[:_NAMED])) + more
