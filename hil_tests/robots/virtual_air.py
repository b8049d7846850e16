"""Four applications in one MicroPython, on virtual clocks and a stand-in for ESP-NOW.

    micropython virtual_air.py OPTIONS

It prints each node's worst settled error and its counters, as JSON.
"""

import json
import random
import sys

OPTIONS = json.loads(sys.argv[1])
BOOTS = (0.0, 0.2309, 0.9137, 0.5071)
DRIFTS = (-100e-6, 100e-6, -100e-6, 100e-6)
CLOCKS = (0, 2**30 - 5_000_000, 123_456_789, 2**29 - 6_000_000)
MACS = {f"car{k + 1}": f"24:0a:c4:00:00:0{k}" for k in range(4)}
POLL_SECONDS = 0.0005


class World:
    t = 0.0
    node = bad_reads = 0
    air = ([], [], [], [])


class Time:
    """A board's ticks, which wrap at 2^30."""

    def ticks_us(self):
        return (CLOCKS[World.node] + int(World.t * 1e6 * (1 + DRIFTS[World.node]))) % 2**30

    def ticks_add(self, ticks, delta):
        assert -(2**29) < delta < 2**29
        return (ticks + delta) % 2**30

    def ticks_diff(self, a, b):
        return (a - b + 2**29) % 2**30 - 2**29


class Network:
    STA_IF, PM_NONE = 0, 16

    def WLAN(self, _):
        return self

    def active(self, on):
        pass

    def disconnect(self):
        pass

    def config(self, **settings):
        assert settings in ({"pm": 16}, {"channel": 1})


class ESPNow:
    MAX_DATA_LEN = 250

    def __init__(self):
        self.on, self.peers, self.inbox = False, [], World.air[World.node]
        self.inbox.clear()

    def active(self, on):
        self.on = on
        if not on:
            self.peers.clear()
            self.inbox.clear()
            self.breaks = World.t < OPTIONS["bad_buffer"]

    def config(self, rxbuf):
        assert not self.on

    def add_peer(self, mac):
        assert self.on
        assert mac not in self.peers
        self.peers.append(mac)

    def send(self, mac, packet, sync):
        assert mac in self.peers
        assert not sync
        for k in range(4):
            if k != World.node and mac[5] in (k, 0xFF) and random.random() >= OPTIONS["loss"]:
                delay = 0.001 + OPTIONS["jitter"] * random.random() ** 3
                World.air[k].append((World.t + delay, bytes(packet)))

    def any(self):
        return bool(self.inbox) and self.inbox[0][0] <= World.t

    def recv(self, timeout_ms):
        assert timeout_ms == 0
        if self.breaks and OPTIONS["bad_buffer"] < World.t:
            World.bad_reads += 1
            raise ValueError("ESPNow.recv(): buffer error")
        return None, self.inbox.pop(0)[1]


class Settings:
    RADIO = "espnow"
    ADDRESSES = MACS if OPTIONS["addressed"] else None


ESPNow.ESPNow = ESPNow
sys.modules.update({"time": Time(), "network": Network(), "espnow": ESPNow})


def run():
    import duio_app
    import duio_radio
    from vehicles import Vehicles

    random.seed(1)
    vehicles, worst = Vehicles(*OPTIONS["motion"]), [0.0] * 4
    apps, wakes = [None] * 4, list(BOOTS)

    def read(app, y, u):
        vehicles.measure(app, World.t, y, u)
        if OPTIONS["dropouts"] and app.observer.tick % 50 == 0:
            y[1] = None if app.observer.tick % 100 else float("nan")

    def use(app):
        if OPTIONS["settle"] <= World.t:
            error = vehicles.error(app, World.t)
            worst[World.node] = max(worst[World.node], 1e9 if error is None else error)

    while min(wakes) < OPTIONS["duration"]:
        World.t = min(wakes)
        k = World.node = wakes.index(World.t)
        if not apps[k]:
            node = __import__(f"platoon_car{k + 1}")
            apps[k] = duio_app.App(node, duio_radio.from_settings(node, Settings), read, use, 1000)
        wakes[k] += min(apps[k].poll() / 1e6 + 1e-6, POLL_SECONDS)
        if k == 1 and World.t < 1.5 <= wakes[k]:
            wakes[k] += OPTIONS["stall"]
    names = ("missed", "restarts", "unsent", "ignored")
    counts = [{name: getattr(app, name) for name in names} for app in apps]
    dropped = [list(app.observer.dropped) for app in apps]
    found = {"worst": worst, "counts": counts, "dropped": dropped, "bad_reads": World.bad_reads}
    print(json.dumps(found))


run()
