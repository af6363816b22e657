"""The definitions of a store's bandits: a row for each, and one that lists their names.

A database can lose its latest writes, or everything. Every worker has a copy of its bandit's definition, and puts it
back if the store's is missing or older.
"""

import bisect
import json
import logging
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import attrs

from coroband._checks import shown

from ..._text import counted
from ..backend_interface import ROWS_AT_ONCE, Backend, Deleted, Row, RowName
from ..json_rows import names_in, state_of, try_to_swap
from .changes import Described, changes_between, log_a_change, with_changes
from .goal_index import GoalIndex
from .leftovers import Leftovers
from .record import Definition, digest
from .run import Run

_logger = logging.getLogger("coroband")
TABLE = "bandits"
_NAMES, _PING, _LINKED = (TABLE, "names"), (TABLE, "ping"), (TABLE, "linked")
_LEFTOVERS, _DRAFT = (TABLE, "leftovers"), (TABLE, "draft")
_EARLIER = "runs"
UNLISTED = TABLE, _EARLIER  # nothing asks the database for their rows
_PING_BYTES = 8192  # so that a file must find as much room as any request's row needs


class Vacancy(NamedTuple):
    """In place of a definition. A bandit that was deleted must not be taken for one that a server lost."""

    generation: int  # of the next bandit with that name


Entry = Definition | Vacancy


