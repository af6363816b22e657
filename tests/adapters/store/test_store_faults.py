"""Kills, forks, restarts, locks, full disks, lost replies and foreign files, all real."""

import contextlib
import hashlib
import json
import os
import random
import re
import resource
import select
import signal
import socket
import sqlite3
import subprocess
import sys
import threading
import time
import urllib.request

import pytest
from click.testing import CliRunner
from servers import Server, wait_until
from support import ROOT

from coroband.adapters.cli import main
from coroband.adapters.store import Receipt, StoreError, open_store

# Every ticket is clicked, so any zero is invented. It prints each id before the report, and a "!" after it.
WORKER = """
import os, sys
from coroband.adapters.store import open_store

bandit = open_store(sys.argv[1]).bandit("h", arms=["a", "b", "c"], missing_reward=0, expire_after=600)
for number in range(10**6):
    id = bandit.choose(f"k{number % 2}").id
    os.write(1, id.encode())
    assert bandit.report(id, 1).value == "learnt"
    os.write(1, b"!\\n")
"""


def learnt(bandit, *keys):
    rows = [row for key in keys or [None] for row in bandit.standings(key)]
    return sum(row.count for row in rows), round(sum(row.count * row.mean for row in rows))


def test_killed_workers_lose_no_report_and_invent_no_zeros(where, tmp_path):
    rng, files, kills = random.Random(0), [tmp_path / f"worker{number}" for number in range(6)], 6
    for group in (files[:3], files[3:]):
        with contextlib.ExitStack() as stack:
            command = [sys.executable, "-c", WORKER, where]
            workers = [subprocess.Popen(command, stdout=stack.enter_context(open(file, "w"))) for file in group]
            stack.callback(lambda workers=workers: [(worker.kill(), worker.wait()) for worker in workers])
            wait_until(lambda group=group: all(file.stat().st_size > 3000 for file in group))
            for worker in workers:
                time.sleep(rng.uniform(0, 0.1))
                assert worker.poll() is None
                worker.kill()
    lines = [line for file in files for line in file.read_text().splitlines()]
    acknowledged, now = [line[:-1] for line in lines if line.endswith("!")], time.time()
    with open_store(where, clock=lambda: now) as store:
        bandit = store.bandit("h")
        assert {bandit.report(id, 1) for id in acknowledged[::7]} == {Receipt.DUPLICATE}
        now += 700
        count, clicks = learnt(bandit, "k0", "k1")
        assert len(acknowledged) <= clicks <= len(lines)
        assert count - clicks <= kills  # a worker may die between a choose and its report
        assert bandit.report(bandit.choose("k0").id, 1) is Receipt.LEARNT


@pytest.mark.filterwarnings("ignore:.*multi-threaded")
def test_a_store_opened_before_a_fork_serves_both_sides(where):
    with open_store(where) as store:
        bandit = store.bandit("h", arms=2)
        bandit.observe(0, 1000, 1000)
        ids = [bandit.choose().id for _ in range(40)]  # which leaves a share half served
        child = os.fork()
        try:
            receipts = {bandit.report(bandit.choose().id, 1) for _ in range(100)}
            bandit.flush()
        finally:
            if not child:
                os._exit(locals().get("receipts") != {Receipt.LEARNT})
        assert (os.waitpid(child, 0)[1], receipts) == (0, {Receipt.LEARNT})
        assert {bandit.report(id, 1) for id in ids} == {Receipt.LEARNT}
        assert learnt(bandit) == (1240, 1240)


def fails_soon(call, message):
    with pytest.raises(StoreError, match=message):
        call()


def test_a_locked_file_and_a_full_disk_fail_clearly_and_then_work(tmp_path):
    with open_store(tmp_path / "db", timeout=0.2) as store:
        bandit = store.bandit("h", arms=2)
        ticket = bandit.choose()
        with contextlib.closing(sqlite3.connect(tmp_path / "db")) as other:
            other.execute("BEGIN EXCLUSIVE")
            fails_soon(lambda: bandit.report(ticket.id, 1), "stayed locked for 0.2 s")
        limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
        try:
            fails_soon(lambda: bandit.report(ticket.id, 1), "disk space")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            signal.signal(signal.SIGXFSZ, handler)
        assert (bandit.report(ticket.id, 1), learnt(bandit)) == (Receipt.LEARNT, (1, 1))


