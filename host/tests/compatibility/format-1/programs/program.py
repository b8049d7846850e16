"""A user's program against the Python API of duio 0.1.0. It writes into the current folder."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import duio

folder = Path(sys.argv[1])
spec_path, saved = folder / "spec.toml", folder / "implicit.json"

# A design from Python objects.
A, B = np.array([[-1.0, 0.0], [0.5, -2.0]]), np.eye(2)
nodes = [
    {"name": "front", "C": np.array([[1, 0]]), "known_inputs": ["u1"]},
    {"name": "rear", "C": np.eye(2), "known_inputs": ["u2"]},
]
system = duio.make_system((A, B), nodes, [("front", "rear")], period=0.01, input_bound=2, decay=5)
own = duio.design(system)
print(isinstance(system, duio.System), isinstance(own, duio.Design), system.settings.scheme)
print(f"chi {own.gains.chi:.5g} > {own.gains.chi_min:.5g}, gamma {own.gains.gamma:.5g}")
print([(node.W.shape, node.L.shape) for node in own.gains.nodes], own.gains.warnings)
print(f"{own.stable} {own.radius:.4f} {own.settling_time:.3g} {own.longest_period}")
print(own.sampling.Ad.round(6).tolist(), own.sampling.Bd.shape, own.sampling.kappa)
print(own.in_scheme("routed").system.settings.scheme, f"{own.predicted_error():.2g}")
print(duio.design(duio.save_design(own, "own.json")).gains.chi == own.gains.chi)
try:
    duio.design(duio.make_system((A, B), nodes, [], period=0.01, input_bound=2))
except duio.DuioError as error:
    print(type(error) is duio.DesignError, error.exit_status)

# A saved design, in the scenario of a spec.
spec = duio.load_spec(spec_path, {"faults.loss": 0.2})
design = duio.design(spec, saved=saved)
print(isinstance(spec, duio.Spec), spec.check.tolerance, spec.scenario.duration)
print(f"{design.settling_time:.4g} {design.longest_period} {design.predicted_error():.3g}")
print(f"{design.sampling.Ld[0].shape} {design.in_scheme('routed').radius:.5f}")

result = duio.simulate(design, trace="trace.csv", report="report.html", junit="junit.xml")
print(isinstance(result, duio.Result), result.passed, f"{result.settled_error:.6g}")
print([(part.name, part.passed) for part in result.parts], result.part("convergence").passed)
print(result.history.xhat.shape, result.history.stride, result.messages_lost, result.warnings)
print([(node.name, node.design_hash, node.valid_share) for node in result.nodes])
summary = json.loads(json.dumps(result.to_dict()))
print(summary["verdict"]["convergence"]["worst_node"], summary["nodes"][1]["dropped"]["stale"])
strict = replace(design.spec, check=replace(spec.check, tolerance=1e-6))
print(duio.simulate(replace(design, spec=strict)).passed)

line = duio.LineOptions(baud=115200, timeout=30)
boards = duio.hil(design, board="native", numbers={"car1": "fixed32", "*": "float32"}, line=line)
print(boards.passed, [(node.numbers, node.design_hash) for node in boards.nodes])
print(duio.replay(design, "trace.csv").passed)

made = duio.generate(saved, "out", numbers="fixed32", calibration=True)
print(made.design_hash, sorted(made.folders), [program.node for program in made.programs])
print(duio.generate(saved, "py", lang="micropython").design_hash)
table = duio.gains(saved, "gains.json", numbers="float32", nodes=["car2"])
print(table.format, table.design_hash, json.loads(table.path.read_text())["nodes"][0]["Ld"][3])
print(duio.export(saved, "bus.dbc").design_hash, duio.export(saved, "car.a2l").design_hash)
print([line for line in Path("bus.dbc").read_text("cp1252").splitlines() if line[:4] == "BO_ "])
built = duio.build(saved, "images", board="microbit", nodes=["car1"], numbers="fixed32")
print(built.board, built.design_hash, [path.name for path in built.nodes[0].files])
flashed = duio.flash(saved, "car1", board="microbit", numbers="fixed32", gdb=":3333", dry_run=True)
print(flashed.flasher, flashed.design_hash)
profile = duio.profile(design, ticks=5)
print(profile.passed, profile.design_hash, profile.nodes[0].instructions_max > 0)

cases = duio.sweep(spec_path, {"check.tolerance": [1e-6, 1]}, jobs=1).cases
print([(dict(case.values), case.outcome.status) for case in cases])
print("ziglang" in [tool.name for tool in duio.doctor().tools])
