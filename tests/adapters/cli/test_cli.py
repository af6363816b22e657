"""The command line, as a user meets it."""

import json
import os
import shlex
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner

from coroband.adapters.cli import main

HOSTILE = "[red]x[/red]\x1b[2J"
SIMULATE = "simulate --arms votes.csv --outcomes bad=0,good=1 --name title --horizon 1e6"
REPLAY = "replay log.csv --arm item --reward click"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "votes.csv").write_text(f"title,bad,good\nplain,9,1\n{HOSTILE},1,9\n")
    (tmp_path / "log.csv").write_text("item,click,p\n" + f"plain,0,0.5\n{HOSTILE},1,0.5\n" * 500)


def run(command, **options):
    return CliRunner().invoke(main, shlex.split(command), catch_exceptions=False, **options)


@pytest.mark.parametrize("command", [SIMULATE, REPLAY, f"{REPLAY} --method resample --propensity p"])
def test_the_table_names_the_arm_as_plain_text(command):
    result = run(command)
    assert result.exit_code == 0
    assert "champion" in result.stdout
    assert "[red]x[/red]\\x1b[2J" in result.stdout


@pytest.mark.parametrize(("command", "key"), [(SIMULATE, "regret"), (REPLAY, "rows_used")])
def test_json_is_one_repeatable_object_in_the_order_of_the_policies(command, key):
    policies = ["ucb-const-space:horizon=unknown", "champion", "improved-ucb:horizon=unknown"]
    command += " --json" + "".join(f" --policy {policy}" for policy in policies)
    printed = run(command).stdout
    assert printed == run(command).stdout
    assert [result["policy"] for result in json.loads(printed)["results"] if result[key]] == policies


def test_standard_input_is_a_file(tmp_path):
    piped = run(f"{REPLAY.replace('log.csv', '-')} --json", input=(tmp_path / "log.csv").read_bytes())
    assert piped.stdout == run(f"{REPLAY} --json").stdout != ""


def test_jobs_change_no_figure_and_files_are_written(tmp_path):
    assert run(f"{SIMULATE} --jobs 2 --output out.json --plot out.svg").exit_code == 0
    assert (tmp_path / "out.json").read_text() == run(f"{SIMULATE} --json").stdout
    assert "<svg" in (tmp_path / "out.svg").read_text()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate --arms nowhere.csv --horizon 10", "neither a file nor built-in arms"),
        ("simulate --arms votes.csv --horizon 10", "--mean COL"),
        ("simulate --arms votes.csv --mean score --horizon 10", "the columns are 'title', 'bad', 'good'"),
        ("simulate --arms votes.csv --mean good --horizon 10", "--bounds"),
        ("simulate --arms close2 --horizon 2.5", "whole number"),
        ("simulate --arms billion --horizon 10 --policy thompson", "champion"),
        (f"{SIMULATE} --policy champoin", "Did you mean champion"),
        (f"{SIMULATE} --policy champion:gamma=1", "cannot take"),
        (f"{SIMULATE} --policy ucb-const-space:delta=2", "delta must be"),
        (f"{SIMULATE} --output votes.csv", "is the file of arms"),
        (f"{SIMULATE} --plot missing/out.png", "folder that exists"),
        ("replay nowhere.csv --arm a --reward b", "No such file"),
        (f"{REPLAY} --propensity click", "line 2, column 'click'"),
        (f"{REPLAY} --policy known-best-mean", "best_mean="),
    ],
)
def test_a_mistake_gets_a_message_and_a_failing_exit(command, message):
    result = run(command)
    assert (result.exit_code > 0, result.stdout) == (True, "")
    assert message in result.stderr


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_long_work_shows_progress_and_ctrl_c_reports_the_finished_runs(jobs):
    command = [sys.executable, "-m", "coroband", *shlex.split(SIMULATE), "--runs", "100000", "--jobs", jobs, "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:  # fmt: skip
        progress = process.stderr.readline()
        os.killpg(process.pid, signal.SIGINT)
        printed, warning = process.communicate()
    assert progress.startswith("simulating")
    assert (process.returncode, "Traceback" in warning) == (130, False)
    assert 0 < json.loads(printed)["results"][0]["runs"] < 100_000


def test_the_demo_compares_policies_then_a_billion_arms():
    printed = run("demo").stdout
    assert all(
        word in printed
        for word in ("league", "champion", "ucb-const-space", "kl-moss", "ucb1", "thompson", "A billion arms")
    )


def test_a_level_is_a_name_a_list_or_a_column_of_rates(tmp_path):
    def regret(level):
        return json.loads(run(f"simulate --arms ab3 --policy league --horizon 1e4 --runs 2 --json {level}").stdout)[
            "results"
        ][0]["regret"]["mean"]

    (tmp_path / "hours.csv").write_text("hour,ctr\n0,3%\n1,1%\n")
    listed = regret("--level 1.5,0.5 --level-period 700")
    assert regret("--level hours.csv --level-column ctr --level-period 700") == pytest.approx(listed)
    (tmp_path / "bare.csv").write_text("3\n#DIV/0!\n1\n")
    options = "--level bare.csv --level-column ctr --level-period 700 --columns ctr --skip-bad-rows"
    assert regret(options) == pytest.approx(listed)
    assert len({listed, regret("--level day"), regret("--level day --in-turn"), regret("")}) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--level daily", "one of flat, day"),
        ("--level 1,2", "--level-period"),
        ("--level day --level-period 5", "its own timing"),
        ("--level log.csv --level-period 5", "--level-column"),
        ("--level-period 5", "go with --level"),
    ],
)
def test_a_wrong_level_is_explained(options, message):
    result = run(f"simulate --arms ab3 --horizon 100 {options}")
    assert (result.exit_code > 0, message in result.stderr) == (True, True)
