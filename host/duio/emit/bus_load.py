"""How much of a CAN bus a design takes, and what to do if that is too much."""

import math
from dataclasses import dataclass, replace
from typing import Any

from duio.emit.bus import BASE_ID, DATA_BITRATE, can_map, can_table, route_name
from duio.synthesis.design import Design
from duio_codegen.ecu.frames import CanMap, routes_of

_COMFORTABLE = 0.8
"""A remedy aims at this load, which leaves room for other traffic and for errors."""


@dataclass(frozen=True)
class BusLoad:
    """All of a design's messages on one bus, with the most stuff bits that they can have."""

    design: Design
    can: CanMap

    @property
    def load(self) -> float:
        """The share of the bus's time; above 1 the messages cannot fit."""
        return self.can.seconds() / self.design.sampling.message_period + self.can.bus.other_load

    @property
    def default_ids(self) -> str | None:
        """A note where the identifiers are those that any other design has too."""
        table, ids = can_table(self.design.spec), [k for r in self.can.routes for k in r.ids]
        if table.base_id is not None or table.ids or not ids:
            return None
        return (
            f"The identifiers are the default ones, 0x{BASE_ID:X} to 0x{max(ids):X}. Another "
            "design on the same bus needs its own can.base_id."
        )

    @property
    def warning(self) -> str | None:
        """Only a bus that the spec asks for is worth a warning: the nodes may not use CAN."""
        return self.overload if self.design.spec.can else None

    @property
    def overload(self) -> str | None:
        """What to do, if the messages do not fit."""
        if self.load <= 1:
            return None
        return (
            f"The messages cannot fit on the CAN bus: its load would be {self.load:.0%}. "
            f"{self.remedy()}"
        )

    def lines(self) -> list[str]:
        """Describe the load."""
        if not self.can.routes:
            return []
        frames = sum(len(route.ids) for route in self.can.routes)
        lines = [
            f"Bus load: {self.load:.1%} at worst on {self.can.bus} "
            f"({frames} frames every {self.design.sampling.message_period * 1e3:g} ms"
            + f", and {self.can.bus.other_load:.0%} for others" * bool(self.can.bus.other_load)
            + ")."
        ]
        if not self.design.spec.can:
            lines.append("  That is the default bus; a [can] table describes your own.")
            if self.load > 1:
                lines.append(f"  If the nodes are to share it, they do not fit. {self.remedy()}")
        if _COMFORTABLE < self.load <= 1:
            lines.append("  It fits, with little room for other traffic.")
        return lines + [f"  {self.default_ids}"] * bool(self.default_ids)

    def to_dict(self) -> dict[str, Any]:
        """The same, for a program."""
        bus, programs = self.can.bus, self.design.programs
        return {
            "bus_load": self.load,
            "fits": self.load <= 1,
            "configured": bool(self.design.spec.can),
            **vars(bus),
            "messages": [
                {"name": route_name(route, programs), "id": route.id, "lengths": route.lengths}
                for route in self.can.routes
                if route.ids
            ],
        }

    def remedy(self) -> str:
        """How to bring the load down."""
        period, bus = self.design.system.period, self.can.bus
        ticks = math.ceil(
            self.can.seconds() / (_COMFORTABLE * (1 - self.can.bus.other_load)) / period
        )
        ticks = max(ticks, self.design.system.network.message_ticks + 1)
        remedies = [
            f"Set network.message_period = {ticks * period:.10g} or more and check the design again"
        ]
        routes = tuple(route for p in self.design.programs for route in routes_of(p, fd=True))
        for rates in ((bus.bitrate, DATA_BITRATE), (1_000_000, 5_000_000), (1_000_000, 8_000_000)):
            faster = replace(bus, fd=True, bitrate=rates[0], data_bitrate=rates[1])
            load = replace(self, can=CanMap(faster, routes)).load
            if load <= _COMFORTABLE and load < self.load:
                keys = f"fd = true, bitrate = {rates[0]}, data_bitrate = {rates[1]}"
                remedies.append(f"set {keys} in [can], for {load:.0%}")
                break
        return ", or ".join(remedies) + "."


def bus_load(design: Design) -> BusLoad:
    """The load of the spec's bus. It is the same in float32 and fixed32."""
    return BusLoad(design, can_map(design.spec, design.programs))
