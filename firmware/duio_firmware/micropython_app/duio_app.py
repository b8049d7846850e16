"""The stand-alone application: one observer at a fixed rate, with no host and no shared clock.

    import duio_app, platoon_car2
    duio_app.main(platoon_car2)

`main` takes the radio from your duio_settings.py (see duio_radio.py), and these from your
duio_hooks.py. No hook may block. Values are numbers in the spec's units, in either number format.

    read(app, y, u)   Write the outputs now into the list y, and the known inputs as applied since
                      the last step into u. An output that you leave as None has no reading.
    use(app)          Optional: called after each step. app.estimate() gives the states.
    stop()            Optional: called when the loop ends, by Ctrl-C or by any error.

To run other work beside it, make an App, and call its poll() from your own loop.
"""

import math
import time

import duio_radio
from micropython import const

_MISSED_MAX = const(16)  # A poll makes up this many steps. After more, the observer starts again.
_HELD_MAX = const(2)  # packets of one link that wait for their step
_PACKETS_A_POLL = const(32)  # so that a busy channel cannot hold up a step
_IGNORED_TOLD = const(500)  # So many foreign packets, with a neighbour unheard, are worth a line.
_NAP_US = const(500)  # between two looks at the radio
_TICK = const(256)  # lateness counts in so many parts of a tick
_WINDOW_US = const(1_000_000)
_WINDOW_PACKETS = const(8)
_LONGEST_US = const(30_000_000)  # Sixteen of these fit the 536 s that ticks_diff() can tell.


