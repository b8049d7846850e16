"""Least-variance gains for a network, and the floor that no network can beat."""
