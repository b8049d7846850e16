"""Print what a design's control law will do."""

import math
from typing import Any

from duio.cli import show
from duio.model import HeadwayLaw
from duio.synthesis.design import Design


def figures(design: Design) -> dict[str, Any] | None:
    """For --json."""
    if (loop := design.closed_loop) is None:
        return None
    strings = {
        shared: {"string_gain": own.peak, "least_headway": own.least_headway}
        for shared, own in loop.strings.items()
    }
    return {
        "stable": loop.stable,
        "spectral_radius": loop.radius,
        **strings.get(design.system.network.share_inputs, {}),
        **{f"with{'' if k else 'out'}_shared_inputs": own for k, own in strings.items()},
    }


def warnings(design: Design) -> list[str]:
    """If the loop is unstable, or its string is."""
    if (loop := design.closed_loop) is None:
        large = "The closed loop is too large to analyse. Design fewer vehicles, or simulate it."
        return [large] * bool(design.system.control and design.stable)
    if not loop.stable:
        return [
            f"The closed loop is unstable: it grows {loop.radius:.6g} times from one message to "
            "the next. Lower the law's gains, or shorten the period and the delays."
        ]
    own = loop.strings.get(design.system.network.share_inputs)
    if own is None or own.is_stable:
        return []
    remedy = f"Raise control.headway to {math.ceil(100 * min(own.least_headway, 99)) / 100:g} s."
    return [
        f"The platoon is not string stable: a swing can grow {own.peak:.4g} times from one vehicle "
        f"to the next. {remedy if own.least_headway < math.inf else 'Change kp and kd.'}"
    ]


def explain(design: Design) -> None:
    """Its stability; and for a headway, what shared inputs are worth."""
    if (loop := design.closed_loop) is None or design.system.control is None:
        return
    word, law = "stable" if loop.stable else "unstable", design.system.control.law
    show.say(f"Inside its limits, the closed loop is {word}: spectral radius {loop.radius:.6g}.")
    if isinstance(law, HeadwayLaw):
        show.table(
            ["inputs", f"peak of the string's gain at {law.headway:g} s", "least headway, s"],
            (
                [
                    ("shared" if shared else "not shared")
                    + ", as in the spec" * (shared == design.system.network.share_inputs),
                    f"{own.peak:.3f}",
                    f"{own.least_headway:.2f}" if own.least_headway < math.inf else "none found",
                ]
                for shared, own in loop.strings.items()
            ),
        )
