"""Rewards with no bounds, costs and outages, through each way of serving, in virtual time."""

import itertools
import math
import random
from collections import Counter

import pytest
import trio

import coroband
from coroband.adapters.replay import LogWriter
from coroband.adapters.streams import Dispatcher, Receipt, checkpointing, consume, drive

MEANS = [-30.0, -80.0, 40.0]
OPTIONS = [
    {"bounds": None},
    {"bounds": (-200, 200), "minimize": True},
    {"bounds": (-200, 200), "half_life": "auto"},
    {"bounds": None, "minimize": True, "half_life": "auto"},
]
with_each_option = pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "+".join(options))
in_turn_or_not = pytest.mark.parametrize("out_of_turn", [False, True])


def costs(arms=3, **options):
    return coroband.league(arms, **{"bounds": None, "minimize": True, "seed": 0} | options)


def amount(arm, rng):
    return MEANS[arm] + rng.uniform(-20, 20)


def best_of(policy):
    return 1 if policy.minimize else 2


@with_each_option
def test_a_dispatcher_learns_and_logs_in_the_users_units(options):
    policy, rng, sent, logged = coroband.league(3, seed=0, **options), random.Random(0), [], []
    dispatcher = Dispatcher(policy, missing_reward=150, log=lambda *row: logged.append(row))
    for _ in range(1500):
        id, arm = dispatcher.choose()
        sent.append((arm, amount(arm, rng)))
        assert dispatcher.report(id, sent[-1][1]) is Receipt.LEARNT
    assert logged == sent
    assert Counter(arm for arm, _ in sent)[best_of(policy)] > 1100
    first = policy.standings()[0]
    assert (first.arm, first.mean) == (best_of(policy), pytest.approx(MEANS[best_of(policy)], abs=10))


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf, 1e300, -(10**400), None, "12"], ids=lambda _: "")
def test_a_bad_amount_teaches_nothing_and_leaves_the_ticket_open(bad):
    dispatcher = Dispatcher(costs(), missing_reward=500)
    ticket, before = dispatcher.choose(), dispatcher.policy.snapshot()
    with pytest.raises(coroband.RewardError):
        dispatcher.report(ticket.id, bad)
    assert (dispatcher.policy.snapshot(), dispatcher.counters.refused) == (before, 1)
    assert dispatcher.report(ticket.id, -1e12) is Receipt.LEARNT


@pytest.mark.parametrize("bad", [math.nan, math.inf])
async def test_a_stated_cost_must_be_finite(bad):
    with pytest.raises(ValueError, match="missing_reward"):
        Dispatcher(costs(), missing_reward=bad)
    with pytest.raises(ValueError, match="failure_reward"):
        await drive(costs(), trio.sleep, failure_reward=bad)


@with_each_option
def test_a_restored_dispatcher_goes_on_exactly(options):
    now = [0.0]
    settings = {"missing_reward": -150, "expire_after": 40, "clock": lambda: now[0]}

    def serve(dispatcher, pending, start):
        rng, arms = random.Random(start), []
        for now[0] in range(start, start + 500):
            pending.append(dispatcher.choose())
            arms.append(pending[-1].arm)
            if len(pending) > 10:
                id, arm = pending.pop(rng.randrange(10))
                dispatcher.report(id, amount(arm, rng))
        return arms, dispatcher.counters, dispatcher.policy.snapshot()

    original, pending = Dispatcher(coroband.league(3, seed=0, **options), **settings), []
    serve(original, pending, 0)
    restored = Dispatcher.restore(original.snapshot(), **settings)
    assert serve(restored, [*pending], 500) == serve(original, [*pending], 500)


def test_a_checkpoint_of_costs_is_not_taken_for_one_of_rewards(tmp_path):
    with checkpointing(Dispatcher(costs(), missing_reward=500), tmp_path / "state"):
        pass
    other = Dispatcher(costs(minimize=False))
    with pytest.raises(coroband.SnapshotError), checkpointing(other, tmp_path / "state"):
        pass


async def test_consume_refuses_bad_items_and_goes_on():
    dispatcher = Dispatcher(costs(), missing_reward=500, clock=trio.current_time)

    async def reports():
        id, _ = dispatcher.choose()
        for item in ("no pair", (id, math.nan), (id, -math.inf), (id, -7.5)):
            yield item

    await consume(dispatcher, reports())
    assert (dispatcher.counters.refused, dispatcher.counters.learnt) == (3, 1)


