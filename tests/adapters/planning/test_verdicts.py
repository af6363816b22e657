"""What each outcome promises, by simulation, and the tables on which a plain sum is confidently wrong."""

import json
import math

import numpy as np
import pytest
import trials
from click.testing import CliRunner
from hypothesis import example, given
from hypothesis import strategies as st
from trials import A_BETTER_SECOND_ARM, EQUAL_ARMS, counted, is_rare, logged, revenue, winners

from coroband.adapters.cli import main
from coroband.adapters.planning import plan
from coroband.adapters.planning.inference import beliefs
from coroband.adapters.store import open_store

pytestmark = pytest.mark.usefixtures("few_draws")


def totals(*rows, **settings):
    return counted([(0, f"arm{arm}", *row) for arm, row in enumerate(rows)], **settings)


@pytest.mark.parametrize("name", EQUAL_ARMS)
def test_equal_arms_seldom_get_a_winner(name, monkeypatch):
    monkeypatch.setattr(trials, "LEAST_LEAD", 1.5)
    monkeypatch.setattr(beliefs, "_MOST_DRAWS", 200)
    trial = EQUAL_ARMS[name]
    is_near_the_limit = getattr(trial, "func", None) is trials.swinging_days or "one-look" in name  # the rest: under 1%
    assert is_rare(lambda seed: trial(np.random.default_rng(seed)), 0.05 if is_near_the_limit else 0.02)


@pytest.mark.parametrize(("name", "least"), list(zip(A_BETTER_SECOND_ARM, (0.85, 0.7, 0.8), strict=True)))
def test_a_true_lift_is_found(name, least, monkeypatch):
    monkeypatch.setattr(trials, "LEAST_LEAD", 1.5)
    found = winners(A_BETTER_SECOND_ARM[name], runs := 100 if least == 0.85 else 30)
    assert (found.count("arm1") >= least * runs, found.count("arm0")) == (True, 0)


WEEKS = [(1, "A", 270, 9000), (1, "B", 20, 1000), (2, "A", 60, 1000), (2, "B", 450, 9000)]


def test_a_rate_and_a_split_that_both_move():
    crude, by_week = counted(WEEKS), counted(WEEKS, by="day")
    assert (crude.outcome, "--by day" in crude.verdict, "--by day" in crude.warnings[-1]) == ("open", True, True)
    assert ("--by day" in crude.objection, by_week.objection) == (True, None)
    assert "objection" not in json.loads(crude.to_json())
    a, b = by_week.arms
    assert crude.arms == by_week.arms
    assert (a.name, a.count, a.mean > b.mean, a.lift) == ("A", 10_000, True, pytest.approx(0.045 / 0.035 - 1))
    assert by_week.warnings == []
    assert counted([(*row[:2], 100 * row[2], 100 * row[3]) for row in WEEKS], by="day").outcome == "winner"


def test_days_that_disagree_are_noise():
    rng = np.random.default_rng(3)
    rates = [0.03, 0.033] * rng.lognormal(0, 0.4, (30, 2))
    rows = [
        (day, f"arm{arm}", round(100_000 * rate), 100_000)
        for day, row in enumerate(rates)
        for arm, rate in enumerate(row)
    ]
    differences = np.diff(rates)
    t = abs(differences.mean()) / differences.std(ddof=1) * math.sqrt(30)
    found = counted(rows, by="day")
    assert found.arms[0].chance_best == pytest.approx(1 - math.erfc(t / math.sqrt(2)) / 2, abs=0.03)
    assert (found.outcome, "disagree" in found.verdict, "--by day" in counted(rows).verdict) == ("open", True, True)


def test_days_that_agree_need_no_flag():
    rng = np.random.default_rng(0)

    def found():
        return counted(
            [(day, ad, rng.binomial(9000, rate), 9000) for day in range(14) for ad, rate in (("a", 0.03), ("b", 0.036))]
        )

    assert {(it.outcome, len(it.warnings)) for it in (found() for _ in range(30))} == {("winner", 1)}  # rows were added


def test_arms_that_never_ran_together_or_ran_for_one_day_get_no_winner():
    apart = [(1, "a", 300, 10_000), (2, "a", 300, 10_000), (3, "b", 600, 10_000), (4, "b", 600, 10_000)]
    assert "in common" in counted(apart, by="day").verdict
    assert (counted(apart).outcome, "never ran at the same time" in counted(apart).warnings[-1]) == ("open", True)
    assert "only one" in counted([(1, "a", 300, 10_000), (1, "b", 600, 10_000)], by="day").verdict


