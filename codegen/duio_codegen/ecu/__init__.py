"""What a node needs in a vehicle: CAN frames, an application, a self-test, DBC and A2L."""
