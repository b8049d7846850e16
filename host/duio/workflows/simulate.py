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
    bounds: bool = False,
) -> Result:
    """Run the spec's scenario on the host alone.

    Args:
        source: A spec or a design.json by its path, a dict of a spec's keys, or a `System`, `Spec`
            or `Design`.
        numbers: "float64", the default, "float32" or "fixed32". One name, or names by node with "*"
            for the rest.
        trace: A CSV file that gets every tick.
        report: An HTML file that gets the verdict and its plots.
        junit: An XML file that gets the verdict, for CI.
        progress: Called now and then with what is done, and the whole.
        warn: Called with each warning that is known before the run, at once.
        bounds: Whether the trace also has each estimate's bound and validity, and the outputs'.

    Returns:
        The verdict and the history. A failed check is no error: look at `passed`.

    Examples:
        >>> result = duio.simulate("spec.toml", trace="trace.csv")
        >>> result.passed
        True
    """
    design, outputs = (
        get_design(source),
        checked_outputs(trace, report, junit, progress, warn, bounds),
    )
    experiment = scenario_experiment(design)
    bench = host_bench(design, experiment.world, numbers)
    return run("simulate", design, experiment, bench, outputs, with_warnings)
