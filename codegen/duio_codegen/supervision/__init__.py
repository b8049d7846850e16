"""When a node trusts a packet, a reading and an estimate: stated once, for the host and boards."""

from functools import cache

from duio_codegen.program import Program
from duio_codegen.supervision.bounds import Bounded
from duio_codegen.supervision.commanding import Commanding, Following
from duio_codegen.supervision.format1 import Unguarded
from duio_codegen.supervision.rules import Supervisor
from duio_codegen.supervision.tether import Tethered

__all__ = ["Bounded", "Commanding", "Supervisor", "supervisor_of"]


def supervisor_of(program: Program) -> Supervisor:
    """The rules of the program's format, as they stand before the first step."""
    supervisor: Supervisor
    if (tables := program.supervision.integrity) is None:
        supervisor = Supervisor(program) if program.supervision.guard else Unguarded(program)
    else:
        kind: type = Tethered if tables.tether else Bounded
        if law := program.control:
            kind = _joined(Following if law.headway else Commanding, kind)
        supervisor = kind(program, tables, *filter(None, [tables.tether]))
    if isinstance(supervisor, Commanding) and program.control:
        supervisor._declare_law(program, program.control)
    supervisor.begin()
    return supervisor


@cache
def _joined(law: type, base: type) -> type:
    return type(law.__name__ + base.__name__, (law, base), {"__module__": None})
