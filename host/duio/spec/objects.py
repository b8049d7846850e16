"""Turn the objects of NumPy, SciPy, python-control and networkx into a spec's plain values.

They are recognised by their attributes, so none of those packages is imported.
"""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from duio.error_text import at, index_of, shown
from duio.errors import InputError
from duio.model import Array
from duio.spec.readers.matrices import read_matrix

_DEEPEST = 20


def plain(value: Any, depth: int = 0) -> Any:
    """A copy in dicts, lists and Python scalars. Arrays of two or more axes stay as they are."""
    if type(value) in (float, int, str):
        return value
    if depth > _DEEPEST:
        raise InputError("a value is nested too deeply. A matrix is a list of rows.")
    if isinstance(value, Mapping):
        return {key: plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, np.generic | np.ndarray) and value.ndim < 2:
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def is_model(value: object) -> bool:
    """Tell whether this is a linear model of python-control or SciPy."""
    return hasattr(value, "dt") or all(hasattr(value, name) for name in "ABCD")


def unpack(data: Mapping[str, object]) -> dict[str, Any]:
    """A copy of the spec, with a model, an (A, B) pair and a graph written out as tables."""
    document: dict[str, Any] = plain(data)
    nodes = document.get("node")
    nodes = [node for node in nodes if isinstance(node, dict)] if isinstance(nodes, list) else []
    if "plant" in document:
        with at("plant"):
            document["plant"], model = _plant(document["plant"], document.get("period"))
        for node in nodes if model is not None else ():
            with at(f"node.{node.get('name')}.C"):
                _pick_outputs(node, model)
    if isinstance(scenario := document.get("scenario"), dict) and callable(scenario.get("plant")):
        scenario["plant"] = {"fmu": scenario["plant"]}
    if hasattr(document.get("network"), "edges"):
        document["network"] = {"links": document["network"]}
    network: Any = document.get("network")
    for key in ("one_way", "links") if isinstance(network, dict) else ():
        if (given := network.get(key)) is not None:
            with at(f"network.{key}"):
                network[key] = _links(given)
            if key == "links" and hasattr(given, "edges") and given.is_directed():
                network["one_way"] = [*network.pop("links"), *(network.get("one_way") or ())]
    return document


def _plant(value: Any, period: object) -> tuple[Any, Any]:
    """The [plant] table, and the state-space model that it came from, if any."""
    if not isinstance(value, dict):
        if not (is_model(value) or isinstance(value, list)):
            return value, None
        value = {"model": value}
    table = {key: item for key, item in value.items() if key != "model" and item is not None}
    model = value.get("model")
    if model is None:
        return table, None
    if table.keys() & {"A", "B", "Ad", "Bd"}:
        raise InputError("give either a model or A and B, not both.")
    if isinstance(model, list) and len(model) == 2:
        return {"A": model[0], "B": model[1], **table}, None
    _check_model(model, period)
    d = "d" * bool(getattr(model, "dt", None))
    names = {"states": labels_of(model, "state"), "inputs": labels_of(model, "input")}
    return {f"A{d}": model.A, f"B{d}": model.B, **names, **table}, model


def _check_model(model: Any, period: object) -> None:
    if not all(hasattr(model, name) for name in "ABCD"):
        raise InputError(
            f"{shown(model)} is neither a pair (A, B) nor a state-space model. Convert a "
            "transfer function with control.ss() or .to_ss(), and linearise a nonlinear model."
        )
    check_period(model, period)


def check_period(model: Any, period: object) -> None:
    """Refuse a discrete model with another period."""
    dt = getattr(model, "dt", None)
    if dt and dt is not True and isinstance(period, int | float) and not math.isclose(dt, period):
        raise InputError(
            f"the model is discrete with dt = {dt}, and period is {period}. Make them the same."
        )


def labels_of(model: Any, kind: str) -> list[str] | None:
    """The model's own names, unless they are python-control's defaults such as x[0]."""
    labels = list(getattr(model, f"{kind}_labels", None) or ())
    letter = {"state": "x", "input": "u", "output": "y"}[kind]
    return None if all(name == f"{letter}[{k}]" for k, name in enumerate(labels)) else labels


def _pick_outputs(node: dict[str, Any], model: Any) -> None:
    """Replace a node's list of the model's outputs, by name or index, with their rows of C."""
    chosen = node.get("C")
    C, D = read_matrix(model.C, None), np.asarray(model.D, np.float64)
    if not (isinstance(chosen, list) and chosen and all(type(k) in (int, str) for k in chosen)):
        if D.any() and node.get("D") is None and (own := read_matrix(chosen, None)).size:
            node["D"] = np.array([_feedthrough_of(row, C, D) for row in own])
        return
    labels = list(getattr(model, "output_labels", None) or ())
    rows = [index_of(k, labels, "output") if isinstance(k, str) else k for k in chosen]
    if len(set(rows)) < len(rows) or not all(0 <= row < len(C) for row in rows):
        raise InputError(
            f"{shown(chosen)} must name different outputs of the model, from 0 to {len(C) - 1}. "
            "For a row of C, write it in double brackets."
        )
    if len(rows) == C.shape[1] and set(chosen) <= {0, 1}:
        raise InputError(
            f"{chosen} could be outputs of the model or a row of C. Write the rows of C in "
            "double brackets, as in model.C[[0, 1]]."
        )
    node["C"] = C[rows]
    if D.any() and node.get("D") is None:
        node["D"] = D[rows]
    if node.get("outputs") is None and labels_of(model, "output"):
        node["outputs"] = [labels[row] for row in rows]


def _feedthrough_of(row: Array, C: Array, D: Array) -> Array:
    """The model's D for a row that is one of the model's C."""
    options = [tuple(d) for c, d in zip(C, D, strict=True) if np.array_equal(c, row)]
    if len(set(options)) != 1:
        raise InputError(
            "the model has feedthrough, and a row here is not one of its outputs. List the outputs "
            "by name or index, or give the node its own D."
        )
    return np.array(options[0])


def _links(links: Any) -> Any:
    """The pairs of a graph or an array."""
    if not hasattr(links, "edges"):
        return links.tolist() if isinstance(links, np.ndarray) else links
    if any(weight != 1 for _, _, weight in links.edges(data="weight", default=1)):
        raise InputError("every link has weight 1. Remove the graph's weights.")
    return plain(list(links.edges()))
