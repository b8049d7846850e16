"""The radios of the stand-alone application: UDP and ESP-NOW. Each carries one packet at a time.

Your duio_settings.py chooses one. It can be the same on every board, and duio never writes it.

    RADIO = "udp"                     or "espnow"
    WIFI = ("network", "password")    UDP: the network to join. Leave it out if one is up already.
    ADDRESSES = {"car1": ..., ...}    each node's "192.168.4.11", "192.168.4.11:4211", or for
                                      ESP-NOW its "24:0a:c4:00:00:01". Without it, all broadcast.
    PORT = 4210                       UDP
    BROADCAST = "255.255.255.255"     UDP
    CHANNEL = 1                       ESP-NOW
    LATENCY_US = 0                    the least time that a packet takes

A radio of your own needs `broadcasts`, receive() and send(), as these have them.
"""

import time

from micropython import const

_UDP_MAX = const(1472)  # More would be cut into fragments, which small IP stacks drop.
_CHECK_MS = const(1000)
_REJOIN_MS = const(15_000)
_ESP_NOW_OVERHEAD = const(14)  # bytes beside each packet in the receive buffer
_EVERYONE = b"\xff" * 6


def from_settings(node, settings):
    """The radio that a module of settings describes, for a generated observer's module."""
    kind = getattr(settings, "RADIO", "udp")
    addresses = getattr(settings, "ADDRESSES", None)
    for link in node.TOLD:
        if addresses and node.NEIGHBOURS[link] not in addresses:
            raise ValueError("ADDRESSES in duio_settings.py lacks " + node.NEIGHBOURS[link])
    for address in (addresses or {}).values():
        if not isinstance(address, str):
            raise ValueError('ADDRESSES in duio_settings.py must be text, such as "HOST:PORT"')
    if kind == "espnow":
        return EspNow(node, addresses, getattr(settings, "CHANNEL", 1))
    if kind != "udp":
        raise ValueError('RADIO in duio_settings.py must be "udp" or "espnow"')
    wifi = Wifi(*settings.WIFI) if hasattr(settings, "WIFI") else None
    everyone = getattr(settings, "BROADCAST", "255.255.255.255")
    return Udp(node, addresses, getattr(settings, "PORT", 4210), everyone, wifi)


def _station():
    """The Wi-Fi interface, awake: one that saves power hears packets only after a beacon."""
    import network

    station = network.WLAN(network.STA_IF)
    station.active(True)
    station.config(pm=station.PM_NONE)
    return station


def _check_size(node, most: int) -> None:
    if most < node.PACKET_MAX:
        raise ValueError(f"packets have {node.PACKET_MAX} bytes, and this radio carries {most}")


class Wifi:
    """Joins a network, and again whenever that is lost. The observer does not wait for it."""

    def __init__(self, name: str, password: str = "") -> None:
        self._station = _station()
        self._name, self._password = name, password
        self._joined = False
        self._checked_ms = self._tried_ms = time.ticks_ms()
        self._join()

    def keep(self) -> None:
        now = time.ticks_ms()
        if time.ticks_diff(now, self._checked_ms) < _CHECK_MS:
            return
        self._checked_ms, was_joined = now, self._joined
        self._joined = self._station.isconnected()
        if self._joined:
            self._tried_ms = now
            if not was_joined:
                print("duio: joined Wi-Fi as", self._station.ifconfig()[0])
        elif time.ticks_diff(now, self._tried_ms) >= _REJOIN_MS:
            print("duio: no Wi-Fi. Check WIFI in duio_settings.py. Status:", self._station.status())
            self._join()

    def _join(self) -> None:
        self._tried_ms = time.ticks_ms()
        if not self._station.isconnected():
            try:
                self._station.connect(self._name, self._password)
            except OSError:
                pass  # An ESP32 that is still trying by itself refuses.


class Udp:
    """Packets as datagrams, to each neighbour's address or to all."""

    def __init__(self, node, addresses, port: int, everyone: str, wifi=None) -> None:
        import select
        import socket

        def resolve(text: str):
            parts = text.split(":")
            return socket.getaddrinfo(parts[0], int(parts[1]) if parts[1:] else port)[0][-1]

        if wifi:
            _check_size(node, _UDP_MAX)
        self.broadcasts = not addresses
        self._wifi, self._size = wifi, node.PACKET_MAX + 1  # so that a longer one shows
        self._to = {
            link: resolve(addresses[node.NEIGHBOURS[link]] if addresses else everyone)
            for link in node.TOLD
        }
        own = (addresses or {}).get(node.NAME, "0.0.0.0").split(":")
        if wifi:
            own[0] = "0.0.0.0"  # It has no address until it has joined.
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if self.broadcasts:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        self._socket.bind(resolve(":".join(own)))
        self._socket.setblocking(False)
        self._poll = select.poll()
        self._poll.register(self._socket, select.POLLIN)

    def receive(self):
        """The oldest packet that has arrived, or None."""
        if self._wifi:
            self._wifi.keep()
        for _ in self._poll.ipoll(0):  # To fail in recv() would allocate an exception each time.
            try:
                return self._socket.recv(self._size)
            except OSError:
                break
        return None

    def send(self, link: int, packet) -> bool:
        """Whether the packet was taken. None is while the network is down."""
        try:
            self._socket.sendto(packet, self._to[link])
        except OSError:
            return False
        return True

    def close(self) -> None:
        self._socket.close()


class EspNow:
    """Packets as ESP-NOW messages, which need no access point."""

    def __init__(self, node, addresses, channel: int) -> None:
        import binascii

        import espnow  # type: ignore[import-not-found]

        _check_size(node, espnow.MAX_DATA_LEN)
        self.broadcasts = not addresses
        self._to = {
            link: binascii.unhexlify(addresses[node.NEIGHBOURS[link]].replace(":", ""))
            if addresses
            else _EVERYONE
            for link in node.TOLD
        }
        station = _station()
        station.disconnect()  # An access point would choose the channel.
        station.config(channel=channel)
        self._radio = espnow.ESPNow()
        room = 16 * (node.PACKET_MAX + _ESP_NOW_OVERHEAD)
        self._room = max(room, 2 * (espnow.MAX_DATA_LEN + _ESP_NOW_OVERHEAD))
        self._start()

    def _start(self) -> None:
        self._radio.active(False)  # This empties the buffer, and forgets the peers.
        self._radio.config(rxbuf=self._room)
        self._radio.active(True)
        for address in set(self._to.values()):
            self._radio.add_peer(address)

    def receive(self):
        """The oldest packet that has arrived, or None."""
        try:
            return self._radio.recv(0)[1] if self._radio.any() else None
        except ValueError:  # The buffer has lost its place, and would never find it again.
            self._start()
            return None

    def send(self, link: int, packet) -> bool:
        """Whether the packet was taken. It does not wait for an acknowledgement."""
        try:
            self._radio.send(self._to[link], packet, False)
        except OSError:
            return False
        return True

    def close(self) -> None:
        self._radio.active(False)
