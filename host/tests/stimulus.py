"""Seeded input for one node, tame and wild by turns, with late, damaged and foreign packets."""

import numpy as np

from duio_codegen.exchange import Request
from duio_codegen.packet import Codec, Contents
from duio_codegen.program import MISSING, NO_NUMBER

EDGES = [0, 1, -1, 0xFFFF, -0x8000, 2**28, -(2**28), 2**28 + 1, -(2**28) - 1, 2**30, -(2**30)]
EDGES += [2**31 - 1, -(2**31)]
ODD = {
    "float32": [MISSING["float32"], np.nan, np.inf, -np.inf, 3e38, -1e30],
    "fixed32": [MISSING["fixed32"], NO_NUMBER, NO_NUMBER + 1],
}


class Stimulus:
    def __init__(self, program, seed=1):
        self.program, self.rng, self.wild = program, np.random.default_rng(seed), False
        self.resting = False

    def values(self, signal):
        rng, count = self.rng, len(self.program.signals[signal])
        if self.program.numbers == "float32":
            sizes = 10.0 ** rng.integers(*((-44, 9) if self.wild else (-3, 1)), count)
            return (rng.normal(size=count) * sizes * (rng.random(count) > 0.1)).astype(np.float32)
        anything = rng.integers(-(2**31), 2**31, count)
        if not self.wild:
            return anything >> 11
        return np.where(rng.random(count) < 0.6, rng.choice(EDGES, count), anything)

    def readings(self, signal):
        """Some are missing, some are no numbers, and for a while the first stays missing."""
        values, guarded = self.values(signal), self.program.supervision.guard
        odd = ODD[self.program.numbers]
        for k in np.flatnonzero(self.rng.random(len(values)) < 0.05) if guarded else ():
            values[k] = self.rng.choice(odd)
        values[: int(self.stuck and bool(guarded))] = odd[0]
        return values

    def packet(self, link, tick):
        rng, message = self.rng, self.program.links[link].inbound
        codec, values = Codec(self.program, message), self.values(message.signal)
        most = self.program.supervision.max_late
        late = rng.choice([0, 0, 0, 0, 1, 4, -1, most + 1, most])
        ages = rng.choice([0, 1, 3, 90, 0xFFFF], len(message.source_nodes)).tolist()
        fault = rng.integers(24)
        notes = rng.choice([0, 0, 5, 40, 112, 255], len(values)).astype(np.uint8).tobytes()
        stale = int(rng.choice([0, 0, 0, 3, 127])) * message.noted
        codec.data_id ^= int(fault == 0)
        if fault == 1 and self.program.numbers == "float32":
            values[-1:] = np.nan
        data = codec.pack(
            Contents((tick - 1 - late) & 0xFFFF, fault < 20, ages, values, notes, stale)
        )
        broken = {2: data[:-1] + b"\xa5", 3: data[: rng.integers(len(data))], 4: data + b"\0"}
        return broken.get(fault, data)

    def requests(self, count=200):
        """The tick wraps. Late restarts clear the saturation code, so that lower ones show."""
        rng, links = self.rng, range(len(self.program.links))
        for k in range(count):
            tick, self.wild = 0xFFFF - 60 + k, k // 20 % 2 == 1
            self.stuck = 60 <= k < 120
            packets = [(j, self.packet(j, tick)) for j in links for _ in range(rng.integers(3))]
            packets += [(len(links), b"no such link")] * (k == 9)
            restart = k == 0 or (k > 0.55 * count and rng.random() < 0.25)
            y, u = self.readings("y"), self.readings("u")
            yield Request(tick, y, u, packets, rng.random() < 0.9, restart)
        yield from self.at_rest(min(self.program.supervision.warmup, 150) + 20)

    def at_rest(self, count):
        """Zeros contradict nothing, so estimates turn valid. Then packets stop."""
        program, zeros = self.program, lambda name: 0 * np.nan_to_num(self.values(name))
        self.resting = True
        for tick in range(count):
            packets = [
                (
                    k,
                    Codec(program, m).pack(
                        Contents(
                            (tick - 1) & 0xFFFF,
                            tick > count - 20,
                            (0,) * len(m.source_nodes),
                            zeros(m.signal),
                        )
                    ),
                )
                for k, m in enumerate(link.inbound for link in program.links)
                if tick < count - 10
            ]
            yield Request(tick, zeros("y"), zeros("u"), packets, restart=tick == 0)
