"""`Learner`: reads a key's row, has its `KeyState` do the work, saves it, and passes on what is new.

Summing up a journal and ending a round are chores that any worker may do. One that loses the race has nothing left to
do, since the winner did the same.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from ...tickets.runtime_warnings import RuntimeWarnings
from ...tickets.so_far import OpenWindows, SoFar
from ..backend_interface import Backend, Head, InDoubt, Row, StoreError
from ..caller import CALLER
from ..definition.cache import DefinitionCache
from ..definition.goals import FIRST_GOAL
from ..definition.record import Definition
from ..formats.split import Need, Split
from ..history.full import FullHistory
from ..history.periods import Entry
from ..history.rows import HistoryRows
from ..pooling.pool import SAMPLE, Pool
from ._bandit_delays import BanditDelays
from .key_state import KeyState, StoredKey, first_row, first_split

T = TypeVar("T")


class Learner:
    """A `row` is the hash of a key, or `SAMPLE`."""

    def __init__(self, backend: Backend, cache: DefinitionCache, pool: Pool, warnings: RuntimeWarnings) -> None:
        self._backend, self._cache, self._pool, self._warnings = backend, cache, pool, warnings
        self._history, self._delays = HistoryRows(backend, cache), BanditDelays(backend, cache)

    def sum_up(self, row: bytes) -> None:
        """Empty a journal that has grown long, though its round goes on."""
        with contextlib.suppress(StoreError):  # its entries are stored, and the next worker will do this
            found, definition = self._read(row)
            if found:
                (state := KeyState(found, definition, self._cache.now())).sum_up()
                self._save(row, found, state, state.to_row())

    def next_round(self, row: bytes, need: int = Need.SHARES, *, is_for_export: bool = False) -> Head | None:
        """End the round if it is still over. If another worker does so first, this one's split is as good to serve."""
        found, definition = self._read(row)
        if not found:
            return None
        split, place, now = Split.from_bytes(found.notice), found.next - found.first, self._cache.now()
        if not split.is_over(place, definition.edition, now, need):
            return found.head
        state = KeyState(found, definition, now, need)
        learnt, served = state.league().learnt, state.counts.served - split.served(place)
        state.end_the_round(self._delays.read())
        state.begin_a_round(None if row == SAMPLE else self._pool, is_for_export=is_for_export)
        new = state.to_row()
        with contextlib.suppress(InDoubt):
            if not self._backend.is_read_only and self._save(row, found, state, new):
                is_news = self._pool.is_news(row, learnt, state.league().learnt) or (
                    bool(state.so_far) and self._pool.is_news(row, max(served, 0), state.counts.served)
                )
                self._after_a_round(row, state, posts=is_news)
        return new.head

    def change(self, row: bytes, key: str | None, work: Callable[[KeyState], T]) -> T:
        """For `observe` and `plan`. It ends the key's round, so that the news is acted on at once."""
        for _ in self._backend.turns():
            found, definition = self._read(row)
            state = self._state(found, definition, key)
            state.end_the_round(self._delays.read())
            result = work(state)
            if self._save(row, found, state, state.to_row()):
                break
        self._after_a_round(row, state, posts=definition.settings.pooled)
        return result

    def view(self, row: bytes, key: str | None) -> KeyState:
        CALLER.get().before_reading_a_key()
        return self._state(*self._read(row), key)

    def open_windows(self, views: Sequence[KeyState]) -> list[OpenWindows]:
        delays = self._delays.read()
        for key in views:
            key.counts.count_delays(key.definition)
            delays = delays.plus(key.counts.new_delays)
        return [windows for key in views if (windows := key.open_windows(delays))]

    def open_windows_of_all(self, most_keys: int) -> list[OpenWindows]:
        """They have the tickets that `history_of_all` leaves out."""
        keys = list(itertools.islice(self._view_all(), most_keys))
        for key in keys:
            key.unposted_beside_others(FIRST_GOAL)
        if not any(key.waits_for_its_windows and key.counts.pending for key in keys):
            keys = [key for key in keys if not key.waits_for_its_windows]
        return self.open_windows(keys)

    def so_far_for(self, goal: int, views: Iterable[KeyState]) -> dict[int, SoFar]:
        """By arm, for a later goal. Nothing steers by it, so it has no forecast."""
        sums: dict[int, SoFar] = {}
        for key in views:
            key.unposted(goal)
            cohorts = key.counts.open_cohorts(key.definition)
            for arm, it in key.counts.goals.so_far(cohorts, goal, key.definition) if key.counts.goals else ():
                served, rewards, total, _ = sums.get(arm, SoFar(0, 0, 0.0, None))
                sums[arm] = SoFar(served + it.served, rewards + it.rewards, total + it.total, None)
        return {arm: it for arm, it in sums.items() if it.served}

    def so_far_of_all_for(self, goal: int, most_keys: int) -> dict[int, SoFar]:
        return self.so_far_for(goal, itertools.islice(self._view_all(), most_keys))

    def names(self, after: str | None = None) -> Iterator[str]:
        start = "" if after is None else self._cache.definition.row_of(after).hex()
        names = (StoredKey.of(found).name for _, found in self._all(start))
        return (name for name in names if name is not None)

    def count_up_to(self, most: int) -> int:
        return sum(1 for _ in itertools.islice(self._backend.rows(self._cache.definition.table), most))

    def history_of_all(self, goal: int, most_keys: int | None) -> FullHistory:
        return self._history.read(None, goal, _unposted(itertools.islice(self._view_all(), most_keys), goal))

    def history_of(self, row: bytes, key: str, goal: int) -> FullHistory:
        views = []

        def unposted() -> Iterator[list[Entry]]:
            views.append(view := self.view(row, key))
            entries = view.unposted(goal)
            if view.is_busy:
                yield entries
            else:
                view.counts.keep_as_early(view.definition)

        return self._history.read(row, goal, unposted())._replace(early=views[0].counts.early_for(goal))

    def drop(self, row: bytes) -> bool:
        """Whether there was one. If it was in use at that very moment, the history misses its latest rewards."""
        found, definition = self._read(row)
        if found and self._backend.drop(definition.name_of(row), found):
            self._close_its_history(row, self._state(found, definition, None))
            return True
        was_used = self._backend.drop(definition.name_of(row))
        self._close_its_history(row, None)
        return was_used

    def drop_those_idle_for(self, time: float) -> int:
        definition, now, dropped = self._cache.definition, self._cache.now(), 0
        for row, found in self._all():
            state = KeyState(found, definition, now)
            if state.is_idle_for(time) and self._backend.drop(definition.name_of(row), found):
                self._close_its_history(row, state)
                dropped += 1
        return dropped

    def _save(self, row: bytes, found: Row | None, state: KeyState, new: Row) -> bool:
        is_saved = self._backend.swap(state.definition.name_of(row), found, new)
        if is_saved:  # the sample's too, since most keys may never end a round. Counting twice changes no share
            self._delays.post(state.counts.new_delays)
        if is_saved and row != SAMPLE:
            for goal in state.definition.goal_by_id or [FIRST_GOAL]:
                self._history.post(row, goal, state.entries(goal), has_its_own=state.is_busy and state.name is not None)
        return is_saved

    def _close_its_history(self, row: bytes, state: KeyState | None) -> None:
        for goal in self._cache.definition.goal_by_id or [FIRST_GOAL]:
            self._history.close(row, goal, state.unposted(goal) if state else [])

    def _after_a_round(self, row: bytes, state: KeyState, *, posts: bool) -> None:
        if row != SAMPLE:
            self._warnings.add(state.warnings())
        if posts:
            self._pool.post(row, state.standings_so_far)

    def _read(self, row: bytes) -> tuple[Row | None, Definition]:
        """With a definition that is at least as new as the row, unless the database has lost that."""
        found = self._backend.read(self._definition_of(row).name_of(row))
        if found and Split.from_bytes(found.notice).edition != self._definition_of(row).edition:
            self._cache.refresh()
        return found, self._definition_of(row)

    def _definition_of(self, row: bytes) -> Definition:
        return self._cache.definition.for_the_sample if row == SAMPLE else self._cache.definition

    def _state(self, found: Row | None, definition: Definition, key: str | None) -> KeyState:
        return KeyState(found or first_row(key, first_split(key, definition)), definition, self._cache.now())

    def _all(self, after: str = "") -> Iterator[tuple[bytes, Row]]:
        table = self._cache.definition.table
        for row in self._backend.rows(table, after):
            CALLER.get().before_reading_a_key()
            if found := self._backend.read((table, row)):
                yield bytes.fromhex(row), found

    def _view_all(self) -> Iterator[KeyState]:
        definition, now = self._cache.definition, self._cache.now()
        return (KeyState(found, definition, now) for _, found in self._all())


def _unposted(keys: Iterator[KeyState], goal: int) -> Iterator[list[Entry]]:
    """Keys wait for their windows only while one of them has a ticket pending."""
    early, is_any_pending = list[Entry](), False
    for key in keys:
        yield key.unposted_beside_others(goal)
        is_any_pending = is_any_pending or (key.waits_for_its_windows and key.counts.pending > 0)
        early += () if is_any_pending else key.unposted(goal)
    if not is_any_pending:
        yield early
