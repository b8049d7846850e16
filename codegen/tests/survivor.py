"""survivor.c for MicroPython, using only what docs/micropython.md and the docstrings say."""

import sys

import platoon_car1 as car1
import platoon_car2 as car2
import platoon_car3 as car3

FIXED = sys.argv[1] == "fixed32"
NODES = [car1, car2, car3]
LINKS = [
    (0, car1.TO_CAR2, 1, car2.TO_CAR1),
    (1, car2.TO_CAR1, 0, car1.TO_CAR2),
    (1, car2.TO_CAR3, 2, car3.TO_CAR2),
    (2, car3.TO_CAR2, 1, car2.TO_CAR3),
]
observers, air = [node.Observer() for node in NODES], []


def step(node, observer, position, speed, command):
    y, u = node.vector(node.NY), node.vector(node.NU)
    y[0] = node.y_from_float(0, position) if FIXED else position
    y[1] = node.y_from_float(1, speed) if FIXED else speed
    u[0] = node.u_from_float(0, command) if FIXED else command
    observer.step(y, u)


while line := sys.stdin.readline():
    rows = [
        list(map(float, row.split())) for row in (line, sys.stdin.readline(), sys.stdin.readline())
    ]
    for car, link, packet in air:
        if rows[car][0] and not rows[car][1]:
            observers[car].receive(link, packet)
    for node, observer, (on, restart, *given) in zip(NODES, observers, rows):  # noqa: B905
        if restart:
            observer.init(0)
        if on:
            step(node, observer, *given)
        for k, value in enumerate(observer.x):
            print(node.x_to_float(k, value) if FIXED else value, end=" ")
            print(int(on and observer.valid(k)), end=" ")
        print(observer.rejected)
    air = []
    for sender, out, receiver, link in LINKS:
        if rows[sender][0]:
            packet = bytearray(NODES[sender].PACKET_MAX)
            air.append((receiver, link, packet[: observers[sender].send(out, packet)]))
