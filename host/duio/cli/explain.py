"""Print a design for an engineer to review."""

import math
from dataclasses import asdict
from itertools import compress
from typing import Any

from duio.cli import show
from duio.error_text import listed
from duio.model import Flags, System, by_name
from duio.reports.deviations import deviation_table
from duio.synthesis.advice import Advice
from duio.synthesis.assumed_noise import state_sizes
from duio.synthesis.continuous.description import describe
from duio.synthesis.design import Bound, Design
from duio.synthesis.schemes import SCHEMES
from duio.workflows.fault_trial import Finding

_NODES_SHOWN, _COLUMNS, _ROWS = 12, 6, 40


def nodes_and_gains(design: Design) -> None:
    """What each node can do, then the gains beside their bounds."""
    paper, nodes = design.paper, design.system.nodes
    if design.system.is_partial:
        _holdings(design.system)
    if not paper:
        what = "What it holds" if design.system.is_partial else "The plant"
        show.say(f"{what} is detectable at every node, from the outputs that can reach it.")
        return
    gains, kappa = paper.gains, paper.kappa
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
    _by_node(["node", "recovers alone", "needs its neighbours for", "rank condition"], rows)
    if not all(own.rank_condition for own in gains.nodes):
        show.say(
            "Where the rank condition fails, earlier observers cannot work. This one does not need "
            "it: that is the paper's point."
        )
    held = " that they hold" * design.system.is_partial
    show.say(f"The joint condition holds: together the nodes see every direction{held}.")
    for node, description in zip(nodes, descriptions, strict=True):
        if description.not_identifiable:
            show.say(f"Not identifiable at {node.name}: {listed(description.not_identifiable)}.")
        if description.slow_poles:
            poles = listed(description.slow_poles)
            show.say(f"Fixed poles limit convergence at {node.name}, whatever decay is: {poles}.")
    show.say("")
    bounds = f"Theorem 1 states {gains.gamma_paper:.6g}; its proof needs {gains.gamma_proof:.6g}"
    show.table(
        ["gain", "value", "must exceed", ""],
        [
            ["chi", f"{gains.chi:.6g}", f"{gains.chi_min:.6g}", "consensus"],
            ["gamma", f"{gains.gamma:.6g}", f"{gains.gamma_min:.6g}", bounds],
            ["kappa", kappa, "", "input estimate" + ", not fed forward" * (kappa == 0)],
        ],
    )


def _holdings(system: System) -> None:
    def names(marks: Flags) -> str:
        return listed(list(compress(system.plant.states, marks)), 12) or "nothing"

    pairs = zip(system.nodes, system.wanted, system.held, strict=True)
    rows = [[node.name, names(wanted), names(held & ~wanted)] for node, wanted, held in pairs]
    _by_node(["node", "wants", "also holds, to predict or to relay"], rows)


def _by_node(heads: list[str], rows: list[list[str]]) -> None:
    if len(rows) > _NODES_SHOWN:
        rows[_NODES_SHOWN - 2 : -1] = [["...", *[""] * (len(heads) - 1)]]
    show.table(heads, rows)


def sampled(design: Design) -> None:
    """Stability at the spec's period."""
    system, longest = design.system, design.longest_period
    if not design.stable:
        return
    show.say(
        f"Scheme {system.settings.scheme} at a period of {system.period:g} s, for small errors:"
    )
    show.say(
        f"  stability margin        {1 - design.radius:.3g} (spectral radius {design.radius:.6g})"
    )
    show.say(f"  settling time to 1%     {design.settling_time:.3g} s")
    if longest is not None:
        limit = (
            "none found below 1,000 times the spec's" if longest == math.inf else f"{longest:g} s"
        )
        show.say(f"  longest stable period   {limit}")
    warmup = design.programs[0].supervision.warmup * system.period
    show.say(f"  warm-up                 {warmup:.3g} s\n")


def deviations(design: Design) -> None:
    """What was assumed of the noise, and each estimate's standard deviation beside its floor."""
    system, prediction = design.system, design.prediction
    if system.statistics and system.statistics.assumed and prediction:
        used = design.sampling.rests_on_noise
        show.say(
            f"Assumed for {'the gains' if used else 'the table below'}, as [design] does not say:"
        )
        for sentence in system.statistics.assumed:
            show.say(f"  {sentence}")
        show.say("")
    if prediction is None:
        return
    shown = list(range(len(system.nodes)))
    shown = shown if len(shown) <= _COLUMNS else [*shown[: _COLUMNS - 1], shown[-1]]
    heads, rows = deviation_table(design, shown, absent="-")
    show.say("Predicted standard deviation of each estimate, and its ratio to the floor:")
    show.table(heads, rows[:_ROWS])
    if len(rows) > _ROWS or len(shown) < len(system.nodes):
        show.say("--json and `duio gains` give every estimate at every node.\n")


