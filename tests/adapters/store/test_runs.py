"""Pausing, shipping, restarting, ceilings, forced visits, values and the record of changes."""

import math
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from stores import counts, serve

from coroband.adapters.planning import plan
from coroband.adapters.store import Receipt, StoreError, open_store
from coroband.adapters.tickets.sampler import Belief, Sampler

KINDS = pytest.mark.parametrize(("key", "pooled"), [(None, False), ("DE", True)])
VISITORS = [f"u{it}" for it in range(30)]


def arms_of(bandit, key=None):
    return {it: bandit.choose(key, visitor=it).arm for it in VISITORS}


@KINDS
def test_a_paused_arm_is_served_to_nobody_and_keeps_its_results(worker, key, pooled):
    bandit, other = (worker().bandit("h", list("abc"), seed=0, pooled=pooled) for _ in range(2))
    serve(bandit, 500, key)
    before = counts(bandit, key)["b"]
    other.pause("b")
    served = serve(bandit, 500, key)
    assert (served["b"], served["c"] > served["a"], counts(bandit, key)["b"]) == (0, True, before)
    slate, offered = bandit.choose_many(2, key), bandit.choose(key, among=["a", "b"])
    assert ({it.arm for it in slate}, offered.arm, offered.probability) == ({"a", "c"}, "a", 1)
    assert "b" not in {*bandit.plan(100, key), *(bandit.preview(it, key) for it in VISITORS), bandit.choose("new").arm}
    assert bandit.split(key)["b"] == 0
    other.resume("b")
    assert serve(bandit, 300, key)["b"] > 200


@KINDS
def test_its_visitors_see_another_count_for_neither_and_get_it_back(worker, now, key, pooled):
    bandit = worker().bandit("h", list("abc"), seed=0, pooled=pooled, sticky_for=10**6, missing_reward=0)
    tickets = {it: bandit.choose(key, visitor=it) for it in VISITORS}
    now[0] += 50
    theirs = [it for it in VISITORS if tickets[it].arm == "b"]
    for _ in range(2):
        bandit.pause("b")
        assert bandit.ticket_of(theirs[0], key) == tickets[theirs[0]]  # until they see another
        meanwhile = arms_of(bandit, key)
        assert ("b" in meanwhile.values(), arms_of(bandit, key)) == (False, meanwhile)
        assert [bandit.preview(it, key) for it in VISITORS] == list(meanwhile.values())
        assert {bandit.report(bandit.ticket_of(it, key).id, 1) for it in theirs} == {Receipt.SPARE}
        now[0] += 1
        bandit.resume("b")
        assert {it: bandit.choose(key, visitor=it) for it in VISITORS} == tickets
    now[0] += 100
    assert (counts(bandit, key), bandit.status(key).written_off) == (Counter(it.arm for it in tickets.values()), 0)


def test_a_pause_does_not_crown_another_arm(worker, now):
    """A third of each arm's visitors come back and buy. Those of the paused arm do so under the other."""
    bandit = worker().bandit("h", list("ab"), seed=0, missing_reward=0, expire_after=1000, floor=0.5)
    arms = [bandit.choose(visitor=str(it)).arm for it in range(600)]
    bandit.pause("b")
    for visitor in range(0, 600, 3):
        bandit.report(bandit.choose(visitor=str(visitor)).id, 1)
    now[0] += 1100
    status, found = bandit.status(), plan(bandit)
    assert (status.written_off, "paused" in status.warnings[0]) == (arms.count("b"), True)
    assert (found.outcome, "'b' is paused" in found.verdict) == ("open", True)


@pytest.mark.parametrize("how", ["one short pause", "many pauses", "shipping"])
def test_visitors_who_buy_under_another_arm_make_no_winner(worker, now, how):
    bandit = worker().bandit("h", list("ab"), seed=0, missing_reward=0, expire_after=1000, floor=0.5)
    arms = [bandit.choose(visitor=str(it)).arm for it in range(600)]
    turns = 20 if how == "many pauses" else 1
    for turn in range(turns):
        bandit.ship("a") if how == "shipping" else bandit.pause("b")
        for visitor in range(3 * turn, 600, 3 * turns):
            bandit.report(bandit.choose(visitor=str(visitor)).id, 1)
        now[0] += 40 / turns
        bandit.reopen() if how == "shipping" else bandit.resume("b")
    now[0] += 1100
    assert (bandit.status().written_off, plan(bandit).outcome) == (
        600 if how == "shipping" else arms.count("b"),
        "open",
    )


