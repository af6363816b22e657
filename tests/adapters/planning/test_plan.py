"""`plan`, against figures worked out by hand and data whose truth is known."""

import csv
import json
import statistics

import numpy as np
import pandas
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from coroband.adapters.cli import main
from coroband.adapters.planning import plan
from coroband.adapters.replay import read_log
from coroband.adapters.tables import ReadOptions, read_counts


def counted(*rows, **options):
    table = [("ad", "won", "of"), *((f"ad{number}", *row) for number, row in enumerate(rows))]
    return read_counts(table, name="ad", successes="won", trials="of", options=ReadOptions(**options))


def test_the_textbook_case():
    found = plan(counted((300, 10_000), (345, 10_000)), 10_000)
    first, second = found.arms
    assert (first.name, first.count, first.mean) == ("ad1", 10_000, 0.0345)
    assert (first.low, first.high) == pytest.approx((0.03110, 0.03826), abs=1e-5)  # Wilson's
    assert first.chance_best == pytest.approx(0.964, abs=0.002)  # Φ(0.0045 / 0.0025)
    assert (first.pulls + second.pulls, first.pulls) == (10_000, pytest.approx(9640, abs=20))
    assert found.verdict.startswith("Go on for about 51,000 more visitors. It is too early to tell: 'ad1' is ahead")
    assert found == plan(counted((300, 10_000), (345, 10_000)), 10_000)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([(30, 1000), (38, 1000)], "Go on for about 24,000 more visitors"),  # a lead of 0.99 standard errors, of 3.3
        ([(30, 1000), (30, 1000)], "are tied"),
        ([(3, 3), (300, 10_000)], "too early"),
        ([(30, 1000)] * 10, "about 30,000 more visitors, which would halve the uncertainty"),
        ([(3, 10)], "only arm"),
    ],
)
def test_the_verdict_when_nothing_is_settled(rows, words):
    found = plan(counted(*rows), 100)
    assert (words in found.verdict, found.is_settled) == (True, False)


def test_an_arm_with_three_views_and_no_clicks_does_not_lead():
    assert plan(counted((0, 3), (3000, 100_000), (2000, 100_000)), 100).arms[0].name == "ad1"


def test_a_cost_is_minimised():
    (first, _) = plan(counted((50, 1000), (10, 1000), minimize=True), 10).arms
    assert (first.name, first.mean, first.pulls) == ("ad1", 0.01, 10)


@pytest.mark.usefixtures("few_draws")
@given(
    st.lists(st.integers(0, 50), min_size=1, max_size=9),
    st.integers(1, 10**18) | st.integers(1, 30),
    st.integers(0, 11),
)
def test_the_split_adds_up_and_keeps_the_floor(wins, pulls, percent):
    arms = plan(counted(*((won, 50) for won in wins)), pulls, floor=percent / 100).arms
    split = [arm.pulls for arm in arms]
    assert sum(split) == pulls
    assert min(split) >= pulls * percent // 100
    assert split == sorted(split, reverse=True)
    assert sum(arm.chance_best for arm in arms) == pytest.approx(1)


def test_an_impossible_floor_is_refused():
    with pytest.raises(ValueError, match=r"at most 0\.5"):
        plan(counted((1, 2), (1, 2)), 10, floor=0.6)


def clicks(rng):
    means = rng.uniform(0.02, 0.06, 3)
    return means, [rng.random(1500) < mean for mean in means]


def ratings(rng):
    chances = rng.uniform(0.6, 0.8, 3)
    return 1 + 4 * chances, [1 + rng.binomial(4, chance, 60) for chance in chances]


def revenue(rng):
    chances = rng.uniform(0.03, 0.08, 3)
    return chances * 50, [(rng.random(1500) < chance) * rng.exponential(50, 1500) for chance in chances]


@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize("generate", [clicks, ratings, revenue])
def test_chances_and_intervals_are_calibrated(generate):
    rng, claims, covered = np.random.default_rng(0), [], []
    for seed in range(300):
        means, rewards = generate(rng)
        table = pandas.DataFrame({"arm": np.repeat(range(3), len(rewards[0])), "reward": np.concatenate(rewards)})
        arms = plan(read_log(table), 1, seed=seed).arms
        claims.append((arms[0].chance_best, int(arms[0].name) == means.argmax()))
        covered += [arm.low <= means[int(arm.name)] <= arm.high for arm in arms]
    for half in (sorted(claims)[:150], sorted(claims)[150:]):
        claimed, right = map(statistics.fmean, zip(*half, strict=True))
        assert right == pytest.approx(claimed, abs=0.08)
    assert 0.93 < statistics.fmean(covered) < 0.975


def test_ratings_use_their_own_variance():
    rows = [("film", "3", "4", "5"), ("steady", 0, 400, 0), ("liked", 0, 360, 40)]
    liked, steady = plan(read_counts(rows, name="film", outcomes={"3": 3, "4": 4, "5": 5}), 10).arms
    assert (liked.mean, liked.high - liked.mean) == pytest.approx((4.1, 1.966 * 0.3 / 20), abs=0.001)
    assert liked.chance_best > 0.999
    assert steady.low < 4 < steady.high < 4.01


@pytest.mark.parametrize("scale", [1, 20])
def test_propensities_are_honoured(scale):
    rng = np.random.default_rng(0)
    keen = rng.random(40_000) < 0.5  # the logger shows these visitors arm 0, whose true mean is 0.45 against 0.55
    arms = (rng.random(40_000) < np.where(keen, 0.1, 0.9)).astype(int)
    rewards = scale * (rng.random(40_000) < 0.15 + 0.6 * keen + 0.1 * arms)
    table = pandas.DataFrame({"arm": arms, "reward": rewards, "p": np.where(keen == arms, 0.1, 0.9)})
    naive, weighted = (plan(read_log(table, propensity=column), 1).arms[0] for column in (None, "p"))
    assert (naive.name, weighted.name) == ("0", "1")
    assert weighted.low < 0.55 * scale < weighted.high
    assert weighted.high - weighted.low > 1.3 * (naive.high - naive.low)


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ads.csv").write_text("ad,clicks,views\n=old\x1b,300,10000\n$new$,345,10000\nTotal,645,20000\n")
    command = [
        "plan",
        "ads.csv",
        "--name",
        "ad",
        "--successes",
        "clicks",
        "--trials",
        "views",
        "--pulls",
        "1e3",
        "--floor",
        "10%",
    ]
    table = CliRunner().invoke(main, [*command, "--output", "split.csv", "--plot", "plot.svg"])
    assert "It is too early to tell: '$new$' is ahead" in table.stdout.splitlines()[-1]
    assert ("=old\\x1b" in table.stdout, "1 row of totals" in table.stderr) == (True, True)
    saved = [(row["name"], row["pulls"]) for row in csv.DictReader((tmp_path / "split.csv").read_text().splitlines())]
    assert saved == [("$new$", "900"), ("'=old\\x1b", "100")]
    assert "<svg" in (tmp_path / "plot.svg").read_text()
    arms = json.loads(CliRunner().invoke(main, [*command, "--json"]).stdout)["arms"]
    assert list(arms[0])[:7] == ["name", "count", "mean", "low", "high", "chance_best", "pulls"]
    assert (
        "say what the file holds" in CliRunner().invoke(main, ["plan", "ads.csv", "--name", "ad", "--arm", "ad"]).stderr
    )
