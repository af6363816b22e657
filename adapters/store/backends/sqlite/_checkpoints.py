"""Moving the log into the file, in a way that avoids SQLite's WAL-reset bug (sqlite.org/wal.html#walresetbug).

That bug can corrupt a file if one connection commits, and so starts the log afresh, at the instant when another begins
a checkpoint. SQLite's own checkpoints run beside other writers. So on the versions that have it we turn those off, and
make ours while a second connection holds the write lock, when nobody can commit.
"""

import contextlib
import os
import sqlite3

_FIXED, _BACKPORTS = (3, 51, 3), {(3, 44): 6, (3, 50): 7}
_LOGGED_PAGES = 4000  # between checkpoints, each of which waits for the disk twice
_COMMITS = 1024  # which log about as many
_WAIT = 0.05  # seconds


def has_the_reset_bug(version: tuple[int, int, int]) -> bool:
    return version < _FIXED and version[2] < _BACKPORTS.get(version[:2], version[2] + 1)


class Checkpoints:
    def __init__(self, connection: sqlite3.Connection, address: str) -> None:
        self._connection, self._address = connection, address
        self._are_ours = address != ":memory:" and has_the_reset_bug(sqlite3.sqlite_version_info)
        self._commits = int.from_bytes(os.urandom(2)) % _COMMITS  # so that short-lived workers do their share
        connection.execute(f"PRAGMA wal_autocheckpoint = {0 if self._are_ours else _LOGGED_PAGES}")

    def after_a_commit(self) -> None:
        """If the file is busy or full, the next commit tries again."""
        self._commits += self._are_ours
        if self._commits >= _COMMITS:
            with contextlib.suppress(sqlite3.Error):
                with contextlib.closing(sqlite3.connect(self._address, _WAIT, isolation_level=None, uri=True)) as lock:
                    lock.execute("BEGIN IMMEDIATE")
                    self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
                self._commits = 0
