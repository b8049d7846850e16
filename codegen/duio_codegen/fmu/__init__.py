"""Nodes as a co-simulation FMU, for FMI 2 and FMI 3."""
