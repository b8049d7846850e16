"""Specs beyond the platoon: seeded random plants on random graphs, and degenerate shapes."""

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import ortho_group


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


def in_scheme(spec, scheme):
    return spec | {"design": spec.get("design", {}) | {"scheme": scheme}}
