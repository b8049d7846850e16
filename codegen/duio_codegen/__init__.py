"""Step programs, their interpreter, the quantiser and the renderers."""
