"""Keep names apart wherever they become columns of a trace or a log."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from duio.error_text import at, count, index_of, shown
from duio.errors import InputError
from duio.model import Array, Node, Plant


def names_for(given: Sequence[str] | None, size: int, stem: str, what: str) -> tuple[str, ...]:
    """The `size` given names, or the stem numbered from 1."""
    if given is None:
        return tuple(f"{stem}{k + 1}" for k in range(size))
    if len(given) != size:
        raise InputError(f"has {count(len(given), 'name')}. Give {size}, one for each {what}.")
    check_unique(given)
    return tuple(given)


def check_unique(names: Iterable[str]) -> None:
    """Refuse a list that holds a name twice."""
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f"{shown(name)} is given twice. Rename or remove one.")
        seen.add(name)


def check_columns(plant: Plant, nodes: Sequence[Node]) -> None:
    """Refuse a name that would stand for two signals."""
    owners = {"t": "the time"}
    for key, name, owner in _signals(plant, nodes):
        if name in owners:
            raise InputError(
                f"{key}: {shown(name)} would name both {owners[name]} and {owner} in traces "
                "and logs. Rename one."
            )
        owners[name] = owner


def _signals(plant: Plant, nodes: Sequence[Node]) -> Iterator[tuple[str, str, str]]:
    """(key, column, meaning) of each signal, leaving out an output that repeats one."""
    n, m = plant.B.shape
    rows: dict[str, Array] = dict(zip(plant.states, np.eye(n, n + m), strict=True))
    yield from (("plant.states", name, "a state") for name in plant.states)
    yield from (("plant.inputs", name, "an input") for name in plant.inputs)
    for node in nodes:
        D = np.zeros((len(node.C), m)) if node.D is None else node.D
        for name, row in zip(node.outputs, np.hstack([node.C, D]), strict=True):
            if name not in rows or not np.array_equal(rows[name], row):
                yield f"node.{node.name}.outputs", name, f"a different output of {node.name}"
            rows[name] = row
    if any("." in name for name in (*rows, *plant.inputs)):
        for node in nodes:
            unknown = [name for k, name in enumerate(plant.inputs) if k not in node.known]
            for name in (*plant.states, *unknown):
                yield f"node.{node.name}", f"{node.name}.{name}", f"{node.name}'s estimate"


def check_signals(key: str, names: Iterable[str], plant: Plant, nodes: Sequence[Node]) -> None:
    """Refuse a name that is no state, input or output."""
    signals = [*plant.states, *plant.inputs, *(name for node in nodes for name in node.outputs)]
    with at(key):
        for name in names:
            index_of(name, signals, "state, input or output")


def check_statistics(key: str, table: object, plant: Plant, nodes: Sequence[Node]) -> None:
    """Refuse a name in a table of noise that is not of the kind that the table is for."""
    for name, kind, names in (
        ("noise", "output", [output for node in nodes for output in node.outputs]),
        ("input_size", "input", plant.inputs),
        ("input_time", "input", plant.inputs),
        ("process_noise", "state", plant.states),
    ):
        if isinstance(values := getattr(table, name), dict):
            with at(f"{key}.{name}"):
                for signal in values:
                    index_of(signal, [*names, "all"], kind)
    if isinstance(limits := getattr(table, "alert_limit", None), dict):
        check_signals(f"{key}.alert_limit", limits.keys() - {"all"}, plant, nodes)
