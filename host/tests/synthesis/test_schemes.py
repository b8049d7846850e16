"""A new scheme is one class and one entry in the table."""

import json

import pytest
from typer.testing import CliRunner

import duio
from duio.cli import app
from duio.synthesis.schemes import SCHEMES, Scheme
from duio.synthesis.schemes.stages import Stages
from duio_codegen.builder import Term


class Alone(Scheme):
    """Each node runs its own observer, and talks to no other."""

    source = "a test's"

    def program(self, sampling, node):
        stages = Stages(sampling, node)
        delta = stages.combine(stages.local("delta", stages.directions), "delta = 0")
        uhat = stages.combine("uhat", "uhat = 0", Term("uhat", 0.0))
        return stages.program([], [delta, uhat, *stages.update()], ())

    def stated_kappa(self, system):
        return 0.0


SPEC = """
period = 0.01
plant = { A = [[0, 1], [-2, -1]], B = [[0], [1]], input_bound = 2 }
node = [{ name = "only", C = [[1, 0]], known_inputs = ["u1"] }]
design = { scheme = "alone" }
scenario = { duration = 2, x0 = [1, 0], inputs = { u1 = { amplitude = 1, omega = 2 } } }
check = { settle = 1, tolerance = 1e-3 }
"""


@pytest.fixture
def spec(tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC)
    return tmp_path / "spec.toml"


@pytest.mark.slow
def test_a_scheme_in_the_table_is_designed_compared_saved_and_run(spec, monkeypatch):
    monkeypatch.setitem(SCHEMES, "alone", Alone())
    saved = spec.with_suffix(".json")
    result = CliRunner().invoke(app, ["design", str(spec), "-o", str(saved), "--json"])
    summary = json.loads(result.stdout)
    assert [option["scheme"] for option in summary["schemes"]] == list(SCHEMES)
    design = duio.design(spec, saved=saved)
    assert [op.note for op in design.programs[0].ops[:2]] == ["delta = 0", "uhat = 0"]
    for numbers in ("float32", "fixed32"):
        assert duio.hil(design, board="native", numbers=numbers).passed


def test_a_scheme_outside_the_table_is_refused(spec):
    with pytest.raises(duio.InputError, match=r"scheme: 'alone' is not a choice.*routed"):
        duio.design(spec)
