"""The command line. It parses, calls and prints; each command loads its work only when run."""

import gc
import io
import os
import signal
import sys
from importlib import import_module
from typing import Annotated

import typer

from duio.cli.guard import Commands, guarded
from duio.version import __version__

_COMMANDS = (
    *("demo", "init", "design", "gains", "generate", "export", "build", "flash"),
    *("simulate", "hil", "replay", "tune", "sweep", "profile", "doctor"),
)

app = typer.Typer(
    name="duio",
    cls=Commands,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for _name in _COMMANDS:
    app.command(_name)(guarded(getattr(import_module(f"duio.cli.{_name}"), _name)))


def _version(asked: bool) -> None:
    if asked:
        print(f"duio {__version__}")
        raise typer.Exit


@app.callback()
def _duio(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    """Design distributed unknown input observers, put them on boards, and check that they converge.

    Start with `duio demo`. Exit status: 0 passed; 1 the run failed its check; 2 bad input, or no
    such observer exists; 3 a board, port or tool failed; 4 out of memory, or a fault in duio.
    """


def main() -> None:
    """The `duio` program."""
    # The matrices are many and small: threads only slow them down, and crowd the emulators.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A large design is millions of small objects, which the collector would walk again and again.
    gc.set_threshold(100_000)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A code page lacks most letters of a name.
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    app(prog_name="duio")
