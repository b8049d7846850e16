"""A log in the place of the plant."""

import numpy as np

from duio.errors import InputError
from duio.model import Array, System
from duio.sim.data import Block, Stimulus
from duio.spec.readers.channel import Channel
from duio.spec.readers.limits import MAX_TICKS
from duio.spec.readers.log import Log, known_inputs, output_names


class LoggedPlant:
    """Outputs and states are interpolated to the ticks, and inputs are held."""

    reactive = False

    def __init__(self, system: System, log: Log) -> None:
        self.system, self.path = system, log.path
        self._outputs, self._known = output_names(system), known_inputs(system)
        self.origin, end = _extent([log.channels[n] for n in self._outputs])
        """The log's time of the first tick."""
        span = (end - self.origin) / system.period
        if not 0.999 <= span <= MAX_TICKS:
            raise InputError(
                f"{log.path}: runs from t = {self.origin:.12g} to {end:.12g} s, and a replay takes "
                f"from one to {MAX_TICKS:,} periods of {system.period:g} s. Check its times and "
                "their unit."
            )
        self.ticks = int(span + 1e-3) + 1
        self.channels = {
            name: channel.on_ticks(self.origin, system.period)
            for name, channel in log.channels.items()
        }
        """By name, with times in ticks."""
        self.unlogged = [name for name in system.plant.states if name not in self.channels]
        """The true states that the log lacks."""
        self._u = np.zeros(len(system.plant.inputs))

    @property
    def duration(self) -> float:
        """Seconds from the first tick to the last."""
        return (self.ticks - 1) * self.system.period

    @property
    def outputs(self) -> list[Channel]:
        """All nodes' outputs, side by side."""
        return [self.channels[name] for name in self._outputs]

    def gaps(self) -> Array:
        """Rows of (from, until) in seconds, in which some output or known input is missing."""
        spans = [channel.gaps(self.ticks - 1) for channel in self.outputs]
        spans += [self.channels[name].gaps(self.ticks - 1, held=True) for name in self._known]
        all_spans = np.vstack(spans)
        return (
            all_spans[(all_spans[:, 1] > 0) & (all_spans[:, 0] < self.ticks - 1)]
            * self.system.period
        )

    def stimulus(self, first: int, count: int) -> Stimulus:
        """The state is known whole or not at all, and so are a node's outputs."""
        plant, ticks = self.system.plant, np.arange(first, first + count, dtype=float)
        x, u = (np.full((count, len(names)), np.nan) for names in (plant.states, plant.inputs))
        read = {
            name: self.channels[name].interpolated(ticks)
            for name in {*plant.states, *self._outputs} & self.channels.keys()
        }
        for k, name in enumerate(plant.states):
            if name in read:
                x[:, k] = np.where(read[name][1], read[name][0], np.nan)
        x[np.isnan(x).any(axis=1)] = np.nan
        for k, name in enumerate(plant.inputs):
            if name in self.channels:
                u[:, k] = self.channels[name].held(ticks)
        y = np.column_stack([read[name][0] for name in self._outputs])
        known = np.column_stack([read[name][1] for name in self._outputs])
        measured = np.column_stack([known[:, s].all(axis=1) for s in self.system.spans])
        u_before, self._u = np.vstack([self._u, u[:-1]]), u[-1]
        return Stimulus(first, x, u, u_before, y, measured, known)

    def react(self, block: Block) -> None:
        """What was recorded does not depend on the estimates."""


def _extent(channels: list[Channel]) -> tuple[float, float]:
    """The time that the channels cover, but for the ragged ends of staggered time bases."""
    first, last = min(c.t[0] for c in channels), max(c.t[-1] for c in channels)
    regular = [c for c in channels if len(c.t) > 1]
    start = max((c.t[0] for c in regular if c.t[0] - first <= c.reach), default=first)
    end = min((c.t[-1] for c in regular if last - c.t[-1] <= c.reach), default=last)
    return float(start), float(end)
