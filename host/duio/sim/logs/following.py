"""Whether the nodes' estimates of their outputs follow a log's readings."""

import numpy as np

from duio.error_text import listed
from duio.model import by_name
from duio.sim.data import Block
from duio.sim.logs.coverage import Coverage
from duio.sim.logs.world import LoggedPlant
from duio.sim.verdict import CheckResult
from duio_codegen.program import Reading

_RUINED = 100.0
"""Times a sensor's noise. An estimate that is so far from a reading which it took is of no use."""
_LEAST_NOISE = 1e-3
"""Of a signal's usual swing, where it is logged without noise."""
_SLIGHT = 0.01
"""Of that swing. A smaller offset is more likely a lag behind an unknown input."""
_ROUGH = 1.65
"""The median size of the second differences of white noise."""
_LAST_READINGS = 5


class Following:
    """The check of the sensors has a filter of its own. This one looks at the nodes."""

    def __init__(self, world: LoggedPlant, coverage: Coverage, glitch: float) -> None:
        system = self._system = world.system
        self._coverage, self._glitch = coverage, glitch
        self._spacing = np.array([max(min(c.usual, 1e9), 1) for c in world.outputs]) * system.period
        swings = [np.ptp(np.quantile(c.values, [0.05, 0.95])) for c in world.outputs]
        stated = by_name(system.settings.noise, system.outputs, 0)
        # Medians, which the wild reading itself cannot raise.
        rough = [np.median(np.abs(np.diff(c.values, 2, append=[0, 0]))) for c in world.outputs]
        self._noise = np.maximum(stated, np.array(rough) / _ROUGH)
        self._far = _RUINED * np.maximum(self._noise, _LEAST_NOISE * np.array(swings))
        self._far[self._far == 0] = np.inf
        self._slight = self._noise + _SLIGHT * np.array(swings)
        self._count, self._sum, self._squares, self._size = np.zeros((4, len(stated)))
        self._run, self._longest, self._worst = np.zeros((3, len(stated)))
        """Readings in a row that the estimate has been far from; the most so far; and how far."""
        self._since = np.full(len(stated), np.inf)

    def see(self, block: Block) -> None:
        """Take the next ticks."""
        owners, coverage = self._system.owners, self._coverage
        taken = (block.measured & block.alive & coverage.sound(block.t))[:, owners]
        taken &= block.reading[:, : len(owners)] == Reading.USED
        taken &= coverage.is_settled(block.t)[:, None]
        with np.errstate(over="ignore", invalid="ignore"):
            miss = np.where(taken, np.nan_to_num(block.y - block.yhat), 0)
            self._squares += (miss**2).sum(axis=0)
        self._count += taken.sum(axis=0)
        self._sum += miss.sum(axis=0)
        self._size = np.fmax(self._size, np.abs(np.where(taken, block.y, 0)).max(axis=0))
        far = np.abs(miss) > self._far
        self._worst = np.maximum(self._worst, np.abs(miss).max(axis=0))
        for k in np.flatnonzero(far.any(axis=0) | (self._run > 0) & taken.any(axis=0)):
            near = np.flatnonzero(np.append(~far[taken[:, k], k], True))
            runs = np.diff(near, prepend=-1 - self._run[k]) - 1
            self._run[k], self._longest[k] = runs[-1], max(self._longest[k], runs.max())
            self._since[k] = block.t[far[:, k]].min(initial=self._since[k])

    def failures(self) -> list[CheckResult]:
        """One if an estimate was ruined for longer than a glitch, or still is at the end."""
        at_end = self._run >= _LAST_READINGS
        ruined = np.flatnonzero(at_end | (self._longest * self._spacing > self._glitch))
        if not ruined.size:
            return []
        system, k = self._system, ruined[self._since[ruined].argmin()]
        how = (
            "still at the end" if at_end[k] else f"for {self._longest[k] * self._spacing[k]:.3g} s"
        )
        reason = (
            f"From t = {self._since[k]:g} s, the estimate of {system.outputs[k]} at "
            f"{system.nodes[system.owners[k]].name} is up to {self._worst[k]:.3g} off its "
            f"readings, and {how}. If a wild reading did that, state [ranges] or design.gate."
        )
        return [CheckResult("estimates", False, reason, {"worst_output": system.outputs[k]})]

    def warnings(self) -> list[str]:
        """One if the readings stay to one side of their estimates."""
        mean, squares = (own / np.maximum(self._count, 1) for own in (self._sum, self._squares))
        with np.errstate(over="ignore", invalid="ignore"):
            steady = (2 * mean**2 > squares) & (np.abs(mean) > self._slight + 1e-4 * self._size)
        names = [f"{self._system.outputs[k]} by {mean[k]:.3g}" for k in np.flatnonzero(steady)]
        return [
            f"Readings stay off their estimates: {listed(names, 4)}. If the model is linearised, "
            "state plant.operating_point. If a sensor or a load has an offset, add a bias state."
        ] * bool(names)
