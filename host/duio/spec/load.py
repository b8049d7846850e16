"""From a file, a dict or Python objects to a checked Spec."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from duio.errors import InputError
from duio.messages import at, shown
from duio.model import System
from duio.scenario import Spec
from duio.spec.document import read_document
from duio.spec.faults import build_faults
from duio.spec.names import check_signals
from duio.spec.objects import unpack
from duio.spec.run import build_check, build_scenario
from duio.spec.schema import Document
from duio.spec.system import build_system
from duio.spec.validation import validate


def load_spec(path: str | Path, overrides: Mapping[str, object] | None = None) -> Spec:
    """Read and check a spec file, with dotted keys such as "faults.loss" overridden."""
    data = read_document(path, overrides)
    with at(path):
        spec = parse_spec(data, Path(path).parent)
    return replace(spec, path=Path(path), overrides=dict(overrides or {}))


def parse_spec(data: Mapping[str, object], base: Path | None = None) -> Spec:
    """Check a spec given as a dict. Its files are relative to `base`, or the current folder."""
    if not isinstance(data, Mapping):
        raise InputError(f"a spec must be a table of keys, not {shown(data)}.")
    document = validate(Document, unpack(data))
    system = build_system(document, base)
    check_signals("ranges", document.ranges, system.plant, system.nodes)
    design, network = document.design, document.network
    stated = design.model_dump(exclude_unset=True)
    settings = {f"design.{key}": stated.get(key) for key in type(design).model_fields}
    settings |= {"network.max_delay": network.max_delay, "network.timeout": network.timeout}
    return Spec(
        system,
        build_scenario(document, system, base),
        build_faults(document.faults, system),
        build_check(document),
        dict(document.ranges),
        can=dict(document.can),
        defaulted=frozenset(key for key, value in settings.items() if value is None),
    )


def make_system(
    plant: object,
    nodes: Iterable[Mapping[str, object]],
    links: object = None,
    *,
    period: float,
    input_bound: float,
    name: str | None = None,
    states: Sequence[str] | None = None,
    inputs: Sequence[str] | None = None,
    units: Mapping[str, str] | None = None,
    message_period: float | None = None,
    max_delay: float | None = None,
    timeout: float | None = None,
    **design: object,
) -> System:
    """Build a System from Python objects, checked as a spec file is.

    `plant` is a pair (A, B), or a continuous state-space model of python-control or SciPy with
    D = 0. Each of `nodes` has the keys of [[node]]; with a model, its C may list the model's
    outputs by name or by index from 0. `links` is pairs of nodes or a networkx graph, by name or
    by position from 0. Further keywords are the keys of [design].
    """
    signals = {"states": states, "inputs": inputs, "input_bound": input_bound, "units": units}
    radio = {"message_period": message_period, "max_delay": max_delay, "timeout": timeout}
    data = {
        "name": name,
        "period": period,
        "plant": {"model": plant, **signals},
        "node": nodes,
        "network": {"links": links, **radio},
        "design": design,
    }
    return parse_spec(data).system
