"""One conformance suite, on SQLite, Redis and Redis Cluster. Each `worker()` is a store of its own, as in a process."""

import asyncio
import contextlib
import json
import math
import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import numpy as np
import pytest
import trio
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from processes import in_a_fork
from stores import RATES, Site, counts, serve

import coroband
from coroband.adapters.cli import main
from coroband.adapters.store import Receipt, StoreError, open_store


def test_each_key_learns_apart(worker):
    bandit = worker().bandit("h", arms=["a", "b", "c"], seed=0)
    served = serve(bandit, 400, "DE")
    assert served["b"] > 300
    assert counts(bandit, "DE") == served == bandit.status("DE").traffic
    assert bandit.standings("DE")[0].arm == "b"
    assert counts(bandit, "FR") == counts(bandit) == {"a": 0, "b": 0, "c": 0}
    assert list(bandit.keys()) == ["DE"]


@pytest.mark.parametrize("missing_reward", [None, 0])
def test_any_worker_may_report_any_ticket_once(worker, now, missing_reward):
    one, other = (worker().bandit("h", arms=3, missing_reward=missing_reward, expire_after=60) for _ in range(2))
    first, *tickets, last = (one.choose("k") for _ in range(40))
    assert quote(first.id, safe="") == first.id
    with pytest.raises(coroband.RewardError):
        other.report(first.id, math.nan)
    assert {other.report(ticket.id, 1) for ticket in (first, *tickets)} == {Receipt.LEARNT}
    one.choose("k")
    assert {bandit.report(ticket.id, 1) for ticket in tickets for bandit in (one, other)} == {Receipt.DUPLICATE}
    guesses = [last.id[:at] + ("A" if char != "A" else "B") + last.id[at + 1 :] for at, char in enumerate(last.id)]
    strangers = ["", None, "é" * 48, worker().bandit("other", arms=3).choose("k").id]
    assert {other.report(id, 1) for id in guesses + strangers} == {Receipt.UNKNOWN}
    assert one.status("k").pending == 2
    now[0] += 60
    assert other.report(last.id, 1) is Receipt.EXPIRED
    status = other.status("k")
    assert (status.served, status.pending, status.expired) == (41, 0, 2)
    assert sum(counts(other, "k").values()) == status.learnt == (39 if missing_reward is None else 41)
    other.choose("k")
    assert other.report(last.id, 1) is Receipt.EXPIRED


def test_workers_that_handle_one_request_each_still_learn(where, now):
    rng, served = random.Random(0), Counter()
    for _ in range(200):
        now[0] += 1
        with open_store(where, clock=lambda: now[0]) as store:
            bandit = store.bandit("h", arms=["a", "d"], missing_reward=0, expire_after=5, seed=0)
            id, arm = bandit.choose()
            served[arm] += 1
            if rng.random() < RATES[arm]:
                bandit.report(id, 1)
    assert served["d"] > 160  # its first two rounds are even


@pytest.mark.parametrize("seed", range(2))
def test_an_arm_is_not_favoured_for_being_clicked_sooner(tmp_path, now, seed):
    rates = {0: 0.3, 1: 0.45}
    with contextlib.ExitStack() as stack:
        stores = [stack.enter_context(open_store(tmp_path / "db", clock=lambda: now[0])) for _ in range(3)]
        workers = [store.bandit("h", arms=2, missing_reward=0, seed=seed) for store in stores]
        site = Site(now, rates, waits=[1, 55])
        (first, _), _, (last, _) = (site.run(workers, 50, rate=20) for _ in range(3))
        assert first[1] > 120  # although it has had no click
        assert last[1] > 900
        assert {row.arm: row.mean for row in workers[0].standings()} == pytest.approx(rates, abs=0.05)


def test_pulls_that_were_never_served_are_no_zeros_and_an_idle_workers_silences_count_in_the_end(worker, now):
    idle, other = (worker().bandit("h", arms=1, missing_reward=0) for _ in range(2))
    tickets = [idle.choose() for _ in range(1010)]
    assert 1000 <= (known := other.status().served) < 1009  # the last few came from memory
    other.report(tickets[-1].id, 1)
    now[0] += 100
    other.observe(0, 0, 0)  # which ends the round
    assert counts(other) == {0: known + 1}
    idle.flush()
    assert (counts(other), other.status().expired) == ({0: 1010}, 1009)


