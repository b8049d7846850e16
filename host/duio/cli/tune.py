"""duio tune"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from duio.cli import options as o

if TYPE_CHECKING:
    from duio.workflows.tune import Tuning


def tune(
    spec: o.SpecFile,
    log: o.Logs,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write the tuned spec here.")
    ] = None,
    lags: Annotated[bool, Option("--lags", help="Also fit each vehicle's tau.")] = False,
    column: o.Columns = None,
    dbc: o.Dbcs = None,
    max_gap: o.MaxGap = None,
    sets: o.Sets = None,
    as_json: o.AsJson = False,
) -> None:
    """Fit the noise settings to a log.

    The log needs no true states. A quarter of it is held out, and shows the fit before and after.
    """
    from duio.cli import show
    from duio.workflows.tune import tune as fit

    run = partial(
        fit,
        spec,
        log,
        output,
        lags=lags,
        columns=o.columns(column),
        dbc=dbc or (),
        max_gap=max_gap,
        overrides=o.overrides(sets),
    )
    with show.outcome("Fitting", run) as tuning:
        _show(tuning, as_json, bool(output))


def _show(tuning: "Tuning", as_json: bool, asked: bool) -> None:
    from duio.cli import show

    show.warn(*tuning.warnings)
    if as_json:
        scores = {
            name: {"before": a._asdict(), "after": b._asdict()}
            for name, (a, b) in tuning.scores.items()
        }
        found = {**tuning.settings, "tau": tuning.lags, "held_out": scores, "gain": tuning.gain}
        show.as_json(found | {"path": tuning.path, "warnings": tuning.warnings})
        return
    show.say("Innovations on the quarter of the log that was held out; a ratio near 1 is right:")
    show.table(
        ["output", "noise", "rms before", "rms after", "over predicted, before", "after"],
        (
            [name, tuning.settings["noise"][name], a.rms, b.rms, a.ratio, b.ratio]
            for name, (a, b) in tuning.scores.items()
        ),
    )
    show.say(f"The log likelihood of a held-out sample changed by {tuning.gain:+.3g} in the mean.")
    if tuning.lags:
        show.say(f"tau = {tuning.lags}")
    if tuning.path or not asked:
        show.say(f"Wrote {tuning.path}." if asked else "Add -o FILE to write the tuned spec.")
    else:
        import tomlkit

        print(tomlkit.dumps({"design": tuning.settings}))
