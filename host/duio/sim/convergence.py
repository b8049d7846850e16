"""Judge an error against [check], and time its return after each fault."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from duio.model import Array, Flags, System
from duio.scenario import Check, Faults
from duio.sim.data import Block
from duio.sim.verdict import CheckResult, Event


def fault_events(system: System, faults: Faults) -> list[Event]:
    """The reboots, and the faults that have a window, in the order of their start."""
    names = [node.name for node in system.nodes]
    events = [Event(f"reboot of {names[r.node]}", r.at, r.at + r.down) for r in faults.reboots]
    for link in faults.links:
        pairs = sorted({(min(pair), max(pair)) for pair in link.links or ()})
        where = ", ".join(f"{names[a]}-{names[b]}" for a, b in pairs) or "all links"
        what = "outage" if link.loss == 1 else "link faults"
        events.append(Event(f"{what} on {where}", link.start, link.end))
    events += [Event(f"sensor fault at {names[s.node]}", s.start, s.end) for s in faults.sensors]
    timed = [event for event in events if event.start > 0 or event.end < math.inf]
    return sorted(timed, key=attrgetter("start"))


def pauses(events: Sequence[Event], recovery: float | None) -> list[tuple[float, float]]:
    """The times that check.recovery excuses: of a fault without an end, only its onset."""
    if recovery is None:
        return []
    return [(e.start, recovery + (e.end if e.end < math.inf else e.start)) for e in events]


class Convergence:
    """Watches a figure that each node has in each tick: by default, its error 2-norm."""

    def __init__(
        self,
        system: System,
        check: Check,
        events: Sequence[Event] = (),
        name: str = "convergence",
        what: str = "error",
        figure: Callable[[Block], Array] = attrgetter("error"),
    ) -> None:
        self._system, self._check, self._events = system, check, events
        self._name, self._what, self._figure = name, what, figure
        self._slack = system.period / 2
        self.worst = np.full(len(system.nodes), -math.inf)
        """Each node's largest figure in the ticks that count."""
        self._worst_at = np.zeros(len(system.nodes))
        self._initial = self._now = math.nan
        self._above_tolerance = self._above_percent = -system.period
        self._diverged_at: float | None = None
        self._above_after = [event.end - system.period for event in events]
        self._horizon = [
            min((other.start for other in events if other.start > event.end), default=math.inf)
            for event in events
        ]

    def see(self, block: Block) -> None:
        """Take the next ticks."""
        t, figure = block.t, self._figure(block)
        figure = np.where(np.isnan(figure), -math.inf, figure)
        largest = figure.max(axis=1)
        if math.isnan(self._initial):
            self._initial = float(largest[0])
        self._now = float(t[-1])
        if self._diverged_at is None and (largest == math.inf).any():
            self._diverged_at = float(t[largest.argmax()])
        above = t[largest >= self._check.tolerance]
        self._above_tolerance = above.max(initial=self._above_tolerance)
        self._above_percent = t[largest > 0.01 * self._initial].max(initial=self._above_percent)
        for k, horizon in enumerate(self._horizon):
            self._above_after[k] = above[above < horizon - self._slack].max(
                initial=self._above_after[k]
            )
        figure[~self._counts(t)] = -math.inf
        peak = figure.max(axis=0)
        self._worst_at = np.where(peak > self.worst, t[figure.argmax(axis=0)], self._worst_at)
        self.worst = np.maximum(self.worst, peak)

    def _counts(self, t: Array) -> Flags:
        counts = t >= self._check.settle - self._slack
        for start, end in pauses(self._events, self._check.recovery):
            counts &= (t < start - self._slack) | (t >= end - self._slack)
        return counts

    def _after(self, last_above: float, horizon: float = math.inf) -> float | None:
        """When the figure came back for good, if it did."""
        back = round(float(last_above) + self._system.period, 12)
        return back if back <= min(self._now + self._slack, horizon - self._slack) else None

    def events(self) -> tuple[Event, ...]:
        """The events, each with its time of recovery."""
        backs = map(self._after, self._above_after, self._horizon)
        return tuple(
            replace(event, recovery=None if back is None else max(0.0, round(back - event.end, 9)))
            for event, back in zip(self._events, backs, strict=True)
        )

    def result(self) -> CheckResult:
        """The verdict."""
        check, node = self._check, int(self.worst.argmax())
        worst, name = float(self.worst[node]), self._system.nodes[node].name
        passed = 0 <= worst < check.tolerance and self._diverged_at is None
        if self._diverged_at is not None:
            worst = math.inf
            reason = f"The estimates diverged: the error overflows at t = {self._diverged_at:g} s."
        elif worst < 0:
            worst, reason = math.nan, f"No tick from t = {check.settle:g} s on could be judged."
        else:
            reason = (
                f"From t = {check.settle:g} s on, the {self._what} peaks at {worst:.3g} ({name}, "
                f"t = {self._worst_at[node]:g} s), {'within' if passed else 'beyond'} the "
                f"tolerance of {check.tolerance:g}."
            )
        figures = {
            "worst": worst,
            "worst_node": name,
            "tolerance": check.tolerance,
            "settle": check.settle,
            "initial": self._initial,
            "within_tolerance_from": self._after(self._above_tolerance),
            "within_one_percent_from": self._after(self._above_percent),
        }
        return CheckResult(self._name, passed, reason, figures)
