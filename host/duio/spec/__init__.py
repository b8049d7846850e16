"""Read what a user brings: specs, matrices, time series and Python objects."""

from duio.spec.as_dict import system_from_dict, system_to_dict
from duio.spec.document import read_document, set_keys
from duio.spec.load import load_spec, make_system, parse_spec
from duio.spec.readers.series import Series, read_series
from duio.spec.templates import template

__all__ = [
    "Series",
    "load_spec",
    "make_system",
    "parse_spec",
    "read_document",
    "read_series",
    "set_keys",
    "system_from_dict",
    "system_to_dict",
    "template",
]
