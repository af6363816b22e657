"""`copy_store`: all of one store's bandits, into another.

Theory of operation. Rows and visits are copied as they are, so ticket ids and visitors' arms still hold. They are
under their bandits' random table names, which nothing in the other store knows until the definitions are written, last.
Only what differs is written, so a copy can be repeated: after a kill, or to bring a draft up to date.
"""

import contextlib
import itertools
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

from coroband._checks import shown

from .backend_interface import ROWS_AT_ONCE, Backend, Row, RowName, StoreError, Visit, VisitName
from .backends.choice import backend_at
from .definition.catalog import Catalog
from .definition.record import Definition
from .serving.links import LINKS_TABLE

T = TypeVar("T")
_TIMEOUT = 30  # seconds


class Copied(NamedTuple):
    bandits: int
    rows: int
    visits: int
    was_in_use: bool  # whether the first store changed meanwhile


def copy_store(
    source: str | os.PathLike[str], target: str | os.PathLike[str], *, is_a_draft: bool, progress: Callable[[int], None]
) -> Copied:
    """A draft has all but the definitions. `progress` is told how many rows and visits have been copied."""
    with contextlib.closing(backend_at(source, _TIMEOUT, read_only=True)) as first:
        first.prepare()
        with contextlib.closing(backend_at(target, _TIMEOUT, read_only=False)) as second:
            second.prepare()
            return _Copy(first, second, progress).run(is_a_draft)


class _Copy:
    def __init__(self, source: Backend, target: Backend, progress: Callable[[int], None]) -> None:
        self._source, self._target, self._progress = source, target, progress
        self._from, self._to, self._rows, self._visits = Catalog(source), Catalog(target), 0, 0

    def run(self, is_a_draft: bool) -> Copied:
        bandits = list(self._bandits())
        runs = {it.name: [*filter(None, map(self._from.earlier, it.run.earlier)), it] for it in bandits}
        is_there = {it.name: self._is_there_already(it, runs[it.name]) for it in bandits}
        new = [run for name, its in runs.items() if not is_there[name] for run in its]
        activity = self._activity(bandits)
        for table in self._to.replace_the_draft([it.table for it in new]):
            self._to.leftovers.clear([table], waits=False)
        for run in new:
            self._target.begin_tables(run.tables)
            # Histories come first. If a key posts meanwhile, that is then missed, and not counted twice.
            for table in reversed(run.tables):
                self._copy_a_table(table)
        tables = {it.visitors_table for its in runs.values() for it in its}
        self._copy_the_visits(tables, {it.visitors_table for it in new})
        if not is_a_draft:
            for bandit in (it for it in bandits if not is_there[it.name]):
                self._to.take_in(bandit, runs[bandit.name][:-1])
            self._to.replace_the_draft([])
        return Copied(len(bandits), self._rows, self._visits, self._activity(list(self._bandits())) != activity)

    def _bandits(self) -> Iterator[Definition]:
        return filter(None, map(self._from.find, self._from.names()))

    def _is_there_already(self, bandit: Definition, runs: list[Definition]) -> bool:
        """Just as it is, as after a copy that was killed at its very end. Any other of that name is refused."""
        if (found := self._to.find(bandit.name)) is None:
            return False
        names = (name for run in runs for table in run.tables for name in self._names_in_either(table))
        is_the_same = (found.table, found.revision) == (bandit.table, bandit.revision)
        if not (is_the_same and all(_whole(self._source, it) == _whole(self._target, it) for it in names)):
            raise ValueError(
                f"the second store already has a bandit {shown(bandit.name)}, and nothing was changed; copy to an "
                "empty store, or delete that bandit there first"
            )
        return True

    def _names_in_either(self, table: str) -> Iterator[RowName]:
        return ((table, row) for backend in (self._source, self._target) for row in backend.rows(table))

    def _copy_a_table(self, table: str) -> None:
        for rows in _batches(self._target.rows(table)):
            for row in rows:
                if self._source.peek((table, row)) is None:
                    self._target.drop((table, row))
        for rows in _batches(self._source.rows(table)):
            with self._target.one_commit():
                for row in rows:
                    self._copy_a_row((table, row))
            self._rows += len(rows)
            self._progress(self._rows + self._visits)

    def _copy_a_row(self, name: RowName) -> None:
        row, marks = whole = _whole(self._source, name)
        if whole == (there := _whole(self._target, name)):
            return
        if there[0]:
            self._target.drop(name)
        if row and self._target.swap(name, None, row) and marks:
            self._target.put_marks(name, marks)
        if _whole(self._target, name) != whole:
            raise _not_as_written()

    def _copy_the_visits(self, tables: set[str], drafted: set[str]) -> None:
        """Links are the whole store's, so if the second has bandits of its own, its links must stay as they are."""
        is_shared = any(it.visitors_table not in tables for it in filter(None, map(self._to.find, self._to.names())))
        ours = drafted if is_shared or not drafted else drafted | {LINKS_TABLE}
        for batch in _batches(it for it in self._target.every_visit() if it[0][0] in ours):
            with self._source.reading_ahead((), (name for name, _ in batch)):
                gone = [(name, visit) for name, visit in batch if self._source.visit(name) is None]
            for name, visit in gone:  # they were forgotten since the draft
                self._target.put_visit(name, visit, None)
        wanted = drafted | {LINKS_TABLE} if drafted else set()
        for batch in _batches(it for it in self._source.every_visit() if it[0][0] in wanted):
            with self._target.reading_ahead((), (name for name, _ in batch)), self._target.one_commit():
                for name, visit in batch:
                    self._copy_a_visit(name, visit, may_replace=name[0] in ours)
            with self._target.reading_ahead((), (name for name, _ in batch)):
                if any(self._target.visit(name) != visit for name, visit in dict(batch).items()):
                    raise _not_as_written()
            self._visits += len(batch)
            self._progress(self._rows + self._visits)

    def _copy_a_visit(self, name: VisitName, visit: Visit, *, may_replace: bool) -> None:
        if (there := self._target.visit(name)) == visit:
            return
        if there and not may_replace:
            raise ValueError(
                "both stores have linked the same visitor, and no bandit was copied; copy to an empty store"
            )
        self._target.put_visit(name, there, visit)

    def _activity(self, bandits: list[Definition]) -> int:
        """A checksum, which any ticket, report or edit changes."""
        checksum = 0
        for bandit in bandits:
            checksum = zlib.crc32(bandit.stamp, checksum)
            for rows in _batches((bandit.table, row) for row in self._source.rows(bandit.table)):
                with self._source.reading_ahead(rows):
                    heads = [(it.next - it.first, it.backlog) for it in map(self._source.peek, rows) if it]
                checksum = zlib.crc32(repr(heads).encode(), checksum)
        return checksum


def _whole(backend: Backend, name: RowName) -> tuple[Row | None, dict[int, bytes]]:
    row = backend.read(name)
    return (Row(*row), backend.marks(name) if row.next > row.first else {}) if row else (None, {})


def _batches(items: Iterable[T]) -> Iterator[list[T]]:
    items = iter(items)
    return iter(lambda: list(itertools.islice(items, ROWS_AT_ONCE)), [])


def _not_as_written() -> StoreError:
    return StoreError("the second store does not have what was just written to it; is another copy running?")