def test_four_threads_that_report_one_ticket_at_once_count_it_once(worker):
    bandits, barrier = [worker().bandit("h", arms=2) for _ in range(2)] * 2, threading.Barrier(4)
    ids = [bandits[0].choose().id for _ in range(80)]

    def report_each(bandit):
        return [(barrier.wait(timeout=30), bandit.report(id, 1).value)[1] for id in ids]

    with ThreadPoolExecutor(4) as pool:
        receipts = {tuple(sorted(four)) for four in zip(*pool.map(report_each, bandits), strict=True)}
    assert receipts == {("duplicate", "duplicate", "duplicate", "learnt")}
    assert sum(counts(bandits[0]).values()) == 80


@pytest.mark.filterwarnings("ignore:.*multi-threaded")
@pytest.mark.parametrize("lives", [range(1, 21), [450, 450]], ids=["short", "long"])
def test_workers_that_are_frozen_lose_next_to_no_silences(worker, now, lives):
    rng, clicks, reporter = random.Random(0), 0, worker().bandit("h", arms=2, missing_reward=0)
    frozen = worker().bandit("h")
    frozen.observe_round({0: (5000, 1000), 1: (5000, 1000)})  # so that its rounds are long enough to serve from memory
    for requests in lives:
        now[0] += 1
        for id in in_a_fork(lambda count=requests: [frozen.choose().id for _ in range(count)]):
            if rng.random() < 0.2:
                clicks += reporter.report(id, 1) is Receipt.LEARNT
    now[0] += 61
    status = reporter.status()
    assert sum(requests - requests // 100 for requests in lives) <= status.learnt <= sum(lives)
    assert status.learnt - status.expired == clicks


@pytest.mark.parametrize("seed", range(3))
def test_a_launch_favours_no_arm(now, seed):
    """Rewards are five times as high at first, when the poor arms have most of their pulls. They have no noise."""
    with open_store(":memory:", clock=lambda: now[0]) as store:
        bandit, served = store.bandit("h", arms=3, seed=seed), []
        for number in range(1500):
            id, arm = bandit.choose()
            bandit.report(id, (0.1, 0.1, 0.16)[arm] * (5 if number < 300 else 1))
            served.append(arm)
        best, *others = bandit.standings()
    assert [len(set(served[start : start + 8])) for start in range(0, 32, 8)] == [3] * 4  # no arm is served alone
    assert (best.arm, [best.mean / row.mean for row in others]) == (2, pytest.approx([1.6, 1.6], abs=0.05))


@pytest.mark.parametrize("seats", [2, 32])
def test_arms_come_and_go_under_every_key(worker, elsewhere, now, seats):
    editor, other = (it.bandit("h", arms=["a", "b", "c"], seats=seats, seed=0) for it in (elsewhere, worker()))
    before = serve(other, 300, "x")
    serve(other, 50, "y")
    editor.add("d")
    now[0] += 1
    assert counts(editor, "x")["b"] == before["b"]
    assert serve(other, 400, "x")["d"] > 200 < serve(other, 400, "y")["d"]
    late = next(ticket for _ in range(99) if (ticket := editor.choose("x")).arm == "d")
    editor.remove("d")
    assert "d" not in serve(editor, 20, "x")
    now[0] += 1
    assert serve(other, 100, "y").most_common(1)[0][0] == "b"
    assert other.report(late.id, 1) is Receipt.SPARE
    assert other.arms == ["a", "b", "c"]
    assert seats == 2 or counts(other, "x")["b"] > before["b"]


def test_a_start_up_list_that_edits_have_outdated_changes_nothing(worker):
    bandit = worker().bandit("h", arms=["a", "b"], missing_reward=0)
    bandit.add("c")
    bandit.add("c")
    bandit.remove("a")
    for arms in (["a", "b"], ["c", "b"], None):
        assert worker().bandit("h", arms=arms, missing_reward=0).arms == ["b", "c"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda store: store.bandit("h", expire_after=5), "expire_after is 60.0, not 5.0.*update=True"),
        (lambda store: store.bandit("h", ["a", "z"]), r"lack \['z'\].*also have \['b'\]"),
        (lambda store: store.bandit("h", 2), "its arms are"),
        (lambda store: store.bandit("new"), r"no bandit 'new', only \['h'\]"),
        (lambda store: store.bandit("new", "ab"), "list of names"),
        (lambda store: store.bandit("new", ["a", "a"]), "distinct"),
        (lambda store: store.bandit("new", [1, 2]), "must be text"),
        (lambda store: store.bandit("new", 2, missing_reward=2), "missing_reward must be"),
        (lambda store: store.bandit("new", 2, expiry=2), "no setting 'expiry'"),
        (lambda store: store.bandit("new", 2, bounds=None, minimize=True), "give missing_reward"),
        (lambda store: store.bandit("new", 257, pooled=True), "at most 256 arms"),
        (lambda store: store.bandit("new", 2, pooled="yes"), "True or False"),
        (lambda store: store.bandit("new", 2, pooled=np.arange(2)), "pooled must be True or False"),
        (lambda store: store.bandit("h", ["c"], bounds=None, update=True), "bounds .* cannot change.*another name"),
        (lambda store: store.bandit("h", minimize=True, update=True), "minimize .* cannot change"),
        (lambda store: store.bandit("h", 2, update=True), "between names and a number"),
        (lambda store: store.bandit("h").choose(7), "convert it with str"),
        (lambda store: store.bandit("h").choose("k" * 1001), "at most 1,000"),
        (lambda store: store.bandit("h").observe("z", 1, 1, key="k"), "no arm 'z'"),
        (lambda store: store.bandit("h").observe("a", 1, 2, key="k"), "outside the bounds"),
        (lambda store: [store.bandit("h").remove(arm) for arm in "ab"], "last arm"),
    ],
)
def test_a_wrong_call_says_what_is_wrong_and_stores_nothing(worker, call, message):
    store = worker()
    bandit = store.bandit("h", arms=["a", "b"])
    with pytest.raises((TypeError, ValueError), match=message):
        call(store)
    assert (store.bandits(), list(bandit.keys())) == (["h"], [])


