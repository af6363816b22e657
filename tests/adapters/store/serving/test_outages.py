"""`serve_stale=True`."""

import contextlib
import json
import re
import signal
import sqlite3
import threading

import pytest
from click.testing import CliRunner
from interruptions import before_each_query
from postgres_servers import Postgres
from servers import Server, wait_until
from stores import Site, counts, serve

from coroband.adapters.cli import main
from coroband.adapters.store import Receipt, StoreError, open_store

MOST_HELD = 10_000  # reports, as docs/operations.md says


class Database:
    def __init__(self, where, stop, start):
        self.where, self._stop, self._start = where, stop, start
        self._threads = set(threading.enumerate())

    @contextlib.contextmanager
    def down(self):
        self._stop()
        try:
            yield
        finally:
            self._start()

    def wait_for(self, store):
        """Until it has caught up. It answers a little sooner, so wait for the end of its thread too."""
        wait_until(lambda: all(it.name.startswith("pool") for it in set(threading.enumerate()) - self._threads))
        store.ping()


@pytest.fixture(params=["locked", "killed", "hung", "postgres killed", "postgres hung"])
def database(request, tmp_path):
    if request.param == "locked":
        open_store(path := str(tmp_path / "db")).close()
        with contextlib.closing(sqlite3.connect(path)) as other:
            yield Database(path, lambda: other.execute("BEGIN EXCLUSIVE"), other.rollback)
        return
    with Postgres() if "postgres" in request.param else Server(tmp_path, "--appendonly", "yes") as server:
        hang, wake = (lambda it=it: server.send_signal(it) for it in (signal.SIGSTOP, signal.SIGCONT))
        yield Database(server.url, *((hang, wake) if "hung" in request.param else (server.kill, server.start)))


def test_it_serves_the_last_split_without_asking_and_then_catches_up(database, now, caplog):
    with open_store(database.where, clock=lambda: now[0], serve_stale=True) as store:
        bandit = store.bandit("h", arms=["a", "b"], seed=0)
        serve(bandit, 90, "DE")
        earlier, share = bandit.choose("DE"), bandit.split("DE")["b"]
        assert share > 0.83
        with database.down(), contextlib.ExitStack() as stack:
            now[0] += 1
            first = bandit.choose("DE")
            stack.enter_context(before_each_query(lambda: pytest.fail("a request asked the database")))
            known, unknown = (sum(bandit.choose(key).arm == "b" for _ in range(1500)) / 1500 for key in ("DE", "new"))
            assert (known, unknown) == pytest.approx((share, 0.5), abs=0.065)  # five deviations, as they have no seed
            assert [bandit.report(it.id, 1) for it in (earlier, first)] == [Receipt.UNSAVED, Receipt.SPARE]
            assert store.bandit("h").arms == ["a", "b"]
        database.wait_for(store)
        assert [bandit.report(it.id, 1) for it in (earlier, first)] == [Receipt.DUPLICATE, Receipt.SPARE]
        assert (bandit.status("DE").learnt, bandit.report(bandit.choose("DE").id, 1)) == (91, Receipt.LEARNT)
    began, *ends = (re.sub(r",(\d)", r"\1", it) for it in caplog.messages if it != "the store is back")
    # a try that began in the outage tells only of what had come by then
    told = [re.fullmatch(r"the bandit 'h' served (\d+) stale tickets?, and held (\d+) reports?", it) for it in ends]
    assert ("last splits" in began, [sum(int(it[group]) for it in told) for group in (1, 2)]) == (True, [3001, 1])
    assert (
        json.loads(CliRunner().invoke(main, ["status", database.where, "--json"]).stdout)["bandits"][0]["stale"] == 3001
    )


@pytest.mark.parametrize("database", ["locked", "killed"], indirect=True)
@pytest.mark.parametrize(("seconds", "has_room"), [(3, True), (3, False), (45, False)])
def test_an_outage_biases_no_arm(database, now, caplog, seconds, has_room):
    """Every ticket is clicked, so any zero is invented. The slow arm has the clicks that an outage can lose."""
    with open_store(database.where, clock=lambda: now[0], serve_stale=True) as store:
        bandit, site = store.bandit("h", arms=2, missing_reward=0, seed=0), Site(now, [1, 1], waits=[0, 40])
        site.run([bandit], 100, rate=4)
        last, stranger = bandit.choose(), store.bandit("other", arms=2).choose()
        with database.down():
            ids = [last.id] + [stranger.id] * (0 if has_room else MOST_HELD - 1)
            assert {bandit.report(id, 1) for id in ids} == {Receipt.UNSAVED}
            assert site.run([bandit], seconds, rate=4)[1][Receipt.UNSAVED]
        database.wait_for(store)
        site.run([bandit], 150, rate=4)
        status = bandit.status()
        is_long, has_lost_a_few = seconds > 6, seconds < 6 and not has_room
        assert [row.mean for row in status.standings] == pytest.approx([1, 1], abs=0.01 * has_lost_a_few)
        assert status.learnt > (500 if is_long else 800)
        assert (status.written_off > 0, "written off" in str(status.warnings)) == (is_long, is_long)
        assert ("are lost unless sent again" in str(status.warnings)) == has_lost_a_few
        assert ("others may have been lost" in caplog.text) is not has_room


