"""Read a file in another process, as a damaged one can crash a library or claim any size."""

import atexit
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

from duio.errors import InputError
from duio.model import Array
from duio.spec.readers.limits import MAX_MATRIX_BYTES, MAX_SIZE, MB
from duio.spec.readers.numeric import as_matrix
from duio.worker import Worker

Reader = Callable[[Path, str | None], Any]
"""Gives a dense or a sparse array, from a file and the name of a variable."""
_ROOM = 8 * MAX_MATRIX_BYTES
"""The memory that a reader may take: a variable, its copies, and the libraries that it loads."""
_TOO_LARGE = (
    f"unpacks to over {MAX_MATRIX_BYTES // MB} MB, and the limit is {MAX_SIZE} each way. "
    "Reduce the model."
)
T = TypeVar("T")

_worker = cache(lambda pid: Worker())
"""One for each process, since a forked one must not share its parent's."""
atexit.register(lambda: _worker(os.getpid()).close())


def read_apart(reader: Reader, path: Path, variable: str | None) -> Array:
    """The checked matrix that the reader finds. Any failure is an `InputError`."""
    return apart(partial(reader, path.absolute(), variable), as_matrix, _TOO_LARGE)


def apart(read: Callable[[], Any], check: Callable[[Any], T], large: str, room: int = _ROOM) -> T:
    """The same for anything. `large` is what to say of a file that needs more than `room`."""
    try:
        value = _worker(os.getpid()).call(_confined, read, check, large, room)
    except ChildProcessError as error:
        value = _damaged(f"its reader {error}")
    except OSError:  # An embedded Python may be unable to start another.
        value = _attempt(read, check, large)
    if isinstance(value, InputError):
        raise value
    return cast(T, value)


def _confined(
    read: Callable[[], Any], check: Callable[[Any], T], large: str, room: int
) -> T | InputError:
    with _little_memory(room):
        return _attempt(read, check, large)


def _attempt(read: Callable[[], Any], check: Callable[[Any], T], large: str) -> T | InputError:
    try:
        with warnings.catch_warnings(action="ignore"):
            return check(read())
    except InputError as error:
        return error
    except MemoryError:
        return InputError(large)
    except Exception as error:
        return _damaged(f"{error!r:.100}")


def _damaged(why: str) -> InputError:
    return InputError(f"is damaged or cut short ({why}). Save it again.")


@contextmanager
def _little_memory(room: int) -> Iterator[None]:
    """Only Linux keeps to such a limit."""
    if sys.platform != "linux" or not (sizes := Path("/proc/self/statm")).exists():
        yield
        return
    import resource

    before = resource.getrlimit(resource.RLIMIT_AS)
    wanted = int(sizes.read_text().split()[0]) * resource.getpagesize() + room
    resource.setrlimit(resource.RLIMIT_AS, (min(v for v in (wanted, *before) if v > 0), before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
