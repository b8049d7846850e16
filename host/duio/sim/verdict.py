"""What a run showed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from duio.model import Array
from duio.sim.history import History
from duio.sim.pacing import Timing
from duio.synthesis.design import Design
from duio.viewer import current_viewer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class CheckResult:
    """One named part of the verdict, with its reason and the figures behind it."""

    name: str
    passed: bool
    reason: str
    figures: Mapping[str, Any] = field(default_factory=dict)

    @property
    def word(self) -> str:
        """What stands before its reason. A part that could not be judged has not passed."""
        return (
            "PASS" if self.passed else "FAIL" if self.figures.get("judged", True) else "NOT JUDGED"
        )


Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Curve:
    """A figure that was held against a limit: a row for each time, and a column for each name."""

    title: str
    label: str
    caption: str
    t: Array
    values: Array
    names: Sequence[str]
    limit: float


@dataclass(frozen=True)
class CurveResult(CheckResult):
    """A check that the report plots."""

    curve: Curve | None = field(default=None, repr=False)


@dataclass(frozen=True)
class LogResult(CheckResult):
    """The log of a replay."""

    path: Path = Path()
    settle: float = 0.0
    excused: Sequence[Span] = field(default=(), repr=False)
    """The times after `settle` that were not judged."""
    options: Sequence[str] = ()
    """Further arguments of the command that repeats the replay."""
    further_paths: Sequence[Path] = ()


@dataclass(frozen=True)
class Event:
    """A fault with a beginning, and perhaps an end, in seconds."""

    what: str
    start: float
    end: float
    recovery: float | None = None
    """Seconds after its end until the error was within tolerance again; None if it never was."""


@dataclass(frozen=True)
class Flagged:
    """The ticks in which a signal's reading was bad or an outlier."""

    ticks: int
    first: float
    last: float


@dataclass(frozen=True)
class NodeResult:
    """One node's part in a run."""

    name: str
    board: str
    """The name in its handshake, or "interpreter"."""
    lang: str | None
    numbers: str
    design_hash: str
    settled_error: float | None
    valid_share: float
    """Of the ticks from `settle` on, those in which all its estimates were valid."""
    dropped: Mapping[str, int]
    saturated: str | None = None
    port: str | None = None
    emulated: bool = False
    retries: int = 0
    longest_step: float | None = None
    """Seconds by the board's own timer, if it has one."""
    within_tolerance: bool = True
    flagged: Mapping[str, Flagged] = field(default_factory=dict)
    """By name, the outputs and inputs of which it refused a reading."""
    image_sha256: str | None = None
    """Of the image that its emulator ran."""
    board_option: str | None = None
    """The name or the folder by which its board was chosen."""
    share_of_tolerance: float | None = None
    """Its largest error from `settle` on, over the tolerance for it."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The verdict of a run, its figures and its history."""

    command: str
    design: Design
    parts: tuple[CheckResult, ...]
    nodes: tuple[NodeResult, ...]
    events: tuple[Event, ...]
    warnings: tuple[str, ...]
    ticks: int
    seconds: float
    """On the clock, for the ticks alone."""
    messages_sent: int
    messages_lost: int
    timing: Timing | None
    history: History
    trace: Path | None = None
    options: tuple[str, ...] = ()
    """Arguments of the command that repeats the run, beyond those that the rest shows."""
    compilers: tuple[str, ...] = ()
    """Those that built the emulators' images."""

    def __repr__(self) -> str:
        failed = ", ".join(part.name for part in self.parts if not part.passed)
        error = "" if self.settled_error is None else f", settled error {self.settled_error:.3g}"
        return (
            f"<Result of {self.command} {self.design.system.name!r}: {self.word}"
            f"{f' ({failed})' * bool(failed)}, {self.ticks} ticks{error}>"
        )

    def _repr_html_(self) -> str:
        return current_viewer().html(self)

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw one of the report's plots, as a matplotlib figure that a notebook shows.

        Args:
            kind: "error", "states", "inputs", "bands" or "diagram"; in closed loop also "speeds",
                "gaps", "accelerations", "collision" or "modes"; and for a log without true states
                "innovations" or "agreement". By default the first that the run has.

        Examples:
            >>> duio.simulate("spec.toml").plot("states").savefig("states.png")
        """
        return current_viewer().figure(self, kind)

    @property
    def word(self) -> str:
        """PASS, FAIL or NOT JUDGED."""
        words = {part.word for part in self.parts}
        return "PASS" if self.passed else "FAIL" if "FAIL" in words else "NOT JUDGED"

    @property
    def passed(self) -> bool:
        """Whether every part passed."""
        return all(part.passed for part in self.parts)

    @property
    def settled_error(self) -> float | None:
        """The worst node's error 2-norm from `settle` on, where the true state is known."""
        return max(
            (n.settled_error for n in self.nodes if n.settled_error is not None), default=None
        )

    @property
    def by_state(self) -> bool:
        """Whether each state had its own tolerance, so that no 2-norm was judged."""
        return any(part.figures.get("tolerances") for part in self.parts)

    def part(self, name: str) -> CheckResult:
        """The part of the verdict with this name."""
        return {part.name: part for part in self.parts}[name]

    def to_dict(self) -> dict[str, Any]:
        """All but the history, as plain values that JSON can hold."""
        summary = {
            "command": self.command,
            "name": self.design.system.name,
            "scheme": self.design.system.settings.scheme,
            "passed": self.passed,
            "verdict": {
                part.name: {"passed": part.passed, "reason": part.reason, **part.figures}
                for part in self.parts
            },
            "settled_error": self.settled_error,
            "nodes": [asdict(node) for node in self.nodes],
            "events": [asdict(event) for event in self.events],
            "warnings": self.warnings,
            "ticks": self.ticks,
            "seconds": self.seconds,
            "messages_sent": self.messages_sent,
            "messages_lost": self.messages_lost,
            "timing": self.timing and asdict(self.timing),
            "trace": self.trace,
            "bus": next((part.figures for part in self.parts if part.name == "bus"), None),
            "compilers": self.compilers,
        }
        return dict(plain(summary))


def plain(value: Any) -> Any:
    """The value with paths as text, and None for the numbers that JSON lacks."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return str(value) if isinstance(value, Path) else value
