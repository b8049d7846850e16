import io
import os
import pickle
import random
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from duio.errors import InputError
from duio.spec.readers import isolated
from duio.spec.readers.matrices import read_matrix

M = np.array([[0, 1.5, 0], [-2, 0, 1 / 3]])
BY_MATLAB = Path(scipy.io.__file__).parent / "matlab/tests/data"


def save73(path, variables):
    """Write variables in the layout of MATLAB's -v7.3."""

    def put(group, name, value):
        if isinstance(value, dict):
            item = group.create_group(name)
            for field, inner in value.items():
                put(item, field, inner)
        elif scipy.sparse.issparse(value):
            item = group.create_group(name)
            item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            item["jc"] = value.indptr.astype("u8")
            if value.nnz:
                item["ir"], item["data"] = value.indices.astype("u8"), value.data
        else:
            item = group.create_dataset(name, data=value.T, compression="gzip")
        item.attrs["MATLAB_class"] = np.bytes_("struct" if isinstance(value, dict) else "double")

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save7(path, variables):
    scipy.io.savemat(path, variables, do_compression=True)


def savez(path, variables):
    with path.open("wb") as file:
        np.savez_compressed(file, **variables)


MAT_WRITERS = [scipy.io.savemat, save7, save73]


@pytest.mark.parametrize("save", [*MAT_WRITERS, savez])
def test_a_variable_by_name(tmp_path, refusal, save):
    bad = {"Z": M * 1j, "N": M * np.nan, "cube": np.zeros((2, 2, 2))}
    save(tmp_path / "m.mat", {"first": M.T, "Ac": M, "whole": np.eye(2, dtype="i2"), **bad})
    assert np.array_equal(read_matrix("m.mat:Ac", tmp_path), M)
    assert np.array_equal(read_matrix("m.mat:whole", tmp_path), np.eye(2))
    for suffix, expected in {
        ":AC": "Did you mean 'Ac'?",
        "": "add a colon",
        ":Z": "m.mat:Z: is complex",
        ":N": "row 1, column 1 is NaN",
        ":cube": "two axes",
    }.items():
        assert expected in refusal(read_matrix, f"m.mat{suffix}", tmp_path)


@pytest.mark.parametrize("save", MAT_WRITERS)
def test_sparse_matrices_and_structs(tmp_path, refusal, save):
    sparse = scipy.sparse.csc_array
    save(tmp_path / "m.mat", {"O": sparse((2, 3)), "sys": {"A": M.T, "in": {"S": sparse(M)}}})
    assert np.array_equal(read_matrix("m.mat:O", tmp_path), 0 * M)
    assert np.array_equal(read_matrix("m.mat:sys.in.S", tmp_path), M)
    assert "one of its fields: ['A', 'in']" in refusal(read_matrix, "m.mat:sys", tmp_path)
    assert "has fields" in refusal(read_matrix, "m.mat:O.A", tmp_path)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_scipys_sparse_files(tmp_path, layout):
    scipy.sparse.save_npz(tmp_path / "m.npz", scipy.sparse.csr_array(M).asformat(layout))
    assert np.array_equal(read_matrix("m.npz", tmp_path), M)


def test_a_lone_array_needs_no_name(tmp_path):
    np.save(tmp_path / "m.npy", np.asfortranarray(M.astype(">f8")))
    save7(tmp_path / "m.mat", {"A": M})
    assert np.array_equal(read_matrix("m.npy", tmp_path), M)
    assert np.array_equal(read_matrix("m.mat", tmp_path), M)


