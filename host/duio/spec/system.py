"""Build the System from the tables that a design depends on."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from duio.error_text import at, count, index_of, shown, within
from duio.errors import InputError
from duio.model import Array, Network, Node, Plant, Settings, System, by_name
from duio.spec.control import build_control
from duio.spec.names import check_columns, check_signals, check_statistics, check_unique, names_for
from duio.spec.platoon import build_platoon
from duio.spec.readers.limits import MAX_DELAY_TICKS, MAX_MESSAGE_TICKS, MAX_OUTPUTS
from duio.spec.readers.matrices import read_matrix
from duio.spec.schema import Document, Matrices, NetworkTable, NodeTable, PlantTable


def build_system(document: Document, base: Path | None) -> System:
    """The system, with its files read relative to `base`."""
    plant, nodes = _plant_and_nodes(document, base)
    names = [node.name for node in nodes]
    with at("network.links"):
        links = _links(document, names)
    with at("network.one_way"):
        one_way = _pairs(document.network.one_way or (), names)
    links |= {(a, b) for a, b in one_way if a < b and (b, a) in one_way}
    one_way -= links | {(b, a) for a, b in links}
    network = _network(document.network, tuple(sorted(links)), document.period)
    network = replace(
        network, one_way=tuple(sorted(one_way)), share_inputs=document.network.share_inputs
    )
    design = dict(document.design)
    check_statistics("design", document.design, plant, nodes)
    design["noise"] = design["noise"] or 0.0
    name = document.name or ("platoon" if document.platoon else "observer")
    system = System(name, document.period, plant, nodes, network, Settings(**design))
    with at("platoon.delay" if document.platoon else "plant.delay"):
        _check_delays(system)
    with within("control"):
        control = build_control(document.control, system, base) if document.control else None
    return replace(system, control=control)


def _check_delays(system: System) -> None:
    plant, period = system.plant, system.period
    for name in plant.delay if isinstance(plant.delay, Mapping) else ():
        index_of(name, [*plant.inputs, "all"], "input")
    for delay in by_name(plant.delay, plant.inputs, 0).tolist():
        nearest = min(round(delay / period), MAX_DELAY_TICKS) * period
        if not math.isclose(nearest, delay, rel_tol=1e-6):
            raise InputError(
                f"{delay:g} s must be a multiple of period ({period:g} s), up to "
                f"{MAX_DELAY_TICKS:,} of them. The nearest is {nearest:.9g}."
            )
    if system.delay_ticks.any() and any(node.same_row for node in system.nodes):
        raise InputError("cannot be combined with same_row. Remove one of them.")


def _plant_and_nodes(document: Document, base: Path | None) -> tuple[Plant, tuple[Node, ...]]:
    if document.platoon:
        if document.plant or document.node:
            raise InputError("[platoon] replaces [plant] and [[node]]. Remove it, or them.")
        with within("platoon"):
            return build_platoon(document.platoon)
    if not document.plant:
        raise InputError("there is no plant. Add [plant] and [[node]] tables, or [platoon].")
    if not document.node:
        raise InputError("there is no node. Add a [[node]] table with a name and C.")
    plant = _plant(document.plant, base)
    with at("node.name"):
        check_unique(table.name for table in document.node)
    nodes: list[Node] = []
    for table in document.node:
        nodes.append(_node(table, plant, base))
        if sum(len(node.C) for node in nodes) > MAX_OUTPUTS:
            raise InputError(f"node: the limit is {MAX_OUTPUTS} outputs in all. Measure fewer.")
    check_columns(plant, nodes)
    check_signals("plant.units", plant.units, plant, nodes)
    check_signals("plant.operating_point", plant.operating_point.keys() - {"all"}, plant, nodes)
    with at("plant.modulus"):
        for name in plant.modulus:
            index_of(name, [*(each for node in nodes for each in node.outputs), "all"], "output")
    return plant, tuple(nodes)


def _plant(table: PlantTable, base: Path | None) -> Plant:
    with within("plant"):
        A, B, discrete = read_dynamics(table, base, (table.states or (), table.inputs or ()))
    with at("plant.states"):
        states = names_for(table.states, len(A), "x", "row of A")
    with at("plant.inputs"):
        inputs = names_for(table.inputs, B.shape[1], "u", "column of B")
    return Plant(
        A,
        B,
        states,
        inputs,
        table.input_bound,
        dict(table.units),
        discrete,
        dict(table.operating_point),
        dict(table.modulus),
        table.delay or 0.0,
        table.length,
    )


def read_dynamics(
    table: Matrices, base: Path | None, orders: Sequence[Sequence[str]]
) -> tuple[Array, Array, bool]:
    """A and B, or else Ad and Bd, and whether it was the latter."""
    discrete = table.Ad is not None or table.Bd is not None
    if discrete and (table.A is not None or table.B is not None):
        raise InputError(
            "Ad: give A and B, or Ad and Bd for a discrete model, and do not mix them."
        )
    d = "d" * discrete
    with at(f"A{d}"):
        if (value := table.Ad if discrete else table.A) is None:
            raise InputError("is missing. Add it.")
        A = read_matrix(value, base, orders)
        n = len(A)
        if A.shape != (n, n) or n == 0:
            raise InputError(f"is {_size(A)}. Make it square, a row and a column for each state.")
    with at(f"B{d}"):
        return A, _input_matrix(table.Bd if discrete else table.B, n, base, orders), discrete


def _input_matrix(
    value: object, n: int, base: Path | None, orders: Sequence[Sequence[str]]
) -> Array:
    B = read_matrix([] if value is None else value, base, orders)
    if B.size == 0:
        return np.zeros((n, 0))
    if isinstance(value, list) and np.isscalar(value[0]) and B.shape == (1, n):
        return B.reshape(n, 1)
    if len(B) != n:
        raise _misfit(B, n, "row")
    return B


def _node(table: NodeTable, plant: Plant, base: Path | None) -> Node:
    n, key = len(plant.states), f"node.{table.name}"
    with at(f"{key}.C"):
        C = read_matrix(table.C, base, (plant.states, table.outputs or ()))
        if C.size == 0:
            C = np.zeros((0, n))
        if C.shape[1] != n:
            raise _misfit(C, n, "column")
    with at(f"{key}.outputs"):
        outputs = names_for(table.outputs, len(C), f"{table.name}_y", "row of C")
    with at(f"{key}.known_inputs"):
        check_unique(table.known_inputs)
        known = sorted(index_of(name, plant.inputs, "input") for name in table.known_inputs)
    D, shape = None, (len(C), len(plant.inputs))
    if table.D is not None:
        with at(f"{key}.D"):
            D = read_matrix(table.D, base, (plant.inputs, outputs))
            D = D.T if shape[1] == 1 and D.shape == shape[::-1] else D
            if D.any() and D.shape != shape:
                raise InputError(
                    f"is {_size(D)}. Make it {shape[0]} x {shape[1]}, a row for each output and a "
                    "column for each input."
                )
    with at(f"{key}.estimates"):
        estimates = _estimates(table.estimates, plant)
    D = D if D is not None and D.any() else None
    if table.same_row and (D is None or not D[:, known].any()):
        raise InputError(
            f"{key}.same_row: is for a D on a known input, and there is none. Remove it."
        )
    return Node(table.name, C, outputs, tuple(known), D, estimates, same_row=table.same_row)


def _estimates(names: Sequence[str] | None, plant: Plant) -> tuple[int, ...] | None:
    if names is None:
        return None
    if not names:
        raise InputError("is empty. Name a state, or remove it to estimate them all.")
    check_unique(names)
    if inputs := [name for name in names if name in plant.inputs]:
        raise InputError(
            f"{shown(inputs[0])} is an input. Name a state that it drives, and its estimate comes "
            "with that."
        )
    return tuple(sorted(index_of(name, plant.states, "state") for name in names))


def _size(matrix: Array) -> str:
    return f"{matrix.shape[0]} x {matrix.shape[1]}"


def _misfit(matrix: Array, n: int, side: str) -> InputError:
    hint = " Is it transposed?" if n in matrix.shape else ""
    return InputError(f"is {_size(matrix)}. Give it {count(n, side)}, one for each state.{hint}")


def _links(document: Document, names: Sequence[str]) -> set[tuple[int, int]]:
    table = document.network
    if table.links is None and table.one_way is None:
        if document.platoon or len(names) == 1:
            return {(j, j + 1) for j in range(len(names) - 1)}
        raise InputError(f"is missing. Add [network] with links, such as [{list(names[:2])}].")
    return {(min(pair), max(pair)) for pair in _pairs(table.links or (), names)}


def _pairs(given: Iterable[Sequence[object]], names: Sequence[str]) -> set[tuple[int, int]]:
    pairs = {(_end(a, names), _end(b, names)) for a, b in given}
    for a, b in pairs:
        if a == b:
            raise InputError(f"{shown(names[a])} is linked to itself. Remove that link.")
    return pairs


def _end(end: object, names: Sequence[str]) -> int:
    """A node by its name, or by its position from 0 as a graph numbers its vertices."""
    if type(end) is int and 0 <= end < len(names):
        return end
    if not isinstance(end, str):
        raise InputError(f"{shown(end)} is not a node. Use its name, such as {shown(names[0])}.")
    return index_of(end, names, "node")


def _network(table: NetworkTable, links: tuple[tuple[int, int], ...], period: float) -> Network:
    interval = table.message_period or period
    ticks = round(interval / period)
    if ticks > MAX_MESSAGE_TICKS:
        raise InputError(
            f"network.message_period: {interval:g} s is over {MAX_MESSAGE_TICKS:,} periods. "
            f"It is in seconds: make it at most {MAX_MESSAGE_TICKS * period:g}."
        )
    if not math.isclose(ticks * period, interval, rel_tol=1e-6):
        nearest = max(ticks, 1) * period
        raise InputError(
            f"network.message_period: {interval:g} s is not a multiple of period ({period:g} s). "
            f"The nearest is {nearest:.9g}."
        )
    timeout = table.timeout or max(Network.timeout, 5 * interval)
    if timeout < interval:
        raise InputError(
            f"network.timeout: {timeout:g} s would pass between any two messages. "
            f"Make it at least {interval:g}."
        )
    max_delay = max(Network.max_delay, 2 * interval) if table.max_delay is None else table.max_delay
    return Network(links, ticks, max_delay, timeout)
