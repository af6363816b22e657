"""Stores that releases wrote, the upgrade from version 1, and files that are no store."""

import contextlib
import hashlib
import itertools
import json
import sqlite3
import struct

import pytest
import redis
from click.testing import CliRunner
from interruptions import before_query
from stores import counts
from support import ROOT

from coroband.adapters.cli import main
from coroband.adapters.planning import plan
from coroband.adapters.store import Receipt, StoreError, open_store


def stored_store(path, name):
    """Written by a release, and never to be rewritten: add a new file beside it for a new version."""
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.executescript((ROOT / f"tests/fixtures/stores/store-v{name}.sql").read_text())
    return json.loads((ROOT / f"tests/fixtures/stores/store-v{name}.json").read_text())


def copy_to_redis(path, client):
    """The same rows, laid out as docs/store.md says."""
    client.flushall()
    with contextlib.closing(sqlite3.connect(path)) as database:
        client.set("coroband:format", version := database.execute("PRAGMA user_version").fetchone()[0])
        for table, row, field, value in database.execute("SELECT * FROM fields") if version == 1 else ():
            client.hset(f"coroband:{table}:{row}", field, value)
        for id, table, row, *numbers, notice, journal, state in (
            database.execute("SELECT * FROM rows") if version > 1 else ()
        ):
            header = struct.pack(">ddddIIBdI", *numbers, len(notice), len(state), 0, numbers[-1], 0)
            client.set(name := f"coroband:{table}:{row}", header + notice + state + journal)
            for page, bits in database.execute("SELECT page, bits FROM marks WHERE id = ?", [id]):
                client.hset(f"coroband:m{{{name}}}", page, bits)
        for visitor, row, until, tickets in database.execute("SELECT * FROM visits") if version > 2 else ():
            name = f"coroband:{visitor[:6].hex()}-visitors:{visitor[6:].hex()}"
            client.hset(name, row, struct.pack(">d", until) + tickets)


@pytest.fixture(params=["sqlite", "redis"])
def stored(request, tmp_path, redis_server):
    """Gives a fixture's address, and what it should hold."""
    paths = (tmp_path / f"db{number}" for number in itertools.count())

    def load(name):
        expected = stored_store(path := next(paths), name)
        if request.param == "redis":
            copy_to_redis(path, redis_server.client)
        return redis_server.url if request.param == "redis" else path, expected

    return load


def check_the_first_fixture(store, expected):
    bandit = store.bandit("headlines", arms=["a", "b", "c"], missing_reward=0)
    assert (bandit.arms, sorted(bandit.keys())) == (["b", "c", "d"], ["DE", "FR"])
    assert {id: bandit.report(id, 1).value for id in expected["receipts"]} == expected["receipts"]
    assert [[row.arm, row.count] for row in bandit.standings("DE")] == expected["standings"]


def test_a_stored_store_opens_with_its_tickets(stored):
    where, expected = stored(1)
    with open_store(where, clock=lambda: expected["now"]) as store:
        check_the_first_fixture(store, expected)


def figures(store):
    def of(status):
        return [
            status.served,
            status.pending,
            status.expired,
            sorted([str(row.arm), row.count] for row in status.standings),
        ]

    bandits = map(store.bandit, store.bandits())
    return {it.name: {key: of(it.status(key)) for key in it.keys()} for it in bandits}  # noqa: SIM118 - it is no dict


@pytest.mark.parametrize("name", ["1-busy", "2", "3", "4", "4-offers"])
@pytest.mark.filterwarnings("ignore:.*of another amount")  # an older mark does not tell its amount
def test_a_store_shows_what_its_release_did_and_goes_on(stored, name):
    where, expected = stored(name)
    now = expected["now"]
    with open_store(where, clock=lambda: now, read_only=True) as store:
        assert figures(store) == expected["before"]
    with open_store(where, clock=lambda: now) as store:
        for bandit, id, reward, receipt in expected["receipts"]:
            assert store.bandit(bandit).report(id, reward).value == receipt
        now += 1000
        assert figures(store) == expected["after"]
        for bandit in map(store.bandit, store.bandits()):
            assert {bandit.report(bandit.choose("DE").id, 1) for _ in range(100)} == {Receipt.LEARNT}