def test_names_and_keys_stay_text(worker):
    texts = [
        "007",
        "7",
        "",
        " 7",
        "{a}",
        "a:b",
        "*",
        "'; DROP TABLE fields; --",
        "\0",
        "\ud800",
        "é",
        "e\u0301",
        "null",
    ]
    store = worker()
    for name in texts:
        bandit = store.bandit(name, arms=texts)
    for number, key in enumerate(texts, 1):
        bandit.observe(key, number, 1, key=key)
    assert (store.bandits(), sorted(bandit.keys()), bandit.arms) == (sorted(texts), sorted(texts), texts)
    assert [counts(bandit, key)[key] for key in texts] == list(range(1, len(texts) + 1))


def test_a_warm_start_a_plan_and_a_horizon(worker):
    bandit = worker().bandit("h", arms=["a", "b"], bounds=(1, 5), horizon=5000)
    bandit.observe("a", 1000, 2000)
    bandit.observe("b", 1000, 4000)
    assert bandit.plan(5000) == {"b": 5000}
    bandit.observe("b", 5000, 20_000)
    assert bandit.standings()[0].mean == 4
    ticket = bandit.choose()
    assert (ticket.arm, bandit.report(ticket.id, 5)) == ("b", Receipt.SPARE)


def test_keys_and_bandits_can_be_deleted(worker, now):
    store, other = worker(), worker()
    bandit = store.bandit("h", arms=10**9)
    old, _, _ = (bandit.choose(key) for key in ("x", "y", "z"))
    assert (bandit.delete_key("x"), bandit.delete_key("x")) == (True, False)
    assert (bandit.drop_idle_keys(1), bandit.report(old.id, 1)) == (0, Receipt.UNKNOWN)
    now[0] += 100
    bandit.choose("x")
    assert (bandit.drop_idle_keys(50), list(bandit.keys()), bandit.report(old.id, 1)) == (2, ["x"], Receipt.UNKNOWN)
    assert (other.delete_bandit("h"), other.delete_bandit("h"), store.bandits()) == (True, False, [])
    with pytest.raises(StoreError, match="deleted"):
        bandit.choose("x")
    assert (list(bandit.keys()), store.bandit("h", arms=2).arms) == ([], 2)


