"""The requests that each node is profiled on, with the replies that it must give."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from duio.errors import InputError
from duio.saved.ranges import HEADROOM, find_ranges
from duio.scenario import Scenario, Sine, Waveform
from duio.sim.equivalence import Comparison
from duio.sim.loop import drive
from duio.sim.nodes import InterpretedNode
from duio.sim.plant import SimulatedPlant
from duio.sim.rig import LockStep
from duio.synthesis.design import Design
from duio_codegen.exchange import Layout, Request
from duio_codegen.program import Program

_FAR = 100.0
"""Where no range is known, a synthetic run starts this many of each state's scale from zero."""


class Recording(InterpretedNode):
    """An interpreted node that keeps what it was asked, and what it answered."""

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self.requests: list[Request] = []
        self.replies: list[bytes] = []

    def send(self, request: Request) -> None:
        """Step at once."""
        super().send(request)
        self.requests.append(request)
        self.replies.append(self.receive())

    @classmethod
    def of(cls, program: Program, requests: Iterable[Request]) -> "Recording":
        """A node that has been asked these."""
        node = cls(program)
        for request in requests:
            node.send(request)
        return node

    def payloads(self) -> list[bytes]:
        """The requests as a board gets them."""
        return list(map(Layout(self.program).encode, self.requests))

    def difference(self, replies: Sequence[bytes], exact: bool = True) -> str | None:
        """Describe where another node's replies to the same requests first differ."""
        if list(replies) == self.replies:
            return None
        comparison = Comparison(self.program, exact)
        for request, reply, due in zip(self.requests, replies, self.replies, strict=True):
            if len(reply) != len(due):
                return f"in a reply of {len(reply)} bytes where the interpreter has {len(due)}"
            comparison.expect(request)
            comparison.check(reply)
        return comparison.first


def record(design: Design, programs: Sequence[Program], ticks: int) -> tuple[list[Recording], str]:
    """Interpret at most `ticks` ticks from start-up. The text says what they were."""
    spec, period = design.spec, design.system.period
    scenario = spec.scenario or _synthetic(design, ticks * period)
    short = replace(scenario, duration=min(scenario.duration, (ticks - 1) * period))
    world = SimulatedPlant(design.sampling, short, spec.faults.sensors)
    nodes = list(map(Recording, programs))
    drive(world, LockStep(design.sampling, nodes, spec.faults, scenario.seed), [])
    if not all(node.requests for node in nodes):
        idle = next(node.program.node for node in nodes if not node.requests)
        raise InputError(f"{idle} is down in all {world.ticks} ticks. Profile more, with --ticks.")
    done = max(node.requests[-1].tick for node in nodes) + 1
    if spec.scenario is None:
        return nodes, (
            f"{done} ticks of a synthetic run from start-up (a distant first state, and sines on "
            "the inputs), as there is no scenario."
        )
    whole = SimulatedPlant(design.sampling, scenario).ticks
    if done == whole:
        return nodes, f"All {done} ticks of the scenario and its faults, start-up included."
    rest = "The estimates then overflow" if done < world.ticks else "--ticks covers more"
    return nodes, (
        f"The first {done} of {whole} ticks of the scenario and its faults, start-up included, up "
        f"to t = {(done - 1) * period:g} s. {rest}."
    )


def _synthetic(design: Design, duration: float) -> Scenario:
    """A start far from the estimates' zero, so that clamps act before the observer settles."""
    plant = design.system.plant
    reach = _FAR * design.sampling.scale
    with suppress(InputError):
        reach = find_ranges(design).quantities[: len(reach)] / HEADROOM
    sines = [Sine(plant.input_bound / 10, 1.0, k) for k in range(len(plant.inputs))]
    x0 = reach * np.random.default_rng(0).uniform(0.5, 1, len(reach))
    return Scenario(duration, x0, tuple(Waveform(sines=(sine,)) for sine in sines))
