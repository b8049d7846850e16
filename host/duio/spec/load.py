"""From a file, a dict or Python objects to a checked Spec."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from duio.error_text import at, shown
from duio.errors import InputError
from duio.model import System
from duio.scenario import Spec, noise_throughout
from duio.spec.document import read_document
from duio.spec.faults import build_faults
from duio.spec.names import check_signals
from duio.spec.objects import unpack
from duio.spec.readers.matrices import locate
from duio.spec.run import build_check, build_scenario
from duio.spec.schema import Document
from duio.spec.system import build_system
from duio.spec.validation import validate


def load_spec(path: str | Path, overrides: Mapping[str, object] | None = None) -> Spec:
    """Read and check a spec file, without designing.

    Args:
        path: A TOML file. The files that it names are relative to its folder.
        overrides: Keys of the spec to set, by their dotted names, as in {"faults.loss": 0.1}.

    Raises:
        InputError: The spec is wrong.

    Examples:
        >>> duio.load_spec("spec.toml", {"period": 0.005}).system.period
        0.005
    """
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
    scenario, faults = build_scenario(document, system, base), build_faults(document.faults, system)
    if document.design.noise is None:
        noise = noise_throughout(system.nodes, scenario.noise if scenario else 0.0, faults)
        system = replace(system, settings=replace(system.settings, noise=noise))
    design, network = document.design, document.network
    stated = {key: value for key, value in design if key in design.model_fields_set}
    settings = {f"design.{key}": stated.get(key) for key in type(design).model_fields}
    settings["design.scheme"] = None if design.scheme == "auto" else settings["design.scheme"]
    settings |= {"network.max_delay": network.max_delay, "network.timeout": network.timeout}
    dbcs = [str(locate(name, base)) for name in document.log.dbc]
    return Spec(
        system,
        scenario,
        faults,
        build_check(document, system),
        dict(document.ranges),
        can=dict(document.can),
        defaulted=frozenset(key for key, value in settings.items() if value is None),
        log=document.log.model_dump(exclude_unset=True) | {"dbc": dbcs},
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
    one_way: object = None,
    operating_point: Mapping[str, float] | None = None,
    modulus: Mapping[str, float] | None = None,
    control: Mapping[str, object] | None = None,
    share_inputs: bool = False,
    **design: object,
) -> System:
    """Build a `System` from Python objects. It is checked as a spec file is.

    Args:
        plant: A pair (A, B), or a state-space model of python-control or SciPy. A model may be
            discrete at `period`.
        nodes: For each, a dict with the keys of [[node]]. With a model, its C may list the model's
            outputs by name, or by index from 0.
        links: Pairs of nodes or a networkx graph, by name or by position from 0. A directed graph
            gives links that work one way.
        period: Seconds between steps.
        input_bound: No input's magnitude exceeds this.
        name: The prefix of generated symbols.
        states: Their names; by default the model's, or x1, x2 and so on.
        inputs: Their names; by default the model's, or u1, u2 and so on.
        units: By the name of a state, input or output.
        message_period: Seconds between messages; by default the period.
        max_delay: Seconds of delay beyond which a message is dropped.
        timeout: Seconds without an update, after which what depends on it is not valid.
        one_way: Pairs of a sender and a receiver, besides `links`.
        operating_point: By name, the values that the model's deviations are from.
        modulus: By name, what an output wraps at.
        control: The keys of [control], for a law that the nodes run.
        share_inputs: Whether messages carry their senders' known inputs.
        **design: The keys of [design], such as `scheme` and `decay`.

    Examples:
        >>> plant = [[0, 1], [0, -2]], [[0], [1]]
        >>> nodes = [{"name": "a", "C": [[1, 0]], "known_inputs": ["u1"]}, {"name": "b", "C": []}]
        >>> system = duio.make_system(plant, nodes, [("a", "b")], period=0.01, input_bound=2)
        >>> duio.design(system).stable
        True
    """
    signals = {"states": states, "inputs": inputs, "input_bound": input_bound, "units": units}
    real = {"operating_point": operating_point, "modulus": modulus}
    radio = {"message_period": message_period, "max_delay": max_delay, "timeout": timeout}
    data = {
        "name": name,
        "period": period,
        "control": control,
        "plant": {"model": plant, **signals, **real},
        "node": nodes,
        "network": {"links": links, "one_way": one_way, **radio, "share_inputs": share_inputs},
        "design": design,
    }
    return parse_spec(data).system
