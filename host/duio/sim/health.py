"""What the nodes report of themselves, and what a run does that voids its guarantee."""

from collections.abc import Sequence

import numpy as np

from duio.error_text import count, listed
from duio.model import System
from duio.sim.data import Block, reading_columns
from duio.sim.verdict import CheckResult, Flagged
from duio_codegen.packet import DROPS
from duio_codegen.program import Combine, Program, Reading


class Health:
    """Saturation, dropped packets, refused readings, validity, and inputs beyond their bound."""

    def __init__(self, system: System, programs: Sequence[Program], settle: float) -> None:
        self._system, self._programs = system, programs
        self._settle = settle - system.period / 2
        self.saturated: dict[int, tuple[str, float]] = {}
        """By node, the first signal to saturate, and when."""
        self._dropped = np.zeros((len(programs), len(DROPS)), np.int64)
        self._counters = np.zeros_like(self._dropped)
        self._valid, self._judged = np.zeros(len(programs)), 0
        self._peak_input = np.zeros(len(system.plant.inputs))
        self._clamped = any(isinstance(op, Combine) and op.limit for op in programs[0].ops)
        self._flagged: dict[int, Flagged] = {}
        """By the column of `Block.reading`."""
        self.ticks = 0

    def see(self, block: Block) -> None:
        """Take the next ticks."""
        self.ticks += len(block)
        for node in np.flatnonzero(block.saturated.any(axis=0)).tolist():
            row = np.flatnonzero(block.saturated[:, node])[0]
            code = int(block.saturated[row, node])
            self.saturated.setdefault(node, (self._signal(node, code), float(block.t[row])))
        if block.dropped.any() or self._counters.any():
            counters = np.concatenate([self._counters[None], block.dropped])
            rises = np.diff(counters, axis=0)
            # A counter that falls has started again.
            self._dropped += np.where(rises < 0, counters[1:], rises).sum(axis=0)
            self._counters = counters[-1]
        refused = block.reading >= Reading.BAD
        for column in np.flatnonzero(refused.any(axis=0)).tolist():
            times = block.t[refused[:, column]].tolist()
            before = self._flagged.get(column, Flagged(0, times[0], 0))
            self._flagged[column] = Flagged(before.ticks + len(times), before.first, times[-1])
        valid = block.valid[np.searchsorted(block.t, self._settle) :]
        self._valid += len(valid) if valid.all() else valid.all(axis=2).sum(axis=0)
        self._judged += len(valid)
        self._peak_input = np.fmax(self._peak_input, np.fmax.reduce(np.abs(block.u)))

    def _signal(self, node: int, code: int) -> str:
        program = self._programs[node]
        if code >= program.flag_base["u"] + len(program.signals["u"]):
            return f"an unknown signal (code {code})"
        signal, element = program.flagged(code)
        reach = program.formats[signal.name].limit / 2.0 ** program.formats[signal.name].frac
        kind = {"input": "the value given", "inbox": "a neighbour's value", "state": "the estimate"}
        return f"{signal.labels[element]} ({kind[signal.role]}, range {reach[element]:g})"

    def dropped(self, node: int) -> dict[str, int]:
        """The packets that a node dropped, by cause."""
        return {kind.name.lower(): int(self._dropped[node, kind]) for kind in DROPS}

    def flagged(self, node: int) -> dict[str, Flagged]:
        """The signals of which a node refused a reading."""
        signals, columns = self._programs[node].signals, reading_columns(self._system)[node]
        pairs = zip(signals["y"].labels + signals["u"].labels, columns, strict=True)
        return {name: self._flagged[column] for name, column in pairs if column in self._flagged}

    def valid_share(self, node: int) -> float:
        """Of the ticks from `settle` on, those in which all the node's estimates were valid."""
        return float(self._valid[node] / max(self._judged, 1))

    def results(self) -> list[CheckResult]:
        """The verdict on saturation, where any node can saturate."""
        if not any(program.numbers == "fixed32" for program in self._programs):
            return []
        if not self.saturated:
            return [CheckResult("saturation", True, "No value reached its range.")]
        by_time = sorted(self.saturated.items(), key=lambda item: item[1][1])
        places = "; ".join(
            f"{signal} at {self._system.nodes[node].name} from t = {t:g} s"
            for node, (signal, t) in by_time[:4]
        )
        return [CheckResult("saturation", False, f"Saturated: {places}. Widen it in [ranges].")]

    def warnings(self) -> list[str]:
        """For refused readings, for nodes that were never valid, and for too large inputs."""
        nodes = self._system.nodes
        refused = [
            f"{name} at {node.name} in {count(flag.ticks, 'tick')}, from t = {flag.first:g} to "
            f"{flag.last:g} s"
            for k, node in enumerate(nodes if self._flagged else ())
            for name, flag in self.flagged(k).items()
        ]
        never = [node.name for k, node in enumerate(nodes) if self._judged and not self._valid[k]]
        return [
            *[f"Readings were flagged as bad or as outliers: {'; '.join(refused[:8])}."]
            * bool(refused),
            *[
                f"From check.settle on, {listed(never)} never had every estimate valid. A program "
                "that heeds `valid` would not have used them."
            ]
            * bool(never),
            *self._beyond_bound(),
        ]

    def _beyond_bound(self) -> list[str]:
        """One for the inputs that went beyond `input_bound`, if any that a node does not know."""
        system, bound = self._system, self._system.plant.input_bound
        unknown = sorted({k for node in range(len(system.nodes)) for k in system.unknown(node)})
        beyond = [k for k in unknown if self._peak_input[k] > bound]
        if not beyond or not self._clamped:
            return []
        peaks = ", ".join(f"{system.plant.inputs[k]} {self._peak_input[k]:.3g}" for k in beyond[:6])
        return [
            f"Inputs exceed input_bound = {bound:g} ({peaks}), so the guarantee of convergence is "
            "void. Raise input_bound."
        ]
