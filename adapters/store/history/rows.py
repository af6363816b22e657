"""`HistoryRows`: the rows that keep a bandit's history.

Whoever saves a key posts the rewards that it has just counted. All go to the bandit's row, so that one read has
them all. A busy key has a row of its own too. What a key has yet to sum up is still in its own journal, and a reader
adds that. Each of a bandit's later goals has rows of its own.

Format 3 posted a busy key's rewards to its own row alone. Those rows are beside the bandit's, and are added to both.
"""

import contextlib
import datetime
from collections.abc import Iterable

from ..backend_interface import Backend, Row, RowName, StoreError
from ..caller import CALLER
from ..definition.cache import DefinitionCache
from ..definition.goals import FIRST_GOAL
from ..definition.record import MOST_COMPARED
from ..formats.packing import pack, unpack_each
from .full import FullHistory, PeriodSums
from .full import Period as Period  # earlier releases pickled it under this module's name
from .periods import MINUTE, Entry, History

_ALL_KEYS = "quiet"  # as it was named in format 3
_LONGEST_JOURNAL = 8192  # bytes
_ENTRIES_AT_ONCE = 10_000
_LEADING_ARMS = 32  # that a period keeps, of a bandit that has had too many to keep them all


class HistoryRows:
    def __init__(self, backend: Backend, cache: DefinitionCache) -> None:
        self._backend, self._cache = backend, cache

    def post(self, row: bytes, goal: int, entries: list[Entry], *, has_its_own: bool) -> None:
        """The key is saved already, so a post that fails is lost. It is whole, so no rate is bent."""
        if entries:
            with contextlib.suppress(StoreError):
                self._post(self._of_all_keys(goal), entries)
                if has_its_own:
                    self._post(self._own(row, goal), entries)

    def close(self, row: bytes, goal: int, unposted: list[Entry]) -> None:
        """The key was deleted. What it earned stays in the bandit's history."""
        self._backend.drop(self._own(row, goal))
        if goal == FIRST_GOAL and (old := self._read(self._shared(row.hex()))):
            self._backend.drop(self._shared(row.hex()))
            unposted += [(span.start, *it) for span, sums in old.periods() for it in sums.plain()]
        if unposted:
            self._post(self._of_all_keys(goal), unposted)

    def read(self, row: bytes | None, goal: int, unposted: Iterable[list[Entry]]) -> FullHistory:
        """Of one key, or of all. `unposted` is gone through last, so that what a key posts meanwhile counts once."""
        history, entries = self._history(), list[Entry]()
        for name in self._names(row, goal):
            CALLER.get().before_reading_a_key()
            history.absorb(self._read(name) or self._history())
        for of_a_key in unposted:
            entries += of_a_key
            if len(entries) > _ENTRIES_AT_ONCE:
                history.add(entries)
                entries = []
        history.add(entries)
        return self._full(history)

    def _post(self, name: RowName, entries: list[Entry]) -> None:
        # If the reply is lost, nothing is sent again, since a post must not count twice.
        head = self._backend.add(name, pack(entries), new=Row.new(), again=pack([]))
        if head and head.backlog >= _LONGEST_JOURNAL and (found := self._backend.read(name)):
            self._backend.swap(name, found, found.revised(b"", self._history(found).to_bytes()))

    def _read(self, name: RowName) -> History | None:
        found = self._backend.read(name)
        return self._history(found) if found else None

    def _history(self, row: Row | None = None) -> History:
        most_arms = MOST_COMPARED if self._cache.definition.ids <= MOST_COMPARED else _LEADING_ARMS
        history = History(most_arms, self._cache.now() // MINUTE, row.state if row else b"")
        history.add(entry for post in unpack_each(row.journal if row else b"") for entry in post)
        return history

    def _shared(self, row: str) -> RowName:
        return self._cache.definition.history_table, row

    def _own(self, row: bytes, goal: int) -> RowName:
        return self._cache.definition.key_history_table, row.hex() if goal == FIRST_GOAL else f"{row.hex()}-{goal}"

    def _of_all_keys(self, goal: int) -> RowName:
        return self._shared(_ALL_KEYS) if goal == FIRST_GOAL else self._own(b"", goal)

    def _names(self, row: bytes | None, goal: int) -> Iterable[RowName]:
        if goal != FIRST_GOAL:
            return [self._own(row, goal) if row else self._of_all_keys(goal)]
        if row:
            return [self._shared(row.hex()), self._own(row, goal)]
        return map(self._shared, self._backend.rows(self._cache.definition.history_table))

    def _full(self, history: History) -> FullHistory:
        periods = [PeriodSums(_time(it.start), _time(sum(it)), *sums) for it, sums in history.with_rewards()]
        return FullHistory(periods, self._cache.refresh())


def _time(minutes: int) -> datetime.datetime:
    return datetime.datetime.fromtimestamp(0, datetime.UTC) + datetime.timedelta(minutes=minutes)
