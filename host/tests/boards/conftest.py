import os
import sys

import pytest

from duio.boards import devices


@pytest.fixture(autouse=True)
def _private_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("DUIO_CACHE", str(tmp_path_factory.getbasetemp() / "images"))


@pytest.fixture
def usb(monkeypatch):
    """What is plugged in. No test here sees this computer's own devices."""
    plugged = []
    monkeypatch.setattr(devices, "serial_ports", lambda: [d for d in plugged if d.port])
    monkeypatch.setattr(devices, "debug_probes", lambda: [d for d in plugged if not d.port])
    return plugged


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Put a program on PATH, and get the file in which it notes its arguments."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def install(name, says="", status=0):
        log = tmp_path / f"{name}.json"
        script = f"import json, sys\njson.dump(sys.argv[1:], open({str(log)!r}, 'w'))\n"
        (tmp_path / name).write_text(f"#!{sys.executable}\n{script}print({says!r})\nexit({status})")
        (tmp_path / name).chmod(0o755)
        return log

    return install
