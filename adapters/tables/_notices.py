"""Warnings that are also kept, so that a result can carry what its reading warned of."""

import contextlib
import contextvars
import warnings
from collections.abc import Iterator

_kept: contextvars.ContextVar[list[str]] = contextvars.ContextVar("kept")


def warn(message: str, stacklevel: int = 1) -> None:
    _kept.get([]).append(message)
    warnings.warn(message, stacklevel=stacklevel + 1)


@contextlib.contextmanager
def keeping_warnings() -> Iterator[list[str]]:
    kept: list[str] = []
    token = _kept.set(kept)
    try:
        yield kept
    finally:
        _kept.reset(token)
