"""Matrix Market, MAT files of version 4, and DataFrames."""

import random

import numpy as np
import pytest
from scipy import io, sparse

import duio
from duio.spec.readers.matrices import read_matrix
from outside import module

A = np.array([[0, 1.5, 0], [1.5, 0, -2], [0, -2, 4]])


@pytest.mark.parametrize("form", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("matrix", [A, np.triu(A)[:2]])
def test_matrix_market_and_mat_4(form, matrix, tmp_path):
    io.mmwrite(tmp_path / "A.mtx", form(matrix))
    io.savemat(tmp_path / "m.mat", {"name": "text", "A": form(matrix)}, format="4")
    assert read_matrix("A.mtx", tmp_path).tolist() == matrix.tolist()
    assert read_matrix("m.mat:A", tmp_path).tolist() == matrix.tolist()
    with pytest.raises(duio.InputError, match="is text"):
        read_matrix("m.mat:name", tmp_path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["A.mtx", "A.mat"])
def test_damage_gives_a_finite_matrix_or_an_error_of_ours(name, tmp_path):
    io.mmwrite(tmp_path / "A.mtx", sparse.coo_array(A))
    io.savemat(tmp_path / "A.mat", {"A": sparse.coo_array(A)}, format="4")
    whole, rng, refused = (tmp_path / name).read_bytes(), random.Random(0), 0
    for _ in range(300):
        data = bytearray(whole[: rng.choice([len(whole), rng.randrange(len(whole))]) + 1])
        data[rng.randrange(len(data))] = rng.choice([*b"\x00\xff9- \n", rng.randrange(256)])
        (tmp_path / name).write_bytes(data)
        try:
            assert np.isfinite(read_matrix(name, tmp_path)).all()
        except duio.InputError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize(("index", "columns"), [("qp", "pq"), ("pq", "qp"), ("qp", "qp")])
def test_a_dataframe_in_another_order_is_refused(index, columns):
    def system(index, columns):
        frame = module("pandas").DataFrame([[-1, 0.2], [0.5, -2]], list(index), list(columns))
        plant = {"A": frame, "states": ["p", "q"], "input_bound": 1}
        return duio.design({"period": 0.01, "plant": plant, "node": [{"name": "n", "C": [1, 0]}]})

    assert system("pq", "pq").system.plant.A[0, 0] == -1
    with pytest.raises(duio.InputError, match="the spec's order is"):
        system(index, columns)
