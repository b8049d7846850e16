"""A faster rig for long runs on a sound network: the generated C, in this process."""

import ctypes
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from duio.sim.data import Stimulus
from duio.sim.rig import Rig
from duio.synthesis.sampled.sampling import Sampling
from duio_codegen.program import Program, Vector


class CompiledRig(Rig):
    """Gives the replies of `LockStep` on interpreted nodes, a whole block in one call."""

    def __init__(self, sampling: Sampling, programs: Sequence[Program], library: Path) -> None:
        super().__init__(sampling, programs)
        code = ctypes.CDLL(str(library))
        code.network_size.restype = ctypes.c_size_t
        self._memory = np.zeros(code.network_size() // 8 + 1, np.uint64)
        self._run = code.network_run
        self._run.argtypes = [ctypes.c_void_p, *[ctypes.c_uint64] * 2, *[ctypes.c_void_p] * 4]
        self._run.restype = None
        self._ticks = 0

    def _step(self, stimulus: Stimulus, ys: list[Vector], us: list[Vector]) -> None:
        dtype, count = self.layouts[0].dtype, len(stimulus)
        y, u = (np.ascontiguousarray(np.hstack(parts), dtype) for parts in (ys, us))
        sizes = [count * layout.record.itemsize for layout in self.layouts]
        replies = np.empty(sum(sizes), np.uint8)
        arrays = (y, u, np.ascontiguousarray(stimulus.measured), replies)
        self._run(self._memory.ctypes.data, stimulus.first, count, *(a.ctypes.data for a in arrays))
        self.records = [bytearray(part) for part in np.split(replies, np.cumsum(sizes[:-1]))]
        self._ticks += count

    def messages(self) -> tuple[int, int]:
        """None is lost."""
        network = self.system.network
        return len(network.pairs) * -(-self._ticks // network.message_ticks), 0
