"""`coroband copy`."""

import contextlib
import itertools
import json
import sqlite3

import pytest
from click.testing import CliRunner
from interruptions import before_query
from stores import serve
from support import ROOT

from coroband.adapters.cli import main
from coroband.adapters.planning import described
from coroband.adapters.store import Receipt, copy_store, open_store


class Killed(BaseException):
    pass


def kill():
    raise Killed


def copy(*arguments):
    return CliRunner().invoke(main, ["copy", *map(str, arguments)], catch_exceptions=False)


def fill(where, now):
    with open_store(where, clock=lambda: now[0]) as store:
        ads = store.bandit("ads", list("abc"), missing_reward=0, pooled=True, seed=0)
        serve(ads, 60), ads.restart(), serve(ads, 120, "DE"), ads.pause("a")
        shop = store.bandit("shop", 30, goals={"revenue": {"count": "sum"}, "cart": {"count": "any"}}, sticky_for=999)
        shop.choose(visitor="early"), store.track("cart", "early")
        now[0] += 70
        arm, reported, pending = shop.choose(visitor="cookie").arm, ads.choose("FR"), ads.choose("FR")
        store.link("cookie", "user"), store.track("revenue", "user", 59, event="o1"), ads.report(reported.id, 1)
    return arm, reported, pending


def everything(where, now):
    with open_store(where, clock=lambda: now[0], read_only=True) as store:
        runs = [run for it in map(store.bandit, store.bandits()) for run in (*it.runs(), it)]
        return [(described(it, None), it.history(), it.changes()) for it in runs]


@pytest.mark.parametrize(
    ("first", "second"),
    [("sqlite", "postgres"), ("postgres", "redis"), ("redis", "cluster"), ("cluster", "sqlite"), ("redis", "postgres")],
)
def test_all_is_copied_and_tickets_and_visitors_still_hold(empty, now, first, second):
    arm, reported, pending = fill(source := empty(first), now)
    result = copy(source, target := empty(second))
    assert (result.stdout[:28], result.stderr) == ("Copied and checked 2 bandits", "")
    assert everything(target, now) == everything(source, now)
    assert "just as the first does" in copy(source, target).stdout
    with open_store(target, clock=lambda: now[0]) as store:
        ads = store.bandit("ads")
        ads.choose("FR")
        assert [ads.report(it.id, 1) for it in (reported, pending)] == [Receipt.DUPLICATE, Receipt.LEARNT]
        receipts = [
            store.track("revenue", "cookie", amount, event=id)["shop"] for id, amount in [("o1", 59), ("o2", 1)]
        ]
        shop = store.bandit("shop")
        assert (receipts, shop.choose(visitor="user").arm) == ([Receipt.DUPLICATE, Receipt.LEARNT], arm)
        assert shop.so_far()[arm].total == 60
    before, refused = everything(target, now), copy(source, target)
    assert (refused.exit_code, "already has a bandit" in refused.stderr, everything(target, now)) == (1, True, before)


def test_it_can_be_run_again_after_a_kill(tmp_path, now):
    fill(source := tmp_path / "source", now)
    expected = everything(source, now)
    for number in itertools.count(0, 7):
        target, was_killed = tmp_path / str(number), True
        with contextlib.suppress(Killed), before_query(number, kill):
            was_killed = not copy_store(source, target, is_a_draft=False, progress=lambda _: None)
        assert (copy(source, target).exit_code, everything(target, now)) == (0, expected)
        if not was_killed:
            break
    assert number > 50


def test_a_draft_is_brought_up_to_date(where, tmp_path, now):
    fill(source := tmp_path / "source", now)
    assert "Drafted 2 bandits" in copy(source, where, "--draft").stdout
    with open_store(where) as other, open_store(source, clock=lambda: now[0]) as store:
        assert other.bandits() == []
        other.bandit("its own", 2)
        serve(store.bandit("ads"), 40, "new"), store.bandit("ads").delete_key("FR")
        store.bandit("shop").forget_visitor("early")
    assert copy(source, where).exit_code == 0
    assert [it for it in everything(where, now) if it[0]["name"] != "its own"] == everything(source, now)
    with open_store(where, clock=lambda: now[0]) as other:
        assert other.bandit("shop").ticket_of("early") is None


def test_it_warns_if_the_first_store_was_in_use(tmp_path):
    with open_store(tmp_path / "source") as store:
        (bandit := store.bandit("h", 2)).choose()
        done = copy_store(
            tmp_path / "source", tmp_path / "backup", is_a_draft=False, progress=lambda _: bandit.choose()
        )
    assert done.was_in_use


def test_a_backup_of_a_store_in_use_gives_no_ticket_to_two_visitors(tmp_path):
    with open_store(tmp_path / "source") as store:
        (bandit := store.bandit("h", 2)).choose(visitor="first")
        during = []

        def serve_one(count):
            during.append(visitor := f"during {count}")
            bandit.choose(visitor=visitor)

        copy_store(tmp_path / "source", tmp_path / "backup", is_a_draft=False, progress=serve_one)
    with open_store(tmp_path / "backup") as store:
        bandit = store.bandit("h")
        tickets = [bandit.choose(visitor=it) for it in (*"abcde", *during)]
        assert {bandit.report(it.id, 1) for it in tickets} == {Receipt.LEARNT}


def test_a_copy_that_has_a_visitor_who_was_since_forgotten_is_not_called_the_same(tmp_path):
    with open_store(tmp_path / "source") as store:
        (bandit := store.bandit("h", 2)).choose(visitor="u")
        copy(tmp_path / "source", tmp_path / "backup")
        bandit.forget_visitor("u")
    assert "already has a bandit" in copy(tmp_path / "source", tmp_path / "backup").stderr


def test_it_checks_what_it_wrote(tmp_path, now):
    fill(tmp_path / "source", now)
    open_store(tmp_path / "target").close()
    with contextlib.closing(sqlite3.connect(tmp_path / "target")) as file:
        file.execute("CREATE TRIGGER spoil AFTER INSERT ON marks BEGIN DELETE FROM marks; END")
    result = copy(tmp_path / "source", tmp_path / "target")
    assert ("does not have what was just written" in result.stderr, everything(tmp_path / "target", now)) == (True, [])


@pytest.mark.parametrize("version", ["1", "2", "3", "4-goals"])
def test_an_older_store_is_copied_whole(tmp_path, empty, version):
    with contextlib.closing(sqlite3.connect(source := tmp_path / "old")) as file:
        file.executescript((ROOT / f"tests/fixtures/stores/store-v{version}.sql").read_text(encoding="utf-8"))
    now = [json.loads((ROOT / f"tests/fixtures/stores/store-v{version}.json").read_text(encoding="utf-8"))["now"]]
    assert (copy(source, target := empty("postgres")).stderr, everything(target, now)) == ("", everything(source, now))


def test_a_wrong_path_makes_no_file(tmp_path):
    assert ("does not exist" in copy(tmp_path / "a", tmp_path / "b").stderr, list(tmp_path.iterdir())) == (True, [])
