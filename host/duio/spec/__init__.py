"""Read what a user brings: specs, matrices, time series and Python objects."""

from duio.spec.as_dict import system_from_dict as system_from_dict, system_to_dict as system_to_dict
from duio.spec.document import read_document as read_document, set_keys as set_keys
from duio.spec.load import (
    load_spec as load_spec,
    make_system as make_system,
    parse_spec as parse_spec,
)
from duio.spec.readers.series import Series as Series, read_series as read_series
from duio.spec.templates import template as template