@pytest.mark.parametrize("stalls", [1, 3, 10])
def test_a_wild_arm_widens_nobody_elses_interval(stalls):
    rng = np.random.default_rng(0)
    wild = [*rng.normal(420, 20, 500 - stalls), *[60_000] * stalls]
    found = logged([*(rng.normal(ms, 20, 500) for ms in (300, 450, 600)), wild], minimize=True)
    best = found.arms[0]
    assert (found.outcome, best.name, best.high - best.low) == ("winner", "arm0", pytest.approx(3.5, abs=0.5))


def test_a_few_equal_rewards_do_not_show_that_all_will_be():
    assert {logged(rewards).outcome for rewards in ([[5] * 12] * 2, [[10] * 10, [9] * 10])} == {"open"}


def test_arms_that_never_vary_do_not_borrow_a_wild_arms_stalls():
    found = logged([[300] * 500, [450] * 500, [420] * 497 + [60_000] * 3], minimize=True)
    assert (found.outcome, found.arms[0].high) == ("winner", pytest.approx(300, abs=2))


def test_an_arm_is_not_measured_against_a_mean_that_is_nearly_zero():
    rows = [(day, *it) for day in (1, 2) for it in (("a", 3000, 10**5), ("b", 3300, 10**5))]
    found = counted([*rows, (3, "a", 1, 1000), (3, "c", 30, 1000)], by="day")
    assert max(arm.mean for arm in found.arms) < 0.07


def test_an_arm_with_no_sale_yet_is_not_surely_worthless():
    assert logged([revenue(np.random.default_rng(0), 20_000), [0] * 60]).outcome == "open"


@pytest.mark.parametrize("reward", [19.99, 0.1, -7.3, 1e9 + 0.1])
def test_identical_data_have_no_winner(reward):
    found = logged([[reward] * size for size in (500, 777, 3001)])
    assert found.outcome == "either"
    assert [arm.chance_best for arm in found.arms] == pytest.approx([1 / 3] * 3, abs=0.05)
    assert logged([[reward] * 100, [reward + abs(reward) / 4] * 100]).outcome == "winner"


@pytest.mark.parametrize("thin", [[(0, 2)], [(0, size) for size in range(2, 91, 8)], [(1, 5), (0, 30)]])
def test_thin_arms_are_not_listed_as_best_and_may_get_pulls(thin):
    found = totals(*thin, (900, 300_000), pulls=1000)
    assert (found.arms[0].count, found.outcome, found.arms[1].pulls > 0) == (300_000, "open", True)
    assert "too few results" in found.verdict


def test_a_thin_arm_that_is_plainly_better_leads():
    assert totals((900, 300_000), (40, 90)).arms[0].name == "arm1"


def test_a_heap_of_zero_costs_is_warned_of():
    rng = np.random.default_rng(0)
    broken, sound = rng.normal(120, 10, 1000) * (rng.random(1000) > 0.4), rng.normal(100, 10, 1000)
    found = logged([broken, sound], minimize=True)
    assert (found.outcome, "--where" in found.warnings[0], "'arm0'" in found.warnings[0]) == ("open", True, True)
    errors = logged([rng.poisson(0.5, 1000), rng.poisson(1, 1000)], minimize=True)
    assert (errors.outcome, errors.warnings, logged([broken, sound]).warnings) == ("winner", [], [])


def test_lifts_are_over_the_runner_up_or_a_named_baseline():
    rows = (3000, 100_000), (3600, 100_000), (3300, 100_000)
    found = totals(*rows, one_look=True)
    assert (found.baseline, [arm.lift for arm in found.arms]) == ("arm2", pytest.approx([1 / 11, None, -1 / 11]))
    assert (found.arms[0].lift_low, found.arms[0].lift_high) == pytest.approx((0.0414, 0.1428), abs=0.001)  # Katz's
    assert "9.1% above that of 'arm2' (+4.1% to +14.3%)" in found.verdict
    assert totals(*rows, baseline="arm0").arms[0].lift == pytest.approx(0.2)
    with pytest.raises(ValueError, match="no arm 'control'"):
        totals(*rows, baseline="control")


