"""Boards: their images, their emulators and the serial line to them."""

from duio.boards.board import Board as Board, Firmware as Firmware
from duio.boards.building import build_image as build_image
from duio.boards.connection import (
    Connection as Connection,
    connect as connect,
    connect_all as connect_all,
)
from duio.boards.emulation import EmulatedPort as EmulatedPort, emulate as emulate
from duio.boards.line_options import LineOptions as LineOptions
from duio.boards.protocol import Hello as Hello
from duio.boards.sources import image_sources as image_sources, server_files as server_files
from duio.boards.table import BOARDS as BOARDS, find_board as find_board
