"""The `hil` fixture. Every pytest run loads this module, so the rest of duio loads on use.

For the same reason, loading it must work with an old pytest and pluggy, such as a distribution's.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Generator, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from duio.errors import InputError

if TYPE_CHECKING:
    from duio.sim.verdict import Result
    from duio.workflows.design import Source

_SHORT_FORMS = ("--port", "--board")


def pytest_addoption(parser: pytest.Parser) -> None:
    """Where the `hil` fixture runs, and what it leaves."""
    add = parser.getgroup("duio", "hardware in the loop with duio").addoption
    for name, metavar, text in (
        ("port", "[NODE=]URL", "A board's serial port. A node without one is emulated."),
        ("board", "[NODE=]BOARD", "The board to emulate; by default virtual-m4f."),
        ("numbers", "[NODE=]FORMAT", "float32 or fixed32."),
    ):
        add(f"--duio-{name}", action="append", metavar=metavar, help=text)
    add("--duio-app", action="store_true", help="Run the applications, on a modelled CAN bus.")
    add("--duio-baud", type=int, metavar="RATE", help="The baud rate of the boards' UARTs.")
    add("--duio-reports", type=Path, metavar="DIR", help="Leave an HTML report of each run here.")


@pytest.hookimpl(hookwrapper=True)  # `wrapper` needs pluggy 1.1.
def pytest_load_initial_conftests(
    parser: pytest.Parser, args: list[str]
) -> Generator[None, None, None]:
    """Read --port and --board as ours, once it is plain that nobody else has declared them."""
    yield
    if any(arg.partition("=")[0] in _SHORT_FORMS for arg in args):
        with suppress(pytest.UsageError):  # pytest reports it when it parses them itself.
            unknown = parser.parse_known_and_unknown_args(args)[1]
            for k, arg in enumerate(args):
                if arg in unknown and arg.partition("=")[0] in _SHORT_FORMS:
                    args[k] = f"--duio-{arg[2:]}"


def pytest_configure(config: pytest.Config) -> None:
    """Refuse bad options before any test runs."""
    if config.getoption("duio_port") and (config.getoption("numprocesses", 0) or 0) > 1:
        raise pytest.UsageError("Parallel tests cannot share a board. With --duio-port, use -n 0.")
    try:
        _defaults(config)
    except InputError as error:
        raise pytest.UsageError(str(error)) from None


def _defaults(config: pytest.Config) -> dict[str, Any]:
    """The keywords of `duio.hil` that the command line gives."""
    port, board, numbers, baud = (
        config.getoption(f"duio_{name}") for name in ("port", "board", "numbers", "baud")
    )
    app = {"app": True} if config.getoption("duio_app") else {}
    if not (port or board or numbers) and baud is None:
        return app
    from duio.boards import LineOptions
    from duio.cli import options

    named, unnamed = options.ports(port)
    return app | {
        "ports": named,
        "search": unnamed,
        "board": options.per_node(board, "--duio-board"),
        "numbers": options.per_node(numbers, "--duio-numbers"),
        "line": None if baud is None else LineOptions(baud),
    }


class Hil:
    """Runs specs on boards for one test."""

    def __init__(self, request: pytest.FixtureRequest) -> None:
        self._test, self._folder, self._config = request.node, request.path.parent, request.config
        self._runs = 0

    def __call__(
        self,
        spec: Source,
        *,
        design: str | PathLike[str] | None = None,
        overrides: Mapping[str, Any] | None = None,
        check: bool = True,
        expect_failure: bool = False,
        **keywords: Any,
    ) -> Result:
        """Run a spec, and fail the test if the verdict is a failure.

        `design` is a design.json to run in the spec's scenario.
        With `expect_failure` the test fails if the run passes, and with `check=False` neither is
        asserted. Other keywords go to `duio.hil`, and take precedence over the command line.
        """
        __tracebackhide__ = True
        from duio.reports.page import write_report
        from duio.workflows.design import design as get_design
        from duio.workflows.hil import hil

        given = {key: value for key, value in keywords.items() if value is not None}
        if given.keys() & {"ports", "search"}:
            given = {"ports": {}, "search": ()} | given
        report = self._next_report()
        saved = design and self._located(design)
        designed = get_design(self._located(spec), overrides=overrides, saved=saved)
        arguments: dict[str, Any] = {"report": report} | _defaults(self._config) | given
        result = hil(designed, **arguments)
        if report and "report" in given:
            write_report(result, report)
        verdict = _verdict(result, report)
        self._test.add_report_section("call", "duio", verdict)
        if check and result.passed == expect_failure:
            outcome = "passed, and was expected to fail" if result.passed else "failed"
            pytest.fail(f"The run {outcome}.\n{verdict}")
        return result

    def _located(self, spec: Any) -> Any:
        """A relative path is looked for beside the test first."""
        if isinstance(spec, str | PathLike) and (self._folder / spec).exists():
            return self._folder / spec
        return spec

    def _next_report(self) -> Path | None:
        folder: Path | None = self._config.getoption("duio_reports")
        if folder is None:
            return None
        self._runs += 1
        test = self._test.nodeid
        # The digest keeps apart the tests whose names differ only in what a file name cannot hold.
        digest = hashlib.sha256(f"{test} {self._runs}".encode()).hexdigest()[:6]
        name = re.sub(r"[^A-Za-z0-9_]+", "-", test.rpartition(".py::")[2]).strip("-")[:100]
        path = self._config.invocation_params.dir / folder / f"{name}-{self._runs}-{digest}.html"
        self._test.user_properties.append(("duio_report", str(path)))
        return path


def _verdict(result: Result, report: Path | None) -> str:
    parts = sorted(result.parts, key=lambda part: part.passed)
    lines = [f"{'PASS' if part.passed else 'FAIL'} {part.name}: {part.reason}" for part in parts]
    lines += [f"Warning: {warning}" for warning in result.warnings]
    return "\n".join(lines + [f"Report: {report}"] * (report is not None))


@pytest.fixture
def hil(request: pytest.FixtureRequest) -> Hil:
    """hil(spec) runs a duio spec on boards, fails the test if that fails, and gives the Result."""
    return Hil(request)
