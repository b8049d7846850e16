"""Many runs over a grid of spec keys and seeds."""
