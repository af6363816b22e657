"""`drive`, in virtual time."""

import itertools
import random

import pytest
import trio
import trio.testing
from hypothesis import given
from hypothesis import strategies as st
from support import POLICIES, Tape, by_for_loop

import coroband
from coroband.adapters.streams import drive

MEANS = [0.2, 0.5, 0.9, 0.4]


@given(st.sampled_from(sorted(POLICIES)), st.integers(1, 70), st.integers(0, 99))
def test_its_decisions_are_those_of_a_one_at_a_time_run(name, concurrency, seed):
    tape, latency, started, in_flight = Tape(MEANS, seed), random.Random(seed), [], set()

    async def pull(arm):
        number, reward = len(started), tape(arm)
        started.append(arm)
        in_flight.add(number)
        assert len(in_flight) <= concurrency
        await trio.sleep(latency.random())
        in_flight.remove(number)
        return reward

    async def run():
        return await drive(POLICIES[name](4, 300), pull, concurrency=concurrency, horizon=300)

    driven = trio.run(run, clock=trio.testing.MockClock(autojump_threshold=0))
    assert started == by_for_loop(POLICIES[name](4, 300), Tape(MEANS, seed), 300)
    assert (driven.pulls, driven.failures) == (300, 0)


async def test_64_at_once_finish_30_times_sooner(autojump_clock):
    tape = Tape(MEANS)

    async def pull(arm):
        await trio.sleep(1)
        return tape(arm)

    await drive(coroband.ucb_const_space(4, 50_000), pull, concurrency=64)
    assert trio.current_time() < 50_000 / 30


async def slow_on_arm_1(arm):
    await trio.sleep(100 if arm == 1 else 1)
    return 1.0


async def test_a_timeout_can_count_as_a_reward(autojump_clock):
    policy = coroband.ucb_const_space(2, 1000)
    driven = await drive(policy, slow_on_arm_1, concurrency=8, timeout=2, retries=1, failure_reward=0)
    assert (driven.pulls, driven.reward, driven.failures, policy.best) == (1000, 834, 2 * 166, 0)


async def test_by_default_a_timeout_stops_it_with_the_policy_usable(autojump_clock):
    policy = coroband.ucb_const_space(2, 1000)
    with pytest.raises(TimeoutError, match="arm 1"):
        await drive(policy, slow_on_arm_1, concurrency=8, timeout=2)
    assert policy.pulls == 166
    assert len(by_for_loop(policy, lambda arm: 1)) == 834


async def test_a_retry_hides_a_passing_failure():
    attempts = itertools.count()

    async def flaky(arm):
        if next(attempts) % 2 == 0:
            raise ConnectionError
        return 1

    driven = await drive(coroband.champion(3, 50, seed=0), flaky, retries=1)
    assert (driven.reward, driven.failures) == (50, 50)


@pytest.mark.parametrize(
    ("outcome", "error"), [(KeyError(), KeyError), (7, coroband.RewardError), (None, trio.TooSlowError)]
)
async def test_however_it_stops_the_policy_holds_every_reward_that_arrived(autojump_clock, outcome, error):
    policy, arrived, started = coroband.ucb_const_space(3, 10**6), [], itertools.count()

    async def pull(arm):
        number = next(started)
        await trio.sleep(1 + number % 5)
        if number == 500 and outcome:
            if isinstance(outcome, Exception):
                raise outcome
            return outcome
        arrived.append(arm)
        return 0.5

    with pytest.raises(error), trio.fail_after(200):
        await drive(policy, pull, concurrency=16)
    assert policy.pulls == len(arrived) > 400
    await drive(policy, pull, horizon=len(arrived) + 5)
    assert policy.pulls == len(arrived)


async def test_a_pull_that_never_awaits_can_be_cancelled():
    policy = coroband.champion(5, seed=0)

    async def pull(arm):
        if policy.pulls == 100:
            scope.cancel()
        return 1

    with trio.CancelScope() as scope:
        await drive(policy, pull, concurrency=4)
    assert 100 < policy.pulls < 400


async def test_a_plain_function_is_refused_whatever_the_rule_for_failures():
    with pytest.raises(TypeError, match="async def"):
        await drive(coroband.champion(2, 10), lambda arm: 1, failure_reward=0)
