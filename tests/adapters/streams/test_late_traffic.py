"""Late rewards through a Dispatcher, `drive` and the simulator."""

import random
import statistics
import warnings
from collections import Counter, deque

import pytest
import trio
from support import LATE, POLICIES, clicks_lost

import coroband
from coroband.adapters.simulation import BernoulliArms, DriftingArms, compare, instance, simulate
from coroband.adapters.streams import Dispatcher, Receipt, drive

pytestmark = pytest.mark.filterwarnings("ignore:most tickets are spare")


@pytest.mark.parametrize("name", ["thompson", "league"])
def test_an_arm_is_not_favoured_for_being_clicked_sooner(name):
    def lost(seed):
        now = [0.0]
        dispatcher = Dispatcher(POLICIES[name](2, 30_000, seed=seed), missing_reward=0, clock=lambda: now[0])
        return clicks_lost([dispatcher], now, [0.05, 0.08], 30_000, rate=10, waits=[1, 55], seed=seed)

    assert statistics.fmean(map(lost, range(4))) < 50


@pytest.mark.parametrize("name", ["thompson", "kl_ucb", "league"])
def test_nightly_rewards(name):
    dispatcher, rng, served = Dispatcher(POLICIES[name](4, 20_000)), random.Random(0), Counter()
    for _ in range(25):
        tickets = [dispatcher.choose() for _ in range(800)]
        for id, arm in tickets:
            assert dispatcher.report(id, rng.random() < [0.03, 0.02, 0.06, 0.035][arm]) is Receipt.LEARNT
            served[arm] += 1
    assert served[2] > 15_000
    assert dispatcher.policy.pulls == 20_000


@pytest.mark.parametrize("name", LATE)
def test_pulls_before_any_report_are_spread(name):
    dispatcher = Dispatcher(POLICIES[name](4, 10**6))
    assert max(Counter(dispatcher.choose().arm for _ in range(1000)).values()) < 400


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize(("delay", "batch"), [(7, None), (0, 50), (300, 40)])
def test_the_simulator_serves_the_arms_that_a_dispatcher_would(name, delay, batch):
    means, simulated, served, waiting = [0, 1, 0, 0], [], [], deque()
    policy = POLICIES[name](4, 2000)
    run = simulate(
        policy, BernoulliArms(means), horizon=2000, delay=delay, batch=batch, log=lambda arm, _: simulated.append(arm)
    )
    dispatcher = Dispatcher(POLICIES[name](4, 2000))
    for pulls in range(1, 2001):
        waiting.append(dispatcher.choose())
        served.append(waiting[-1].arm)
        while pulls - len(waiting) < (pulls - delay) // (batch or 1) * (batch or 1):
            id, arm = waiting.popleft()
            dispatcher.report(id, means[arm])
    assert run.curve[-1] == (2000, run.regret) == (run.pulls, 2000 - run.reward)
    if name == "thompson":  # it draws again for each piece of news, and the two hand news over at different moments
        assert simulated.count(1) == pytest.approx(served.count(1), abs=60)
    else:
        assert simulated == served


def test_a_late_simulation_still_draws_whole_orders():
    (result,) = compare("league", "linear100", 10**10, runs=1, delay=10_000).results
    assert (result.runs[0].pulls, result.found_best) == (10**10, 1)


@pytest.mark.parametrize("options", [{"delay": -1}, {"batch": 0}, {"delay": 0.5}])
def test_a_bad_delay_is_refused(options):
    with pytest.raises(ValueError, match="must be a whole number"):
        simulate(coroband.league(10, 100), instance("steps10"), **options)


def test_regret_under_drift_is_against_the_best_arm_of_the_moment():
    arms = DriftingArms.rotating(BernoulliArms([1, 0, 0]), period=100)
    run = simulate(coroband.Policy(coroband.pull(0, 350), 3, 350), arms)
    assert (run.regret, run.reward, arms.at(100).mean(1)) == (200, 150, 1)


@pytest.mark.parametrize("name", LATE)
@pytest.mark.parametrize("rules", [{}, {"timeout": 1.5, "failure_reward": 0}])
async def test_out_of_turn_drive_keeps_every_pull_in_flight(autojump_clock, name, rules):
    policy, rng, in_flight, seen = POLICIES[name](4, 3000), random.Random(0), [0], []

    async def pull(arm):
        in_flight[0] += 1
        seen.append(in_flight[0])
        try:
            await trio.sleep(2 * rng.random())
        finally:
            in_flight[0] -= 1
        return arm == 2

    driven = await drive(policy, pull, concurrency=64, out_of_turn=True, horizon=3000, **rules)
    assert set(seen[63:]) == {64}
    assert (driven.pulls, policy.pulls, policy.best) == (3000, 3000, 2)


async def test_a_cancelled_drive_out_of_turn_keeps_its_rewards_and_can_go_on(autojump_clock):
    policy, arrived = coroband.league(4, 2000, seed=0), []

    async def pull(arm):
        await trio.sleep(1 + arm)
        arrived.append(arm)
        return 0.5

    with trio.move_on_after(20.5):
        await drive(policy, pull, concurrency=16, out_of_turn=True, timeout=9, failure_reward=0)
    assert 0 < policy.pulls == len(arrived)
    await drive(policy, pull, concurrency=16, out_of_turn=True)
    assert policy.pulls == len(arrived) == 2000


async def test_a_policy_that_waits_cannot_be_driven_out_of_turn():
    with pytest.raises(TypeError, match="league"):
        await drive(coroband.champion(2, 10), trio.sleep, out_of_turn=True)


@pytest.mark.parametrize(
    ("make", "settings", "answered", "fix"),
    [
        (coroband.champion, {"missing_reward": 0}, 0, "coroband.league"),
        (coroband.league, {}, 0.05, "missing_reward=0"),
        (coroband.league, {"missing_reward": 0, "max_pending": 20}, 0.05, "raise max_pending"),
        (coroband.league, {"missing_reward": 0}, 0.05, None),
        (coroband.league, {}, 0.9, None),
    ],
)
def test_a_set_up_that_cannot_work_is_warned_of_once(make, settings, answered, fix):
    now, rng = 0, random.Random(0)
    dispatcher = Dispatcher(make(10, seed=0), clock=lambda: now, **settings)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(5000):
            ticket, now = dispatcher.choose(), now + 0.1
            if rng.random() < answered:
                dispatcher.report(ticket.id, 1)
    assert [fix in str(warning.message) for warning in caught] == ([True] if fix else [])
