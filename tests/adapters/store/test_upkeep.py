"""Deleting bandits and keys, reading backups, and keeping a SQLite file sound."""

import contextlib
import itertools
import os
import re
import shutil
import sqlite3
import tempfile
import threading
import time
from pathlib import Path

import pytest
from click.testing import CliRunner
from interruptions import before_query
from stores import serve
from support import ROOT

from coroband.adapters.cli import main
from coroband.adapters.store import Deleted, open_store
from coroband.adapters.store.backends.choice import backend_at
from coroband.adapters.store.backends.sqlite import _checkpoints
from coroband.adapters.store.definition.catalog import Catalog
from coroband.adapters.store.definition.record import Definition
from coroband.adapters.store.definition.settings import Settings


class Killed(BaseException):
    pass


def kill():
    raise Killed


@contextlib.contextmanager
def leaving_nothing(where):
    """Of the bandit h as it is now."""
    with contextlib.closing(backend_at(where, 5, read_only=True)) as backend:
        tables = Catalog(backend).find("h").tables
        yield
        assert ([row for it in tables for row in backend.rows(it)], list(backend.every_visit())) == ([], [])


@pytest.mark.parametrize("kind", ["redis", "postgres"])
def test_a_deleted_bandit_stays_deleted_though_the_server_has_lost_its_count(empty, kind):
    with open_store(where := empty(kind)) as first, open_store(where) as second:
        first.bandit("h", 2), first.delete_bandit("h"), first.bandit("h", 2)
        (theirs := second.bandit("h")).choose()
        empty(kind)
        first.bandit("h", 3, update=True), first.delete_bandit("h")
        with pytest.raises(Deleted):
            theirs.choose()
        assert first.bandits() == []


def test_deleting_under_load_leaves_nothing(where, other_process, now):
    def keep_serving():
        with contextlib.suppress(Deleted):
            for key in map(str, itertools.count()):
                bandit.choose(key, visitor=key)

    with open_store(where) as store, contextlib.closing(other_process.open_store(where, now)) as elsewhere:
        (bandit := store.bandit("h", 2)).choose()
        with leaving_nothing(where):
            (thread := threading.Thread(target=keep_serving)).start()
            assert elsewhere.delete_bandit("h")
            thread.join()


def test_a_deletion_that_was_killed_is_finished_by_the_next(worker, where):
    bandit = (store := worker()).bandit("h", 2)
    for key in map(str, range(60)):
        bandit.choose(key, visitor=key)
    with leaving_nothing(where):
        with pytest.raises(Killed), before_query(40, kill):
            store.delete_bandit("h")
        assert (worker().bandits(), worker().delete_bandit("h"), worker().delete_bandit("h")) == ([], True, False)


def test_an_arm_is_found_without_going_through_all_the_names():
    class Name(str):
        def __eq__(self, other):
            compared.append(other)
            return super().__eq__(other)

        __hash__ = str.__hash__

    compared, names = [], [Name(it) for it in range(2000)]
    definition = Definition("h", "00", "00", Settings(), 2000, 2000, names, list(range(1900, 2000)))
    assert ({definition.id_of(str(it)) for it in range(1900, 2000)}, len(compared) < 1000) == ({None}, True)


@pytest.mark.filterwarnings("ignore:.*multi-threaded")
def test_status_reads_a_backup_in_a_folder_that_it_may_not_write_to(request):
    folder = Path(tempfile.mkdtemp())
    request.addfinalizer(lambda: (folder.chmod(0o700), shutil.rmtree(folder)))
    with open_store(folder / "db") as store:
        serve(store.bandit("h", list("ab")), 50)
    expected = CliRunner().invoke(main, command := ["status", str(folder / "db")]).stdout
    (folder / "db").chmod(0o444), folder.chmod(0o555)
    if not (child := os.fork()):
        try:
            os.setuid(os.getuid() or 65534)  # root may write anywhere
            os._exit(CliRunner().invoke(main, command).stdout != expected)
        finally:
            os._exit(2)
    assert (os.waitpid(child, 0)[1], "50 served" in expected) == (0, True)


def test_no_query_has_a_numbered_placeholder_which_python_3_12_warns_of():
    source = [it.read_text(encoding="utf-8") for it in (ROOT / "adapters/store/backends/sqlite").glob("*.py")]
    assert (re.findall(r"\?\d", "".join(source)), "= ?" in "".join(source)) == ([], True)


def test_idle_keys_are_dropped_from_the_command_line(where):
    now = time.time() - 3 * 86400
    with open_store(where, clock=lambda: now) as store:
        (bandit := store.bandit("h", 2)).choose("idle")
        now += 2.5 * 86400
        bandit.choose("used")
        result = CliRunner().invoke(main, ["drop-idle-keys", where, "h", "--idle-for", "2d"])
        assert (result.stdout, list(bandit.keys())) == ("Deleted 1 idle key.\n", ["used"])


def test_the_versions_of_sqlite_that_have_the_reset_bug():
    versions = [
        (3, 40, 1),
        (3, 44, 5),
        (3, 44, 6),
        (3, 45, 9),
        (3, 50, 6),
        (3, 50, 7),
        (3, 51, 2),
        (3, 51, 3),
        (3, 53, 0),
    ]
    assert [it for it in versions if not _checkpoints.has_the_reset_bug(it)] == [(3, 44, 6), (3, 50, 7), *versions[-2:]]


def test_on_those_nobody_can_commit_during_a_checkpoint(tmp_path, monkeypatch):
    def try_to_write(statement):
        if "wal_checkpoint" in statement:
            try:
                other.execute("BEGIN IMMEDIATE").execute("ROLLBACK")
                outcomes.append("it could write")
            except sqlite3.OperationalError as error:
                outcomes.append(str(error))

    monkeypatch.setattr(_checkpoints, "has_the_reset_bug", lambda _: True)
    monkeypatch.setattr(_checkpoints, "_COMMITS", 50)
    with open_store(tmp_path / "db") as store, contextlib.closing(sqlite3.connect(tmp_path / "db", 0)) as other:
        outcomes, bandit, file = [], store.bandit("h", 2), store._backend._file  # noqa: SLF001
        file.run(lambda db: db.set_trace_callback(try_to_write))
        for visitor in map(str, range(500)):
            bandit.choose(visitor=visitor)
        assert (set(outcomes), file.run(lambda db: db.execute("PRAGMA wal_autocheckpoint").fetchone())) == (
            {"database is locked"},
            (0,),
        )
        assert (tmp_path / "db-wal").stat().st_size < 1_000_000
