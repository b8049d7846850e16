"""How programs of format 1 differ. They have no guard, and boards flashed with them stay in use."""

from duio_codegen.supervision.rules import Supervisor
from duio_codegen.supervision.state import Index, Packet


class Unguarded(Supervisor):
    """Every reading is used, and a node keeps its own count of ticks."""

    def take_count(self, link: Index, packet: Packet) -> None:
        """The count is the one that the node was started with."""

    def begin_readings(self, measured: bool) -> None:
        """No account of readings is kept."""

    def end_step(self, measured: bool) -> None:
        """A step with a measurement is an update from this node."""
        self.grow_older()
        if measured:
            self.age[self.OWN] = 0
