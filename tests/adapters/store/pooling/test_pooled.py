"""`pooled=True`, through a store."""

import contextlib
import random
import sqlite3
from collections import Counter

import pytest
from stores import RATES, serve

from coroband.adapters.store import open_store


def first_choices(bandit):
    return Counter(bandit.choose(f"new {number}").arm for number in range(100))


@pytest.mark.parametrize("pooled", [True, False])
def test_a_new_key_starts_from_what_the_others_have_shown(worker, now, pooled):
    bandit, other = (worker().bandit("h", arms=["a", "b", "c"], pooled=pooled, seed=0) for _ in range(2))
    for key in range(8):
        serve(bandit, 70, str(key))
    now[0] += 1
    expected = range(76, 101) if pooled else range(20, 48)  # an even split gives it a third
    assert first_choices(other)["b"] in expected
    assert other.plan(100, "unseen")["b"] in expected
    assert [row.count for row in other.standings("unseen")] == [0, 0, 0]  # its standings are its own
    assert len(set(bandit.keys())) == 109


# A report sets a mark as it adds to a journal, and is left out.
COUNT_ADDITIONS = """
CREATE TABLE additions (id, change);
CREATE TRIGGER on_a_journal AFTER UPDATE ON rows WHEN new.version = old.version
    BEGIN INSERT INTO additions VALUES (new.id, 1); END;
CREATE TRIGGER on_a_mark AFTER INSERT ON marks BEGIN INSERT INTO additions VALUES (new.id, -1); END;
"""


def test_keys_that_never_finish_a_round_teach_each_other_with_no_row_that_each_writes(tmp_path, now):
    rng, path = random.Random(0), tmp_path / "db"
    with open_store(path, clock=lambda: now[0]) as store, contextlib.closing(sqlite3.connect(path)) as database:
        database.executescript(COUNT_ADDITIONS)
        bandit = store.bandit("h", arms=["a", "b", "c"], missing_reward=0, pooled=True, seed=0)
        for number in range(2000):
            now[0] += 1
            id, arm = bandit.choose(str(number))
            if rng.random() < RATES[arm]:
                bandit.report(id, 1)
        assert 0 < max(count for (count,) in database.execute("SELECT sum(change) FROM additions GROUP BY id")) < 600
        assert first_choices(bandit)["b"] > 75


def test_a_key_that_differs_goes_its_own_way_and_a_new_arm_is_tried():
    rng = random.Random(0)
    with open_store(":memory:") as store:
        bandit = store.bandit("h", arms=["a", "b"], pooled=True, seed=0)
        for key in range(20):
            serve(bandit, 100, str(key))
        for _ in range(2000):
            id, arm = bandit.choose("odd")
            bandit.report(id, rng.random() < {"a": 0.9, "b": 0.1}[arm])
        assert bandit.status("odd").traffic["a"] > 1400
        bandit.add("d")
        bandit.remove("a")
        assert first_choices(bandit).keys() == {"b", "d"}
        assert serve(bandit, 500, "0")["d"] > 300


@pytest.mark.parametrize("where", ["redis"], indirect=True)
def test_deleting_a_bandit_deletes_its_pool(worker, redis_server):
    store = worker()
    serve(store.bandit("h", arms=["a", "b"], pooled=True), 100)
    assert redis_server.client.keys("*pool*")
    store.delete_bandit("h")
    assert len(redis_server.client.keys()) == 4  # the format, the list of names, and two notes of the deletion


@pytest.mark.parametrize("where", ["sqlite"], indirect=True)
def test_a_worker_that_has_yet_to_hear_of_a_removal_publishes_no_split_with_that_arm(worker, elsewhere, now):
    editor, other = (it.bandit("h", arms=["a", "b", "c"], pooled=True, seed=0) for it in (elsewhere, worker()))
    for key in range(8):
        serve(other, 70, str(key))
    now[0] += 1
    other.choose()  # so that it will not look for edits in the next half second
    editor.remove("b")
    editor.observe("a", 1, 0, key="k")
    assert "b" not in [*serve(other, 1, "k"), *serve(editor, 30, "k")]


def test_a_new_key_knows_the_best_on_offer_and_the_best_slate():
    with open_store(":memory:") as store:
        bandit = store.bandit("h", list("abcd"), pooled=True, seed=0)
        for key in range(30):
            bandit.observe_round({"a": (500, 200), "b": (500, 20), "c": (500, 100), "d": (500, 50)}, str(key))
        assert Counter(bandit.choose(f"new {key}", among=["b", "c", "d"]).arm for key in range(200))["c"] > 185
        assert Counter("".join(arm for _, arm in bandit.choose_many(3, "new")) for _ in range(100))["acd"] > 85
