"""What happens in a run, and what the run must achieve."""

import math
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from duio.model import Array, ByName, Node, Plant, PlatoonControl as PlatoonControl, System, by_name


@dataclass(frozen=True)
class Sine:
    """amplitude sin(omega t + phase), in radians."""

    amplitude: float
    omega: float
    phase: float = 0.0


@dataclass(frozen=True, eq=False)
class Waveform:
    """One input: values each held until the next time (zero before the first), plus sines."""

    times: Array = field(default_factory=lambda: np.zeros(0))
    values: Array = field(default_factory=lambda: np.zeros(0))
    sines: tuple[Sine, ...] = ()

    def sample(self, t: Array) -> Array:
        """The input at the times `t`."""
        # A tick that rounding puts a hair before a row's time still gets that row.
        rows = np.searchsorted(self.times, t * (1 + 1e-12) + 1e-12, side="right")
        u: Array = np.concatenate(([0.0], self.values))[rows]
        for sine in self.sines:
            u += sine.amplitude * np.sin(sine.omega * t + sine.phase)
        return u


class _ByValue:
    def __reduce__(self) -> tuple[Any, ...]:
        """A function from a script or a notebook can reach a sweep's workers only by value."""
        import cloudpickle

        return _unpickled, (type(self), cloudpickle.dumps(vars(self)))


def _unpickled(kind: type, data: bytes) -> object:
    return kind(**pickle.loads(data))


@dataclass(frozen=True, eq=False)
class PlantFunction(_ByValue):
    """f(t, x, u) gives dx/dt, or the next state if the model is discrete."""

    function: Callable[[float, Array, Array], Any]
    readings: Callable[[float, Array, Array], Any] | None = None
    """Gives the `outputs`, which are then not C x + D u."""
    outputs: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class ControlFunction(_ByValue):
    """f(t, xhat, valid), with a row for each node, gives the inputs that it drives."""

    function: Callable[..., Any]
    limits: Array
    engage: float = 0.0


FMU_REALS = ("Real", "Float64", "Float32")
"""The types of a real variable in FMI 2 and 3."""


@dataclass(frozen=True)
class FmuVariable:
    """A scalar of an FMU. In the spec's unit, its value is offset + factor * the FMU's."""

    reference: int
    type: str
    factor: float = 1.0
    offset: float = 0.0
    start: float | None = None
    """None if it cannot be set before a run."""
    index: int = 0
    size: int = 1
    """Its place in an array, and the number of values there."""


@dataclass(frozen=True, eq=False)
class PlantFmu:
    """A co-simulation FMU, with a variable for each state and each input of the model."""

    name: str
    content: bytes = field(repr=False)
    states: tuple[FmuVariable, ...]
    inputs: tuple[FmuVariable, ...]
    outputs: Mapping[str, FmuVariable]
    """By name, those that it gives itself."""
    parameters: tuple[tuple[FmuVariable, float | str], ...]


TruePlant = Plant | PlantFunction | PlantFmu


@dataclass(frozen=True, eq=False)
class Scenario:
    """The true plant's start and inputs, as deviations from any operating point."""

    duration: float
    x0: Array
    inputs: tuple[Waveform, ...]
    """One for each column of B."""
    noise: ByName = 0.0
    seed: int = 0
    control: PlatoonControl | ControlFunction | None = None
    """A law that the host runs."""
    process_noise: ByName = 0.0
    input_size: ByName = 0.0
    """The rms of a Gauss-Markov process that is added to each input."""
    input_time: ByName = 1.0
    plant: TruePlant | None = None
    """The true plant, where it is not the model."""


class RandomSignals:
    """A scenario's seeded noise. Each kind has its own stream, and so leaves the others alone."""

    def __init__(self, system: System, scenario: Scenario) -> None:
        plant, period = system.plant, system.period
        self._sizes = (
            by_name(scenario.input_size, plant.inputs, 0),
            by_name(scenario.noise, system.outputs, 0),
            by_name(scenario.process_noise, plant.states, 0) * math.sqrt(period),
        )
        self._streams = [np.random.default_rng([scenario.seed, k]) for k in (2, 0, 3)]
        self._kept = np.exp(-period / by_name(scenario.input_time, plant.inputs, 1))
        self._last = self._sizes[0] * self._streams[0].standard_normal(len(plant.inputs))

    def draw(self, ticks: int) -> tuple[Array, Array, Array]:
        """For the next ticks: what is added to the inputs, to the outputs and to the state."""
        inputs, noise, process = (
            size * stream.standard_normal((ticks, len(size)))
            if size.any()
            else np.zeros((ticks, len(size)))
            for size, stream in zip(self._sizes, self._streams, strict=True)
        )
        if self._sizes[0].any():
            inputs *= np.sqrt(1 - self._kept**2)
            for row in inputs:
                row += self._kept * self._last
                self._last = row
        return inputs, noise, process


