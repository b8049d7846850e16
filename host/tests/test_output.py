"""A folder is written whole or not at all."""

import errno
import os
from pathlib import Path

import pytest

import duio
from duio.output import MARK, unfinished, write_file, write_folder
from platoon_benchmark import platoon


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def fail_at(monkeypatch, owner, name, call, error):
    real, calls = getattr(owner, name), iter(range(10**6))

    def faulty(*arguments):
        if next(calls) == call:
            raise error
        return real(*arguments)

    monkeypatch.setattr(owner, name, faulty)


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
@pytest.mark.parametrize(("owner", "name", "calls"), [(os, "fsync", 3), (Path, "replace", 5)])
def test_a_failure_at_any_point_leaves_the_earlier_files(owner, name, calls, error, tmp_path):
    write_folder(tmp_path, dict.fromkeys(["a/x.c", "b/x.c"], f"{MARK} 1"))
    before, files = contents(tmp_path), dict.fromkeys(["a/x.c", "a/new.c", "b/x.c"], f"{MARK} 2")
    for call in range(calls):
        with pytest.MonkeyPatch.context() as patch:
            fail_at(patch, owner, name, call, error)
            with pytest.raises((duio.InputError, KeyboardInterrupt)):
                write_folder(tmp_path, files)
        assert contents(tmp_path) == before
    write_folder(tmp_path, files)
    assert contents(tmp_path) == {tmp_path / name: f"{MARK} 2".encode() for name in files}


def test_generate_on_a_full_disk_keeps_the_earlier_design(tmp_path, monkeypatch):
    duio.generate(platoon(2), tmp_path)
    before = contents(tmp_path)
    fail_at(monkeypatch, os, "fsync", len(before) - 2, OSError(errno.ENOSPC, "No space left"))
    with pytest.raises(duio.InputError, match=r"Cannot write .*car2.*No space left"):
        duio.generate(platoon(2, design={"scheme": "routed"}), tmp_path)
    assert contents(tmp_path) == before


def test_the_longest_name_can_be_written(tmp_path):
    path = tmp_path / ("漢" * 83 + "[].csv")
    write_file(path, "1")
    assert (path.read_text(), unfinished(path)) == ("1", [])
