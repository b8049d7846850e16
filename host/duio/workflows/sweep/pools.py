"""Where cases run: in processes on this machine, or on a Dask cluster."""

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

from duio.errors import BoardError, InputError, optional
from duio.worker import Worker
from duio.workflows.sweep.cases import Job, Outcome, run_case

CONNECT_SECONDS = 20
_QUEUED_ON_CLUSTER = 64


class Pool(NamedTuple):
    """A way to start a job, and how many are worth having under way."""

    submit: Callable[[Job], Future[Outcome]]
    width: int
    check: Callable[[], None] = lambda: None
    """Called while no job finishes. It raises BoardError if none ever will."""


def cores() -> int:
    """Those that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def local_pool(jobs: int) -> Iterator[Pool]:
    """That many processes, each started when it is first needed."""
    workers, threads = [Worker() for _ in range(jobs)], ThreadPoolExecutor(jobs)
    idle = workers.copy()

    def run(job: Job) -> Outcome:
        worker = idle.pop()
        try:
            return worker.call(run_case, job)
        except ChildProcessError as error:
            return Outcome("error", f"Its process {error}. Is memory short?")
        finally:
            idle.append(worker)

    try:
        yield Pool(lambda job: threads.submit(run, job), 2 * jobs)
    finally:
        for worker in workers:
            worker.close()
        threads.shutdown(cancel_futures=True)


@contextmanager
def dask_pool(address: str) -> Iterator[Pool]:
    """The workers of the scheduler at an address. They need duio, and none of the user's files."""
    dask = optional("distributed", "the package distributed", extra="dask", needed_by="--dask")
    try:
        client = dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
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
        submit, last_seen = client.get_executor(pure=False).submit, time.monotonic()
        gone = BoardError(f"The Dask scheduler at {address} has gone. Start it again.")

        def start(job: Job) -> Future[Outcome]:
            if client.status != "running":
                raise gone
            future: Future[Outcome] = submit(run_case, job)
            return future

        def check() -> None:
            nonlocal last_seen
            try:
                if client.status != "running":
                    raise gone
                workers = client.nthreads()
            except OSError as error:
                raise gone from error
            if workers:
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > CONNECT_SECONDS:
                raise BoardError(
                    f"The Dask scheduler at {address} has had no workers for "
                    f"{CONNECT_SECONDS:g} s. Start one."
                )

        yield Pool(start, width, check)
    finally:
        client.close()
