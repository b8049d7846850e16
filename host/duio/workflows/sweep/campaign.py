"""Run a spec over a grid of keys and seeds."""

import secrets
import time
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice
from pathlib import Path
from typing import Any

from duio.boards import find_board
from duio.errors import BoardError, InputError
from duio.output import check_writable, is_markup, keeping, write_file
from duio.reports.junit import suite
from duio.scenario import PlantFunction
from duio.sim.running import Progress
from duio.sim.verdict import CheckResult
from duio.version import __version__
from duio.workflows.design import PathName
from duio.workflows.setup import Choice
from duio.workflows.sweep.cases import Job, Outcome
from duio.workflows.sweep.grid import Grid, make_grid
from duio.workflows.sweep.journal import Journal
from duio.workflows.sweep.picture import map_picture
from duio.workflows.sweep.pools import Pool, cores, dask_pool, local_pool
from duio.workflows.sweep.results import Case, Sweep, is_table

TABLE, MAP, JOURNAL = "table.csv", "map.png", "journal.jsonl"
_PENDING = Outcome("pending", "The sweep stopped before this case was done.")


def sweep(
    spec: PathName | Mapping[str, Any],
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    seeds: int | Iterable[int] | None = None,
    overrides: Mapping[str, Any] | None = None,
    board: Choice = None,
    numbers: Choice = None,
    output: PathName | None = None,
    junit: PathName | None = None,
    jobs: int | None = None,
    dask: str | None = None,
    progress: Progress | None = None,
    app: bool = False,
) -> Sweep:
    """Run every combination of some keys' values, with every seed.

    Args:
        spec: The path of a spec, or a dict of its keys.
        vary: The values to go through, by dotted key.
        seeds: The seeds, or how many to count from 0.
        overrides: Keys of the spec to set, by their dotted names, as in {"faults.loss": 0.1}.
        board: Run on emulated boards, not on the host. One name, or names by node with "*" for the
            rest.
        numbers: The number format. One name, or names by node with "*" for the rest.
        output: A folder for the table, the map and a journal, from which the same call resumes.
        junit: An XML file that gets a test for each case.
        jobs: How many processes to use; by default one for each core.
        dask: The address of a Dask scheduler, whose workers run the cases instead.
        progress: Called now and then with what is done, and the whole.
        app: Run each node's application on an emulated board, and a modelled CAN bus.

    Returns:
        Every case. One that fails, or has no design, is a row and no error.

    Examples:
        >>> duio.sweep("spec.toml", {"faults.loss": [0, 1]}, jobs=1).counts
        {'pass': 1, 'fail': 1}
    """
    started, folder = time.perf_counter(), None if output is None else Path(output)
    _check(board, folder, junit, jobs, dask)
    grid = make_grid(spec, vary or {}, seeds, overrides or {})
    plan = _Plan(grid, board or None, numbers or None, app, Journal(folder and folder / JOURNAL))
    waiting, total = plan.waiting(), len(plan.cases)
    done = total - len(waiting)
    try:
        if waiting:
            with local_pool(jobs or cores()) if dask is None else dask_pool(dask) as pool:
                for key, outcome in _outcomes(pool, map(plan.job, waiting)):
                    plan.journal.add(key, outcome)
                    done += 1
                    if progress:
                        progress(done, total)
    except (KeyboardInterrupt, BoardError) as stop:
        if folder and (done or isinstance(stop, KeyboardInterrupt)):
            _save(plan.result(time.perf_counter() - started, folder), junit)
            stop.add_note(f"{done} of {total} cases are in {folder}. Run it again to resume.")
        raise
    result = plan.result(time.perf_counter() - started, folder)
    with keeping(result):
        _save(result, junit)
    return result


