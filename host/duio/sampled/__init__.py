"""The observer at its period: a step program for each node, and the stability of the whole."""
