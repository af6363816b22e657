"""What every policy owes its caller."""

import copy
import math
import pickle
import random
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DRIVERS, POLICIES, Tape, by_commitments, by_for_loop, by_send

import coroband

MEANS = [0.2, 0.5, 0.9, 0.4]


@pytest.fixture(params=POLICIES)
def make(request):
    return POLICIES[request.param]


@pytest.mark.parametrize(("arms", "horizon"), [(1, 1), (1, 60), (5, 1), (50, 7), (3, 700)])
def test_it_gives_plain_arms_for_exactly_the_horizon(make, arms, horizon):
    for reward in (0, 0.5, 1):
        policy = make(arms, horizon)
        pulled = by_for_loop(policy, lambda arm, reward=reward: reward, None if policy.horizon else horizon)
        assert len(pulled) == policy.pulls == horizon
        assert all(type(arm) is int and 0 <= arm < arms for arm in [*pulled, policy.best])


def test_every_driver_gets_the_same_pulls(make):
    first, *others = (drive(make(4, 2000), Tape(MEANS), 2000) for drive in DRIVERS)
    assert all(other == first for other in others)


@pytest.mark.parametrize("name", sorted(set(POLICIES) & set(coroband.algorithms.__all__) - {"known_best_mean"}))
def test_the_raw_generator_gets_the_same_pulls(name):
    raw = getattr(coroband.algorithms, name)(4, 2000)
    assert by_send(raw, Tape(MEANS)) == by_for_loop(POLICIES[name](4, 2000), Tape(MEANS))


def test_it_recommends_a_clearly_best_arm(make):
    policy = make(4, 5000)
    by_commitments(policy, Tape(MEANS), 5000)
    assert policy.best == 2


def test_bounds_only_change_the_scale(make):
    tape = Tape(MEANS)
    scaled = by_for_loop(make(4, 1500, bounds=(-3, 5)), lambda arm: 8 * tape(arm) - 3, 1500)
    assert scaled == by_for_loop(make(4, 1500), Tape(MEANS), 1500)


def test_refused_rewards_and_reading_best_change_nothing(make):
    policy, tape, pulled = make(4, 300), Tape(MEANS), []
    bad = [math.nan, math.inf, None, "1", -0.01, 1.01, (1.0,), 1j, np.array([1.0]), 10**400]
    for step, arm in zip(range(300), policy, strict=False):
        with pytest.raises(coroband.RewardError):
            policy.send(bad[step % len(bad)])
        assert policy.best in range(4)
        pulled.append(arm)
        policy.send([bool, int, np.float32, np.bool_, np.uint8, Decimal][step % 6](tape(arm)))
    assert pulled == by_for_loop(make(4, 300), Tape(MEANS), 300)


def test_global_random_state_is_left_alone(make):
    before = random.getstate(), pickle.dumps(np.random.get_state())
    by_for_loop(make(4, 200, seed=None), lambda arm: 0.3, 200)
    assert (random.getstate(), pickle.dumps(np.random.get_state())) == before


@pytest.mark.parametrize("arms", [0, -1, 2.5, "3", None, True, math.nan, 10**18 + 1, ["a", "b"]])
def test_wrong_arms_fail_at_the_call(make, arms):
    with pytest.raises((TypeError, ValueError), match="arms must be a whole number"):
        make(arms, 10)


@pytest.mark.parametrize("name", POLICIES)
@settings(max_examples=8)
@given(cuts=st.lists(st.integers(0, 400), min_size=1, max_size=6), seed=st.integers(0, 2**64 - 1), noisy=st.booleans())
def test_a_copy_made_at_any_pull_goes_on_as_the_original(name, cuts, seed, noisy):
    def rewards():
        rng = random.Random(seed)
        return (lambda arm: 1 + 4 * rng.betavariate(1 + arm, 2)) if noisy else (lambda arm: rng.choice([1, 5]))

    def make():
        return POLICIES[name](4, max(1, sum(cuts)), seed=seed, bounds=(1, 5))

    copiers = [
        lambda policy: coroband.restore(policy.snapshot()),
        copy.deepcopy,
        lambda p: pickle.loads(pickle.dumps(p)),
    ]
    policy, reward_of, pulled = make(), rewards(), []
    for place, cut in enumerate(cuts):
        pulled += by_for_loop(policy, reward_of, cut)
        policy = copiers[place % 3](policy)
    unbroken = make()
    assert pulled == by_for_loop(unbroken, rewards(), sum(cuts))
    assert (policy.best, policy.pulls, policy.snapshot()) == (unbroken.best, unbroken.pulls, unbroken.snapshot())
