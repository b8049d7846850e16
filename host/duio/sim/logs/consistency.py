"""Judge a run without its true states: by the innovations, and by the nodes' agreement."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from duio.model import Array, Flags, by_name
from duio.sim.data import Block
from duio.sim.logs.coverage import Coverage
from duio.sim.logs.world import LoggedPlant
from duio.sim.verdict import CheckResult, Curve, CurveResult
from duio.spec.readers.log import output_names
from duio.synthesis.design import Design

_SIGMAS = 6
_WINDOW, _HORIZON = 5, 15
"""In time constants of the observer: how long innovations are averaged, and their pull summed."""
_WINDOW_TICKS_MAX = 5000
_ROWS_MAX = 2000


class _Peaks:
    """The worst of each column in the ticks that count, and its course for a plot."""

    def __init__(self, world: LoggedPlant, columns: int) -> None:
        self._period, self._stride = world.system.period, math.ceil(world.ticks / _ROWS_MAX)
        self._course = np.full((math.ceil(world.ticks / self._stride), columns), np.nan)
        self._seen = 0
        self.worst, self.column, self.at = -math.inf, 0, 0.0

    def add(self, block: Block, values: Array, counts: Flags) -> None:
        """NaN is no value. A node that has diverged counts as infinite, whenever it does."""
        np.fmax.at(self._course, (self._seen + np.arange(len(block))) // self._stride, values)
        self._seen += len(block)
        values = np.where(np.isinf(values) | (counts[:, None] & (values >= 0)), values, -math.inf)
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


def _diverged(block: Block) -> Flags:
    return np.asarray(block.overflowed | (block.alive & ~np.isfinite(block.xhat).all(axis=2)))


class Agreement:
    """If N nodes are all within e of the truth, each is within 2 e (N - 1) / N of their mean."""

    def __init__(self, world: LoggedPlant, coverage: Coverage, tolerance: float) -> None:
        self._names = [node.name for node in world.system.nodes]
        self._coverage, self._peaks = coverage, _Peaks(world, len(self._names))
        self._limit = 2 * tolerance * (1 - 1 / len(self._names))

    def see(self, block: Block) -> None:
        """Take the next ticks."""
        with np.errstate(all="ignore"):
            mean = np.nansum(block.xhat, axis=1) / block.alive.sum(axis=1)[:, None]
            distance = np.linalg.norm(block.xhat - mean[:, None], axis=2)
        distance[_diverged(block)] = math.inf
        self._peaks.add(block, distance, self._coverage.counts(block.t))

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


class Innovations:
    """With a right model and sound sensors, each output's innovation averages out to nothing.

    Nodes report only their estimates, but C xhat - y = (I + C Ld) innovation.
    """

    def __init__(
        self,
        design: Design,
        world: LoggedPlant,
        coverage: Coverage,
        tolerance: float,
        numbers: Sequence[str],
    ) -> None:
        system = self._system = design.system
        self._names, self._spans = output_names(system), system.spans
        self._owner = np.repeat(range(len(system.nodes)), [len(n.outputs) for n in system.nodes])
        self._coverage, self._peaks = coverage, _Peaks(world, len(self._names))
        pairs = zip(system.nodes, design.sampling.Ld, strict=True)
        self._undo = block_diag(*(np.linalg.pinv(np.eye(len(n.C)) + n.C @ Ld) for n, Ld in pairs))
        if system.plant.discrete and design.gains.has_geometry:
            self._undo = np.eye(len(self._names))  # Its estimate is a prediction already.
        self._applied = np.zeros(len(system.plant.inputs))
        self._constant = max(1.0, 1 / (system.decay * system.period))
        self._window = min(round(_WINDOW * self._constant), _WINDOW_TICKS_MAX)
        self._recent = np.zeros((self._window, len(self._names)))
        # Noise that would itself take the estimate beyond the tolerance excuses no more than that.
        most = tolerance * np.linalg.norm(system.C, axis=1)
        scatter = np.minimum(_SIGMAS * self._noise(design, world), most)
        self._limits = tolerance * self._sensitivity(design) + scatter
        single = np.array([form != "float64" for form in numbers])[self._owner]
        self._epsilon = np.where(single, np.finfo(np.float32).eps, np.finfo(float).eps)

    def _sensitivity(self, design: Design) -> Array:
        """For each output, the mean innovation that a unit of tolerance allows.

        It is what pulls the estimate by that unit over the horizon, plus what an error of that
        size shows along W, where the node relies on its neighbours.
        """
        sampling, allowed = design.sampling, []
        for node, gains, Ld in zip(
            self._system.nodes, design.gains.nodes, sampling.Ld, strict=True
        ):
            with np.errstate(divide="ignore"):
                pull = 1 / (_HORIZON * self._constant * np.linalg.norm(Ld, axis=0))
            leak = np.linalg.norm(node.C @ sampling.Ad @ gains.W, axis=1)
            allowed.append(np.minimum(pull, np.linalg.norm(node.C, axis=1)) + leak)
        return np.concatenate(allowed)

    def _noise(self, design: Design, world: LoggedPlant) -> Array:
        """The standard deviation of each output's noise, averaged over the window."""
        stated = by_name(design.system.settings.noise, design.system.outputs, 0)
        samples = np.array([max(1.0, self._window / max(c.spacing, 1.0)) for c in world.outputs])
        return np.asarray(np.maximum([c.noise for c in world.outputs], stated) / np.sqrt(samples))

    def see(self, block: Block) -> None:
        """Take the next ticks."""
        nodes, counts = self._system.nodes, self._coverage.counts(block.t)
        present = (block.alive & block.measured)[:, self._owner]
        with np.errstate(all="ignore"):
            seen = np.hstack([block.xhat[:, k] @ node.C.T for k, node in enumerate(nodes)])
            seen += self._fed_through(block)
            innovation = np.where(present & counts[:, None], seen - block.y, 0) @ self._undo.T
            recent = np.vstack([self._recent, innovation])
            sums = np.cumsum(recent, axis=0)
            mean = (sums[self._window :] - sums[: -self._window]) / self._window
            rounding = self._constant * (self._epsilon * np.abs(block.y)) @ np.abs(self._undo.T)
            share = np.abs(mean) / (self._limits + rounding)
        self._recent = recent[-self._window :]
        share[~present | ~counts[:, None]] = np.nan
        share[_diverged(block)[:, self._owner]] = math.inf
        self._peaks.add(block, share, counts)

    def _fed_through(self, block: Block) -> Array:
        """D u, with each node's estimate of the inputs that it does not know."""
        system, applied = self._system, np.vstack([self._applied, block.u[:-1]])
        self._applied, parts = block.u[-1], []
        for k in range(len(system.nodes)):
            inputs = np.where(np.isnan(block.uhat[:, k]), applied, block.uhat[:, k])
            parts.append(np.nan_to_num(inputs) @ system.feedthrough(k).T)
        return np.hstack(parts)

    def result(self) -> CheckResult:
        """It names the output that fits the model least."""
        peaks, seconds = self._peaks, self._window * self._system.period
        name, node = self._names[peaks.column], self._system.nodes[self._owner[peaks.column]].name
        passed, limit = 0 <= peaks.worst < 1, float(self._limits[peaks.column])
        reason = peaks.failure() or (
            f"Averaged over {seconds:.3g} s, the innovations peak at {peaks.worst:.3g} times their "
            f"limit ({name} at {node}, limit {limit:.3g}, t = {peaks.at:g} s)."
            + " The model and that node's signals do not fit each other."
            * (not passed)
        )
        caption = (
            f"Each output's predicted less its measured value, averaged over {seconds:.3g} s, as a "
            "share of its limit. A line is the worst of a node's outputs."
        )
        t, shares = peaks.course()
        by_node = [np.fmax.reduce(shares[:, s], axis=1, initial=np.nan) for s in self._spans]
        names = [node.name for node in self._system.nodes]
        curve = Curve(
            "Innovations", "share of the limit", caption, t, np.column_stack(by_node), names, 1.0
        )
        figures = {"worst": peaks.worst, "worst_node": node, "worst_output": name, "limit": 1.0}
        return CurveResult("innovations", passed, reason, figures, curve)
