"""What a researcher sees of designs, results and sweeps."""

from pathlib import Path

import numpy as np
import pytest

import duio
from outside import module
from platoon_benchmark import platoon
from systems import SHAPES

NOTEBOOK = Path(__file__).parents[3] / "examples/notebook/masses.ipynb"


@pytest.mark.slow
def test_the_example_notebook_runs_from_a_model_to_c(tmp_path):
    notebook = module("nbformat").read(NOTEBOOK, 4)
    module("nbclient").NotebookClient(
        notebook, resources={"metadata": {"path": tmp_path}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    kinds = [kind for output in outputs for kind in output.get("data", ())]
    assert (kinds.count("image/png"), kinds.count("text/html")) == (5, 2)
    assert not any(output.get("name") == "stderr" for output in outputs)
    assert "masses_right_step" in (tmp_path / "masses/right/masses_right.c").read_text()


def test_views_are_short_and_keep_names_as_text():
    spec = SHAPES["hostile names"] | {"name": "<script>"}
    result, sweep = duio.simulate(spec), duio.sweep(spec, {"name": ["<script>"]}, jobs=1)
    for shown in (result.design, result, sweep):
        assert len(repr(shown)) < 120
        assert "&lt;script&gt;" in shown._repr_html_()
        assert "<script>" not in shown._repr_html_()
        assert shown.plot()._repr_png_()[0].startswith(b"\x89PNG")
    assert "PASS" in repr(result)
    assert "noise = " in result.design._repr_html_()
    assert sweep.to_dataframe()["status"].tolist() == ["pass"]
    poles = result.design.plot("poles").axes[0].lines[1].get_xydata()
    assert np.hypot(*poles.T).max() == pytest.approx(result.design.radius)
    with pytest.raises(duio.InputError, match="Did you mean 'states'"):
        result.plot("state")


def test_a_history_as_a_dataframe_is_the_trace(tmp_path):
    spec = platoon(3, duration=1, settle=0.5, design={"scheme": "routed"}, platoon={"horizon": 0})
    table = duio.simulate(spec, trace=tmp_path / "trace.csv").history.to_dataframe()
    trace = module("pandas").read_csv(tmp_path / "trace.csv", index_col="t")
    assert list(table.columns) == [*trace.columns, "car1:error", "car2:error", "car3:error"]
    np.testing.assert_allclose(table[trace.columns].to_numpy(float), trace, rtol=1e-12)
    assert table.attrs["units"]["car3.v1"] == "m/s"


@pytest.mark.parametrize(("scheme", "ticks"), [("routed", 1), ("kalman", 5)])
def test_the_error_system_answers_a_step_as_a_run_does(scheme, ticks):
    spec = platoon(3, duration=3, design={"scheme": scheme, "noise": 0.01, "warmup": 0})
    spec["network"] = {"message_period": ticks / 100}
    spec["scenario"] |= {"x0": [0] * 9, "inputs": {"u1": 0.01}}
    result = duio.simulate(spec)
    errors, run = result.design.error_system(), result.history
    response = module("control").forced_response(errors[:, "u1"], run.t[::ticks], 0.01)
    due = (run.xhat - run.x[:, None])[::ticks].reshape(len(response.time), -1)
    assert errors.output_labels[9:11] == ["car2_s1", "car2_v1"]
    assert np.abs(due).max() > 1e-3
    np.testing.assert_allclose(response.outputs.T, due, atol=1e-10)
