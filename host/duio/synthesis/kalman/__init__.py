"""Least-variance gains for a network, and the bound that no network can beat."""
