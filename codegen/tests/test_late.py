"""Strides move a late message as far as single ticks do, in few passes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import duio
from duio.profiling.worst_case import costliest_delay
from duio.saved.programs import programs_in
from duio_codegen.interpreter import Observer
from duio_codegen.packet import Codec, Contents, Outcome, to_numbers, to_physical
from duio_codegen.program import TICK
from platoon_benchmark import platoon
from systems import REAL_WORLD, overlapping_spec, small_spec

SHORT = {"period": 0.001, "duration": 0.2, "settle": 0}


def moved(program, values, late, u=0.5):
    observer, message = Observer(program), program.links[0].inbound
    counts = to_numbers(program, message.signal, values)
    packet = Codec(program, message).pack(
        Contents(0, True, (0,) * len(message.source_nodes), counts)
    )
    assert observer.receive(0, packet, late) == Outcome.ACCEPTED
    y, u = (to_numbers(program, s, np.full(len(program.signals[s]), u)) for s in ("y", "u"))
    observer.step(y, u)
    return to_physical(program, message.signal, observer.view[message.signal])


def tick_by_tick(program):
    return replace(program, links=tuple(replace(link, strides=()) for link in program.links))


@pytest.mark.parametrize(("numbers", "error"), [("float64", 1e-11), ("fixed32", 2e-4)])
def test_a_known_vehicle_moves_by_its_matrix_exponential(numbers, error):
    program = programs_in(duio.design(platoon(2, **SHORT)), numbers)[1]
    model = np.array([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, -1 / 0.07, 1 / 0.07], [0, 0, 0, 0]])
    values = np.array([30, 21, 0.4, 2, 20, -0.3])
    for ticks in range(1, 101):
        due = expm(model * ticks / 1000) @ [*values[3:], 0.5]
        np.testing.assert_allclose(moved(program, values, ticks * TICK)[3:], due[:3], atol=error)


@pytest.mark.parametrize(
    "spec", [overlapping_spec(0), overlapping_spec(1, "implicit"), REAL_WORLD["kalman, horizon"][0]]
)
def test_any_lateness_gives_what_single_ticks_give(spec):
    network = spec["network"] | {"max_delay": 200 * spec["period"]}
    program, rng = duio.design(spec | {"network": network}).programs[1], np.random.default_rng(0)
    assert [stride.ticks for stride in program.links[0].strides] == [81, 27, 9, 3]
    for late in rng.integers(200 * TICK, size=8).tolist():
        values = rng.normal(size=len(program.signals[program.links[0].inbound.signal]))
        got, due = (moved(own, values, late) for own in (program, tick_by_tick(program)))
        # A stride leaves out the terms that are below a step of float32.
        np.testing.assert_allclose(got, due, rtol=0, atol=2.0**-22 * np.abs(due).max())


@pytest.mark.parametrize(("max_delay", "most"), [(0.01, 5), (0.1, 9), (16, 18)])
def test_passes_are_few_and_the_profile_finds_the_most(max_delay, most):
    program = duio.design(platoon(2, network={"max_delay": max_delay}, **SHORT)).programs[0]
    (link,), ticks = program.links, program.supervision.max_late
    passes = {late: list(link.passes(late)) for late in range(0, ticks * TICK + 1, TICK // 2)}
    assert all(sum(parts for _, parts in own) == late for late, own in passes.items())
    assert (
        max(map(len, passes.values())) == len(passes[costliest_delay(link, ticks) * TICK]) == most
    )


def test_fixed_point_leaves_out_a_stride_that_its_ranges_cannot_hold():
    spec = platoon(2, network={"max_delay": 16}, **SHORT) | {"ranges": {"s1": 200, "s2": 200}}
    exact, fixed = (programs_in(duio.design(spec), form)[0] for form in ("float64", "fixed32"))
    assert 0 < len(fixed.links[0].strides) < len(exact.links[0].strides)
    values = np.array([0, 1, 0, 0, 80, 0.0])
    got, due = (moved(own, values, 3000 * TICK, u=0) for own in (fixed, exact))
    np.testing.assert_allclose(got, due, atol=0.05)


def test_strides_end_before_an_unstable_plant_overflows_them():
    nodes = [("a", [[1, 0]], ["u1"]), ("b", [[1, 0]], [])]
    spec = small_spec(nodes, [("a", "b")], A=((0, 1), (100, 0)))
    spec = spec | {"network": spec["network"] | {"max_delay": 100}, "scenario": None, "check": None}
    assert programs_in(duio.design(spec), "float32")[0].links[0].strides[0].ticks == 81
