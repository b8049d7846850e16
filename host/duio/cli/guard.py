"""Turn whatever stops a command into a message, an exit status and, if asked for, JSON."""

import functools
import json
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperGroup

from duio.errors import DuioError, InputError

_OUR_FAULT, _INTERRUPTED, _READER_GONE = 4, 130, 141
_UsageError: type[Any] = typer.BadParameter.__mro__[1]
"""Click's, of which newer versions of Typer have a private copy."""


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """The command, without tracebacks. Only a failed check ends with status 1."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        try:
            try:
                command(**options)
            finally:
                sys.stdout.flush()
        except (typer.Exit, _UsageError):
            raise
        except BrokenPipeError:
            _drop_output()
            raise typer.Exit(_READER_GONE) from None
        except (Exception, KeyboardInterrupt) as error:
            status, cause = _explained(error)
            message = "\n".join([cause, *getattr(error, "__notes__", ())])
            print(f"error: {message}", file=sys.stderr)
            try:
                if options.get("as_json") and getattr(error, "result", None) is None:
                    _print_failure(message, status)
                sys.stdout.flush()
            except OSError:
                _drop_output()
            raise typer.Exit(status) from None

    return run


def _explained(error: BaseException) -> tuple[int, str]:
    if isinstance(error, DuioError):
        return error.exit_status, str(error)
    if isinstance(error, KeyboardInterrupt):
        return _INTERRUPTED, "Interrupted."
    if os.environ.get("DUIO_TRACEBACK"):
        traceback.print_exception(error)
    if isinstance(error, MemoryError):
        return _OUR_FAULT, "Out of memory. Try a smaller system, or a `horizon` on a platoon."
    if isinstance(error, OSError) and error.strerror:
        where = f" ({error.filename})" if error.filename else ""
        return _OUR_FAULT, f"The operating system reports: {error.strerror}{where}."
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return _OUR_FAULT, (
        f"A fault in duio: {type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}: "
        f"{error}\nPlease report it, with what DUIO_TRACEBACK=1 prints."
    )


def _drop_output() -> None:
    """Python would try again to write it as it exits, and change the status."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _print_failure(message: str, status: int) -> None:
    print(json.dumps({"passed": False, "error": message, "exit_status": status}))


class Commands(TyperGroup):
    """Gives a wrong command line its JSON object too."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """The options before the command's name."""
        ctx.meta["duio.json"] = "--json" in args
        with _usage_as_json(ctx.meta["duio.json"]):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        """The command and its options."""
        with _usage_as_json(ctx.meta["duio.json"]):
            return super().invoke(ctx)


@contextmanager
def _usage_as_json(asked: bool) -> Iterator[None]:
    try:
        yield
    except _UsageError as error:
        if asked:
            _print_failure(error.format_message(), InputError.exit_status)
        raise
