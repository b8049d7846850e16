"""Which ticks of a replay are judged."""

from collections.abc import Sequence

import numpy as np

from duio.messages import count
from duio.model import Array, Flags
from duio.sim.convergence import pauses
from duio.sim.data import Block
from duio.sim.logs.criteria import Criteria
from duio.sim.logs.world import LoggedPlant
from duio.sim.verdict import CheckResult, Event, LogResult

_LEAST_SHARE = 0.1


class Coverage:
    """From `settle` on, but for each gap and the time that the observer needs to return."""

    def __init__(
        self, world: LoggedPlant, criteria: Criteria, events: Sequence[Event], options: list[str]
    ) -> None:
        self._world, self._criteria, self._options = world, criteria, options
        self._slack = world.system.period / 2
        self._gaps = _merged(world.gaps())
        after_gaps = self._gaps + np.array([0, criteria.recovery])
        self._excused = _merged(np.vstack([after_gaps, *pauses(events, criteria.check.recovery)]))
        self._settled = self._judged = 0

    def counts(self, t: Array) -> Flags:
        """For each time, whether it is judged."""
        edges_passed = np.searchsorted(self._excused.ravel(), t - self._slack / 2)
        return np.asarray(self._is_settled(t) & (edges_passed % 2 == 0))

    def _is_settled(self, t: Array) -> Flags:
        return t >= self._criteria.check.settle - self._slack

    def error(self, block: Block) -> Array:
        """The error, and NaN where it is excused. Nothing excuses divergence."""
        kept = (~self._is_settled(block.t) | self.counts(block.t))[:, None] | np.isinf(block.error)
        return np.where(kept, block.error, np.nan)

    def see(self, block: Block) -> None:
        """Count the ticks. Where true states are the judge, one without them does not count."""
        judged = self.counts(block.t)
        if not self._world.unlogged:
            judged &= ~np.isnan(block.x).any(axis=1)
        self._settled += int(self._is_settled(block.t).sum())
        self._judged += int(judged.sum())

    def result(self) -> CheckResult:
        """It fails if too little of the log could be judged to mean anything."""
        world, check = self._world, self._criteria.check
        share = self._judged / max(self._settled, 1)
        sentences = [f"{world.duration:g} s of {world.path.name}."]
        if world.origin:
            sentences.append(f"Times here count from its t = {world.origin:.15g} s.")
        sentences += [self._basis(), self._criteria.note, self._describe_gaps(share)]
        if check.settle > world.duration + self._slack:
            sentences.append(
                f"It ends before settle = {check.settle:g} s. Lower that with --settle."
            )
        elif self._settled and share < _LEAST_SHARE:
            sentences.append("That is too little. Raise --max-gap, or lower check.recovery.")
        figures = {
            "origin": world.origin,
            "true_states": not world.unlogged,
            "gaps": len(self._gaps),
            "gap_seconds": float(np.diff(self._gaps).sum()),
            "judged_share": share,
            "settle": check.settle,
            "tolerance": check.tolerance,
            "recovery": self._criteria.recovery,
        }
        excused = [(start, end) for start, end in self._excused.tolist()]
        reason, passed = " ".join(filter(None, sentences)), share >= _LEAST_SHARE
        return LogResult(
            "log", passed, reason, figures, world.path, check.settle, excused, self._options
        )

    def _basis(self) -> str:
        names = self._world.unlogged
        if not names:
            return "It has the true states."
        listed = ", ".join(names[:4]) + f" and {len(names) - 4} more" * (len(names) > 4)
        return f"It lacks the true {listed}, so the error itself is not known."

    def _describe_gaps(self, share: float) -> str:
        judged = f"{share:.0%} of the ticks from t = {self._criteria.check.settle:g} s on count."
        if not len(self._gaps):
            return judged if self._judged < self._settled else ""
        start, end = self._gaps[np.diff(self._gaps).argmax()]
        return (
            f"It has {count(len(self._gaps), 'gap')}, the longest from {start:g} to {end:g} s. "
            f"Each is excused with the {self._criteria.recovery:g} s after it, so {judged}"
        )


def _merged(spans: Array) -> Array:
    """The spans in order, with those that overlap joined."""
    if not len(spans):
        return spans
    starts, ends = spans[spans[:, 0].argsort()].T
    ends = np.maximum.accumulate(ends)
    apart = starts[1:] > ends[:-1]
    return np.column_stack([starts[np.append(True, apart)], ends[np.append(apart, True)]])
