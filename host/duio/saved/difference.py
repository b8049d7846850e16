"""Say where a spec's system is not that of a saved design."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from duio.error_text import shown
from duio.model import Array, System
from duio.scenario import Spec
from duio.spec import system_to_dict


def differences(spec: Spec, saved: System) -> list[str]:
    """A phrase for each key, but for settings that the spec leaves to a default or its scenario."""
    system = spec.system
    if system.settings.noise == (spec.scenario.noise if spec.scenario else 0.0):
        system = replace(system, settings=replace(system.settings, noise=saved.settings.noise))
    ours, theirs = _keys(system), _keys(saved)
    keys = [key for key in ours if key in theirs and key not in spec.defaulted]
    return [text for key in keys for text in _differs(key, ours[key], theirs[key])]


def _keys(system: System) -> dict[str, Any]:
    data = system_to_dict(system)
    rest = {key: value for key, value in data["plant"].items() if key[0] not in "AB"}
    data["plant"] = {"discrete": system.plant.discrete, "A": system.plant.A, "B": system.plant.B}
    data["plant"] |= {"operating_point": {}, "modulus": {}, "delay": 0, "length": 0} | rest
    data["network"] = {"one_way": [], "share_inputs": False} | data["network"]
    data["design"] = asdict(system.settings)
    keys: dict[str, Any] = {"name": system.name, "period": system.period}
    keys["control"] = data.get("control")
    keys["the list of nodes"] = [node.name for node in system.nodes]
    tables = {name: data[name] for name in ("plant", "network", "design")}
    for k, (node, table) in enumerate(zip(system.nodes, data["node"], strict=True)):
        tables[f"node.{node.name}"] = (
            {"estimates": None, "same_row": False}
            | table
            | {"C": node.C, "D": system.feedthrough(k)}
        )
    return keys | {f"{name}.{k}": v for name, table in tables.items() for k, v in table.items()}


def _differs(key: str, ours: Any, theirs: Any) -> Iterator[str]:
    if isinstance(ours, np.ndarray):
        yield from _matrix_differs(key, ours, theirs)
    elif ours == theirs:
        return
    elif isinstance(ours, dict) and isinstance(theirs, dict):
        for name in sorted(ours | theirs):
            yield from _differs(f"{key}.{name}", ours.get(name), theirs.get(name))
    elif not (isinstance(ours, list) and isinstance(theirs, list)):
        yield _phrase(key, ours, theirs)
    elif len(ours) != len(theirs):
        yield f"{key} has {len(ours)} entries in the spec and {len(theirs)} in the design"
    else:
        k = next(k for k in range(len(ours)) if ours[k] != theirs[k])
        yield _phrase(f"entry {k + 1} of {key}", ours[k], theirs[k])


def _matrix_differs(key: str, ours: Array, theirs: Array) -> Iterator[str]:
    if ours.shape != theirs.shape:
        mine, saved = (f"{len(matrix)} x {matrix.shape[1]}" for matrix in (ours, theirs))
        yield f"{key} is {mine} in the spec and {saved} in the design"
    elif (ours != theirs).any():
        i, j = np.argwhere(ours != theirs)[0]
        place = f"row {i + 1}, column {j + 1} of {key}"
        yield _phrase(place, float(ours[i, j]), float(theirs[i, j]))


def _phrase(place: str, ours: object, theirs: object) -> str:
    mine, saved = ("not set" if value is None else shown(value) for value in (ours, theirs))
    return f"{place} is {mine} in the spec and {saved} in the design"
