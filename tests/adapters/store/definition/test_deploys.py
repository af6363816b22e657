"""`update=True`, and a database that loses some or all of what it held."""

import random

import pytest
from servers import Server, wait_until
from stores import Site, counts, serve

from coroband.adapters.store import Receipt, StoreError, open_store

pytestmark = pytest.mark.filterwarnings("ignore:.*most tickets expire")
on_one_server = pytest.mark.parametrize("where", ["sqlite", "redis", "postgres"], indirect=True)


def figures(standings):
    return {(row.arm, name): getattr(row, name) for row in standings for name in ("count", "mean", "low", "high")}


def test_a_deploy_changes_arms_and_settings_beside_the_old_workers(worker, elsewhere, now):
    before = {"arms": ["a", "b", "c"], "expire_after": 600, "seed": 0}
    old = worker().bandit("h", **before)
    served, pending = serve(old, 200), next(it for _ in range(99) if (it := old.choose()).arm == "b")
    new = elsewhere.bandit("h", arms=["d", "b", "c"], expire_after=30, update=True)
    assert counts(new) == {"b": served["b"], "c": served["c"], "d": 0}
    assert "a" not in serve(new, 50)
    now[0] += 100
    assert serve(old, 300).most_common(1)[0][0] == "d"
    assert new.report(pending.id, 1) is Receipt.LEARNT  # it keeps the time that it was given
    restarted = worker().bandit("h", **before)
    assert {(tuple(it.arms), it.settings["expire_after"]) for it in (old, new, restarted)} == {(("b", "c", "d"), 30)}


@on_one_server
@pytest.mark.parametrize(
    "change",
    [{"seats": 2}, {"half_life": 5000}, {"half_life": "auto"}, {"horizon": 900}, {"seed": 5}, {"pooled": True}],
    ids=str,
)
def test_a_new_setting_of_the_league_keeps_what_is_known(worker, change):
    old = worker().bandit("h", arms=["a", "b"], seed=0)
    serve(old, 300)
    ticket, known = old.choose(), old.standings()
    new = worker().bandit("h", **change, update=True)
    assert new.settings.items() >= change.items()
    assert figures(new.standings()) == pytest.approx(figures(known), 0.001)
    assert (sum(row.count for row in known), serve(new, 100)["b"] > 90) == (300, True)
    assert (new.report(ticket.id, 1), new.status().learnt) == (Receipt.LEARNT, 401)


@on_one_server
def test_silences_that_were_written_off_count_once_silence_has_a_reward(worker, now):
    old = worker().bandit("h", arms=1)
    for number in range(400):
        now[0] += 100
        id = old.choose().id
        if number % 10 == 0:
            old.report(id, 1)
    now[0] += 100
    assert old.standings()[0].mean == 1
    (row,) = worker().bandit("h", missing_reward=0, update=True).standings()
    assert (row.count, row.mean) == (400, pytest.approx(0.1, abs=0.01))


@pytest.mark.parametrize("where", ["sqlite"], indirect=True)
def test_a_new_setting_makes_no_interval_narrower(worker):
    old = worker().bandit("h", arms=["a", "b"], seed=0)
    for level in (1, 5, 2, 8, 1, 6):
        rng = random.Random(level)
        for _ in range(1000):
            id, arm = old.choose()
            old.report(id, rng.random() < level * {"a": 0.1, "b": 0.11}[arm])
    known, after = old.standings(), worker().bandit("h", seats=8, update=True).standings()
    assert figures(after) == pytest.approx(figures(known), 0.001)
    plain_widths = [3.92 * (row.mean * (1 - row.mean) / row.count) ** 0.5 for row in after]
    assert [row.high - row.low > 1.5 * width for row, width in zip(after, plain_widths, strict=True)] == [True, True]


