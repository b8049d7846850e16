"""Which ticks of a replay are judged, for each estimate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from duio.error_text import count, listed
from duio.model import Array, Flags
from duio.sim.convergence import pauses
from duio.sim.data import Block
from duio.sim.logs.criteria import Criteria
from duio.sim.logs.world import LoggedPlant
from duio.sim.verdict import CheckResult, Event, LogResult
from duio.spec.logs.log import known_inputs
from duio_codegen.program import Program

_LEAST_SHARE = 0.1
"""Of a log, the part that must be judged for it to pass."""


class Coverage:
    """From `settle` on. A node's gap, and its return, excuse the estimates that depend on it."""

    def __init__(
        self,
        world: LoggedPlant,
        programs: Sequence[Program],
        criteria: Criteria,
        events: Sequence[Event],
        options: list[str],
    ) -> None:
        self._world, self._criteria, self._options = world, criteria, options
        nodes, self._slack = world.system.nodes, world.system.period / 2
        own, paused = list(map(world.gaps, nodes)), pauses(events, criteria.check.recovery)
        self._gaps, self._excused = _merged(np.vstack(own)), []
        for gaps in own:
            after = np.clip(2 * np.diff(gaps), criteria.recovery, criteria.longest_recovery)
            self._excused.append(_merged(np.vstack([gaps + after * [0, 1], *paused])))
        self._rests = np.zeros((len(nodes), len(nodes), len(world.system.plant.states)))
        """By source node, estimating node and state."""
        for k, program in enumerate(programs):
            for state, sources in zip(program.states, program.supervision.needs, strict=True):
                self._rests[list(sources or range(len(nodes))), k, state] = 1
        self._held = world.system.held
        self._readings = np.isin(world.system.plant.states, [*world.log.readings])
        self._settled, self._judged = 0, 0.0

    def sound(self, t: Array) -> Flags:
        """By time and node, whether its own signals are neither missing nor just back."""
        passed = [np.searchsorted(own.ravel(), t - self._slack / 2) for own in self._excused]
        return np.asarray(np.column_stack(passed) % 2 == 0)

    def counts(self, t: Array) -> Flags:
        """By time, node and state, whether that estimate is judged."""
        excused = np.tensordot(~self.sound(t), self._rests, 1) > 0
        return np.asarray(self.is_settled(t)[:, None, None] & ~excused & self._held)

    def is_settled(self, t: Array) -> Flags:
        """For each time, whether it is from `settle` on."""
        return t >= self._criteria.check.settle - self._slack

    def excusing(self, block: Block) -> Block:
        """With the excused estimates right, or absent if all are. Nothing excuses divergence."""
        kept = self.counts(block.t) | ~self.is_settled(block.t)[:, None, None]
        kept |= np.isinf(block.error)[..., None] | ~block.alive[..., None]
        x = np.where(np.asarray(kept.any(axis=(1, 2)))[:, None], block.x, np.nan)
        kept &= ~self._readings | np.isinf(block.error)[..., None] | ~block.alive[..., None]
        return replace(block, x=x, xhat=np.where(kept, block.xhat, block.x[:, None]))

    def see(self, block: Block) -> None:
        """Count the ticks. Where true states are the judge, one without them does not count."""
        judged = self.counts(block.t)[:, self._held].mean(axis=1)
        if not self._world.unlogged:
            judged *= block.is_known
        self._settled += int(self.is_settled(block.t).sum())
        self._judged += float(judged.sum())

    def result(self) -> CheckResult:
        """It fails if too little of the log could be judged to mean anything."""
        world, check = self._world, self._criteria.check
        share = self._judged / max(self._settled, 1)
        sentences = [f"{world.duration:g} s of {', '.join(path.name for path in world.log.paths)}."]
        if world.origin:
            sentences.append(f"Times here count from its t = {world.origin:.15g} s.")
        sentences += ["Each sample was used once it existed."] * world.causal
        sentences += [self._basis(), self._criteria.note, self._describe_gaps(share)]
        if check.settle > world.duration + self._slack:
            sentences.append(
                f"It ends before settle = {check.settle:g} s. Lower that with --settle."
            )
        elif self._settled and share < _LEAST_SHARE:
            sentences.append("That is too little. Raise --max-gap, or lower check.recovery.")
        if starved := self._starved():
            sentences.append(
                f"It has too little of {listed(starved)}: under a tenth of that time. Choose a "
                "part with log.start and log.end, or take the signal out of the spec."
            )
        figures = {
            "origin": world.origin,
            "true_states": not world.unlogged,
            "causal": world.causal,
            "gaps": len(self._gaps),
            "gap_seconds": float(np.diff(self._gaps).sum()),
            "judged_share": share,
            "settle": check.settle,
            "tolerance": check.tolerance,
            "recovery": self._criteria.recovery,
        }
        excused = [(start, end) for start, end in _merged(np.vstack(self._excused)).tolist()]
        reason, passed = " ".join(filter(None, sentences)), share >= _LEAST_SHARE and not starved
        return LogResult(
            "log",
            passed,
            reason,
            figures,
            world.log.paths[0],
            check.settle,
            excused,
            self._options,
            world.log.paths[1:],
        )

    def _starved(self) -> list[str]:
        """The outputs and known inputs that are missing nearly throughout."""
        first, last = self._criteria.check.settle / self._world.system.period, self._world.ticks - 1
        return [
            name
            for name, gaps in self._signal_gaps().items()
            if first < last
            and np.diff(np.clip(gaps, first, last)).sum() > (1 - _LEAST_SHARE) * (last - first)
        ]

    def _signal_gaps(self) -> dict[str, Array]:
        world, system = self._world, self._world.system
        return {
            name: world.channels[name].gaps(world.ticks - 1, held=name not in system.outputs)
            for name in (*system.outputs, *known_inputs(system))
        }

    def _basis(self) -> str:
        names = self._world.unlogged
        if not names:
            own = [
                name for name in self._world.system.plant.states if name in self._world.log.readings
            ]
            but = f", but for {listed(own, 4)}, where it has the readings"
            return f"It has the true states{but * bool(own)}."
        lacking = ", ".join(names[:4]) + f" and {len(names) - 4} more" * (len(names) > 4)
        return f"It lacks the true {lacking}, so the error itself is not known."

    def _describe_gaps(self, share: float) -> str:
        judged = (
            f"{share:.0%} of the estimates from t = {self._criteria.check.settle:g} s on count."
        )
        if not len(self._gaps):
            return judged if self._judged < self._settled else ""
        longest = {name: np.diff(own).max(initial=0) for name, own in self._signal_gaps().items()}
        most = [name for name, own in longest.items() if own > 0 and own == max(longest.values())]
        start, end = self._gaps[np.diff(self._gaps).argmax()]
        return (
            f"It has {count(len(self._gaps), 'gap')}, the longest from {start:g} to {end:g} s"
            + f", mostly in {listed(most)}" * bool(most)
            + f". "
            f"What depends on a gap is excused for {self._criteria.recovery:g} s or more after it, "
            f"so {judged}"
        )


def _merged(spans: Array) -> Array:
    """The spans in order, with those that overlap joined."""
    if not len(spans):
        return spans
    starts, ends = spans[spans[:, 0].argsort()].T
    ends = np.maximum.accumulate(ends)
    apart = starts[1:] > ends[:-1]
    return np.column_stack([starts[np.append(True, apart)], ends[np.append(apart, True)]])
