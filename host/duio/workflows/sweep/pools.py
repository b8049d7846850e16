"""Where cases run: in processes on this machine, or on a Dask cluster."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import NamedTuple

from duio.errors import BoardError, InputError
from duio.workflows.sweep.cases import Job, Outcome, run_case

CONNECT_SECONDS = 20
_BLAS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_QUEUED_ON_CLUSTER = 64


class Pool(NamedTuple):
    """A way to start a job, and how many are worth having under way."""

    submit: Callable[[Job], Future[Outcome]]
    width: int


def cores() -> int:
    """Those that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Processes:
    """A worker for each thread that asks.

    Unlike those of multiprocessing, they do not run the user's script again, they start with one
    BLAS thread, and one that dies takes only its own case with it.
    """

    def __init__(self) -> None:
        self._workers: dict[int, subprocess.Popen[bytes]] = {}
        self._lock, self._closed = threading.Lock(), False

    def run(self, job: Job) -> Outcome:
        worker = self._worker()
        assert worker.stdin is not None
        assert worker.stdout is not None
        try:
            pickle.dump(job, worker.stdin)
            worker.stdin.flush()
            outcome: Outcome = pickle.load(worker.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            status = self._dismiss(threading.get_ident())
            return Outcome("error", f"Its process ended with status {status}. Is memory short?")
        return outcome

    def _worker(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise BoardError("The sweep has ended.")
            if (thread := threading.get_ident()) not in self._workers:
                self._workers[thread] = subprocess.Popen(
                    [sys.executable, "-P", "-m", "duio.workflows.sweep.worker"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | dict.fromkeys(_BLAS, "1"),
                    start_new_session=True,
                )
            return self._workers[thread]

    def _dismiss(self, thread: int) -> int:
        with self._lock:
            worker = self._workers.pop(thread)
        with suppress(OSError), worker:
            worker.kill()
        return worker.wait()

    def kill(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._workers.values():
                worker.kill()

    def reap(self) -> None:
        for thread in list(self._workers):
            self._dismiss(thread)


@contextmanager
def local_pool(jobs: int) -> Iterator[Pool]:
    """That many processes, each started when it is first needed."""
    processes, threads = _Processes(), ThreadPoolExecutor(jobs)
    try:
        yield Pool(lambda job: threads.submit(processes.run, job), 2 * jobs)
    finally:
        processes.kill()
        threads.shutdown(cancel_futures=True)
        processes.reap()


@contextmanager
def dask_pool(address: str) -> Iterator[Pool]:
    """The workers of the scheduler at an address. They need duio, and none of the user's files."""
    try:
        from distributed import Client
    except ImportError:
        raise BoardError(
            "--dask needs the package distributed. Run `pip install distributed`, or install duio "
            "with its extra `dask`."
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{address!r} is no Dask address. Write tcp://HOST:PORT.") from error
    except OSError as error:
        raise BoardError(f"No Dask scheduler answers at {address}. Is it running?") from error
    try:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError as error:
            raise BoardError(
                f"The Dask scheduler at {address} has no workers. Start one."
            ) from error
        width = max(_QUEUED_ON_CLUSTER, 2 * sum(client.nthreads().values()))
        yield Pool(partial(client.get_executor(pure=False).submit, run_case), width)
    finally:
        client.close()
