"""Four stand-alone programs on a virtual CAN bus, with nothing in common but that bus.

Time is virtual, so the run is the same on any machine. Each node has its own boot time, clock
offset and drift, and is woken when it asks to be. The host gives it its own vehicle's sensors.
"""

import math
import uuid
from collections import deque
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np
import pytest

import duio
from duio_codegen.packet import to_numbers, to_physical, wrap_period
from emit.generated_node import Frame, Node, build_node, started
from outside import module
from platoon_benchmark import platoon

TAU, DURATION, SETTLE = 0.07, 9.0, 4.0
# The first two tick half a millisecond apart, and drift through each other during the run.
BOOTS = (0.0, 0.2309, 0.9137, 0.5071)
DRIFTS = (-100e-6, 100e-6, -100e-6, 100e-6)
CLOCKS = (0, 2**32 - 5_000_000, 123_456_789, 2**31 - 6_000_000)


@dataclass
class Ecu:
    node: Node
    bus: object
    boot: float
    drift: float
    clock: int
    due_us: int = 0
    outbox: deque = field(default_factory=deque)
    counts: dict = field(default_factory=dict)

    @property
    def wake(self):
        return self.boot + self.due_us / 1e6 / (1 + self.drift)

    def arrivals(self):
        """What the controller has received since boot, dated by its own clock."""
        return [
            Frame(
                message.arbitration_id,
                bytes(message.data),
                self.clock + round((message.timestamp - self.boot) * (1 + self.drift) * 1e6),
                message.is_extended_id,
            )
            for message in iter(lambda: self.bus.recv(0), None)
            if message.timestamp >= self.boot
        ]


class Vehicles:
    """The benchmark's plant in closed form. Each command is held from its node's last step."""

    def __init__(self, x0):
        self.t, self.x, self.u = 0.0, x0.reshape(-1, 3).copy(), np.zeros(len(x0) // 3)

    def advance(self, t):
        (s, v, a), u, h = self.x.T, self.u, t - self.t
        lag = -TAU * math.expm1(-h / TAU)
        s = s + v * h + u * h**2 / 2 + (a - u) * TAU * (h - lag)
        self.t, self.x = t, np.stack([s, v + u * h + (a - u) * lag, a - (a - u) * lag / TAU], 1)


class Wire:
    """Arbitration and transmission time, which python-can's virtual bus does not have."""

    def __init__(self, can, ecus, loss):
        self.can, self.ecus, self.loss = can, ecus, loss
        self.free, self.random = 0.0, np.random.default_rng(1)

    def run_until(self, t):
        while waiting := [ecu for ecu in self.ecus if ecu.outbox]:
            start = max(self.free, min(ecu.outbox[0][0] for ecu in waiting))
            ready = [ecu for ecu in waiting if ecu.outbox[0][0] <= start]
            winner = min(ready, key=lambda ecu: ecu.outbox[0][1].id)
            frame = winner.outbox[0][1]
            bits = 8 * len(frame.data)
            seconds = 30 / 5e5 + (bits + 50) / 2e6 if frame.fd else (bits + 52) / 5e5
            if start + seconds > t:
                return
            self.free = start + seconds
            winner.outbox.popleft()
            if self.random.random() >= self.loss:
                winner.bus.send(self._message(frame))

    def _message(self, frame):
        return self.can.Message(
            timestamp=self.free,
            arbitration_id=frame.id,
            is_extended_id=frame.extended,
            is_fd=frame.fd,
            data=frame.data,
            check=True,
        )


def stand_alone(design, folder, numbers, loss=0.0, boots=BOOTS):
    """The worst settled error, and each node's counters."""
    can, channel = module("can"), uuid.uuid4().hex
    made = duio.generate(design, folder, numbers=numbers)
    with ExitStack() as stack:
        ecus = []
        for k, program in enumerate(made.programs):
            executable = build_node(made.folders[program.node], numbers)
            node = stack.enter_context(started(executable, program))
            bus = can.Bus(channel, "virtual", ignore_config=True, preserve_timestamps=True)
            ecus.append(Ecu(node, stack.enter_context(bus), boots[k], DRIFTS[k], CLOCKS[k]))
            node.call("I", CLOCKS[k])
        vehicles, wire, worst = Vehicles(design.spec.scenario.x0), Wire(can, ecus, loss), 0.0
        while (ecu := min(ecus, key=lambda ecu: ecu.wake)).wake < DURATION:
            t, program = ecu.wake, ecu.node.program
            vehicles.advance(t)
            wire.run_until(t)
            y = to_numbers(program, "y", vehicles.x[program.index, :2])
            u = to_numbers(program, "u", vehicles.u[[program.index]])
            reply = ecu.node.call("P", ecu.clock + ecu.due_us, ecu.arrivals(), y, u)
            vehicles.u[program.index] = 2 * math.sin(t - 0.3 * program.index)
            ecu.outbox += [(t, frame) for frame in reply.frames]
            ecu.due_us, ecu.counts = ecu.due_us + reply.wait, reply.counts
            if t >= SETTLE:
                assert reply.valid
                worst = max(worst, error_of(program, reply.x, vehicles.x.ravel()))
        return worst, [ecu.counts for ecu in ecus]


def error_of(program, estimate, x):
    gap, wrap_periods = to_physical(program, "x", estimate) - x, wrap_period(program, "x")
    norm = np.linalg.norm(
        gap - wrap_periods * np.rint(gap / np.where(wrap_periods, wrap_periods, np.inf))
    )
    return norm if np.isfinite(norm) else math.inf


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("scheme", "numbers", "tables", "tolerance"),
    [
        ("implicit", "float32", {}, 0.3),  # the platoon benchmark's own tolerance
        ("implicit", "fixed32", {"can": {"fd": False}}, 0.4),  # frames queue on a nearly full bus
        ("implicit", "float32", {"network": {"message_period": 0.05}}, 2.0),
        ("routed", "float32", {}, 0.1),
        ("kalman", "float32", {}, 0.1),
        ("kalman", "fixed32", {"network": {"message_period": 0.05}}, 0.5),
    ],
)
def test_four_programs_converge_without_a_shared_tick(scheme, numbers, tables, tolerance, tmp_path):
    spec = platoon(duration=DURATION, settle=SETTLE, design={"scheme": scheme}, **tables)
    design = duio.design(spec)
    lock_step = max(node.settled_error for node in duio.simulate(design, numbers=numbers).nodes)
    error, counts = stand_alone(design, tmp_path, numbers)
    print(f"{scheme}, {numbers}, {tables}: stand-alone {error:.4f}, lock-step {lock_step:.4f}")
    assert error < tolerance
    assert not any(set(count) - {"incomplete"} for count in counts)
    assert all(count.get("incomplete", 0) <= 2 for count in counts), "only when booting mid-packet"


@pytest.mark.slow
def test_lost_frames_cost_whole_packets_and_never_mix_two(tmp_path):
    design = duio.design(platoon(design={"scheme": "routed"}, can={"fd": False}))
    error, counts = stand_alone(design, tmp_path, "float32", loss=0.03)
    print(f"routed, classic CAN, 3% of frames lost: stand-alone {error:.4f}")
    assert error < 0.2
    assert all(set(count) == {"incomplete"} and count["incomplete"] > 50 for count in counts)
