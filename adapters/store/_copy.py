"""`copy_store`: all of one store's bandits, into another.

Theory of operation. Rows and visits are copied as they are, so ticket ids and visitors' arms still hold. They are
under their bandits' random table names, which nothing in the other store knows until the definitions are written, last.
Only what differs is written, so a copy can be repeated: after a kill, or to bring a draft up to date.
"""

import contextlib
import itertools
import os
import time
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
        bandits = list(self._from.definitions())
        runs = {it.name: [*filter(None, map(self._from.earlier, it.run.earlier)), it] for it in bandits}
        there = [it for it in bandits if self._to.find(it.name)]  # as after a copy that was killed at its very end
        self._require_the_same(there, [run for it in there for run in runs[it.name]])
        new, activity = [it for it in bandits if it not in there], self._activity(bandits)
        new_runs = [run for it in new for run in runs[it.name]]
        for table in self._to.replace_the_draft([it.table for it in new_runs]):
            self._to.leftovers.clear([table], waits=False)
        # If the first store is in use, this order has no visitor hold a ticket that its key lacks, and no reward be in
        # both a history and its key.
        if new:
            self._copy_the_visits({it.visitors_table for it in new})
        for run in new_runs:
            self._target.begin_tables(run.tables)
            for table in reversed(run.tables):
                self._copy_a_table(table)
        if not is_a_draft:
            for bandit in new:
                self._to.take_in(bandit, runs[bandit.name][:-1])
            self._to.replace_the_draft([])
        return Copied(
            len(bandits), self._rows, self._visits, self._activity(list(self._from.definitions())) != activity
        )

    def _require_the_same(self, bandits: list[Definition], their_runs: list[Definition]) -> None:
        by_table = {it.visitors_table: it.name for it in bandits}
        names = ((it.name, row) for it in their_runs for table in it.tables for row in self._names_in_either(table))
        now, both = 1000 * time.time(), (self._source, self._target) if bandits else ()
        visits = (name for it in both for name, visit in it.every_visit() if name[0] in by_table and visit.until > now)
        others = itertools.chain(
            (it.name for it in bandits if not _is_the_same(it, self._to.find(it.name))),
            (name for name, row in names if _whole(self._source, row) != _whole(self._target, row)),
            (by_table[it[0]] for it in visits if self._source.visit(it) != self._target.visit(it)),
        )
        for name in others:
            raise ValueError(
                f"the second store already has a bandit {shown(name)}, and nothing was changed; copy to an empty "
                "store, or delete that bandit there first"
            )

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

    def _copy_the_visits(self, tables: set[str]) -> None:
        """Links are the whole store's, so if the second has bandits already, its links must stay as they are."""
        wanted = tables | {LINKS_TABLE}
        replaceable = tables if any(True for _ in self._to.names()) else wanted
        for batch in _batches(it for it in self._target.every_visit() if it[0][0] in replaceable):
            with self._source.reading_ahead((), (name for name, _ in batch)):
                gone = [(name, visit) for name, visit in batch if self._source.visit(name) is None]
            for name, visit in gone:  # they were forgotten since the draft
                self._target.put_visit(name, visit, None)
        for batch in _batches(it for it in self._source.every_visit() if it[0][0] in wanted):
            with self._target.reading_ahead((), (name for name, _ in batch)), self._target.one_commit():
                for name, visit in batch:
                    self._copy_a_visit(name, visit, may_replace=name[0] in replaceable)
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


def _is_the_same(bandit: Definition, other: Definition | None) -> bool:
    return other is not None and (bandit.table, bandit.revision) == (other.table, other.revision)


def _whole(backend: Backend, name: RowName) -> tuple[Row | None, dict[int, bytes]]:
    row = backend.read(name)
    return (Row(*row), backend.marks(name) if row.next > row.first else {}) if row else (None, {})


def _batches(items: Iterable[T]) -> Iterator[list[T]]:
    items = iter(items)
    return iter(lambda: list(itertools.islice(items, ROWS_AT_ONCE)), [])


def _not_as_written() -> StoreError:
    return StoreError("the second store does not have what was just written to it; is another copy running?")
