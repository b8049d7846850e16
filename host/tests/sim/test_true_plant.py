"""A function or an FMU as the true plant. The FMUs are PythonFMU's."""

import os
import pickle
import signal
import subprocess
import sys
import time
import zipfile
from functools import partial

import numpy as np
import pytest

import duio
from outside import heed_ctrl_c, module
from systems import discrete, small_spec

SLAVE = """
import math, os, time
from pythonfmu import Fmi2Causality as C, Fmi2Initial, Fmi2Slave, Fmi2Variability, Integer, Real

class Cart(Fmi2Slave):
    def __init__(self, **settings):
        super().__init__(**settings)
        self.x1, self.speed, self.u1, self.rate, self.trouble = 3.0, 0.0, 0.0, 2.0, 0
        for name in ("x1", "speed"):
            self.register_variable(Real(name, causality=C.output, initial=Fmi2Initial.exact))
        self.register_variable(Real("u1", causality=C.input))
        self.register_variable(Real("a_y1", causality=C.output, getter=lambda: 1.5 * self.x1))
        for kind, name in ((Real, "rate"), (Integer, "trouble")):
            fixed = Fmi2Variability.fixed
            self.register_variable(kind(name, causality=C.parameter, variability=fixed))

    def do_step(self, t, h):
        if self.trouble == 1 and t > 1:
            os.abort()
        if self.trouble == 4 and t > 1:
            open("hangs", "w").close()
            time.sleep(1000)
        v, end, kept = self.speed / 3.6, self.u1 / self.rate, math.exp(-self.rate * h)
        self.x1 += end * h + (v - end) * (1 - kept) / self.rate
        self.speed = 3.6 * (end + (v - end) * kept)
        if self.trouble == 3 and t > 1:
            self.x1 = math.nan
        return not (self.trouble == 2 and t > 1)
"""
NODES = [("a", [[1, 0]], ["u1"]), ("b", [], [])]


def cart(plant=None, **scenario):
    spec = small_spec(NODES, [("a", "b")], units={"x2": "m/s"})
    spec["node"][0]["outputs"] = ["x1"]
    inputs = {"u1": {"amplitude": 1, "omega": 2}}
    return spec | {"scenario": spec["scenario"] | {"inputs": inputs, "plant": plant, **scenario}}


def linear(t, x, u):
    return [x[1], u[0] - 2 * x[1]]


def edited(path, target, old, new):
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(target, "w") as copy:
        for name in source.namelist():
            data = source.read(name)
            copy.writestr(name, data.replace(old, new) if name.endswith("ion.xml") else data)
    return target


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    """It has the speed under another name, and in km/h."""
    folder = tmp_path_factory.mktemp("cart")
    (folder / "cart_slave.py").write_text(SLAVE)
    made = module("pythonfmu").FmuBuilder.build_FMU(folder / "cart_slave.py", folder)
    old = b'<Real start="0"/>'
    with zipfile.ZipFile(made) as archive:
        head, found, _ = archive.read("modelDescription.xml").partition(old)
    assert found
    path = edited(made, folder / "cart.fmu", head + old, head + b'<Real start="0" unit="km/h"/>')
    return {"fmu": path, "variables": {"x2": "speed"}}


def test_both_give_the_exact_hold_of_the_same_linear_plant(fmu):
    model, *others = (duio.simulate(cart(own, duration=25)) for own in (None, linear, fmu))
    for other in others:
        assert other.passed
        np.testing.assert_allclose(other.history.x, model.history.x, atol=1e-8)


def test_a_function_may_be_stiff_discrete_or_of_python_control():
    def stiff(t, x, u):
        return [x[1], -1e6 * (x[1] - np.sin(t))]

    run = duio.simulate(cart(stiff, duration=3)).history
    np.testing.assert_allclose(run.x[1:, 1], np.sin(run.t[1:]), atol=1e-5)
    system = module("control").nlsys(lambda t, x, u, _: linear(t, x, u), states=2, inputs=1)
    assert duio.simulate(cart(system)).passed
    spec = discrete(cart())
    Ad, Bd = spec["plant"]["Ad"], spec["plant"]["Bd"]
    spec["scenario"] |= {"process_noise": 0.01}
    model = duio.simulate(spec).history.x
    spec["scenario"] |= {"plant": lambda t, x, u: Ad @ x + Bd @ u}
    np.testing.assert_allclose(duio.simulate(spec).history.x, model, atol=1e-12)