@pytest.mark.parametrize("means", [(5, 6), (-5, -6), (2, -1), (-2, 1)])
def test_the_interval_of_a_lift_holds_it(means):
    def lifted(seed):
        rng = np.random.default_rng(seed)
        found = logged([rng.normal(it, 3, 200) for it in means], baseline="arm0", one_look=True)
        return next(arm for arm in found.arms if arm.name == "arm1")

    truth = (means[1] - means[0]) / abs(means[0])
    assert is_rare(lambda seed: not (arm := lifted(seed)).lift_low < truth < arm.lift_high)
    error = 3 / math.sqrt(200) * math.hypot(*means) / means[0] ** 2  # by the delta method
    widths = [arm.lift_high - arm.lift_low for arm in map(lifted, range(15))]
    assert np.median(widths) == pytest.approx(2 * 1.96 * error, rel=0.15)


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3), st.integers(0, 40), st.integers(1, 10**6)), min_size=1),
    st.sampled_from([None, "day"]),
)
@example([(0, 0, 40, 50), (0, 1, 5, 50)], None)
def test_any_counts_give_a_whole_plan_whose_parts_agree(rows, by):
    found = counted([(day, f"arm{arm}", min(won, of), of) for day, arm, won, of in rows], by)
    assert json.loads(found.to_json())["outcome"] == found.outcome
    assert sum(arm.share for arm in found.arms) == pytest.approx(1)
    assert all(arm.low <= arm.mean + 1e-9 <= arm.high + 2e-9 for arm in found.arms)
    if found.outcome == "winner" and found.arms[1].mean:
        assert found.arms[0].lift_low > 0


@given(
    st.lists(
        st.lists(st.sampled_from([0, 1, 19.99, -3, 1e100, 1e-300]), min_size=1, max_size=15), min_size=1, max_size=4
    )
)
def test_any_amounts_give_a_whole_plan(rewards):
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        assert sum(arm["chance_best"] for arm in json.loads(logged(rewards).to_json())["arms"]) == pytest.approx(1)


def test_either_will_do():
    equal = (300_000, 10**7), (300_300, 10**7)
    assert [totals(*equal, margin=margin).outcome for margin in (0.02, 0.005)] == ["either", "open"]
    found = totals(*equal, (200_000, 10**7))
    assert (found.is_settled, found.verdict) == (
        False,
        "Stop and take either. Either will do, since 'arm1' and 'arm0' are surely within 2% of each other, and the "
        "other arms are worse.",
    )


def test_arms_that_are_further_apart_than_the_margin_are_seldom_called_equal():
    def is_called_equal(seed):
        won = np.random.default_rng(seed).binomial(10**6, [0.03, 0.0307], (8, 2)).cumsum(axis=0)
        return any(totals((a, n * 10**6), (b, n * 10**6)).outcome == "either" for n, (a, b) in enumerate(won, 1))

    assert is_rare(is_called_equal, usual=0.02)


