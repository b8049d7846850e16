"""A CAN bus: who sends when, and for how long. Times are in seconds."""

import math
import random
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from duio.sim.verdict import CheckResult
from duio_codegen.ecu.application import Frame
from duio_codegen.ecu.frames import OTHERS_BYTES, CanMap, Route

Listener = Callable[[float, Frame], None]
"""Told each frame of the nodes, with the time of its end."""


class Carried(NamedTuple):
    """A frame, its message, and the times of its step and of its end."""

    frame: Frame
    route: Route
    stepped: float
    ended: float = math.inf


@dataclass
class _Record:
    wait: float = 0.0
    """From being queued until the first frame starts,"""
    delivery: float = 0.0
    """and from the step until the last one ends."""
    aborted: int = 0


class CanBus:
    """Each node sends its frames in order, and the lowest identifier among the nodes wins.

    Others' frames win over all of those. One comes at a random moment in each of equal intervals.
    A driver aborts a frame that has waited for a whole `cycle`.
    """

    def __init__(self, can: CanMap, names: Sequence[str], cycle: float, seed: int) -> None:
        self.can, self._cycle = can, cycle
        self.listener: Listener | None = None
        self._names = dict(zip(can.routes, names, strict=True))
        self._routes = {k: route for route in can.routes for k in route.ids}
        self._records = {route.id: _Record() for route in can.routes if route.ids}
        self._queues = {route.sender: deque[Carried]() for route in can.routes}
        self._flying: Carried | None = None
        self._free = self._busy = self._now = 0.0
        self._others_seconds = can.bus.seconds(OTHERS_BYTES)
        self._others = _arrivals(self._others_seconds, can.bus.other_load, seed)
        self._next_other = next(self._others)

    def queue(self, sender: int, stepped: float, frame: Frame) -> None:
        """Hand a frame to a node's driver. Only a faulty board gives one that is not in the map."""
        route = self._routes.get(frame.id)
        if route and len(frame.data) == route.lengths[frame.id - route.id]:
            self._queues[sender].append(Carried(frame, route, stepped))

    def silence(self, sender: int) -> None:
        """A node that stops loses the frames that it has queued."""
        self._queues.get(sender, deque()).clear()

    def until(self, now: float) -> Iterator[Carried]:
        """The frames that end up to now. Those that are queued now have yet to compete."""
        self._now = now
        while self._free <= now:
            if done := self._flying:
                self._flying = None
                if self.listener:
                    self.listener(done.ended, done.frame)
                yield done
            queues = [queue for queue in self._queues.values() if queue]
            start = max(self._free, min([self._next_other, *map(self._ready, queues)]))
            if start >= now:
                return
            if self._next_other <= start:
                self._next_other = next(self._others)
                self._hold(start, self._others_seconds)
            elif ready := [queue for queue in queues if self._contends(queue, start)]:
                self._send(min(ready, key=lambda queue: queue[0].frame.id).popleft(), start)

    def _ready(self, queue: deque[Carried]) -> float:
        return queue[0].stepped + self.can.bus.latency

    def _contends(self, queue: deque[Carried], start: float) -> bool:
        self._abort(queue, start)
        return bool(queue) and self._ready(queue) <= start

    def _abort(self, queue: deque[Carried], now: float) -> None:
        while queue and now - self._ready(queue) >= self._cycle:
            late = queue.popleft()
            self._records[late.route.id].aborted += late.frame.id == late.route.ids[-1]

    def _hold(self, start: float, seconds: float) -> None:
        self._free = start + seconds
        self._busy += seconds

    def _send(self, carried: Carried, start: float) -> None:
        frame, route, stepped, _ = carried
        self._hold(start, self.can.bus.seconds_of(frame.id, frame.data))
        self._flying, record = carried._replace(ended=self._free), self._records[route.id]
        if frame.id == route.id:
            record.wait = max(record.wait, start - stepped - self.can.bus.latency)
        if frame.id == route.ids[-1]:
            record.delivery = max(record.delivery, self._free - stepped)

    def result(self, remedy: str) -> CheckResult:
        """It fails if a message was aborted."""
        for queue in self._queues.values():
            self._abort(queue, self._now)
        load = min(self._busy / max(self._now, self._free, math.ulp(0)), 1.0)
        records = {name: self._records[r.id] for r, name in self._names.items() if r.ids}
        reason = f"The load is {load:.1%} on {self.can.bus}."
        if aborted := {name: own.aborted for name, own in records.items() if own.aborted}:
            counts = ", ".join(f"{n} of {name}" for name, n in list(aborted.items())[:4])
            reason = (
                f"The bus cannot carry the messages: {counts} waited for a whole period, and were "
                f"aborted. {reason} {remedy}"
            )
        elif records:
            name, worst = max(records.items(), key=lambda item: item[1].wait)
            reason += f" The longest wait is {1e6 * worst.wait:.0f} us, for the message of {name}."
        messages = [{"name": name, **vars(record)} for name, record in records.items()]
        return CheckResult("bus", not aborted, reason, {"load": load, "messages": messages})


def _arrivals(seconds: float, load: float, seed: int) -> Iterator[float]:
    rng, interval = random.Random(f"{seed} bus"), 0
    while True:
        yield (interval + rng.random()) * seconds / load if load else math.inf
        interval += 1
