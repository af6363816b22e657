"""Goals, and the events that count towards them."""

import contextlib
import itertools
import random
import statistics
import threading
from collections import Counter, defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st
from interruptions import before_each_query, before_query
from stores import sums

from coroband import RewardError
from coroband.adapters.planning import plan
from coroband.adapters.store import Receipt, open_store

GOALS = {"revenue": {"count": "sum"}, "cart": {"count": "any"}}
SHOP = {"arms": ["a", "b"], "expire_after": 1000, "goals": GOALS, "seed": 0}


class Killed(BaseException):
    pass


def kill():
    raise Killed


def totals(bandit, goal=None):
    """The visitors who are final, and what they come to."""
    counts, amounts = sums(bandit.history(goal=goal))
    return counts.total(), pytest.approx(
        sum(row.total for row in bandit.history(goal=goal)) if amounts or counts else 0
    )


@pytest.fixture
def store(now):
    with open_store(":memory:", clock=lambda: now[0]) as store:
        yield store


@pytest.mark.parametrize("pooled", [False, True])
def test_orders_add_up_and_count_once(worker, now, pooled):
    first, second = worker(), worker()
    shop, other = first.bandit("shop", **SHOP, pooled=pooled), first.bandit("other", ["x"])
    assert second.track("revenue", "u1", 500, event="before") == {"shop": Receipt.UNKNOWN}
    shop.choose("DE", visitor="u1"), shop.choose("DE", visitor="u2"), other.choose(visitor="u1")
    orders = [("before", 500), ("o1", 59.9), ("o2", 20.1), ("o1", 59.9), ("r1", -59.9)]
    receipts = [second.track("revenue", "u1", amount, event=id)["shop"].value for id, amount in orders]
    assert receipts == ["duplicate", "learnt", "learnt", "duplicate", "learnt"]
    assert [second.track("cart", "u1") for _ in range(2)] == [{"shop": Receipt.LEARNT}] * 2
    assert (first.track("typo", "u1"), sum(it.total for it in shop.so_far(goal="cart").values())) == ({}, 1)
    now[0] += 1001
    assert first.track("revenue", "u2", 7) == {"shop": Receipt.EXPIRED}
    assert (totals(shop), totals(shop, "cart"), shop.status("DE").late) == ((2, 20.1), (2, 1), 1)


@given(st.lists(st.tuples(st.integers(0, 5), st.sampled_from(["first", "later"]), st.integers(-90, 90)), max_size=40))
def test_every_goal_has_the_moments_of_its_visitors_totals(events):
    now, goal, expected = 0, {"count": "sum", "cap": 100}, defaultdict(int)
    with open_store(":memory:", clock=lambda: now) as store:
        shop = store.bandit("shop", ["a"], goals={"first": goal, "later": goal})
        for visitor in range(6):
            shop.choose(visitor=str(visitor))
        for visitor, name, amount in events:
            store.track(name, str(visitor), amount)
            expected[name, visitor] += amount
        now = 61
        assert shop.status().capped == sum(abs(expected["first", it]) > 100 for it in range(6))
        for name in ("first", "later"):
            capped, (row,) = [min(max(expected[name, it], -100), 100) for it in range(6)], shop.history(goal=name)
            assert (row.count, row.total, row.sd) == pytest.approx((6, sum(capped), statistics.stdev(capped)), abs=1e-4)


def test_an_event_counts_once_through_a_kill_before_any_write(worker, now):
    shop = worker().bandit("shop", **SHOP)
    for number in itertools.count():
        shop.choose(visitor=(visitor := str(number)))
        for event in ("first", "second"):
            (doomed := worker()).bandit("shop").preview(visitor)
            was_killed = True
            with contextlib.suppress(Killed), before_query(number, kill):
                was_killed = not doomed.track("revenue", visitor, 5, event=event)
            worker().track("revenue", visitor, 5, event=event)
        if not was_killed:
            break
    now[0] += 1001
    assert (number > 3, totals(shop)) == (True, (number + 1, 10 * (number + 1)))


def test_workers_that_race_count_each_event_once(worker, now):
    (shop := worker().bandit("shop", **SHOP)).choose(visitor="u1")
    receipts = []

    def send(store, seed):
        for event in random.Random(seed).sample(range(30), 30):
            receipts.append(store.track("revenue", "u1", event + 1, event=str(event))["shop"])

    threads = [threading.Thread(target=send, args=(worker(), it)) for it in range(4)]
    for action in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            action(thread)
    now[0] += 1001
    assert (Counter(receipts)[Receipt.LEARNT], totals(shop)) == (30, (1, 465))


def test_a_visitor_may_have_more_events_than_there_are_tags(worker, now):
    (shop := (store := worker()).bandit("shop", **SHOP)).choose(visitor="u1")
    for _ in range(260):
        store.track("revenue", "u1", 2)
    now[0] += 1001
    assert totals(shop) == (1, 520)


