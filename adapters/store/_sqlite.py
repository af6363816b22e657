"""The SQLite back end: one table in write-ahead-log mode, where a commit survives a kill with no sync."""

import os
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from coroband._checks import shown

from .._forks import after_fork
from ._backend import VERSION, Backend, Row, RowName, StoreError, T, check_version

_APPLICATION_ID = 0x636F726F  # "coro"
_POLL = 0.01  # seconds. Over longer waits SQLite polls so seldom that other writers starve this one
_SCHEMA = """CREATE TABLE fields (
    owner TEXT NOT NULL, row TEXT NOT NULL, field TEXT NOT NULL, value BLOB NOT NULL, PRIMARY KEY (owner, row, field)
) WITHOUT ROWID"""
_WRITE = "INSERT INTO fields VALUES (?, ?, ?, ?) ON CONFLICT (owner, row, field) DO UPDATE SET value = excluded.value"


class SQLite(Backend):
    def __init__(self, path: str, timeout: float, read_only: bool) -> None:
        self._path = None if path == ":memory:" else Path(path).absolute()
        self._place, self._timeout, self._read_only = f"the store {shown(path)}", timeout, read_only
        self._lock = threading.Lock()
        self._connection: sqlite3.Connection | None = None
        if read_only and not (self._path and self._path.is_file()):
            raise StoreError(f"{self._place} does not exist; give the path of a file that open_store made")
        # A connection that crosses a fork can corrupt the file, even by being closed.
        after_fork(self._reconnect_later, self._lock, also_before=True)
        self._run(lambda _: None)

    def _connect(self) -> sqlite3.Connection:
        address = ":memory:"
        if self._path:
            # With no log beside the file, a read-only connection would make one, and could not remove it.
            mode = "rwc" if not self._read_only else "ro" if os.path.exists(f"{self._path}-wal") else "rw"
            address = f"{self._path.as_uri()}?mode={mode}"
        connection = sqlite3.connect(address, _POLL, isolation_level=None, check_same_thread=False, uri=True)
        try:
            connection.execute(f"PRAGMA query_only = {int(self._read_only)}")
            if self._is_blank(connection):
                connection.execute("BEGIN IMMEDIATE")
                if self._is_blank(connection):
                    connection.execute(_SCHEMA)
                    connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                    connection.execute(f"PRAGMA user_version = {VERSION}")
                connection.execute("COMMIT")
            if not self._read_only:
                connection.execute("PRAGMA journal_mode = WAL")
                connection.execute("PRAGMA synchronous = NORMAL")
        except BaseException:
            connection.close()
            raise
        return connection

    def _is_blank(self, connection: sqlite3.Connection) -> bool:
        """Raises StoreError unless the file is blank, or is a store that we can read."""
        application, version, tables = connection.execute(
            "SELECT * FROM pragma_application_id, pragma_user_version, (SELECT count(*) FROM sqlite_master)"
        ).fetchone()
        if application == _APPLICATION_ID:
            check_version(version, self._place)
            return False
        # SQLite takes a file of one byte for an empty one.
        if application or tables or self._read_only or (self._path and 0 < self._path.stat().st_size < 512):
            raise self._not_a_store()
        return True

    def _not_a_store(self) -> StoreError:
        return StoreError(f"{self._place} is not a coroband store, and was left as it is; use another path")

    def _run(self, job: Callable[[sqlite3.Connection], T]) -> T:
        deadline = time.monotonic() + self._timeout
        while self._lock.acquire(timeout=max(deadline - time.monotonic(), 0)):
            try:
                self._connection = self._connection or self._connect()
                try:
                    return job(self._connection)
                finally:
                    if self._connection.in_transaction:
                        self._connection.rollback()
            except sqlite3.Error as error:
                code = getattr(error, "sqlite_errorcode", 0) & 0xFF
                if code == sqlite3.SQLITE_NOTADB:
                    raise self._not_a_store() from None
                if code not in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_PROTOCOL):
                    raise StoreError(f"{self._place} failed ({error}); check its folder and disk space") from None
            finally:
                self._lock.release()
            if time.monotonic() > deadline:
                break
            time.sleep(_POLL / 10)  # a change of journal mode is refused with no wait
        raise StoreError(f"{self._place} stayed locked for {self._timeout:g} s; is a transaction left open?")

    def change(self, name: RowName, work: Callable[[Row], T]) -> T:
        def job(connection: sqlite3.Connection) -> T:
            connection.execute("BEGIN IMMEDIATE")
            result = work(row := _row(connection, name))
            if row.is_dropped:
                connection.execute("DELETE FROM fields WHERE owner = ? AND row = ?", name)
            for field, value in row.written.items():
                if value is None:
                    connection.execute("DELETE FROM fields WHERE owner = ? AND row = ? AND field = ?", (*name, field))
                else:
                    connection.execute(_WRITE, (*name, field, value))
            connection.execute("COMMIT")
            return result

        return self._run(job)

    def view(self, name: RowName, work: Callable[[Row], T]) -> T:
        def job(connection: sqlite3.Connection) -> T:
            connection.execute("BEGIN")
            return work(_row(connection, name))

        return self._run(job)

    def rows(self, table: str) -> Iterator[str]:
        query, last = "SELECT DISTINCT row FROM fields WHERE owner = ? AND row > ? ORDER BY row LIMIT 1000", ""
        while page := self._run(lambda connection: connection.execute(query, (table, last)).fetchall()):  # noqa: B023
            yield from (row for (row,) in page)
            (last,) = page[-1]

    def _reconnect_later(self) -> None:
        if self._path:  # a database in memory would be lost
            self._disconnect()

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def close(self) -> None:
        with self._lock:
            self._disconnect()


def _row(connection: sqlite3.Connection, name: RowName) -> Row:
    def fetch(fields: Sequence[str]) -> list[bytes | None]:
        query = "SELECT value FROM fields WHERE owner = ? AND row = ? AND field = ?"
        return [(connection.execute(query, (*name, field)).fetchone() or [None])[0] for field in fields]

    return Row(fetch)
