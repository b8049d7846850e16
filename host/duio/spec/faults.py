"""Build the Faults from the [faults] table."""

import math

from duio.error_text import at, index_of, shown
from duio.errors import InputError
from duio.model import System
from duio.scenario import Clock, Faults, LinkFault, Reboot, SensorFault
from duio.spec.schema import FaultsTable, Impairment, LinkTable, OutageTable, SensorTable

_EFFECTS = set(Impairment.model_fields)


def build_faults(table: FaultsTable, system: System) -> Faults:
    """The faults, with nodes and outputs by their positions."""
    everywhere = LinkFault(**table.model_dump(include=_EFFECTS))
    links = [] if everywhere == LinkFault() else [everywhere]
    sensors, reboots = [], []
    for key, entries in (("link", table.link), ("outage", table.outage)):
        for number, entry in enumerate(entries, 1):
            with at(f"faults.{key}.{number}"):
                links.append(_link_fault(entry, system))
    for number, sensor in enumerate(table.sensor, 1):
        with at(f"faults.sensor.{number}"):
            sensors.append(_sensor_fault(sensor, system))
    for number, reboot in enumerate(table.reboot, 1):
        with at(f"faults.reboot.{number}"):
            reboots.append(Reboot(_node(reboot.node, system), reboot.at, reboot.down))
    for number, late in enumerate(table.late_start, 1):
        with at(f"faults.late_start.{number}"):
            reboots.append(Reboot(_node(late.node, system), 0.0, late.at))
    clocks: dict[int, Clock] = {}
    for number, clock in enumerate(table.clock, 1):
        with at(f"faults.clock.{number}"):
            if (node := _node(clock.node, system)) in clocks:
                raise InputError(f"{clock.node} has a clock already. Keep one.")
            clocks[node] = Clock(node, clock.phase, clock.drift)
    return Faults(tuple(links), tuple(sensors), tuple(reboots), tuple(clocks.values()))


def _node(name: str, system: System) -> int:
    return index_of(name, [node.name for node in system.nodes], "node")


def _link_fault(table: OutageTable, system: System) -> LinkFault:
    effects = table.model_dump(include=_EFFECTS) if isinstance(table, LinkTable) else {"loss": 1.0}
    return LinkFault(_selected(table, system), table.start, table.end, **effects)


def _selected(table: OutageTable, system: System) -> frozenset[tuple[int, int]] | None:
    """The (sender, receiver) pairs that the table names; None if it names none."""
    ways = [bool(table.between), bool(table.node), bool(table.sender or table.to)]
    if not any(ways):
        return None
    if sum(ways) > 1:
        raise InputError("choose the links in one way: by between, by node, or by from and to.")
    pairs = set(system.network.pairs)
    if table.between:
        ends = {_node(name, system) for name in table.between}
        pairs = {pair for pair in pairs if set(pair) == ends}
    for name, sides in ((table.node, (0, 1)), (table.sender, (0,)), (table.to, (1,))):
        if name:
            node = _node(name, system)
            pairs = {pair for pair in pairs if any(pair[side] == node for side in sides)}
    if not pairs:
        names = table.between or [n for n in (table.node, table.sender, table.to) if n]
        raise InputError(
            f"no link joins {' and '.join(map(shown, names))}. Name one of network.links."
        )
    return frozenset(pairs)


def _sensor_fault(table: SensorTable, system: System) -> SensorFault:
    node = _node(table.node, system)
    outputs = system.nodes[node].outputs
    chosen = outputs if table.outputs is None else table.outputs
    rows = sorted({index_of(name, outputs, f"output of {table.node} named") for name in chosen})
    if not rows:
        raise InputError("there is no output for this fault to act on. Name one, or remove it.")
    if not math.isclose(ticks := table.period / system.period, round(ticks), rel_tol=1e-6):
        raise InputError(
            f"period: {table.period:g} s is not a multiple of the spec's period "
            f"({system.period:g} s). The nearest is {max(round(ticks), 1) * system.period:.9g}."
        )
    return SensorFault(node, tuple(rows), **table.model_dump(exclude={"node", "outputs"}))
