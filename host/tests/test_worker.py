import os
import signal

import pytest

from duio.worker import Worker


def test_a_worker_outlives_a_crash_and_an_end_between_calls():
    worker = Worker()
    first = worker.call(os.getpid)
    assert worker.call(os.getpid) == first != os.getpid()
    with pytest.raises(ChildProcessError, match="ended with status 3"):
        worker.call(os._exit, 3)
    second = worker.call(os.getpid)
    os.kill(second, signal.SIGTERM)
    worker._process.wait()
    assert worker.call(os.getpid) not in (first, second)
    worker.close()
    with pytest.raises(ChildProcessError, match="was not started"):
        worker.call(os.getpid)
