"""A small hand-written node whose replies count its steps, and a serial line to tamper with."""

import os
import random
import select
import struct
import threading
import tty
from contextlib import contextmanager, suppress
from pathlib import Path

from duio.boards import Firmware, LineOptions, connect, emulate, find_board
from duio.boards.arduino import find_core
from duio.errors import BoardError
from outside import missing, module, tool

OPTIONS = LineOptions(timeout=30)
NODE = Path(__file__).with_name("node")
HASH = "0123456789abcdef"


def firmware(lang="c", node="car1", size=600, numbers="fixed32"):
    if lang == "c":
        values = {"NAME": f'"{node}"', "HASH": f'"{HASH}"', "NUMBERS": f'"{numbers}"'}
        values |= {"REQUEST_MAX": size, "REPLY_MAX": size + 4}
        macros = "".join(f"#define DUIO_NODE_{key} {value}\n" for key, value in values.items())
        sources = {
            "duio_node.h": macros + (NODE / "duio_node.h").read_text(),
            "duio_node.c": (NODE / "duio_node.c").read_text(),
        }
    else:
        text = (NODE / "duio_node.py").read_text()
        for old, new in (('"car1"', repr(node)), ("600", str(size)), ("fixed32", numbers)):
            text = text.replace(old, new)
        sources = {"duio_node.py": text}
    return Firmware(node, HASH, lang, numbers, sources, size, size + 4)


def needs(*boards):
    """Skip, or in CI fail, without the outside tools that emulate these boards."""
    if "micropython" in boards:
        module("micropython_unix")
    if {"stm32f4", "microbit"} & set(boards):
        tool("qemu-system-arm")
    if {"arduino", "uno"} & set(boards):
        tool("qemu-system-avr")
        tool("avr-gcc")
        try:
            find_core()
        except BoardError:
            missing("the Arduino AVR core is not installed")


@contextmanager
def board(name, **node):
    """The port of one emulated board that runs the small node."""
    kind = find_board(name)
    needs(name)
    with emulate([(kind, firmware(kind.lang, **node))], OPTIONS) as (port,):
        yield port


@contextmanager
def running(url, options=OPTIONS):
    with connect(url, "car1", options) as connection:
        connection.reset()
        yield connection


def step(connection, payload=b"x"):
    """Step once, check that the payload came back, and return the board's count of steps."""
    connection.send(payload)
    reply = connection.receive()
    assert reply[4:] == payload
    return struct.unpack_from("<I", reply)[0]


@contextmanager
def pty():
    """The far end of a new port, and the port's name."""
    master, slave = os.openpty()
    tty.setraw(slave)
    try:
        yield master, os.ttyname(slave)
    finally:
        os.close(master)
        os.close(slave)


@contextmanager
def background(work):
    """Call `work` over and over in a thread."""
    stop = threading.Event()

    def loop():
        with suppress(OSError):
            while not stop.is_set():
                work()

    thread = threading.Thread(target=loop, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def tampered(port, to_board=lambda data: [data], to_host=lambda data: [data]):
    """A new port that leads to `port`. Each filter turns a piece of data into the pieces sent."""
    far = os.open(port, os.O_RDWR | os.O_NOCTTY)
    with os.fdopen(far, "rb"), pty() as (near, url):
        routes = {near: (far, to_board), far: (near, to_host)}

        def carry():
            for source in select.select(list(routes), [], [], 0.02)[0]:
                sink, change = routes[source]
                for piece in change(os.read(source, 4096)):
                    os.write(sink, piece)

        with background(carry):
            yield url


def noise(rate, seed):
    """A filter that flips, drops and inserts bytes, each with probability `rate`."""
    rng = random.Random(seed)

    def change(data):
        out = bytearray()
        for byte in data:
            if rng.random() < rate:
                out.append(rng.choice([0, rng.randrange(256)]))
            if rng.random() >= rate:
                out.append(byte ^ (1 << rng.randrange(8)) if rng.random() < rate else byte)
        return [out]

    return change
