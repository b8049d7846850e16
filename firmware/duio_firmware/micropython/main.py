"""Serve one observer node to a HIL host. MicroPython runs this file at boot.

To get back to the REPL, press Ctrl-C or run mpremote once the line has been quiet for a second.
"""

import sys

import machine
import micropython

# The line is the REPL's own port, usually USB. To use a UART and leave the REPL free, put the
# arguments of machine.UART in a file duio_settings.py of your own, which duio never overwrites:
#
#     from machine import Pin
#     UART = {"id": 1, "baudrate": 115200, "tx": Pin(4), "rx": Pin(5)}
UART: dict = {}
try:
    import duio_settings  # type: ignore[import-not-found]
except ImportError as error:
    if "duio_settings" not in str(error):  # The file is there, and one of its imports failed.
        raise error
else:
    UART.update(getattr(duio_settings, "UART", {}))


def serve_on_repl_port() -> None:
    # Frames hold every byte, 0x03 too, and one may arrive while the node is still compiling.
    micropython.kbd_intr(-1)
    try:
        import duio_server

        duio_server.Server(sys.stdin.buffer, sys.stdout.buffer).run()
    finally:
        micropython.kbd_intr(3)


def serve_on_uart(number: int, **settings) -> None:
    import duio_server

    uart = machine.UART(number, timeout=100, rxbuf=duio_server.RECEIVE_BUFFER, **settings)
    duio_server.Server(uart, uart).run()


if UART:
    serve_on_uart(UART.pop("id"), **UART)
else:
    serve_on_repl_port()
