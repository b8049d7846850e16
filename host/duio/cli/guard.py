"""Turn the errors that a user can cause into a message and an exit status."""

import functools
import json
import sys
from collections.abc import Callable
from typing import Any

import typer

from duio.errors import DuioError

_INTERRUPTED = 130


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """The command, without tracebacks. Under --json a failure is a JSON object too."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        try:
            command(**options)
        except (DuioError, KeyboardInterrupt) as error:
            status = error.exit_status if isinstance(error, DuioError) else _INTERRUPTED
            message = "\n".join([str(error) or "Interrupted.", *getattr(error, "__notes__", ())])
            print(f"error: {message}", file=sys.stderr)
            if options.get("as_json"):
                print(json.dumps({"passed": False, "error": message, "exit_status": status}))
            raise typer.Exit(status) from None

    return run