@pytest.mark.parametrize("persists", [True, False])
def test_redis_may_hang_fill_up_and_restart(tmp_path, persists):
    options = ["--appendonly", "yes", "--appendfsync", "always"] * persists
    with Server(tmp_path, *options) as server, open_store(server.url, timeout=0.6) as store:
        bandit = store.bandit("h", arms=2)
        ticket = bandit.choose()
        server.client.config_set("maxmemory", 1)
        fails_soon(lambda: bandit.report(ticket.id, 1), "refused the call.*memory")
        server.send_signal(signal.SIGSTOP)
        fails_soon(lambda: bandit.choose("other"), "did not answer in 0.6 s")
        server.kill()
        fails_soon(lambda: bandit.report(ticket.id, 1), "did not answer")
        server.start()
        assert bandit.report(ticket.id, 1) is (Receipt.LEARNT if persists else Receipt.UNKNOWN)
        assert bandit.report(bandit.choose().id, 1) is Receipt.LEARNT
        assert (store.bandits(), learnt(bandit)[0]) == (["h"], 1 + persists)
        assert CliRunner().invoke(main, ["status", server.url]).exit_code == 0


@contextlib.contextmanager
def losing_replies(port):
    """A proxy that passes on every request, and hangs up on each second commit in place of answering it."""
    commits = [0]

    def relay(client):
        with client, socket.create_connection(("127.0.0.1", port)) as server, contextlib.suppress(OSError):
            is_doomed = False
            while True:
                (ready, *_), _, _ = select.select([client, server], [], [])
                if not (data := ready.recv(1 << 16)) or (ready is server and is_doomed and data == b":1\r\n"):
                    return
                if ready is client and b"EVALSHA" in data:
                    commits[0] += 1
                    is_doomed = commits[0] % 2
                (server if ready is client else client).sendall(data)

    def accept():
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=relay, args=listener.accept()[:1], daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield f"redis://127.0.0.1:{listener.getsockname()[1]}", commits


def test_a_retry_after_a_lost_reply_counts_once(redis_server):
    redis_server.client.flushall()
    with losing_replies(redis_server.port) as (url, commits), open_store(url) as store:
        bandit = store.bandit("h", arms=2, missing_reward=0)
        assert {bandit.report(bandit.choose().id, 1) for _ in range(10)} == {Receipt.LEARNT}
        bandit.observe(0, 100, 100)
        assert learnt(bandit) == (110, 110)
    assert commits[0] > 30


def test_keys_spread_over_a_clusters_nodes(redis_cluster):
    with open_store(redis_cluster[0].url) as store:
        before, bandit = [node.client.dbsize() for node in redis_cluster], store.bandit("{same}", arms=2)
        for number in range(90):
            bandit.choose(f"{{same}}{number}")
    assert all(node.client.dbsize() > size + 5 for node, size in zip(redis_cluster, before, strict=True))


def test_settled_tickets_are_swept_away(tmp_path):
    now = 0
    with open_store(tmp_path / "db", clock=lambda: now) as store:
        bandit = store.bandit("h", arms=10**9, missing_reward=0, expire_after=10)
        for _ in range(5000):
            bandit.choose()
            now += 0.05
        now += 11
        bandit.choose()
    with contextlib.closing(sqlite3.connect(tmp_path / "db")) as database:
        fields, size = database.execute(
            "SELECT count(*), sum(length(value)) FROM fields WHERE owner != 'bandits'"
        ).fetchone()
    assert fields == 2
    assert size < 1200


def stored_store(path):
    """Written by a release, and never to be rewritten: add a new file beside it for a new version."""
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.executescript((ROOT / "tests/fixtures/store-v1.sql").read_text())
    return json.loads((ROOT / "tests/fixtures/store-v1.json").read_text())


