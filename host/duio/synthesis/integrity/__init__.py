"""What a step needs to stay right under faults, and to say how wrong it may be."""
