"""Specs for the scripts in this folder: the same ones that the tests use."""

import runpy
from pathlib import Path

_TESTS = Path(__file__).parents[2] / "host/tests"
platoon = runpy.run_path(str(_TESTS / "platoon_benchmark.py"))["platoon"]
_SYSTEMS = runpy.run_path(str(_TESTS / "systems.py"))
gaussian_spec, random_spec = _SYSTEMS["gaussian_spec"], _SYSTEMS["random_spec"]
trucks_spec = _SYSTEMS["trucks_spec"]
logged = runpy.run_path(str(_TESTS / "made_logs.py"))["logged"]
