"""Logs with times: which arm was first, what came before it or after the window, and what is still to come."""

import io
import json

import numpy as np
import pandas
import polars
import pyarrow
import pytest

from coroband.adapters.replay import read_log
from coroband.adapters.tables import ReadOptions, TableError

pytestmark = pytest.mark.filterwarnings("ignore")
DAY = 86400


def log_of(lines, **given):
    return read_log(io.StringIO(lines.replace(" ", "\n")), **given)


def users_of(log):
    return {
        it.locate(place).removeprefix("user ").strip("'"): (log.arms[it.arms[place]], it.rewards[place])
        for it in log.details.observations(None)
        for place in range(len(it.arms))
    }


def said(log):
    return "\n".join(log.details.warnings)


def test_the_highest_and_lowest_rewards_have_their_lines():
    rewards = np.random.default_rng(0).permutation(70_000)
    log = log_of("arm,reward " + " ".join(f"a,{it}" for it in rewards))
    places = [it.locate(place) for it in log.details.observations(None) for place in range(len(it.arms))]
    for reward, row in enumerate(rewards.argsort().tolist()):
        is_extreme = not 10 <= reward < len(rewards) - 10
        assert places[row] == (f"line {row + 2}" if is_extreme else f"row {row + 1:,} of those read")


WAYS = {
    "csv": lambda it: io.StringIO(it.to_csv(index=False)),
    "json": lambda it: io.StringIO(json.dumps(it.to_dict("records"), default=str)),
    "parquet": lambda it: io.BytesIO(it.to_parquet()),
    "pandas": lambda it: it,
    "pandas in a zone": lambda it: it.assign(ts=it.ts.dt.tz_localize("UTC")),
    "pandas index": lambda it: it.set_index("ts"),
    "arrow": pyarrow.Table.from_pandas,
    "lazy polars": lambda it: polars.from_pandas(it).lazy(),
    "dicts": lambda it: it.to_dict("records"),
}


@pytest.mark.parametrize("given", [{}, {"time": "ts"}, {"by": "ts"}, {"time": "ts", "by": "ts"}], ids=str)
@pytest.mark.parametrize("way", WAYS)
def test_users_count_from_their_first_showing(way, given):
    rows = [
        ("u", 5, "a", "view"), ("u", 4, "b", "view"), ("u", 4, "", "buy"),
        ("v", 1, "b", "buy"), ("v", 2, "a", "view"),
        ("w", 3, "b", "buy"),
    ]  # fmt: skip
    frame = pandas.DataFrame(rows, columns=["user", "ts", "arm", "event"])
    frame["ts"] = pandas.Timestamp("2026-03-01") + pandas.to_timedelta(frame.ts, "min")
    log = read_log(WAYS[way](frame), reward="event", user="user", **given)
    assert users_of(log) == {"u": ("b", 1), "v": ("a", 0), "w": ("b", 1)}
    assert "left out 1 reward from before" in said(log)
    assert "1 of 3 users in column 'user' saw more than one arm" in said(log)
    assert ("column 'ts' was taken" in said(log)) == ("time" not in given)


def test_the_earliest_row_is_found_across_chunks():
    rng, size = np.random.default_rng(0), 80_000
    columns = {"id": 20_000, "arm": 3, "reward": 5, "day": 9}
    frame = pandas.DataFrame({name: rng.integers(values, size=size) for name, values in columns.items()})
    by_user = frame.sort_values("day", kind="stable").groupby("id").agg({"arm": "first", "reward": "sum"})
    expected = {str(user): (str(arm), total) for user, arm, total in by_user.itertuples()}
    assert users_of(read_log(frame, user="id", per_user="sum")) == expected


@pytest.mark.parametrize(
    ("dates", "first"),
    [
        (["01/04/2026", "02/03/2026", "13/03/2026"], "b"),
        (["01/04/2026", "02/03/2026", "03/13/2026"], "a"),
        (["01/04/2026", "12/03/2026", "02/04/2026"], "b"),
        (["04/01/2026", "03/12/2026", "04/02/2026"], "b"),
    ],
)
def test_the_whole_column_says_whether_days_come_first(dates, first):
    log = log_of("user,date,arm,reward u,{},a,1 u,{},b,1 v,{},a,1".format(*dates), user="user")
    assert users_of(log)["u"][0] == first


def test_only_a_column_of_the_rows_own_times_is_taken():
    lines = "user,{},arm,reward u,2026-03-02,a,1 u,2026-03-01,b,1"
    names = "created_at", "eventTime", "first_seen_at", "birth_date", "last_login_at", "note"
    assert [users_of(log_of(lines.format(it), user="user"))["u"][0] for it in names] == [*"bbbaaa"]
    assert not log_of(lines.format("date").replace(",b,", ",a,"), user="user").details.warnings
    both = "user,date,timestamp,arm,reward u,2026-03-01,2026-03-01T09:00,a,1 u,2026-03-01,2026-03-01T08:00,b,1"
    assert users_of(log_of(both, user="user"))["u"][0] == "b"


def test_a_bad_time_is_an_error_only_if_times_were_asked_for():
    lines = "user,date,arm,reward u,2026-03-02,a,1 u,2026-03-01,b,1 v,soon,b,0"
    for given in {"time": "date"}, {"window": "1d"}:
        with pytest.raises(TableError, match=r"line 4, column 'date': 'soon' is not a time.*--skip-bad-rows"):
            log_of(lines, user="user", **given)
    assert users_of(log_of(lines, user="user", time="date", options=ReadOptions(skip_bad_rows=True))) == {"u": ("b", 1)}
    found = log_of(lines, user="user")
    assert users_of(found) == {"u": ("a", 1), "v": ("b", 0)}
    assert "line 4, column 'date': 'soon' is not a time" in said(found)


