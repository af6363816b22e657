"""Logs whose rows are not independent rewards: users who come back, and events."""

import io

import numpy as np
import pandas
import pytest

from coroband.adapters.replay import read_log
from coroband.adapters.tables import ReadOptions, TableError

pytestmark = pytest.mark.filterwarnings("ignore")


def observed(log, grouping=None, field="rewards"):
    return np.concatenate([getattr(it, field) for it in log.details.observations(grouping)]).tolist()


def rows_of(log):
    return [(log.arms[row[0]], row[1]) for chunk in log.chunks() for row in chunk.tolist()]


def test_each_user_counts_once_under_their_first_arm():
    text = "day,user,arm,reward,p\n1,u,a,1,.5\n2,v,b,3,.5\n2,u ,a,0,.25\n2,u,b,5,1\n1,,a,7,1\n1,NULL,a,8,1\n"
    log = read_log(io.StringIO(text), propensity="p", user="user", by="day")
    assert (log.rows, log.details.objections) == (6, [])
    assert observed(log) == [2, 3, 7, 8]
    assert observed(log, field="arms") == [0, 1, 0, 0]
    assert observed(log, field="weights") == [2, 2, 1, 1]
    assert observed(log, log.details.by, "groups") == [0, 1, 0, 0]
    nameless, mixed, assumed = log.details.warnings
    assert "no user in 2 rows" in nameless
    assert "1 of 4 users in column 'user' saw more than one arm" in mixed
    assert "lifts are understated" in mixed
    assert "column 'day' was taken for each row's time" in assumed
    assert log.details.objections_to_a_tie == [
        "25% of the users saw more than one arm, which makes the arms look alike"
    ]


def test_users_across_many_chunks():
    rng, size = np.random.default_rng(0), 80_000
    columns = {"id": 20_000, "arm": 3, "reward": 5, "week": 4}
    frame = pandas.DataFrame({name: rng.integers(values, size=size) for name, values in columns.items()})
    log, by_user = read_log(frame, user="id"), frame.groupby("id", sort=False)
    assert observed(log) == pytest.approx(by_user.reward.mean().tolist())
    assert [int(log.arms[it]) for it in observed(log, field="arms")] == by_user.arm.first().tolist()
    first_weeks = by_user.week.first().map(frame.week.unique().tolist().index)
    assert observed(log, log.details.groupings[0], "groups") == first_weeks.tolist()


def test_the_mean_of_equal_rewards_is_exact():
    assert set(observed(read_log([("a", 19.99, it) for it in range(30) for _ in range(it)], user="user"))) == {19.99}


def log_of(ids, column="user_id", **given):
    return read_log(io.StringIO(f"{column},arm,reward\n" + "".join(f"{it},a,1\n" for it in ids)), **given)


@pytest.mark.parametrize("form", ["{}", "someone.{}@example.com"])
@pytest.mark.parametrize(("repeats", "is_found"), [(0, False), (1000, False), (10_000, True)])
def test_repeated_users_are_found_in_a_shuffled_log(form, repeats, is_found):
    ids = np.random.default_rng(0).permutation(np.r_[:100_000, :repeats])
    details = log_of(map(form.format, ids)).details
    assert bool(details.objections) == is_found
    assert ["--user 'user_id'" in it for it in details.warnings] == [True] * is_found


@pytest.mark.parametrize(
    ("column", "ids", "is_found"),
    [
        ("visitorId", [*range(50)] * 2, True),
        ("GA Session ID", [*range(50)] * 2, True),
        ("customer", [*range(50)] * 2, True),
        ("cookie_id", [it if it % 4 else "robot" for it in range(100_000)], True),
        ("campaign_id", [*range(50)] * 2, False),
        ("visitor", ["new", "returning"] * 50, False),
        ("device", ["phone", "tv"] * 50, False),
        ("user_id", [*range(50), *["", "NULL"] * 50], False),
    ],
)
def test_what_looks_like_a_user(column, ids, is_found):
    assert bool(log_of(ids, column).details.objections) == is_found
    assert not log_of(ids, column, survey=False).details.warnings


