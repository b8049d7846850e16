"""The gains of a design as tables, in each file format."""
