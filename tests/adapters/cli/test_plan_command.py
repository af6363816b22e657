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
    assert result.stdout.splitlines()[-1].startswith("'B' leads")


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
    assert ("'west' leads" in result.stdout, str(sum(row[2] == 0 for row in rows)) in result.stderr) == (True, True)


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
