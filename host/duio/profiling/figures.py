"""The result of a profile."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class ApplicationCosts:
    """Those of the application that ships, with its observer and without the HIL server."""

    flash_bytes: int | None
    ram_bytes: int | None
    stack_bytes: int | None = None
    tick_instructions_worst: int | None = None
    """Of a poll that takes a packet on each link, steps and sends, with hooks that only copy."""


@dataclass(frozen=True)
class NodeProfile:
    """One node's costs. A figure that cannot be had on its board is None."""

    name: str
    instructions_max: int | None = None
    """Of the step, with all that it calls, in the scenario."""
    instructions_median: int | None = None
    worst_tick: int | None = None
    flash_bytes: int | None = None
    """Of init, step and valid, with their tables and the library helpers that they pull in."""
    ram_bytes: int | None = None
    """Of the state struct."""
    stack_bytes: int | None = None
    """The peak of the step."""
    receive_instructions_max: int | None = None
    """For all the packets of one tick."""
    send_instructions_max: int | None = None
    link_flash_bytes: int | None = None
    """What send and receive add to `flash_bytes`."""
    link_stack_bytes: int | None = None
    """The peak of send and receive."""
    port: str | None = None
    step_seconds_max: float | None = None
    """By the timer of the board on `port`."""
    step_seconds_median: float | None = None
    difference: str | None = None
    """Where a reply first differed from the reference interpreter's, if one did."""
    tick_instructions_worst: int | None = None
    """Of receive, step and send together, in the worst case that the profile drives."""
    worst_receive_instructions: int | None = None
    """This and the next two add up to that."""
    worst_step_instructions: int | None = None
    worst_send_instructions: int | None = None
    tick_instructions_max: int | None = None
    """Of receive, step and send together, in the scenario."""
    tick_instructions_median: int | None = None
    step_seconds_worst: float | None = None
    """In the worst case, by the timer of the board on `port`."""
    application: ApplicationCosts | None = None


@dataclass(frozen=True)
class Profile:
    """Every node's costs on one kind of board."""

    board: str
    numbers: str
    compiler: str | None
    design_hash: str
    ticks: int
    workload: str
    """A description of those ticks."""
    nodes: tuple[NodeProfile, ...]
    notes: tuple[str, ...]
    """How to read the figures, and why any are missing."""
    warnings: tuple[str, ...]

    @property
    def passed(self) -> bool:
        """Whether no reply differed from the reference interpreter's."""
        return not any(node.difference for node in self.nodes)

    def to_dict(self) -> dict[str, Any]:
        """As `duio profile --json` prints it."""
        return {"passed": self.passed, **asdict(self)}
