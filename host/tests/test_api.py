"""docs/api.md names the whole API, and its examples run."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import duio
from outside import module

PAGE = (Path(__file__).parents[2] / "docs/api.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
OPTIONAL = ("control", "networkx", "slycot")


def test_the_examples_run(tmp_path, monkeypatch, capsys):
    module("control"), module("networkx")
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in EXAMPLES:
        exec(example, names)
    assert duio.design(names["tanks"]).system.plant.states == ("level1", "level2")
    assert re.search("front.*rear", capsys.readouterr().out)
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {"trace.csv", "design.json", "gains.mat", "out"}


@pytest.mark.slow
def test_duio_works_without_the_optional_packages(tmp_path):
    script = [
        f"import sys; sys.modules.update(dict.fromkeys({OPTIONAL}))",
        "import duio; assert 'numpy' not in sys.modules",
        *(example for example in EXAMPLES if "import control" not in example),
    ]
    subprocess.run([sys.executable, "-c", "\n".join(script)], cwd=tmp_path, check=True)
    assert (tmp_path / "out/car3").is_dir()


def test_the_page_names_everything():
    assert [name for name in duio.__all__ if not re.search(rf"`{name}\b", PAGE)] == []


def test_the_reference_has_every_function_and_class():
    page = (Path(__file__).parents[2] / "docs/reference.md").read_text(encoding="utf-8")
    assert {*re.findall(r"^::: duio\.(\w+)$", page, re.M), "__version__"} == set(duio.__all__)


@pytest.mark.parametrize(
    ("name", "listed"), re.findall(r"^\| `(\w+)\((.*?)\)`", PAGE, re.MULTILINE)
)
def test_the_page_gives_real_parameters(name, listed):
    parameters = inspect.signature(getattr(duio, name)).parameters
    assert {word.rstrip("=") for word in listed.split(", ")} <= set(parameters)


FUNCTIONS = [f for f in (getattr(duio, name) for name in duio.__all__) if inspect.isfunction(f)]
METHODS = [duio.Design.plot, duio.Design.error_system, duio.Result.plot, duio.Sweep.plot]
METHODS += [duio.History.to_dataframe]


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """The files that the docstrings' examples take for granted."""
    folder = tmp_path_factory.mktemp("desk")
    scenario = "{ duration = 4, noise = 0.001, inputs.all = { amplitude = 2, omega = 1 } }"
    (folder / "spec.toml").write_text(
        f"period = 0.01\nplatoon.vehicles = 2\nscenario = {scenario}\n"
        "check = { settle = 2, tolerance = 0.3 }\n"
    )
    run = duio.simulate(folder / "spec.toml").history
    readings = run.x + np.random.default_rng(0).normal(0, 0.001, run.x.shape)
    header = ",".join(("t", *run.states, *run.inputs))
    rows = np.column_stack([run.t, readings, run.u])
    np.savetxt(folder / "drive.csv", rows, delimiter=",", header=header, comments="")
    return folder


@pytest.mark.campaign
@pytest.mark.parametrize("function", FUNCTIONS + METHODS, ids=lambda f: f.__qualname__)
def test_a_docstring_has_every_parameter_and_an_example_that_runs(function, desk, monkeypatch):
    module("control"), module("pandas")
    monkeypatch.chdir(desk)
    text = inspect.getdoc(function)
    described = re.findall(r"^    \**(\w+):", text.partition("Args:")[2].partition("\n\n")[0], re.M)
    assert described == [name for name in inspect.signature(function).parameters if name != "self"]
    examples = doctest.DocTestParser().get_doctest(text, {"duio": duio}, function.__name__, None, 0)
    assert examples.examples
    assert doctest.DocTestRunner().run(examples).failed == 0
