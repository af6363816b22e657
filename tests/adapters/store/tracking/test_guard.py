"""The guard that pauses a harmful arm. benchmarks/goals.py measures it over many more runs."""

import heapq
import random

import pytest

from coroband.adapters.store import open_store
from coroband.adapters.store.tracking.harm import Harm

ERRORS, REVENUE = {"count": "any", "minimize": True, "guard": 0.5}, {"count": "sum", "guard": 0.2}


def visitors_until_paused(store, now, goal, rates, most, delays=(1, 1), keys=1):
    """Of the second arm, which is clicked more, or None."""
    bandit = store.bandit("g", 2, expire_after=10**6, goals={"click": {"count": "any"}, "it": goal}, seed=0)
    rng, events, its_own = random.Random(now[0]), [], 0
    for visitor in (f"{now[0]} {it}" for it in range(most)):
        now[0] += 100
        while events and events[0][0] < now[0]:
            store.track("it", heapq.heappop(events)[1], rng.lognormvariate(3, 0.7))
        its_own += (arm := bandit.choose(str(rng.randrange(keys)), visitor=visitor).arm)
        if rng.random() < (0.05, 0.2)[arm]:
            store.track("click", visitor)
        if rng.random() < rates[arm]:
            heapq.heappush(events, (now[0] + rng.expovariate(1 / delays[arm]), visitor))
        if bandit.run.paused:
            return its_own
    return None


@pytest.fixture
def store(now):
    with open_store(":memory:", clock=lambda: now[0]) as store:
        yield store


def test_it_pauses_an_arm_and_says_why(worker, now):
    assert visitors_until_paused(store := worker(), now, ERRORS, (0.05, 0.6), 600) > 5
    bandit = worker().bandit("g")
    change, why = bandit.changes()[-1], bandit.run.guarded[1]
    assert (change.kind, change.by, why.goal, why.reason in change.what) == ("pause", "the guard", "it", True)
    assert ("over 50% worse than 0" in why.reason, bandit.split()[1]) == (True, 0)
    bandit.resume(1)
    assert (bandit.run.guarded, visitors_until_paused(store, now, ERRORS, (0.3, 0.3), 150)) == ({}, None)


@pytest.mark.parametrize(
    ("goal", "rates", "keys"), [(ERRORS, (0.02, 0.12), 1), (ERRORS, (0.02, 0.12), 2000), (REVENUE, (0.1, 0), 1)]
)
def test_plain_harm_is_stopped_before_any_window_ends(store, now, goal, rates, keys):
    assert visitors_until_paused(store, now, goal, rates, 4000, keys=keys) < 3000


@pytest.mark.parametrize(
    ("goal", "rates", "delays"),
    [(ERRORS, (0.1, 0.15), (1, 1)), (ERRORS, (0.2, 0.2), (10**5, 1)), (REVENUE, (0.2, 0.2), (1, 10**5))],
)
def test_an_arm_within_the_guard_or_only_slower_goes_on(store, now, goal, rates, delays):
    assert visitors_until_paused(store, now, goal, rates, 2500, delays) is None


def test_it_allows_for_refunds_that_are_still_to_come(store, now):
    assert visitors_until_paused(store, now, REVENUE, (0.6, 0.3), 2000) is None


def test_at_the_very_limit_it_seldom_errs_however_the_split_moves():
    def errs(rng):
        harm = Harm()
        for event in range(600):
            odds = 6 ** rng.uniform(-1, 1)
            harm.add(odds, 0, 1, 0, 0, is_higher=rng.random() < 1.5 * odds / (1 + 1.5 * odds))
            if event % 10 == 0 and harm.is_sure(1.5, 0.1, 0, 0):
                return True
        return False

    assert 0 < sum(errs(random.Random(seed)) for seed in range(200)) <= 20
