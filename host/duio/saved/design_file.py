"""design.json: a design saved so that, once reviewed, it is deployed unchanged."""

import hashlib
import json
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from duio.error_text import at, listed, shown
from duio.errors import InputError
from duio.output import DESIGN_MARK, check_writable, has_mark, write_file
from duio.saved import format1, restore
from duio.saved.builds import all_builds, builds_to_keys, check_versions, read_builds
from duio.saved.difference import differences
from duio.saved.jsontext import dense, json_text
from duio.saved.keys import FORMAT, SavedFormat2
from duio.saved.ranges import find_ranges
from duio.scenario import Spec
from duio.spec.as_dict import pack, system_from_dict, system_to_dict
from duio.spec.readers.limits import MAX_ARCHIVE_BYTES
from duio.spec.readers.text import readable
from duio.spec.validation import validate
from duio.synthesis.design import Design
from duio.version import __version__

_is_design = partial(has_mark, mark=DESIGN_MARK)
_AGAIN = "Restore the file, or save it again with: duio design SPEC -o design.json"
_MOST_DIFFERENCES = 4
_OF_THE_RUN = ("other_load", "confirm")
"""The keys of [can] that describe the bus's other users and the drivers, not the design."""
_OPERATION_DEPTH = 6
"""How deep an operation lies in the file. Each gets one line."""


def check_target(target: Path) -> None:
    """Refuse a path at which no design can be saved."""
    if target.suffix.lower() != ".json":
        raise InputError(f"{target}: a saved design is known by its name. End it with .json.")
    check_writable(target, _is_design)


def write_design(design: Design, target: Path) -> None:
    """Write design.json, in fixed point too if the spec states ranges or has a scenario."""
    check_target(target)
    design = replace(design, saved_prediction=design.prediction)
    with suppress(InputError):
        design = replace(design, ranges=find_ranges(design))
    data = _contents(design)
    data["checksum"] = _checksum(data)
    content = json_text(data, _OPERATION_DEPTH).encode()
    system_from_dict(data["system"], f"{target}: could not be read again")
    if len(content) > MAX_ARCHIVE_BYTES:
        raise InputError(f"{target}: would be too large to read again. Use the spec in its place.")
    write_file(target, content, _is_design)


def read_design(path: Path, spec: Spec | None = None) -> Design:
    """Read a design.json, and design nothing. With `spec`, take that scenario, faults and check."""
    with at(path):
        data = _document(path)
        with _damaged():
            saved = validate(format1.Keys if data["format"] == 1 else SavedFormat2, data)
        if isinstance(saved, SavedFormat2):
            check_versions(saved)
        with _damaged():
            system = restore.with_nodes(saved, system_from_dict(saved.system, "system"))
            system = restore.with_statistics(saved, system)
            sampling = restore.restore_sampling(saved, system)
            ranges = restore.restore_ranges(saved, system)
            if _checksum(data) != saved.checksum:
                raise InputError("was edited after it was saved: its checksum no longer matches.")
            if isinstance(saved, SavedFormat2):
                builds, reason = read_builds(saved), saved.reason
                prediction = restore.restore_prediction(saved, system)
            else:
                assert isinstance(saved, format1.Keys)
                builds, reason, prediction = format1.read_builds(saved, system), "", None
        own = Spec(system, ranges=dict(saved.ranges), path=path, can=dict(saved.can))
        if spec is not None:
            own = _with_scenario(own, spec)
    radius = math.inf if saved.radius is None else saved.radius
    return Design(own, sampling, radius, ranges, builds, prediction, reason=reason)


def _contents(design: Design) -> dict[str, Any]:
    gains, sampling, ranges = design.gains, design.sampling, design.ranges
    builds = all_builds(design)
    bounds = ("chi", "gamma", "chi_min", "gamma_min", "gamma_paper", "gamma_proof")
    return {
        "about": f"{DESIGN_MARK} Do not edit it: change the spec, and design again.",
        "format": FORMAT,
        "duio": __version__,
        "checksum": "",
        "design_hashes": {name: programs[0].design_hash for name, programs in builds.items()},
        **{name: float(getattr(gains, name)) for name in bounds},
        "kappa": sampling.kappa,
        "radius": design.radius if math.isfinite(design.radius) else None,
        "warnings": list(gains.warnings),
        "system": system_to_dict(design.system),
        "reason": design.reason,
        "statistics": _lists(design.system.statistics),
        "prediction": _lists(design.prediction),
        "can": _can_table(design.spec),
        "ranges": dict(design.spec.ranges),
        "fixed_ranges": ranges
        and {
            "quantities": ranges.quantities.tolist(),
            "outputs": dict(sorted(ranges.outputs.items())),
            **({"estimates": dict(ranges.estimates)} if ranges.estimates else {}),
        },
        "scale": gains.scale.tolist(),
        "Ad": pack(sampling.Ad),
        "Bd": pack(sampling.Bd),
        "nodes": [_node(design, index) for index in range(len(gains.nodes))],
        **builds_to_keys(builds),
    }


