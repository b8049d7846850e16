"""How large an input may be. Each limit is tested before the memory is spent."""

MAX_SIZE = 1000
"""States, inputs, and outputs of one node: the rows or columns of any matrix."""
MAX_NODES = 250
MAX_OUTPUTS = 5000
"""Of all nodes together."""
MAX_NAME = 100
MAX_TICKS = 10**9
MAX_DELAY_TICKS = 1000
MAX_MESSAGE_TICKS = 10**4
"""From one message to the next. The stability check steps through them all."""
MAX_MAGNITUDE = 1e100
"""Products of numbers beyond this overflow float64."""


MB = 2**20
MAX_SPEC_BYTES = 8 * MB
MAX_MATRIX_BYTES = 64 * MB
"""A matrix as text, or one variable of an archive once unpacked."""
MAX_ARCHIVE_BYTES = 1024 * MB
MAX_SERIES_BYTES = 1024 * MB
MAX_SERIES_CELLS = 10**8
MAX_LINE = 8 * MB