@dataclass(frozen=True)
class LinkFault:
    """What happens to messages sent from `start` until `end`. Chances are per message."""

    links: frozenset[tuple[int, int]] | None = None
    """(sender, receiver) pairs; None for all."""
    start: float = 0.0
    end: float = math.inf
    loss: float = 0.0
    """1 is an outage."""
    burst: float = 1.0
    """Mean number of messages lost in a row; 1 makes losses independent."""
    delay: float = 0.0
    jitter: float = 0.0
    """A further delay, uniform from 0 to this many seconds."""
    duplicate: float = 0.0
    reorder: float = 0.0
    """Chance that a message arrives just after its successor."""
    corrupt: float = 0.0
    """Chance that one of its bits is flipped."""


@dataclass(frozen=True)
class SensorFault:
    """What happens to a node's outputs from `start` until `end`."""

    node: int
    outputs: tuple[int, ...]
    """The rows of the node's C that noise and bias apply to."""
    start: float = 0.0
    end: float = math.inf
    noise: float = 0.0
    bias: float = 0.0
    dropout: float = 0.0
    """Chance that the node has no measurement in a tick."""
    missing: float = 0.0
    """Chance that one of `outputs` is missing by itself."""
    period: float = 0.0
    """Seconds between their readings; zero for every tick."""
    stuck: bool = False
    drift: float = 0.0
    """Per second from `start`."""
    jump: float = 0.0
    jump_chance: float = 1.0
    resolution: float = 0.0
    value: float | None = None
    """What they read in place of all else. It need not be finite."""

    @property
    def is_noise(self) -> bool:
        """Whether it only adds noise, throughout the run."""
        return self == SensorFault(self.node, self.outputs, noise=self.noise)


@dataclass(frozen=True)
class Reboot:
    """The node stops at `at`, and starts from nothing `down` seconds later."""

    node: int
    at: float
    down: float = 0.0

    @property
    def what(self) -> str:
        """A node that is down from the first tick has not run before."""
        return "reboot" if self.at else "late start"


@dataclass(frozen=True)
class Clock:
    """A node's own clock, where it runs the application."""

    node: int
    phase: float = 0.0
    """Seconds until its first step."""
    drift: float = 0.0
    """By how many parts per million it is fast."""


@dataclass(frozen=True)
class Faults:
    """All that is made to go wrong in a run."""

    links: tuple[LinkFault, ...] = ()
    sensors: tuple[SensorFault, ...] = ()
    reboots: tuple[Reboot, ...] = ()
    clocks: tuple[Clock, ...] = ()

    @property
    def longest_delay(self) -> float:
        """The most that one link fault delays a message, with its jitter."""
        return max((fault.delay + fault.jitter for fault in self.links), default=0.0)


def noise_throughout(nodes: Sequence[Node], noise: ByName, faults: Faults) -> ByName:
    """The outputs' noise, with that of the sensor faults that last the whole run."""
    lasting = [f for f in faults.sensors if f.noise and (f.start, f.end) == (0, math.inf)]
    table: dict[str, float] = {}
    for k, node in enumerate(nodes):
        for row, name in enumerate(node.outputs):
            more = [fault.noise for fault in lasting if fault.node == k and row in fault.outputs]
            table[name] = max(table.get(name, 0), math.hypot(by_name(noise, [name], 0)[0], *more))
    return table if lasting else noise


@dataclass(frozen=True)
class Check:
    """From `settle` on, every node's error 2-norm must stay below `tolerance`."""

    settle: float
    tolerance: ByName
    """A table bounds each state's own error instead."""
    recovery: float | None = None
    """If given, the check pauses during each reboot or timed fault, and this long after it."""
    least_gap: float = 0.0
    """Of a platoon in closed loop, from bumper to bumper."""


@dataclass(frozen=True, eq=False)
class Spec:
    """A spec file, read and checked."""

    system: System
    scenario: Scenario | None = None
    faults: Faults = Faults()
    check: Check | None = None
    ranges: Mapping[str, float] = field(default_factory=dict)
    """Largest magnitudes for fixed point, by the name of a state, input or output."""
    path: Path | None = None
    can: Mapping[str, object] = field(default_factory=dict)
    """The [can] table as written; it is checked where it is used."""
    overrides: Mapping[str, object] = field(default_factory=dict)
    """The keys that were set over the file's."""
    defaulted: frozenset[str] = frozenset()
    """The settings that it leaves out, such as "design.decay". A saved design keeps its own."""
    log: Mapping[str, Any] = field(default_factory=dict)
    """The keys of the [log] table, with its files found."""
    design_path: Path | None = None
    """The design.json whose observer runs in this spec's scenario."""
    warnings: tuple[str, ...] = ()
