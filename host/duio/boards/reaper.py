"""The program that ends a run's emulators when the run ends, however it ends.

Its stdin is a pipe from the run, which closes even if the run is killed. On POSIX the emulators
are in the guard's process group. Windows has none, so the pipe carries their process ids.
"""

import os
import signal
import sys
from contextlib import suppress


def main() -> None:
    """Wait for the pipe to close, then end the emulators."""
    emulators = sys.stdin.read().split()
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)
    for pid in emulators:
        with suppress(OSError):
            os.kill(int(pid), signal.SIGTERM)


if __name__ == "__main__":
    main()