@pytest.mark.parametrize("backend", ["sqlite", "redis"])
def test_a_stored_store_opens_with_its_tickets(tmp_path, redis_server, backend):
    expected = stored_store(where := tmp_path / "db")
    if backend == "redis":  # the same fields, as hashes
        redis_server.client.flushall()
        with contextlib.closing(sqlite3.connect(where)) as database:
            for table, row, field, value in database.execute("SELECT * FROM fields"):
                redis_server.client.hset(f"coroband:{table}:{row}", field, value)
        where = redis_server.url
    with open_store(where, clock=lambda: expected["now"]) as store:
        bandit = store.bandit("headlines", arms=["a", "b", "c"], missing_reward=0)
        assert (bandit.arms, sorted(bandit.keys())) == (["b", "c", "d"], ["DE", "FR"])
        assert {id: bandit.report(id, 1).value for id in expected["receipts"]} == expected["receipts"]
        assert [[row.arm, row.count] for row in bandit.standings("DE")] == expected["standings"]


def contents(folder):
    return {file.name: hashlib.sha256(file.read_bytes()).digest() for file in folder.iterdir()}


@pytest.mark.parametrize("kind", ["newer", "other database", "text", "x"])
def test_another_file_is_refused_and_left_alone(tmp_path, kind):
    if kind in ("text", "x"):
        (tmp_path / "db").write_text(kind * len(kind) ** 4)
    else:
        if kind == "newer":
            stored_store(tmp_path / "db")
        with contextlib.closing(sqlite3.connect(tmp_path / "db")) as database:
            database.execute("PRAGMA user_version = 2" if kind == "newer" else "CREATE TABLE mine (x)")
    before = contents(tmp_path)
    fails_soon(lambda: open_store(tmp_path / "db"), "upgrade" if kind == "newer" else "not a coroband store")
    assert contents(tmp_path) == before


def test_a_newer_store_on_redis_is_refused(redis_server):
    redis_server.client.set("coroband:format", 2)
    fails_soon(lambda: open_store(redis_server.url), "upgrade coroband")
    redis_server.client.flushall()


def test_status_changes_nothing_and_creates_no_file(tmp_path):
    with open_store(tmp_path / "db") as store:
        store.bandit("h", arms=2).choose()
    before = contents(tmp_path)
    codes = [CliRunner().invoke(main, ["status", str(tmp_path / name)]).exit_code for name in ("db", "typo")]
    assert (codes, contents(tmp_path)) == ([0, 1], before)


def test_no_message_has_the_password(tmp_path):
    with Server(tmp_path, "--requirepass", "s3cret") as server:
        host = f"127.0.0.1:{server.port}"
        open_store(f"redis://:s3cret@{host}").close()
        urls = [f"redis://:s3cret@{host}", f"redis://:s3cret2@{host}", f"redis://{host}?password=s3cret2"]
        urls += [f"redis://:s3cret/x@{host}", f"redis://:s3cret?x@{host}", f"reddis://:s3cret@{host}"]
        results = [CliRunner().invoke(main, ["status", url], catch_exceptions=False) for url in urls]
    assert [result.exit_code for result in results] == [0, 1, 1, 1, 1, 1]
    assert not any("s3cret" in result.output for result in results)


@pytest.mark.parametrize("where", ["sqlite", "redis"], indirect=True)
def test_the_example_site_over_http(where, tmp_path):
    def get(path):
        with urllib.request.urlopen(site + path, timeout=30) as response:
            return response.url, response.headers["X-Worker"], response.read().decode()

    command = [sys.executable, ROOT / "examples/headlines.py", where, "--port", "0"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as example:
        try:
            site, workers = example.stdout.readline().split()[1].removesuffix("/standings"), set()
            wait_until(lambda: workers.add(get("/")[1]) or len(workers) == 2)
            link = re.search(r'href="(/read/.*?)"', get("/")[2])[1]
            assert [get(link)[0].partition("click=")[2] for _ in range(2)] == ["learnt", "duplicate"]
            assert "Parks &amp; roads win, &lt;libraries&gt; wait" in get("/standings")[2]
        finally:
            example.terminate()
        assert "Where your money goes next year" in example.stdout.read()
