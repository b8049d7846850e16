"""A design as data: design.json, and gain tables for other tools."""
