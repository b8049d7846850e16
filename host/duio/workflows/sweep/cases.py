"""One case of a sweep, wherever it is run."""

import hashlib
import json
import time
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from duio.errors import BoardError, DesignError, InputError
from duio.reports.provenance import fingerprint
from duio.scenario import Spec
from duio.sim.verdict import Result
from duio.version import __version__
from duio.workflows.hil import hil
from duio.workflows.setup import Choice
from duio.workflows.simulate import simulate

Status = Literal["pass", "fail", "no design", "invalid", "error", "pending"]


@dataclass(frozen=True)
class Outcome:
    """How a case ended."""

    status: Status
    reason: str
    settled_error: float | None = None
    within_tolerance_from: float | None = None
    recovery: float | None = None
    """The longest after any timed fault; None if there was none, or the error did not return."""
    least_gap: float | None = None
    gap_error: float | None = None
    messages_lost: int | None = None
    seconds: float = field(default=0.0, compare=False)
    """What the case took. Tables leave it out, so that they are the same every time."""
    bus_load: float | None = None
    bus_wait: float | None = None
    """The worst of any message, in seconds."""


@dataclass(frozen=True)
class Job:
    """All that an outcome depends on."""

    spec: Spec
    board: Choice
    """None for the host."""
    numbers: Choice
    version: str
    token: str = ""
    """Unique where the plant is a function: nothing shows whether two functions do the same."""
    app: bool = False

    @cached_property
    def key(self) -> str:
        """The same for two jobs only if they are the same run."""
        parts = [fingerprint(self.spec), self.board, self.numbers, self.version]
        parts += [self.token] * bool(self.token) + ["app"] * self.app
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def run_case(job: Job) -> Outcome:
    """Design and run it. Whatever goes wrong is its outcome, so that the other cases go on."""
    started = time.perf_counter()
    return replace(_outcome(job), seconds=time.perf_counter() - started)


def _outcome(job: Job) -> Outcome:
    if job.version != __version__:
        return Outcome("error", f"A worker has duio {__version__}. Install {job.version} there.")
    try:
        if job.board or job.app:
            return _summary(hil(job.spec, board=job.board, numbers=job.numbers, app=job.app))
        return _summary(simulate(job.spec, numbers=job.numbers))
    except DesignError as error:
        return Outcome("no design", str(error))
    except InputError as error:
        return Outcome("invalid", str(error))
    except BoardError as error:
        return Outcome("error", str(error))
    except Exception as error:
        return Outcome("error", f"{type(error).__name__}: {error}")


def _summary(result: Result) -> Outcome:
    failed = [part for part in result.parts if not part.passed]
    reasons = [part.reason for part in failed or result.parts[:1]]
    figures = {name: value for part in result.parts for name, value in part.figures.items()}
    end = result.ticks * result.design.system.period
    times = [event.recovery for event in result.events if event.end <= end]
    returned = [time for time in times if time is not None]
    return Outcome(
        "fail" if failed else "pass",
        " ".join([*reasons, *(f"Warning: {warning}" for warning in result.warnings)]),
        result.settled_error,
        figures.get("within_tolerance_from"),
        max(returned, default=None) if returned == times else None,
        figures.get("least_gap"),
        figures.get("gap_error"),
        result.messages_lost,
        bus_load=figures.get("load"),
        bus_wait=max((own["wait"] for own in figures.get("messages", ())), default=None),
    )
