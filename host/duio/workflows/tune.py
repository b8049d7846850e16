"""Fit a spec's noise settings to a log that has no true states."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from duio.error_text import at, listed
from duio.errors import InputError
from duio.model import System
from duio.output import check_writable, has_mark, keeping, write_file
from duio.scenario import Spec
from duio.sim.logs.fitting import Fitted, Score, fit_log
from duio.sim.running import Progress
from duio.spec import load_spec, parse_spec, set_keys
from duio.spec.document import read_document, read_text
from duio.spec.objects import unpack
from duio.spec.rewrite import moved, rewritten
from duio.synthesis.assumed_noise import statistics_for
from duio.synthesis.schemes import SCHEMES
from duio.workflows.design import PathName
from duio.workflows.logs import Paths, log_keys, recorded

_MARK = "# Tuned by duio"


@dataclass(frozen=True, eq=False)
class Tuning:
    """What `tune` found."""

    settings: Mapping[str, Mapping[str, float]]
    """noise, input_size, input_time and process_noise, each by name."""
    lags: list[float] | None
    scores: Mapping[str, tuple[Score, Score]]
    """By output, before and after, on samples that the fit did not score."""
    warnings: tuple[str, ...]
    spec: Mapping[str, Any] = field(repr=False)
    """The whole spec, which any function takes as its source."""
    path: Path | None = None

    @property
    def gain(self) -> float:
        """By how much the log likelihood of a held-out sample has risen, in the mean."""
        return float(np.mean([before.cost - after.cost for before, after in self.scores.values()]))


def tune(
    source: PathName | Mapping[str, Any],
    log: Paths,
    output: PathName | None = None,
    *,
    lags: bool = False,
    columns: Mapping[str, str] | None = None,
    dbc: Paths = (),
    max_gap: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """Fit noise, input_size, input_time and process_noise to a log.

    A spec without a scheme gets `kalman`.

    Args:
        source: The path of a spec, or a dict of its keys.
        log: A file of any kind in the manual, or several that are merged by time.
        output: A file that gets the whole spec, with the fitted settings and the source's comments.
        lags: Also fit each vehicle's tau.
        columns: The log's names for the spec's signals and for "t", where they differ.
        dbc: DBC files that decode raw CAN frames.
        max_gap: Samples that are more seconds apart have a gap between them.
        overrides: Keys of the spec to set, by their dotted names, as in {"faults.loss": 0.1}.
        progress: Called now and then with what is done, and the whole.

    Returns:
        The fitted `settings` and `lags`, the held-out `scores`, and the tuned `spec`.

    Examples:
        >>> tuning = duio.tune("spec.toml", "drive.csv", "tuned.toml")
        >>> "noise" in tuning.settings
        True
    """
    spec, document, text, folder = _source(source, overrides or {})
    if lags and "platoon" not in document:
        raise InputError("--lags fits the tau of a [platoon], and this spec has none.")
    target = Path(output) if output else None
    if target:
        check_writable(target, _is_tuned)
    keys = log_keys(spec, columns or {}, dbc, max_gap)
    data, system = recorded(spec, log, keys, [output]), spec.system
    system = replace(system, statistics=statistics_for(spec))
    fitted = fit_log(system, data, lags, progress or (lambda *_: None))
    found = fitted.settings.pop("tau")
    plant = system.plant
    taus = [
        found.get(name, float(f"{-1 / plant.A[k, k]:.12g}"))
        for k, name in enumerate(plant.states)
        if lags and name[0] == "a"
    ]
    settings = _whole(system, fitted)
    changes: dict[str, Any] = {
        f"design.{key}": values for key, values in settings.items() if values
    }
    changes |= {"platoon.tau": taus} if lags else {}
    own = document.get("design", {})
    if not own.keys() & {"scheme", "chi", "gamma", "kappa"}:
        changes["design.scheme"] = "kalman"
    if keys:
        stated = document.get("log", {})
        keys |= (
            {"dbc": [str(Path(name).resolve()) for name in keys["dbc"]]} if "dbc" in keys else {}
        )
        keys |= (
            {"columns": stated.get("columns", {}) | keys["columns"]} if "columns" in keys else {}
        )
        changes["log"] = stated | keys
    tuned = set_keys(document, changes)
    warnings = (
        *data.warnings,
        *_cautions(system, fitted, tuned["design"], "design.scheme" in changes),
    )
    tuning = Tuning(
        settings, taus or None, fitted.scores, warnings, moved(tuned, folder, Path()), None
    )
    if target:
        body = rewritten(text, moved(tuned, folder, target.parent))
        body = body.partition("\n")[2] if body.startswith(_MARK) else body
        with keeping(tuning):
            write_file(
                target, f"{_MARK}: the four noise settings are fitted to a log.\n{body}", _is_tuned
            )
    return replace(tuning, path=target)


def _is_tuned(path: Path) -> bool:
    return has_mark(path, _MARK)


def _source(source: object, overrides: Mapping[str, Any]) -> tuple[Spec, dict[str, Any], str, Path]:
    """The spec, its tables, its text and its folder."""
    if isinstance(source, Mapping):
        document = set_keys(source, overrides)
        return parse_spec(document), unpack(document), "", Path()
    if not isinstance(source, str | PathLike) or (path := Path(source)).suffix.lower() == ".json":
        raise InputError(
            "tune writes a spec, so it needs one: a TOML file or a dict, and no design."
        )
    spec = load_spec(path, overrides)
    with at(path):
        text = read_text(path)
    return spec, read_document(path, overrides), text, path.parent


def _whole(system: System, fitted: Fitted) -> dict[str, dict[str, float]]:
    """Every value in the spec's order. One that was not fitted stays as it was assumed."""
    plant = system.plant
    names = {
        "noise": system.outputs,
        "input_size": plant.inputs,
        "input_time": plant.inputs,
        "process_noise": plant.states,
    }
    return {
        key: {
            name: fitted.settings[key].get(name, float(f"{value:.3g}"))
            for name, value in zip(own, getattr(system.assumptions, key), strict=True)
        }
        for key, own in names.items()
    }


def _cautions(system: System, fitted: Fitted, design: Mapping[str, Any], chosen: bool) -> list[str]:
    notes = []
    if fitted.unfitted:
        notes.append(
            f"The log has too few changing samples of {listed(fitted.unfitted)} to fit their noise."
        )
    if worse := [name for name, (_, after) in fitted.scores.items() if not 0.5 < after.ratio < 2]:
        notes.append(
            f"On the held-out samples, {listed(worse)} scatter by over twice or under half of "
            "what was fitted. The log is uneven: log.start and log.end choose a part."
        )
    if chosen:
        notes.append('The spec named no scheme, so the tuned one has scheme = "kalman".')
    elif (
        design.get("scheme", "implicit") in set(SCHEMES) - {"kalman"}
        and system.settings.decay != "auto"
    ):
        notes.append(
            'In this scheme L follows the noise only with decay = "auto". Or try scheme = "kalman".'
        )
    return notes
