"""Call functions in a child process, whose crash takes only that call with it.

Unlike those of multiprocessing, the process does not run the user's script again, and it starts
with one BLAS thread. Pickled calls go in on its stdin, and their results leave on its stdout.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

T = TypeVar("T")
_READY = b"duio worker\n"
_BLAS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class Worker:
    """Takes one call at a time. Its process starts with the first, and anew after a crash."""

    def __init__(self) -> None:
        self._process: Any = None
        self._calling, self._starting, self._closed = threading.Lock(), threading.Lock(), False

    def call(self, function: Callable[..., T], *arguments: object) -> T:
        """The function's result. Raises `ChildProcessError` if the process ends in it."""
        with self._calling:
            process = self._started()
            try:
                pickle.dump((function, arguments), process.stdin)
                process.stdin.flush()
                return cast(T, pickle.load(process.stdout))
            except BaseException as error:
                self._end()
                if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                    raise ChildProcessError(f"ended with status {process.wait()}") from None
                raise

    def close(self) -> None:
        """End the process for good, even while another thread waits for its call."""
        self._closed = True
        self._end()

    def _started(self) -> Any:
        with self._starting:
            if self._closed:
                raise ChildProcessError("was not started")
            search = {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))}
            if self._process and self._process.poll() is None:
                return self._process
            self._process = process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | dict.fromkeys(_BLAS, "1") | search,
                start_new_session=True,
            )
        # Python may print something of its own as it starts.
        if not any(line.endswith(_READY) for line in process.stdout or ()):
            self._end()
            raise OSError(f"{sys.executable} cannot start a worker")
        return process

    def _end(self) -> None:
        with self._starting:
            process, self._process = self._process, None
        if process:
            with suppress(OSError), process:
                process.kill()


def _listen(calls: "queue.SimpleQueue[Any]") -> None:
    """Stdin closes when the parent ends, even by a kill. That ends a call in mid-run, too."""
    try:
        while True:
            calls.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(1)


if __name__ == "__main__":
    results, calls = os.fdopen(os.dup(1), "wb"), queue.SimpleQueue[Any]()
    os.write(1, _READY)
    os.dup2(2, 1)
    threading.Thread(target=_listen, args=[calls]).start()
    try:
        for function, arguments in iter(calls.get, None):
            pickle.dump(function(*arguments), results)
            results.flush()
    finally:
        os._exit(1)
