"""Kills, forks, restarts, locks, full disks, lost replies and passwords, all real."""

import contextlib
import os
import random
import re
import resource
import signal
import sqlite3
import subprocess
import sys
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest
from click.testing import CliRunner
from interruptions import losing_each_first_reply
from servers import Sentinel, Server, wait_until
from stores import learnt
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
        # Counted, since means that have had the level taken out can add up to a click less.
        statuses = [bandit.status(key) for key in ("k0", "k1")]
        count = sum(row.count for status in statuses for row in status.standings)
        clicks = count - sum(status.expired for status in statuses)
        assert len(acknowledged) <= clicks <= len(lines)
        assert count - clicks <= kills  # a worker may die between a choose and its report
        assert bandit.report(bandit.choose("k0").id, 1) is Receipt.LEARNT


@pytest.mark.filterwarnings("ignore:.*multi-threaded")
def test_a_store_opened_before_a_fork_serves_both_sides(where):
    with open_store(where) as store:
        bandit = store.bandit("h", arms=2)
        bandit.observe(0, 1000, 1000)
        ids = [bandit.choose().id for _ in range(404)]  # which leaves a block half served
        child = os.fork()
        try:
            receipts = {bandit.report(bandit.choose().id, 1) for _ in range(100)}
            bandit.flush()
        finally:
            if not child:
                os._exit(locals().get("receipts") != {Receipt.LEARNT})
        assert (os.waitpid(child, 0)[1], receipts) == (0, {Receipt.LEARNT})
        assert {bandit.report(id, 1) for id in ids} == {Receipt.LEARNT}
        assert learnt(bandit) == (1604, 1604)


def fails(call, message):
    with pytest.raises(StoreError, match=message):
        call()


def test_a_locked_file_and_a_full_disk_fail_clearly_and_then_work(tmp_path):
    with open_store(tmp_path / "db", timeout=0.2) as store:
        bandit = store.bandit("h", arms=2)
        ticket = bandit.choose()
        with contextlib.closing(sqlite3.connect(tmp_path / "db")) as other:
            other.execute("BEGIN EXCLUSIVE")
            fails(lambda: bandit.report(ticket.id, 1), "stayed locked for 0.2 s")
        limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
        try:
            fails(lambda: bandit.report(ticket.id, 1), "disk space")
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
        fails(lambda: bandit.report(ticket.id, 1), "refused the call.*memory")
        server.send_signal(signal.SIGSTOP)
        fails(lambda: bandit.choose("other"), "did not answer in 0.6 s")
        server.kill()
        fails(lambda: bandit.report(ticket.id, 1), "did not answer")
        server.start()
        assert bandit.report(ticket.id, 1) is (Receipt.LEARNT if persists else Receipt.UNKNOWN)
        assert bandit.report(bandit.choose().id, 1) is Receipt.LEARNT
        assert (store.bandits(), learnt(bandit)[0]) == (["h"], 1 + persists)
        assert CliRunner().invoke(main, ["status", server.url]).exit_code == 0


def test_a_retry_after_a_lost_reply_counts_once(redis_server, now):
    redis_server.client.flushall()
    with losing_each_first_reply(redis_server.port) as (url, lost), open_store(url, clock=lambda: now[0]) as store:
        bandit = store.bandit("h", arms=2, missing_reward=0)
        assert {bandit.report(bandit.choose().id, 1) for _ in range(10)} == {Receipt.LEARNT}
        bandit.observe(0, 100, 100)
        now[0] += 100
        assert learnt(bandit) == (110, 110)
        assert len(lost) > 21  # each choose, report and observe


def test_no_request_is_made_again_because_another_came_first(redis_server):
    """Sixteen threads on one key must not make more calls than one does."""

    def calls(threads):
        with open_store(redis_server.url, clock=lambda: 0) as store, ThreadPoolExecutor(threads) as pool:
            bandit = store.bandit(f"h{threads}", arms=3)
            redis_server.client.config_resetstat()
            assert set(pool.map(lambda _: bandit.report(bandit.choose().id, 1), range(1000))) == {Receipt.LEARNT}
            return redis_server.client.info("commandstats")["cmdstat_evalsha"]["calls"]

    redis_server.client.flushall()
    assert calls(16) < 1.25 * calls(1)


def test_keys_spread_over_a_clusters_nodes(redis_cluster):
    with open_store(redis_cluster[0].url) as store:
        before, bandit = [node.client.dbsize() for node in redis_cluster], store.bandit("{same}", arms=2)
        for number in range(90):
            bandit.choose(f"{{same}}{number}")
    assert all(node.client.dbsize() > size + 5 for node, size in zip(redis_cluster, before, strict=True))