class _Inlet:
    """Dates the packets of one neighbour on this node's clock, and holds them for their step.

    A radio delays each packet differently, but the sender steps at a steady rate and numbers its
    steps. So the quickest packet of the last second or two tells when all the others were made.
    """

    def __init__(self, period_us: int, message_ticks: int) -> None:
        self.held: list = []
        self.heard = False
        self._period_us = period_us
        self._window = max(_WINDOW_US // period_us, _WINDOW_PACKETS * message_ticks)
        self._window = min(self._window, 4 * _LONGEST_US // period_us, 0x4000)
        self._overtaken = min(4 * message_ticks, 0x4000)
        self._date = time.ticks_us()
        self._tick = self._ticks_left = self._least_lag = 0

    def date(self, tick: int, arrived):
        """When the packet of this step would have arrived, had it been as quick as the quickest."""
        ticks = (tick - self._tick) & 0xFFFF
        if self.heard and ticks > 0xFFFF - self._overtaken:
            return arrived  # It is out of order, and the observer will drop it as stale.
        date = arrived
        lag = 0
        if self.heard and ticks <= self._window:  # Otherwise the sender may have started again.
            expected = time.ticks_add(self._date, ticks * self._period_us)
            lag = time.ticks_diff(arrived, expected)
            if lag > 0:
                date = expected
        self._least_lag = min(self._least_lag, max(lag, 0))
        self._ticks_left -= ticks
        if self._ticks_left <= 0:
            # All of the window's packets were late by this much, so the two clocks have drifted.
            date = time.ticks_add(date, self._least_lag)
            self._ticks_left, self._least_lag = self._window, _LONGEST_US
        self.heard, self._tick, self._date = True, tick, date
        return date


class App:
    """`node` is a generated observer's module, and `radio` one of duio_radio.py or like them.

    `latency_us` is the least time that a packet takes from one node's radio to the next one's. The
    time to compute it is added, as measured on this node.

    To read: node, observer, and
        stepped_us   the time.ticks_us() for which the current step was due
    To read, and to clear:
        missed       steps made up without a measurement, because a poll came late
        restarts     times that the observer began anew, because too many were missed
        unsent       packets that the radio did not take
        ignored      packets that are from no neighbour, or of another design
        longest_us   the longest tick, with its hooks
    """

    def __init__(self, node, radio, read, use=None, latency_us: int = 0) -> None:
        if not 0 < node.PERIOD_US * node.MESSAGE_TICKS <= _LONGEST_US:
            raise ValueError("duio_app keeps periods of up to 30 s")
        self.node = node
        self.observer = node.Observer()
        self.missed = self.restarts = self.unsent = self.ignored = self.longest_us = 0
        self._radio, self._read, self._use = radio, read, use
        self._latency_us = int(latency_us)
        self._computing_us = -1
        self._inlets = [_Inlet(node.PERIOD_US, node.MESSAGE_TICKS) for _ in range(node.NLINKS)]
        self._until_message = 0
        self._packet = bytearray(node.PACKET_MAX)
        self._readings: list = [None] * node.NY
        self._inputs: list = [0.0] * node.NU
        self._y, self._u = node.vector(node.NY), node.vector(node.NU)
        # Floats need no conversion, and a design of duio 0.1.0 has no value for "missing".
        self._y_from_float = getattr(node, "y_from_float", None)
        self._u_from_float = getattr(node, "u_from_float", None)
        self._x_to_float = getattr(node, "x_to_float", None)
        self._missing = getattr(node, "MISSING", None)
        self.stepped_us = time.ticks_add(time.ticks_us(), -node.PERIOD_US)

    def estimate(self, state: int):
        """The estimate of a state, such as node.X_S1, in the spec's unit; None if not valid."""
        if not self.observer.valid(state):
            return None
        value = self.observer.x[state]
        return self._x_to_float(state, value) if self._x_to_float else value

    def poll(self) -> int:
        """Take in packets, and step if that is due. Returns the microseconds until the next step.

        Call it every millisecond or so: a packet's arrival is known no better than that.
        """
        self._listen()
        period, now = self.node.PERIOD_US, time.ticks_us()
        steps = time.ticks_diff(now, self.stepped_us) // period
        if not 0 <= steps <= _MISSED_MAX + 1:
            self._start_again(steps)
            steps = 1
        if steps:
            self._advance(steps - 1)
            self.longest_us = max(self.longest_us, time.ticks_diff(time.ticks_us(), now))
        return max(0, period - time.ticks_diff(time.ticks_us(), self.stepped_us))

    def run(self) -> None:
        """Poll for ever. It naps rather than waits, as an ESP32 wakes only every 10 ms."""
        while True:
            time.sleep_us(min(self.poll(), _NAP_US))

    def _start_again(self, steps: int) -> None:
        """The count of ticks goes on as if none were lost: the neighbours tell the time by it."""
        skipped = steps - 1
        self.observer.init(self.observer.tick + skipped)
        self.stepped_us = time.ticks_add(self.stepped_us, skipped * self.node.PERIOD_US)
        for inlet in self._inlets:
            inlet.held.clear()
        self.restarts += 1
        if self.restarts == 1:
            print("duio: too late to catch up. The longest tick took", self.longest_us, "us")

    def _listen(self) -> None:
        for _ in range(_PACKETS_A_POLL):
            packet = self._radio.receive()
            if packet is None:
                return
            arrived = time.ticks_us()
            link = self.node.link_of(packet)
            if link < 0:
                self.ignored += 1
                if self.ignored == _IGNORED_TOLD and not all(each.heard for each in self._inlets):
                    print("duio: ignores packets. Has a neighbour another design or number format?")
                continue
            inlet = self._inlets[link]
            if not inlet.heard:
                print("duio: hears", self.node.NEIGHBOURS[link])
            if len(inlet.held) == _HELD_MAX:
                inlet.held.pop(0)
            inlet.held.append((inlet.date(self.node.tick_of(packet), arrived), packet))

    def _advance(self, missed: int) -> None:
        """Make up the steps that were missed by predicting, and then take the one that is due."""
        node, observer = self.node, self.observer
        last_us = time.ticks_add(self.stepped_us, missed * node.PERIOD_US)
        self.stepped_us = time.ticks_add(last_us, node.PERIOD_US)
        measured = self._measure()
        for _ in range(missed):
            observer.step(None, self._u)
        self.missed += missed
        self._until_message -= missed
        sends = self._until_message <= 0
        # Gains for averaging are designed for all neighbours at once, in the step that sends.
        if sends or not node.GATHERS:
            self._deliver(last_us)
        observer.step(self._y if measured else None, self._u)
        if sends:
            self._talk()
            self._until_message = node.MESSAGE_TICKS
        self._until_message -= 1
        if self._use:
            self._use(self)

    def _measure(self) -> bool:
        for k in range(len(self._readings)):
            self._readings[k] = None
        self._read(self, self._readings, self._inputs)
        self._convert(self._inputs, self._u, self._u_from_float)
        absent = self._convert(self._readings, self._y, self._y_from_float)
        return not absent or (self._missing is not None and absent < len(self._readings))

    def _convert(self, values: list, target, from_float) -> int:
        """Returns how many are absent. An observer that has MISSING judges the others itself."""
        absent = 0
        for k in range(len(values)):
            value = values[k]
            if value is None or (self._missing is None and not math.isfinite(value)):
                absent += 1
                if self._missing is not None:
                    target[k] = self._missing
            else:
                target[k] = from_float(k, value) if from_float else value
        return absent

    def _deliver(self, last_us) -> None:
        """Hand the observer every packet that is no newer than its last step, oldest first."""
        period = self.node.PERIOD_US
        transit_us = self._latency_us + max(self._computing_us, 0)
        for link in range(len(self._inlets)):
            held = self._inlets[link].held
            while held:
                age_us = time.ticks_diff(last_us, held[0][0]) + transit_us
                if age_us < 0:
                    break
                late = (age_us * _TICK + period // 2) // period
                self.observer.receive_late(link, held.pop(0)[1], late)

    def _talk(self) -> None:
        node, size = self.node, 0
        for link in node.TOLD:
            if not (size and node.BROADCAST):
                size = self.observer.send(link, self._packet)
            elif self._radio.broadcasts:
                break
            if link == node.TOLD[0]:
                took_us = time.ticks_diff(time.ticks_us(), self.stepped_us)
                if not 0 <= self._computing_us <= took_us:
                    self._computing_us = took_us
            if not self._radio.send(link, memoryview(self._packet)[:size]):
                self.unsent += 1


def main(node) -> None:
    """Run a generated observer's module with your duio_settings.py and duio_hooks.py."""
    import duio_hooks  # type: ignore[import-not-found]

    radio = None
    try:
        import duio_settings  # type: ignore[import-not-found]

        radio = duio_radio.from_settings(node, duio_settings)
        use = getattr(duio_hooks, "use", None)
        app = App(node, radio, duio_hooks.read, use, getattr(duio_settings, "LATENCY_US", 0))
        app.poll()
        print(
            "duio:", node.__name__, "runs, design", node.DESIGN_HASH
        )  # duio flash waits for this.
        app.run()
    finally:
        if hasattr(duio_hooks, "stop"):
            duio_hooks.stop()
        if radio:
            radio.close()