def test_a_window_counts_what_came_within_it_for_those_who_had_all_of_it():
    lines = "user,day,arm,reward u,1,a,2 u,4,a,4 u,5,b,9 v,7,b,1 w,8,b,5 w,10,b,5"
    log = log_of(lines, user="user", window="3d")
    assert users_of(log) == {"u": ("a", 3), "v": ("b", 1)}
    assert "left out 1 of 3 users" in said(log)
    assert "their 2 rewards; and 1 reward that came later" in said(log)
    assert users_of(log_of(lines, user="user", window=3 * DAY, per_user="sum"))["u"] == ("a", 6)


TWO_TIMES = (
    "arm,assigned_at,reward,converted_at a,2026-03-01T10:00,1,2026-03-01 a,2026-03-01T10:00,1,2026-03-09 "
    "b,2026-03-02T10:00,0, b,2026-03-02T10:00,1,2026-03-01 b,2026-03-08T10:00,1,2026-03-09"
)


def test_a_second_column_has_the_rewards_times():
    log = log_of(TWO_TIMES, window="3d")
    assert users_of(log) == {"line 2": ("a", 1), "line 3": ("a", 0), "line 4": ("b", 0), "line 5": ("b", 0)}
    assert "'converted_at' was taken for the time of each reward" in said(log)
    of_something_else = "user,arm,date,reward,last_order_at u,a,2026-03-01,1,2025-01-01 v,a,2026-03-01,0,2025-01-01"
    assert users_of(log_of(of_something_else, user="user"))["u"] == ("a", 1)


@pytest.mark.parametrize(
    ("lines", "given", "message"),
    [
        (TWO_TIMES, {"time": "assigned_at"}, "only with --user COL or --window"),
        (TWO_TIMES, {"window": "7"}, "with its unit.*not '7'"),
        (TWO_TIMES, {"window": "2w"}, "no user has had the whole window of 14 days"),
        (TWO_TIMES + " a,2026-03-01,1,", {"window": "1d"}, "line 7, column 'converted_at': the cell is empty"),
        ("arm,reward a,1", {"window": "1d"}, "give --time COL"),
        ("day,arm,reward 1,a,view", {"window": "1d"}, "needs --user"),
    ],
)
def test_windows_that_cannot_be_applied_are_explained(lines, given, message):
    with pytest.raises(ValueError, match=message):
        log_of(lines, **given)


def test_a_wide_row_counts_its_user_in_each_arm():
    log = log_of("user,A,B u,1,0 u,0,0 v,1,1", user="user", options=ReadOptions(wide=True))
    (found,) = log.details.observations(None)
    assert (found.arms.tolist(), found.rewards.tolist()) == ([0, 1, 0, 1], [0.5, 0, 1, 1])


def shop(delays, starts=(0, 0), end=14, form="events", **given):
    """Users come until day 14, a fifth of them buy after their arm's delay, and the log ends on day `end`."""
    rng, rows = np.random.default_rng(0), []
    for user in range(3000):
        arm = user % 2
        seen = 1.77e9 + rng.uniform(starts[arm], 14) * DAY
        bought = seen + delays[arm] * DAY
        has_bought = rng.random() < 0.2 and bought <= 1.77e9 + end * DAY
        row = {"user": user, "arm": "ab"[arm], "ts": seen}
        if form == "columns":
            rows.append(row | {"reward": int(has_bought), "bought_at": bought if has_bought else None})
        else:
            first, second = ("view", "buy") if form == "events" else (0, 30)
            rows += [row | {"reward": first}] + [row | {"reward": second, "ts": bought}] * has_bought
    return read_log(rows, user="user", per_user="sum" if form == "amounts" else None, **given)


@pytest.mark.parametrize("form", ["events", "columns", "amounts"])
def test_an_early_export_favours_the_quick_arm(form):
    (objection,) = shop((1, 4.5), form=form).details.objections
    assert int(objection.split()[1].strip("%")) == pytest.approx(100 * 4.5 / 14, abs=3)
    assert objection.endswith(
        "'b' are still to come, and some arms' rewards come sooner than others': give --window 5d"
    )
    details = shop((1, 4.5), form=form, window="5d").details
    (found,) = details.observations(None)
    rates = np.bincount(found.arms, found.rewards > 0) / np.bincount(found.arms)
    assert (details.objections, rates.tolist()) == ([], pytest.approx([0.2, 0.2], abs=0.025))


def test_rewards_to_come_are_an_objection_only_if_the_arms_differ():
    assert "users came later" in shop((2, 2), starts=(0, 5)).details.objections[0]
    alike = shop((2, 2))
    assert not alike.details.objections
    assert "% of the rewards are still to come" in said(alike)
    for quiet in shop((0, 0.01)), shop((0.5, 0.5)), shop((1, 5), end=30):
        assert len(quiet.details.warnings) == 1  # that it holds events


def test_one_straggler_does_not_make_a_log_unfinished():
    views = [f"{user},{user % 10},{'ab'[user >= 30]},view" for user in range(60)]
    buys = [f"{user},{user % 10 + (3 if user >= 30 else 0)},,buy" for user in range(1, 60)]
    log = log_of(" ".join(["user,day,arm,reward", *views, *buys[:-30], *buys[-29:], "30,20,,buy"]), user="user")
    assert not log.details.objections
