"""A log in the place of the plant."""

import math
from itertools import compress

import numpy as np

from duio.errors import InputError
from duio.model import Array, Node, System
from duio.sim.actuators import Delays
from duio.sim.data import Block, Stimulus
from duio.spec.logs.channel import Channel
from duio.spec.logs.log import Log
from duio.spec.readers.limits import MAX_TICKS

_SLOW = 1.5
"""Ticks between samples, above which a node does not have a reading in every tick."""
_EMPTY_TICKS = 500
"""With so many ticks to a sample, the times are probably not in seconds."""
_SPARE_TICKS = 200_000
"""So many ticks without a sample take only seconds."""


class LoggedPlant:
    """True states are interpolated to the ticks, and inputs are held.

    Outputs are interpolated too, unless `causal`: then each sample comes once, at the next tick.
    """

    reactive = False

    def __init__(self, system: System, log: Log, causal: bool) -> None:
        self.system, self.log, self.causal = system, log, causal
        self._outputs = system.outputs
        recorded = [log.channels[n] for n in self._outputs]
        self.origin, end = _extent(recorded)
        """The log's time of the first tick."""
        usual = min(channel.usual for channel in recorded)
        if not log.unit_known and _EMPTY_TICKS * system.period <= usual < math.inf:
            raise InputError(
                f"{log.name}: its samples are {usual:.6g} apart, which as seconds is "
                f"{usual / system.period:,.0f} periods. Check its times, and give their unit: "
                'in the heading, as in "t [us]", or as [log] time_unit = "us".'
            )
        span = (end - self.origin) / system.period
        if not 0.999 <= span <= MAX_TICKS:
            raise InputError(
                f"{log.name}: runs from t = {self.origin:.12g} to {end:.12g} s, and a replay takes "
                f"from one to {MAX_TICKS:,} periods of {system.period:g} s. Check its times and "
                "their unit."
            )
        self.ticks = int(span + 1e-3) + 1
        _refuse_emptiness(log.name, recorded, self.ticks, end - self.origin)
        self.channels = {
            name: channel.on_ticks(self.origin, system.period)
            for name, channel in log.channels.items()
        }
        """By name, with times in ticks."""
        slow = [
            min((self.channels[n].usual for n in node.outputs), default=0) > _SLOW
            for node in system.nodes
        ]
        self.bridged = {name for node in compress(system.nodes, slow) for name in node.outputs}
        """The outputs of nodes whose gains need far more samples than the log has."""
        self._held = system.covered
        held = compress(system.plant.states, self._held)
        self.unlogged = [name for name in held if name not in self.channels]
        """Of the states that some node estimates, those whose truth the log lacks."""
        if log.readings.issuperset(compress(system.plant.states, self._held)):
            self.unlogged = [*compress(system.plant.states, self._held)]
        self._u, self._delays = np.zeros(len(system.plant.inputs)), Delays(system)
        inputs = {k: self.channels[system.plant.inputs[k]] for k in system.known}
        # A value is held for as long as a sample may take, and is missing after that.
        self._input_gaps = {
            k: np.minimum(gaps + [own.reach, 0], gaps[:, 1:])  # noqa: RUF005
            for k, own in inputs.items()
            for gaps in [own.gaps(self.ticks, held=True)]
        }

    @property
    def duration(self) -> float:
        """Seconds from the first tick to the last."""
        return (self.ticks - 1) * self.system.period

    @property
    def outputs(self) -> list[Channel]:
        """All nodes' outputs, side by side."""
        return [self.channels[name] for name in self._outputs]

    def gaps(self, node: Node) -> Array:
        """Rows of (from, until) in seconds, in which one of a node's signals is missing."""
        known = (self.channels[self.system.plant.inputs[k]] for k in node.known)
        spans = [np.zeros((0, 2)), *(channel.gaps(self.ticks - 1, held=True) for channel in known)]
        spans += [self.channels[name].gaps(self.ticks - 1) for name in node.outputs]
        all_spans: Array = np.vstack(spans)
        return np.asarray(
            all_spans[(all_spans[:, 1] > 0) & (all_spans[:, 0] < self.ticks - 1)]
            * self.system.period
        )

    def stimulus(self, first: int, count: int) -> Stimulus:
        """The state is known whole or not at all."""
        plant, ticks = self.system.plant, np.arange(first, first + count, dtype=float)
        x, u = (np.full((count, len(names)), np.nan) for names in (plant.states, plant.inputs))
        read = {
            name: self.channels[name].interpolated(ticks)
            for name in {*plant.states, *self._outputs} & self.channels.keys()
        }
        for k, name in enumerate(plant.states):
            if name in read:
                x[:, k] = np.where(read[name][1], read[name][0], np.nan)
        x[np.isnan(x[:, self._held]).any(axis=1)] = np.nan
        for k, name in enumerate(plant.inputs):
            if name in self.channels:
                u[:, k] = self.channels[name].held(ticks)
        if self.causal:
            read = {
                name: self.channels[name].arrived(ticks, name in self.bridged)
                for name in self._outputs
            }
        y = np.column_stack([read[name][0] for name in self._outputs])
        known = np.column_stack([read[name][1] for name in self._outputs])
        measured = np.column_stack(
            [known[:, s].any(axis=1) | (s.start == s.stop) for s in self.system.spans]
        )
        u_before, self._u = np.vstack([self._u, u[:-1]]), u[-1]
        given, acting = np.ones(u.shape, bool), self._delays.passed(u_before)
        stimulus = Stimulus(first, x, u, u_before, y, measured, known, given, acting)
        for k in self.system.known:
            gaps = np.sort(self._input_gaps[k], axis=None)
            stimulus.commanded[:, k] = np.searchsorted(gaps, ticks - 1) % 2 == 0
        return stimulus

    def react(self, block: Block) -> None:
        """What was recorded does not depend on the estimates."""


def _refuse_emptiness(name: str, channels: list[Channel], ticks: int, seconds: float) -> None:
    """Every tick costs time and memory, so a log must have samples for a share of them."""
    densest = max(channels, key=lambda channel: len(channel.t))
    if ticks <= _SPARE_TICKS + _EMPTY_TICKS * len(densest.t):
        return
    steps = np.diff(densest.t, append=densest.t[-1])
    k, remedy = int(steps.argmax()), "Set period nearer to the log's."
    if steps[k] > seconds / 10:
        start, end = densest.t[k : k + 2] - densest.t[0]
        remedy = (
            f"It has a gap of {steps[k]:.9g} s, from {start:.9g} to {end:.9g} s after its start. "
            "Choose a part with log.start and log.end."
        )
    raise InputError(f"{name}: has {len(densest.t):,} samples for {ticks:,} periods. {remedy}")


def _extent(channels: list[Channel]) -> tuple[float, float]:
    """The time that the channels cover, but for the ragged ends of staggered time bases."""
    first, last = min(c.t[0] for c in channels), max(c.t[-1] for c in channels)
    regular = [c for c in channels if len(c.t) > 1]
    start = max((c.t[0] for c in regular if c.t[0] - first <= c.reach), default=first)
    end = min((c.t[-1] for c in regular if last - c.t[-1] <= c.reach), default=last)
    return float(start), float(end)
