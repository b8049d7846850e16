import pytest


@pytest.fixture(autouse=True)
def _private_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("DUIO_CACHE", str(tmp_path_factory.getbasetemp() / "images"))
