"""When a node trusts a packet, a reading and an estimate: stated once, for the host and boards."""

from duio_codegen.program import Program
from duio_codegen.supervision.format1 import Unguarded
from duio_codegen.supervision.rules import Supervisor

__all__ = ["Supervisor", "supervisor_of"]


def supervisor_of(program: Program) -> Supervisor:
    """The rules of the program's format, as they stand before the first step."""
    supervisor = Supervisor(program) if program.supervision.guard else Unguarded(program)
    supervisor.begin()
    return supervisor
