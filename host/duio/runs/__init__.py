"""Whole runs: on the host, on boards and on logs."""