def test_settled_tickets_are_swept_away(tmp_path):
    now = 0
    with open_store(tmp_path / "db", clock=lambda: now) as store:
        bandit = store.bandit("h", arms=10**9, seed=0, expire_after=10)
        for _ in range(3000):
            id, arm = bandit.choose()
            bandit.report(id, arm % 2)
            now += 0.05
    with contextlib.closing(sqlite3.connect(tmp_path / "db")) as database:
        ((size, backlog),) = database.execute(
            "SELECT length(state), length(journal) FROM rows WHERE length(owner) = 12"
        )
        ((pages,),) = database.execute("SELECT count(*) FROM marks")
    assert size < 1250
    assert backlog < 800
    assert pages <= 2


def test_no_message_has_the_password(tmp_path):
    with Server(tmp_path, "--requirepass", "s3cret") as server:
        host = f"127.0.0.1:{server.port}"
        open_store(f"redis://:s3cret@{host}").close()
        urls = [f"redis://:s3cret@{host}", f"redis://:s3cret2@{host}", f"redis://{host}?password=s3cret2"]
        urls += [f"redis://:s3cret/x@{host}", f"redis://:s3cret?x@{host}", f"reddis://:s3cret@{host}"]
        urls += [f'"redis://:s3cret@{host}"', f"'redis://:s3cret@{host}'"]
        results = [CliRunner().invoke(main, ["status", url], catch_exceptions=False) for url in urls]
    assert [result.exit_code for result in results] == [0] + [1] * 7
    assert not any("s3cret" in result.output for result in results)


@pytest.mark.parametrize("where", ["sqlite", "redis", "postgres"], indirect=True)
def test_the_example_site_over_http(where, tmp_path):
    def get(path):
        with urllib.request.urlopen(site + path, timeout=30) as response:
            return response.headers["X-Worker"], response.read().decode()

    command = [sys.executable, ROOT / "examples/headlines.py", where, "--port", "0"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as example:
        try:
            site, workers = example.stdout.readline().split()[1], set()
            wait_until(lambda: workers.add(get("/")[0]) or len(workers) == 2)
            browser = urllib.request.build_opener(urllib.request.HTTPCookieProcessor())
            assert len({browser.open(site, timeout=30).read() for _ in range(8)}) == 1
            link = re.search(r'href="(/read/.*?)"', get("/")[1])[1]
            assert [get(link)[1].split()[-1] for _ in range(2)] == ["learnt", "duplicate"]
        finally:
            example.terminate()
        assert "Where your money goes next year" in example.stdout.read()


def test_the_docs_steps_for_a_planned_failover_lose_no_click(tmp_path):
    def click_on(bandit):
        while not is_over:
            acknowledged.append(bandit.report(bandit.choose().id, 1))
            time.sleep(0.005)

    steps = re.findall(r"^redis-cli -h (\w+) .*?([A-Z].*)", (ROOT / "docs/redis.md").read_text("utf-8"), re.MULTILINE)
    with contextlib.ExitStack() as stack:
        old = stack.enter_context(Server(tmp_path / "old", "--repl-diskless-sync-delay", "0"))
        new = stack.enter_context(Server(tmp_path / "new", "--replicaof", "127.0.0.1", str(old.port)))
        wait_until(lambda: new.client.info("replication")["master_link_status"] == "up")
        sentinel = stack.enter_context(Sentinel(tmp_path, old))
        wait_until(lambda: [it for it in sentinel.client.sentinel_slaves("shop") if it["master-link-status"] == "ok"])
        store = stack.enter_context(open_store(f"redis+sentinel://127.0.0.1:{sentinel.port}/shop", timeout=8))
        bandit, acknowledged, is_over = store.bandit("h", 2), [], False
        clicking = stack.enter_context(ThreadPoolExecutor()).submit(click_on, bandit)
        try:
            wait_until(lambda: len(acknowledged) > 20)
            for host, command in steps:
                {"primary": old, "sentinel": sentinel}[host].client.execute_command(*command.split())
            wait_until(lambda: sentinel.client.sentinel_get_master_addr_by_name("shop", True)[1] == new.port)
            wait_until(lambda before=len(acknowledged): clicking.done() or len(acknowledged) > before + 20)  # noqa: B008
        finally:
            is_over = True
        clicking.result()
        assert (len(steps), learnt(bandit)[0]) == (2, acknowledged.count(Receipt.LEARNT))
        assert new.client.info("commandstats")["cmdstat_evalsha"]["calls"] > 20
