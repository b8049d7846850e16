"""What a node shows of itself, stated once.

The C struct, the MicroPython class, a board's reply, the A2L file and the FMU all follow this list,
in its order. A released entry keeps its place.
"""

from typing import Literal, NamedTuple

from duio_codegen.control import COMMAND, Mode
from duio_codegen.integrity import UNKNOWN
from duio_codegen.packet import DROPS
from duio_codegen.program import Program, Reading
from duio_codegen.supervision import supervisor_of

Kind = Literal["real", "U16", "U8", "bit"]
WIDTHS = {"real": 4, "U16": 2, "U8": 1}
"""Bytes in the memory of a board."""


class Output(NamedTuple):
    """A value, or an array of them."""

    name: str
    kind: Kind
    note: str
    labels: tuple[str, ...] | None = None
    """Of an array's elements."""
    origin: Literal["member", "call", "zero"] = "member"
    """A call takes an element's index. Zero holds a place in the reply."""
    replied: bool = True
    clearable: bool = False
    update: str = ""
    """The call that brings a member up to date, if the step does not."""

    @property
    def size(self) -> int:
        """The number of its values."""
        return 1 if self.labels is None else len(self.labels)


def outputs_of(program: Program) -> list[Output]:
    """The entries of one node."""
    x, uhat, y, u = (program.signals[name].labels for name in ("x", "uhat", "y", "u"))
    codes = ", ".join(f"{program.flag_base[name]} for {name}" for name in ("u", "y", "uhat", "x"))
    saturated = (
        f"Zero until a value hits its range; then the highest code so far, which is its index plus "
        f"{codes}, or 1 for a value that a neighbour sent"
    )
    drops = tuple(drop.name.lower() for drop in DROPS)
    outputs = [
        Output("x", "real", "The estimate of each state", x),
        Output("uhat", "real", "The estimate of each unknown input", uhat),
        Output("tick", "U16", "The number of the next step, modulo 2^16", replied=False),
        Output("saturated", "U16", saturated, clearable=True)
        if program.numbers == "fixed32"
        else Output("saturated", "U16", "Always zero, as floats have no range", origin="zero"),
        Output("dropped", "U16", "Packets by outcome, up to 65535", drops, clearable=True),
        Output("valid", "bit", "Whether an estimate can be trusted", x, origin="call"),
    ]
    if program.supervision.guard is None:
        return outputs
    meanings = ", ".join(f"{kind.value} {kind.name.lower()}" for kind in Reading)
    reading = f"What became of each output and known input in the last step: {meanings}"
    gate = "For so many more steps, outliers are flagged but used"
    outputs += [
        Output("rejected", "U16", "Readings that were bad or outliers", clearable=True),
        Output("restarts", "U16", "Times that the estimates overflowed", clearable=True),
        Output("reading", "U8", reading, y + u),
        *[Output("gate_open", "U16", gate, replied=False)] * supervisor_of(program).GATED,
    ]
    if program.supervision.integrity is None:
        return outputs
    bounds = (
        "As update_bounds() left it, the bound on each error of x, uhat and yhat, in counts of "
        f"its own unit. From {UNKNOWN} up there is none"
    )
    outputs += [
        Output("yhat", "real", "The estimate of each of this node's outputs", y),
        Output("bounds", "U16", bounds, x + uhat + y, update="update_bounds"),
    ]
    if program.control is None:
        return outputs
    modes = ", ".join(f"{mode.value} {mode.name.lower()}" for mode in Mode)
    return [
        *outputs,
        Output(COMMAND, "real", "What to apply from now on", program.signals[COMMAND].labels),
        Output("mode", "U16", f"Where the command comes from: {modes}"),
    ]
