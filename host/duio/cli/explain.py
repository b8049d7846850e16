"""Print a design for an engineer to review."""

import math
from dataclasses import asdict
from typing import Any

from duio.cli import show
from duio.synthesis.advice import Advice
from duio.synthesis.continuous.description import describe, listed
from duio.synthesis.design import Design
from duio.synthesis.schemes import SCHEMES

_NODES_SHOWN = 12


def nodes_and_gains(design: Design) -> None:
    """What each node can do, then the gains beside their bounds."""
    gains, nodes = design.gains, design.system.nodes
    descriptions = [describe(gains, k) for k in range(len(nodes))]
    rows = [
        [
            node.name,
            listed(description.alone, 6) or "nothing",
            listed(description.needs_neighbours, 9) or "nothing",
            "holds" if own.rank_condition else "fails",
        ]
        for node, own, description in zip(nodes, gains.nodes, descriptions, strict=True)
    ]
    if len(rows) > _NODES_SHOWN:
        rows[_NODES_SHOWN - 2 : -1] = [["...", "", "", ""]]
    show.table(["node", "recovers alone", "needs its neighbours for", "rank condition"], rows)
    show.say("The joint condition holds: together the nodes see every direction.")
    for node, description in zip(nodes, descriptions, strict=True):
        if description.not_identifiable:
            show.say(f"Not identifiable at {node.name}: {listed(description.not_identifiable)}.")
        if description.slow_poles:
            poles = listed(description.slow_poles)
            show.say(f"Fixed poles limit convergence at {node.name}, whatever decay is: {poles}.")
    show.say("")
    bounds = f"Theorem 1 states {gains.gamma_paper:.6g}; its proof needs {gains.gamma_proof:.6g}"
    kappa = design.sampling.kappa
    show.table(
        ["gain", "value", "must exceed", ""],
        [
            ["chi", f"{gains.chi:.6g}", f"{gains.chi_min:.6g}", "consensus"],
            ["gamma", f"{gains.gamma:.6g}", f"{gains.gamma_min:.6g}", bounds],
            ["kappa", kappa, "", "input estimate" + ", not fed forward" * (kappa == 0)],
        ],
    )


def sampled(design: Design) -> None:
    """Stability at the spec's period."""
    system, longest = design.system, design.longest_period
    if not design.stable:
        return
    limit = "none found below 1,000 times the spec's" if longest == math.inf else f"{longest:g} s"
    show.say(
        f"Scheme {system.settings.scheme} at a period of {system.period:g} s, for small errors:"
    )
    show.say(
        f"  stability margin        {1 - design.radius:.3g} (spectral radius {design.radius:.6g})"
    )
    show.say(f"  settling time to 1%     {design.settling_time:.3g} s")
    show.say(f"  longest stable period   {limit}\n")


def schemes(advice: Advice) -> None:
    """Each scheme's predicted error, and the one to use."""
    show.table(
        ["scheme", "source", "predicted settled error", "kappa", "bytes a message"],
        (
            [
                option.scheme,
                SCHEMES[option.scheme].source,
                option.error if option.error < math.inf else "unstable",
                option.kappa or None,
                option.message_bytes or None,
            ]
            for option in advice.options
        ),
    )
    if advice.recommended:
        show.say(f'Recommended: scheme = "{advice.recommended}".')
    elif len(advice.options) == 1:
        show.say("The system is large, so the other schemes were not tried. Add --compare.")


def summary(design: Design, advice: Advice) -> dict[str, Any]:
    """The same, for a program."""
    gains = design.gains
    figures = ("chi", "gamma", "chi_min", "gamma_min", "gamma_paper", "gamma_proof")
    return {
        "name": design.system.name,
        "scheme": design.system.settings.scheme,
        "period": design.system.period,
        **{name: getattr(gains, name) for name in figures},
        "kappa": design.sampling.kappa,
        "stable": design.stable,
        "spectral_radius": design.radius,
        "stability_margin": 1 - design.radius,
        "settling_time": design.settling_time,
        "longest_period": design.longest_period,
        "nodes": [
            {
                "name": node.name,
                **asdict(describe(gains, k)),
                "rank_condition": own.rank_condition,
                "W": own.W,
                "L": own.L,
            }
            for k, (node, own) in enumerate(zip(design.system.nodes, gains.nodes, strict=True))
        ],
        "schemes": [option._asdict() for option in advice.options],
        "recommended": advice.recommended,
    }
