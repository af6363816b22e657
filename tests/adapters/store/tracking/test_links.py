"""Two ids that are one person."""

import contextlib
import itertools
import sqlite3

import pytest
from interruptions import before_query

from coroband.adapters.store import Receipt, open_store

SHOP = {"arms": list("abc"), "expire_after": 1000, "goals": {"revenue": {"count": "sum"}}, "seed": 0}
ORDERS = pytest.mark.parametrize(("first", "second"), [("cookie", "user"), ("user", "cookie")])


class Killed(BaseException):
    pass


def kill():
    raise Killed


def results(bandit):
    return [(row.arm, row.count, row.total) for row in bandit.history()]


@ORDERS
def test_they_keep_their_first_arm_and_count_once(worker, now, first, second):
    store, other = worker(), worker()
    shop = store.bandit("shop", **SHOP)
    store.track("revenue", second, 1000)  # before they saw any arm
    now[0] += 1
    arm = shop.choose(visitor=first).arm
    now[0] += 1
    store.track("revenue", second, 1, event="o1")
    shop.choose(visitor=second, among=set(shop.arms) - {arm})
    store.track("revenue", second, 10, event="o2"), store.track("revenue", first, 100)
    for _ in range(2):
        other.link("cookie", "user")
    assert [shop.choose(visitor=it).arm for it in (first, second)] + [shop.preview(second)] == [arm] * 3
    assert [store.track("revenue", it, 10, event="o2") for it in (first, second)] == [{"shop": Receipt.DUPLICATE}] * 2
    store.track("revenue", second, 0.5)
    now[0] += 1001
    assert (results(shop), shop.status().served) == ([(arm, 1, 111.5)], 1)


@ORDERS
def test_a_link_holds_without_goals_and_in_bandits_that_are_made_later(worker, now, first, second):
    plain = (store := worker()).bandit("plain", 50, missing_reward=0)
    arm = plain.choose(visitor=first).arm
    now[0] += 1
    plain.choose(visitor=second)
    store.link(first, second), store.link("phone", second)
    later = worker().bandit("later", 50)
    assert ({plain.choose(visitor=it).arm for it in (first, second, "phone")}, plain.status().served) == ({arm}, 1)
    assert plain.report(plain.ticket_of(second).id, 1) is Receipt.LEARNT
    assert len({later.choose(visitor=it) for it in (first, second, "phone")}) == 1


@ORDERS
def test_an_order_counts_once_if_the_first_window_has_ended(worker, now, first, second):
    (shop := (store := worker()).bandit("shop", **SHOP)).choose(visitor=first)
    now[0] += 990
    shop.choose(visitor=second), store.track("revenue", second, 10)
    now[0] += 20
    store.track("revenue", second, 50), store.link(first, second)
    now[0] += 1100
    assert [sum(getattr(row, it) for row in shop.history()) for it in ("total", "late_total")] == [60, 0]


@pytest.mark.parametrize("window", [100, 10_000])
def test_a_new_window_does_not_move_the_time_of_a_ticket(worker, now, window):
    shop = (store := worker()).bandit("shop", **SHOP)
    for step in (
        lambda: store.track("revenue", "user", 77),
        lambda: shop.choose(visitor="cookie"),
        lambda: store.track("revenue", "user", 5),
    ):
        step()
        now[0] += 50
    store.bandit("shop", expire_after=window, update=True), store.link("cookie", "user")
    now[0] += 1100
    assert sum(it[2] for it in results(shop)) == 5


def test_a_link_can_be_sent_again_after_a_kill_before_any_write(worker, now):
    shop = (store := worker()).bandit("shop", **SHOP)
    for number in itertools.count():
        ids = [f"{number}a", f"{number}b"][:: 1 if number % 2 else -1]
        for id in ids:
            shop.choose(visitor=id), store.track("revenue", id, 5)
            now[0] += 0.1
        was_killed = True
        with worker() as doomed, contextlib.suppress(Killed), before_query(number, kill):
            was_killed = doomed.link(*ids)
        store.link(*ids)
        if not was_killed:
            break
    now[0] += 1100
    assert [sum(it[place] for it in results(shop)) for place in (1, 2)] == [number + 1, 10 * (number + 1)]


def test_an_event_that_races_a_link_is_not_lost(worker, now):
    shop, other = (store := worker()).bandit("shop", **SHOP), worker()
    for number in range(8):
        shop.choose(visitor=f"a{number}")
        now[0] += 0.01
        with before_query(number, lambda: other.link(f"a{number}", f"b{number}")) as acted:  # noqa: B023
            store.track("revenue", f"b{number}", 5)
        if not acted:
            other.link(f"a{number}", f"b{number}")
    now[0] += 1100
    assert sum(it[2] for it in results(shop)) == 40


def test_forgetting_either_leaves_nothing_of_both(tmp_path):
    def visits():
        with contextlib.closing(sqlite3.connect(tmp_path / "db")) as file:
            return [it for (it,) in file.execute("SELECT tickets FROM visits")]

    with open_store(tmp_path / "db") as store:
        bandits = [store.bandit(name, **SHOP) for name in ("one", "two")]
        for bandit in bandits:
            bandit.choose(visitor="cookie-1")
        store.link("cookie-1", "user-7"), store.track("revenue", "user-7", event="order-881")
        assert not any(text in it for it in visits() for text in (b"cookie-1", b"user-7", b"order-881"))
        assert [it.forget_visitor("user-7") for it in bandits] == [True, True]
        assert (visits(), bandits[1].ticket_of("cookie-1")) == ([], None)


def test_the_ids_can_be_used_again_at_once_after_they_are_forgotten(worker):
    shop, _ = (store := worker()).bandit("shop", **SHOP), store.bandit("other", **SHOP)
    shop.choose(visitor="cookie"), store.link("cookie", "user"), shop.forget_visitor("user")
    receipts = [store.track("revenue", it) for it in ("cookie", "user")]
    assert receipts == [{"other": Receipt.UNKNOWN, "shop": Receipt.UNKNOWN}] * 2


def test_a_placeholder_is_soon_refused():
    with open_store(":memory:") as store:
        for number in range(31):
            store.link("kiosk", f"user-{number}")
        with pytest.raises(ValueError, match="no one's id"):
            store.link("cookie", "undefined")
        with pytest.raises(ValueError, match="at most 32 ids"):
            store.link("kiosk", "one more")
