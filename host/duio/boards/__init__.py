"""Boards: their images, their emulators and the serial line to them."""

from duio.boards.board import Board
from duio.boards.building import build_image
from duio.boards.connection import Connection, connect
from duio.boards.emulation import EmulatedPort, emulate
from duio.boards.firmware import Firmware
from duio.boards.line_options import LineOptions
from duio.boards.protocol import Hello
from duio.boards.sources import image_sources, server_files
from duio.boards.table import BOARDS, find_board

__all__ = [
    "BOARDS",
    "Board",
    "Connection",
    "EmulatedPort",
    "Firmware",
    "Hello",
    "LineOptions",
    "build_image",
    "connect",
    "emulate",
    "find_board",
    "image_sources",
    "server_files",
]
