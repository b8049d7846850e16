"""The generated code of three nodes as committed, so that a change shows as a diff.

After a change that is meant, write the files again:

    PYTHONPATH=host/tests python codegen/tests/test_golden.py
"""

import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

import duio
from compatibility.recordings import released
from outside import tool

GOLDEN = Path(__file__).parent / "golden"
SAVED = released() / "format-3"
DESIGNS = {
    "float32": ("platoon/implicit.json", "float32"),
    "fixed32": ("platoon/routed.json", "fixed32"),
    "kalman": ("cars/kalman.json", "float32"),
}


def generated(name, folder):
    """From a saved design, so that no bit depends on this machine's linear algebra."""
    design, numbers = DESIGNS[name]
    return duio.generate(SAVED / design, folder, numbers=numbers).folders["car2"]


def own_files(folder):
    """Less the runtime's headers, which are copies of those in firmware/."""
    return {path.name: path.read_bytes() for path in sorted(folder.glob("*_car2*.[ch]"))}


@pytest.mark.parametrize("name", DESIGNS)
def test_the_generator_writes_the_golden_files(name, tmp_path):
    files, golden = own_files(generated(name, tmp_path)), own_files(GOLDEN / name)
    assert list(files) == list(golden)
    for file, text in files.items():
        assert text.decode() == golden[file].decode(), file


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize("name", DESIGNS)
def test_the_golden_files_compile_and_pass_their_self_test(name, compiler, tmp_path):
    runtime = GOLDEN.parents[2] / "firmware/duio_firmware/ecu"
    flags = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-pedantic"]
    flags += ["-Werror", "-include", "assert.h", "-DDUIO_ASSERT=assert", "-DDUIO_SELFTEST_MAIN"]
    sources = sorted((GOLDEN / name).glob("*.c"))
    subprocess.run([tool(compiler), *flags, "-I", runtime, *sources], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "a.out"], check=False).returncode == 0


if __name__ == "__main__":
    shutil.rmtree(GOLDEN, ignore_errors=True)
    for name in DESIGNS:
        (GOLDEN / name).mkdir(parents=True)
        with TemporaryDirectory() as scratch:
            for file, text in own_files(generated(name, Path(scratch))).items():
                (GOLDEN / name / file).write_bytes(text)
