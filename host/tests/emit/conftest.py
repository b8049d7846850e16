import functools

import pytest

import duio
from platoon_benchmark import platoon


@pytest.fixture(scope="session")
def designs():
    """The platoon benchmark at 100 Hz in a scheme, designed once."""
    return functools.cache(
        lambda scheme="implicit": duio.design(platoon(design={"scheme": scheme}))
    )
