"""Where cases run: in processes on this machine, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from duio.errors import BoardError, InputError
from duio.worker import Worker
from duio.workflows.sweep.cases import Job, Outcome, run_case

CONNECT_SECONDS = 20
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
