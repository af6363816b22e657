"""One connection to a SQLite file: making and upgrading the file, taking turns, and transactions."""

import contextlib
import os
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

import attrs

from coroband._checks import shown

from ...._forks import after_fork
from ...backend_interface import (
    VERSION,
    StoreError,
    Unavailable,
    check_version,
    closed_error,
    read_only_error,
)
from ._checkpoints import Checkpoints

T = TypeVar("T")
_APPLICATION_ID = 0x636F726F  # "coro"
_POLL = 0.01  # seconds. Over longer waits SQLite polls so seldom that other writers starve this one
_PASSING = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)
_BUSY = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_PROTOCOL)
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


@attrs.define
class _SharedCommit:
    """From its first write to its end, its thread keeps the connection, with a transaction open."""

    connection: sqlite3.Connection | None = None
    failure: StoreError | None = None


class Connection:
    """One, which threads take in turn. The file is in write-ahead-log mode, where a commit survives a kill unsynced."""

    def __init__(self, path: str, timeout: float, read_only: bool) -> None:
        self._path = None if path == ":memory:" else Path(path).absolute()
        self._place, self._timeout, self._read_only = f"the store {shown(path)}", timeout, read_only
        self._lock, self._is_closed = threading.Lock(), False
        self._connection: sqlite3.Connection | None = None
        self._checkpoints: Checkpoints | None = None
        self._shared = ContextVar[_SharedCommit | None]("shared commit", default=None)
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
        if not (shared := self._shared.get()):
            return self._in_turn(job, "BEGIN IMMEDIATE")
        shared.connection = shared.connection or self._in_turn(_begun_for_writing, None, keeps_its_turn=True)
        return self.run(job)

    def run(self, job: Callable[[sqlite3.Connection], T], begin: str | None = None) -> T:
        if not ((shared := self._shared.get()) and shared.connection):
            return self._in_turn(job, begin)
        if not shared.failure:
            try:
                return job(shared.connection)
            except sqlite3.Error as error:
                shared.failure = self._error_for(error)
            except BaseException:  # it may have written a part
                shared.failure = StoreError(f"a write to {self._place} was interrupted")
                raise
        raise shared.failure

    @contextlib.contextmanager
    def one_commit(self) -> Iterator[None]:
        token = self._shared.set(shared := _SharedCommit())
        try:
            yield
            if shared.connection:
                self.run(self._commit)
        finally:
            self._shared.reset(token)
            if shared.connection:
                self._end_a_turn()

    def _in_turn(self, job: Callable[[sqlite3.Connection], T], begin: str | None, *, keeps_its_turn: bool = False) -> T:
        deadline = time.monotonic() + self._timeout
        while self._lock.acquire(blocking=False) or self._lock.acquire(timeout=max(deadline - time.monotonic(), 0)):
            is_kept = False
            try:
                connection = self._connection = self._connection or self._connect()
                if begin:
                    connection.execute(begin)
                result = job(connection)
                is_kept = keeps_its_turn  # until `one_commit` ends it
                if begin:
                    self._commit(connection)
                return result
            except sqlite3.Error as error:
                if _code_of(error) not in _BUSY:
                    raise self._error_for(error) from None
            finally:
                if not is_kept:
                    self._end_a_turn()
            if time.monotonic() > deadline:
                break
            time.sleep(_POLL / 10)  # a change of journal mode is refused with no wait
        raise Unavailable(f"{self._place} stayed locked for {self._timeout:g} s; is a transaction left open?")

    def _commit(self, connection: sqlite3.Connection) -> None:
        connection.execute("COMMIT")
        if self._checkpoints:
            self._checkpoints.after_a_commit()

    def _end_a_turn(self) -> None:
        try:
            if self._connection and self._connection.in_transaction:
                self._connection.rollback()
        except sqlite3.Error as error:
            raise self._error_for(error) from None
        finally:
            self._lock.release()

    def _error_for(self, error: sqlite3.Error) -> StoreError:
        if (code := _code_of(error)) == sqlite3.SQLITE_NOTADB:
            return self._not_a_store()
        kind = Unavailable if code in _PASSING + _BUSY else StoreError
        return kind(f"{self._place} failed ({error}); check its folder and disk space")

    def _connect(self) -> sqlite3.Connection:
        if self._is_closed:
            raise closed_error()
        address = f"{self._path.as_uri()}?{_mode(self._path, self._read_only)}" if self._path else ":memory:"
        connection = sqlite3.connect(address, _POLL, isolation_level=None, check_same_thread=False, uri=True)
        try:
            connection.execute(f"PRAGMA query_only = {int(self._read_only)}")
            if self._version(connection) < VERSION and not self._read_only:
                self._upgrade(connection)
            if not self._read_only:
                connection.execute("PRAGMA journal_mode = WAL")
                connection.execute("PRAGMA synchronous = NORMAL")
                self._checkpoints = Checkpoints(connection, address)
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


def _mode(path: Path, read_only: bool) -> str:
    """A file with no log beside it is not in use. A read-only connection would make one, and could not remove it."""
    if not read_only:
        return "mode=rwc"
    if os.path.exists(f"{path}-wal"):
        return "mode=ro"
    return "mode=rw" if all(os.access(it, os.W_OK) for it in (path, path.parent)) else "immutable=1"


def _begun_for_writing(connection: sqlite3.Connection) -> sqlite3.Connection:
    connection.execute("BEGIN IMMEDIATE")
    return connection


def _code_of(error: sqlite3.Error) -> int:
    return int(getattr(error, "sqlite_errorcode", 0) & 0xFF)
