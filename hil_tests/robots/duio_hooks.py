"""A robot's hooks. Its sensors show the true motion at the moment that they are read."""

import json
import time

from duio_settings import EPOCH_NS, MOTION
from vehicles import Vehicles

vehicles = Vehicles(*MOTION)
t = 0.0


def read(app, y, u):
    global t
    t = (time.time_ns() - EPOCH_NS) / 1e9
    vehicles.measure(app, t, y, u)


def use(app):
    print(json.dumps([t, vehicles.error(app, t)]))
