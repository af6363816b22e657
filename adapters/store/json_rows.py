"""Rows whose whole state is one JSON value, such as the list of a store's bandits."""

import contextlib
import json
from typing import Any

from .backend_interface import Backend, InDoubt, Row, RowName


def names_in(row: Row | None) -> list[str]:
    return [] if row is None else json.loads(row.state)


def state_of(value: Any) -> bytes:
    return json.dumps(value).encode()


def try_to_swap(backend: Backend, name: RowName, seen: Row | None, notice: bytes, state: bytes) -> bool:
    """False if the row is no longer as it was seen, or if the reply was lost. So the change must bear repeating."""
    with contextlib.suppress(InDoubt):
        return backend.swap(name, seen, seen.revised(notice, state) if seen else Row.new(notice, state))
    return False