def _loose_limits(design: Design, each: list[dict[str, Bound]]) -> list[str]:
    """The states whose default limit, at some node, is beyond their own size."""
    system = design.system
    if design.spec.scenario is None:
        return []
    names, sizes = system.plant.states, state_sizes(design.spec, design.sampling.drifting).rms
    return [
        name
        for name, size, stated in zip(
            names, sizes, by_name(system.settings.alert_limit, names), strict=True
        )
        if math.isnan(stated) and any(name in own and own[name].alert_limit > size for own in each)
    ]


def integrity(design: Design, findings: list[Finding]) -> None:
    """Each state's error bound at the node where that is largest, and the trial of faults."""
    each = [design.bounds(k) for k in range(len(design.system.nodes))]
    plant, rows = design.system.plant, []
    for name in plant.states:
        own = [bounds[name] for bounds in each if name in bounds]
        if own and (worst := max(own)).healthy < math.inf:
            rows.append([name, plant.units.get(name, ""), *worst])
    if rows:
        show.say("The bound on each state's error, at the node where it is largest:")
        heads = ["state", "unit", "in a healthy network", "for any input within input_bound"]
        show.table([*heads, "valid up to"], rows[:_ROWS])
        if loose := _loose_limits(design, each):
            show.say(
                f"By default, a valid estimate of {listed(loose)} may be wrong by more than that "
                "state's rms in the scenario. State design.alert_limit where that matters.\n"
            )
    elif any(each):
        show.say("This design gives no bound on its errors.\n")
    if findings:
        show.say(f"A trial of faults, each for {findings[0].seconds:g} s, under what was assumed:")
        show.table(
            [
                "fault",
                "valid",
                "of those, within the bound",
                "worst rms error over the healthy one",
            ],
            ([f.fault, f"{f.valid:.0%}", f"{f.inside:.1%}", f"{f.worst:.3g}"] for f in findings),
        )


def schemes(design: Design, advice: Advice) -> None:
    """Each scheme's predicted error, and the one to use."""
    show.table(
        ["scheme", "source", "predicted settled error", "kappa", "bytes a message"],
        (
            [
                option.scheme,
                SCHEMES[option.scheme].source,
                "no design"
                if option.refusal
                else option.error
                if option.error < math.inf
                else "unstable",
                option.kappa or None,
                option.message_bytes or None,
            ]
            for option in advice.options
        ),
    )
    refusals: dict[str, list[str]] = {}
    for option in advice.options:
        if option.refusal:
            refusals.setdefault(option.refusal.partition("\n")[0], []).append(option.scheme)
    for refusal, names in refusals.items():
        show.say(f"No design in {listed(names)}: {refusal}")
    if design.reason:
        when = " when it was saved, in its scenario" * bool(design.builds)
        show.say(f'Chosen{when}: scheme = "{design.system.settings.scheme}", as {design.reason}.')
    elif advice.recommended:
        show.say(f'Recommended: scheme = "{advice.recommended}", as {advice.reason}.')
    untried = [name for name in SCHEMES if all(name != option.scheme for option in advice.options)]
    if design.reason:
        for name in untried:
            if stated := SCHEMES[name].ignored(design.system):
                show.say(f"Not tried: {name}, which has no {listed(stated)}.")
    elif untried:
        show.say("The system is large, so the other schemes were not tried. Add --compare.")


def summary(design: Design, advice: Advice) -> dict[str, Any]:
    """The same, for a program."""
    gains = design.gains
    figures = ("chi", "gamma", "chi_min", "gamma_min", "gamma_paper", "gamma_proof")
    return {
        "name": design.system.name,
        "scheme": design.system.settings.scheme,
        "period": design.system.period,
        **{name: getattr(gains, name) if design.paper else None for name in figures},
        "kappa": design.sampling.kappa,
        "stable": design.stable,
        "spectral_radius": design.radius,
        "stability_margin": 1 - design.radius,
        "settling_time": design.settling_time,
        "longest_period": design.longest_period,
        "nodes": [
            {
                "name": node.name,
                "states": [design.system.plant.states[j] for j in design.system.states_of(k)],
                **(
                    asdict(describe(gains, k)) | {"rank_condition": own.rank_condition, "W": own.W}
                    if design.paper
                    else {}
                ),
                "L": own.L,
                "deviation": {name: pair[0] for name, pair in design.estimates(k).items()},
                "bound": {name: pair[1] for name, pair in design.estimates(k).items()},
                "error_bounds": {name: own._asdict() for name, own in design.bounds(k).items()},
            }
            for k, (node, own) in enumerate(zip(design.system.nodes, gains.nodes, strict=True))
        ],
        "schemes": [option._asdict() for option in advice.options],
        "recommended": advice.recommended,
        "reason": design.reason or advice.reason,
        "statistics": design.system.statistics and asdict(design.system.statistics),
    }
