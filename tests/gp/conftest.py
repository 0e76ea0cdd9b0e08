import pytest

from hsspipe.gp import covariance


@pytest.fixture
def large_from(monkeypatch):
    """Sets the number of points beyond which a model takes the path of large data."""
    return lambda count: monkeypatch.setattr(covariance, "_DENSE", count)


@pytest.fixture
def large_from_1000(large_from):
    large_from(1000)
