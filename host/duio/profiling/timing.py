"""The time of a step, by the timer of a board on a port."""

import statistics
from dataclasses import replace

from duio.boards import Connection
from duio.profiling.figures import NodeProfile
from duio.profiling.workload import Recording


def timed(known: NodeProfile, node: Recording, port: str, connection: Connection) -> NodeProfile:
    """Play the node's requests to its board, and add the times to what is known."""
    replies, seconds = [], []
    connection.reset()
    for payload in node.payloads():
        connection.send(payload)
        replies.append(connection.receive())
        seconds.append(connection.step_seconds)
    exact = connection.hello.lang == "c" or node.program.numbers == "fixed32"
    difference = node.difference(replies, exact)
    return replace(
        known,
        port=port,
        step_seconds_max=max(seconds) or None,
        step_seconds_median=statistics.median(seconds) if any(seconds) else None,
        difference=f"on {port} {difference}" if difference else known.difference,
    )