def test_a_user_who_is_once_in_each_arm_is_no_repeat():
    rows = [{"user_id": user, "arm": arm, "reward": 1} for user in range(100) for arm in "ab"]
    assert not read_log(rows).details.warnings


def events(lines, **given):
    return read_log(io.StringIO("user_id,arm,event\n" + lines.replace(" ", "\n")), reward="event", **given)


@pytest.mark.parametrize("view", ["view", "Impression", "page_view", "$pageview", "exposure", "sent"])
def test_events_with_users(view):
    lines = "u,,click u,a,V v,a,V v,a,V  w,,Click w,b,V w,b,click x,b,click y,,click z,b,V"
    log = events(lines.replace("V", view), user="user_id")
    assert rows_of(log) == [("a", 1), ("a", 0), ("b", 1), ("b", 1), ("b", 0)]
    assert (observed(log), log.rows, log.mean_reward) == ([1, 0, 1, 1, 0], 5, 0.6)
    said, armless = log.details.warnings
    assert f"'{view}' was taken for a showing, and 'click' for a success" in said
    assert "left out 1 of 6 users" in armless


@pytest.mark.parametrize("is_sorted", [False, True])
def test_events_without_users(is_sorted):
    views = [(f"day {it % 2}", it, "ab"[it % 3 > 0], "view") for it in range(60_000)]
    rows = views + [(*row[:3], "click") for row in views[::5]]
    rows.sort(key=lambda row: row[3 if is_sorted else 1])
    log = read_log([("day", "request_id", "arm", "event"), *rows], reward="event", by="day")
    assert pandas.DataFrame(rows_of(log)).groupby(0)[1].agg(["size", "sum"]).values.tolist() == [
        [20_000, 4000],
        [40_000, 8000],
    ]
    assert sorted(observed(log, log.details.by, "times")) == [2000, 2000, 4000, 4000, 8000, 8000, 16_000, 16_000]
    assert not log.details.objections


def test_one_of_several_events_is_named():
    lines = "u,a,view u,a,click u,a,buy v,a,view v,a,click"
    with pytest.raises(TableError, match=r"'click', 'buy'; name one with --event NAME"):
        events(lines)
    assert events(lines, event="Buy").mean_reward == events(lines, event="buy", user="user_id").mean_reward == 0.5
    assert rows_of(events("u,a,sent u,a,visit v,a,sent", event="visit", user="user_id")) == [("a", 1), ("a", 0)]
    assert events("u,a,view v,a,view").mean_reward == 0


@pytest.mark.parametrize(
    ("lines", "given", "message"),
    [
        ("u,a,view u,a,click u,a,click", {}, "'a' has 2 successes in 1 showings; give --user"),
        ("u,a,view v,a,click", {"by": "user_id"}, "1 successes in 0 showings in 'v'"),
        ("u,a,view u,,click", {}, "no arm; give --user"),
        ("u,a,view u,a,click", {"event": "buy"}, "no event 'buy'; give --event one of 'view', 'click'"),
        ("u,a,sent u,a,delivered u,a,click", {}, "several words for a showing"),
        ("u,a,view u,a,view u,a,", {}, "line 4.*empty"),
        ("u,a,won v,a,lost", {}, "line 2.*'won', 'lost'.*--event"),
    ],
)
def test_events_that_cannot_be_counted_are_explained(lines, given, message):
    with pytest.raises(TableError, match=message):
        events(lines, **given)


def test_yes_and_no_and_stray_words_are_no_events():
    assert events("u,a,yes v,a,No w,a,true x,a,false").details.warnings == []
    assert rows_of(events("u,a,view v,a,1 w,a,0", options=ReadOptions(skip_bad_rows=True))) == [("a", 1), ("a", 0)]
