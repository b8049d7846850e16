"""Which tests `make test` leaves to `make test-slow`, and which of those a sample has."""

import gc
from collections import defaultdict

import pytest

# The suite keeps many objects alive, and Python's default looks through them too often.
gc.set_threshold(100_000)
STRIDE = 5  # A prime, so that a sample of a product of parameters varies each of them.


def pytest_addoption(parser):
    parser.addoption(
        "--sample",
        type=int,
        metavar="K",
        help=f"of each slow test, run one case in {STRIDE}, from the Kth on",
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """A campaign's first case is quick, and the others are slow."""
    begun, slow = set(), defaultdict(list)
    for item in items:
        if item.get_closest_marker("campaign"):
            if item.function in begun:
                item.add_marker("slow")
            begun.add(item.function)
        if item.get_closest_marker("slow"):
            slow[item.function].append(item)
    if (k := config.getoption("sample")) is not None:
        taken = (cases[k % min(STRIDE, len(cases)) :: STRIDE] for cases in slow.values())
        left = set().union(*slow.values()).difference(*taken)
        config.hook.pytest_deselected(items=list(left))
        items[:] = [item for item in items if item not in left]
