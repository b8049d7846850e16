"""Where each node stands in the picture of the network."""

import math
from dataclasses import dataclass

from duio.model import System

_WIDTH = 880
_PER_ROW = 8
_ROW_HEIGHT = 70
_ROOM_ON_RING = 26

Point = tuple[float, float]


@dataclass(frozen=True)
class Label:
    """A node's name, beside it."""

    x: float
    y: float
    anchor: str = "middle"
    angle: float = 0.0


@dataclass(frozen=True)
class Diagram:
    """Places in a picture of this size, in pixels."""

    width: float
    height: float
    points: list[Point]
    labels: list[Label]


def diagram(system: System) -> Diagram:
    """A chain winds along rows, and any other network stands on a ring."""
    count = len(system.nodes)
    if all(abs(b - a) == 1 for a, b in system.network.pairs):
        return _rows(count)
    return _ring(count)


def _rows(count: int) -> Diagram:
    across, points = min(count, _PER_ROW), []
    for k in range(count):
        row, place = divmod(k, across)
        place = across - 1 - place if row % 2 else place
        points.append(((place + 0.5) * _WIDTH / across, 42.0 + row * _ROW_HEIGHT))
    labels = [Label(x, y - 18) for x, y in points]
    return Diagram(_WIDTH, points[-1][1] + 22, points, labels)


def _ring(count: int) -> Diagram:
    radius = max(80, count * _ROOM_ON_RING / math.tau)
    crowded = count > 12
    width, height = max(_WIDTH, 2 * radius + 240), 2 * radius + (240 if crowded else 80)
    points, labels = [], []
    for k in range(count):
        angle = math.tau * (k + 0.5) / count - math.pi / 2
        dx, dy = math.cos(angle), math.sin(angle)
        points.append((width / 2 + radius * dx, height / 2 + radius * dy))
        x, y = points[-1][0] + 18 * dx, points[-1][1] + 18 * dy
        rotation = (math.degrees(angle) + 180 * (dx < 0)) * crowded
        labels.append(Label(x, y, "end" if dx < 0 else "start", rotation))
    return Diagram(width, height, points, labels)
