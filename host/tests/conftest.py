from functools import cache
from pathlib import Path

import pytest

import duio
from platoon_benchmark import platoon

EXAMPLES = Path(__file__).parents[2] / "examples"
HOSTILE = ['*/ #error "x', "=cmd|' /C\\", '"""é漢??/', "{{ 7 * 7 }}\\"]
SPECS = {
    "platoon": platoon(3, duration=0.6, settle=0.3),
    # A dense W in uneven units, and nodes with redundant views, so that rows are relayed.
    "coupled": {
        "name": "coupled",
        "period": 0.005,
        "plant": {
            "A": [[-1, 300, 0.2], [0.001, -2, 0.003], [0.4, 100, -3]],
            "B": [[1, 0.3], [0.002, 0], [0.5, 1]],
            "input_bound": 3,
            "units": {"x1": "m", "x2": "km/s", "u1": "V"},
        },
        "node": [
            {"name": "a", "C": [[1, 0, 0], [0, 0, 1]], "known_inputs": ["u2"]},
            {"name": "b", "C": [[0, 1, 0]], "known_inputs": ["u1"]},
            {"name": "c", "C": [[1, 0, 0], [0, 700, 1]], "known_inputs": ["u1", "u2"]},
            {"name": "d", "C": [], "known_inputs": []},
        ],
        "network": {"links": [["a", "b"], ["b", "c"], ["c", "d"], ["d", "a"]]},
        "design": {"decay": 5},
        "scenario": {
            "duration": 0.3,
            "x0": [1, 0.002, -1],
            "inputs": {"all": {"amplitude": 1, "omega": 5, "phase_step": 1}},
        },
        "check": {"settle": 0.2, "tolerance": 10},
    },
    # One node has an empty W and no unknown input, the other an empty L and no known input.
    "hostile": {
        "name": "9 */ int",
        "period": 0.01,
        "plant": {
            "A": [[0, 1], [-0.0, -2]],
            "B": [[0], [1]],
            "states": HOSTILE[:2],
            "inputs": HOSTILE[2:3],
            "input_bound": 5,
            "units": {HOSTILE[0]: "*/ µm\\", HOSTILE[1]: "@x"},
        },
        "node": [
            {"name": "=é */", "C": [[1, 0]], "outputs": HOSTILE[3:], "known_inputs": HOSTILE[2:3]},
            {"name": "E\\", "C": [], "known_inputs": []},
        ],
        "network": {"links": [["=é */", "E\\"]]},
        "ranges": {HOSTILE[0]: 10, HOSTILE[1]: 10},
    },
}


@cache
def _designed(name, scheme="implicit"):
    spec = SPECS[name]
    return duio.design(spec | {"design": spec.get("design", {}) | {"scheme": scheme}})


@pytest.fixture
def designed():
    return _designed


@pytest.fixture
def examples():
    return EXAMPLES
