import tomllib

import pytest

from duio.errors import InputError
from duio.spec import load_spec, template


@pytest.fixture
def tanks():
    """The general template as a dict."""
    return tomllib.loads(template("plant"))


@pytest.fixture
def load(tmp_path):
    """Load a template from a folder of its own, with overrides."""

    def load(overrides=None, kind="plant"):
        path = tmp_path / "spec.toml"
        path.write_text(template(kind), encoding="utf-8")
        return load_spec(path, overrides)

    return load


@pytest.fixture
def refusal():
    """The message of the InputError that a call must raise."""

    def refusal(call, *args, **keywords):
        with pytest.raises(InputError) as caught:
            call(*args, **keywords)
        return str(caught.value)

    return refusal
