"""Outside tools: a test skips without one, except in CI, where it fails."""

import importlib
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest


def missing(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(f"{reason}, and CI must have it")
    pytest.skip(reason)


def tool(name):
    """The path of a program, from this environment's own folder or PATH."""
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    return shutil.which(name, path=folders) or missing(f"{name} is not installed")


def module(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        return missing(f"the Python package {name} is not installed")


def heed_ctrl_c():
    """For `preexec_fn`. A job in the background of a script starts with SIGINT ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
