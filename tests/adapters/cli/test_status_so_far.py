"""What `coroband status` says of open windows."""

import json
import time

import pytest
from click.testing import CliRunner
from stores import Site

from coroband.adapters.cli import main
from coroband.adapters.store import open_store


@pytest.fixture
def now():
    """The command reads the real time."""
    return [time.time()]


@pytest.fixture
def make(tmp_path, now):
    with open_store(tmp_path / "db", clock=lambda: now[0]) as store:
        yield lambda **given: store.bandit(
            "h", ["a", "b"], **{"missing_reward": 0, "expire_after": 600} | given, seed=0
        )


@pytest.fixture
def status(tmp_path):
    """The text, and the bandit's JSON."""

    def run(bandit):
        bandit.flush()
        text, summary = (
            CliRunner().invoke(main, ["status", str(tmp_path / "db"), *more], catch_exceptions=False).stdout
            for more in ([], ["--json"])
        )
        return text, json.loads(summary)["bandits"][0]

    return run


def show(bandit, arm, tickets, reports, key=None, reward=1):
    for ticket in [bandit.choose(key, among=[arm]) for _ in range(tickets)][tickets - reports :]:
        bandit.report(ticket.id, reward)


def test_the_first_clicks_show_at_once(make, status):
    bandit = make()
    tickets = [bandit.choose() for _ in range(30)]
    for ticket in [it for it in tickets if it.arm == "b"][:10]:
        bandit.report(ticket.id, 1)
    text, found = status(bandit)
    assert "10 reports from 30 recent visitors, and 'b' is ahead. That is not final" in text
    assert "The first come about 10 minutes after the first ticket" in text
    assert found["so_far"] == [{"name": arm, **bandit.status().so_far[arm]._asdict()} for arm in "ba"]
    assert (found["keys"][0]["so_far"], found["delay"], found["outcome"]) == (found["so_far"], None, "open")


def test_results_leave_those_so_far_when_their_windows_end(make, status, now):
    now[0] -= 700
    show(bandit := make(), "a", 30, 10)
    text, found = status(bandit)
    assert ("So far:" in text, found["so_far"], sum(it["count"] for it in found["keys"][0]["arms"])) == (False, [], 30)


@pytest.mark.parametrize(("window", "words"), [(45, "45 seconds"), (3600, "1 hour"), (7 * 86400, "7 days")])
def test_the_window_is_in_plain_units(make, status, window, words):
    (bandit := make(expire_after=window)).choose()
    assert f"about {words} after" in status(bandit)[0]


def test_the_delay_is_in_minutes_for_people_and_in_seconds_for_programs(make, status, now):
    now[0] -= 1500
    Site(now, {"a": 0.3, "b": 0.5}, {"a": 200, "b": 200}).run([bandit := make()], 1500, rate=1)
    text, found = status(bandit)
    assert found["delay"] == found["keys"][0]["delay"] == pytest.approx({"half": 200, "most": 200}, rel=0.5)
    assert f"95% within {found['delay']['most'] / 60:.2g} minutes" in text
    assert ("Final results, and" in text, "so no verdict counts it yet" in text) == (True, True)


@pytest.mark.parametrize(
    ("a", "b", "settings", "leader"),
    [
        ((20, 5), (20, 5), {}, None),
        ((20, 0), (20, 0), {}, None),
        ((50, 20), (2, 2), {}, None),  # too few to rank
        ((20, 15, None, 90), (20, 15, None, 30), {"bounds": None, "minimize": True, "missing_reward": 500}, "b"),
    ],
)
def test_an_arm_is_called_ahead_only_if_it_is(make, status, a, b, settings, leader):
    show(bandit := make(**settings), "a", *a)
    show(bandit, "b", *b)
    (line,) = (line for line in status(bandit)[0].splitlines() if line.startswith("So far:"))
    assert (f"'{leader}' is ahead" in line) if leader else ("ahead" not in line)


def test_keys_together_do_not_flatter_the_favourite_of_a_key_that_pays_well(make, status):
    bandit = make()
    for visit in range(10):
        for key, arm, tickets, reports in [("DE", "a", 9, 6), ("DE", "b", 1, visit > 1), ("FR", "a", 1, visit > 8)]:
            show(bandit, arm, tickets, reports, key)
        show(bandit, "b", 9, 2, "FR")
    text, found = status(bandit)
    assert [(it["name"], it["served"], it["rewards"]) for it in found["so_far"]] == [("b", 100, 28), ("a", 100, 61)]
    assert [it["mean"] for it in found["so_far"]] == pytest.approx([0.51, 0.41], abs=0.03)
    assert "these keys together, so far: 89 reports from 200 recent visitors, and 'b' is ahead" in text


def test_nothing_is_so_far_if_silence_does_not_count(make, status):
    show(bandit := make(missing_reward=None), "a", 5, 2)
    text, found = status(bandit)
    assert (found["so_far"], found["delay"], "so far" in text.lower()) == ([], None, False)
