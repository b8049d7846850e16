"""duio design"""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from duio.cli import options as o


def design(
    spec: o.SpecFile,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="design.json", help="Save the design.")
    ] = None,
    plot: Annotated[
        Path | None,
        Option(metavar="plot.png", help="Draw the string's gain, or else the predicted errors."),
    ] = None,
    compare: Annotated[
        bool, Option("--compare", help="Compare the schemes even if the system is very large.")
    ] = False,
    sets: o.Sets = None,
    as_json: o.AsJson = False,
) -> None:
    """Design and explain the observer, or upgrade a saved design."""
    from duio.cli import closed_loop, explain, show
    from duio.emit.bus_load import bus_load
    from duio.errors import DesignError, DuioError
    from duio.output import check_distinct, check_writable
    from duio.saved.design_file import check_target
    from duio.synthesis import verify
    from duio.synthesis.advice import advise
    from duio.workflows.design import save_design
    from duio.workflows.fault_trial import try_faults
    from duio.workflows.precision import build_warnings

    check_distinct(output, plot)
    if output:
        check_target(output)
    if plot:
        check_writable(plot)
    designed = o.load(spec, sets)
    warnings = [*designed.warnings, *([] if designed.stable else [designed.instability()])]
    if designed.builds and designed.paper:
        try:
            verify(designed.paper.gains)
        except DesignError as error:
            warnings.append(f"{spec}: {error}")
    bus = bus_load(designed)
    warnings += filter(None, [bus.warning])
    if output:
        with show.progress("Scaling for fixed32, and saving"):
            save_design(designed, output)
            with suppress(DuioError):  # Without ranges, it is saved in floats alone.
                warnings += build_warnings(designed)
    with show.progress("Predicting the errors"):
        warnings += designed.forecast.warnings
        _ = designed.prediction  # Cached, for the tables below.
    with show.progress("Closing the loop"):
        warnings += closed_loop.warnings(designed)
    with show.progress("Trying faults"):
        findings = try_faults(designed)
        warnings += filter(None, (finding.warning for finding in findings))
    if not as_json:
        explain.nodes_and_gains(designed)
        explain.sampled(designed)
        explain.deviations(designed)
        explain.integrity(designed, findings)
        closed_loop.explain(designed)
    with show.progress("Comparing the schemes"):
        advice = advise(designed, compare)
    if as_json:
        more = {
            "can": bus.to_dict(),
            "control": closed_loop.figures(designed),
            "faults": [f._asdict() for f in findings],
            "warnings": warnings,
        }
        show.as_json(explain.summary(designed, advice) | more)
    else:
        explain.schemes(designed, advice)
        for line in bus.lines():
            show.say(line)
        if output:
            kept = ", with the same programs and design hashes" * bool(designed.builds)
            show.say(f"Saved the design in {output}{kept}.")
    show.warn(*warnings)
    if plot:
        from duio.reports.design_plots import save_plot

        save_plot(designed, plot)
