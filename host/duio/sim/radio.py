"""The network between nodes, with its seeded faults."""

import random
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from duio.model import System
from duio.scenario import LinkFault
from duio.sim.data import tick_at
from duio_codegen.exchange import PACKETS_PER_LINK


@dataclass
class _ActiveFault:
    """One fault on one direction of one link."""

    fault: LinkFault
    ticks: range
    rng: random.Random
    in_burst: bool = False

    def loses(self) -> bool:
        """Independent losses, or a two-state chain with the same average and longer runs."""
        loss, burst = self.fault.loss, self.fault.burst
        chance = loss
        if burst > 1 and 0 < loss < 1:
            leave = min(1 / burst, (1 - loss) / loss)
            chance = 1 - leave if self.in_burst else leave * loss / (1 - loss)
        self.in_burst = self.rng.random() < chance
        return self.in_burst


class Fate(NamedTuple):
    """What becomes of a packet."""

    copies: int
    """0 if it is lost."""
    delay: int
    """In ticks."""
    flips: int
    """The bits that are wrong, with its first byte as the highest."""


class Channel:
    """One direction of a link. A packet sent in a tick is due in the next."""

    def __init__(
        self, system: System, faults: tuple[LinkFault, ...], seed: int, sender: int, receiver: int
    ) -> None:
        self._period, self._spacing = system.period, system.network.message_ticks
        self._faults = [
            _ActiveFault(
                fault,
                range(tick_at(fault.start, self._period), tick_at(fault.end, self._period)),
                random.Random(f"{seed} {k} {sender} {receiver}"),
            )
            for k, fault in enumerate(faults)
            if fault.links is None or (sender, receiver) in fault.links
        ]
        self._due: defaultdict[int, list[bytes]] = defaultdict(list)
        self.sent = self.lost = 0

    def fate(self, tick: int, size: int) -> Fate:
        """The faults may lose, damage, hold back or repeat a packet of so many bytes."""
        self.sent += 1
        copies, delay, flips = 1, 0, 0
        for active in self._faults:
            if tick not in active.ticks:
                continue
            fault, rng = active.fault, active.rng
            if active.loses():
                self.lost += 1
                return Fate(0, 0, 0)
            delay += round((fault.delay + fault.jitter * rng.random()) / self._period)
            delay += (self._spacing + 1) * (rng.random() < fault.reorder)
            copies += rng.random() < fault.duplicate
            if rng.random() < fault.corrupt:
                flips ^= 1 << rng.randrange(8 * size)
        return Fate(copies, delay, flips)

    def post(self, tick: int, packet: bytes) -> None:
        """Send a packet, to its fate."""
        copies, delay, flips = self.fate(tick, len(packet))
        if flips:
            packet = (int.from_bytes(packet) ^ flips).to_bytes(len(packet))
        self._due[tick + 1 + delay] += [packet] * copies

    def collect(self, tick: int) -> list[bytes]:
        """The packets that arrive in time for a tick, oldest first."""
        packets = self._due.pop(tick, [])
        # Like a receiver's queue, a request keeps the newest that fit.
        self.lost += max(0, len(packets) - PACKETS_PER_LINK)
        return packets[-PACKETS_PER_LINK:]
