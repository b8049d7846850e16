"""The spec's [can] table, and the identifiers that it gives each message."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated

from pydantic import Field

from duio.error_text import at, index_of, shown
from duio.errors import InputError
from duio.scenario import Spec
from duio.spec.schema import WHOLE, Number, Table
from duio.spec.validation import validate
from duio_codegen.ecu.frames import Bus, CanMap, Route, routes_of
from duio_codegen.program import Program

BASE_ID = 0x100
DATA_BITRATE = 2_000_000
_LAST_ID = {False: 0x7FF, True: 0x1FFFFFFF}


class CanTable(Table):
    fd: bool = True
    bitrate: Annotated[int, Field(ge=10_000, le=1_000_000), WHOLE] = 500_000
    data_bitrate: Annotated[int, Field(ge=10_000, le=10_000_000), WHOLE] | None = None
    extended: bool | None = None
    base_id: Annotated[int, Field(ge=0)] | None = None
    ids: dict[str, object] = {}  # noqa: RUF012
    latency: Annotated[Number, Field(ge=0, le=1000)] = 0.0
    other_load: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    confirm: bool = True


class _Document(Table):
    can: CanTable


def can_table(spec: Spec) -> CanTable:
    """The table with its defaults."""
    with at(spec.path or "The spec"):
        return validate(_Document, {"can": dict(spec.can)}).can


def can_map(spec: Spec, programs: Sequence[Program]) -> CanMap:
    """Every message with its identifiers. Raises `InputError` for a table that cannot work."""
    table = can_table(spec)
    with at(spec.path or "The spec"):
        routes = _numbered(table, programs)
        extended = table.extended
        if extended is None:
            # Identifiers that the user chose never change their kind unasked.
            chosen = table.base_id is not None or bool(table.ids)
            extended = not chosen and any(k > _LAST_ID[False] for r in routes for k in r.ids)
        _check_ids(routes, programs, extended)
        if table.latency > spec.system.network.max_delay:
            raise InputError(
                f"can.latency: {table.latency:g} s would make every message stale. Give it in "
                f"seconds, or raise network.max_delay from {spec.system.network.max_delay:g}."
            )
        bus = Bus(
            table.fd, extended, table.bitrate, _data_bitrate(table), table.latency, table.other_load
        )
    return CanMap(bus, tuple(routes))


def route_name(route: Route, programs: Sequence[Program]) -> str:
    """'car1' for a broadcast, else 'car1 to car2'."""
    link = programs[route.sender].links[route.link]
    to = "" if link.outbound.receiver is None else f" to {link.neighbour}"
    return programs[route.sender].node + to


def _data_bitrate(table: CanTable) -> int:
    if table.data_bitrate is None:
        return DATA_BITRATE if table.fd else table.bitrate
    if not table.fd:
        raise InputError("can.data_bitrate: classic CAN has none. Remove it, or set fd = true.")
    if table.data_bitrate < table.bitrate:
        raise InputError(f"can.data_bitrate: must be at least bitrate, {table.bitrate}.")
    return table.data_bitrate


def _numbered(table: CanTable, programs: Sequence[Program]) -> list[Route]:
    """Messages follow each other from base_id. Moving one leaves the others where they were."""
    with at("can.ids"):
        for name in table.ids:
            index_of(name, [program.node for program in programs], "node")
    routes, place = [], BASE_ID if table.base_id is None else table.base_id
    for program in programs:
        with at(f"can.ids.{program.node}"):
            first, by_link = _chosen(table.ids.get(program.node), program)
        offset = 0 if first is None else first - place
        for route in routes_of(program, table.fd):
            routes.append(route._replace(id=by_link.get(route.link, place + offset)))
            place += len(route.ids)
    return routes


def _chosen(entry: object, program: Program) -> tuple[int | None, dict[int, int]]:
    """A node's first identifier, or those of its single links."""
    if not isinstance(entry, Mapping):
        return None if entry is None else _identifier(entry), {}
    if any(link.outbound.receiver is None for link in program.links):
        raise InputError(
            f"in the {program.scheme} scheme all neighbours hear one message. Give one identifier."
        )
    neighbours = [link.neighbour for link in program.links]
    return None, {index_of(to, neighbours, "neighbour"): _identifier(v) for to, v in entry.items()}


def _identifier(value: object) -> int:
    if not isinstance(value, int) or isinstance(value, bool) or value < 0:
        raise InputError(f"must be an identifier such as 0x120, not {shown(value)}.")
    return value


def _check_ids(routes: Sequence[Route], programs: Sequence[Program], extended: bool) -> None:
    def describe(route: Route) -> str:
        last = f" to 0x{route.ids[-1]:X}" * (len(route.ids) > 1)
        return f"{route_name(route, programs)} (0x{route.id:X}{last})"

    ordered = sorted((route for route in routes if route.ids), key=lambda route: route.id)
    for route in ordered:
        if route.ids[-1] > _LAST_ID[extended]:
            raise InputError(
                f"can: the message of {describe(route)} goes beyond 0x{_LAST_ID[extended]:X}. "
                f"Lower base_id or its entry in ids{', or set extended = true' * (not extended)}."
            )
    for one, other in pairwise(ordered):
        if other.id in one.ids:
            raise InputError(
                f"can.ids: the messages of {describe(one)} and {describe(other)} share an "
                "identifier. Each frame takes one, so move a message clear of the other."
            )
