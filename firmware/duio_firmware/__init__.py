"""Hand-written firmware, shipped as package data."""
