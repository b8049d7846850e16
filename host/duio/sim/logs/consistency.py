"""Judge a run without its true states against a tolerance, by the innovations and the agreement.

An output's limit is the sum of: the steady innovation that would move the estimate by the
tolerance; that of such an error along W; the stated noise after averaging; and rounding. Of N
nodes, one that is 2 tolerance (N - 1) / N from their mean proves that some error is beyond it.
"""

import math
from dataclasses import replace

import numpy as np

from duio.model import Array, System, by_name
from duio.sim.data import Block
from duio.sim.logs.coverage import Coverage
from duio.sim.logs.residuals import Residuals, diverged
from duio.sim.logs.world import LoggedPlant
from duio.sim.verdict import CheckResult, Curve, CurveResult
from duio.synthesis.design import Design

_SIGMAS = 6
"""The scatter that a mean innovation is excused. Fewer would fail long, sound logs by chance."""
_WINDOW, _HORIZON = 5, 15
"""In time constants of the observer: how long innovations are averaged, and their pull summed."""
_WINDOW_TICKS_MAX = 5000
_ROWS_MAX = 2000
_VAST = 1e12
"""Stands in for an infinite innovation, which would spoil the running sums."""


class Peaks:
    """The worst of each column in the ticks that count, and its course for a plot."""

    def __init__(self, world: LoggedPlant, columns: int) -> None:
        self._period, self._stride = world.system.period, math.ceil(world.ticks / _ROWS_MAX)
        self._course = np.full((math.ceil(world.ticks / self._stride), columns), np.nan)
        self._seen = 0
        self.worst, self.column, self.at = -math.inf, 0, 0.0

    def add(self, block: Block, values: Array) -> None:
        """NaN is no value. A node that has diverged counts as infinite, whenever it does."""
        np.fmax.at(self._course, (self._seen + np.arange(len(block))) // self._stride, values)
        self._seen += len(block)
        values = np.where(values >= 0, values, -math.inf)
        row, column = divmod(int(values.argmax()), values.shape[1])
        if values[row, column] > self.worst:
            self.worst, self.column, self.at = float(values[row, column]), column, block.t[row]

    def course(self) -> tuple[Array, Array]:
        """Times, and the peaks from each until the next."""
        rows = math.ceil(self._seen / self._stride)
        return np.arange(rows, dtype=float) * (self._stride * self._period), self._course[:rows]

    def failure(self) -> str | None:
        """The reason, if there is no figure to judge."""
        if self.worst == math.inf:
            return f"The estimates diverged: they are not finite at t = {self.at:g} s."
        return "No tick could be judged." if self.worst < 0 else None


def by_node(
    system: System, label: str, caption: str, t: Array, values: Array, limit: float
) -> Curve:
    """The plot of the innovations, with the worst of each node's outputs."""
    worst = [np.fmax.reduce(values[:, span], axis=1, initial=np.nan) for span in system.spans]
    names = [node.name for node in system.nodes]
    return Curve("Innovations", label, caption, t, np.column_stack(worst), names, limit)


class Unstated:
    """A check against a tolerance that nobody stated. What is beyond it may be only noise."""

    def __init__(self, check: "Agreement | MeanInnovations", tolerance: float) -> None:
        self._check, self._tolerance = check, tolerance

    def see(self, block: Block) -> None:
        """Take the next ticks."""
        self._check.see(block)

    def result(self) -> CheckResult:
        """Only divergence is a failure."""
        part = self._check.result()
        if not math.isfinite(part.figures["worst"]):
            return part
        verdict = "That shows only gross faults" if part.passed else "That may be noise, or a fault"
        reason = (
            f"{part.reason} {verdict}, as the spec states neither all noise nor a tolerance, and "
            f"{self._tolerance:g} was taken. State [design] noise, or fit it with `duio tune`."
        )
        return replace(part, reason=reason, figures={**part.figures, "judged": part.passed})


class Agreement:
    """If N nodes are all within e of the truth, each is within 2 e (N - 1) / N of their mean."""

    def __init__(self, world: LoggedPlant, coverage: Coverage, tolerance: float) -> None:
        self._names = [node.name for node in world.system.nodes]
        self._coverage, self._peaks = coverage, Peaks(world, len(self._names))
        self._held = world.system.held
        # Each state has its own mean, of the nodes that hold it.
        weights = self._held / np.maximum(self._held.sum(axis=0), 1)
        pulls = (
            np.abs(weights[:, own] - (np.arange(len(weights)) == k)[:, None]).max(axis=1).sum()
            for k, own in enumerate(self._held)
        )
        self._limit = tolerance * (float(max(pulls)) or 1.0)

    def see(self, block: Block) -> None:
        """Take the next ticks."""
        with np.errstate(all="ignore"):
            mean = np.nansum(block.xhat, axis=1) / (block.alive @ self._held.astype(float))
            counts = np.asarray((self._coverage.counts(block.t) | ~self._held).all(axis=1))
            counts = counts[:, None] & self._held
            distance = np.linalg.norm(np.where(counts, block.xhat - mean[:, None], 0), axis=2)
        distance[~counts.any(axis=(1, 2))] = np.nan
        distance[diverged(block)] = math.inf
        self._peaks.add(block, distance)

    def result(self) -> CheckResult:
        """A failure proves that some node's error is beyond the tolerance."""
        peaks, limit = self._peaks, self._limit
        passed, name = 0 <= peaks.worst < limit, self._names[peaks.column]
        reason = peaks.failure() or (
            f"The nodes' estimates stray up to {peaks.worst:.3g} from their mean ({name}, t = "
            f"{peaks.at:g} s), {'within' if passed else 'beyond'} the {limit:.3g} that the "
            "tolerance allows."
        )
        caption = "The 2-norm of each node's estimate less the mean of all nodes' estimates."
        curve = Curve("Agreement", "distance", caption, *peaks.course(), self._names, limit)
        figures = {"worst": peaks.worst, "worst_node": name, "limit": limit}
        return CurveResult("agreement", passed, reason, figures, curve)


class MeanInnovations:
    """With a right model and sound sensors, each output's innovation averages out to nothing."""

    def __init__(
        self, design: Design, world: LoggedPlant, residuals: Residuals, tolerance: float
    ) -> None:
        system = self._system = design.system
        self._residuals, self._peaks = residuals, Peaks(world, len(system.outputs))
        self._constant = max(1.0, 1 / (system.decay * system.period))
        self._window = min(round(_WINDOW * self._constant), _WINDOW_TICKS_MAX)
        self._recent = np.zeros((self._window, len(system.outputs)))
        samples = np.array([max(1.0, self._window / max(c.spacing, 1.0)) for c in world.outputs])
        noise = by_name(system.settings.noise, system.outputs, 0) / np.sqrt(samples)
        # Noise that would itself take the estimate beyond the tolerance excuses no more than that.
        scatter = np.minimum(_SIGMAS * noise, tolerance * np.linalg.norm(system.C, axis=1))
        self._limits = tolerance * self._sensitivity(design) + scatter

    def _sensitivity(self, design: Design) -> Array:
        """For each output, the mean innovation that a unit of tolerance allows.

        It is what pulls the estimate by that unit over the horizon, plus what an error of that
        size shows along W, where the node relies on its neighbours.
        """
        sampling, paper, allowed = design.sampling, design.paper, []
        for k, (node, Ld) in enumerate(zip(self._system.nodes, sampling.Ld, strict=True)):
            with np.errstate(divide="ignore"):
                pull = 1 / (_HORIZON * self._constant * np.linalg.norm(Ld, axis=0))
            seen = (node.C @ sampling.Ad)[:, self._system.states_of(k)]
            leak = np.linalg.norm(seen @ paper.gains.nodes[k].W, axis=1) if paper else 0.0
            allowed.append(np.minimum(pull, np.linalg.norm(node.C, axis=1)) + leak)
        return np.concatenate(allowed)

    def see(self, block: Block) -> None:
        """Take the next ticks."""
        innovation, rounding = self._residuals.of(block)
        with np.errstate(all="ignore"):
            recent = np.vstack([self._recent, np.nan_to_num(innovation, posinf=_VAST)])
            sums = np.cumsum(recent, axis=0)
            mean = (sums[self._window :] - sums[: -self._window]) / self._window
            share = np.abs(mean) / (self._limits + self._constant * rounding)
        self._recent = recent[-self._window :]
        share[np.isnan(innovation)] = np.nan
        share[diverged(block)[:, self._residuals.owner]] = math.inf
        self._peaks.add(block, share)

    def result(self) -> CheckResult:
        """It names the output that fits the model least."""
        peaks, seconds = self._peaks, self._window * self._system.period
        name = self._system.outputs[peaks.column]
        node = self._system.nodes[self._residuals.owner[peaks.column]].name
        passed, limit = 0 <= peaks.worst < 1, float(self._limits[peaks.column])
        reason = peaks.failure() or (
            f"Averaged over {seconds:.3g} s, the innovations peak at {peaks.worst:.3g} times their "
            f"limit ({name} at {node}, limit {limit:.3g}, t = {peaks.at:g} s)."
        )
        caption = (
            f"Each output's predicted less its measured value, averaged over {seconds:.3g} s, as a "
            "share of its limit. A line is the worst of a node's outputs."
        )
        curve = by_node(self._system, "share of the limit", caption, *peaks.course(), 1.0)
        figures = {"worst": peaks.worst, "worst_node": node, "worst_output": name, "limit": 1.0}
        return CurveResult("innovations", passed, reason, figures, curve)
