"""What can be said of a design's errors without a run."""
