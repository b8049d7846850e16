"""The design at its period: sampled matrices, routes, and the network's error map."""
