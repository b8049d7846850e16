"""When a node trusts a packet, a reading and an estimate: stated once, for the host and boards."""

from duio_codegen.program import Program
from duio_codegen.supervision.bounds import Bounded
from duio_codegen.supervision.format1 import Unguarded
from duio_codegen.supervision.rules import Supervisor
from duio_codegen.supervision.tether import Tethered

__all__ = ["Bounded", "Supervisor", "supervisor_of"]


def supervisor_of(program: Program) -> Supervisor:
    """The rules of the program's format, as they stand before the first step."""
    supervisor: Supervisor
    if (tables := program.supervision.integrity) is None:
        supervisor = Supervisor(program) if program.supervision.guard else Unguarded(program)
    elif tables.tether is None:
        supervisor = Bounded(program, tables)
    else:
        supervisor = Tethered(program, tables, tables.tether)
    supervisor.begin()
    return supervisor