def _lists(record: Any) -> object:
    """A dataclass of arrays, or None, as JSON values."""
    return record and json.loads(json.dumps(asdict(record), default=lambda array: array.tolist()))


def _node(design: Design, index: int) -> dict[str, Any]:
    node, own = design.system.nodes[index], design.gains.nodes[index]

    def pairs(poles: Iterable[complex]) -> list[list[float]]:
        return [[float(pole.real), float(pole.imag)] for pole in poles]

    return {
        "name": node.name,
        **({"holds": [design.system.plant.states[k] for k in node.holds]} if node.holds else {}),
        "W": dense(own.W),
        "L": dense(own.L),
        "P": pack(own.P),
        "placed_poles": pairs(own.placed_poles),
        "fixed_poles": pairs(own.fixed_poles),
        "bad_zeros": pairs(own.bad_zeros),
        "rank_condition": bool(own.rank_condition),
        "identifiable": list(map(bool, own.identifiable)),
        "Ld": pack(design.sampling.Ld[index]),
    }


def _can_table(spec: Spec) -> object:
    try:
        return json.loads(json.dumps(dict(spec.can), allow_nan=False))
    except (TypeError, ValueError):
        raise InputError(
            f"{spec.path or 'The spec'}: can: holds a date, or a number that is not finite. "
            "Use text and finite numbers."
        ) from None


def _checksum(data: dict[str, Any]) -> str:
    """Of the values, so that line ends, indentation and the order of keys may change."""
    text = json.dumps(data | {"checksum": ""}, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


@contextmanager
def _damaged() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{error} {_AGAIN}") from None


def _document(path: Path) -> dict[str, Any]:
    with readable(path, MAX_ARCHIVE_BYTES):
        raw = path.read_bytes()
    with _damaged():
        try:
            data = json.loads(raw)
        except json.JSONDecodeError as error:
            place = f"line {error.lineno}, column {error.colno}"
            raise InputError(f"is not JSON, or is cut short: {error.msg} ({place}).") from None
        except UnicodeError:
            raise InputError("is not UTF-8 or UTF-16 text. Was it saved in a code page?") from None
        except (ValueError, RecursionError):
            raise InputError("is nested too deeply, or has a number too long, to read.") from None
    if not isinstance(data, dict) or not {"format", "checksum"} & set(data):
        raise InputError(
            "is not a saved design. A spec is a TOML file, from which duio design SPEC -o "
            "design.json saves one."
        )
    version = data.get("format")
    if type(version) is int and version > FORMAT:
        raise InputError(
            f"has format {shown(version)}, and duio {__version__} reads up to format "
            f"{FORMAT}. Upgrade duio, or design again from the spec."
        )
    if version not in range(1, FORMAT + 1):
        raise InputError(f"format: must be from 1 to {FORMAT}, not {shown(version)}. {_AGAIN}")
    return data


def _with_scenario(own: Spec, spec: Spec) -> Spec:
    if design := differences(spec, own.system):
        more = len(design) - _MOST_DIFFERENCES
        listing = "; ".join(design[:_MOST_DIFFERENCES]) + f"; and {more} more" * (more > 0)
        raise InputError(
            f"is not a design of {spec.path or 'this spec'}: {listing}. Use the spec that it was "
            "made from, or design again."
        )
    can = {key: value for key, value in spec.can.items() if key in _OF_THE_RUN}
    can = {key: value for key, value in own.can.items() if key not in _OF_THE_RUN} | can
    changed = [f"ranges.{key}" for key in spec.ranges if spec.ranges[key] != own.ranges.get(key)]
    changed += [f"can.{key}" for key in spec.can if spec.can[key] != can.get(key)]
    note = (
        f"{listed(changed, _MOST_DIFFERENCES)} cannot change a saved design, whose ranges and bus "
        "are fixed. Design again for that."
    )
    if any(key.startswith(given) for key in changed for given in spec.overrides):
        raise InputError(note)
    ranges, unused = {**spec.ranges, **own.ranges}, (note,) * bool(changed)
    return replace(
        spec, system=own.system, ranges=ranges, can=can, design_path=own.path, warnings=unused
    )
