"""Judge each sensor of a replay: its innovations against the noise that the spec states."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from duio.error_text import listed
from duio.model import Array, Flags, System, by_name
from duio.sim.data import Block
from duio.sim.logs.consistency import Peaks, by_node
from duio.sim.logs.criteria import Criteria
from duio.sim.logs.residuals import diverged
from duio.sim.logs.screening import WILD, screened
from duio.sim.logs.world import LoggedPlant
from duio.sim.verdict import CheckResult, CurveResult
from duio.synthesis.assumed_noise import statistics_for
from duio.synthesis.design import Design

_BIASED = 2.0
"""Standard deviations, for the mean of the innovations."""
_DENSE = 0.05
"""The share of outliers from which they count as one fault."""
_NAMED = 6


def sensor_check(design: Design, world: LoggedPlant, criteria: Criteria) -> "SensorCheck | None":
    """None unless the noise of every output is stated, and a filter can be made for it."""
    system = design.system
    if not (by_name(system.settings.noise, system.outputs, 0) > 0).all():
        return None
    system = replace(system, statistics=system.statistics or statistics_for(design.spec))
    try:
        with np.errstate(over="ignore"):
            z = screened(system, world, criteria.check.settle, criteria.glitch)
    except np.linalg.LinAlgError:
        return None
    z[: math.ceil(criteria.check.settle / system.period - 0.5)] = np.nan
    return SensorCheck(world, z, criteria.glitch)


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
    """A fault lasts if readings are outliers, or lean to one side, for longer than `glitch`.

    `z` has the innovations in standard deviations. Of the run, it only sees whether nodes diverge.
    """

    def __init__(self, world: LoggedPlant, z: Array, glitch: float) -> None:
        self._world, self._z, self._glitch = world, np.clip(z, -1e12, 1e12), glitch
        self._owner = world.system.owners
        self._peaks, self._ticks = Peaks(world, z.shape[1]), 0

    def see(self, block: Block) -> None:
        """Take the next ticks."""
        z = self._z[self._ticks : self._ticks + len(block)]
        self._ticks += len(block)
        self._peaks.add(block, np.where(diverged(block)[:, self._owner], math.inf, np.abs(z)))

    def findings(self) -> tuple[list[Finding], list[Finding]]:
        """The lasting faults, earliest and largest first; and the glitches, largest first."""
        faults, glitches, period = list[Finding](), list[Finding](), self._world.system.period
        for k, (column, channel) in enumerate(zip(self._z.T, self._world.outputs, strict=True)):
            ticks = np.flatnonzero(~np.isnan(column[: self._ticks]))
            t, z = ticks * period, column[ticks]
            # Times are counted in samples, so that a gap does not lengthen a fault.
            brief = self._glitch / (period * max(1.0, min(channel.usual, 1e9)))
            wild, lasting = np.abs(z) > WILD, _biased(z, brief)
            for rows in _runs(wild, brief / 5):
                span = rows[-1] - rows[0] + 1
                if span - 1 > brief and len(rows) > max(2, _DENSE * span):
                    lasting[rows] = True
            faults += (self._finding(k, t[rows], z[rows]) for rows in _runs(lasting, 2 * brief))
            apart = _runs(wild & ~lasting, brief / 20)
            glitches += (self._finding(k, t[rows], z[rows]) for rows in apart)
        faults.sort(key=lambda f: (f.start // self._glitch, not f.frozen, -f.size))
        return faults, sorted(glitches, key=lambda finding: -finding.size)

    def _finding(self, output: int, t: Array, z: Array) -> Finding:
        system, channel = self._world.system, self._world.outputs[output]
        read = channel.interpolated(t / system.period)[0]
        node, frozen = system.nodes[self._owner[output]], len(t) > 5 and not np.ptp(read)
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
            "Each output's measured less its predicted value, over its standard deviation. A line "
            "is the worst of a node's outputs, and a brief peak is only a warning."
        )
        worst = system.outputs.index(faults[0].output) if faults else peaks.column
        figures = {
            "worst": peaks.worst,
            "worst_node": system.nodes[self._owner[worst]].name,
            "worst_output": system.outputs[worst],
            "limit": WILD,
            "glitch": self._glitch,
            "faults": [finding._asdict() for finding in faults],
            "suspects": suspects,
            "glitches": [finding._asdict() for finding in glitches],
        }
        curve = by_node(system, "standard deviations", caption, *peaks.course(), WILD)
        failure = peaks.failure()
        return CurveResult(
            "innovations", not (faults or failure), failure or reason, figures, curve
        )


def _predictors(system: System, output: str) -> list[str]:
    """The other outputs that measure what drives this one, as speeds drive a gap."""
    drives = system.C[system.outputs.index(output)] @ system.plant.change != 0
    only = [row[drives].any() and not row[~drives].any() for row in system.C]
    return [name for name in compress(system.outputs, only) if name != output]


def _biased(z: Array, brief: float) -> Flags:
    """The samples of each stretch in which the mean, outliers apart, stays off for that long."""
    biased, width = np.zeros(len(z), bool), math.ceil(2 * brief)
    sums = np.append(np.zeros(width), np.cumsum(np.where(np.abs(z) > WILD, 0, z)))
    mean = (sums[width:] - sums[:-width]) / width
    for side in (-1, 1):
        for rows in _runs(side * mean > max(_BIASED, WILD / math.sqrt(width)), 0):
            if len(rows) > brief:
                span = slice(max(rows[0] - width, 0), rows[-1] + 1)
                biased[span] |= side * z[span] > WILD / 2
    return biased


def _runs(flags: Flags, bridged: float) -> Iterator[np.ndarray]:
    """The rows of each stretch of flags. Pauses of up to `bridged` rows do not end one."""
    rows = np.flatnonzero(flags)
    yield from np.split(rows, np.flatnonzero(np.diff(rows) > 1 + bridged) + 1) if rows.size else ()


def _listed(findings: list[Finding]) -> str:
    more = f"; and {len(findings) - _NAMED} more" * (len(findings) > _NAMED)
    return "; ".join(map(str, findings[:_NAMED])) + more
