"""Arms on traffic that rises and falls."""

import math

import numpy as np
import pytest

import coroband
from coroband.adapters.simulation import BernoulliArms, BetaArms, DriftingArms, MovingArms, instance, simulate

FORMULAS = {
    "flat": lambda t: 1,
    "day": lambda t: 1 + 0.4 * math.sin(math.tau * t / 15_000),
    "week": lambda t: 1 + 0.4 * math.sin(math.tau * t / 70_000),
    "launch": lambda t: 0.6 + 1.4 * math.exp(-t / 20_000),
    "growth": lambda t: 1.2 - 0.7 * math.exp(-t / 20_000),
    "crawler": lambda t: t % 5000 >= 1000,
}


@pytest.mark.parametrize("name", FORMULAS)
def test_each_shape_follows_its_formula(name):
    arms = MovingArms(instance("ab3"), name)
    for start, count in [(0, 1), (999, 2), (4321, 7777), (10**6 + 500, 1000)]:
        expected = np.mean([FORMULAS[name](t + 0.5) for t in range(start, start + count)])
        assert arms.level(start, count) == pytest.approx(expected, abs=1e-6)


def test_regret_is_the_level_times_the_gap_and_rewards_follow_the_level():
    arms, rewards = MovingArms(BernoulliArms([0.5, 0.4]), [2, 0, 0.5], period=2560), []
    run = simulate(coroband.Policy(coroband.pull(1, 7680), 2, 7680), arms, log=lambda _, reward: rewards.append(reward))
    assert (run.regret, run.reward) == (pytest.approx(0.1 * 2560 * 2.5), sum(rewards))
    assert np.reshape(rewards, (3, -1)).mean(axis=1) == pytest.approx([0.8, 0, 0.2], abs=0.03)


def test_each_run_meets_a_crawler_at_another_moment():
    arms = MovingArms(BernoulliArms([1]), "crawler")
    rewards = [simulate(coroband.champion(1, 100), arms, seed=seed).reward for seed in range(200)]
    assert 25 < rewards.count(0) < 55


def test_it_is_served_in_rounds_unless_a_bare_loop_is_asked_for():
    def changes_of_arm(**how):
        served = []
        arms = MovingArms(BernoulliArms([0.3, 0.3]), "day")
        simulate(coroband.league(2, 5000, seed=0), arms, log=lambda arm, _: served.append(arm), **how)
        return np.count_nonzero(np.diff(served))

    assert changes_of_arm(in_turn=True) < 100 < 300 < changes_of_arm()
    with pytest.raises(ValueError, match="no delay"):
        changes_of_arm(in_turn=True, delay=5)


def test_a_round_that_spans_a_change_of_the_arms_is_drawn_from_both():
    arms = MovingArms(DriftingArms.rotating(BernoulliArms([1, 0]), period=7), [1], period=1)
    run = simulate(coroband.league(2, 5000, seed=0), arms)
    assert run.regret == 5000 - run.reward == pytest.approx(2500, abs=150)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((instance("ab3"), "daily"), "choose from flat, day"),
        ((instance("ab3"), "day", 100), "its own timing"),
        ((instance("ab3"), [1, 2]), "needs a period"),
        ((instance("ab3"), [1, -2], 10), r"level\[1\] must be"),
        ((instance("ab3"), [], 10), "not empty"),
        ((instance("steps10"), "day"), "above 1.*at most 1.11"),
        ((BetaArms([1], [1]), "day"), "needs Bernoulli arms"),
    ],
)
def test_a_level_that_cannot_be_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        MovingArms(*arguments)
