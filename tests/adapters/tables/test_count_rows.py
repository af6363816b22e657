"""Tables of counts whose arms have several rows, which may be users."""

import io
import pickle

import numpy as np
import pytest

from coroband.adapters.tables import ReadOptions, TableError, guess_columns, read_counts, read_sums

pytestmark = pytest.mark.filterwarnings("ignore")


def counts(rows, header="user_id,ad,won,of", **given):
    text = "\n".join([header, *(",".join(map(str, row)) for row in rows)])
    return read_counts(io.StringIO(text), **{"name": "ad", "successes": "won", "trials": "of"} | given)


def users_of(details, grouping=None):
    (it,) = details.observations(grouping)
    return list(zip(map(it.locate, range(len(it.arms))), it.arms, it.rewards, it.weights, strict=True))


KEEN = [(f"{arm}{n}", arm, 100 if n < keen else 2, 200) for arm, keen in (("a", 3), ("b", 5)) for n in range(20)]


@pytest.mark.parametrize(("column", "late", "early"), [("date", "2026-03-10", "2026-03-09"), ("week", "10", "9")])
def test_users_are_added_up_under_their_first_arm(column, late, early):
    rows = [(late, "u", "a", 1, 10), (late, "v", "a", 2, 4), (early, "u", "b", 5, 20), (early, "w", "b", 0, 0)]
    found = pickle.loads(pickle.dumps(counts(rows, f"{column},user_id,ad,won,of", user="user_id", by=column)))
    assert (found.names, found.table.tolist()) == (["a", "b"], [[11, 3], [15, 5]])
    assert users_of(found.details) == [("user 'u'", 1, 0.2, 30), ("user 'v'", 0, 0.5, 4)]
    assert next(found.details.observations(found.details.by)).groups.tolist() == [1, 0]
    assert "1 of 2 users in column 'user_id' saw more than one arm" in found.details.warnings[0]
    assert "50% of the users" in found.details.objections_to_a_tie[0]
    in_order = counts([row[1:] for row in rows], user="user_id").details
    assert users_of(in_order)[0] == ("user 'u'", 0, 0.2, 30)
    assert "no user counts under 'b'" in in_order.warnings[-1]


def test_users_of_outcomes_and_of_sums():
    rows = [("id", "ad", "one", "five", "sd"), ("u", "a", 3, 1, 1), ("u", "a", 1, 3, 1), ("v", "a", 2, 0, 1)]
    stars = read_counts(rows, name="ad", outcomes={"one": 1, "five": 5}, user="id")
    assert users_of(stars.details) == [("user 'u'", 0, 3, 8), ("user 'v'", 0, 1, 2)]
    sums = read_sums(rows, name="ad", trials="one", total="five", sd="sd", user="id")
    assert users_of(sums.details) == [("user 'u'", 0, 1, 4), ("user 'v'", 0, 0, 2)]


def test_a_users_successes_are_capped_only_on_request():
    rows = [("u", "a", 3, 2), ("v", "a", 0, 9)]
    assert users_of(counts(rows, user="user_id").details)[0][2] == 1.5
    capped = counts(rows, user="user_id", options=ReadOptions(cap_successes=True)).details
    assert (users_of(capped)[0][2], capped.warnings) == (1, ["counted one success a trial for 1 user"])


def test_a_column_of_users_is_noticed():
    details = counts(KEEN).details
    assert ["--user 'user_id'" in it for it in details.warnings] == [True]
    assert details.objections == ["each user has many trials, so trials overstate the evidence: give --user"]
    given = counts(KEEN, user="user_id").details
    assert (given.warnings, given.objections, given.design_effect) == ([], [], 1)
    assert not counts([(*row[:2], 0, 1) for row in KEEN]).details.objections
    assert not counts([("shop", *row[1:]) for row in KEEN], "account_id,ad,won,of").details.objections


@pytest.mark.parametrize(
    ("header", "given", "guessed"),
    [
        ("user_id,ad,clicks,views", {}, {"name": "ad", "successes": "clicks", "trials": "views", "user": "user_id"}),
        ("who,ad,clicks,views", {"user": "who"}, {"name": "ad", "successes": "clicks", "trials": "views"}),
        ("who,ad,revenue,sessions", {"user": "who"}, {"arm": "ad", "reward": "revenue"}),
        ("user_id,ad,revenue,views", {"window": "7d"}, {"arm": "ad", "reward": "revenue", "user": "user_id"}),
        ("user_id,ad,revenue,paid_at", {}, {"arm": "ad", "reward": "revenue", "user": "user_id"}),
    ],
)
def test_users_are_guessed(header, given, guessed):
    assert guess_columns([header.split(","), *KEEN], given, ReadOptions()) == guessed


def test_each_arms_rows_are_numbered():
    rows = [("x", "a", 1, 10), ("x", "a", 2, 20), ("x", "b", 3, 30), ("x", "b", 4, 40)]
    for by in None, "shop":
        details = counts(rows, "shop,ad,won,of", by=by).details
        assert (details.by_row.column, details.by_row.groups, list(details.by_row.order)) == ("", 2, [0, 1])
        _, won = details.observations(details.by_row)
        assert sorted(zip(won.groups, won.arms, won.times, strict=True)) == [(0, 0, 1), (0, 1, 3), (1, 0, 2), (1, 1, 4)]
    assert counts(rows[1:], "shop,ad,won,of").details.by_row is None
    assert counts(rows[1:3], "shop,ad,won,of").details.by_row is None


def test_the_design_effect_of_rows_that_scatter():
    rows = [("mon", "a", 10, 100), ("tue", "a", 150, 300)]
    effect = (30**2 / 0.75 + 30**2 / 0.25) / (400 * 0.24 * 400 / 399)
    assert counts([it[1:] for it in rows], "ad,won,of").details.design_effect == pytest.approx(effect)
    assert counts(rows * 2, "day,ad,won,of").details.design_effect == 1
    assert counts(rows * 2, "day,ad,won,of", by="day").details.design_effect == 1
    assert counts(rows * 2, "id,ad,won,of", by="id").details.design_effect == 1
    amounts = [("ad", "n", "total", "sd"), *[("a", 100, 1000, 5)] * 9, ("a", 100, 3000, 5)]
    assert read_sums(amounts, name="ad", trials="n", total="total", sd="sd").details.design_effect > 50


def test_independent_trials_seldom_have_a_design_effect():
    rng, effects = np.random.default_rng(0), []
    for _ in range(200):
        trials = rng.integers(1, 2000, 12)
        rows = zip("ab" * 6, rng.binomial(trials, 0.05), trials, strict=True)
        effects.append(counts(rows, "ad,won,of").details.design_effect)
    assert sum(it != 1 for it in effects) <= 5


def test_arms_need_names():
    rows = [("", 1, 10), ("", 2, 10)]
    with pytest.raises(TableError, match="column 'ad' is blank in every row"):
        counts(rows, "ad,won,of")
    unnamed = counts(rows, "variant,won,of", name=None)
    assert unnamed.names == ["0", "1"]
    assert ["--name 'variant'" in it for it in unnamed.details.warnings] == [True]
    assert not counts(rows, "note,won,of", name=None).details.warnings
    with pytest.raises(ValueError, match="needs --name"):
        counts(KEEN, name=None, user="user_id")