def test_with_no_visitors_the_open_tickets_outlast_shipping(worker, now):
    id, _ = (bandit := worker().bandit("h", list("ab"), missing_reward=0)).choose()
    bandit.ship("a")
    now[0] += 30
    assert bandit.report(id, 1) is Receipt.LEARNT
    now[0] += 40
    assert (bandit.status().learnt, bandit.status().written_off) == (1, 0)


def test_the_shipped_arm_can_be_reported_and_outlasts_its_ceiling(worker):
    bandit = (store := worker()).bandit("h", list("ab"), seed=0, missing_reward=0, ceiling={"b": 0.1})
    visitor = next(it for it, arm in arms_of(bandit).items() if arm == "a")
    bandit.ship("b")
    assert bandit.report(bandit.ticket_of(visitor, arm="b").id, 1) is Receipt.SPARE
    assert store.bandit("h", ["b"], update=True).arms == ["b"]


def test_a_key_that_has_just_become_busy_shows_the_rates_of_all_its_tickets(worker, now):
    bandit, rates = worker().bandit("h", list("abc"), seed=0, missing_reward=0, floor=0.15), {"a": 3, "b": 10, "c": 17}
    seen = Counter()
    for _ in range(1020):
        now[0] += 2
        seen[(ticket := bandit.choose("DE")).arm] += 1
        if seen[ticket.arm] % rates[ticket.arm] == 0:
            bandit.report(ticket.id, 1)
    now[0] += 100
    means = {it.name: it.mean for it in plan(bandit, key="DE").arms}
    assert means == pytest.approx({arm: 1 / every for arm, every in rates.items()}, abs=0.04)


def test_a_paused_winner_stays_the_winner(worker):
    serve(bandit := worker().bandit("h", list("abc"), seed=0, floor=0.2), 800)
    bandit.pause("b")
    serve(bandit, 800)
    assert (plan(bandit).arms[0].name, plan(bandit).verdict.endswith("to use it, resume it.")) == ("b", True)


def test_one_of_a_billion_can_be_paused_and_capped(worker):
    bandit = worker().bandit("h", 10**9, ceiling={5: 0.1})
    bandit.pause(7)
    assert (bandit.choose(among=[7, 8]).arm, bandit.choose().probability) == (8, pytest.approx(1e-9))


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ("pause a, pause b, pause c", "last arm that is served"),
        ("pause a, pause b, remove c", "last arm that is served"),
        ("pause a, ship a", "both shipped and paused"),
        ("ship a, pause a", "both shipped and paused"),
        ("ship a, remove a", "is shipped, so it cannot be removed"),
        ("remove a, ship a", "was removed"),
        ("pause z", "has no arm 'z'"),
    ],
)
def test_what_would_leave_nothing_to_serve_is_refused(worker, steps, words):
    bandit, (*first, (action, arm)) = worker().bandit("h", list("abc")), map(str.split, steps.split(", "))
    for each, its in first:
        getattr(bandit, each)(its)
    before = bandit.run, bandit.changes()
    with pytest.raises(ValueError, match=words):
        getattr(bandit, action)(arm)
    assert (bandit.run, bandit.changes()) == before


