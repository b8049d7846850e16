"""Count the instructions that an image runs, in a process of its own."""

import json
import re
import statistics
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from duio.boards.board import Target
from duio.errors import BoardError
from duio.profiling.sizes import symbols

_ADAPTER = ("duio_node_reset", "duio_node_load", "duio_node_step", "duio_node_store")
_CORE = re.compile(r"cortex[-_](m(?:0|33|3|4|7))(?!\d)")


@dataclass(frozen=True)
class Cost:
    """What one function took, with all that it calls."""

    instructions: Sequence[int]
    """In each tick, over all its calls. One that an IT block skips counts too."""
    stack: int
    """The most bytes below its caller's stack pointer."""
    worst: Mapping[int, int]
    """How often the instruction at each address ran in the worst tick."""

    @property
    def most(self) -> int:
        """The instructions of the worst tick."""
        return max(self.instructions)

    @property
    def median(self) -> int:
        """The instructions of a typical tick."""
        return statistics.median_high(self.instructions)


def core_of(target: Target) -> str | None:
    """The core, such as M4, if it is one that can be counted."""
    match = _CORE.search(" ".join(target.gcc + target.zig + target.clang))
    return match[1].upper() if match else None


def count(
    image: Path, core: str, requests: Sequence[bytes], functions: Sequence[str]
) -> tuple[list[bytes], list[Cost]]:
    """The image's replies, and the cost of each function. None of those may call another."""
    table = symbols(image)
    if missing := [name for name in (*_ADAPTER, *functions) if name not in table]:
        raise BoardError(
            f"The image has no function {missing[0]} to count. Compile without link-time "
            "optimisation, and keep the symbols."
        )
    job = {
        "image": str(image),
        "core": core,
        "adapter": [table[name].address for name in _ADAPTER],
        "watch": [table[name].address for name in functions],
        "requests": [request.hex() for request in requests],
    }
    result = subprocess.run(
        [sys.executable, "-P", str(Path(__file__).with_name("counter.py"))],
        input=json.dumps(job),
        capture_output=True,
        text=True,
        check=False,
    )
    if result.returncode:
        output = result.stderr.strip().rpartition("\n")[2] or f"Exit status {result.returncode}."
        raise BoardError(
            f"Cannot count {functions[0]} on a Cortex-{core}. {output} Check that unicorn is "
            "installed, and that the compiler's flags suit this core."
        )
    answer = json.loads(result.stdout)
    costs = [Cost(c["instructions"], c["stack"], dict(c["worst"])) for c in answer["costs"]]
    return list(map(bytes.fromhex, answer["replies"])), costs