@pytest.mark.parametrize("name", ["1-busy", "2", "3"])
def test_the_pending_tickets_of_an_older_store_count_so_far(stored, name):
    where, expected = stored(name)
    with open_store(where, clock=lambda: expected["now"], read_only=True) as store:
        bandits = [it for it in map(store.bandit, store.bandits()) if it.settings["missing_reward"] is not None]
        found = [bandit.status(key) for bandit in bandits for key in bandit.keys()]  # noqa: SIM118 - it is no dict
    silent = [sum(it.served - it.rewards for it in status.so_far.values()) for status in found]
    # Some are of an arm that was removed.
    assert 0.8 * sum(it.pending for it in found) < sum(silent) <= sum(it.pending for it in found)


def test_stored_offers_and_pairs_give_the_same_means(stored):
    where, expected = stored("4-offers")
    with open_store(where, clock=lambda: expected["now"], read_only=True) as store:
        assert {it.name: it.mean for it in plan(store.bandit("shop")).arms} == pytest.approx(expected["means"])


def test_a_stored_test_has_its_runs_pauses_and_changes(stored):
    where, expected = stored("4-life")
    with open_store(where, clock=lambda: expected["now"]) as store:
        ads = store.bandit("ads")
        (first,) = ads.runs()
        assert (first.run.shipped[::2], first.status().served) == (("b", "winner"), 600)
        assert (ads.run.paused, [it.kind for it in ads.changes()]) == (["a"], ["create", "ship", "restart", "pause"])
        assert (ads.ticket_of(expected["visitor"]).value, ads.settings["ceiling"]) == (expected["stand_in"], {"c": 0.4})
        ads.resume("a")
        assert ads.choose(visitor=expected["visitor"]).id == expected["id"]


def test_stored_goals_events_and_links_are_as_they_were(stored):
    where, expected = stored("4-goals")
    with open_store(where, clock=lambda: expected["now"]) as store:
        shop = store.bandit("shop")
        assert (shop.choose(visitor="user-7").arm, list(shop.run.guarded)) == (expected["arm"], ["bad"])
        assert [sum(it.total for it in shop.history(goal=goal)) for goal in ("revenue", "error")] == expected["totals"]
        assert store.track("revenue", "cookie-1", 900, event="o1") == {"shop": Receipt.DUPLICATE}
        assert (shop.status().capped, store.track("revenue", "user-7", -850)) == (1, {"shop": Receipt.LEARNT})
        assert (shop.status().capped, shop.so_far()[expected["arm"]].total) == (0, 50)


def test_stored_results_so_far_and_delays_are_as_they_were(stored):
    where, expected = stored(4)
    with open_store(where, clock=lambda: expected["now"]) as store:
        for key, (so_far, delay) in expected["so_far"].items():
            status = store.bandit("shop").status(key)
            assert [[arm, *it[:3]] for arm, it in status.so_far.items()] == so_far
            assert status.delay == pytest.approx(delay, rel=0.1)


def test_stored_visitors_floors_and_history_are_as_they_were(stored):
    where, expected = stored(3)
    with open_store(where, clock=lambda: expected["now"]) as store:
        bandit = store.bandit("shop")
        tickets = {visitor: bandit.ticket_of(visitor, "DE") for visitor in expected["visitors"]}
        assert {who: it and [*it, it.probability] for who, it in tickets.items()} == expected["visitors"]
        assert [[it.start.isoformat(), it.arm, it.count, it.total] for it in bandit.history()] == expected["history"]
        assert bandit.split("DE") == expected["split"]


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_store_takes_visitors(stored, version):
    where, expected = stored(version)
    for read_only in (True, False):
        with open_store(where, clock=lambda: expected["now"], read_only=read_only) as store:
            bandit = store.bandit(store.bandits()[0])
            assert (None if read_only else bandit.choose_many(2, "DE", visitor="u")[0]) == bandit.ticket_of("u", "DE")


