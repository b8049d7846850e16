"""The C that goes around one node's observer: CAN map, application, self-test and CMake."""

from collections.abc import Iterable
from typing import Any

from duio_codegen.calibration import GainTable
from duio_codegen.ecu import selftest
from duio_codegen.ecu.frames import CanMap, Route
from duio_codegen.program import Program
from duio_codegen.rendering import facts, render

PERIODS = (1e-5, 1000.0)
"""The periods, of steps and of messages, that a 32-bit clock of microseconds can keep."""


def keeps_time(program: Program) -> bool:
    """Whether the node can have an application."""
    longest = program.period * program.supervision.message_ticks
    return PERIODS[0] <= program.period and longest <= PERIODS[1]


def gathers(program: Program) -> bool:
    """Whether the application keeps packets back, to average them all in the step that sends."""
    averages = any(link.stand_in for link in program.links)
    return averages and program.supervision.message_ticks > 1


def ticks_held(program: Program) -> int:
    """How late a packet can become just by waiting for its step in the application."""
    return program.supervision.message_ticks if gathers(program) else int(bool(program.links))


def ecu_files(program: Program, prefix: str, can: CanMap) -> dict[str, str]:
    """Text by file name. The C also needs the observer's files and the runtime's headers."""
    context = facts(program, prefix) | _bus_facts(program, can)
    context["real"] = "int32_t" if program.numbers == "fixed32" else "float"
    context |= {
        "test": selftest,
        "answers": selftest.known_answers(program, can),
        "gains": GainTable(program).arrays,
    }
    parts = ["can.h", *["can.c"] * bool(program.links), "selftest.h", "selftest.c"]
    parts += ["app.h", "app.c"] * keeps_time(program)
    return {f"{prefix}_{part}": render(f"ecu/{part}.j2", **context) for part in parts}


def cmake_file(program: Program, prefix: str, names: Iterable[str]) -> str:
    """A library of the C files among `names`, and its self-test as a program."""
    sources = sorted(name for name in names if name.endswith(".c"))
    return render("ecu/CMakeLists.txt.j2", program=program, p=prefix, sources=sources)


def _bus_facts(program: Program, can: CanMap) -> dict[str, Any]:
    sent, heard = can.sent_by(program), can.heard_by(program)
    period_us, fraction = divmod(round(program.period * 1e6 * 65536), 65536)

    def wire_us(route: Route) -> int:
        return round(can.bus.seconds(route.lengths[0]) * 1e6) if route.ids else 0

    return {
        "bus": can.bus,
        "sent": sent,
        "heard": heard,
        "cuts": list(dict.fromkeys(route.starts for route in sent + heard)),
        "longest_frame": max((n for route in sent + heard for n in route.lengths), default=0),
        "frames_in": sum(len(route.ids) for route in heard),
        "frames_a_call": max(256, 4 * sum(len(route.ids) for route in can.routes)),
        "gathers": gathers(program),
        "wire_us": wire_us,
        "period_us": period_us,
        "period_fraction": fraction,
        "message_us": round(program.period * program.supervision.message_ticks * 1e6),
        "latency_us": round(can.bus.latency * 1e6),
    }