@KINDS
def test_everyone_gets_a_shipped_arm_through_a_deploy_until_it_is_reopened(worker, key, pooled):
    bandit = worker().bandit("h", list("abc"), seed=0, floor=0.2, sticky_for=10**6, pooled=pooled)
    serve(bandit, 800, key)
    before, verdict = arms_of(bandit, key), plan(bandit).verdict
    bandit.ship("b")
    deployed, served = worker().bandit("h", list("abcd"), floor=0.1, update=True), bandit.status(key).served
    ticket = deployed.choose(key)
    assert {ticket.arm, deployed.preview("new", key), *arms_of(deployed, key).values()} == {"b"}
    assert (ticket.probability, deployed.report(ticket.id, 1), deployed.choose_many(2, key)[0].arm) == (
        1,
        Receipt.SPARE,
        "b",
    )
    assert (deployed.split(key)["b"], deployed.plan(9, key), deployed.choose(key, among=["c"]).arm) == (
        1,
        {"b": 9},
        "c",
    )
    assert (deployed.run.shipped[::2], deployed.run.shipped.verdict) == (("b", "winner"), verdict)
    assert bandit.status(key).served == served
    bandit.reopen()
    assert (arms_of(deployed, key), deployed.run.shipped) == (before, None)


def test_a_shipped_request_writes_nothing(tmp_path):
    with open_store(tmp_path / "db") as store:
        store.bandit("h", list("ab")).ship("a")
    with open_store(tmp_path / "db", read_only=True) as store:
        bandit = store.bandit("h")
        tickets = bandit.choose("new"), bandit.choose(visitor="u"), bandit.ticket_of("v")
        assert {(it.arm, bandit.report(it.id, 1)) for it in tickets} == {("a", Receipt.SPARE)}


@KINDS
def test_a_restart_begins_from_nothing_and_the_earlier_run_is_read_as_it_stood(worker, elsewhere, now, key, pooled):
    bandit = worker().bandit("h", list("abc"), seed=0, floor=0.2, missing_reward=0, pooled=pooled)
    serve(bandit, 800, key)
    pending, verdict, theirs = bandit.choose(key, visitor="u"), plan(bandit).verdict, elsewhere.bandit("h")
    bandit.pause("a"), bandit.ship("b"), bandit.restart()
    now[0] += 1000
    assert (bandit.run[::3], bandit.run.shipped, bandit.history(), list(bandit.keys())) == ((2, []), None, [], [])
    assert (bandit.report(pending.id, 1), bandit.ticket_of("u", key)) == (Receipt.SPARE, None)
    assert (bandit.report(theirs.choose(key).id, 1), bandit.status(key).served) == (Receipt.LEARNT, 1)
    (first,) = bandit.runs()
    assert (first.run.number, first.run.shipped.arm, first.status(key).pending) == (1, "b", 1)
    assert (plan(first).verdict.startswith(verdict[:18]), first.status(key).served) == (True, 801)
    for change in first.choose, first.restart, lambda: first.pause("c"), lambda: first.observe("a", 1, 1):
        with pytest.raises(StoreError, match="this run has ended"):
            change()


def test_ten_earlier_runs_are_kept_and_deleting_leaves_none(redis_server):
    redis_server.client.flushall()
    with open_store(redis_server.url) as store:
        bandit = store.bandit("h", list("ab"))
        for number in range(12):
            serve(bandit, 40 + number), bandit.choose(visitor="u"), bandit.restart()
        assert [(it.run.number, it.status().learnt) for it in bandit.runs()] == [
            (it + 1, 40 + it) for it in range(2, 12)
        ]
        store.delete_bandit("h")
    assert len(redis_server.client.keys()) == 4  # the format, the list of names, and two notes of the deletion


@KINDS
def test_a_ceiling_holds_and_the_rest_goes_to_the_next_best(worker, key, pooled):
    bandit = worker().bandit("h", list("abc"), seed=0, pooled=pooled, ceiling={"b": 0.1}, floor={"a": 0.05})
    serve(bandit, 1500, key)
    served, tickets = serve(bandit, 1000, key), [bandit.choose(key) for _ in range(50)]
    assert (90 <= served["b"] <= 110, served["c"] > 700, served["a"] >= 45) == (True, True, True)
    assert {it.probability for it in tickets if it.arm == "b"} == {0.1}
    assert (bandit.split(key)["b"], bandit.plan(1000, key)["b"]) == (pytest.approx(0.1), 100)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"ceiling": 0.3}, "add up to 0.9"),
        ({"ceiling": {"a": 0.1}, "floor": 0.2}, "ceiling of 'a' is under its floor"),
        ({"ceiling": {"z": 0.1}}, "no arm 'z'"),
        ({"ceiling": {"a": 2}}, "ceiling of 'a'"),
        ({"values": {"z": 1}}, "no arm 'z'"),
        ({"values": {"a": math.nan}}, "must be JSON"),
        ({"values": {"a": {1, 2}}}, "must be JSON"),
        ({"values": {"a": "x" * 9000}}, "8,192 bytes"),
        ({"unit": "x" * 17}, "1 to 16 characters"),
    ],
)
def test_settings_that_cannot_hold_are_refused(settings, words):
    with open_store(":memory:") as store, pytest.raises(ValueError, match=words):
        store.bandit("h", list("abc"), **settings)