def test_a_store_of_version_1_is_looked_at_with_no_write(tmp_path):
    expected = stored_store(path := tmp_path / "db", 1)
    with open_store(path, clock=lambda: expected["now"], timeout=0.1) as store:
        bandit = store.bandit("headlines")
        with contextlib.closing(sqlite3.connect(path)) as other:
            other.execute("BEGIN IMMEDIATE")
            assert (store.bandits(), sorted(bandit.keys())) == (["headlines"], ["DE", "FR"])
            assert bandit.status("DE").served > sum(row.count for row in bandit.history())


class Killed(BaseException):
    pass


def test_an_upgrade_may_stop_after_any_write(stored):
    def kill():
        raise Killed

    def upgrade(where, expected, queries):
        """Of the database, the bandit, and each key. Returns whether it came to an end."""
        with contextlib.suppress(Killed), before_query(queries, kill):
            with open_store(where, clock=lambda: expected["now"]) as store:
                store.bandit("headlines").observe("b", 0, 0, key="FR")
                store.bandit("headlines").report(reported_before(expected), 1)
            return True

    def reported_before(expected):
        return next(id for id, receipt in expected["receipts"].items() if receipt == "duplicate")

    for queries in itertools.count():
        where, expected = stored(1)
        is_done = upgrade(where, expected, queries)
        with open_store(where, clock=lambda: expected["now"]) as store:  # noqa: B023
            check_the_first_fixture(store, expected)
        if is_done:
            break
    assert queries > 6  # each of three rows is read and written


def test_a_worker_of_version_1_can_write_nothing_once_it_is_upgraded(stored, redis_server):
    where, expected = stored(1)
    with open_store(where, clock=lambda: expected["now"]) as store:
        before = counts(bandit := store.bandit("headlines"), "DE")
        bandit.choose("DE")
        assert counts(bandit, "DE") == before
    if isinstance(where, str):  # its first step in any call was to read a field of the bandit's hash, or of the key's
        for name in ("bandits:0bf864b22cf3b7f99b5b98ae", "002826d54fd7:0bbec82be9907af0c7adcfad"):
            with pytest.raises(redis.ResponseError, match="WRONGTYPE"):
                redis_server.client.hget(f"coroband:{name}", "state")
    else:
        with (
            contextlib.closing(sqlite3.connect(where)) as database,
            pytest.raises(sqlite3.Error, match="no such table"),
        ):
            database.execute("SELECT * FROM fields")


def test_a_key_from_version_1_follows_an_update_that_came_first(stored):
    where, expected = stored(1)
    with open_store(where, clock=lambda: expected["now"]) as store:
        before = counts(store.bandit("headlines"), "DE")
        bandit = store.bandit("headlines", ["b", "c", "e"], half_life="auto", expire_after=5, update=True)
        assert counts(bandit, "DE") == {"b": before["b"], "c": before["c"], "e": 0}
        assert bandit.drop_idle_keys(1) == 1


def contents(folder):
    return {file.name: hashlib.sha256(file.read_bytes()).digest() for file in folder.iterdir()}


@pytest.mark.parametrize("kind", ["newer", "other database", "text", "x"])
def test_another_file_is_refused_and_left_alone(tmp_path, kind):
    if kind in ("text", "x"):
        (tmp_path / "db").write_text(kind * len(kind) ** 4)
    else:
        if kind == "newer":
            stored_store(tmp_path / "db", 1)
        with contextlib.closing(sqlite3.connect(tmp_path / "db")) as database:
            database.execute("PRAGMA user_version = 5" if kind == "newer" else "CREATE TABLE mine (x)")
    before = contents(tmp_path)
    with pytest.raises(StoreError, match="upgrade" if kind == "newer" else "not a coroband store"):
        open_store(tmp_path / "db")
    assert contents(tmp_path) == before