@pytest.mark.parametrize("where", ["sqlite"], indirect=True)
@pytest.mark.parametrize("half_life", [None, 3000])
def test_clicks_of_pending_tickets_wait_for_their_silences_once_silence_has_a_reward(worker, now, half_life):
    rates = {"a": 0.1, "b": 0.2, "never": 0}
    site = Site(now, rates, dict.fromkeys(rates, 1))
    site.run([worker().bandit("h", list(rates), expire_after=300, half_life=half_life, seed=0)], 600)
    new = worker().bandit("h", missing_reward=0, update=True)
    for seconds in (1, 150, 200):
        site.run([new], seconds)
        status = new.status()
        right = {
            row.arm for row in status.standings if row.count and row.low - 0.01 <= rates[row.arm] <= row.high + 0.01
        }
        assert right == set(rates)
        assert status.learnt == pytest.approx(status.served - 3000, abs=400)


@on_one_server
def test_status_tells_of_a_horizon_that_is_used_up_and_a_longer_one_goes_on(worker):
    bandit = worker().bandit("h", arms=2, horizon=50)
    for horizon in (50, 80):
        assert worker().bandit("h", horizon=horizon, update=True).status().warnings == []
        bandit = worker().bandit("h")
        for _ in range(100):
            bandit.report(bandit.choose().id, 1)
        assert bandit.status().learnt == horizon
        assert f"horizon of {horizon} pulls is used up" in bandit.status().warnings[0]


def test_a_ticket_that_the_server_lost_is_not_taken_for_a_later_one(tmp_path, now):
    with Server(tmp_path) as server, open_store(server.url, clock=lambda: now[0]) as store:
        bandit = store.bandit("h", arms=2, missing_reward=0)
        kept = [bandit.choose() for _ in range(20)]
        server.client.save()
        lost = [bandit.choose() for _ in range(20)]
        server.kill()
        server.start()
        later = [bandit.choose() for _ in range(30)]
        receipts = [{bandit.report(it.id, 1) for it in tickets} for tickets in (lost, kept, later)]
        assert receipts == [{Receipt.UNKNOWN}, {Receipt.LEARNT}, {Receipt.LEARNT}]
        assert (bandit.status().served, bandit.status().learnt) == (50, 50)


@on_one_server
def test_a_number_of_arms_may_grow_and_shrink(worker):
    worker().bandit("h", arms=3).observe(1, 100, 50)
    for arms in (5, 2):
        bandit = worker().bandit("h", arms=arms, update=True)
        assert counts(bandit) == {arm: 100 * (arm == 1) for arm in range(arms)}
        assert worker().bandit("h", arms=arms).arms == arms
    with pytest.raises(ValueError, match=r"cannot come back.*another name"):
        worker().bandit("h", arms=3, update=True)


@pytest.mark.parametrize("where", ["redis"], indirect=True)
def test_old_workers_join_a_bandit_that_a_new_one_made_after_a_loss(worker, elsewhere, redis_server, now):
    old = worker().bandit("h", arms=["a", "b"])
    lost = old.choose()
    redis_server.client.flushall()
    new = elsewhere.bandit("h", arms=["a", "b"])
    assert (old.report(new.choose().id, 1), old.report(lost.id, 1)) == (Receipt.LEARNT, Receipt.UNKNOWN)
    assert (new.report(old.choose().id, 1), new.status().learnt) == (Receipt.LEARNT, 2)


@on_one_server
def test_a_bandit_that_was_deleted_and_made_again_is_another(worker, elsewhere, now):
    old = worker().bandit("h", arms=2)
    old.choose()
    elsewhere.delete_bandit("h")
    elsewhere.bandit("h", arms=5)
    now[0] += 1
    with pytest.raises(StoreError, match="was deleted"):
        old.choose()


