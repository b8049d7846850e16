"""From a design to a vehicle: the CAN bus, the manifest, and the files that its tools read."""
