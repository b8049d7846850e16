import base64
import html
import json
import os
import re
import shlex
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import duio
from duio.cli import app
from duio.reports import canvas
from duio.reports.junit import write_junit
from duio.reports.page import write_report
from duio.reports.plots import save_error_plot
from duio.reports.provenance import fingerprint
from duio.sim.history import Recorder
from duio.sim.verdict import CheckResult
from outside import tool
from platoon_benchmark import platoon

BANDS = "Errors and their bands"
ODD = "_<b>$\\x$ & '名\""


def pictures(page):
    """The texts in each plot, by its title."""
    found = re.findall(
        r'<img alt="(.*?) against time" src="data:image/svg\+xml;base64,(.*?)"', page
    )
    return {
        title: [
            text.text
            for text in ElementTree.fromstring(base64.b64decode(data)).iterfind(".//{*}text")
        ]
        for title, data in found
    }


def page_of(result, tmp_path):
    write_report(result, tmp_path / "report.html")
    return (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def failing():
    faults = {"loss": 0.1, "outage": [{"between": ["car2", "car3"], "start": 1.5, "end": 2}]}
    return duio.simulate(platoon(duration=4, settle=1, faults=faults, scenario={"control": {}}))


@pytest.fixture(scope="module")
def oddly_named():
    plant = {"A": [[0, 1], [0, -2]], "B": [0, 2], "inputs": [f"{ODD}u"], "input_bound": 5}
    spec = {
        "name": ODD,
        "period": 0.01,
        "plant": plant | {"units": {f"{ODD}u": "$^$"}},
        "node": [
            {"name": ODD, "C": [[1, 0]]},
            {"name": "b", "C": [[1, 0]], "known_inputs": [f"{ODD}u"]},
        ],
        "network": {"links": [[0, 1]]},
        "scenario": {"duration": 1, "x0": [1, 0]},
        "check": {"settle": 0, "tolerance": 1e-9},
    }
    return duio.simulate(spec)


def test_the_verdict_comes_first_and_the_papers_plots_follow(failing, tmp_path):
    page = page_of(failing, tmp_path)
    order = ["FAIL: platoon</h1>", "beyond the tolerance", "No collision", "<h2>Network", "<img"]
    order += ["car2 ↔ car3", "back within tolerance", "Saturation", "Timing", "SHA-256"]
    assert sorted(order, key=page.index) == order
    plots = pictures(page)
    assert list(plots) == [
        "Estimation error",
        "Speeds",
        "Gaps",
        "Accelerations",
        "Time to collision",
        BANDS,
        "Stanford diagram",
        "Estimated states",
        "Estimated inputs",
    ]
    assert {"its bound", "v4 (m/s)"} <= set(plots[BANDS])
    assert {"true", "car4"} <= set(plots["Estimated states"])
    assert {"car4", "limit, 0.3", "fault", "0.1", "100"} <= set(plots["Estimation error"])
    assert {"car3 to car4", "20 m"} <= set(plots["Gaps"])
    assert {"true", "u4"} <= set(plots["Estimated inputs"])


def test_names_stay_text_whatever_the_users_matplotlibrc(oddly_named, tmp_path):
    with mpl.rc_context({"text.usetex": True}):
        page = page_of(oddly_named, tmp_path)
        assert mpl.rcParams["text.usetex"]
    assert "<b>$" not in page
    assert ODD in html.unescape(page)
    assert ODD in pictures(page)["Estimation error"]


@pytest.mark.slow
def test_many_nodes_stay_small(tmp_path):
    spec = platoon(32, duration=0.3, settle=0.2, design={"kappa": 0.05})
    page = page_of(duio.simulate(spec), tmp_path)
    assert page.count("<circle") == 32
    assert "6 of 32 inputs" in page
    labels = [text for text in pictures(page)["Estimation error"] if text.startswith("car")]
    assert (labels[0], labels[-1], len(labels)) == ("car1", "car32", 8)


@pytest.mark.filterwarnings("error")
def test_a_run_that_diverged(tmp_path):
    spec = platoon(period=0.05, duration=30, design={"scheme": "explicit"})
    page = page_of(duio.simulate(spec), tmp_path)
    assert "not finite" in page
    assert "diverged" in pictures(page)["Estimation error"]


def test_an_interrupted_run_leaves_both_documents(tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    report, junit = tmp_path / "r.html", tmp_path / "r.xml"
    with pytest.raises(KeyboardInterrupt):
        duio.simulate(platoon(), report=report, junit=junit, progress=interrupt)
    assert "INCOMPLETE" in report.read_text(encoding="utf-8")
    assert "stopped after" in ElementTree.parse(junit).find(".//error").text


def test_a_run_of_no_ticks(failing, tmp_path):
    nothing = Recorder(failing.design.system, 10).history()
    result = replace(failing, ticks=0, history=nothing)
    assert "before its first tick" in page_of(result, tmp_path)
    with pytest.raises(duio.InputError, match="no ticks"):
        save_error_plot(result, tmp_path / "e.png")


def test_a_replay_without_true_states(tmp_path):
    t = np.delete(np.arange(600), np.s_[250:300]) / 100
    columns = {"t": t}
    for j in range(1, 5):
        columns |= {f"s{j}": 20 * (t - j), f"v{j}": 20 + 0 * t, f"u{j}": 0 * t}
    log, rows = tmp_path / "log.csv", np.column_stack(list(columns.values()))
    np.savetxt(log, rows, delimiter=",", header=",".join(columns), comments="")
    plots = pictures(page_of(duio.replay(platoon(), log), tmp_path))
    assert list(plots) == ["Innovations", "Agreement", "Estimated states", "Estimated inputs"]
    assert "excused" in plots["Innovations"]


def test_thinning_keeps_a_lone_peak_and_a_lone_dip():
    values = np.ones(50_001)
    values[[12_345, 50_000]] = 9, -4
    line = canvas.draw(Figure().subplots(), np.arange(50_001.0), values)
    assert len(line.get_xdata()) <= 1400
    assert {(12_345, 9), (50_000, -4)} <= set(map(tuple, line.get_xydata()))


@pytest.mark.parametrize("write", [save_error_plot, write_report, write_junit])
def test_only_our_own_files_are_replaced(write, oddly_named, tmp_path):
    write(oddly_named, tmp_path / "ours")
    write(oddly_named, tmp_path / "ours")
    (tmp_path / "theirs").write_text("notes")
    with pytest.raises(duio.InputError, match="did not generate"):
        write(oddly_named, tmp_path / "theirs")


def test_junit_has_a_case_for_each_part(failing, tmp_path):
    parts = (*failing.parts, CheckResult("noisy", False, "a board said \x1b\x00<"))
    write_junit(replace(failing, parts=parts), tmp_path / "j.xml")
    suite = ElementTree.parse(tmp_path / "j.xml").find("testsuite")
    assert [suite.get(name) for name in ("tests", "failures", "errors")] == ["4", "2", "0"]
    failures = {case.get("name"): case.findtext("failure") for case in suite.iter("testcase")}
    assert failures["convergence"] == failing.part("convergence").reason
    assert failures["spacing"] is None
    times = [float(case.get("time")) for case in suite.iter("testcase")]
    assert sum(times) == float(suite.get("time")) == round(failing.seconds, 3)


def test_the_reports_command_repeats_the_run(tmp_path):
    spec, report = tmp_path / "my spec.toml", tmp_path / "r.html"
    spec.write_text("period = 0.01\n[platoon]\nvehicles = 2\n[check]\nsettle = 0.5\ntolerance = 9")
    overrides = {
        "scenario": {"duration": 1.0, "inputs": {"u1": {"steps": [[0.2, 1]]}}, "seed": 7},
        "design.scheme": "routed",
        "faults.loss": 0.2,
    }
    design = duio.design(spec, overrides=overrides)
    first = duio.simulate(design, numbers={"car2": "fixed32"}, report=report)
    page = report.read_text(encoding="utf-8")
    command = shlex.split(html.unescape(re.search('id="command">(.*)</pre>', page)[1]))
    again = json.loads(CliRunner().invoke(app, [*command[1:], "--json"]).stdout)
    assert again["nodes"] == first.to_dict()["nodes"]
    assert fingerprint(design.spec) in page


@pytest.mark.slow
def test_a_browser_shows_it_all_and_asks_for_nothing(failing, tmp_path):
    page = page_of(failing, tmp_path)
    assert set(re.findall(r'(?:src|href)="(\w+):', page)) == {"data"}
    assert not re.search(r"<script|url\(|@import|https?:", page)
    assert page.count("<img") >= 6
    probe = tmp_path / "probe.html"
    probe.write_text(
        '<iframe src="report.html" width="700"></iframe><script>onload = () => {'
        "const page = frames[0].document, root = page.documentElement;"
        "document.body.textContent = JSON.stringify({title: page.querySelector('h1').innerText,"
        "drawn: [...page.images].map(image => image.naturalWidth > 0),"
        "fits: root.scrollWidth <= root.clientWidth,"
        "banner: frames[0].getComputedStyle(page.querySelector('header')).backgroundColor})}"
        "</script>"
    )
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--dump-dom"]
    flags += ["--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    shown = subprocess.run(
        [tool("chromium"), *flags, probe.as_uri()], capture_output=True, text=True, timeout=120
    )
    assert json.loads(re.search("<body>(.*)</body>", shown.stdout)[1]) == {
        "title": "FAIL: platoon",
        "drawn": [True] * page.count("<img"),
        "fits": True,
        "banner": "rgb(179, 38, 30)",
    }
