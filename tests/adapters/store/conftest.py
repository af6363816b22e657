import contextlib

import pytest

from coroband.adapters.store import open_store


@pytest.fixture
def now():
    return [1000.0]


@pytest.fixture
def worker(where, now):
    """Opens a store of its own, as a process has. Its clock may be `ahead` by so many seconds."""
    with contextlib.ExitStack() as stack:
        yield lambda ahead=0: stack.enter_context(open_store(where, clock=lambda: now[0] + ahead))
