"""What a user is told when there is no observer, or a design has been spoilt."""

import re
from dataclasses import replace

import numpy as np
import pytest

from duio.errors import DesignError
from duio.synthesis import synthesise, verify
from synthesis.plants import ZEROS, planted, platoon, system

AXES = np.eye(12)


def refusal(broken):
    with pytest.raises(DesignError) as error:
        synthesise(broken)
    return str(error.value)


def options(message):
    """Each offered mend, as a list of (state or input, node)."""
    pattern = r"measure (\w+) at node (\w+)|let node (\w+) know (\w+)"
    return [
        [(state or known, at or by) for state, at, by, known in re.findall(pattern, line)]
        for line in message.splitlines()
        if line.startswith("  - ")
    ]


def mended(broken, additions):
    plant, nodes = broken.plant, {node.name: node for node in broken.nodes}
    for name, where in additions:
        node = nodes[where]
        if name in plant.inputs:
            nodes[where] = replace(node, known=(*node.known, plant.inputs.index(name)))
        else:
            row = np.eye(len(plant.A))[plant.states.index(name)]
            nodes[where] = replace(node, C=np.vstack([node.C, row]), outputs=(*node.outputs, name))
    return replace(broken, nodes=tuple(nodes.values()))


def test_disconnected_groups_are_named():
    assert "(car1 and car3) and (car2 and car4)" in refusal(platoon(links=[(0, 2), (1, 3)]))


def test_a_missing_sensor_is_named():
    message = refusal(platoon(changed={"car2": (AXES[4], [1])}))
    assert "along s2." in message
    assert options(message) == [[("s2", "car2")]]


def test_an_input_that_nobody_knows_is_named():
    message = refusal(platoon(changed={"car2": (AXES[3:5], [])}))
    assert "along v2 and a2." in message
    assert "No node knows u2" in message
    assert options(message) == [[("u2", "car2")]]


def test_a_direction_off_the_axes_is_named():
    assert "along x1 - 0.5 x2." in refusal(system(np.zeros((2, 2)), [], {"a": ([1, 2], [])}))


def test_many_broken_parts_give_a_short_message():
    message = refusal(platoon(12, changed={f"car{k + 1}": ([], [k]) for k in range(12)}))
    assert len(options(message)) == 4
    assert message.endswith("s8, v8 and 8 more.")


def test_a_strict_zero_margin_is_named_only_where_it_is_the_cause():
    assert "zero_margin = 0" in refusal(system([[-1]], [], {"a": ([], [])}, zero_margin=2))
    assert "zero_margin" not in refusal(system([[1]], [], {"a": ([], [])}, zero_margin=2))


@pytest.mark.campaign
@pytest.mark.parametrize("seed", [0, 3, 4, 5, 6])
def test_every_mend_works_and_has_nothing_to_spare(seed):
    plant = planted(np.random.default_rng(seed), *ZEROS["complex"], decades=4, longest=2)
    broken = system(plant.A, plant.B, {"a": (plant.C, []), "b": ([], [])}, decay=1)
    offered = options(refusal(broken))
    assert offered
    for option in offered:
        synthesise(mended(broken, option))
    for spared in offered[0]:
        fewer = [addition for addition in offered[0] if addition != spared]
        assert "joint condition fails" in refusal(mended(broken, fewer))


@pytest.fixture(scope="module")
def gains():
    return synthesise(platoon())


def bumped(matrix, row, column, by):
    matrix = matrix.copy()
    matrix[row, column] += by
    return matrix


def test_sound_gains_verify(gains):
    verify(gains)
    verify(replace(gains, chi=82.3039))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda node: {"L": bumped(node.L, 2, 1, 1.0)}, "has a pole at"),
        (lambda node: {"L": bumped(node.L, 2, 1, np.nan)}, "L is not a finite 12 x 2"),
        (lambda node: {"L": node.L.T}, "L is not a finite 12 x 2"),
        (lambda node: {"W": bumped(node.W, 3, 0, 0.01)}, "not orthonormal"),
        (lambda node: {"W": node.W[:, [0] * 9]}, "not orthonormal"),
        (lambda node: {"W": AXES[:, 3:11], "P": AXES[[0, 1, 2, 11]]}, "Bbar is not inside W"),
        (lambda node: {"W": AXES[:, 4:], "P": AXES[:4]}, "not invariant"),
        (lambda node: {"placed_poles": (-20, -24)}, "3 poles, but 2"),
        (lambda node: {"placed_poles": (-19, -24, -28)}, "slower than decay"),
        (lambda node: {"identifiable": ()}, "identifiable"),
    ],
)
def test_a_spoilt_node_is_refused(gains, change, message):
    first, *others = gains.nodes
    with pytest.raises(DesignError, match=f"node car1.*{message}"):
        verify(replace(gains, nodes=(replace(first, **change(first)), *others)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"chi": 50.0, "chi_min": 40.0}, "chi = 50 is not above its bound 72.3"),
        ({"gamma": np.nan}, "gamma = nan"),
        ({"chi_min": 40.0}, "chi_min is given as 40"),
        ({"scale": np.zeros(12)}, "scale"),
        ({"nodes": ()}, "0 of 4 nodes"),
    ],
)
def test_spoilt_network_gains_are_refused(gains, change, message):
    with pytest.raises(DesignError, match=message):
        verify(replace(gains, **change))


def test_gains_whose_subspaces_intersect_are_refused(gains):
    blind = replace(gains.nodes[0], W=AXES, P=AXES[:0], placed_poles=())
    with pytest.raises(DesignError, match="joint condition"):
        verify(replace(gains, nodes=(blind, *gains.nodes[1:])))


def test_a_state_that_is_measured_and_still_lost_is_explained():
    A, axes = [[-2, 1, 0], [1, -3, 1], [0, 1, -2]], np.eye(3)
    message = refusal(system(A, axes[:, [0, 2]], {"a": (axes[:2], [0]), "b": (axes[1:], [1])}))
    assert "along x2.\n  Measuring x2 is not enough" in message
    assert "Measuring" not in refusal(platoon(changed={"car2": (AXES[4], [1])}))
