"""Parts of a verdict that bring something of their own for the report to show."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from duio.model import Array
from duio.sim.verdict import CheckResult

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
