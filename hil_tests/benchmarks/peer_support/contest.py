"""Build and run one step our way and the peers' ways."""

import os
import re
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from duio.boards import Board, Firmware, build_image
from duio.boards.board import Target
from duio.emit.languages import firmware_of, prefix_of
from duio.model import Array
from duio.profiling.counting import Cost, core_of, count
from duio.profiling.measure import OBSERVER
from duio.profiling.sizes import flash_of
from duio.profiling.workload import Recording
from duio.synthesis.design import Design
from duio_codegen.exchange import Reference
from duio_codegen.packet import to_physical
from peer_support import casadi_peer, cmsis_peer
from peer_support.equations import Equations, Step, equations

_PEER_TICKS = 24
"""Peers run on this many ticks, as soft float is slow to count: half of them are the first."""
_TOLERANCE = {"float32": 1e-5, "fixed32": 2e-4}


@dataclass(frozen=True)
class Entry:
    """The figures of one way to build the step."""

    name: str
    cost: Cost
    flash: int
    image: Path
    agrees: bool
    """Ours with the interpreter, bit for bit; a peer with ours, within the tolerance."""
    error: float = 0.0
    """The largest difference from ours after one step, over that element's peak in the run."""


@dataclass(frozen=True)
class Contest:
    """A design on a board, with one compiler for all."""

    design: Design
    board: Board
    compiler: str | None

    def ours(self, nodes: list[Recording]) -> tuple[Entry, Recording]:
        """The node with the worst tick. The flash is the most of any node."""
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            entries = list(pool.map(self._ours, nodes))
        worst = max(entries, key=lambda entry: entry.cost.most)
        flash, agrees = max(e.flash for e in entries), all(e.agrees for e in entries)
        return replace(worst, flash=flash, agrees=agrees), nodes[entries.index(worst)]

    def peers(self, node: Recording) -> list[Entry]:
        """CasADi, and for implicit CMSIS-DSP, on that node. Each is in its quickest form."""
        step = equations(self.design.sampling, node.program.index)
        trial = _Trial(self, node, step)
        casadi = [
            trial.run(f"CasADi, {form}", casadi_peer.sources(step, form))
            for form in casadi_peer.FORMS
        ]
        if not isinstance(step, Equations):
            return [_best(casadi)]
        cmsis = [
            trial.run(f"CMSIS-DSP, {form}", cmsis_peer.sources(step), cmsis_peer.flags(unrolled))
            for form, unrolled in (("rolled", False), ("unrolled", True))
        ]
        return [_best(casadi), _best(cmsis)]

    def run(self, firmware: Firmware, step: str, payloads: list[bytes]) -> tuple[list[bytes], Cost]:
        """The replies of an image, and the cost of its step."""
        core = core_of(self.board.target)
        assert core is not None
        replies, (cost,) = count(self.image(firmware), core, payloads, [step])
        return replies, cost

    def image(self, firmware: Firmware) -> Path:
        """The firmware, built."""
        return build_image(self.board, firmware, self.compiler)

    def _ours(self, node: Recording) -> Entry:
        system = self.design.system
        firmware, prefix = firmware_of(system, node.program, "c"), prefix_of(system, node.program)
        replies, cost = self.run(firmware, f"{prefix}_step", node.payloads())
        flash = flash_of(self.board, firmware, [f"{prefix}_{f}" for f in OBSERVER], self.compiler)
        return Entry("duio", cost, flash, self.image(firmware), replies == node.replies)


def _best(forms: list[Entry]) -> Entry:
    """A form that disagrees is never hidden behind a quicker one."""
    return min(forms, key=lambda entry: (entry.agrees, entry.cost.most))


class _Trial:
    """Steps of ours, which a peer must repeat, each from the state that ours had."""

    def __init__(self, contest: Contest, node: Recording, step: Step) -> None:
        self._contest, self._node, self._signals = contest, node, step.spans["new_x"].stop
        inputs, results = _steps(node)
        first = min(_PEER_TICKS // 2, len(inputs))
        rest = np.linspace(first - 1, len(inputs) - 1, _PEER_TICKS - first + 1).astype(int)
        ticks = np.union1d(np.arange(first), rest)
        self._payloads = [row.astype("<f4").tobytes() for row in inputs[ticks]]
        self._due, self._peaks = results[ticks], np.abs(results).max(axis=0)

    def run(self, name: str, sources: Mapping[str, str], flags: tuple[str, ...] = ()) -> Entry:
        board, firmware = self._contest.board, self._firmware(sources)
        target = Target(*(getattr(board.target, f) + flags for f in ("zig", "gcc", "clang")))
        contest = replace(self._contest, board=replace(board, target=target))
        replies, cost = contest.run(firmware, "peer_step", self._payloads)
        got = np.array([np.frombuffer(reply, "<f4") for reply in replies])
        error = float((np.abs(got - self._due) / np.maximum(self._peaks, 1e-30)).max())
        flash = flash_of(contest.board, firmware, ["peer_step"], contest.compiler)
        agrees = error <= _TOLERANCE[self._node.program.numbers]
        return Entry(name, cost, flash, contest.image(firmware), agrees, error)

    def _firmware(self, sources: Mapping[str, str]) -> Firmware:
        """Our own adapter's header, with the peer's sizes in it."""
        ours = firmware_of(self._contest.design.system, self._node.program, "c")
        request, reply = len(self._payloads[0]), 4 * len(self._peaks)
        header = ours.sources["duio_node.h"] + f"#define PEER_SIGNALS {self._signals}u\n"
        settings = {"HASH": '"0000000000000000"', "REQUEST_MAX": request, "REPLY_MAX": reply}
        for key, value in settings.items():
            header = re.sub(rf"(?<=#define DUIO_NODE_{key} ).*", str(value), header)
        adapter = Path(__file__).with_name("duio_node.c").read_text(encoding="utf-8")
        return replace(ours, sources={**sources, "duio_node.h": header, "duio_node.c": adapter})


def _steps(node: Recording) -> tuple[Array, Array]:
    """Our inputs and results in physical units, in the ticks that heard every neighbour.

    Where the warm-up has gains of its own, they are those after it.
    """
    program, reference = node.program, Reference(node.program)

    def read(names: Iterable[str]) -> Array:
        view = reference.observer.view
        return np.hstack([to_physical(program, name, view[name]) for name in names])

    inputs, results = [], []
    for request in node.requests:
        before = read(["uhat", "x"])
        reference.answer(request)
        now = reference.observer.registers.now
        if now.heard == len(program.links) and not (now.starting and program.scheme == "kalman"):
            messages = read(link.inbound.signal for link in program.links)
            inputs.append(np.hstack([messages, before, read(["u", "y"])]))
            results.append(read(["uhat", "x"]))
    return np.array(inputs), np.array(results)
