"""The errors that a user can cause, each with the exit status of the command line."""

from importlib import import_module
from typing import Any

_PIP_NAMES = {"can": "python-can"}


class DuioError(Exception):
    """An error whose message names the cause and the remedy."""

    exit_status = 2
    result: Any = None
    """What a finished run, sweep or fit gave, if only the writing of it failed."""


class InputError(DuioError):
    """A spec, file or argument is wrong."""


class DesignError(DuioError):
    """No observer exists for this system, or none that can be deployed as asked."""


class BoardError(DuioError):
    """A board, port or outside tool failed."""

    exit_status = 3


def optional(module: str, package: str, extra: str = "", needed_by: object = "This") -> Any:
    """Import what duio does not depend on, or say how to get it."""
    try:
        return import_module(module)
    except ImportError:
        remedy = f"Run `pip install {_PIP_NAMES.get(module, module)}`"
        if extra:
            remedy += f", or install duio with its extra `{extra}`"
        raise BoardError(f"{needed_by} needs {package}. {remedy}.") from None
