"""Judge an error against [check], and time its return after each fault."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from duio.error_text import listed
from duio.errors import InputError
from duio.model import Array, Flags, System, by_name
from duio.scenario import Check, Faults
from duio.sim.data import Block
from duio.sim.verdict import CheckResult, Event

_LEAST_JUDGED = 0.1
"""Of the ticks from `settle` on, the part without which a run cannot pass."""


def fault_events(system: System, faults: Faults) -> list[Event]:
    """The reboots, and the faults that have a window, in the order of their start."""
    names = [node.name for node in system.nodes]
    events = [Event(f"{r.what} of {names[r.node]}", r.at, r.at + r.down) for r in faults.reboots]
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


class _Peak(NamedTuple):
    """The error that was nearest to its tolerance, or furthest beyond it."""

    size: float = math.nan
    node: int = 0
    state: int = 0
    t: float = 0.0


class Convergence:
    """Watches each node's error: its 2-norm or, for a table of tolerances, each signal's own.

    `excusing` may take out of a block what is not to be judged.
    """

    def __init__(
        self,
        system: System,
        check: Check,
        events: Sequence[Event] = (),
        excusing: Callable[[Block], Block] = lambda block: block,
    ) -> None:
        self._system, self._check, self._events, self._excusing = system, check, events, excusing
        self._slack = system.period / 2
        self.by_state = isinstance(check.tolerance, Mapping)
        plant = system.plant
        named = check.tolerance if isinstance(check.tolerance, Mapping) else {}
        self._inputs = [k for k, name in enumerate(plant.inputs) if name in named]
        self._names = plant.states + tuple(plant.inputs[k] for k in self._inputs)
        self._limits = by_name(check.tolerance, self._names, math.inf)
        unknown = {k for node in range(len(system.nodes)) for k in system.unknown(node)}
        unheld = [*compress(plant.states, ~system.covered)]
        unheld += [name for k, name in enumerate(plant.inputs) if k not in unknown]
        if idle := [name for name in unheld if name in named]:
            raise InputError(
                f"check.tolerance: no node estimates {listed(idle)}, so that cannot be checked. "
                "Remove it, or add it to a node's estimates."
            )
        self.worst = np.full(len(system.nodes), -math.inf)
        """Each node's largest error 2-norm in the ticks that count,"""
        self.shares = self.worst.copy()
        """and its largest share of the tolerance."""
        self._peak, self._latest = _Peak(), np.zeros(0)
        self._due = self._judged = 0
        self._initial = self._now = math.nan
        self._down: list[str] = []
        self._valid_at = np.full((len(system.nodes), len(system.plant.states)), np.nan)
        """When each estimate was last valid."""
        self._flickers = False
        """Whether validity goes by a bound, which a lost message can lift for a moment."""
        self._above_tolerance = self._above_percent = -system.period
        self._diverged_at: float | None = None
        self._above_after = [event.end - system.period for event in events]
        self._horizon = [
            min((other.start for other in events if other.start > event.end), default=math.inf)
            for event in events
        ]

    def see(self, block: Block) -> None:
        """Take the next ticks."""
        block = self._excusing(block)
        t, norm, gap = block.t, block.error, self._gap(block)
        norm = np.where(np.isnan(norm), -math.inf, norm)
        if self.by_state:
            share = np.where(np.isfinite(norm), self._parts(gap).max(axis=2), norm)
        else:
            share = norm / self._limits[0]
        self._latest = np.where(share < 0, np.nan, share)
        largest = norm.max(axis=1)
        if math.isnan(self._initial):
            self._initial = float(largest[0])
        self._now = float(t[-1])
        self._down = [self._system.nodes[k].name for k in np.flatnonzero(~block.alive[-1])]
        last = t[len(t) - 1 - block.valid[::-1].argmax(axis=0)]
        self._valid_at = np.where(block.valid.any(axis=0), last, self._valid_at)
        self._flickers = self._flickers or any(np.isfinite(own).any() for own in block.bounds)
        if self._diverged_at is None and (largest == math.inf).any():
            self._diverged_at = float(t[largest.argmax()])
        above = t[share.max(axis=1) >= 1]
        self._above_tolerance = above.max(initial=self._above_tolerance)
        self._above_percent = t[largest > 0.01 * self._initial].max(initial=self._above_percent)
        for k, horizon in enumerate(self._horizon):
            self._above_after[k] = above[above < horizon - self._slack].max(
                initial=self._above_after[k]
            )
        counts = self._counts(t)
        norm[~counts] = share[~counts] = -math.inf
        self._due += int((t >= self._check.settle - self._slack).sum())
        self._judged += int((counts & (largest >= 0)).sum())
        row, node = divmod(int(share.argmax()), share.shape[1])
        if share[row, node] > self.shares.max():
            state = int(np.nan_to_num(self._parts(gap[row, node])).argmax())
            size = share[row, node] * self._limits[state] if self.by_state else norm[row, node]
            self._peak = _Peak(float(size), node, state, float(t[row]))
        self.worst = np.maximum(self.worst, norm.max(axis=0))
        self.shares = np.maximum(self.shares, share.max(axis=0))

    def latest_shares(self) -> Array:
        """By tick and node, the share of the tolerance in the block that it has last seen."""
        return self._latest

    def _gap(self, block: Block) -> Array:
        """The errors of the states, and of the named inputs as they were up to the tick."""
        if not self._inputs:
            return block.gap
        missed = (block.uhat - block.acting[:, None])[..., self._inputs]
        missed = np.nan_to_num(missed, posinf=np.inf)
        return np.concatenate([block.gap, missed], axis=2)

    def _parts(self, gap: Array) -> Array:
        """Each state's error over its tolerance."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(np.abs(gap) / self._limits)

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

    def _unrecovered(self) -> str:
        """What is still wrong at the end of a run with timed faults."""
        begun = [event for event in self._events if event.start <= self._now]
        if self._down:
            return f"The run does not recover: {listed(self._down)} is still down at its end."
        if begun and self._after(self._above_tolerance) is None:
            return (
                f"The run does not recover from the {begun[-1].what}: at its end, the error is "
                "still beyond the tolerance."
            )
        latest = max((e.end if e.end <= self._now else e.start for e in begun), default=0.0)
        since = (
            (latest + self._now) / 2
            if self._flickers and begun and begun[-1].end <= self._now
            else self._now
        )
        lost = np.flatnonzero((self._valid_at < since).any(axis=1))
        if begun and lost.size:
            return (
                f"The run does not recover from the {begun[-1].what}: at its end, estimates at "
                f"{listed([self._system.nodes[k].name for k in lost])} are still not valid."
            )
        return ""

    def result(self) -> CheckResult:
        """The verdict."""
        check, peak, share = self._check, self._peak, float(self.shares.max())
        node, state = self._system.nodes[peak.node].name, self._names[peak.state]
        worst, limit = peak.size, float(self._limits[peak.state])
        judged = self._judged / max(self._due, 1)
        passed = 0 <= share < 1
        reason = (
            f"From t = {check.settle:g} s on, the error{f' of {state}' * self.by_state} peaks at "
            f"{worst:.3g} ({node}, t = {peak.t:g} s{f', mostly {state}' * (not self.by_state)}), "
            f"{'within' if passed else 'beyond'} the tolerance of {limit:g}. "
            f"{math.floor(1000 * judged) / 10:g}% of those ticks were judged."
        )
        if self._diverged_at is not None:
            worst, passed = math.inf, False
            reason = f"The estimates diverged: the error overflows at t = {self._diverged_at:g} s."
        elif share < 0:
            reason = f"No tick from t = {check.settle:g} s on could be judged."
        elif passed and (failure := self._unrecovered()):
            passed, reason = False, f"{failure} {reason}"
        elif passed and judged < _LEAST_JUDGED:
            passed, reason = False, f"Too little of the run is left to judge. {reason}"
        figures = {
            "worst": worst,
            "worst_node": node,
            "worst_state": state if share >= 0 else None,
            "tolerance": limit,
            "tolerances": {
                name: float(own)
                for name, own in zip(self._names, self._limits, strict=True)
                if self.by_state and own < math.inf
            },
            "share_of_tolerance": share,
            "judged_share": judged,
            "settle": check.settle,
            "initial": self._initial,
            "within_tolerance_from": self._after(self._above_tolerance),
            "within_one_percent_from": self._after(self._above_percent),
        }
        return CheckResult("convergence", passed, reason, figures)
