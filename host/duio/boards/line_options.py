"""The user's choices for building and reaching boards."""

import math
from dataclasses import dataclass

from duio.errors import InputError

DEFAULT_BAUD = 115200


@dataclass(frozen=True)
class LineOptions:
    """How to talk to boards, and what to compile their images with."""

    baud: int = DEFAULT_BAUD
    timeout: float = 10.0
    """Seconds that a board may take to boot or to answer, retries included."""
    compiler: str | None = None
    """The user's own C compiler, with any flags, in place of ziglang."""

    def __post_init__(self) -> None:
        if not 0 < self.baud < 2**31:
            raise InputError(f"{self.baud} is no baud rate. Give one such as 115200.")
        if not 0 < self.timeout < math.inf:
            raise InputError(f"The timeout is {self.timeout}. Give a positive number of seconds.")
