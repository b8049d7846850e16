"""Specs beyond the platoon: seeded random plants on random graphs, and degenerate shapes."""

import pickle
from functools import cache

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import cont2discrete
from scipy.stats import ortho_group

import duio


def design_of(spec):
    """Made once for all the tests that only read it."""
    return _design_of(pickle.dumps(spec))


@cache
def _design_of(pickled):
    return duio.design(pickle.loads(pickled))


def random_spec(seed, scheme="implicit", duration=4.0):
    """Even seeds give a coupled plant that nodes see redundantly; odd ones give rotated chains."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3, 6))
    A, B, Cs = (_chains if seed % 2 else _coupled)(rng, count)
    names = [f"n{k}" for k in range(count)]
    links = {(int(rng.integers(k)), k) for k in range(1, count)}
    links |= {(a, b) for a in range(count) for b in range(a + 1, count) if rng.random() < 0.25}
    inputs = {
        f"u{k + 1}": {"offset": rng.normal(), "amplitude": 0.5, "omega": 1, "phase": k}
        for k in range(count)
    }
    return {
        "name": "random",
        "period": 0.005,
        "plant": {"A": A, "B": B, "input_bound": 5},
        "node": [
            {"name": name, "C": C, "known_inputs": [f"u{k + 1}"]}
            for k, (name, C) in enumerate(zip(names, Cs, strict=True))
        ],
        "network": {"links": [[names[a], names[b]] for a, b in sorted(links)]},
        "design": {"scheme": scheme, "decay": 8},
        "scenario": {"duration": duration, "x0": rng.normal(size=len(A)) * 3, "inputs": inputs},
        "check": {"settle": 0.75 * duration, "tolerance": 0.02},
    }


def overlapping_spec(seed, scheme="routed", duration=4.0):
    """Rotated chains on a ring, where each node also sees the next one's chain and input."""
    spec = random_spec(2 * seed + 1, scheme, duration)
    nodes = spec["node"]
    pairs = list(zip(nodes, nodes[1:] + nodes[:1], strict=True))
    spec["network"] = {"links": [[a["name"], b["name"]] for a, b in pairs]}
    spec["node"] = [
        a
        | {"C": np.vstack([a["C"], b["C"]]), "known_inputs": a["known_inputs"] + b["known_inputs"]}
        for a, b in pairs
    ]
    return spec


