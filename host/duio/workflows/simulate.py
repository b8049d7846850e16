"""Run a spec's scenario on the host."""

from collections.abc import Callable

from duio.sim.running import Progress, run, scenario_experiment
from duio.sim.verdict import Result
from duio.workflows.design import PathName, Source, design as get_design
from duio.workflows.outputs import checked_outputs
from duio.workflows.precision import with_warnings
from duio.workflows.setup import Choice, host_bench


def simulate(
    source: Source,
    *,
    numbers: Choice = None,
    trace: PathName | None = None,
    report: PathName | None = None,
    junit: PathName | None = None,
    progress: Progress | None = None,
    warn: Callable[[str], None] | None = None,
) -> Result:
    """Run the scenario on the host alone, by default in float64. A failed check is no error."""
    design, outputs = get_design(source), checked_outputs(trace, report, junit, progress, warn)
    experiment = scenario_experiment(design)
    bench = host_bench(design, experiment.world, numbers)
    return run("simulate", design, experiment, bench, outputs, with_warnings)