@pytest.mark.parametrize("database", ["killed"], indirect=True)
def test_a_worker_may_start_and_stop_while_the_database_is_down(database, caplog):
    with open_store(database.where) as store:
        serve(store.bandit("h", arms=["a", "b"]), 20)
        ticket = store.bandit("h").choose()
    with database.down():
        with pytest.raises(StoreError):
            open_store(database.where, timeout=0.1)
        with open_store(database.where, timeout=0.1, serve_stale=True) as brief:
            assert brief.bandit("h", arms=["a", "b"]).report(ticket.id, 1) is Receipt.UNSAVED
        assert "are lost" in caplog.messages[-1]
        store = open_store(database.where, serve_stale=True)
        bandit = store.bandit("h", arms=["b", "d"], update=True)
        assert {bandit.choose().arm for _ in range(50)} == {"b", "d"}
    with store:
        database.wait_for(store)
        assert counts(bandit)["b"] >= 7
        assert (bandit.arms, bandit.report(bandit.choose().id, 1)) == (["b", "d"], Receipt.LEARNT)


@pytest.mark.parametrize("database", ["locked"], indirect=True)
@pytest.mark.parametrize("missing_reward", [None, 0])
@pytest.mark.filterwarnings("ignore:.*most tickets expire")
def test_held_reports_count_though_another_worker_closed_their_tickets(database, now, missing_reward):
    def clock():
        """It holds up the thread that catches up, so that the other worker is first."""
        if threading.current_thread() is not requests:
            may_catch_up.wait(60)
        return now[0]

    requests, may_catch_up = threading.current_thread(), threading.Event()
    with (
        open_store(database.where, clock=clock, serve_stale=True) as store,
        open_store(database.where, clock=lambda: now[0]) as unaware,
    ):
        bandit, other = (it.bandit("h", arms=1, missing_reward=missing_reward) for it in (store, unaware))
        tickets = [bandit.choose() for _ in range(400)]
        bandit.flush()
        with database.down():
            now[0] += 1
            assert {bandit.report(ticket.id, 1) for ticket in tickets} == {Receipt.UNSAVED}
        now[0] += 100
        for _ in range(200):
            other.report(other.choose().id, 1)
        expired = other.status().expired
        may_catch_up.set()
        database.wait_for(store)
        assert (expired, other.status().expired) == (400, 0)


@pytest.mark.parametrize("database", ["locked"], indirect=True)
def test_one_bandits_trouble_is_its_own(database, now):
    with open_store(database.where, clock=lambda: now[0], timeout=0.1, serve_stale=True) as store:
        gone, good = (store.bandit(name, arms=2) for name in ("gone", "good"))
        ticket = good.choose()
        with open_store(database.where) as other:
            other.delete_bandit("gone")
        with database.down():
            assert good.report(ticket.id, 1) is Receipt.UNSAVED
            gone.choose()
            with pytest.raises(ValueError, match="other settings"):
                store.bandit("good", expire_after=5)
        database.wait_for(store)
        assert good.status().learnt == 1
    with pytest.raises(StoreError, match="closed"):
        good.choose()


@pytest.mark.parametrize("database", ["killed"], indirect=True)
def test_visitors_lists_and_cancels_in_an_outage(database, now):
    with open_store(database.where, clock=lambda: now[0], serve_stale=True) as store:
        bandit = store.bandit("h", arms=list("abcdef"), missing_reward=0, expire_after=600)
        crawled, _ = bandit.choose(), bandit.choose(visitor="buyer")
        with database.down():
            slates = [[it.arm for it in bandit.choose_many(2, visitor="u", among=iter("abc"))] for _ in range(20)]
            assert (slates, len({*slates[0]} & {*"abc"})) == (slates[:1] * 20, 2)
            assert (bandit.cancel(crawled.id), bandit.ticket_of("buyer")) == (Receipt.UNSAVED, None)
        database.wait_for(store)
        assert "are lost unless sent again" in bandit.status().warnings[0]
        assert bandit.report(bandit.ticket_of("buyer").id, 1) is Receipt.LEARNT
        assert (bandit.status().served, bandit.status().learnt, bandit.status().written_off) == (1, 1, 0)


@pytest.mark.parametrize("serve_stale", [False, True])
def test_a_ping_tells_of_every_kind_of_outage(database, serve_stale):
    with open_store(database.where, timeout=0.2, serve_stale=serve_stale) as store:
        store.ping()
        with database.down(), pytest.raises(StoreError):
            store.ping()
        assert store.bandits() == []


@pytest.mark.parametrize("database", ["locked", "killed"], indirect=True)
def test_an_event_is_held_through_an_outage_and_counts_once(database, now):
    with open_store(database.where, clock=lambda: now[0], serve_stale=True) as store:
        shop = store.bandit("shop", 2, goals={"revenue": {"count": "sum"}})
        arm = shop.choose(visitor="u1").arm
        with database.down():
            now[0] += 1
            receipts = [
                store.track("revenue", "u1", amount, event=id) for id, amount in [("o", 5), ("o", 5), (None, 2)]
            ]
        database.wait_for(store)
        assert (receipts, shop.so_far()[arm].total) == ([{"shop": Receipt.UNSAVED}] * 3, 7)
