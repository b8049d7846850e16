"""What each node runs: ranges, programs in a number format, and design.json."""