@pytest.mark.skipif(not BY_MATLAB.is_dir(), reason="SciPy is installed without its test data")
def test_files_that_matlab_wrote(refusal):
    stems = ("matrix", "minus", "sparse", "double")
    paths = [path for stem in stems for path in BY_MATLAB.glob(f"test{stem}_[67]*.mat")]
    assert len(paths) >= 12
    for path in [*paths, BY_MATLAB / "logical_sparse.mat"]:
        (value,) = (v for name, v in scipy.io.loadmat(path).items() if name[0] != "_")
        expected = value.toarray() if scipy.sparse.issparse(value) else value
        assert np.array_equal(read_matrix(path.name, BY_MATLAB), expected)
    angles = read_matrix("testhdf5_7.4_GLNX86.mat", BY_MATLAB)
    assert np.allclose(angles, [np.arange(9) * np.pi / 4])
    assert angles.shape == (1, 9)
    for stem in ("object", "cell", "string"):
        assert "not a matrix" in refusal(read_matrix, f"test{stem}_7.4_GLNX86.mat", BY_MATLAB)


class Toucher:
    """Makes a file when it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path, refusal):
    toucher = Toucher(tmp_path / "touched")
    np.savez(tmp_path / "a.npz", A=np.array([toucher]))
    (tmp_path / "b.npz").write_bytes(pickle.dumps(toucher))
    assert "pickle" in refusal(read_matrix, "a.npz:A", tmp_path)
    assert "pickle" in refusal(read_matrix, "b.npz:A", tmp_path)
    assert not toucher.path.exists()


def test_hdf5_links_are_not_followed(tmp_path, refusal):
    save73(tmp_path / "other.mat", {"A": M})
    with h5py.File(tmp_path / "m.mat", "w") as file:
        file["A"] = h5py.ExternalLink(tmp_path / "other.mat", "A")
    assert "does not follow" in refusal(read_matrix, "m.mat:A", tmp_path)


def peak_megabytes():
    """Of the process that reads the files."""
    status = Path(f"/proc/{isolated._worker(os.getpid()).call(os.getpid)}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def npz_claiming_a_huge_shape(path):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (50_000, 50_000)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("A.npy", header.getvalue())


def huge_sparse_npz(path):
    with path.open("wb") as file:
        scipy.sparse.save_npz(file, scipy.sparse.coo_array((10**9, 10**9)))


def huge_sparse_mat(path):
    save7(path, {"A": scipy.sparse.csc_array((10**9, 2))})


def huge_sparse_mat73(path):
    save73(path, {"A": scipy.sparse.csc_array((10**9, 2))})


def huge_unwritten_mat73(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("A", (10**5, 10**5), "f8", chunks=True).attrs["MATLAB_class"] = "double"


def small_matrix_claiming_many_bytes(path):
    scipy.io.savemat(path, {"A": M})
    raw = path.read_bytes()
    packed = zlib.compress(struct.pack("=II", 14, 2**31) + raw[136:] + bytes(2**23))
    path.write_bytes(raw[:128] + struct.pack("=II", 15, len(packed)) + packed)


@pytest.mark.parametrize(
    "write",
    [
        npz_claiming_a_huge_shape,
        huge_sparse_npz,
        huge_sparse_mat,
        huge_sparse_mat73,
        huge_unwritten_mat73,
        small_matrix_claiming_many_bytes,
    ],
)
def test_a_huge_matrix_is_refused_before_memory_is_spent(tmp_path, refusal, write):
    write(tmp_path / "m.mat")
    message = refusal(read_matrix, "m.mat:A", tmp_path)
    assert "the limit is 1000" in message or "over 64 MB" in message
    assert peak_megabytes() < 300


def test_a_file_that_unpacks_to_a_gigabyte_is_stopped(tmp_path, refusal):
    with h5py.File(tmp_path / "m.mat", "w") as file:
        item = file.create_dataset("A", (12_000, 12_000), "f8", chunks=True, fillvalue=1.0)
        item.attrs["MATLAB_class"] = "double"
    assert "over 64 MB" in refusal(read_matrix, "m.mat:A", tmp_path)
    assert peak_megabytes() < 300


@pytest.mark.parametrize("save", [scipy.io.savemat, save7, savez])
def test_a_damaged_file_is_an_input_error(tmp_path, save):
    path, rng, refused = tmp_path / "m.mat", random.Random(0), 0
    save(path, {"B": M, "A": M if save is savez else scipy.sparse.csc_array(M)})
    whole = path.read_bytes()
    for _ in range(400):
        raw = bytearray(whole[: rng.choice([len(whole), rng.randrange(1, len(whole))])])
        raw[rng.randrange(len(raw))] = rng.randrange(256)
        path.write_bytes(raw)
        try:
            matrix = read_matrix("m.mat:A", tmp_path)
        except InputError:
            refused += 1
        else:
            assert save is scipy.io.savemat or np.array_equal(matrix, M)
    assert refused > 200


@pytest.mark.slow
def test_a_file_that_crashes_scipy_is_refused_and_the_next_is_read(tmp_path, refusal):
    """The type of the numbers, in the tag before them, is made one that does not exist."""
    scipy.io.savemat(tmp_path / "good.mat", {"A": M})
    raw = bytearray((tmp_path / "good.mat").read_bytes())
    assert struct.unpack_from("=II", raw, 176) == (9, M.nbytes)
    for kind in (8, 10, 200, 0xFFFF):
        struct.pack_into("=I", raw, 176, kind)
        (tmp_path / "bad.mat").write_bytes(raw)
        assert "is damaged" in refusal(read_matrix, "bad.mat", tmp_path)
        assert np.array_equal(read_matrix("good.mat", tmp_path), M)


def test_only_the_field_that_is_named_is_decoded(tmp_path, refusal):
    """SciPy fails on text whose length is counted in bytes, as Octave writes it."""
    fields = {"unit": "in°C", "huge": np.zeros((7, 1)), "A": M}
    scipy.io.savemat(tmp_path / "m.mat", {"sys": fields})
    raw = (tmp_path / "m.mat").read_bytes()
    for old, new in [((1, 4), (1, 5)), ((7, 1), (2**20, 2**20))]:
        assert raw.count(struct.pack("=IIii", 5, 8, *old)) == 1
        raw = raw.replace(struct.pack("=IIii", 5, 8, *old), struct.pack("=IIii", 5, 8, *new))
    (tmp_path / "m.mat").write_bytes(raw)
    assert np.array_equal(read_matrix("m.mat:sys.A", tmp_path), M)
    assert "the limit is 1000" in refusal(read_matrix, "m.mat:sys.huge", tmp_path)
    assert "not a matrix" in refusal(read_matrix, "m.mat:sys.unit", tmp_path)


@pytest.mark.parametrize("trouble", ["banner", "no python"])
def test_a_sound_file_is_read_whatever_troubles_the_worker(tmp_path, trouble):
    save7(tmp_path / "m.mat", {"A": M})
    (tmp_path / "sitecustomize.py").write_text("print('Welcome', end='', flush=True)")
    script = "import sys; from duio.spec.readers.matrices import read_matrix\n"
    script += "sys.executable = 'missing'\n" * (trouble == "no python")
    script += f"assert read_matrix('m.mat', None).tolist() == {M.tolist()}"
    path = os.pathsep.join([str(tmp_path), *sys.path])
    command = [sys.executable, "-W", "error::ResourceWarning", "-c", script]
    done = subprocess.run(
        command,
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        check=False,
    )
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_matrix_is_found_beside_an_object_such_as_an_ss_model(tmp_path, refusal):
    def text(word):
        return struct.pack("=II", 1, len(word)) + word.ljust(8, b"\0")

    scipy.io.savemat(tmp_path / "m.mat", {"A": M})
    raw = (tmp_path / "m.mat").read_bytes()
    opaque = struct.pack("=IIII", 6, 8, 17, 0) + text(b"plant") + text(b"MCOS") + text(b"ss")
    opaque += raw[128:]
    (tmp_path / "m.mat").write_bytes(
        raw[:128] + struct.pack("=II", 14, len(opaque)) + opaque + raw[128:]
    )
    assert np.array_equal(read_matrix("m.mat:A", tmp_path), M)
    for name in ("plant", "plant.A"):
        assert "ssdata" in refusal(read_matrix, f"m.mat:{name}", tmp_path)
