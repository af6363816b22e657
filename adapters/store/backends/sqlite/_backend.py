"""A store in a SQLite file: a record for each row, and pages of marks. It has no server, and so one era."""

import contextlib
import sqlite3
from collections.abc import Iterator
from typing import Any

from ...backend_interface import (
    PAGE,
    ROWS_AT_ONCE,
    Head,
    Mark,
    Number,
    Row,
    RowName,
    Visit,
    VisitName,
    marked,
)
from ..version_1 import OldRow, Upgrading
from ._connection import Connection

_NAMED = "WHERE owner = ? AND row = ?"
_PEEK = f"SELECT first, next, notice, length(journal) FROM rows {_NAMED}"
_READ = f"SELECT version, first, floor, next, notice, state, journal FROM rows {_NAMED}"
_FIND = f"SELECT id, first, next, notice, journal FROM rows {_NAMED}"
_FIND_WITH_MARKS = (
    "SELECT id, first, floor, next, notice, journal, (SELECT bits FROM marks WHERE id = rows.id AND page = ?) "
    f"FROM rows {_NAMED}"
)
_FIND_VERSION = f"SELECT id, journal FROM rows {_NAMED} AND version = ?"
_SWAP = "UPDATE rows SET (version, floor, notice, state, journal) = (?,?,?,?,?) WHERE id = ?"
_ADD = "UPDATE rows SET next = ?, journal = ? WHERE id = ?"
_INSERT = (
    "INSERT INTO rows (owner, row, version, first, floor, next, notice, state, journal) VALUES (?,?,?,?,?,?,?,?,?)"
)
_VISIT = "SELECT until, tickets FROM visits WHERE visitor = ? AND row = ?"
_DROP_VISITS = "DELETE FROM visits WHERE (visitor, row) IN (SELECT visitor, row FROM visits WHERE {} LIMIT ?)"
_EVERY_VISIT = f"SELECT * FROM visits WHERE (visitor, row) > (?, ?) ORDER BY visitor, row LIMIT {ROWS_AT_ONCE}"
_OF_A_TABLE = "visitor BETWEEN ? AND ?"
_PREFIX = 6  # bytes
_SWEPT_IN_PASSING, _SWEPT_AT_ONCE = 16, 1000  # visits


