"""docs/api.md names the whole API, and its examples run."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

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


@pytest.mark.parametrize(
    ("name", "listed"), re.findall(r"^\| `(\w+)\((.*?)\)`", PAGE, re.MULTILINE)
)
def test_the_page_gives_real_parameters(name, listed):
    parameters = inspect.signature(getattr(duio, name)).parameters
    assert {word.rstrip("=") for word in listed.split(", ")} <= set(parameters)