def test_an_fmu_keeps_its_own_start_and_may_give_an_output(fmu):
    spec = cart(fmu, x0={"x2": 2})
    del spec["node"][0]["outputs"]
    result = duio.simulate(spec)
    assert result.history.x[0].tolist() == pytest.approx([3, 2])
    assert not result.passed
    assert result.history.xhat[-1, 0, 0] == pytest.approx(1.5 * result.history.x[-1, 0], rel=0.01)


@pytest.mark.slow
def test_a_sweep_varies_an_fmus_parameter_and_never_reuses_a_function(fmu, tmp_path):
    swept = duio.sweep(cart(fmu), {"scenario.plant.parameters.rate": [2, 6]}, jobs=1)
    assert [case.outcome.status for case in swept.cases] == ["pass", "fail"]
    rate = [2]
    for status in ("pass", "fail"):
        spec = cart(lambda t, x, u: [x[1], u[0] - rate[0] * x[1]])
        assert duio.sweep(spec, seeds=1, output=tmp_path, jobs=1).counts == {status: 1}
        rate[0] = 6


def test_a_sweep_runs_each_of_several_functions():
    def damped(t, x, u, rate):
        return [x[1], u[0] - rate * x[1]]

    plants = [partial(damped, rate=6), partial(damped, rate=2)]
    swept = duio.sweep(cart(), {"scenario.plant": plants}, jobs=1)
    assert [(case.name, case.outcome.status) for case in swept.cases] == [
        ("scenario.plant=damped(rate=6)", "fail"),
        ("scenario.plant=damped(rate=2)", "pass"),
    ]


def test_a_system_of_python_control_is_wired_by_name_and_may_give_an_output():
    spec = cart()
    del spec["node"][0]["outputs"]
    model = duio.simulate(spec).history
    spec["scenario"]["plant"] = module("control").nlsys(
        lambda t, x, u, _: linear(t, x[::-1], u)[::-1],
        lambda t, x, u, _: [0, x[1] + 5],
        states=["x2", "x1"],
        inputs=["u1"],
        outputs=["other", "a_y1"],
    )
    run = duio.simulate(spec).history
    np.testing.assert_allclose(run.x, model.x, atol=1e-8)
    assert run.xhat[-1, 0, 0] == pytest.approx(run.x[-1, 0] + 5, abs=0.01)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"dt": 0.01}, "system is discrete, and the model is continuous"),
        ({"states": 3}, "has 3 states, and the model has 2"),
        ({"inputs": ["force"]}, "has no input 'u1'"),
    ],
)
def test_one_that_does_not_fit_the_model_is_refused(options, said):
    system = module("control").nlsys(linear, **{"states": 2, "inputs": 1} | options)
    with pytest.raises(duio.InputError, match=said):
        duio.design(cart(system))


@pytest.mark.parametrize(
    ("trouble", "said"),
    [
        (1, "cart.fmu failed at t = 1.02 s. Its process ended"),
        (2, "cart.fmu failed at t = 1.02 s. fmi2DoStep"),
        (3, "cart.fmu failed at t = 1.02 s. It gave no finite number"),
        (None, "the function gave no finite number at t = 1.01"),
    ],
)
def test_a_plant_that_fails_in_mid_run_leaves_every_tick_before(fmu, tmp_path, trouble, said):
    def function(t, x, u):
        return linear(t, x, u) if t < 1.015 else [np.nan, 0]

    spec = cart(fmu | {"parameters": {"trouble": trouble}} if trouble else function)
    with pytest.raises(duio.BoardError, match=said):
        duio.simulate(spec, trace=tmp_path / "t.csv")
    last = (tmp_path / "t.csv").read_text().splitlines()[-1]
    assert float(last.split(",")[0]) == pytest.approx(1.01)
    with pytest.raises(duio.BoardError, match=said):
        duio.generate(spec, tmp_path / "out", numbers="fixed32")


