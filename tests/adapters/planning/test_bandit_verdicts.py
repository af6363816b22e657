"""Stored bandits whose arms come, go or are offered unequally, and the one set of figures that is shown of them."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from coroband.adapters.cli import main
from coroband.adapters.planning import described, plan
from coroband.adapters.store import open_store

pytestmark = pytest.mark.usefixtures("few_draws")


class Site:
    def __init__(self):
        self.now, self.rng = 1.8e9, np.random.default_rng(0)

    def serve(self, bandit, requests, rates, **request):
        for _ in range(requests):
            self.click(bandit, ticket := bandit.choose(**request), rates[ticket.arm])

    def click(self, bandit, ticket, rate):
        self.now += 1
        bandit.report(ticket.id, self.rng.random() < rate)


@pytest.fixture
def site():
    return Site()


@pytest.fixture
def make(site, tmp_path):
    with open_store(tmp_path / "site.db", clock=lambda: site.now) as store:
        yield lambda arms, name="h", **given: store.bandit(name, list(arms), **{"seed": 1, "floor": 0.2} | given)


def by_name(found):
    return {arm.name: arm for arm in found.arms}


def test_an_arm_that_is_added_again_starts_afresh(site, make):
    site.serve(bandit := make("ab"), 1500, {"a": 0.3, "b": 0.02})
    assert plan(bandit).is_settled
    bandit.remove("b")
    bandit.add("b")
    assert (plan(bandit).outcome, by_name(plan(bandit))["b"].count) == ("open", 0)
    site.serve(bandit, 1500, {"a": 0.3, "b": 0.6})
    found = plan(bandit)
    assert (found.is_settled, found.arms[0].name, found.arms[0].mean) == (True, "b", pytest.approx(0.6, abs=0.05))


def test_a_better_arm_that_was_removed_is_spoken_of(site, make):
    site.serve(bandit := make("abc"), 2000, {"a": 0.7, "b": 0.4, "c": 0.1})
    bandit.remove("a")
    assert "'a' was ahead of 'b', and was removed" in plan(bandit).verdict
    bandit.add("a")
    assert "an earlier 'a' was ahead" in plan(bandit).verdict


@pytest.mark.parametrize("arms", [3, 12])
@pytest.mark.parametrize("lift", [0, 1])
def test_an_arm_for_keen_visitors_is_compared_among_them(site, make, arms, lift):
    bandit = make(names := [f"arm{it}" for it in range(arms)], floor=0.6 / arms)
    for _ in range(150 * arms):
        site.serve(bandit, 2, dict.fromkeys(names, 0.05), among=names[1:])
        site.serve(bandit, 1, dict.fromkeys(names, 0.4) | {"arm0": 0.4 + 0.4 * lift})
    found = plan(bandit, baseline="arm1")
    assert (found.is_settled, "only where the same arms were on offer" in found.note) == (bool(lift), True)
    assert by_name(found)["arm0"].lift == pytest.approx(lift, abs=0.45)


def test_arms_that_were_never_on_offer_together_have_no_verdict(site, make):
    bandit = make("abcd")
    for _ in range(600):
        site.serve(bandit, 1, {"a": 0.6, "b": 0.1}, among=["a", "b"])
        site.serve(bandit, 1, {"c": 0.1, "d": 0.1}, among=["c", "d"])
    assert "were never drawn with the same arms on offer" in plan(bandit).objection


def test_the_first_slot_flatters_no_arm(site, make):
    bandit = make("ab", floor={"a": 0.8, "b": 0.1})
    for _ in range(1500):
        for ticket, rate in zip(bandit.choose_many(2), (0.4, 0.05), strict=True):
            site.click(bandit, ticket, rate)
    found = plan(bandit)
    assert (found.outcome, found.arms[0].lift) == ("open", pytest.approx(0, abs=0.25))


def test_bandits_with_one_seed_give_a_visitor_unrelated_arms(site, make):
    first, second = make("ab", "first", floor=0.5), make("ab", "second", floor=0.5)
    requests = [{}] * 1500 + [{"visitor": f"u{it}"} for it in range(1500)]
    matches = [first.choose(**it).arm == second.choose(**it).arm for it in requests]
    previews = [first.preview(f"v{it}") == second.preview(f"v{it}") for it in range(1500)]
    assert [np.mean(it) for it in (matches[:1500], matches[1500:], previews)] == pytest.approx([0.5] * 3, abs=0.06)


def test_an_arm_with_no_rival_on_offer_is_no_evidence(site, make):
    bandit = make("ab")
    for visitor in range(1000):
        site.serve(bandit, 1, {"a": 0.1, "b": 0.1})
        site.serve(bandit, 1, {"a": 0.6}, among=["a"], visitor=f"u{visitor}")
    assert (plan(bandit).outcome, plan(bandit).arms[0].lift) == ("open", pytest.approx(0, abs=0.4))


def test_a_preview_that_is_then_shown_is_evidence(site, make):
    bandit = make("ab")
    for visitor in map(str, range(1000)):
        site.serve(bandit, 1, {"a": 0.5, "b": 0.1}, among=[bandit.preview(visitor)], visitor=visitor)
    assert plan(bandit).is_settled


def test_an_exported_history_says_that_it_lacks_the_offers(site, make, tmp_path):
    site.serve(make("abc"), 200, {"a": 0.1, "b": 0.1}, among=["a", "b"])
    result = CliRunner().invoke(main, ["status", str(tmp_path / "site.db"), "h", "--output", str(tmp_path / "h.csv")])
    assert "which arms were on offer" in result.stderr


@settings(max_examples=8, deadline=None)
@given(st.sampled_from([2, 5, 40]), st.sampled_from([None, "DE"]), st.booleans(), st.integers(300, 2500))
def test_counts_add_up_and_lifts_are_ratios_of_the_means_shown(arms, key, is_one_removed, requests):
    site, rates = Site(), {f"arm{it}": 0.1 + 0.3 * it / arms for it in range(arms + 1)}
    with open_store(":memory:", clock=lambda: site.now) as store:
        bandit = store.bandit("h", list(rates), seed=0)
        site.serve(bandit, requests, rates, key=key)
        if is_one_removed:
            bandit.remove("arm1")
        site.serve(bandit, 100, {arm: 2 * rate for arm, rate in rates.items()}, key=key)
        whole = json.loads(json.dumps(described(bandit, None)))
    for figures in whole, *whole["keys"]:
        rows, others = figures["arms"], figures["others"]
        assert sum(it["count"] for it in rows) + others == requests + 100
        assert sum(it["share"] for it in rows) + others / (requests + 100) == pytest.approx(1)
        means = {it["name"]: it["mean"] for it in rows}
        assert [it["lift"] for it in rows] == [it["lift"] for it in figures["lifts"]]
        for row in (it for it in rows if it["lift"] is not None):
            assert row["lift"] == pytest.approx(row["mean"] / means[figures["baseline"]] - 1)


def test_an_arm_with_nearly_all_the_traffic_has_a_narrow_interval(site, make):
    site.serve(bandit := make("ab", floor=None), 6000, {"a": 0.01, "b": 0.3})
    arm = by_name(plan(bandit))["b"]
    assert (arm.count > 5500, arm.low, arm.high) == (True, pytest.approx(0.28, abs=0.02), pytest.approx(0.32, abs=0.02))
