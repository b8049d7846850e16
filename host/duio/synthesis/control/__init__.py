"""The control laws: their gains, their place in a step, and the loop that they close."""
