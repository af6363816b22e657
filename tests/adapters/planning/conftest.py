import pytest

from coroband.adapters.planning import _beliefs


@pytest.fixture
def few_draws(monkeypatch):
    monkeypatch.setattr(_beliefs, "_MOST_DRAWS", 2000)