def test_a_pause_that_the_ceilings_cannot_bear_is_refused(worker):
    with pytest.raises(ValueError, match=r"add up to 0\.2"):
        worker().bandit("h", list("abc"), ceiling={"b": 0.1, "c": 0.1}).pause("a")


@given(
    st.lists(st.tuples(st.integers(0, 9), st.floats(0, 0.12), st.floats(0, 0.5)), min_size=2, max_size=8), st.booleans()
)
def test_shares_keep_between_floors_and_ceilings_and_add_up(arms, has_a_ranking):
    pulls, floors = ({arm: it[place] for arm, it in enumerate(arms) if it[place]} for place in (0, 1))
    ceilings = {arm: least + room for arm, (_, least, room) in enumerate(arms) if arm}
    ranking = [Belief(arm, -arm, 0.1, 0.1) for arm in range(len(arms) * has_a_ranking)]
    shares = Sampler(len(arms), pulls, floors, ranking, ceilings=ceilings).chances(None, ()).of_each_arm()
    assert sum(shares.values()) == pytest.approx(1)
    assert all(floors.get(it, 0) - 1e-9 <= shares.get(it, 0) <= ceilings.get(it, 1) + 1e-9 for it in range(len(arms)))


def test_a_forced_visit_counts_nothing_and_does_not_stick(worker):
    bandit = worker().bandit("h", list("ab"))
    bandit.pause("b")
    ticket = bandit.choose(visitor="qa", force="b")
    assert (ticket.arm, bandit.report(ticket.id, 1), bandit.ticket_of("qa")) == ("b", Receipt.SPARE, None)
    assert (bandit.status().served, bandit.choose(visitor="qa").arm) == (0, "a")


def test_an_arm_carries_any_json(worker):
    worker().bandit("h", list("abc"), values={"a": 1, "b": {"price": [12]}})
    bandit = worker().bandit("h")
    bandit.choose(force="b").value["price"].clear()
    assert [bandit.choose(among=[it]).value for it in "abc"] == [1, {"price": [12]}, "c"]
    assert worker().bandit("h", values={"a": True}, update=True).choose(force="a").value is True
    assert worker().bandit("plain", 1).choose().value == 0


def test_changes_are_recorded_once_each_up_to_a_bound(worker, now):
    bandit = worker().bandit("h", list("ab"))
    now[0] += 60
    bandit.pause("a"), bandit.pause("a"), bandit.resume("a"), bandit.ship("b"), bandit.reopen(), bandit.restart()
    worker().bandit("h", list("ac"), floor=0.1, update=True)
    assert " ".join(it.kind for it in bandit.changes()) == "create pause resume ship reopen restart add remove setting"
    assert [(it.time.timestamp(), *it[2:]) for it in bandit.changes()[:2]] == [
        (1000, "made, with 2 arms", "Python"),
        (1060, "paused 'a'", "Python"),
    ]
    for _ in range(101):
        bandit.pause("a"), bandit.resume("a")
    assert len(bandit.changes()) == 200


def test_a_restart_that_the_server_lost_is_put_back(redis_server, now):
    redis_server.client.flushall()
    with open_store(redis_server.url, clock=lambda: now[0]) as store:
        bandit = store.bandit("h", list("ab"))
        saved = {name: redis_server.client.get(name) for name in redis_server.client.keys("coroband:bandits:*")}
        bandit.restart()
        redis_server.client.mset(saved)
        assert bandit.changes()[-1].kind == "restart"
