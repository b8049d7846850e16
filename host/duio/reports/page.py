"""The report: one HTML file that needs no other, and runs no script."""

import base64
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path

from duio.model import ByName, System
from duio.output import MARK, write_file
from duio.reports import provenance
from duio.reports.canvas import short
from duio.reports.fault_list import described
from duio.reports.network import diagram
from duio.reports.plots import plots
from duio.sim.verdict import Result
from duio.spec import system_to_dict
from duio_codegen.rendering import environment


def write_report(result: Result, path: str | PathLike[str]) -> None:
    """Save the verdict and its reasons, the evidence, and what it takes to repeat the run."""
    templates = environment("duio.reports", html=True)
    templates.filters |= {"figure": _figure, "stated": _stated, "base64": _base64, "short": short}
    spec, simulated = result.design.spec, result.command != "replay"
    page = templates.get_template("report.html.j2").render(
        mark=MARK,
        result=result,
        design=result.design,
        system=spec.system,
        scenario=spec.scenario,
        simulated=simulated,
        control=_control(spec.system),
        outcome=_outcome(result),
        duration=max(result.ticks - 1, 0) * spec.system.period,
        diagram=diagram(spec.system),
        at_fault=_at_fault(result),
        plots=plots(result),
        faults=list(described(spec)),
        command=provenance.command(result),
        hashes=provenance.hashes(result),
        versions=provenance.versions(result),
        written=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
    )
    write_file(Path(path), page.encode(errors="replace"))


def _control(system: System) -> str:
    keys = system_to_dict(system)["control"] if system.control else {}
    return ", ".join(f"{k} {_stated(v)}" for k, v in keys.items() if isinstance(v, str | float))


def _outcome(result: Result) -> str:
    if any(part.name == "completion" for part in result.parts):
        return "incomplete"
    return result.word.lower()


def _at_fault(result: Result) -> set[str]:
    """The nodes that saturated, or whose error was beyond the tolerance."""
    return {node.name for node in result.nodes if node.saturated or not node.within_tolerance}


def _figure(value: float | None, unit: str = "") -> str:
    if value is None or math.isnan(value):
        return "\u2013"
    return "not finite" if math.isinf(value) else f"{float(f'{value:.4g}'):g} {unit}".strip()


def _stated(value: ByName | str) -> str:
    """A number, a table of numbers, or a word."""
    if isinstance(value, Mapping):
        return ", ".join(f"{name} {_figure(number)}" for name, number in value.items())
    return value if isinstance(value, str) else _figure(value)


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
