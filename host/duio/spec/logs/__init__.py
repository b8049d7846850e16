"""Recorded data: from the files as they come, to a channel for each signal of a system."""
