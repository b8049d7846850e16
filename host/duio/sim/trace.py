"""The trace: a CSV row for each tick, written as the run goes."""

import csv
import io
import os
from typing import BinaryIO

import numpy as np

from duio.model import System
from duio.output import VALID_SUFFIX, cell
from duio.sim.data import Block
from duio_codegen.program import Reading


class TraceWriter:
    """Numbers read back to the same bits. A cell is empty where there is no value."""

    def __init__(
        self, file: BinaryIO, system: System, origin: float = 0.0, bounds: bool = False
    ) -> None:
        self._file, self._origin, self._point = file, origin, system.point
        self._decimals = min(12, 16 - len(f"{abs(origin):.0f}"))
        plant = system.plant
        self._unknown = [list(system.unknown(k)) for k in range(len(system.nodes))]
        names = ["t", *plant.states, *plant.inputs]
        self._held = [system.states_of(k) for k in range(len(system.nodes))]
        bounded, self._outputs, self._quantities = list[str](), list[int](), list[list[int]]()
        for k, node in enumerate(system.nodes):
            own = [plant.states[j] for j in self._held[k]] + [
                plant.inputs[j] for j in self._unknown[k]
            ]
            names += [f"{node.name}.{name}" for name in own]
            if bounds:  # An output that has the name of an estimate is that estimate.
                rows = [row for row, name in enumerate(node.outputs) if name not in own]
                self._outputs += [system.spans[k].start + row for row in rows]
                self._quantities.append([*range(len(own)), *(len(own) + row for row in rows)])
                bounded += [f"{node.name}.{name}" for name in own + [node.outputs[j] for j in rows]]
        names += [
            f"{system.nodes[system.owners[k]].name}.{system.outputs[k]}" for k in self._outputs
        ]
        names += [name + suffix for suffix in (":bound", VALID_SUFFIX) for name in bounded]
        self._flagged = slice(len(system.C) * bool(system.settings.gate))
        flags = [f"{node.name}.{name}:flagged" for node in system.nodes for name in node.outputs]
        names += flags[self._flagged]
        self._drivers = sorted({*system.control.drivers.values()}) if system.control else []
        names += [f"{system.nodes[k].name}:mode" for k in self._drivers]
        names += [node.name + VALID_SUFFIX for node in system.nodes]
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(map(cell, names))
        self.failure: OSError | None = None
        """Why it has stopped. The rows before that stay, and the run goes on."""
        self._write(header.getvalue())

    def see(self, block: Block) -> None:
        """Write the block in one piece, so that an interruption leaves whole rows."""
        block = block.absolute(self._point)
        columns = [np.round(block.t + self._origin, self._decimals)[:, None], block.x, block.u]
        for node, unknown in enumerate(self._unknown):
            columns += [block.xhat[:, node, self._held[node]], block.uhat[:, node, unknown]]
        chosen = list(enumerate(self._quantities))
        columns += [block.yhat[:, self._outputs], *(block.bounds[k][:, own] for k, own in chosen)]
        trusted = [block.trusted[k][:, own] for k, own in chosen]
        flagged = block.reading[:, self._flagged] >= Reading.BAD
        modes = block.mode[:, self._drivers]
        flags = np.hstack([*trusted, flagged, modes, block.valid.all(axis=2)]).astype(int).tolist()
        rows = zip(np.hstack(columns).tolist(), flags, strict=True)
        text = "".join(",".join(map(repr, values + valid)) + "\n" for values, valid in rows)
        self._write(text.replace("nan", ""))

    def _write(self, text: str) -> None:
        data, done, descriptor = text.encode(), 0, self._file.fileno()
        try:
            while done < len(data) and not self.failure:
                done += os.write(descriptor, data[done:])
        except OSError as error:
            self.failure, cut = error, done - data.rfind(b"\n", 0, done) - 1
            os.ftruncate(descriptor, os.lseek(descriptor, -cut, os.SEEK_CUR))