def high_gain_spec(seed, duration=5.0):
    """A dense, slow plant seen through few outputs, whose estimates overshoot a hundredfold."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(4, 8))
    A = rng.normal(size=(n, n))
    A -= (np.linalg.eigvals(A).real.max() + 0.1) * np.eye(n)
    B = rng.normal(size=(n, 2))
    Cs = [rng.normal(size=(int(rng.integers(2, 5)), n)) for _ in range(3)]
    known = (["u1"], ["u2"], [])
    inputs = {"all": {"amplitude": 1, "omega": 1, "phase_step": 1}}
    return {
        "period": 0.01,
        "plant": {"A": A, "B": B, "input_bound": 3},
        "node": [{"name": f"n{k}", "C": C, "known_inputs": known[k]} for k, C in enumerate(Cs)],
        "network": {"links": [[0, 1], [1, 2]]},
        "design": {"scheme": "routed"},
        "scenario": {"duration": duration, "x0": rng.normal(size=n) * 3, "inputs": inputs},
        "check": {"settle": 0.8 * duration, "tolerance": 0.05},
    }


def gaussian_spec(seed, duration=100.0, crowded=True):
    """A dense plant with few outputs, driven and measured just as `kalman` assumes.

    By the seed's bits, it has an input that no node knows, feedthrough, and a one-way ring. A
    `crowded` one may have as many inputs as states, which messages of states alone cannot convey.
    """
    rng = np.random.default_rng([seed, 7])
    count, n = int(rng.integers(2, 5)), int(rng.integers(3, 7))
    m = count + seed % 2
    n += 0 if crowded else m
    A = rng.normal(size=(n, n))
    A -= (np.linalg.eigvals(A).real.max() + rng.uniform(0.1, 1)) * np.eye(n)
    nodes = []
    for k in range(count):
        p = int(rng.integers(1, 3))
        node = {"name": f"n{k}", "C": rng.normal(size=(p, n)), "known_inputs": [f"u{k + 1}"]}
        nodes.append(node | ({"D": 0.3 * rng.normal(size=(p, m))} if seed & 2 else {}))
    network = {"links": [[int(rng.integers(k)), k] for k in range(1, count)]}
    if seed & 4:
        network = {"one_way": [[k, (k + 1) % count] for k in range(count)]}
    stated = {
        "input_size": {f"u{k + 1}": rng.uniform(0.3, 1) for k in range(m)},
        "input_time": {f"u{k + 1}": rng.uniform(0.3, 2) for k in range(m)},
        "noise": {"all": 0.05, "n0_y1": 0.2},
        "process_noise": {"all": 0.03, "x1": 0.1},
    }
    return {
        "name": "gaussian",
        "period": 0.02,
        "plant": {"A": A, "B": rng.normal(size=(n, m)), "input_bound": 10},
        "node": nodes,
        "network": network | {"message_period": 0.02 * int(rng.choice([1, 1, 3]))},
        "design": {"scheme": "kalman", **stated},
        "scenario": {"duration": duration, "x0": rng.normal(size=n), "seed": seed, **stated},
        "check": {"settle": min(10, duration / 2), "tolerance": 10},
    }


def trucks_spec(vehicles=3, duration=20.0, **tables):
    """Trucks with radar on a hilly road and a slow radio, behind a leader that a person drives."""
    spec = {
        "name": "trucks",
        "period": 0.02,
        "platoon": {
            "vehicles": vehicles,
            "tau": 0.5,
            "input_bound": 5,
            "sensors": ["position", "speed", "gap"],
            "commands": "followers",
            "disturbance": True,
        },
        "network": {"message_period": 0.1},
        "design": {"scheme": "kalman", "input_size": 1, "input_time": 3, "process_noise": 0.01},
        "scenario": {
            "duration": duration,
            "noise": 0.05,
            "inputs": {"all": {"amplitude": 0.5, "omega": 0.6, "phase_step": -0.3}},
        },
        "check": {"settle": duration / 2, "tolerance": 1.0},
    }
    return spec | {name: spec.get(name, {}) | keys for name, keys in tables.items()}


def discrete(spec):
    """The same plant, given as its zero-order hold."""
    plant = dict(spec["plant"])
    A, B = plant.pop("A"), plant.pop("B")
    Ad, Bd, *_ = cont2discrete((A, B, A, B), spec["period"])
    return spec | {"plant": plant | {"Ad": Ad, "Bd": Bd}}


def _coupled(rng, count):
    n = count + 2
    A = rng.normal(size=(n, n))
    A -= (np.linalg.eigvals(A).real.max() + 0.2) * np.eye(n)
    return A, rng.normal(size=(n, count)), [rng.normal(size=(count + 1, n)) for _ in range(count)]


def _chains(rng, count):
    A = block_diag(*([[0, 1], [-rng.uniform(0, 4), -rng.uniform(1, 8)]] for _ in range(count)))
    B = block_diag(*([[0], [rng.uniform(1, 3)]] for _ in range(count)))
    T = ortho_group.rvs(2 * count, random_state=rng)
    return T @ A @ T.T, T @ B, [T.T[[2 * k]] for k in range(count)]


def small_spec(nodes, links=(), A=((0, 1), (0, -2)), B=((0,), (1,)), **plant):
    """A two-state plant with the nodes given as (name, C, known inputs)."""
    plant = {"A": np.array(A, float), "input_bound": 5, **plant}
    inputs = plant.get("inputs", ["u1"]) if B else []
    return {
        "name": "small",
        "period": 0.01,
        "plant": plant | ({"B": np.array(B, float)} if B else {}),
        "node": [{"name": name, "C": C, "known_inputs": known} for name, C, known in nodes],
        "network": {"links": [list(link) for link in links]},
        "design": {},
        "scenario": {"duration": 4, "x0": [1, -1], "inputs": dict.fromkeys(inputs, 1)},
        "check": {"settle": 3, "tolerance": 0.01},
    }


HOSTILE = ["*/ int x; /*", 'é"\\ ??/']

SHAPES = {
    "one node": small_spec([("only", [[1, 0]], ["u1"])]),
    "no inputs": small_spec([("a", [[1, 0]], []), ("b", [[0, 1]], [])], [("a", "b")], B=None),
    "a blind node": small_spec([("a", [[1, 0]], ["u1"]), ("b", [], [])], [("a", "b")]),
    "redundant outputs": small_spec(
        [("a", [[1, 0], [2, 0], [0, 0]], ["u1"]), ("b", [[1, 0.5]], [])], [("a", "b")]
    ),
    "dependent inputs": small_spec(
        [("a", [[1, 0]], ["p", "q", "idle"]), ("b", [[1, 0]], [])],
        [("a", "b")],
        B=((0, 0, 0), (1, 2, 0)),
        inputs=["p", "q", "idle"],
    ),
    "hostile names": small_spec(
        [("int", [[1, 0]], ["while"]), ("INT!", [[1, 0]], []), ("9 */ é", [[0, 1]], [])],
        [("int", "INT!"), ("int", "9 */ é")],
        states=HOSTILE,
        inputs=["while"],
        units={HOSTILE[0]: "*/ m\\"},
    )
    | {"name": "9 */ #include"},
}


def in_scheme(spec, scheme, **settings):
    return spec | {"design": spec.get("design", {}) | {"scheme": scheme, **settings}}


SIGHTED = {"horizon": 1, "commands": "all", "disturbance": False}
GATE = {"warmup": 0.1, "gate": 30}
GATED = {"design": GATE, "network": {"message_period": 0.02, "timeout": 0.02}}
"""So impatient that the gate opens and closes within a short test."""
REAL_WORLD = {
    "kalman, trucks": (trucks_spec(duration=4, design={"warmup": 0.5}), 1),
    "kalman, feedthrough, one way": (gaussian_spec(7, duration=2), 1),
    "kalman, one node": (in_scheme(SHAPES["one node"], "kalman"), 0),
    "kalman, no inputs": (in_scheme(SHAPES["no inputs"], "kalman"), 1),
    "kalman, a blind node": (in_scheme(SHAPES["a blind node"], "kalman"), 1),
    "kalman, only listens": (
        in_scheme(SHAPES["a blind node"], "kalman") | {"network": {"one_way": [["a", "b"]]}},
        1,
    ),
    "kalman, only talks": (
        in_scheme(SHAPES["a blind node"], "kalman") | {"network": {"one_way": [["a", "b"]]}},
        0,
    ),
    "discrete": (discrete(random_spec(0, duration=1)), 0),
    "discrete, routed": (discrete(overlapping_spec(0, duration=1)), 1),
    "kalman, gate": (trucks_spec(duration=4, **GATED), 1),
    "gate": (trucks_spec(duration=4, **GATED) | {"platoon": {"vehicles": 2}, "design": GATE}, 1),
    "kalman, horizon": (trucks_spec(4, 4, platoon={"horizon": 1}, design={"warmup": 0.5}), 2),
    "routed, horizon": (trucks_spec(4, 4, platoon=SIGHTED, design={"scheme": "routed"}), 3),
    "decay auto": (in_scheme(random_spec(1, duration=1), "routed", decay="auto"), 0),
}
"""Specs, each with one of its nodes, for the tests of generated code."""
