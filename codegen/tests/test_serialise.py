"""Programs survive JSON whole, and their hash covers every field that can decide a reply."""

import json
import random
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from functools import cache
from typing import get_args

import numpy as np
import pytest

import duio
from duio.saved.programs import programs_in
from duio_codegen import program as parts
from duio_codegen.control import Headway
from duio_codegen.integrity import Tether
from duio_codegen.program import Op, Program, ProgramError
from duio_codegen.serialise import Reader, Writer, design_hash
from platoon_benchmark import platoon
from systems import random_spec, small_spec

TEXT_FOR_PEOPLE = {"Program.system", "Signal.labels", "Signal.units", "Signal.stem"}
OUTSIDE_THE_HASH = TEXT_FOR_PEOPLE | {"Program.calibrated", "Program.design_hash"}
NETWORKS = [
    (scheme, numbers)
    for scheme in ("implicit", "explicit", "routed", "long")
    for numbers in ("float64", "float32", "fixed32")
]
OTHERS = {
    "controlled": platoon(2, duration=0.2, settle=0.1, design={"scheme": "kalman"})
    | {"control": {"law": "headway", "headway": 1}},
    "angle": small_spec([("only", [[1, 0]], ["u1"])], modulus={"all": 6.0}),
}
NETWORKS += [(name, "float32") for name in OTHERS]


@cache
def network(scheme, numbers):
    """The random plant relays rows, and the long platoon has lists that are stored by name."""
    long = platoon(
        9, duration=0.2, settle=0.1, design={"scheme": "routed", "kappa": 0.1, "gate": 6}
    )
    spec = long if scheme == "long" else OTHERS.get(scheme) or random_spec(0, scheme, duration=0.2)
    return programs_in(duio.design(spec), numbers)


def places(value, path=()):
    """Every field of every dataclass inside a value: its name, and the steps that lead there."""
    if is_dataclass(value):
        for field in fields(value):
            yield f"{type(value).__name__}.{field.name}", (*path, field.name)
            yield from places(getattr(value, field.name), (*path, field.name))
    elif isinstance(value, tuple | Mapping):
        for key in value if isinstance(value, Mapping) else range(len(value)):
            yield from places(value[key], (*path, key))


def changed(value, path, rng):
    """A copy with the least change at the end of the path, or at a random place below that."""
    if is_dataclass(value):
        names = [field.name for field in fields(value)]
        kind = type(value).__name__
        name = path[0] if path else next(n for n in names if f"{kind}.{n}" not in OUTSIDE_THE_HASH)
        return replace(value, **{name: changed(getattr(value, name), path[1:], rng)})
    if isinstance(value, Mapping):
        key = path[0] if path else rng.choice(list(value) or [0])
        return {**value, key: changed(value.get(key), path[1:], rng)}
    if isinstance(value, tuple) and value:
        k = path[0] if path else rng.randrange(len(value))
        return (*value[:k], changed(value[k], path[1:], rng), *value[k + 1 :])
    if isinstance(value, np.ndarray) and len(value):
        copy, k = value.copy(), rng.randrange(len(value))
        copy[k] = changed(value[k].item(), (), rng)
        return copy
    match value:
        case bool():
            return not value
        case float():
            return float(np.nextafter(value, np.inf))
        case int():
            return value + 1
        case str():
            return value + "x"
    return 0 if value is None else (0,)


@pytest.mark.slow
def test_a_change_to_any_field_changes_the_hash():
    rng, covered = random.Random(0), set()
    for options in NETWORKS:
        programs = network(*options)
        assert design_hash(programs) == programs[0].design_hash
        by_field = {}
        for name, path in places(programs):
            by_field.setdefault(name, []).append(path)
        for name, paths in by_field.items():
            for path in rng.sample(paths, 1):
                same = design_hash(changed(programs, path, rng)) == programs[0].design_hash
                if name in OUTSIDE_THE_HASH:
                    assert same or name == "Signal.labels", path
                else:
                    assert not same, path
        covered |= set(by_field)
    classes = [kind for kind in (*vars(parts).values(), Tether, Headway) if is_dataclass(kind)]
    assert set(get_args(Op)) < set(classes)
    assert covered == {f"{kind.__name__}.{f.name}" for kind in classes for f in fields(kind)}


def test_the_order_of_operations_and_signals_counts_and_the_wording_of_labels_does_not():
    first, *others = network("implicit", "fixed32")
    x = first.signals["x"]

    def same(**changes):
        return design_hash([replace(first, **changes), *others]) == first.design_hash

    assert not same(ops=first.ops[::-1])
    assert not same(signals=dict(reversed(first.signals.items())))
    assert not same(signals={**first.signals, "x": replace(x, labels=x.labels[1:])})
    assert same(signals={**first.signals, "x": replace(x, labels=x.labels[::-1])})


def whole(value):
    """Every field with its type, in a form that can be compared."""
    if is_dataclass(value):
        return type(value), [whole(getattr(value, field.name)) for field in fields(value)]
    if isinstance(value, np.ndarray):
        return value.dtype.kind, value.tobytes()
    if isinstance(value, tuple | Mapping):
        return list(map(whole, value.items() if isinstance(value, Mapping) else value))
    return repr(value)


def as_json(programs):
    writer = Writer()
    return json.loads(json.dumps([list(map(writer.plain, programs)), writer.lists]))


@pytest.mark.parametrize(("scheme", "numbers"), NETWORKS)
def test_a_program_comes_back_whole(scheme, numbers):
    programs = network(scheme, numbers)
    nodes, lists = as_json(programs)
    assert lists or scheme != "long"
    reader = Reader(lists)
    for program, data in zip(programs, nodes, strict=True):
        read = reader.read(Program, data, "node")
        assert whole(replace(read, design_hash=program.design_hash)) == whole(program)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"op": "Divide"}, r"ops\.op: must be Combine or"),
        ({"target": "x; abort()"}, "target: must be a plain name"),
        ({"note": "two\nlines"}, "note: must be"),
        ({"gated": 1}, "gated: must be of the type bool"),
        ({"sources": "list999"}, "sources: must be a list, or the name of one"),
        ({"rows": {"start": [0], "column": []}}, "rows: 'value' is missing"),
        ({"rows": {"start": [10**30], "column": [], "value": []}}, "start: must hold only"),
        ({"speed": 2}, "'speed' is no key"),
    ],
)
def test_what_is_no_program_is_refused(change, message):
    nodes, lists = as_json(network("implicit", "float32"))
    nodes[0]["ops"][0] |= change
    with pytest.raises(ProgramError, match=message):
        Reader(lists).read(Program, nodes[0], "node")
