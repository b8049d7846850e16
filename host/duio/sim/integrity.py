"""Judge whether valid estimates keep within the bounds that their nodes state."""

from collections.abc import Callable, Sequence

import numpy as np

from duio.error_text import listed
from duio.model import System
from duio.sim.data import Block
from duio.sim.verdict import CheckResult

_MOST_OUTSIDE = 0.05
"""Of the valid estimates. A model that is a little wrong puts a few per cent just outside."""
_FAR = 10.0
"""No single estimate may be so many times its bound wrong, for that share of its valid ticks."""


class Integrity:
    """From `settle` on, less the `excused` times. `excusing` is as for `Convergence`."""

    def __init__(
        self,
        system: System,
        settle: float,
        excused: Sequence[tuple[float, float]] = (),
        excusing: Callable[[Block], Block] = lambda block: block,
    ) -> None:
        self._system, self._settle = system, settle
        self._excused, self._excusing = excused, excusing
        self._counts = np.zeros((4, *system.held.shape), np.int64)
        """By node and state, the ticks that were valid; and judged, outside and far outside too."""
        self._ever_valid, self._due = ~system.held, 0

    def see(self, block: Block) -> None:
        """Take the next ticks."""
        self._ever_valid |= block.valid.any(axis=0)
        t = block.t + self._system.period / 2
        due = t >= self._settle
        if not due.any():
            return
        valid = block.valid & self._system.held & due[:, None, None]
        for start, end in self._excused:
            due &= (t < start) | (t >= end)
        error, bound = np.abs(self._excusing(block).gap), block.bound
        judged = valid & due[:, None, None] & ~np.isnan(block.x)[:, None]
        kinds = valid, judged, judged & (error > bound), judged & (error > _FAR * bound)
        self._counts += [np.count_nonzero(kind, axis=0) for kind in kinds]
        self._due += int((t >= self._settle).sum())

    def _named(self, flags: np.ndarray) -> str:
        nodes, states = self._system.nodes, self._system.plant.states
        return listed([f"{states[k]} at {nodes[node].name}" for node, k in np.argwhere(flags)], 4)

    def result(self) -> CheckResult:
        """The verdict."""
        valid, judged, outside, far = self._counts
        share = float(outside.sum() / max(judged.sum(), 1))
        valid_share = float(valid.sum() / max(self._due * self._system.held.sum(), 1))
        often, gross = (kind > _MOST_OUTSIDE * judged for kind in (outside, far))
        passed = share <= _MOST_OUTSIDE and not gross.any()
        reason = (
            f"From t = {self._settle:g} s on, {_percent(valid_share)} of the estimates were valid"
        )
        reason += f", and {_percent(1 - share)} of those within their bounds" * bool(judged.any())
        reason += f". Most often outside: {self._named(often)}" * bool(often.any()) + "."
        if not passed:
            reason += (
                f" {self._named(gross)} went beyond {_FAR:g} times the bound."
                if share <= _MOST_OUTSIDE
                else f" At most {_MOST_OUTSIDE:.0%} may be outside."
            ) + " The model, the noise or the inputs are not as [design] states."
        elif not self._ever_valid.all():
            passed = False
            reason = (
                f"Never valid: {self._named(~self._ever_valid)}. {reason} Look at the warm-up, the "
                "faults and design.alert_limit."
            )
        elif self._due and not valid.any():
            passed, reason = False, f"From t = {self._settle:g} s on, no estimate was valid."
        return CheckResult("integrity", passed, reason, {"valid": valid_share, "outside": share})


def _percent(share: float) -> str:
    """Rounded down, so that 100% is all."""
    return f"{np.floor(1e4 * share + 1e-6) / 100:g}%"