@pytest.mark.parametrize(
    ("counts", "expect", "is_broken"),
    [
        ((20_000, 18_600), "even", True),
        ((20_000, 19_400), "even", False),
        ((90_000, 10_100), {"arm0": 90, "arm1": 10}, False),
        ((90_000, 10_500), {"arm0": 0.9, "arm1": 0.1}, True),
        ((500, 500), {"arm0": 1, "arm1": 1, "lost": 1}, True),
    ],
)
def test_a_broken_split(counts, expect, is_broken):
    found = totals(*((count // (10 + 10 * arm), count) for arm, count in enumerate(counts)), expect=expect)
    assert (["split is broken" in it for it in found.warnings], found.is_settled) == ([True] * is_broken, not is_broken)


def test_status_gives_the_verdict_of_each_key_and_of_all(tmp_path):
    rng = np.random.default_rng(0)
    with open_store(tmp_path / "db") as store:
        bandit, _ = store.bandit("h", list("abc"), floor=0.2, seed=0), store.bandit("vast", 10**9)
        for key in ["DE"] * 2500 + ["FR"] * 20:
            id, arm = bandit.choose(key)
            bandit.report(id, rng.random() < {"a": 0.1, "b": 0.3, "c": 0.9}[arm])
        bandit.remove("c")
        ours = plan(bandit, key="DE")
    found, vast = json.loads(CliRunner().invoke(main, ["status", str(tmp_path / "db"), "--json"]).stdout)["bandits"]
    assert [it["outcome"] for it in (found, *found["keys"], vast)] == ["winner", "winner", "open", "open"]
    assert (found["keys"][0]["verdict"], ours.arms[0].name, len(ours.arms)) == (ours.verdict, "b", 2)
    assert ours.arms[0].lift_low < 2 < ours.arms[0].lift_high
    assert ours.verdict in CliRunner().invoke(main, ["status", str(tmp_path / "db"), "h"]).stdout


def test_a_bandits_rounds_are_compared_apart_though_they_share_a_period():
    with open_store(":memory:", clock=lambda: 0) as store:
        bandit = store.bandit("h", list("ab"))
        bandit.observe_round({"a": (10_000, 1200), "b": (10_000, 1440)})
        bandit.observe_round({"a": (2000, 60), "b": (200_000, 7200)})
        found = plan(bandit)
    assert (found.outcome, found.arms[0].name) == ("winner", "b")
    assert found.arms[0].lift == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize(("missing", "verdict"), [(None, "give missing_reward=0"), (0, "It is the winner")])
@pytest.mark.filterwarnings("ignore:.*most tickets expire")
def test_a_bandit_that_hears_only_of_clicks_does_not_call_its_arms_equal(missing, verdict):
    now, rng = [0], np.random.default_rng(0)
    with open_store(":memory:", clock=lambda: now[0]) as store:
        bandit = store.bandit("h", list("ab"), missing_reward=missing, floor=0.3, seed=0)
        for now[0] in range(6000):
            id, arm = bandit.choose()
            if rng.random() < {"a": 0.3, "b": 0.6}[arm]:
                bandit.report(id, 1)
        assert verdict in plan(bandit).verdict


def run_live(bandit, now, requests, reward_of):
    """A request a second. `reward_of(arm, luck)` gives None for silence, and a pair for a reward that is so late."""
    rng, late = np.random.default_rng(0), []
    for _ in range(requests):
        now[0] += 1
        id, arm = bandit.choose()
        if (reward := reward_of(arm, rng.random())) is not None:
            late.append((id, *reward)) if isinstance(reward, tuple) else bandit.report(id, reward)
        while late and late[0][1] <= now[0]:
            bandit.report(late[0][0], late.pop(0)[2])


def only_sales(arm, luck):
    return 10 + luck if arm == "a" and luck < 0.5 else 50 + luck if luck < 0.03 else None


@pytest.mark.filterwarnings("ignore:bandit 'h'")
@pytest.mark.parametrize(
    ("settings", "rewards", "words"),
    [
        ({}, [only_sales], "'a' earns more for each ticket than 'b'"),
        ({}, [lambda arm, luck: (arm == "a") + luck if luck < 0.2 else None], "It is the winner"),
        (
            {"missing_reward": 0},
            [lambda arm, luck: None if luck > 0.4 else (1e9 + 1400, 1) if arm == "b" else luck < 0.15 or None],
            "that came late",
        ),
        (
            {"missing_reward": 0, "minimize": True},
            [lambda arm, luck: None if arm == "a" and luck < 0.7 else 80 + luck],
            "hangs",
        ),
        (
            {"missing_reward": 0, "minimize": True},
            [lambda arm, luck: 80 if luck < (0.3 if arm == "a" else 0.05) else None],
            "It is the winner",
        ),
        (
            {"missing_reward": 2e3, "minimize": True, "half_life": "auto"},
            [lambda arm, luck, cost=it: (cost if arm == "a" else 90) + luck for it in (900, 50)],
            "changed too much",
        ),
    ],
)
def test_a_bandit_has_no_winner_that_is_owed_to_how_it_was_told(settings, rewards, words):
    now = [1e9]
    with open_store(":memory:", clock=lambda: 1e9 + (now[0] - 1e9) / 100) as store:
        bandit = store.bandit("h", list("ab"), bounds=None, expire_after=0.5, floor=0.2, seed=0, **settings)
        for reward_of in rewards:
            run_live(bandit, now, 1500, reward_of)
        assert words in plan(bandit).verdict


def test_a_bandits_means_are_within_its_rewards_though_its_split_moves_within_a_period():
    with open_store(":memory:", clock=lambda: 0) as store:
        bandit = store.bandit("h", list("ab"), bounds=None, floor=0.05, seed=0)
        run_live(bandit, [0], 1000, lambda arm, luck: {"a": 50, "b": 10}[arm] + luck / 10)
        assert [arm.mean for arm in plan(bandit).arms] == pytest.approx([50.05, 10.05], abs=0.1)


@pytest.mark.filterwarnings("ignore:bandit 'h'")
def test_after_missing_reward_is_given_the_verdict_is_of_the_results_since():
    now = [1e9]
    with open_store(":memory:", clock=lambda: now[0]) as store:
        run_live(bandit := store.bandit("h", list("ab"), bounds=None, floor=0.2, seed=0), now, 2500, only_sales)
        store.bandit("h", missing_reward=0, update=True)
        assert "after the change of missing_reward" in plan(bandit).verdict
        run_live(bandit, now, 3000, only_sales)
        found = plan(bandit)
    assert (found.outcome, found.arms[0].name, found.arms[0].mean) == ("winner", "a", pytest.approx(5.1, abs=0.5))


def test_a_bandit_that_has_left_its_old_leader_does_not_name_it():
    with open_store(":memory:", clock=lambda: 0) as store:
        bandit = store.bandit("h", list("ab"), half_life=1000, seed=0)
        bandit.observe_round({"a": (30_000, 18_000), "b": (30_000, 15_000)})
        for _ in range(12_000):
            id, arm = bandit.choose()
            bandit.report(id, arm == "b")
        assert (bandit.standings()[0].arm, "now favours 'b'" in plan(bandit).verdict) == ("b", True)


def slowly(rewards, late_shares, now):
    """For `run_live`. `rewards` has each arm's chance of a report, and its reward. A share of those take 100 s."""

    def reward_of(arm, luck):
        chance, reward = rewards[arm]
        return None if luck > chance else (now[0] + 100, reward) if luck < chance * late_shares[arm] else reward

    return reward_of


@pytest.mark.filterwarnings("ignore:bandit 'h'")
@pytest.mark.parametrize(
    ("settings", "rewards", "late_shares", "words"),
    [
        ({}, {"a": (0.6, 1), "b": (0.5, 1)}, {"a": 0.6, "b": 0}, "would change how 'b' compares with 'a'"),
        ({}, {"a": (0.5, 1), "b": (0.5, 1)}, {"a": 0.5, "b": 0}, "would change how 'b' compares with 'a'"),
        ({}, {"a": (0.3, 1), "b": (0.6, 1)}, {"a": 0.25, "b": 0.25}, "Stop and use 'b'"),
        ({}, {"a": (0.3, 1), "b": (0.7, 1)}, {"a": 0.25, "b": 0}, "Stop and use 'b'"),
        ({}, {"a": (0.3, 1), "b": (0.7, 1)}, {"a": 0, "b": 0.25}, "Stop and use 'b'"),
        ({"bounds": None, "missing_reward": -1}, {"a": (0.6, 3), "b": (0.5, 3)}, {"a": 0.6, "b": 0}, "would change"),
        (
            {"bounds": None, "missing_reward": 9, "minimize": True},
            {"a": (1, 2), "b": (1, 3)},
            {"a": 0.4, "b": 0},
            "would change how 'b' compares with 'a'",
        ),
    ],
)
def test_an_arm_does_not_win_by_being_answered_sooner(settings, rewards, late_shares, words):
    now, settings = [1e9], {"missing_reward": 0} | settings
    with open_store(":memory:", clock=lambda: now[0]) as store:
        bandit = store.bandit("h", list("ab"), expire_after=50, floor=0.2, seed=0, **settings)
        run_live(bandit, now, 2000, slowly(rewards, late_shares, now))
        assert words in plan(bandit).verdict


@pytest.mark.filterwarnings("ignore:bandit 'h'")
def test_late_reports_are_weighed_where_silence_does_not_count():
    now = [1e9]

    def large_sales_are_slow(arm, luck):
        return (now[0] + 100, 30) if arm == "a" and luck < 0.2 else luck + (arm == "b")

    with open_store(":memory:", clock=lambda: now[0]) as store:
        bandit = store.bandit("h", list("ab"), bounds=None, expire_after=50, floor=0.2, seed=0)
        run_live(bandit, now, 1000, large_sales_are_slow)
        assert "would change how 'b' compares with 'a'" in plan(bandit).verdict


@pytest.mark.parametrize(
    ("lately", "minimize", "words"),
    [
        ((0, 0.08), False, "'a' leads over the whole history, but 'b' has done"),
        ((0.06, 0.08), False, "'a' leads over the whole history, but 'b' has done"),
        ((0.06, 0.08), True, "'b' leads over the whole history, but 'a' has done"),
        ((0.003, 0.004), False, "It is the winner"),  # all the rates fell, and that is within chance
        ((0.09, 0.08), False, "It is the winner"),
    ],
)
def test_a_long_lead_does_not_hide_that_the_leader_was_overtaken(lately, minimize, words):
    now = [1e9]
    with open_store(":memory:", clock=lambda: now[0]) as store:
        bandit = store.bandit("h", list("ab"), minimize=minimize, missing_reward=int(minimize))
        for rates in [(0.15, 0.08)] * 40 + [lately] * 2:
            now[0] += 3600
            bandit.observe_round({arm: (1000, round(1000 * rate)) for arm, rate in zip("ab", rates, strict=True)})
        assert words in plan(bandit).verdict


@pytest.mark.filterwarnings("ignore:bandit 'h'")
@pytest.mark.parametrize(("late_share", "is_restarted"), [(0.6, True), (0.02, False)])
def test_a_longer_expire_after_brings_the_right_verdict(late_share, is_restarted):
    now = [1e9]
    reward_of = slowly({"a": (0.7, 1), "b": (0.5, 1)}, {"a": late_share, "b": 0}, now)
    with open_store(":memory:", clock=lambda: now[0]) as store:
        bandit = store.bandit("h", list("ab"), missing_reward=0, expire_after=50, floor=0.3, seed=0)
        run_live(bandit, now, 2500, reward_of)
        store.bandit("h", expire_after=150, update=True)
        assert ("after the change of expire_after" in plan(bandit).verdict) == is_restarted
        run_live(bandit, now, 1500, reward_of)
        found = plan(bandit)
    assert (found.outcome, found.arms[0].name) == ("winner", "a")


@pytest.mark.parametrize("rate", [0, 0.002])
@pytest.mark.parametrize("seed", range(4))
def test_an_arm_that_is_hardly_ever_clicked_has_no_chance_and_a_true_interval(rate, seed):
    now = [1e9]
    with open_store(":memory:", clock=lambda: now[0]) as store:
        bandit = store.bandit("h", list("ab"), missing_reward=0, expire_after=600, floor=0.2, seed=seed)
        run_live(bandit, now, 3000, lambda arm, luck: luck < (rate if arm == "a" else 0.4) or None)
        best, dead = plan(bandit).arms
    assert (dead.chance_best, dead.low <= rate < dead.high < 0.05) == (0, True)
    assert best.lift_low < 0.4 / rate - 1 if dead.mean else best.lift is None


@pytest.mark.parametrize("rate", [0.002, 0.1, 0.3])
def test_a_split_that_moves_within_a_period_bends_no_mean_or_lift(rate):
    with open_store(":memory:", clock=lambda: 0) as store:
        bandit = store.bandit("h", list("ab"))
        for count in 5000, 95_000:
            bandit.observe_round({"a": (5000, 5000 * rate), "b": (count, count * 0.4)})
        best, other = plan(bandit).arms
    assert (best.mean, other.mean, best.lift) == pytest.approx((0.4, rate, 0.4 / rate - 1))


def test_the_means_are_at_the_level_of_all_the_traffic_and_not_of_the_first_rounds():
    with open_store(":memory:", clock=lambda: 0) as store:
        bandit = store.bandit("h", list("ab"))
        bandit.observe_round({"a": (500, 50), "b": (500, 250)})
        bandit.observe_round({"b": (99_500, 39_750)})
        assert plan(bandit).arms[0].mean == pytest.approx(0.4, abs=0.001)


@pytest.mark.parametrize("clicks", [0, 1])
@pytest.mark.parametrize("splits", [[{"b": 500}, {"b": 9000, "c": 9000}], [{"b": 9000, "c": 500}, {}]])
def test_a_dead_arm_among_three_has_no_chance_and_no_wrong_lift(clicks, splits):
    rates = {"b": 0.4, "c": 0.2}
    with open_store(":memory:", clock=lambda: 0) as store:
        bandit = store.bandit("h", list("abc"))
        for split in splits:
            bandit.observe_round({"a": (500, clicks)} | {arm: (n, n * rates[arm]) for arm, n in split.items()})
        best, _, dead = plan(bandit, baseline="a").arms
    assert (dead.name, dead.chance_best, dead.low <= clicks / 500 < dead.high < 0.05) == ("a", 0, True)
    assert best.lift_low < 199 < (best.lift_high or math.inf) if clicks else best.lift is None


def test_the_likeliest_best_arm_is_not_said_to_lead_one_that_it_trails():
    days = [
        {"a": (5000, 650), "c": (5000, 500)},
        {"b": (5000, 600), "c": (5000, 500)},
        {"a": (1000, 100), "b": (1000, 115)},
    ]
    now = [1e9]
    with open_store(":memory:", clock=lambda: now[0]) as store:
        bandit = store.bandit("h", list("abc"))
        for results in days:
            now[0] += 86400
            bandit.observe_round(results)
        assert "'a' is the likeliest best, but trails 'b'" in plan(bandit).verdict
