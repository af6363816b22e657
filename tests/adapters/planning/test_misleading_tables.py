"""Tables of equal arms that a plain sum takes for unequal, as the command reads them."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from trials import counted, is_rare

from coroband.adapters.cli import main

pytestmark = pytest.mark.usefixtures("few_draws")
ORDERS = [0] * 450 + [15, 25, 60, 80, 120] * 10


@pytest.fixture
def run(tmp_path):
    def run(header, rows, *flags):
        (path := tmp_path / "results.csv").write_text("\n".join([header, *(",".join(map(str, it)) for it in rows)]))
        return CliRunner().invoke(main, ["plan", str(path), *flags])

    return run


@pytest.fixture
def planned(run):
    def planned(header, rows, *flags):
        found = json.loads(run(header, rows, "--json", *flags).stdout)
        return found | {"warnings": " ".join(found["warnings"]), "by_name": {it["name"]: it for it in found["arms"]}}

    return planned


def people(prefix, count, *cells):
    return [(f"{prefix}{number}", *cells) for number in range(count)]


@pytest.mark.parametrize("huge", [90_000, -90_000])
def test_one_huge_reward_is_named_and_can_be_capped(planned, huge):
    rows = [("b", huge), *((arm, it) for arm in "ab" for it in ORDERS * 4)]
    found = planned("variant,revenue", rows, "--one-look")
    assert (found["outcome"], "90,000 for 'b'" in found["warnings"], "line 2" in found["warnings"]) == (
        "open",
        True,
        True,
    )
    capped = planned("variant,revenue", rows, "--cap=100")
    assert "capped 81 rewards at 100" in capped["warnings"]
    assert capped["by_name"]["a"]["mean"] == pytest.approx(5.6)
    assert capped["by_name"]["b"]["mean"] == pytest.approx((11_200 + np.sign(huge) * 100) / 2001)


def test_a_real_lead_survives_an_outlier_that_is_for_it(planned):
    rows = [("b", 90_000), *(("a", it) for it in ORDERS * 8), *(("b", 3 * it) for it in ORDERS * 8)]
    assert planned("variant,revenue", rows)["outcome"] == "winner"


def test_totals_cannot_be_capped(run):
    assert "give a log" in run("variant,visitors,conversions", [("a", 10, 1), ("b", 10, 2)], "--cap=5").stderr


@pytest.mark.parametrize("flags", [[], ["--name=variant", "--successes=clicks", "--trials=views", "--user=user_id"]])
def test_each_users_clicks_are_not_coins(planned, flags):
    rows = [(f"{arm}{n}", arm, 300, 120 if n < keen else 3) for arm, keen in (("a", 4), ("b", 7)) for n in range(30)]
    found = planned("user_id,variant,views,clicks", rows, *flags)
    assert (found["outcome"], found["by_name"]["b"]["mean"]) == ("open", pytest.approx(909 / 9000))
    assert found["by_name"]["b"]["chance_best"] < 0.9


def test_a_user_counts_under_the_first_arm_that_they_saw(planned):
    views = people("c", 3000, "old", "view") + people("t", 3000, "new", "view") + people("c", 250, "new", "view")
    rows = views + people("c", 300, "", "purchase") + people("t", 300, "", "purchase")
    found = planned("user_id,variant,event", rows, "--user=user_id")
    assert [(it["count"], it["mean"]) for it in found["arms"]] == [(3000, 0.1)] * 2
    assert "250 of 6,000 users" in found["warnings"]


def test_a_purchase_before_any_showing_does_not_count(planned):
    rows = people("c", 900, "2026-05-02", "old", "view") + people("t", 900, "2026-05-02", "new", "view")
    rows += people("t", 200, "2026-05-01", "", "purchase")
    rows += people("c", 45, "2026-05-02", "", "purchase") + people("t", 45, "2026-05-02", "", "purchase")
    found = planned("user_id,timestamp,variant,event", rows, "--user=user_id")
    assert [it["mean"] for it in found["arms"]] == [0.05, 0.05]


def test_an_export_that_is_cut_early_needs_a_window(planned):
    rows = []
    for day in range(1, 13):
        for arm, delay in ("quick", 0), ("slow", 6):
            rows += people(f"{arm}{day}-", 400, f"2026-05-{day:02}", arm, "view")
            rows += people(f"{arm}{day}-", 40 * (day + delay < 13), f"2026-05-{day + delay:02}", "", "purchase")
    cut = planned("user_id,timestamp,variant,event", rows, "--user=user_id")
    assert (cut["outcome"], "--window 7d" in cut["verdict"]) == ("open", True)
    whole = planned("user_id,timestamp,variant,event", rows, "--user=user_id", "--window=7d")
    assert [(it["count"], it["mean"]) for it in whole["arms"]] == [(2000, 0.1)] * 2


@pytest.mark.parametrize("by", [[], ["--by=day"]])
@pytest.mark.parametrize("last_of_c", [0, 6])
def test_running_totals_of_amounts_are_not_added_up(planned, by, last_of_c):
    arms = ("a", 8, 15), ("b", 8.3, 15), ("c", 7, last_of_c)
    rows = [(day, arm, 900 * day, 900 * day * mean, 18) for arm, mean, last in arms for day in range(1, last + 1)]
    flags = "--name=variant", "--total=revenue", "--trials=users", "--sd=sd"
    found = planned("day,variant,users,revenue,sd", rows, *flags, *by)
    assert (found["outcome"], found["by_name"]["b"]["count"]) == ("open", 13_500)
    assert ("running totals" in found["warnings"], "last totals" in found["note"]) == (True, True)


def test_a_short_first_day_is_no_sign_of_running_totals():
    days = (1, 3000, 150, 170), (2, 10_000, 500, 600), (3, 10_500, 520, 610)
    assert counted(
        [(day, arm, won, of) for day, of, *wons in days for arm, won in zip("ab", wons, strict=True)]
    ).is_settled


@pytest.mark.parametrize("by", [[], ["--by=date"]])
def test_a_day_before_the_test_is_left_out_of_the_expected_split(planned, by):
    rows = [("2026-05-01", "old", 16_000, 800)]
    rows += [(f"2026-05-{day:02}", arm, 8000, won) for day in range(2, 10) for arm, won in (("old", 240), ("new", 330))]
    found = planned("date,variant,visitors,conversions", rows, "--expect=even", *by)
    assert (found["outcome"], found["by_name"]["old"]["count"]) == ("winner", 64_000)
    assert "2026-05-01" in found["warnings"]


def test_the_check_of_the_split_allows_for_many_looks():
    """3.5 standard errors would do for one look."""
    rows = [(0, "a", 300, 10_248), (0, "b", 300, 9752)]
    assert [bool(counted(rows, expect="even", one_look=it).objection) for it in (False, True)] == [False, True]


def test_an_outcome_is_no_segment(planned):
    rows = [(host, "", ms + n % 3 - 1) for host, ms, calls in (("a", 90, 120), ("b", 180, 30)) for n in range(calls)]
    found = planned("host,error_code,ms", rows + [("b", 503, 0)] * 90, "--arm=host", "--reward=ms", "--minimize")
    assert (found["outcome"], found["by_name"]["a"]["mean"], found["note"]) == ("open", pytest.approx(90), "")


@pytest.mark.parametrize("by", [[], ["--by=country"]])
def test_reweighted_means_are_said_to_be(run, by):
    rows = [("DE", "a", 9000, 900), ("DE", "b", 1000, 100), ("FR", "a", 1000, 20), ("FR", "b", 9000, 180)]
    assert "The means are reweighted" in run("country,variant,visitors,conversions", rows, *by).stdout


def test_rows_with_no_names_are_refused(run):
    result = run("variant,visitors,conversions", [("", 1000, 30), ("", 1000, 90)], "--name=variant")
    assert (result.exit_code != 0, result.stdout, "'variant'" in result.stderr) == (True, "", True)


def test_best_first_begins_with_an_arm_that_has_a_chance():
    first = counted([(0, "known", 1, 100_000), *((0, f"new{n}", 2, 3) for n in range(3))]).arms[0]
    assert first.chance_best > 0.1


def test_a_winner_is_likely_to_be_best_among_many():
    def is_unsure(seed):
        won = np.random.default_rng(seed).binomial(2000, [0.075] + [0.05] * 15)
        found = counted([(0, arm, it, 2000) for arm, it in enumerate(won)], one_look=True)
        assert not found.is_settled or found.arms[0].chance_best >= 0.95
        return found.is_settled and found.arms[0].name != "0"

    assert is_rare(is_unsure, usual=0.02)


@pytest.mark.parametrize(
    "names",
    [("می\u200cخواهم", "Prix\xa0:\xa09\xa0€"), [f"https://shop.example/{'x' * 150}/{it}/{'y' * 150}" for it in "ab"]],
)
def test_names_stay_readable_and_distinct(names):
    verdict = counted([(0, names[0], 300, 10_000), (0, names[1], 600, 10_000)]).verdict
    _, winner, _, _, _, loser, _ = verdict.split("'")
    assert (winner != loser, "\\" in verdict) == (True, False)


def test_names_stay_inert():
    assert counted([(0, "a\x1b[2J\u202e", 600, 10_000), (0, "b\n", 300, 10_000)]).verdict.isprintable()


def by_device(days, before=0):
    """Equal arms, of which b has most of the desktops, which convert three times as well."""
    for day in range(1, days + 1):
        for device, rate, share in ("phone", 0.02, 0.35), ("desktop", 0.06, 0.65):
            for arm, part in (("a", 1 - share), ("b", share)) if day > before else [("a", 1)]:
                yield f"2026-05-{day:02}", device, arm, round(4000 * part), round(4000 * part * rate)


@pytest.mark.parametrize("flags", [["--expect=even"], ["--by=date"], ["--by=date", "--expect=even"]])
def test_no_flag_turns_off_the_check_of_another_column(planned, flags):
    found = planned("date,device,variant,visitors,conversions", by_device(9, before=1), *flags)
    assert (found["outcome"], "'device' changes the answer" in found["verdict"]) == ("open", True)


def test_running_totals_by_segment_are_not_added_up(planned):
    arms = ("a", 50), ("b", 53)
    rows = [(day, it, arm, 1000 * day, won * day) for day in range(1, 21) for it in ("x", "y") for arm, won in arms]
    assert "--where day=20" in planned("day,device,variant,visitors,conversions", rows, "--by=device")["verdict"]


@pytest.mark.parametrize("flags", [[], ["--by=day"], ["--expect=even"]])
def test_quick_failures_never_win_and_are_no_segment(planned, flags):
    calls = [("a", 200, 100 + n % 7) for n in range(100)] + [("b", 200, 101 + n % 7) for n in range(75)]
    rows = [(day, *call) for day in range(2, 9) for call in calls + [("b", 503, 4)] * 25]
    found = planned("day,host,status,latency_ms", [(1, *it) for it in calls[:100]] + rows, *flags)
    assert ("--where status=200" in found["verdict"], "status" in found["note"]) == (True, False)


def test_a_week_of_ramping_up_is_left_out(planned):
    shares = [0.1] * 7 + [0.5] * 7
    rows = [(day, "a", 20_000 * (1 - it), 600 * (1 - it)) for day, it in enumerate(shares)]
    rows += [(day, "b", 20_000 * it, 720 * it) for day, it in enumerate(shares)]
    found = planned("day,variant,visitors,conversions", rows, "--expect=even")
    assert (found["outcome"], found["by_name"]["b"]["count"]) == ("winner", 70_000)


def assigned(longest_delay, days_before=0):
    """A tenth of each arm's users buy: those of one at once, and those of the other at any time up to that delay."""
    start = np.datetime64("2026-05-01T12:00")
    for day, user, arm in np.ndindex(20, 600, 2):
        bought = day + arm * (user // 10 % (longest_delay + 1))
        seen, when = (start + np.timedelta64(it, "D") for it in (day - days_before * user, bought))
        yield ("quick", "slow")[arm], seen, *((1, when) if user % 10 == 0 and bought < 20 else (0, ""))


@pytest.mark.parametrize("column", ["converted_at", "first_purchase"])
def test_purchases_to_come_are_noticed_with_no_users_and_beyond_the_window(planned, column):
    def verdict(*flags):
        header = f"variant,assigned_at,converted,{column}"
        return planned(header, assigned(9), "--arm=variant", "--reward=converted", *flags)

    assert "still to come" in verdict()["verdict"]
    assert "came after the window would change" in verdict("--window=4d")["verdict"]
    whole = verdict("--window=10d")
    assert ([it["mean"] for it in whole["arms"]], "first 10 days" in whole["note"]) == ([0.1, 0.1], True)


def test_the_day_of_signing_up_is_not_taken_for_that_of_the_showing(planned):
    found = planned("variant,created_at,converted,converted_at", assigned(0, days_before=1))
    assert ("--window" in found["verdict"], "--time COL" in found["warnings"]) == (False, True)


def test_events_that_are_not_tied_to_their_users_have_no_winner(planned):
    rows = people("c", 900, "2026-05-02", "old", "view") + people("t", 900, "2026-05-02", "new", "view")
    rows += people("t", 200, "2026-05-01", "new", "purchase")
    found = planned("user_id,timestamp,variant,event", rows, "--arm=variant", "--reward=event")
    assert "give --user 'user_id'" in found["verdict"]


def test_an_arm_with_an_outlier_is_not_said_to_have_too_few_results(planned):
    rows = [("a", 900_000), *(("a", it) for it in ORDERS * 8), *(("b", 3 * it) for it in ORDERS * 8)]
    found = planned("variant,revenue", rows)
    assert ("too few" in found["verdict"], found["arms"][0]["chance_best"] >= 0.5) == (False, True)
