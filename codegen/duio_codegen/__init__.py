"""Step programs, their interpreter, the quantiser and the renderers."""

__version__ = "0.3.0"
