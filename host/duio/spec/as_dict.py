"""A System as plain JSON values, for design.json."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from duio.error_text import at
from duio.errors import InputError
from duio.model import Array, Controller, FeedbackLaw, HeadwayLaw, System
from duio.spec.load import parse_spec
from duio.spec.objects import plain

_RARE = ("input_size", "input_time", "process_noise", "gate", "alert_limit")
_OF_SIGNALS = ("operating_point", "modulus", "delay", "length")
"""These are written only where they are stated."""


def system_to_dict(system: System) -> dict[str, Any]:
    """The system in the keys of a spec, with a sparse matrix listed by its entries."""
    plant, network = system.plant, system.network
    d, design = "d" * plant.discrete, asdict(system.settings)

    def named(pairs: tuple[tuple[int, int], ...]) -> list[list[str]]:
        return [[system.nodes[end].name for end in pair] for pair in pairs]

    return {
        "name": system.name,
        "period": system.period,
        "plant": {
            f"A{d}": pack(plant.A),
            f"B{d}": pack(plant.B),
            "states": list(plant.states),
            "inputs": list(plant.inputs),
            "input_bound": plant.input_bound,
            "units": dict(plant.units),
            **{key: plain(own) for key in _OF_SIGNALS if (own := getattr(plant, key))},
        },
        "node": [
            {
                "name": node.name,
                "C": pack(node.C),
                "outputs": list(node.outputs),
                "known_inputs": [plant.inputs[k] for k in node.known],
            }
            | ({} if node.D is None else {"D": pack(node.D)})
            | ({"estimates": [plant.states[k] for k in node.estimates]} if node.estimates else {})
            | ({"same_row": True} if node.same_row else {})
            for node in system.nodes
        ],
        "network": {
            "links": named(network.links),
            **({"one_way": named(network.one_way)} if network.one_way else {}),
            "message_period": network.message_ticks * system.period,
            "max_delay": network.max_delay,
            "timeout": network.timeout,
            **({"share_inputs": True} if network.share_inputs else {}),
        },
        "design": {
            key: value for key, value in design.items() if value is not None or key not in _RARE
        },
        **({"control": _control(system, system.control)} if system.control else {}),
    }


def _control(system: System, control: Controller) -> dict[str, Any]:
    law, idle = control.law, control.if_invalid
    keys = {"law": "headway" if isinstance(law, HeadwayLaw) else "paper", **asdict(law)}
    if isinstance(law, FeedbackLaw):
        keys = {"law": "feedback", "K": pack(law.K)}
    keys |= {"limits": control.limits.tolist(), "engage": control.engage}
    if control.otherwise or isinstance(law, HeadwayLaw) or (idle != system.point.u).any():
        keys["if_invalid"] = control.otherwise or float(idle[0])
    return keys


def pack(matrix: Array) -> object:
    """A list of rows or, for a large matrix of mostly zeros, its shape and entries."""
    rows, columns = np.nonzero((matrix != 0) | np.signbit(matrix))
    if matrix.size <= 400 or 4 * len(rows) > matrix.size:
        return matrix.tolist()
    entries = [[int(i), int(j), float(matrix[i, j])] for i, j in zip(rows, columns, strict=True)]
    return {"shape": list(matrix.shape), "entries": entries}


def system_from_dict(data: object, where: str) -> System:
    """Check what `system_to_dict` gave. Errors start with `where`. No file is read."""
    with at(where):
        if not isinstance(data, Mapping):
            raise InputError("the system is not a table of keys. Write the file again.")
        plant, nodes = data.get("plant"), data.get("node")
        tables = [plant, data.get("control"), *(nodes if isinstance(nodes, list) else ())]
        matrices = [
            t.get(key) for t in tables if isinstance(t, Mapping) for key in (*"ABCDK", "Ad", "Bd")
        ]
        if "scenario" in data or any(isinstance(matrix, str) for matrix in matrices):
            raise InputError("a saved system names no files and has no scenario. Write it again.")
        return parse_spec(data).system