@pytest.mark.parametrize("where", ["redis"], indirect=True)
@pytest.mark.parametrize("is_remembered", [True, False])
def test_keys_heal_when_the_store_loses_an_edit_that_they_have_seen(worker, redis_server, now, is_remembered):
    """As when the bandit's node of a cluster fails over, and a key's does not."""
    bandit, client = worker().bandit("h", arms=["a", "b", "c"], seed=0), redis_server.client
    serve(bandit, 200)
    before = {name: client.get(name) for name in client.keys("coroband:bandits:*")}
    bandit.remove("a")
    bandit.add("d")
    serve(bandit, 200)
    known = counts(bandit)
    client.mset(before)
    now[0] += 1
    if is_remembered:
        bandit.choose("other")
    fresh = worker().bandit("h")
    if not is_remembered:
        fresh.add("e")  # which takes the place of "d", and must not take its rewards
    assert counts(fresh) == (known if is_remembered else {"a": 0, "b": known["b"], "c": known["c"], "e": 0})
    assert fresh.choose().arm in fresh.arms


def test_workers_follow_a_failover_that_missed_the_last_add(tmp_path, now):
    with (
        Server(tmp_path / "old", "--repl-diskless-sync-delay", "0") as old,
        Server(tmp_path / "new", "--repl-diskless-sync-delay", "0") as new,
        open_store(old.url, clock=lambda: now[0]) as store,
    ):
        served = serve(bandit := store.bandit("h", arms=["a", "b"], seed=0), 100)
        for replica, primary in ((new, old), (old, new)):
            replica.client.replicaof("127.0.0.1", primary.port)
            wait_until(lambda it=replica: it.client.info("replication")["master_link_status"] == "up")
            if replica is new:
                new.client.replicaof("no", "one")
                bandit.add("d")
                serve(bandit, 50)
        now[0] += 1
        assert serve(bandit, 300)["d"] > 150
        with open_store(new.url) as other:
            assert counts(other.bandit("h"))["b"] >= served["b"]


@on_one_server
def test_a_key_is_not_idle_while_a_ticket_of_a_longer_expiry_is_pending(worker, now):
    ticket = worker().bandit("h", arms=2, expire_after=86_400).choose("k")
    bandit = worker().bandit("h", expire_after=60, update=True)
    now[0] += 1000
    assert (bandit.drop_idle_keys(1), bandit.report(ticket.id, 1), bandit.drop_idle_keys(1)) == (0, Receipt.LEARNT, 1)


def test_a_ticket_from_before_expire_after_was_shortened_holds_up_no_others(worker, now):
    old = worker().bandit("h", ["a", "b"], missing_reward=0, expire_after=86400).choose()
    bandit = worker().bandit("h", expire_after=10, update=True)
    tickets = [bandit.choose() for _ in range(50)]
    assert bandit.report(tickets[0].id, 1) is Receipt.LEARNT
    now[0] += 20
    later = [bandit.choose() for _ in range(50)]
    assert (bandit.status().learnt, bandit.status().pending) == (50, 1 + len(later))
    assert [bandit.report(it.id, 1) for it in (tickets[1], old)] == [Receipt.EXPIRED, Receipt.LEARNT]
    now[0] += 20
    assert (sum(row.count for row in bandit.history()), sum(row.total for row in bandit.history())) == (101, 2)


def test_floors_follow_deploys(worker):
    bandit = worker().bandit("h", list("abc"), floor={"a": 0.5})
    assert worker().bandit("h", floor={"a": 0.5}).settings["floor"] == {"a": 0.5}
    with pytest.raises(ValueError, match=r"floor is \{'a': 0.5\}, not 0.1"):
        worker().bandit("h", floor=0.1)
    assert worker().bandit("h", list("bc"), update=True).split() == {"b": 0.5, "c": 0.5}
    bandit.add("a")
    assert bandit.split()["a"] == 0.5
    worker().bandit("h", floor=0.3, update=True)
    with pytest.raises(ValueError, match="for each of 4 arms"):
        bandit.add("d")
    assert worker().bandit("h", list("abcd"), floor=None, update=True).split()["d"] == 0.25