class SQLite(Upgrading):
    def __init__(self, path: str, timeout: float, read_only: bool) -> None:
        super().__init__(timeout, read_only)
        self._file = Connection(path, timeout, read_only)
        self.is_shared = path != ":memory:"
        self._all_swept: int | None = None  # the second in which no more visits were overdue

    def prepare(self) -> None:
        self._file.run(lambda _: None)

    def peek(self, name: RowName) -> Head | None:
        def job(db: sqlite3.Connection) -> Any:
            return self._file.has_rows() and db.execute(_PEEK, name).fetchone()

        if found := self._file.run(job):
            return Head(*found)
        return row.head if self._file.old_table and (row := self.read(name)) else None

    def _read_as_stored(self, name: RowName) -> Row | OldRow | None:
        return self._file.run(lambda db: self._read(db, name), "BEGIN")

    def _read(self, db: sqlite3.Connection, name: RowName) -> Row | OldRow | None:
        found = self._file.has_rows() and db.execute(_READ, name).fetchone()
        return Row(*found) if found else self._read_old(db, name)

    def _read_old(self, db: sqlite3.Connection, name: RowName) -> OldRow | None:
        table = self._file.old_table
        return (table and dict(db.execute(f"SELECT field, value FROM {table} {_NAMED}", name))) or None

    def add(
        self, name: RowName, entry: bytes, take: int = 0, new: Row | None = None, again: bytes | None = None
    ) -> Head | None:
        def job(db: sqlite3.Connection) -> Head | None:
            if found := db.execute(_FIND, name).fetchone():
                id, first, next, notice, journal = found
                db.execute(_ADD, (next + take, journal + entry, id))
                return Head(first, next + take, notice, len(journal) + len(entry))
            if new is None or self._read_old(db, name):
                return None
            db.execute(_INSERT, (*name, *new[:3], new.next + take, new.notice, new.state, entry))
            return Head(new.first, new.next + take, new.notice, len(entry))

        return self._file.write(job)

    def mark(self, name: RowName, number: Number, entry: bytes, is_late: bool) -> tuple[Mark, Head | None]:
        page = number.value // PAGE

        def job(db: sqlite3.Connection) -> tuple[Mark, Head | None]:
            if not (found := db.execute(_FIND_WITH_MARKS, (page, *name)).fetchone()):
                return Mark.UNKNOWN, None
            id, first, lowest, next, notice, journal, marks = found
            if not first <= number.value < next:
                return Mark.UNKNOWN, None
            mark, new_marks = (Mark.FORGOTTEN, b"") if number.value < lowest else marked(marks or b"", number)
            if not (mark is Mark.CLEAR or (mark is Mark.FORGOTTEN and is_late)):
                return mark, None
            if not is_late:
                db.execute("REPLACE INTO marks VALUES (?, ?, ?)", (id, page, new_marks))
            db.execute(_ADD, (next, journal + entry, id))
            return mark, Head(first, next, notice, len(journal) + len(entry))

        return self._file.write(job)

    def swap(self, name: RowName, seen: Row | None, new: Row) -> bool:
        if seen is None:
            return self._replace_old(name, None, new)
        self.upgrade(name, seen)

        def job(db: sqlite3.Connection) -> bool:
            if found := db.execute(_FIND_VERSION, (*name, seen.version)).fetchone():
                id, journal = found
                db.execute(_SWAP, (new.version, new.lowest, new.notice, new.state, journal[len(seen.journal) :], id))
                db.execute("DELETE FROM marks WHERE id = ? AND page < ?", (id, new.lowest // PAGE))
            return bool(found)

        return self._file.write(job)

    def _replace_old(self, name: RowName, seen: OldRow | None, new: Row) -> bool:
        def job(db: sqlite3.Connection) -> bool:
            if is_as_seen := self._read(db, name) == seen:
                self._delete(db, name)
                db.execute(_INSERT, (*name, *new))
            return is_as_seen

        return self._file.write(job)

    def drop(self, name: RowName, seen: Row | None = None) -> bool:
        self.upgrade(name, seen)

        def job(db: sqlite3.Connection) -> bool:
            found = self._read(db, name)
            if is_dropped := found is not None and seen in (None, found):
                self._delete(db, name)
            return is_dropped

        return self._file.write(job)

    def _delete(self, db: sqlite3.Connection, name: RowName) -> None:
        db.execute(f"DELETE FROM marks WHERE id = (SELECT id FROM rows {_NAMED})", name)
        for table in filter(None, ("rows", self._file.old_table)):
            db.execute(f"DELETE FROM {table} {_NAMED}", name)

    def rows(self, table: str, after: str = "") -> Iterator[str]:
        def next_page(db: sqlite3.Connection) -> list[str]:
            places = filter(None, (self._file.has_rows() and "rows", self._file.old_table))
            query = " UNION ".join(f"SELECT row FROM {place} WHERE owner = :table AND row > :last" for place in places)
            found = db.execute(
                f"{query} GROUP BY row ORDER BY row LIMIT {ROWS_AT_ONCE}", {"table": table, "last": last}
            )
            return [row for (row,) in found]

        last = after
        while page := self._file.run(next_page):
            yield from page
            last = page[-1]

    def marks(self, name: RowName) -> dict[int, bytes]:
        query = f"SELECT page, bits FROM marks JOIN rows USING (id) {_NAMED}"
        return self._file.run(lambda db: dict(db.execute(query, name)) if self._file.has_rows() else {})

    def put_marks(self, name: RowName, pages: dict[int, bytes]) -> None:
        query = f"REPLACE INTO marks SELECT id, ?, ? FROM rows {_NAMED}"
        self._file.write(lambda db: db.executemany(query, [(*page, *name) for page in pages.items()]))

    def has_visits(self, table: str) -> bool:
        query = f"SELECT 1 FROM visits WHERE {_OF_A_TABLE} LIMIT 1"
        return bool(self._file.run(lambda db: self._file.has_visits(db) and db.execute(query, _ends(table)).fetchone()))

    def every_visit(self) -> Iterator[tuple[VisitName, Visit]]:
        def next_page(db: sqlite3.Connection) -> list[Any]:
            return db.execute(_EVERY_VISIT, last).fetchall() if self._file.has_visits(db) else []

        last = b"", b""
        while page := self._file.run(next_page):
            for visitor, row, *visit in page:
                yield (f"{visitor[:_PREFIX].hex()}-visitors", visitor[_PREFIX:], row), Visit(*visit)
            last = page[-1][:2]

    def visit(self, name: VisitName) -> Visit | None:
        found = self._file.run(lambda db: self._file.has_visits(db) and db.execute(_VISIT, _visit_key(name)).fetchone())
        return Visit(*found) if found else None

    def visits(self, table: str, visitor: bytes) -> dict[bytes, Visit]:
        query, name = "SELECT row, until, tickets FROM visits WHERE visitor = ?", _prefix(table) + visitor
        found = self._file.run(lambda db: db.execute(query, (name,)).fetchall() if self._file.has_visits(db) else [])
        return {row: Visit(*visit) for row, *visit in found}

    def replace_visit(self, name: VisitName, seen: Visit | None, new: Visit | None, now: int) -> Visit | None:
        def job(db: sqlite3.Connection) -> Visit | None:
            if (found := db.execute(_VISIT, key := _visit_key(name)).fetchone()) != seen:
                return Visit(*found) if found else None
            if now // 1000 != self._all_swept:
                swept = db.execute(_DROP_VISITS.format("until <= ?"), (now, _SWEPT_IN_PASSING)).rowcount
                self._all_swept = now // 1000 if swept < _SWEPT_IN_PASSING else None
            if new:
                db.execute("REPLACE INTO visits VALUES (?, ?, ?, ?)", (*key, *new))
            else:
                db.execute("DELETE FROM visits WHERE visitor = ? AND row = ?", key)
            return new

        return self._file.write(job)

    def forget_visitor(self, table: str, visitor: bytes) -> bool:
        query, name = "DELETE FROM visits WHERE visitor = ?", _prefix(table) + visitor
        return self._file.write(lambda db: db.execute(query, (name,)).rowcount > 0)

    def drop_visits(self, table: str) -> bool:
        return self._drop_visits(_OF_A_TABLE, *_ends(table))

    def sweep_visits(self, now: int) -> None:
        self._drop_visits("until <= ?", now)

    def _drop_visits(self, condition: str, *values: object) -> bool:
        """A few at a time, so that requests get their turns."""
        query, had_any = _DROP_VISITS.format(condition), False
        while self._file.write(lambda db: db.execute(query, (*values, _SWEPT_AT_ONCE)).rowcount):
            had_any = True
        return had_any

    def one_commit(self) -> contextlib.AbstractContextManager[None]:
        return self._file.one_commit()

    def close(self) -> None:
        self._file.close()


def _prefix(table: str) -> bytes:
    """A table's name starts with its bandit's random bytes, and those are shorter."""
    return bytes.fromhex(table.partition("-")[0])


def _ends(table: str) -> tuple[bytes, bytes]:
    return _prefix(table), _prefix(table) + b"\xff" * 32


def _visit_key(name: VisitName) -> tuple[bytes, bytes]:
    return _prefix(name[0]) + name[1], name[2]
