"""Call one of SciPy's readers in another process, as a damaged file can crash it."""

import atexit
import os
from collections.abc import Callable
from functools import cache
from typing import Any

from duio.worker import Worker

_worker = cache(lambda pid: Worker())
"""One for each process, since a forked one must not share its parent's."""
atexit.register(lambda: _worker(os.getpid()).close())


def decoded_apart(decode: Callable[[bytes], Any], file: bytes) -> Any:
    """What `decode` returns. If that is a `ValueError`, or if it crashes, one is raised."""
    try:
        value = _worker(os.getpid()).call(decode, file)
    except ChildProcessError as error:
        value = ValueError(f"SciPy's reader {error}")
    except OSError:  # An embedded Python may be unable to start another.
        value = decode(file)
    if isinstance(value, ValueError):
        raise value
    return value
