"""Systems for the tests of the design, among them random ones with a known W*_g."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from duio.model import Network, Node, Plant, Settings, System


def system(A, B, nodes, links=None, states=None, inputs=None, bound=1.0, **settings):
    """`nodes` maps each name to (C, known inputs). They form a chain unless `links` is given."""
    A = np.array(A, dtype=float)
    n = len(A)
    B = np.array(B, dtype=float).reshape(n, -1)
    states = states or [f"x{k + 1}" for k in range(n)]
    inputs = inputs or [f"u{k + 1}" for k in range(B.shape[1])]
    built = []
    for name, (C, known) in nodes.items():
        C = np.array(C, dtype=float).reshape(-1, n)
        built.append(Node(name, C, tuple(f"{name}_y{k + 1}" for k in range(len(C))), tuple(known)))
    links = [(k, k + 1) for k in range(len(built) - 1)] if links is None else links
    plant = Plant(A, B, tuple(states), tuple(inputs), bound)
    return System("test", 0.001, plant, tuple(built), Network(tuple(links)), Settings(**settings))


def platoon(vehicles=4, tau=0.07, changed=None, **options):
    """The paper's platoon, with the nodes of `changed` in place of its own."""
    each, identity = np.eye(vehicles), np.eye(3 * vehicles)
    nodes = {f"car{k + 1}": (identity[3 * k : 3 * k + 2], [k]) for k in range(vehicles)}
    return system(
        np.kron(each, [[0, 1, 0], [0, 0, 1], [0, 0, -1 / tau]]),
        np.kron(each, [[0], [0], [1 / tau]]),
        nodes | (changed or {}),
        states=[f"{name}{k + 1}" for k in range(vehicles) for name in "sva"],
        bound=20.0,
        **options,
    )


def with_oracle(A, Bbar, C, **settings):
    """The node under test, next to one that measures and knows everything."""
    everything = (np.eye(len(A)), range(np.shape(Bbar)[1]))
    return system(A, Bbar, {"tested": (C, []), "oracle": everything}, **settings)


def jordan(value, size):
    return value * np.eye(size) + np.eye(size, k=1)


def pair(real, imaginary):
    return np.array([[real, imaginary], [-imaginary, real]])


NONE = np.zeros((0, 0))
ZEROS = {  # name: (good, bad)
    "none": (NONE, NONE),
    "stable": (np.diag([-0.5, -3.0]), NONE),
    "unstable": (NONE, np.diag([0.7, 2.0])),
    "complex": (pair(-1, 2), pair(0.5, 1)),
    "repeated": (jordan(-1.5, 3), jordan(1, 2)),
    "axis": (jordan(-2, 1), pair(0, 1.5)),
    "repeated on the axis": (NONE, np.kron(np.eye(2), pair(0, 1)) + np.eye(4, k=2)),
    "origin": (jordan(-0.01, 1), jordan(0, 1)),
    "repeated at the origin": (jordan(-1, 2), jordan(0, 3)),
    "fast": (np.diag([-60.0, -1.0]), jordan(40, 1)),
}


@dataclass
class Planted:
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    W: np.ndarray
    """A basis of W*_g, orthonormal for x / units."""
    units: np.ndarray


def planted(rng, good, bad, decades=0.0, longest=4, most_free=3):
    """A plant in Morse's canonical form, disguised by feedback, injection, rotation and units."""
    degrees = rng.integers(1, longest + 1, size=rng.integers(1, 3))
    free, flooded = rng.integers(0, most_free + 1), rng.integers(0, 3)
    chains = [jordan(0, size) for size in (*degrees, flooded, free)]
    A = linalg.block_diag(bad, *chains, good)
    n = len(A)
    starts = len(bad) + np.cumsum([0, *map(len, chains)])
    identity, driven = np.eye(n), len(degrees) + (flooded > 0)
    B = identity[:, starts[1 : driven + 1] - 1]
    C = identity[[*starts[: len(degrees)], *([starts[-2]] if free else [])]]
    A = A + 0.5 * B @ rng.normal(size=B.T.shape) + 0.5 * rng.normal(size=C.T.shape) @ C
    B = B @ _mixing(rng, B.shape[1]).T
    C = _mixing(rng, len(C)) @ C
    rotation = np.linalg.qr(rng.normal(size=(n, n))).Q
    units = 10 ** (decades * (rng.permutation(n) / max(n - 1, 1) - 0.5))
    T, inverse = units[:, None] * rotation, rotation.T / units
    return Planted(T @ A @ inverse, T @ B, C @ inverse, rotation[:, : starts[-2]], units)


def _mixing(rng, size):
    """Mixes `size` signals in unequal units, half of the time into one more than that."""
    rows = size + rng.integers(0, 2)
    return 10 ** rng.uniform(-2, 2, (rows, 1)) * np.linalg.qr(rng.normal(size=(rows, size))).Q