def test_it_does_not_ask_about_bandits_that_lack_the_goal(store):
    def queries(visitor):
        store.bandit("shop").choose(visitor=visitor)
        store.track("revenue", "stranger")
        asked = []
        with before_each_query(lambda: asked.append(1)):
            store.track("revenue", visitor)
        return len(asked)

    store.bandit("shop", **SHOP)
    alone = queries("u1")
    for number in range(30):
        store.bandit(str(number), 2, goals={"revenue" if number % 2 else "other": {"count": "sum"}})
        if number % 2:
            store.delete_bandit(str(number))
    assert queries("u2") < alone + 5  # it may have to read what it had cached


def test_a_goal_that_is_added_counts_from_then_on(worker, now):
    shop = (store := worker()).bandit("shop", **SHOP)
    shop.choose(visitor="early")
    now[0] += 1
    store.bandit("shop", goals=GOALS | {"error": {"count": "any"}}, update=True)
    shop.choose(visitor="later")
    assert [store.track("error", it)["shop"] for it in ("early", "later")] == [Receipt.SPARE, Receipt.LEARNT]
    now[0] += 1001
    assert (totals(shop), totals(shop, "error"), "'error' added" in shop.changes()[-1].what) == ((2, 0), (1, 1), True)


def test_later_goals_are_compared_within_offers_and_keys(store, now):
    shop, rng = store.bandit("shop", **SHOP | {"arms": list("abc")}, floor=0.3), random.Random(0)
    for visitor in map(str, range(3000)):
        now[0] += 1
        is_keen = rng.random() < 0.5
        shop.choose(rng.choice(["DE", "FR"]), visitor=visitor, among=None if is_keen else ["a", "b"])
        if rng.random() < (0.6 if is_keen else 0.1):
            store.track("cart", visitor)
    now[0] += 1001
    in_germany = sum(it.count for it in plan(shop, key="DE", goal="cart").arms)
    assert (plan(shop, goal="cart").outcome, totals(shop, "cart")[0]) == ("open", 3000)
    assert in_germany == shop.status("DE").served


@pytest.mark.parametrize(("wait", "outcome"), [(0, "b"), (1500, None), (None, "a")])
def test_a_verdict_that_late_refunds_would_overturn_is_withheld(store, now, wait, outcome):
    shop, rng, refunds = store.bandit("shop", **SHOP, floor=0.5), random.Random(0), []
    for visitor in map(str, range(2400)):
        now[0] += 0.1
        if rng.random() < (0.5 if (arm := shop.choose(visitor=visitor).arm) == "a" else 0.3):
            store.track("revenue", visitor, 50)
            refunds += [visitor] * (arm == "a" and rng.random() < 0.7)
    now[0] += wait or 0
    for visitor in refunds if wait is not None else ():
        store.track("revenue", visitor, -50)
    now[0] += 1200
    found = plan(shop)
    assert (found.arms[0].name if found.is_settled else None, "late" in found.verdict) == (outcome, outcome is None)


def test_a_late_refund_is_not_taken_from_the_next_window(store, now):
    (shop := store.bandit("shop", **SHOP)).choose(visitor="u1")
    store.track("revenue", "u1", 50)
    now[0] += 1500
    shop.choose(visitor="u1")
    assert store.track("revenue", "u1", -50) == {"shop": Receipt.EXPIRED}
    now[0] += 1500
    assert (totals(shop), sum(row.late_total for row in shop.history())) == ((2, 50), -50)


@pytest.mark.parametrize("cap", [None, 200])
def test_one_visitor_who_steers_is_warned_of(store, cap):
    shop = store.bandit("shop", ["a", "b"], goals={"revenue": {"count": "sum", "cap": cap}})
    for visitor in map(str, range(30)):
        shop.choose(visitor=visitor)
        store.track("revenue", visitor, 50)
    assert not shop.status().warnings
    store.track("revenue", "7", 6000)
    assert (["give the goal a cap" in it for it in shop.status().warnings], shop.status().capped) == (
        ([], 1) if cap else ([True], 0)
    )
    store.track("revenue", "7", -6000)
    assert (shop.status().warnings, shop.status().capped) == ([], 0)


