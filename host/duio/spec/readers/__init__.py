"""Readers for the files that users bring: matrices, time series and logs."""
