"""The nodes of a run, set up and ready: interpreted, or on boards."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from duio.sim.nodes import BoardNode
from duio.sim.pacing import Pacer
from duio.sim.rig import Rig
from duio.sim.verdict import CheckResult


class BoardConnection(NamedTuple):
    """A node on a board."""

    node: BoardNode
    port: str
    emulated: bool
    image: str | None = None
    """The SHA-256 of what an emulator runs."""
    option: str | None = None
    """The name or the folder by which the board was chosen."""


@dataclass(frozen=True)
class Bench:
    """A rig, and what is known of it before and after its run."""

    rig: Rig
    warnings: Sequence[str]
    connections: Sequence[BoardConnection] = ()
    pacer: Pacer | None = None
    block_ticks: int = 256
    bus: Callable[[], CheckResult] | None = None
    """The verdict on the bus, where the nodes share one."""
    options: tuple[str, ...] = ()
    """The arguments that set it up so, beyond each node's board, number format and port."""
    compilers: tuple[str, ...] = ()
    """Those that built the emulators' images."""

    def results(self) -> list[CheckResult]:
        """The verdict on equivalence, where there are boards, and on their bus."""
        comparisons = [board.node.comparison for board in self.connections]
        if not comparisons:
            return []
        wrong = [c for c in comparisons if c.mismatches]
        replies = sum(c.replies for c in comparisons)
        loose = [c.program.node for c in comparisons if not c.exact]
        reason = f"All {replies} replies equal the reference interpreter's bit for bit."
        if wrong:
            reason = " ".join(
                f"{c.program.node} differs from the reference interpreter in {c.mismatches} of "
                f"{c.replies} replies, first {c.first}."
                for c in wrong[:4]
            )
        elif loose:
            others = ", else bit for bit" * (len(loose) < len(comparisons))
            reason = (
                f"All {replies} replies agree with the reference interpreter: within rounding for "
                f"float MicroPython ({', '.join(loose)}){others}."
            )
        figures = {"replies": replies, "mismatches": sum(c.mismatches for c in wrong)}
        parts = [CheckResult("equivalence", not wrong, reason, figures)]
        return [*parts, self.bus()] if self.bus else parts
