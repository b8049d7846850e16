"""Whether a baud rate carries a design's ticks, and which rate of the boards would."""

from collections.abc import Sequence

from duio.boards.board import USUAL_BAUDS, Board
from duio.boards.protocol import step_line_seconds


def run_time(
    sizes: Sequence[tuple[int, int]], baud: int, ticks: int, together: bool, least: float
) -> str:
    """How long so many ticks of `least` seconds or more take, with boards at once or in turn."""
    each = [step_line_seconds(request, reply, baud) for request, reply in sizes]
    seconds = ticks * max(max(each) if together else sum(each), least)
    unit, name = (3600, "h") if seconds > 7200 else (60, "min") if seconds > 120 else (1, "s")
    return (
        f"At {baud} baud, the {ticks} ticks of this run take about {seconds / unit:.3g} {name} on "
        "a UART, plus the boards' own time."
    )


def slow_line(
    boards: Sequence[Board | None],
    sizes: Sequence[tuple[int, int]],
    baud: int,
    needed: float,
    effect: str,
) -> list[str]:
    """A warning if `baud` carries fewer than `needed` ticks a second.

    Each board, or None for an unknown one, has the bytes of a request and of a reply in `sizes`.
    """

    def carried(rate: int) -> float:
        return 1 / max(step_line_seconds(request, reply, rate) for request, reply in sizes)

    if not sizes or carried(baud) >= needed:
        return []
    known = [board for board in boards if board]
    lists = [set(board.bauds) for board in known if board.bauds] or [set(USUAL_BAUDS)]
    faster = sorted(rate for rate in set.intersection(*lists) if rate > baud)
    if any(board.lang == "micropython" for board in known):
        remedy = "MicroPython's REPL behind a USB bridge has no other rate."
    elif enough := [rate for rate in faster if carried(rate) >= needed]:
        remedy = f"To carry it, flash and run with --baud {enough[0]}."
    elif faster:
        remedy = (
            f"No rate of these boards carries it: their fastest, --baud {faster[-1]}, carries "
            f"{carried(faster[-1]):.0f}."
        )
    else:
        remedy = "These boards share no faster rate."
    if faster and any(board is None or board.platformio for board in boards):
        remedy += " Check that the board's clock and its USB bridge can make that rate."
    if any(board.may_be_usb for board in known):
        remedy += " Only a chip with its own USB port, as on a Pico or Teensy, is not limited so."
    return [
        f"At {baud} baud a UART carries {carried(baud):.0f} ticks a second, and the design has "
        f"{needed:g}, so {effect}. {remedy}"
    ]
