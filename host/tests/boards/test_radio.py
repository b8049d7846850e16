"""The settings and the radios of MicroPython's stand-alone application, on the unix port."""

import shutil
import socket
import subprocess
from pathlib import Path

import pytest

import duio
from outside import tool
from platoon_benchmark import platoon

RELEASED = Path(__file__).parents[1] / "compatibility/format-1/platoon/routed.json"
HOOKS = """
def read(app, y, u):
    y[0], y[1], u[0] = 1.0, float("nan") if app.observer.tick == 3 else 0.0, None

def use(app):
    if app.observer.tick >= 20:
        assert all(abs(value) < 1e10 for value in app.observer.x)
        raise KeyboardInterrupt

def stop():
    print("motors off")
"""
NETWORK = """
STA_IF = 0

class WLAN:
    PM_NONE = 16
    connected = False

    def __init__(self, _): pass
    def active(self, on): pass
    def config(self, pm): print("pm", pm)
    def connect(self, name, password): print("connect", name)
    def isconnected(self): return WLAN.connected
    def ifconfig(self): return ["192.0.2.7"]
    def status(self): return -3
"""


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    made = duio.generate(platoon(), tmp_path_factory.mktemp("out"), lang="micropython")
    return made.folders["car1"]


def run(generated, folder, settings, script="import platoon_car1 as n; duio_app.main(n)"):
    shutil.copytree(generated, folder, dirs_exist_ok=True)
    files = {"duio_settings.py": settings, "duio_hooks.py": HOOKS, "network.py": NETWORK}
    for name, text in (files | {"espnow.py": "MAX_DATA_LEN = 50"}).items():
        (folder / name).write_text(text)
    words = [tool("micropython"), "-c", f"import duio_app, duio_radio\n{script}"]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=60)
    return done.stdout + done.stderr


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("RADIO = 'lora'", 'RADIO in duio_settings.py must be "udp" or "espnow"'),
        ("ADDRESSES = {'car1': '127.0.0.1'}", "ADDRESSES in duio_settings.py lacks car2"),
        ("ADDRESSES = {'car2': ('127.0.0.1', 4210)}", "ADDRESSES in duio_settings.py must be text"),
        ("RADIO = = 1", "SyntaxError"),
        ("RADIO = 'espnow'", "packets have 64 bytes, and this radio carries 50"),
    ],
)
def test_wrong_settings_are_named_and_the_robot_is_stopped(generated, tmp_path, settings, message):
    said = run(generated, tmp_path, settings)
    assert message in said
    assert "motors off" in said


NEIGHBOUR = """
import time, platoon_car1 as n, platoon_car2 as other
packet = bytearray(other.PACKET_MAX)
other.Observer().send(other.TO_CAR1, packet)

class Radio:
    broadcasts = True
    waiting = [bytes(packet)] + [b"foreign"] * 600
    def receive(self): return self.waiting.pop() if self.waiting else None
    def send(self, link, packet): return True

app = duio_app.App(n, Radio(), lambda app, y, u: None, latency_us=1.5e3)
for _ in range(60):
    time.sleep_ms(1)
    app.poll()
print("ignored", app.ignored)
"""


def test_a_latency_may_be_a_float_and_foreign_packets_are_mentioned_once(generated, tmp_path):
    shutil.copy(generated.with_name("car2") / "platoon_car2.py", tmp_path)
    said = run(generated, tmp_path, "", NEIGHBOUR)
    assert said.count("duio: ignores packets") == 1
    assert "duio: hears car2" in said
    assert "ignored 600" in said


@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
def test_a_released_design_broadcasts_and_bears_bad_readings(numbers, tmp_path):
    made = duio.generate(RELEASED, tmp_path / "out", lang="micropython", numbers=numbers)
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(("127.255.255.255", 0))
        listener.settimeout(30)
        settings = f"BROADCAST = '127.255.255.255'\nPORT = {listener.getsockname()[1]}"
        said = run(made.folders["car1"], tmp_path / "board", settings)
        assert len({listener.recv(200) for _ in range(2)}) == 2
    assert f"duio: platoon_car1 runs, design {made.design_hash}" in said
    assert "motors off" in said
    assert "AssertionError" not in said


def test_wifi_is_kept_awake_and_joined_again_without_waiting(generated, tmp_path):
    script = """
import network, time

class Clock:
    now, ticks_diff = 0, staticmethod(time.ticks_diff)
    ticks_ms = lambda: Clock.now

duio_radio.time = Clock
wifi = duio_radio.Wifi("lab", "secret")
for second in range(60):
    Clock.now, network.WLAN.connected = 1000 * second, 20 <= second < 40
    wifi.keep()
"""
    lost = "duio: no Wi-Fi. Check WIFI in duio_settings.py. Status: -3"
    assert run(generated, tmp_path, "", script).splitlines() == [
        *("pm 16", "connect lab", lost, "connect lab"),
        *("duio: joined Wi-Fi as 192.0.2.7", lost, "connect lab"),
    ]
