"""Which back end a path or a URL is for."""

import os

from ..backend_interface import Backend
from .postgres import Postgres, is_postgres
from .redis import Redis
from .redis import is_url as is_redis
from .sqlite import SQLite


def is_url(place: str) -> bool:
    """False for a path. What is like a URL but cannot be used raises ValueError."""
    return is_postgres(place) or is_redis(place)


def backend_at(where: str | os.PathLike[str], timeout: float, read_only: bool) -> Backend:
    place = os.fspath(where) if isinstance(where, os.PathLike) else where
    if not isinstance(place, str) or not place:
        shown = "empty text" if place == "" else type(place).__name__  # bytes may hold a password
        raise (ValueError if isinstance(place, str | bytes) else TypeError)(
            f"a store is a path, ':memory:' or a redis:// or postgresql:// URL, not {shown}"
        )
    return (Postgres if is_postgres(place) else Redis if is_redis(place) else SQLite)(place, timeout, read_only)
