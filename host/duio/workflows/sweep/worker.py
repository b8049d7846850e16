"""A process that runs cases: pickled jobs come in on stdin, and outcomes leave on stdout."""

import os
import pickle
import queue
import sys
import threading

from duio.workflows.sweep.cases import Job, run_case


def _listen(jobs: "queue.SimpleQueue[Job]") -> None:
    """Stdin closes when the sweep ends, even by a kill. That ends a case in mid-run, too."""
    try:
        while True:
            jobs.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def main() -> None:
    """Serve the sweep that started this process."""
    outcomes = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[jobs]).start()
    try:
        while True:
            pickle.dump(run_case(jobs.get()), outcomes)
            outcomes.flush()
    finally:
        os._exit(1)


if __name__ == "__main__":
    main()
