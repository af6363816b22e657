"""A store in a SQLite file: a record for each row, and pages of marks. It has no server, and so one era."""

import os
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from coroband._checks import shown

from ..._forks import after_fork
from ..backend_interface import (
    PAGE,
    ROWS_AT_ONCE,
    VERSION,
    Head,
    Mark,
    Number,
    Row,
    RowName,
    StoreError,
    Unavailable,
    Visit,
    VisitName,
    check_version,
    closed_error,
    read_only_error,
)
from .version_1 import OldRow, Upgrading

T = TypeVar("T")
_APPLICATION_ID = 0x636F726F  # "coro"
_POLL = 0.01  # seconds. Over longer waits SQLite polls so seldom that other writers starve this one
_LOGGED_PAGES = 4000  # between checkpoints, each of which waits for the disk twice
_PASSING = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)
_TABLES = (
    """CREATE TABLE rows (
        id INTEGER PRIMARY KEY, owner TEXT NOT NULL, row TEXT NOT NULL, version INTEGER NOT NULL,
        first INTEGER NOT NULL, floor INTEGER NOT NULL, next INTEGER NOT NULL,
        notice BLOB NOT NULL, journal BLOB NOT NULL, state BLOB NOT NULL, UNIQUE (owner, row)
    )""",
    "CREATE TABLE marks (id INTEGER, page INTEGER, bits BLOB NOT NULL, PRIMARY KEY (id, page)) WITHOUT ROWID",
)
_VISITS = (
    """CREATE TABLE visits (
        visitor BLOB, row BLOB, until INTEGER NOT NULL, tickets BLOB NOT NULL, PRIMARY KEY (visitor, row)
    ) WITHOUT ROWID""",
    "CREATE INDEX visits_by_end ON visits (until)",
)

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
_SWEPT_IN_PASSING, _SWEPT_AT_ONCE = 16, 1000  # visits


