"""Some seeds of the generated tests. benchmarks/verdicts.py runs thousands, and gives each trait's rate."""

import numpy as np
import pytest
from generated import BETTER, GeneratedBandit, GeneratedTable, trial
from hypothesis import given
from hypothesis import strategies as st
from trials import is_rare, logged

pytestmark = pytest.mark.usefixtures("few_draws")

TABLES = [
    {},
    {"form": "log", "reward": "revenue", "huge_rewards": True, "huge_refunds": True, "one_look": True},
    {"form": "counts by user", "arms": 2},
    {"form": "events", "users_in_two_arms": True, "purchases_before_the_test": True, "arms": 2},
    {"form": "events", "delays": True, "arms": 2},
    {"form": "rows by day", "running_totals": True, "arms": 2},
]
REQUESTS = ["an arm for some visitors", "stock", "slates", "cached flags", "two bandits"]


@pytest.mark.parametrize("traits", TABLES, ids=str)
def test_tables_of_equal_arms_seldom_have_a_winner(traits):
    assert is_rare(lambda seed: trial(GeneratedTable, seed, **traits).winner, usual=0.02)


@pytest.mark.parametrize(
    "traits", [*({"requests": it} for it in REQUESTS), {"arms_come_and_go": "one is mended"}], ids=str
)
def test_stored_bandits_of_equal_arms_have_no_winner(traits):
    plain = {"arms": 2, "reward": "latency", "floor": True, "huge_rewards": False, "seconds_a_stretch": 2}
    assert [trial(GeneratedBandit, seed, **plain | traits).winner for seed in range(4)] == [None] * 4


@pytest.mark.parametrize(("make", "runs"), [(GeneratedTable, 60), (GeneratedBandit, 12)])
def test_a_twin_with_an_arm_twice_as_good_often_has_that_winner(make, runs):
    winners = [trial(make, seed, lift=1, arms=2).winner for seed in range(runs)]
    assert (winners.count(BETTER) >= 0.4 * runs, set(winners) - {BETTER, None}) == (True, set())


@given(st.integers(0, 2**32), st.floats(-1e12, 1e12), st.sampled_from([30, 300, 3000]), st.booleans(), st.booleans())
def test_no_single_row_makes_a_winner(seed, extra, size, one_look, minimize):
    rng = np.random.default_rng(seed)
    rewards = np.round(rng.lognormal(3, 1, size) * (minimize | (rng.random(size) < 0.2)), 2)
    assert logged([rewards, [*rewards, extra]], minimize, one_look=one_look).outcome != "winner"
