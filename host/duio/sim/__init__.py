"""One loop for every run: a world, nodes behind one interface, a radio, and the checks."""
