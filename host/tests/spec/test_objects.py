import subprocess
import sys

import numpy as np
import pytest
import scipy.signal
import scipy.sparse

from duio.spec import make_system, parse_spec, system_to_dict
from outside import module

A = np.array([[0, 1, 0], [0, -2, 1], [0, 0, -3.0]])
B = np.array([[0, 0], [1, 0], [0, 1.0]])
C = np.array([[1, 0, 0], [0, 0, 2.0]])
D = np.zeros((2, 2))


def make(plant, rows=(C[:1], C[1:]), links=(("a", "b"),), **keys):
    nodes = [{"name": name, "C": row} for name, row in zip("ab", rows, strict=True)]
    return make_system(plant, nodes, links, period=0.01, input_bound=np.int64(2), **keys)


def test_arrays_are_copied_and_design_keys_kept():
    mine = A.copy()
    system = make((mine, scipy.sparse.csr_array(B)), states=np.array(list("pqr")), decay=5)
    mine[0, 1] = 9
    assert np.array_equal(np.c_[system.plant.A, system.plant.B], np.c_[A, B])
    assert (system.plant.states, system.settings.decay) == (("p", "q", "r"), 5)


def test_models_and_graphs_give_the_same_system():
    control, networkx = module("control"), module("networkx")
    expected = system_to_dict(make((A, B)))
    graphs = [networkx.path_graph(2), networkx.Graph([("b", "a")]), np.array([[0, 1]])]
    for model in (control.ss(A, B, C, D), scipy.signal.StateSpace(A, B, C, D)):
        for graph in graphs:
            assert system_to_dict(make(model, ([0], [1]), graph)) == expected


def test_a_models_names_are_used():
    names = {"states": list("pqr"), "inputs": ["f", "g"], "outputs": ["near", "far"]}
    model = module("control").ss(A, B, C, D, **names)
    system = parse_spec(
        {
            "period": 0.01,
            "plant": {"model": model, "input_bound": 1},
            "node": [{"name": "a", "C": ["far", "near"], "known_inputs": ["g"]}],
        }
    ).system
    node = system.nodes[0]
    assert (system.plant.states, node.outputs, node.known) == (tuple("pqr"), ("far", "near"), (1,))
    assert np.array_equal(node.C, C[::-1])


def test_discrete_models_and_feedthrough_are_taken():
    control, through = module("control"), np.array([[0, 2.0], [0, 0]])
    for model in (
        control.ss(A, B, C, through, dt=0.01),
        control.ss(A, B, C, through, dt=True),
        scipy.signal.StateSpace(A, B, C, through, dt=0.01),
    ):
        for rows in (([0], [1]), (C[:1], C[1:])):
            system = make(model, rows)
            assert system.plant.discrete
            assert np.array_equal(system.plant.A, A)
            assert np.array_equal(system.D, through)


def test_a_directed_graph_gives_one_way_links():
    graph = module("networkx").DiGraph([("b", "a")])
    network = make((A, B), links=graph).network
    assert (network.links, network.one_way) == ((), ((1, 0),))
    graph.add_edge("a", "b")
    network = make((A, B), links=graph).network
    assert (network.links, network.one_way) == (((0, 1),), ())


def test_unfit_models_are_refused(refusal):
    control = module("control")
    for model, expected in [
        (control.ss(A, B, C, D, dt=0.1), "dt = 0.1, and period is 0.01"),
        (scipy.signal.StateSpace(A, B, C, D, dt=0.1), "dt = 0.1, and period is 0.01"),
        (control.ss(A, B, 3 * C, D + 1), "a row here is not one of its outputs"),
        (control.tf([1], [1, 2]), "control.ss()"),
        (A, "neither a pair"),
        ((A * 1j, B), "plant.A: is complex"),
    ]:
        assert expected in refusal(make, model)
    model = control.ss(A, B, C, D)
    assert "node.b.C: [2] must name different outputs" in refusal(make, model, ([0], [2]))
    assert "Did you mean 'decay'?" in refusal(make, model, decya=1)


def test_two_indices_that_could_be_a_row_are_refused(refusal):
    model = scipy.signal.StateSpace(A[:2, :2], B[:2], np.eye(2), D)
    assert "could be outputs of the model or a row" in refusal(make, model, ([1, 0], [1]))


@pytest.mark.parametrize(
    ("kind", "edge", "expected"),
    [
        ("Graph", ("a", "b", {"weight": 2}), "weight"),
        ("Graph", (1, 2), "2 is not a node"),
    ],
)
def test_unfit_graphs_are_refused(refusal, kind, edge, expected):
    assert expected in refusal(make, (A, B), links=getattr(module("networkx"), kind)([edge]))


def test_reading_a_spec_imports_no_heavy_package():
    code = "import sys, duio.spec; print(*{'control', 'networkx', 'h5py'} & set(sys.modules))"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert result.stdout.strip() == b""
