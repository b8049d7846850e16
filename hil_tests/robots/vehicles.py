"""The platoon's true motion in closed form, for MicroPython. Vehicle j has u = A sin(t - 0.3 j)."""

import math

TAU = 0.07


class Vehicles:
    def __init__(self, speed, amplitude, spacing):
        self.speed, self.amplitude, self.spacing = speed, amplitude, spacing

    def state(self, t):
        size, x = self.amplitude / math.sqrt(1 + TAU**2), []
        for j in range(4):
            angle = t - 0.3 * j - math.atan(TAU)
            swing = size * math.sin(angle)
            x += [
                self.speed * t - self.spacing * j - swing,
                self.speed - size * math.cos(angle),
                swing,
            ]
        return x

    def measure(self, app, t, y, u):
        j, period = int(app.node.NAME[-1]) - 1, app.node.PERIOD_US / 1e6
        y[0], y[1] = self.state(t)[3 * j : 3 * j + 2]
        u[0] = self.amplitude * math.sin(t - period / 2 - 0.3 * j)

    def error(self, app, t):
        """The 2-norm over all states, or None while any is not valid."""
        x, total = self.state(t), 0.0
        for k in range(len(x)):
            estimate = app.estimate(k)
            if estimate is None:
                return None
            total += (estimate - x[k]) ** 2
        return math.sqrt(total)