def test_events_under_a_stand_in_count_for_nothing_but_refunds_do(store, now):
    arm = (shop := store.bandit("shop", **SHOP)).choose(visitor="u1").arm
    for amount in (1, 10, 100):
        store.track("revenue", "u1", amount)
    shop.pause(arm)
    shop.choose(visitor="u1")
    receipts = [store.track("revenue", "u1", it)["shop"] for it in (1000, -1)]
    shop.resume(arm)
    shop.ship(arm)
    receipts += (store.track("revenue", who, it)["shop"] for who, it in [("u1", -1000), ("u1", -10), ("stranger", 5)])
    shop.reopen()
    now[0] += 1001
    assert ([it.value for it in receipts], totals(shop)) == (["spare", "learnt", "spare", "learnt", "spare"], (1, 100))


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([300, "DE", -300], 0),  # the order was before they saw an arm
        ([300, "DE", 40, -120], 40),
        (["DE", 100, "FR", -100], 0),
        (["DE", 20, "wait", "DE", -300, 300], 20),  # the refund overtakes its order
        (["DE", 5, "wait", "DE", 300, -305], 0),
        (["DE", -7], -7),
    ],
)
def test_a_refund_goes_where_its_order_did(store, now, steps, expected):
    shop = store.bandit("shop", **SHOP)
    for step in steps:
        now[0] += 1500 if step == "wait" else 1
        if step != "wait":
            shop.choose(step, visitor="u1") if isinstance(step, str) else store.track("revenue", "u1", step)
    now[0] += 1001
    assert (totals(shop)[1], sum(row.late_total for row in shop.history())) == (expected, 0)


def test_an_id_that_comes_with_another_amount_is_warned_of(store):
    (shop := store.bandit("shop", **SHOP)).choose(visitor="u1")
    store.track("revenue", "u1", 59, event="o1")
    with pytest.warns(RuntimeWarning, match="id of its own"):
        assert store.track("revenue", "u1", -59, event="o1") == {"shop": Receipt.DUPLICATE}
    assert shop.status().repeated == 1


def test_a_second_report_of_another_amount_is_counted_and_warned_of(worker):
    bandit = worker().bandit("h", 2, missing_reward=0, bounds=None)
    (first, _), (second, _), (third, _) = (bandit.choose() for _ in range(3))
    bandit.report(first, 59), bandit.report(second, 1), bandit.cancel(third)
    repeats = [bandit.report(first, 59), bandit.report(second, 1), bandit.report(third, 5), bandit.cancel(first)]
    assert (set(repeats), bandit.status().repeated) == ({Receipt.DUPLICATE}, 0)
    with pytest.warns(RuntimeWarning, match="goals"):
        assert {bandit.report(first, 20), bandit.report(second, -1)} == {Receipt.DUPLICATE}
    assert (bandit.status().repeated, "goals" in bandit.status().warnings[0]) == (2, True)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"goals": ["revenue"]}, "must be a dict"),
        ({"goals": {"r": {"count": "mean"}}}, "'sum'.*'any'"),
        ({"goals": {"r": {"count": "any", "cap": 3}}}, "takes no cap"),
        ({"goals": {"r": {"count": "sum", "gaurd": 3}}}, "no field 'gaurd'"),
        ({"goals": {"r": {"count": "sum", "guard": 20}}}, "a share"),
        ({"goals": {"r" * 101: {"count": "sum"}}}, "1 to 100"),
        ({"goals": {str(it): {"count": "sum"} for it in range(9)}}, "at most 8"),
        ({"goals": GOALS, "bounds": (0, 500)}, "follows from the first"),
        ({"goals": GOALS, "sticky_for": 5}, "at least expire_after"),
        ({"goals": {"r": {"count": "sum", "guard": 0.1}}, "ceiling": {0: 0.5}}, "cannot have a ceiling"),
    ],
)
def test_bad_goals_are_refused(store, settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        store.bandit("shop", 2, **settings)
    assert (store.bandits(), store.track("r", "u1")) == ([], {})


def test_bad_calls_are_refused(store):
    id, _ = (shop := store.bandit("shop", **SHOP)).choose(visitor="u1")
    for call, error, message in [
        (shop.choose, ValueError, "give a visitor"),
        (lambda: shop.report(id, 1), RewardError, "call track"),
        (lambda: store.track("revenue", "u1", float("nan")), RewardError, "nan"),
        (lambda: store.track("revenue", "u1", event=881), TypeError, "must be text"),
        (lambda: plan(shop, goal="carts"), ValueError, "its goals are"),
        (lambda: store.bandit("shop", goals={"cart": {"count": "any"}}, update=True), ValueError, "cannot change"),
        (lambda: store.bandit("shop", goals=GOALS | {"cart": {"count": "sum"}}, update=True), ValueError, "another"),
    ]:
        with pytest.raises(error, match=message):
            call()


async def test_previews_slates_and_a_new_run_from_trio(store, now):
    shop = store.bandit("shop", 5, goals=GOALS | {"error": {"count": "any", "minimize": True, "guard": 0.5}}, horizon=9)
    promised, slate = shop.preview("u1"), shop.choose_many(2, visitor="u1")
    await store.link_async("u1", "account")
    assert (slate[0].arm, await store.track_async("error", "account")) == (promised, {"shop": Receipt.LEARNT})
    now[0] += 61
    shop.restart()
    assert (totals(shop.runs()[0], "error"), store.track("error", "u1")) == ((2, 2), {"shop": Receipt.UNKNOWN})
    assert shop.choose(visitor="account") == shop.choose(visitor="u1")
