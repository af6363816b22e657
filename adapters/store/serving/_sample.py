"""`PoolSample`: some tickets of a pooled bandit's first rounds, which are also counted in one row for all its keys."""

import contextlib
import zlib

from ..backend_interface import Backend, Number, StoreError
from ..definition.cache import DefinitionCache
from ..formats import journal
from ..formats.split import Split
from ..learning.key_state import first_row, first_split
from ..learning.learner import Learner
from ..pooling.pool import SAMPLE

_MOST_SAMPLED, _LEAST_SAMPLED = 1 / 4, 1 / 64  # of those tickets
_ENOUGH = 20_000  # in the sample, beyond which ever fewer are entered


class PoolSample:
    """A write to it that fails is left out, since the key's own was made."""

    def __init__(self, backend: Backend, cache: DefinitionCache, learner: Learner) -> None:
        self._backend, self._cache, self._learner, self._size = backend, cache, learner, 0

    def enter(self, arm: int, point: int, now: int) -> int | None:
        """Perhaps enter a ticket, and return its number here."""
        luck = zlib.crc32(point.to_bytes(8)) / 2**32  # which says nothing of the arm that this point drew
        if luck >= max(_MOST_SAMPLED * min(_ENOUGH / (self._size or 1), 1), _LEAST_SAMPLED):
            return None
        definition = self._cache.definition.for_the_sample
        name, (entry, again) = definition.name_of(SAMPLE), journal.served(now, definition.window, arm, 1)
        with contextlib.suppress(StoreError):
            head = self._backend.add(name, entry, 1, None, again) or self._backend.add(
                name, entry, 1, first_row(None, first_split(None, definition)), again
            )
            if journal.is_due(head, entry):
                self._learner.sum_up(SAMPLE)
            if head:
                self._size = head.next - head.first
                if Split.from_bytes(head.notice).is_over(self._size, definition.edition, now):
                    self._learner.next_round(SAMPLE)
                return head.next - 1
        return None

    def answer(self, number: Number, entry: bytes) -> None:
        name = self._cache.definition.for_the_sample.name_of(SAMPLE)
        with contextlib.suppress(StoreError):
            if journal.is_due(self._backend.mark(name, number, entry, False)[1], entry):
                self._learner.sum_up(SAMPLE)
