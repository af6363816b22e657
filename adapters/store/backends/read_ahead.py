"""`ReadAhead`: replies that a server has sent together, for the calls that this thread is about to make."""

import contextlib
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

from ..backend_interface import RowName, VisitName

T = TypeVar("T")
_OFFSET = "offset"  # of the server's clock from the monotonic one, once that has been asked


class ReadAhead:
    """Each method calls `ask` if it has no reply."""

    def __init__(self) -> None:
        self._replies = ContextVar[dict[Any, Any] | None]("read ahead", default=None)

    @contextlib.contextmanager
    def holding(self, replies: dict[RowName | VisitName, Any]) -> Iterator[None]:
        token = self._replies.set(replies)
        try:
            yield
        finally:
            self._replies.reset(token)

    def row(self, name: RowName, ask: Callable[[], T]) -> T:
        return replies[name] if (replies := self._replies.get()) and name in replies else ask()

    def visit(self, name: VisitName, ask: Callable[[], T]) -> T:
        """Only once, since it is about to be changed."""
        return replies.pop(name) if (replies := self._replies.get()) and name in replies else ask()

    def time(self, ask: Callable[[], float | None]) -> float | None:
        if (replies := self._replies.get()) is None:
            return ask()
        if _OFFSET not in replies:
            replies[_OFFSET] = None if (now := ask()) is None else now - time.monotonic()
        return None if replies[_OFFSET] is None else replies[_OFFSET] + time.monotonic()
