"""From a design to what a target runs: programs in a number format, source and firmware."""
