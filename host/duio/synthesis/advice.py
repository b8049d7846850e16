"""Which scheme suits a spec."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from duio.error_text import listed
from duio.errors import DesignError
from duio.model import by_name
from duio.scenario import Spec
from duio.synthesis.assumed_noise import statistics_for
from duio.synthesis.design import Design, Option, make_design
from duio.synthesis.schemes import SCHEMES, scheme_of
from duio.synthesis.schemes.base import PAPER, Progress
from duio_codegen.packet import HEADER_BYTES, field_sizes

_PREFERENCE = 1.1
"""One of the paper's schemes is taken if its error is within so many times the least."""


class Advice(NamedTuple):
    """The schemes looked at, and the best if they were compared and any is stable."""

    options: tuple[Option, ...]
    recommended: str | None
    reason: str = ""


def design_spec(spec: Spec, progress: Progress | None = None) -> Design:
    """The design in the spec's scheme or, for "auto", in that of the least predicted error."""
    system, settings = spec.system, spec.system.settings
    if settings.scheme != "auto":
        try:
            return make_design(spec, progress)
        except DesignError as error:
            if settings.chi or settings.gamma or scheme_of(system).obstacle(system):
                raise
            others = (other for name, other in SCHEMES.items() if name != settings.scheme)
            promises = filter(None, (other.promise(system) for other in others))
            raise DesignError("\n".join([str(error), *promises])) from None
    spec = replace(spec, system=replace(system, statistics=statistics_for(spec)))
    names = [name for name, scheme in SCHEMES.items() if not scheme.ignored(system)]
    tried = dict(_tried(_with_stated_noise(spec), names, None, progress))
    advice = _best(tuple(tried))
    designs = {option.scheme: design for option, design in tried.items() if design}
    if not designs:
        # The last scheme asks least of a system, so its reason is the one that counts.
        lines = [advice.options[-1].refusal or ""]
        for name, scheme in SCHEMES.items():
            if name not in names:
                lines.append(
                    f"{name} was not tried, as it has no {listed(scheme.ignored(system))}. Remove "
                    "that from [design]."
                )
        raise DesignError("\n".join(lines))
    least_unstable = min(designs, key=lambda name: designs[name].radius)
    chosen = designs[advice.recommended or least_unstable]
    return replace(
        chosen,
        spec=replace(spec, system=chosen.system),
        options=advice.options,
        reason=advice.reason,
    )


def _with_stated_noise(spec: Spec) -> Spec:
    """For the choice, an output that the scenario leaves clean has the noise of [design]."""
    if (scenario := spec.scenario) is None or "design.noise" in spec.defaulted:
        return spec
    names = spec.system.outputs
    own, stated = (
        by_name(noise, names, 0) for noise in (scenario.noise, spec.system.settings.noise)
    )
    noise = dict(zip(names, np.where(own > 0, own, stated).tolist(), strict=True))
    return replace(spec, scenario=replace(scenario, noise=noise))


def advise(design: Design, compare: bool = False) -> Advice:
    """Design the spec in every scheme, and predict each one's settled error.

    That takes time, so without `compare` a large system leaves out the schemes that are slow on it.
    """
    if design.options:
        return _best(design.options)
    system = design.system
    names = [
        n for n, s in SCHEMES.items() if compare or s is scheme_of(system) or s.is_quick(system)
    ]
    spec = replace(
        design.spec, system=replace(system, settings=replace(system.settings, kappa=None))
    )
    options = tuple(option for option, _ in _tried(spec, names, design, None))
    return _best(options) if len(options) > 1 else Advice(options, None)


def _tried(
    spec: Spec, names: list[str], known: Design | None, progress: Progress | None
) -> Iterator[tuple[Option, Design | None]]:
    like = known.paper if known else None
    for name in names:
        system = replace(spec.system, settings=replace(spec.system.settings, scheme=name))
        try:
            same = known if known and known.system.settings.scheme == name else None
            design = same or make_design(replace(spec, system=system), progress, like)
        except DesignError as error:
            yield Option(name, math.inf, refusal=str(error)), None
            continue
        like = like or design.paper
        sizes = [
            HEADER_BYTES + sum(field_sizes(program, link.outbound))
            for program in design.plain_programs
            for link in program.links
        ]
        warmup = design.plain_programs[0].supervision.warmup * system.period
        figures = design.predicted_error(), design.sampling.kappa, max(sizes, default=0)
        yield (
            Option(name, *figures, too_slow=bool(spec.check and warmup > spec.check.settle)),
            design,
        )


def _best(options: tuple[Option, ...]) -> Advice:
    slow = [option for option in options if option.too_slow and option.error < math.inf]
    rest = tuple(option for option in options if option not in slow)
    if slow and (prompt := _best(rest) if rest else Advice(rest, None)).recommended:
        names = listed([option.scheme for option in slow])
        reason = f"{names} would not be valid by check.settle. Of the rest, {prompt.reason}"
        return Advice(options, prompt.recommended, reason)
    least = min(options, key=lambda option: option.error)
    if least.error == math.inf:
        return Advice(options, None)
    paper = min((o for o in options if o.error <= _PREFERENCE * least.error), key=_nearness)
    if paper is not least:
        reason = (
            f"its predicted error, {paper.error:.3g}, is within 10% of the least ({least.scheme}, "
            f"{least.error:.3g}), and {_merit(paper.scheme, least.scheme)}"
        )
        return Advice(options, paper.scheme, reason)
    others = [option for option in options if option is not least and option.error < math.inf]
    if not others:
        return Advice(options, least.scheme, "no other scheme has a stable design")
    second = min(others, key=lambda option: option.error)
    reason = f"it has the least predicted error, {least.error:.3g}"
    reason += f"; {second.scheme} has {second.error:.3g}"
    return Advice(options, least.scheme, reason)


def _merit(name: str, other: str) -> str:
    """Why a scheme is preferred to one of less error."""
    if SCHEMES[name].source == PAPER:
        return "in continuous time the paper's theorem covers it, for any bounded input"
    return (
        f"its W and L do not rest on the inputs' statistics, as the gains of {other} do. The "
        "paper's theorem does not cover its consensus"
    )


def _nearness(option: Option) -> tuple[bool, bool, float]:
    """The paper's own equations come first, and then others on its W and L."""
    scheme = SCHEMES[option.scheme]
    return scheme.source != PAPER, not scheme.decouples, option.error
