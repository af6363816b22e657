"""Tickets that a busy process serves from memory, and confirms to the store afterwards."""

import contextlib
import threading
from collections import Counter

from . import _journal
from ._definition import Definition
from ._tally import BLOCK_TIME

Drawn = tuple[str, int]  # a ticket's id, and its arm's


class Block:
    def __init__(
        self, row: bytes, definition: Definition, first: int, era: int, arms: list[int], is_spare: bool, now: int
    ) -> None:
        self.row, self._definition, self._is_spare = row, definition, is_spare
        self._first, self._era, self._opened, self.latest = first, era, now, now
        self._left = list(enumerate(arms, first))[::-1]  # threads take them by `pop`, which needs no lock
        self.served = Counter(arms)  # `close` takes away those that are left
        self._closing = threading.Lock()

    def is_open(self, now: int) -> bool:
        return 0 <= now - self._opened < BLOCK_TIME

    def draw(self, definition: Definition, now: int) -> Drawn | None:
        if definition is not self._definition or not self.is_open(now):
            return None
        try:
            number, arm = self._left.pop()
        except IndexError:
            return None
        self.latest = now
        return definition.signer.id(self.row, number, self._era, arm, now + definition.lifetime, self._is_spare), arm

    def close(self) -> bytes:
        """Serve no more, and return the entry that confirms it. That is safe to send twice."""
        with self._closing, contextlib.suppress(IndexError):
            while True:
                self.served[self._left.pop()[1]] -= 1
        return _journal.confirmed(self._first, self.latest - self._opened, dict(+self.served))
