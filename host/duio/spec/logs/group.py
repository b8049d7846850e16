"""What every reader of logs gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from duio.spec.logs.channel import Channel


@dataclass(frozen=True, eq=False)
class Group:
    """Channels on one time base: a CSV file, a sheet, an MDF group or a CAN message."""

    path: Path
    name: str
    """Within its file; empty where the file is one table."""
    listed: Sequence[str]
    """The names of all its channels."""
    found: dict[str, Channel | str]
    """By the name that was asked for: the channel, or why it cannot be used."""
    warnings: list[str] = field(default_factory=list)
    epoch: float | None = None
    """The Unix time from which its times count, if the file says."""
    continues: bool = False
    """Whether its channels may go on in another group of the same file."""
    unit_known: bool = True

    @property
    def place(self) -> str:
        """For messages."""
        return f"{self.path}, {self.name}" if self.name else str(self.path)