class SQLite(Upgrading):
    def __init__(self, path: str, timeout: float, read_only: bool) -> None:
        super().__init__(timeout, read_only)
        self._file = _Connection(path, timeout, read_only)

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
        page, bit = number.value // PAGE, 1 << number.value % PAGE

        def job(db: sqlite3.Connection) -> tuple[Mark, Head | None]:
            if not (found := db.execute(_FIND_WITH_MARKS, (page, *name)).fetchone()):
                return Mark.UNKNOWN, None
            id, first, lowest, next, notice, journal, marks = found
            if not first <= number.value < next:
                return Mark.UNKNOWN, None
            bits = int.from_bytes(marks or b"", "little")
            mark = Mark.FORGOTTEN if number.value < lowest else Mark.SET if bits & bit else Mark.CLEAR
            if mark is Mark.SET or (mark is Mark.FORGOTTEN and not is_late):
                return mark, None
            if not is_late:
                db.execute(
                    "REPLACE INTO marks VALUES (?, ?, ?)", (id, page, (bits | bit).to_bytes(PAGE // 8, "little"))
                )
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

    def visit(self, name: VisitName) -> Visit | None:
        found = self._file.run(lambda db: self._file.has_visits(db) and db.execute(_VISIT, _visit_key(name)).fetchone())
        return Visit(*found) if found else None

    def replace_visit(self, name: VisitName, seen: Visit | None, new: Visit | None, now: int) -> Visit | None:
        def job(db: sqlite3.Connection) -> Visit | None:
            if (found := db.execute(_VISIT, key := _visit_key(name)).fetchone()) != seen:
                return Visit(*found) if found else None
            db.execute(_DROP_VISITS.format("until <= ?"), (now, _SWEPT_IN_PASSING))
            if new:
                db.execute("REPLACE INTO visits VALUES (?, ?, ?, ?)", (*key, *new))
            else:
                db.execute("DELETE FROM visits WHERE visitor = ? AND row = ?", key)
            return new

        return self._file.write(job)

    def forget_visitor(self, table: str, visitor: bytes) -> bool:
        query, name = "DELETE FROM visits WHERE visitor = ?", _prefix(table) + visitor
        return self._file.write(lambda db: db.execute(query, (name,)).rowcount > 0)

    def drop_visits(self, table: str) -> None:
        self._drop_visits("visitor BETWEEN ? AND ?", _prefix(table), _prefix(table) + b"\xff" * 32)

    def sweep_visits(self, now: int) -> None:
        self._drop_visits("until <= ?", now)

    def _drop_visits(self, condition: str, *values: object) -> None:
        """A few at a time, so that requests get their turns."""
        query = _DROP_VISITS.format(condition)
        while self._file.write(lambda db: db.execute(query, (*values, _SWEPT_AT_ONCE)).rowcount):
            pass

    def close(self) -> None:
        self._file.close()


def _prefix(table: str) -> bytes:
    """A table's name starts with its bandit's random bytes, and those are shorter."""
    return bytes.fromhex(table.partition("-")[0])


def _visit_key(name: VisitName) -> tuple[bytes, bytes]:
    return _prefix(name[0]) + name[1], name[2]


class _Connection:
    """One, which threads take in turn. The file is in write-ahead-log mode, where a commit survives a kill unsynced."""

    def __init__(self, path: str, timeout: float, read_only: bool) -> None:
        self._path = None if path == ":memory:" else Path(path).absolute()
        self._place, self._timeout, self._read_only = f"the store {shown(path)}", timeout, read_only
        self._lock, self._is_closed = threading.Lock(), False
        self._connection: sqlite3.Connection | None = None
        self.old_table: str | None = None  # which has the rows of version 1 that have not been used since
        if read_only and not (self._path and self._path.is_file()):
            raise StoreError(f"{self._place} does not exist; give the path of a file that open_store made")
        # A connection that crosses a fork can corrupt the file, even by being closed.
        after_fork(self._reconnect_later, self._lock, also_before=True)

    def has_rows(self) -> bool:
        """Within a job. A file of version 1 that is open for reading has none, until another process upgrades it."""
        if self.old_table == "fields" and self._connection:
            self._find_the_old_table(self._connection)
        return self.old_table != "fields"

    def has_visits(self, connection: sqlite3.Connection) -> bool:
        """An older file that is open for reading has none."""
        return not self._read_only or self._version(connection) > 2

    def write(self, job: Callable[[sqlite3.Connection], T]) -> T:
        if self._read_only:
            raise read_only_error()
        return self.run(job, "BEGIN IMMEDIATE")

    def run(self, job: Callable[[sqlite3.Connection], T], begin: str | None = None) -> T:
        deadline = time.monotonic() + self._timeout
        while self._lock.acquire(blocking=False) or self._lock.acquire(timeout=max(deadline - time.monotonic(), 0)):
            try:
                connection = self._connection = self._connection or self._connect()
                try:
                    if begin:
                        connection.execute(begin)
                    result = job(connection)
                    if begin:
                        connection.execute("COMMIT")
                    return result
                finally:
                    if connection.in_transaction:
                        connection.rollback()
            except sqlite3.Error as error:
                self._raise_unless_busy(error)
            finally:
                self._lock.release()
            if time.monotonic() > deadline:
                break
            time.sleep(_POLL / 10)  # a change of journal mode is refused with no wait
        raise Unavailable(f"{self._place} stayed locked for {self._timeout:g} s; is a transaction left open?")

    def _raise_unless_busy(self, error: sqlite3.Error) -> None:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_NOTADB:
            raise self._not_a_store() from None
        if code not in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_PROTOCOL):
            kind = Unavailable if code in _PASSING else StoreError
            raise kind(f"{self._place} failed ({error}); check its folder and disk space") from None

    def _connect(self) -> sqlite3.Connection:
        if self._is_closed:
            raise closed_error()
        address = ":memory:"
        if self._path:
            # With no log beside the file, a read-only connection would make one, and could not remove it.
            mode = "rwc" if not self._read_only else "ro" if os.path.exists(f"{self._path}-wal") else "rw"
            address = f"{self._path.as_uri()}?mode={mode}"
        connection = sqlite3.connect(address, _POLL, isolation_level=None, check_same_thread=False, uri=True)
        try:
            connection.execute(f"PRAGMA query_only = {int(self._read_only)}")
            if self._version(connection) < VERSION and not self._read_only:
                self._upgrade(connection)
            if not self._read_only:
                connection.execute("PRAGMA journal_mode = WAL")
                connection.execute("PRAGMA synchronous = NORMAL")
                connection.execute(f"PRAGMA wal_autocheckpoint = {_LOGGED_PAGES}")
            self._find_the_old_table(connection)
        except BaseException:
            connection.close()
            raise
        return connection

    def _version(self, connection: sqlite3.Connection) -> int:
        """0 for a blank file. Raises StoreError unless it is that, or a store that we can read."""
        application, version, tables = connection.execute(
            "SELECT * FROM pragma_application_id, pragma_user_version, (SELECT count(*) FROM sqlite_master)"
        ).fetchone()
        if application == _APPLICATION_ID:
            check_version(version, self._place)
            return int(version)
        # SQLite takes a file of one byte for an empty one.
        if application or tables or self._read_only or (self._path and 0 < self._path.stat().st_size < 512):
            raise self._not_a_store()
        return 0

    def _upgrade(self, connection: sqlite3.Connection) -> None:
        connection.execute("BEGIN IMMEDIATE")
        if (version := self._version(connection)) < VERSION:
            if version == 1:  # under a new name, so that a worker of that version can write no more
                connection.execute("ALTER TABLE fields RENAME TO fields_1")
            for table in _TABLES * (version < 2) + _VISITS * (version < 3):
                connection.execute(table)
            connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            connection.execute(f"PRAGMA user_version = {VERSION}")
        connection.execute("COMMIT")

    def _find_the_old_table(self, connection: sqlite3.Connection) -> None:
        found = connection.execute("SELECT name FROM sqlite_master WHERE name IN ('fields', 'fields_1')").fetchone()
        self.old_table = found and found[0]

    def _not_a_store(self) -> StoreError:
        return StoreError(f"{self._place} is not a coroband store, and was left as it is; use another path")

    def _reconnect_later(self) -> None:
        if self._path:  # a database in memory would be lost
            self._disconnect()

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._disconnect()
