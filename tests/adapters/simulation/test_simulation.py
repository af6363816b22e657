"""Arms, and one run on them."""

import itertools
import statistics

import numpy as np
import pytest
from support import POLICIES

import coroband
from coroband.adapters.simulation import BernoulliArms, BetaArms, DiscreteArms, ProceduralArms, instance, simulate


@pytest.mark.parametrize(
    ("arms", "mean", "variance"),
    [
        (BernoulliArms([0.3]), 0.3, 0.21),
        (BernoulliArms([2], bounds=(1, 5)), 2, 3),
        (BetaArms([2], [6]), 0.25, 12 / (64 * 9)),
        (DiscreteArms([0, 0.5, 1], [[2, 1, 1]]), 0.375, 0.3125 - 0.375**2),
        (ProceduralArms(10**9, lambda arm: 0.3, best_mean=1), 0.3, 0.21),
    ],
)
def test_totals_and_single_rewards_have_the_stated_distribution(arms, mean, variance):
    rng = np.random.default_rng(0)
    assert arms.mean(0) == pytest.approx(mean)
    for totals in ([arms.total(rng, 0, 20) for _ in range(4000)], arms.rewards(rng, 0, 80_000).reshape(-1, 20).sum(1)):
        assert np.mean(totals) == pytest.approx(20 * mean, rel=0.02)
        assert np.var(totals) == pytest.approx(20 * variance, rel=0.08)


def test_rare_events_in_a_huge_commitment_are_not_approximated():
    arms, rng = BernoulliArms([1e-12]), np.random.default_rng(0)
    assert statistics.fmean(arms.total(rng, 0, 10**12) == 0 for _ in range(4000)) == pytest.approx(np.exp(-1), abs=0.03)


def test_a_beta_commitment_longer_than_a_chunk_is_drawn_whole():
    assert BetaArms([1], [1]).total(np.random.default_rng(0), 0, 200_001) == pytest.approx(100_000, abs=500)


@pytest.mark.parametrize("name", POLICIES)
def test_a_run_accounts_for_every_pull(name):
    pulls, arms = [], BernoulliArms([0.2, 0.7, 0.5])
    run = simulate(POLICIES[name](3, 900), arms, horizon=900, log=lambda *pull: pulls.append(pull))
    regrets = list(itertools.accumulate(0.7 - arms.mean(arm) for arm, _ in pulls))
    assert (run.pulls, run.reward) == (len(pulls), sum(reward for _, reward in pulls))
    assert [regret for _, regret in run.curve] == pytest.approx([regrets[t - 1] for t, _ in run.curve])
    assert run.curve[-1] == (900, run.regret)


def test_one_seed_gives_one_result_with_a_bounded_curve():
    first, again, other = (simulate(coroband.ucb_const_space(10, 1e15), instance("steps10"), seed=s) for s in (1, 1, 2))
    assert first == again != other
    assert len(first.curve) <= 128


def test_a_policy_goes_on_in_a_loop_after_a_simulation():
    policy = coroband.champion(10, 500, seed=0)
    simulate(policy, instance("steps10"), horizon=400)
    assert len([policy.send(1) for _ in policy]) == 100


def test_a_users_arms_have_their_totals_checked():
    class Generous(BernoulliArms):
        def total(self, rng, arm, count):
            return count + 1

    with pytest.raises(coroband.RewardError):
        simulate(coroband.champion(2, 100), Generous([0.5, 0.5]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BernoulliArms([0.5, 1.2]), r"means\[1\].*1.2"),
        (lambda: BernoulliArms([]), "not empty"),
        (lambda: BernoulliArms([0.5], names=["a", "b"]), "one name for each"),
        (lambda: DiscreteArms([0, 1], [[0, 0]]), "all 0"),
        (lambda: simulate(coroband.champion(3, 9), BernoulliArms([0.5])), "has 3 arms"),
        (lambda: simulate(coroband.champion(1), BernoulliArms([0.5])), "when to stop"),
        (lambda: simulate(coroband.champion(1, 9), DiscreteArms([1, 5], [[1, 1]])), "use bounds"),
        (lambda: simulate(coroband.champion(2, 9), ProceduralArms(2, lambda arm: 0.9, 0.5)), "best_mean"),
        (lambda: instance("linear"), "linear100"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_caption_instances_read_the_users_copy(tmp_path, monkeypatch):
    monkeypatch.setenv("COROBAND_DATA", str(tmp_path))
    with pytest.raises(FileNotFoundError, match="COROBAND_DATA"):
        instance("captions577")
    (tmp_path / "captions").mkdir()
    (tmp_path / "captions/577_summary_KLUCB.csv").write_text("funny,somewhat_funny,unfunny,caption\n1,2,5,Hello\n")
    arms = instance("captions577")
    assert (arms.means, arms.names) == ([0.25], ("Hello",))