def test_a_newer_store_on_redis_is_refused(redis_server):
    redis_server.client.set("coroband:format", 5)
    with pytest.raises(StoreError, match="upgrade coroband"):
        open_store(redis_server.url)
    redis_server.client.flushall()


def test_status_changes_nothing_and_creates_no_file(tmp_path):
    with open_store(tmp_path / "db") as store:
        store.bandit("h", arms=2).choose()
    before = contents(tmp_path)
    codes = [CliRunner().invoke(main, ["status", str(tmp_path / name)]).exit_code for name in ("db", "typo")]
    assert (codes, contents(tmp_path)) == ([0, 1], before)


def rewrite(path, statement, *values):
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        assert database.execute(statement, values).rowcount == 1


@contextlib.contextmanager
def with_a_visit(path, now, until, tickets, **settings):
    """A bandit whose visitor "u" has this stored. Here `now[0]` and `until` are in milliseconds."""
    with open_store(path, clock=lambda: now[0] / 1000) as store:
        bandit = store.bandit("h", ["a", "b"], **settings)
        bandit.preview("u")
        rewrite(path, "UPDATE visits SET until = ?, tickets = ?", until, bytes.fromhex(tickets))
        yield bandit


@pytest.mark.parametrize(
    ("time", "share", "receipt"),
    [(30_006, 0.19, Receipt.LEARNT), (30_007, 0.19, Receipt.SPARE), (30_007, 0.21, Receipt.LEARNT)],
)
def test_a_visitors_promise_opens_as_version_3_stored_it(tmp_path, time, share, receipt):
    """It is of "b", at 7 ms, from an even split. With a luck of 0.25, it counts after 30 s if "b" has over a fifth."""
    promise = (
        "81a1709501cb3fe000000000000007cb3fd0000000000000928200cb3fe000000000000001cb3fe0000000000000cb0000000000000000"
    )
    with with_a_visit(tmp_path / "db", now := [time], 40_000, promise, floor={"b": share}) as bandit:
        bandit.observe_round({"a": (5000, 4000), "b": (5000, 50)})
        now[0] = 39_999
        assert (bandit.split()["b"], bandit.preview("u")) == (pytest.approx(share), "b")
        now[0] = time
        ticket = bandit.choose(visitor="u")
        assert (ticket.arm, ticket.probability, bandit.report(ticket.id, 1)) == ("b", 0.5, receipt)


def test_a_visitors_grace_opens_as_version_3_stored_it(tmp_path):
    """It is the last 4 ms of 9, and the ticket is one that does not count."""
    with with_a_visit(tmp_path / "db", now := [4], 9, "82a1749197ff000100c3c0cb3fe0000000000000a16704") as bandit:
        ticket, found = bandit.ticket_of("u"), []
        assert (ticket.arm, ticket.probability, bandit.report(ticket.id, 1)) == ("b", 0.5, Receipt.SPARE)
        for now[0] in (5, 8, 9):
            found.append((bandit.ticket_of("u"), bandit.ticket_of("u", or_lapsed=True)))
        assert found == [(None, ticket), (None, ticket), (None, None)]


def test_a_historys_short_and_full_sums_open_as_version_3_stored_them(tmp_path):
    stored = bytes.fromhex("920091930001c4239297000a03cb3ff8000000000000ff050299010a04cb3ff80000000000000105020205")
    with open_store(tmp_path / "db", clock=lambda: 0) as store:
        bandit = store.bandit("h", ["a", "b"])
        bandit.observe("a", 1, 1)
        rewrite(tmp_path / "db", "UPDATE rows SET state = ?, journal = x'' WHERE owner LIKE '%-history'", stored)
        assert [row[2:] for row in bandit.history()] == [
            ("a", 10, 3, 0.5, -1, 5, 1.5, 0, 0),
            ("b", 10, 4, 0.5, 1, 5, 2, 2, 5),
        ]
