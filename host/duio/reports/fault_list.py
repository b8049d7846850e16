"""Describe a spec's faults."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import NamedTuple

from duio.scenario import LinkFault, SensorFault, Spec


class Described(NamedTuple):
    """One row of the report's table."""

    where: str
    when: str
    what: str


def described(spec: Spec) -> Iterator[Described]:
    """Every fault, those that last the whole run included."""
    nodes = spec.system.nodes
    for link in spec.faults.links:
        yield Described(_links(spec, link), _window(link), _link_effects(link))
    for sensor in spec.faults.sensors:
        node = nodes[sensor.node]
        outputs = ", ".join(node.outputs[k] for k in sensor.outputs)
        usual = asdict(SensorFault(sensor.node, sensor.outputs, sensor.start, sensor.end))
        stated = {name: size for name, size in asdict(sensor).items() if size != usual[name]}
        what = ", ".join(name + f" {size:g}" * (size is not True) for name, size in stated.items())
        yield Described(f"{node.name}: {outputs}", _window(sensor), what)
    for reboot in spec.faults.reboots:
        what = f"{reboot.what}, down for {reboot.down:g} s"
        yield Described(nodes[reboot.node].name, f"at {reboot.at:g} s", what)
    for clock in spec.faults.clocks:
        what = f"clock {clock.phase:g} s later and {clock.drift:g} ppm faster, with --app only"
        yield Described(nodes[clock.node].name, "whole run", what)


def _links(spec: Spec, fault: LinkFault) -> str:
    if fault.links is None:
        return "all links"
    names = [node.name for node in spec.system.nodes]
    return ", ".join(
        f"{names[a]} {'↔' if (b, a) in fault.links else '→'} {names[b]}"
        for a, b in sorted(fault.links)
        if a < b or (b, a) not in fault.links
    )


def _window(fault: LinkFault | SensorFault) -> str:
    if fault.end < math.inf:
        return f"{fault.start:g} to {fault.end:g} s"
    return f"from {fault.start:g} s" if fault.start else "whole run"


def _link_effects(fault: LinkFault) -> str:
    if fault.loss == 1:
        return "outage"
    bursts = f" in bursts of {fault.burst:g}" * (fault.burst > 1)
    effects = [
        (fault.loss, f"{100 * fault.loss:g}% lost{bursts}"),
        (fault.delay, f"delay {fault.delay:g} s"),
        (fault.jitter, f"jitter {fault.jitter:g} s"),
        (fault.duplicate, f"{100 * fault.duplicate:g}% duplicated"),
        (fault.reorder, f"{100 * fault.reorder:g}% reordered"),
        (fault.corrupt, f"{100 * fault.corrupt:g}% corrupted"),
    ]
    return ", ".join(text for size, text in effects if size) or "none"