@pytest.mark.parametrize(
    ("change", "scenario", "said"),
    [
        ({"variables": {}}, {}, "no real variable 'x2'"),
        ({"variables": {"x2": "sped"}}, {}, "Did you mean 'speed'"),
        ({"variables": {"x2": "speed", "u1": "rate"}}, {}, "no real input 'rate'"),
        ({"variables": {"x2": "x1"}}, {}, "'x1' and 'x2' are both the FMU's 'x1'"),
        ({"parameters": {"speed": 1}}, {}, "is the spec's 'x2'. Set it in scenario.x0"),
        ({"parameters": {"u1": 1}}, {}, "Set it in scenario.inputs"),
        ({"variables": {"x2": "speed", "x9": "x1"}}, {}, "x9"),
        ({"variables": {"x2": "speed", "x1": "a_y1"}}, {}, "works out the start of 'x1'"),
        ({"parameters": {"rat": 1}}, {}, "Did you mean 'rate'"),
        ({"parameters": {"trouble": 0.5}}, {}, "whole number"),
        ({"tau": 1}, {}, "tau: and fmu"),
        ({"fmu": "absent.fmu"}, {}, "no such file"),
        ({"fmu": __file__}, {}, "no zip archive"),
        ({"fmu": None}, {}, "is for a plant that is an FMU"),
        ({}, {"process_noise": 1}, "states of an FMU"),
    ],
)
def test_a_wrong_fmu_is_refused_before_it_runs(fmu, change, scenario, said):
    with pytest.raises(duio.InputError, match=said):
        duio.design(cart(fmu | change, **scenario))


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (b"km/h", b"kg", "cannot be converted"),
        (b"CoSimulation", b"ModelExchange", "co-simulation"),
        (b"</fmiModelDescription>", b"", "cannot be read"),
    ],
)
def test_so_is_a_wrong_description(fmu, tmp_path, old, new, said):
    with pytest.raises(duio.InputError, match=said):
        duio.design(cart(fmu | {"fmu": edited(fmu["fmu"], tmp_path / "a.fmu", old, new)}))


@pytest.mark.parametrize(
    ("function", "said"),
    [
        (lambda x, u: x, r"f\(t, x, u\)"),
        (lambda t, x, u: x[:1], "gave 1 value"),
        (lambda t, x, u: None, "gave None"),
        (lambda t, x, u: {"x1": 0}, "gave {'x1': 0}"),
        (lambda t, x, u: x * np.nan, "no finite number"),
    ],
)
def test_a_wrong_function_is_named(function, said):
    with pytest.raises(duio.InputError, match=said):
        duio.simulate(cart(function))


@pytest.mark.slow
def test_ctrl_c_on_an_fmu_that_hangs_keeps_the_rows_and_leaves_no_folder(fmu, tmp_path):
    spec = cart(fmu | {"parameters": {"trouble": 4}})
    (tmp_path / "spec").write_bytes(pickle.dumps(spec))
    (temporary := tmp_path / "tmp").mkdir()
    script = "import duio, pickle; duio.simulate(pickle.load(open('spec', 'rb')), trace='t.csv')"
    keys = {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(temporary)}}
    with subprocess.Popen([sys.executable, "-c", script], preexec_fn=heed_ctrl_c, **keys) as run:
        while not (tmp_path / "hangs").exists():
            assert run.poll() is None
            time.sleep(0.05)
        run.send_signal(signal.SIGINT)
    last = (tmp_path / "t.csv").read_text().splitlines()[-1]
    assert float(last.split(",")[0]) == pytest.approx(1.01)
    assert not list(temporary.iterdir())
