"""The paper's platoon, from its spec to a verdict."""

import tomllib
from functools import partial
from pathlib import Path

from duio.output import check_writable
from duio.reports.plots import save_error_plot
from duio.sim.running import Progress
from duio.sim.verdict import Result
from duio.spec import template
from duio.workflows.design import design as get_design
from duio.workflows.hil import hil
from duio.workflows.setup import Choice

_THE_PAPERS = {"design.scheme": "implicit"}


class Demo:
    """The design, and the files that its run leaves in a folder."""

    def __init__(self, folder: Path) -> None:
        self.plot, self.report = folder / "errors.png", folder / "report.html"
        self.trace = folder / "trace.csv"
        check_writable(self.plot)
        self.design = get_design(tomllib.loads(template("platoon")), overrides=_THE_PAPERS)

    def run(self, board: Choice, numbers: Choice, progress: Progress) -> Result:
        """Run it on emulated boards."""
        run = partial(hil, trace=self.trace, report=self.report, progress=progress)
        result = run(self.design, board=board, numbers=numbers)
        save_error_plot(result, self.plot)
        return result
