"""Which tests `make test` leaves to `make test-slow`."""

import gc

import pytest

# The suite keeps many objects alive, and Python's default looks through them too often.
gc.set_threshold(100_000)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A campaign's first case is quick, and the others are slow."""
    begun = set()
    for item in items:
        if item.get_closest_marker("campaign"):
            if item.function in begun:
                item.add_marker("slow")
            begun.add(item.function)