def test_a_ticket_can_name_any_of_the_most_arms(worker):
    bandit = worker().bandit("h", arms=10**18, seed=0)
    assert {bandit.report(bandit.choose().id, 1) for _ in range(40)} == {Receipt.LEARNT}


def test_threads_open_and_serve_at_once(worker):
    stores = [worker(), worker()]

    def run(number):
        return serve(stores[number % 2].bandit("h", arms=["a", "b"], seed=0), 80)

    with ThreadPoolExecutor(6) as pool:
        served = sum(pool.map(run, range(6)), Counter())
    stores[1].close()
    assert counts(stores[0].bandit("h")) == served


@pytest.mark.parametrize("run", [trio.run, lambda function: asyncio.run(function())], ids=["trio", "asyncio"])
def test_it_can_be_awaited(worker, run):
    bandit = worker().bandit("h", arms=2)

    async def request():
        return await bandit.report_async((await bandit.choose_async("k")).id, 1)

    assert run(request) is Receipt.LEARNT


def test_status_shows_it_all_as_text(where):
    with open_store(where) as store:
        bandit = store.bandit("h", arms=["[red]a\x1b[2J", "b"])
        bandit.observe("b", 200, 50, key="DE")
        bandit.choose("DE")
    table, summary = (
        CliRunner().invoke(main, ["status", where, *more]) for more in ([], ["h", "--key", "DE", "--json"])
    )
    assert all(part in table.stdout for part in ("h, key DE: 1 served, 1 pending", "[red]a\\x1b[2J", "0.195 to 0.314"))
    (key,) = json.loads(summary.stdout)["bandits"][0]["keys"]
    assert [(arm["count"], arm["mean"]) for arm in key["arms"]] == [(200, 0.25), (0, None)]


STEPS = st.tuples(st.sampled_from(["choose", "choose", "report", "wait", "add", "remove"]), st.integers(0, 99))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(st.sampled_from([None, 0.5]), st.lists(STEPS, min_size=8, max_size=20))
def test_every_ticket_is_counted_once_for_its_own_arm(tmp_path_factory, missing_reward, steps):
    path, now, tickets, clicked = tmp_path_factory.mktemp("store") / "db", 0, [], set()
    with open_store(path, clock=lambda: now) as one, open_store(path, clock=lambda: now) as other:
        workers = [it.bandit("h", arms=3, missing_reward=missing_reward, seats=64, seed=0) for it in (one, other)]
        ids, in_play = 3, [0, 1, 2]
        for step, number in steps:
            bandit = workers[number % 2]
            if step == "choose":
                tickets += [bandit.choose() for _ in range(number * 2)]
                assert not number or tickets[-1].arm in in_play
            elif step == "wait":
                now += number**2 / 100
            elif step == "add":
                bandit.add(ids)
                ids, in_play = ids + 1, [*in_play, ids]
            elif step == "remove" and len(in_play) > 1:
                bandit.remove(in_play.pop(number % len(in_play)))
            elif step == "report":
                for ticket in tickets[-number::4]:
                    if bandit.report(ticket.id, 1) in (Receipt.LEARNT, Receipt.SPARE):
                        assert ticket not in clicked
                        clicked.add(ticket)
        now += 61
        other.close()
        counted = Counter(ticket.arm for ticket in (clicked if missing_reward is None else tickets))
        status = workers[0].status()
        assert {row.arm: row.count for row in status.standings} == {arm: counted[arm] for arm in in_play}
        assert (status.served, status.served - status.expired) == (len(tickets), len(clicked))
