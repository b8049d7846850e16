"""The platoon benchmark for the scripts in this folder: the same spec that the tests use."""

import runpy
from pathlib import Path

_SOURCE = Path(__file__).parents[2] / "host/tests/platoon_benchmark.py"
platoon = runpy.run_path(str(_SOURCE))["platoon"]