def _check(
    board: Choice, folder: Path | None, junit: PathName | None, jobs: int | None, dask: str | None
) -> None:
    if jobs is not None and (jobs < 1 or dask is not None):
        raise InputError("--jobs is the number of local processes: 1 or more, and not with --dask.")
    if dask is not None and not dask.strip():
        raise InputError("--dask has no address. Write tcp://HOST:PORT.")
    for name in [board] if isinstance(board, str) else (board or {}).values():
        find_board(name)
    if folder:
        check_writable(folder / TABLE, is_table)
        check_writable(folder / MAP)
    if junit:
        check_writable(Path(junit), is_markup)


class _Plan:
    """The cases, each with the key of its job, or with the reason why it has none."""

    def __init__(
        self, grid: Grid, board: Choice, numbers: Choice, app: bool, journal: Journal
    ) -> None:
        self._grid, self._board, self._numbers, self.journal = grid, board, numbers, journal
        self.cases, self._token, self._app = grid.cases(), secrets.token_hex(8), app
        self._keys = list(map(self._key, range(len(self.cases))))
        self._reused = sum(key in journal.outcomes for key in self._keys)
        if all(isinstance(key, Outcome) for key in self._keys):
            self._refuse(self._outcome(self._keys[0]))

    def _job(self, index: int) -> Job:
        spec = self._grid.spec(self.cases[index])
        once = spec.scenario is not None and isinstance(spec.scenario.plant, PlantFunction)
        token = f"{self._token} {index}" * once
        return Job(spec, self._board, self._numbers, __version__, token, self._app)

    def _key(self, index: int) -> str | Outcome:
        try:
            return self._job(index).key
        except InputError as error:
            return Outcome("invalid", str(error))

    def _outcome(self, key: str | Outcome) -> Outcome:
        return key if isinstance(key, Outcome) else self.journal.outcomes.get(key, _PENDING)

    def _refuse(self, first: Outcome) -> None:
        """A mistake that every case has is the user's, and no finding."""
        raise InputError(f"{self._grid.path or 'The spec'}: no case can run. {first.reason}")

    def waiting(self) -> list[int]:
        """A case for each job that has no outcome yet."""
        by_key = {key: k for k, key in enumerate(self._keys) if self._outcome(key) is _PENDING}
        return list(by_key.values())

    def job(self, index: int) -> Job:
        """Made only when its turn comes, since each holds its own copy of the data files."""
        job = self._job(index)
        if job.key != self._keys[index]:
            raise InputError("A data file of the spec changed during the sweep. Run it again.")
        return job

    def result(self, seconds: float, folder: Path | None) -> Sweep:
        """The outcomes so far."""
        outcomes = list(map(self._outcome, self._keys))
        if all(outcome.status == "invalid" for outcome in outcomes):
            self._refuse(outcomes[0])
        cases = list(map(Case, self.cases, outcomes))
        return Sweep(self._grid.axes, cases, self._reused, seconds, folder)


def _outcomes(pool: Pool, jobs: Iterator[Job]) -> Iterator[tuple[str, Outcome]]:
    """Each job's key and outcome, as soon as it is done."""
    running: dict[Future[Outcome], str] = {}
    while True:
        running |= {pool.submit(job): job.key for job in islice(jobs, pool.width - len(running))}
        if not running:
            return
        # Without a timeout, Windows would not notice Ctrl-C.
        if not (finished := wait(running, 1, FIRST_COMPLETED).done):
            pool.check()
        for future in finished:
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome("error", f"Its worker failed: {type(error).__name__}: {error}")
            yield running.pop(future), outcome


def _save(result: Sweep, junit: PathName | None) -> None:
    if result.folder:
        write_file(result.folder / TABLE, result.table().encode(errors="replace"), is_table)
        write_file(result.folder / MAP, map_picture(result.map()))
    if junit:
        parts = [
            (CheckResult(c.name, c.outcome.status == "pass", c.outcome.reason), c.outcome.seconds)
            for c in result.cases
        ]
        write_file(Path(junit), suite("duio.sweep", parts, result.seconds, {"duio": __version__}))
