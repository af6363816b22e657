"""`coroband plan` on files as people have them."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from coroband.adapters.cli import main


@pytest.fixture
def run(tmp_path):
    def run(text, *flags):
        (tmp_path / "results.csv").write_text(text)
        return CliRunner().invoke(main, ["plan", str(tmp_path / "results.csv"), *flags])

    return run


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (
            "Variant,Visitors,Conversions\nA,1000,30\nB,1000,90\n",
            "--name Variant --successes Conversions --trials Visitors",
        ),
        (
            "Report\n\nCampaign;Ad name;Impr.;Clicks;CTR\nx;A;1000;30;3%\nx;B;1000;90;9%\n",
            "--name 'Ad name' --successes Clicks --trials Impr.",
        ),
        (
            "colour,Total users,numSignups,Conversion rate\nA,1000,30,3%\nB,1000,90,9%\n",
            "--name colour --successes numSignups --trials 'Total users'",
        ),
        (
            '{"variation_id": "A", "n": 1000, "orders": 30}\n{"variation_id": "B", "n": 1000, "orders": 90}\n',
            "--name variation_id --successes orders --trials n",
        ),
        ("user_id,group,landing_page,converted\n1,A,old,0\n2,B,new,1\n3,B,new,1\n", "--arm group --reward converted"),
        ("server,latency_ms\nA,300\nB,100\nA,310\nB,110\n", "--arm server --reward latency_ms --minimize"),
        ("user_id,variant,event\n1,A,view\n2,B,view\n2,B,click\n", "--arm variant --reward event --user user_id"),
    ],
)
def test_usual_columns_need_no_flags(run, text, flags):
    result = run(text, "--json")
    first = json.loads(result.stdout)["arms"][0]
    assert (result.stderr.splitlines()[0], first["name"], first["pulls"]) == (f"Assuming {flags}", "B", None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "Ad,Impressions,Clicks,Conversions\nA,1000,30,3\nB,1000,90,1\n",
            "--successes could be any of the columns ['Clicks', 'Conversions']",
        ),
        ("variant,bucket,converted\nA,1,0\nB,2,1\n", "--arm could be any"),
        ("x,y,z\nA,1000,30\nB,1000,90\n", "say what the file holds"),
        ("variant,clicks\nA,30\nB,90\n", "the one for --reward"),
        ("variant,visitors,conversions\n", "no rows"),
    ],
)
def test_in_doubt_it_asks(run, text, message):
    result = run(text)
    assert (result.exit_code, message in result.stderr) == (1, True)


def test_one_flag_settles_the_doubt_and_a_pipe_is_read():
    text = "Ad,Impressions,Clicks,Conversions\nA,1000,30,3\nB,1000,90,1\n"
    result = CliRunner().invoke(main, ["plan", "-", "--successes", "clicks"], input=text)
    assert (result.stderr, "next share" in result.stdout) == ("Assuming --name Ad --trials Impressions\n", True)
    assert result.stdout.splitlines()[-1].startswith("Stop and use 'B'")


def test_warnings_go_to_the_terminal_and_the_json_alike(run):
    text = "Week,Variant,Visitors,Conversions\n1,A,9000,270\n1,B,1000,20\n2,A,1000,60\n2,B,9000,450\n,Total,20000,800\n"
    result = run(text, "--json", "--expect", "A=90, B=10")
    warnings = json.loads(result.stdout)["warnings"]
    assert (len(warnings), result.stderr.splitlines()[1:]) == (4, [f"Warning: {it}" for it in warnings])
    assert json.loads(run(text, "--json", "--by", "week").stdout)["arms"][0]["name"] == "A"


def test_where_leaves_out_the_failures(run):
    rng = np.random.default_rng(0)
    rows = [("east", "error", 0) if luck < 0.4 else ("east", "ok", 120 + luck) for luck in rng.random(300)]
    rows += [("west", "ok", 100 + luck) for luck in rng.random(300)]
    text = "host,status,ms\n" + "".join(f"{host},{status},{ms}\n" for host, status, ms in rows)
    assert "no verdict" in run(text).stdout
    result = run(text, "--where", "status=ok")
    assert ("Stop and use 'west'" in result.stdout, str(sum(row[2] == 0 for row in rows)) in result.stderr) == (
        True,
        True,
    )


def test_a_stacked_table_is_picked(run):
    text = "Variant,Users,Orders\nA,1000,90\nB,1000,30\n\nMobile\nVariant,Users,Orders\nA,500,5\nB,500,50\n"
    found = [json.loads(run(text, "--json", *flags).stdout)["arms"][0] for flags in ([], ["--table", "2"])]
    assert [(arm["name"], arm["count"]) for arm in found] == [("A", 1000), ("B", 500)]


@pytest.mark.parametrize(
    "flags", [["--expect", "half"], ["--expect", "A=90"], ["--margin", "2"], ["--where", "status"], ["--baseline", "C"]]
)
def test_a_bad_flag_is_named(run, flags):
    result = run("Variant,Visitors,Conversions\nA,1000,30\nB,1000,90\n", *flags)
    assert (result.exit_code > 0, flags[0][2:] in result.stderr) == (True, True)


def verdict(run, header, rows, *flags):
    result = run("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n", "--json", *flags)
    found = json.loads(result.stdout)
    return found["arms"][0]["name"] if found["outcome"] == "winner" else found["verdict"]


def test_users_who_come_more_often_in_one_arm_need_a_choice_of_what_counts(run):
    rng = np.random.default_rng(0)
    users = [(user, "AB"[user % 2], rng.random() < (0.1, 0.14)[user % 2]) for user in range(8000)]
    rows = [
        (user, arm, int(buys and not visit)) for user, arm, buys in users for visit in range(2 if arm == "A" else 6)
    ]
    found = [
        verdict(run, "user_id,variant,converted", rows, "--user=user_id", *it)
        for it in ([], ["--per-user=any"], ["--per-user=sum"], ["--per-user=mean"])
    ]
    assert ("--per-user" in found[0], found[1:]) == (True, ["B", "B", "A"])


def test_an_event_that_sounds_like_a_failure_is_not_taken_for_a_success(run):
    text = "variant,event\n" + "A,sent\nB,sent\n" * 500 + "A,unsubscribe\n" * 90 + "B,unsubscribe\n" * 10
    assert "--minimize" in run(text).stderr
    assert [
        "Stop and use 'B'" in run(text, "--minimize").stdout,
        "Stop and use 'A'" in run(text, "--event=unsubscribe").stdout,
    ] == [True] * 2


@pytest.mark.parametrize("failed", [3, -1])
def test_failures_that_are_quick_do_not_win(run, failed):
    rng = np.random.default_rng(0)
    rows = [("a", rng.normal(100, 5), 200) for _ in range(400)]
    rows += [("b", failed, 503) if number % 2 else ("b", rng.normal(120, 5), 200) for number in range(400)]
    assert "no verdict" in verdict(run, "host,latency_ms,status", rows)
    assert verdict(run, "host,latency_ms,status", rows, "--where=status=200", "--reward=latency_ms") == "a"


@pytest.mark.parametrize("flags", [[], ["--by=Date"]])
def test_running_totals_are_not_added_up(run, flags):
    won = np.random.default_rng(0).binomial(1000, [0.03, 0.033], (20, 2)).cumsum(axis=0)
    rows = [
        (f"2026-03-{day:02}", "AB"[arm], 1000 * day, it) for day, row in enumerate(won, 1) for arm, it in enumerate(row)
    ]
    assert "running totals" in verdict(run, "Date,Variant,Visitors,Conversions", rows, *flags)


def test_traffic_that_grows_is_no_running_total(run):
    rng = np.random.default_rng(0)
    rows = [
        (day, arm, n := 4000 * day, rng.binomial(n, rate))
        for day in range(1, 13)
        for arm, rate in (("A", 0.03), ("B", 0.04))
    ]
    assert verdict(run, "Day,Variant,Visitors,Conversions", rows) == "B"


def test_separate_experiments_are_not_pooled(run):
    rows = [("one", "A", 10**5, 3000), ("one", "B", 10**5, 3900), ("two", "A", 10**5, 5000), ("two", "B", 10**5, 4650)]
    assert "--where Experiment=VALUE" in verdict(run, "Experiment,Variant,Visitors,Conversions", rows)
    assert verdict(run, "Country,Variant,Visitors,Conversions", rows) == "B"


def test_two_segments_that_favour_one_arm_can_decide(run):
    rows = [
        ("pc", "A", 50_000, 2500),
        ("pc", "B", 50_000, 2700),
        ("phone", "A", 50_000, 1500),
        ("phone", "B", 50_000, 2100),
    ]
    assert verdict(run, "Device,Variant,Visitors,Conversions", rows, "--by=Device") == "B"


def test_a_column_that_follows_from_the_reward_casts_no_doubt(run):
    rng = np.random.default_rng(0)
    buyers = [("AB"[number % 2], rng.random() < (0.05, 0.08)[number % 2], number % 9 + 1) for number in range(12_000)]
    rows = [(arm, int(buys), f"2026-03-0{day}" * int(buys), ("no", "yes")[int(buys)]) for arm, buys, day in buyers]
    assert verdict(run, "variant,converted,purchase_date,has_receipt", rows) == "B"


def test_a_few_crawlers_do_not_hide_a_segment_that_changes_the_answer(run):
    rows = [("pc", "A", 9000, 270), ("pc", "B", 1000, 20), ("phone", "A", 1000, 60), ("phone", "B", 9000, 450)]
    rows += [("bot", "A", 900, 0), ("bot", "B", 900, 0)]
    assert "--by Device" in verdict(run, "Device,Variant,Visitors,Conversions", rows)


def test_all_the_stacked_tables_can_be_read_and_a_total_of_unique_visitors_is_left_out(run):
    table = "Device,Variant,Users,Orders\npc,A,100,10\nphone,A,200,10\nTotal,A,270,19\n"
    assert json.loads(run(table, "--json").stdout)["arms"][0]["count"] == 300
    table = "Variant,Users,Orders\nA,100,10\nB,100,5\n"
    assert json.loads(run(f"{table}\n{table}", "--json", "--table=all").stdout)["arms"][0]["count"] == 200
