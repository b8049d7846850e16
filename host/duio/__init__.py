"""Distributed unknown input observers, from a plant model to validated boards."""
