"""The nodes' innovations, recovered from their estimates."""

from collections.abc import Sequence

import numpy as np

from duio.model import Array, Flags
from duio.sim.data import Block
from duio.sim.logs.coverage import Coverage
from duio.synthesis.design import Design
from duio_codegen.program import Reading


def diverged(block: Block) -> Flags:
    """By tick and node."""
    return np.asarray(block.overflowed | (block.alive & ~np.isfinite(block.estimates).all(axis=2)))


class Residuals:
    """Nodes report only their estimates, but C xhat - y = e + C Ld (e of the outputs used)."""

    def __init__(self, design: Design, coverage: Coverage, numbers: Sequence[str]) -> None:
        system = self.system = design.system
        self.owner = system.owners
        # The estimate of the paper's discrete observer is a prediction already.
        filters = not (system.plant.discrete and design.paper)
        self._pulls = [
            system.nodes[k].C[:, system.states_of(k)] @ Ld * filters
            for k, Ld in enumerate(design.sampling.Ld)
        ]
        self._coverage = coverage
        single = np.array([form != "float64" for form in numbers])[self.owner]
        self._epsilon = np.where(single, np.finfo(np.float32).eps, np.finfo(float).eps)

    def of(self, block: Block) -> tuple[Array, Array]:
        """By tick and output: the innovation, and what rounding may add to it.

        It is NaN where it is not to be judged, and infinite for a reading that was no number.
        """
        system, reading = self.system, block.reading[:, : len(self.owner)]
        there = (block.alive & block.measured)[:, self.owner] & (reading != Reading.MISSING)
        innovation, rounding = np.zeros((2, *there.shape))
        counts, sound = self._coverage.counts(block.t), self._coverage.sound(block.t)
        xhat = block.estimates
        with np.errstate(all="ignore"):
            for k, (node, span) in enumerate(zip(system.nodes, system.spans, strict=True)):
                inputs = np.where(np.isnan(block.uhat[:, k]), block.acting, block.uhat[:, k])
                seen = xhat[:, k] @ node.C.T + np.nan_to_num(inputs) @ system.feedthrough(k).T
                used = there[:, span] & (reading[:, span] == Reading.USED)
                after = np.where(there[:, span], seen - block.y[:, span], 0)
                size = self._epsilon[span] * (np.abs(xhat[:, k]) @ np.abs(node.C.T))
                for pattern in np.unique(used, axis=0):
                    rows = (used == pattern).all(axis=1)
                    undo = np.linalg.pinv(np.eye(len(pattern)) + self._pulls[k] * pattern).T
                    innovation[rows, span] = after[rows] @ undo
                    rounding[rows, span] = size[rows] @ np.abs(undo)
                there[:, span] &= ~(~counts[:, k] @ (node.C.T != 0)) & sound[:, k, None]
        there &= self._coverage.is_settled(block.t)[:, None]
        return np.where(
            there, np.where(reading == Reading.BAD, np.inf, innovation), np.nan
        ), rounding