@with_each_option
@in_turn_or_not
async def test_drive_resumes_and_logs_in_the_users_units(options, out_of_turn, tmp_path):
    rng, sent = random.Random(0), []

    async def pull(arm):
        sent.append(amount(arm, rng))
        return sent[-1]

    with LogWriter(tmp_path / "log.csv") as log:
        for horizon in (500, 1000):
            policy = coroband.league(3, seed=0, **options)
            driven = await drive(
                policy, pull, out_of_turn=out_of_turn, horizon=horizon, checkpoint=tmp_path / "state", log=log
            )
    assert (driven.pulls, driven.reward, policy.best) == (500, pytest.approx(sum(sent[500:])), best_of(policy))
    header, *rows = (line.split(",") for line in (tmp_path / "log.csv").read_text().splitlines())
    assert [float(row[header.index("reward")]) for row in rows] == sent


@in_turn_or_not
@pytest.mark.parametrize("attempts", [[math.nan], [None, math.nan], [None, -math.inf]])
async def test_drive_refuses_a_bad_amount_even_on_a_retry(out_of_turn, attempts):
    policy, replies = costs(), iter(attempts)

    async def pull(arm):
        return next(replies) + 0  # None fails

    with pytest.raises(coroband.RewardError):
        await drive(policy, pull, out_of_turn=out_of_turn, horizon=1, retries=2, failure_reward=500)
    assert policy.pulls == 0


async def test_a_failure_is_never_dropped_for_want_of_a_cost(autojump_clock):
    with pytest.raises(ValueError, match="give missing_reward"):
        Dispatcher(costs())
    with pytest.raises(ValueError, match="retries needs failure_reward"):
        await drive(costs(), trio.sleep, retries=1)
    with pytest.raises(TimeoutError, match="its cost as failure_reward"):
        await drive(costs(), lambda arm: trio.Event().wait(), timeout=1)


def test_a_fast_arm_that_is_often_silent_loses():
    now, rng, served = [0], random.Random(0), Counter()
    dispatcher = Dispatcher(costs(2), missing_reward=1000, expire_after=20, clock=lambda: now[0])
    for now[0] in range(3000):
        id, arm = dispatcher.choose()
        served[arm] += 1
        if arm or rng.random() < 0.7:
            dispatcher.report(id, rng.uniform(40, 60) if arm else rng.uniform(4, 6))
    assert served[1] > 2600


@in_turn_or_not
@pytest.mark.parametrize("retries", [0, 5])
async def test_a_fast_arm_that_often_fails_loses(out_of_turn, retries, autojump_clock):
    policy, rng, served = costs(2), random.Random(0), []

    async def pull(arm):
        if arm == 0 and rng.random() < 0.3:
            raise ConnectionError
        return rng.uniform(40, 60) if arm else rng.uniform(4, 6)

    settings = {"out_of_turn": out_of_turn, "retries": retries, "failure_reward": 1000}
    await drive(policy, pull, horizon=2000, log=lambda arm, _: served.append(arm), **settings)
    assert served.count(1) > 1700


@pytest.mark.parametrize(("minimize", "reward", "counted"), [(True, 5, 100), (True, 300, 300), (False, 5, 5)])
async def test_a_retry_costs_at_least_a_failure(minimize, reward, counted):
    replies = itertools.cycle([None, reward])

    async def pull(arm):
        return next(replies) + 0  # None fails

    driven = await drive(costs(minimize=minimize), pull, horizon=4, retries=1, failure_reward=100)
    assert (driven.reward, driven.failures) == (4 * counted, 4)


def test_traffic_leaves_a_silent_arm_and_comes_back():
    now, rng, served = [0], random.Random(0), []
    dispatcher = Dispatcher(costs(half_life="auto"), missing_reward=300, expire_after=20, clock=lambda: now[0])
    for now[0] in range(9000):
        id, arm = dispatcher.choose()
        served.append(arm)
        if not (arm == 1 and 2000 <= now[0] < 4000):
            dispatcher.report(id, [40, 10, 25][arm] * rng.uniform(0.7, 1.3))
    before, during, after = (served[end - 1000 : end].count(1) for end in (2000, 4000, 9000))
    assert before > 800 < after
    assert during < 100