class Catalog:
    def __init__(self, backend: Backend) -> None:
        self._backend, self._read_only = backend, backend.is_read_only
        self.goals = GoalIndex(backend, TABLE)
        self.leftovers = Leftovers(backend, _LEFTOVERS, lambda table: backend.drop((_EARLIER, table)))

    def names(self, after: str | None = None) -> Iterator[str]:
        """In order."""
        listed = names_in(self._backend.read(_NAMES))
        for start in range(0 if after is None else bisect.bisect(listed, after), len(listed), ROWS_AT_ONCE):
            with self._backend.reading_ahead(map(row_of, some := listed[start : start + ROWS_AT_ONCE])):
                found = list(filter(self.has, some))
            yield from found

    def definitions(self) -> Iterator[Definition]:
        return filter(None, map(self.find, self.names()))

    def ping(self) -> None:
        """It writes if it may, since a store that is locked or full can still be read."""
        if self._read_only:
            self._backend.peek(_PING)
        else:
            self._backend.add(_PING, bytes(_PING_BYTES), new=Row.new())
            self._backend.drop(_PING)

    def look_at(self, name: str) -> Entry:
        return _entry_in(self._backend.read(row_of(name)))

    def find(self, name: str) -> Definition | None:
        found = self._change(name, lambda entry: entry)
        return found if isinstance(found, Definition) else None

    def create(self, new: Definition, now: int) -> Definition:
        """Returns the bandit's definition, which is another worker's if that one came first."""

        made = f"made, with {counted(new.size, 'arm')}"
        is_linked = self._backend.peek(_LINKED) is not None
        new = with_changes(attrs.evolve(new, run=Run(start=now), is_linked=is_linked), [("create", made)], now)

        def change(entry: Entry) -> Entry:
            return entry if isinstance(entry, Definition) else attrs.evolve(new, generation=entry.generation)

        self._list(new.name)
        if (found := _alive(new.name, self._change(new.name, change))).table == new.table:
            self._backend.begin_tables(found.tables)
            log_a_change(new.name, made)
        return found

    def note_a_link(self) -> None:
        """For the bandits that are made from now on."""
        if self._backend.peek(_LINKED) is None:
            self._backend.add(_LINKED, b"", new=Row.new())

    def latest(self, known: Definition) -> Definition:
        head = self._backend.peek(row_of(known.name))
        return known if head and head.notice == known.stamp else self.amend(known, lambda found: found, 0)

    def amend(self, known: Definition, edit: Callable[[Definition], Definition], now: int) -> Definition:
        def change(entry: Entry) -> Entry:
            if entry.generation > known.generation:
                raise deleted(known.name)
            if isinstance(entry, Vacancy) or (entry.lineage == known.lineage and entry.revision < known.revision):
                if self._read_only:
                    return entry
                _logger.warning("the store has lost writes, so the bandit %s is put back", shown(known.name))
                self._list(known.name)
                entry = known
            changes[:] = changes_between(entry, edited := edit(entry))
            if edited == entry:
                return entry
            return attrs.evolve(with_changes(edited, changes, now), revision=entry.revision + 1)

        changes: list[Described] = []
        found = _alive(known.name, self._change(known.name, change))
        for _, each in changes:
            log_a_change(known.name, each)
        return found

    def delete(self, name: str, *, was_known: bool) -> Definition | None:
        """`leftovers` then has its tables. One that `was_known` may only have been lost, and must not be put back."""
        if found := self.find(name):
            self.leftovers.add(name, found.run_tables)
            log_a_change(name, "deleted, with all that it had learnt")
        if found or was_known:
            # A count of the deletions would begin again if the server lost it, and fall behind the workers' own.
            moment = round(1e6 * (self._backend.time() or time.time()))
            self._change(name, lambda entry: Vacancy(max(entry.generation + 1, moment)))
        return found

    def clear_the_leftovers(self) -> None:
        def is_in_use(name: str, table: str) -> bool:
            return (found := self.find(name)) is not None and table in found.run_tables

        self.leftovers.clear_the_overdue(is_in_use)

    def take_in(self, bandit: Definition, earlier_runs: list[Definition]) -> None:
        """From another store, whose rows have been copied."""

        def change(entry: Entry) -> Entry:
            if isinstance(entry, Definition):
                raise ValueError(f"a bandit {shown(bandit.name)} has just been made in the second store, and stays")
            return attrs.evolve(bandit, generation=max(bandit.generation, entry.generation))

        for run in earlier_runs:
            self.keep_as_earlier(run)
        if bandit.is_linked:
            self.note_a_link()
        self._list(bandit.name)
        self._change(bandit.name, change)

    def replace_the_draft(self, tables: list[str]) -> list[str]:
        """Those that a copy has written to. Returns the last draft's, if no bandit has them now or is to."""
        unwanted = set(names_in(row := self._backend.read(_DRAFT))) - set(tables)
        for bandit in self.definitions() if unwanted else ():
            unwanted -= set(bandit.run_tables)
        self._swap(_DRAFT, row, tables)
        return sorted(unwanted)

    def keep_as_earlier(self, run: Definition) -> None:
        for _ in self._backend.turns():
            if self._swap(name := (_EARLIER, run.table), self._backend.read(name), run):
                break

    def earlier(self, table: str) -> Definition | None:
        found = _entry_in(self._backend.read((_EARLIER, table)))
        return found if isinstance(found, Definition) else None

    def has(self, name: str) -> bool:
        head = self._backend.peek(row_of(name))  # which spares reading all its arms
        return bool(head and head.notice)

    def _change(self, name: str, change: Callable[[Entry], Entry]) -> Entry:
        for _ in self._backend.turns():
            row = self._backend.read(row_of(name))
            if not self._read_only:
                self._backend.upgrade(row_of(name), row)  # so that a worker of an old format can use it no more
            new = change(entry := _entry_in(row))
            if new == entry:
                return new
            self.goals.add(name, _goals_of(new))
            if self._swap(row_of(name), row, new):
                break
        if _goals_of(entry) != _goals_of(new):
            self.goals.remove(name, _goals_of(entry) - _goals_of(new))
            self.goals.add(name, _goals_of(self.look_at(name)))  # another worker may be doing the opposite
        return new

    def _list(self, name: str) -> None:
        self._backend.prepare()  # the server may have lost its format too
        for _ in self._backend.turns():
            names = names_in(row := self._backend.read(_NAMES))
            if name in names or self._swap(_NAMES, row, sorted([*names, name])):
                break

    def _swap(self, name: RowName, seen: Row | None, value: Entry | list[str]) -> bool:
        """If made twice, a change can at worst overcount stale tickets."""
        return try_to_swap(self._backend, name, seen, *notice_and_state(value))


def notice_and_state(value: Entry | list[str]) -> tuple[bytes, bytes]:
    return (value.stamp, value.to_bytes()) if isinstance(value, Definition) else (b"", state_of(value))


def row_of(name: str) -> RowName:
    return TABLE, digest(name).hex()


def _goals_of(entry: Entry) -> set[str]:
    return set(entry.goals) if isinstance(entry, Definition) else set()


def _entry_in(row: Row | None) -> Entry:
    if row is None:
        return Vacancy(0)
    stored = json.loads(row.state)
    return Definition.from_json(stored) if isinstance(stored, dict) else Vacancy(*stored)


def _alive(name: str, entry: Entry) -> Definition:
    if isinstance(entry, Vacancy):
        raise deleted(name)
    return entry


def deleted(name: str) -> Deleted:
    return Deleted(f"the bandit {shown(name)} was deleted; make or open it again with store.bandit")
