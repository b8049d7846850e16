"""Recorded data: read, brought onto the ticks, and judged."""
