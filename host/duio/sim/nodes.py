"""The one interface to a node, whether it is interpreted here or runs on a board."""

from typing import Protocol

from duio.boards.connection import Connection
from duio.errors import BoardError
from duio.sim.equivalence import Comparison
from duio_codegen.exchange import Reference, Request
from duio_codegen.program import Program


class Node(Protocol):
    """Sending and receiving are apart, so that all boards work at once."""

    program: Program

    def send(self, request: Request) -> None:
        """Start one step."""

    def receive(self) -> bytes:
        """Its reply."""


class InterpretedNode:
    """The reference interpreter."""

    def __init__(self, program: Program, reference: Reference | None = None) -> None:
        self.program = program
        self._reference = reference or Reference(program)
        self._reply = b""

    def send(self, request: Request) -> None:
        """Step at once."""
        self._reply = self._reference.answer(request)

    def receive(self) -> bytes:
        """The last step's reply."""
        return self._reply


class BoardNode:
    """A board behind a serial port, whose every reply is held against the interpreter's."""

    def __init__(
        self, program: Program, connection: Connection, reference: Reference | None = None
    ) -> None:
        self.program, self.connection = program, connection
        floats_differ = connection.hello.lang == "micropython" and program.numbers == "float32"
        self.comparison = Comparison(program, not floats_differ, reference)
        self.longest_step = 0.0
        self._layout = self.comparison.layout
        self._request: Request | None = None

    def send(self, request: Request) -> None:
        """Put the request on the line."""
        self._request = request
        self.connection.send(self._layout.encode(request))

    def receive(self) -> bytes:
        """The board's reply; the interpreter works while it is on its way."""
        assert self._request is not None
        self.comparison.expect(self._request)
        reply = self.connection.receive()
        if len(reply) not in self._layout.reply_sizes:
            raise BoardError(
                f"Node {self.program.node} replied with {len(reply)} bytes where this design has "
                f"{self._layout.reply_size}. Flash it again."
            )
        self.comparison.check(reply)
        self.longest_step = max(self.longest_step, self.connection.step_seconds)
        return reply
