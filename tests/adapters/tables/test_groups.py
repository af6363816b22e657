"""Rows by period or segment: as asked with `by`, and as offered without it."""

import collections
import datetime
import io
import json
import pickle
import threading

import numpy as np
import openpyxl
import pandas
import polars
import pyarrow
import pytest

from coroband.adapters.replay import read_log
from coroband.adapters.tables import Grouping, ReadOptions, TableError, read_counts, read_sums
from coroband.adapters.tables.rows import groups

pytestmark = pytest.mark.filterwarnings("ignore")


def cells(details, grouping):
    """The count and the total of each group and arm."""
    found = collections.defaultdict(lambda: np.zeros(2))
    for chunk in details.observations(grouping):
        groups = np.zeros(len(chunk.arms), int) if chunk.groups is None else chunk.groups
        times = np.ones(len(chunk.arms)) if chunk.times is None else chunk.times
        for group, arm, reward, count in zip(groups.tolist(), chunk.arms.tolist(), chunk.rewards, times, strict=True):
            found[group, arm] += count, count * reward
    return {key: tuple(it.tolist()) for key, it in found.items()}


WEEKS = """Week,Device,Ad,Ad id,Headline,Cost,Leads,won,of
1,tv,A,11,Buy,1.5,1,270,9000
1,phone,B,12,Try,2.5,2,20,1000
2,phone,A,11,Buy,1.5,1,25,400
2,tv,A,11,Buy,1.5,2,35,600
2,tv,B,12,Try,3.5,1,450,9000
3,tv,C,13,Get,0,2,0,0
Total,,,,,9,9,800,20000
"""
BY_WEEK = {(0, 0): (9000, 270), (0, 1): (1000, 20), (1, 0): (1000, 60), (1, 1): (9000, 450)}


def counts(text, **given):
    return read_counts(io.StringIO(text), name="ad", successes="won", trials="of", **given)


def test_counts_by_a_column():
    details = counts(WEEKS, by="week").details
    assert details.by == Grouping("week", 2, True, ("1", "2"), (0, 1))
    assert [it.column for it in details.groupings] == ["Device"]
    assert cells(details, details.by) == BY_WEEK
    assert cells(details, None) == {(0, 0): (10000, 330), (0, 1): (10000, 470)}
    assert not any("added up" in it for it in details.warnings)


def test_counts_offer_their_periods_and_segments():
    with pytest.warns(UserWarning) as caught:  # noqa: PT030 - they are all compared below
        details = pickle.loads(pickle.dumps(counts(WEEKS))).details
    assert details.groupings == [
        Grouping("Week", 2, True, ("1", "2"), (0, 1)),
        Grouping("Device", 2, False, ("tv", "phone")),
    ]
    assert cells(details, details.groupings[0]) == BY_WEEK
    assert details.warnings == [str(it.message) for it in caught]
    assert "--by COL" in details.warnings[0]
    assert not counts("day,ad,won,of\n1,a,1,9\n1,b,1,9\n2,c,1,9\n2,d,1,9\n").details.groupings


def test_more_successes_than_trials_within_a_group():
    text = "day,ad,won,of\n1,a,1,9\n2,a,3,2\n"
    with pytest.raises(TableError, match="line 3: arm 'a' has 3 successes in 2 trials"):
        counts(text, by="day")
    capped = counts(text, by="day", options=ReadOptions(cap_successes=True))
    assert (capped.table.tolist(), counts(text).table.tolist()) == ([[8, 3]], [[7, 4]])


def test_sums_keep_each_rows_mean_and_spread():
    rewards = {"mon": [1.0, 2.0, 6.0], "tue": [10.0]}
    rows = [("day", "ad", "ms", "n", "sd"), ("mon", "a", 9, 3, np.std(rewards["mon"], ddof=1)), ("tue", "a", 10, 1, "")]
    sums = read_sums(rows, name="ad", total="ms", trials="n", sd="sd", by="day")
    assert (sums.means[0], sums.spreads[0]) == pytest.approx((4.75, np.std([1, 2, 6, 10])))
    assert cells(sums.details, sums.details.by) == {(0, 0): pytest.approx((3, 9)), (1, 0): (1, 10)}
    assert sum(it.times @ it.rewards**2 for it in sums.details.observations(None)) == pytest.approx(141)
    with pytest.raises(TableError, match="row 4, column 'sd': a row of more than one trial"):
        read_sums([*rows, ("wed", "a", 5, 2, "")], name="ad", total="ms", trials="n", sd="sd")


TIMES = [datetime.datetime(2024, 3, day, hour, 5, tzinfo=datetime.UTC) for day in (1, 12) for hour in (0, 9, 23)]
FORMS = [
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y-%m-%d %H:%M:%S%z",
    "%Y/%m/%d %H:%M",
    "%m/%d/%Y %I:%M %p",
    "%d.%m.%Y, %H:%M",
    "%b %d, %Y %I:%M %p",
    "%a, %d %b %Y %H:%M:%S GMT",
    "%d/%b/%Y:%H:%M:%S +0000",
    "%a %b %d %H:%M:%S %Y",
    "%Y%m%dT%H%M%SZ",
]


@pytest.mark.parametrize("empty", ["", None])
@pytest.mark.parametrize(
    "times",
    [
        TIMES,
        [np.datetime64(it.replace(tzinfo=None)) for it in TIMES],
        *([it.strftime(form) for it in TIMES] for form in FORMS),
        *([kind(int(it.timestamp()) * unit) for it in TIMES] for unit in (1, 1000, 10**9) for kind in (str, int)),
    ],
    ids=lambda times: str(times[0]),
)
def test_timestamps_are_grouped_by_their_day(times, empty):
    for extra in ([], [empty]):
        rows = [{"arm": "a", "reward": 1, "createdAt": it} for it in times + extra]
        details = read_log(rows, by="createdAt").details
        assert (details.by[:3], details.by.order) == (("createdAt", 2 + len(extra), True), (0, 1))
        assert list(cells(details, details.by).values()) == [(3, 3), (3, 3), *[(1, 1)] * len(extra)]


def test_other_values_are_grouped_by_their_text():
    rows = [{"arm": "a", "reward": 1, "shop": it} for it in (1_700_000_000, 1_700_000_001, "x", " x", "", None, 7, 7.0)]
    assert read_log(rows, by="shop").details.by == Grouping(
        "shop", 5, False, ("1700000000", "1700000001", "x", "", "7")
    )


def test_too_many_groups_are_refused(monkeypatch):
    text = "arm,reward,id\n" + "".join(f"{row % 3},1,{row}\n" for row in range(100_001))
    with pytest.raises(TableError, match="'id' may put the rows into at most 100,000 groups"):
        read_log(io.StringIO(text), by="id")
    monkeypatch.setattr(groups, "MOST_GROUPS_BY_ARMS", 3)
    with pytest.raises(TableError, match="2 groups and there are 2 arms"):
        counts(WEEKS, by="week")
    with pytest.raises(ValueError, match="names the arms"):
        counts(WEEKS, by="Ad")


def visits(size):
    rng = np.random.default_rng(0)
    return pandas.DataFrame(
        {
            "order_id": rng.integers(9, size=size),
            "country": rng.choice(["DE", "FR", "NA"], size),
            "seen": pandas.Timestamp("2024-03-01") + pandas.to_timedelta(np.arange(size) * 3 * 86400 // size, "s"),
            "site": "shop",
            "page": [f"/p/{row}" for row in range(size)],
            "ms": rng.random(size),
            "clicks": rng.integers(3, size=size),
            "arm": rng.choice(["a", "b"], size),
            "reward": rng.integers(2, size=size),
        }
    )


def as_xlsx(frame):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [list(frame), *frame.itertuples(index=False)]:
        book.active.append(row)
    book.save(file)
    return io.BytesIO(file.getvalue())


WAYS = {
    "csv": lambda it: io.StringIO(it.to_csv(index=False)),
    "quoted csv": lambda it: io.StringIO(it.to_csv(index=False, quoting=1)),
    "joined csv": lambda it: io.StringIO(it[:99].to_csv(index=False) + it.iloc[99:, ::-1].to_csv(index=False)),
    "json": lambda it: io.StringIO(json.dumps(it.to_dict("records"), default=str)),
    "xlsx": as_xlsx,
    "parquet": lambda it: io.BytesIO(it.to_parquet(row_group_size=3000)),
    "pandas": lambda it: it,
    "pandas index": lambda it: it.set_index("seen"),
    "arrow": pyarrow.Table.from_pandas,
    "polars": polars.from_pandas,
    "lazy polars": lambda it: polars.from_pandas(it).lazy(),
    "dicts": lambda it: it.to_dict("records"),
    "tuples": lambda it: list(it.itertuples(index=False)),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_log_that_is_sorted_by_time_offers_its_days_and_countries(way):
    frame = visits(600 if way == "xlsx" else 20_000)
    log = read_log(WAYS[way](frame))
    assert [it[:3] for it in log.details.groupings] == [("seen", 3, True), ("country", 3, False)]
    for grouping, keys in zip(log.details.groupings, (frame.seen.dt.day, frame.country), strict=True):
        expected = frame.groupby([keys.factorize()[0], frame.arm.map(log.arms.index)]).reward.agg(["size", "sum"])
        assert cells(log.details, grouping) == dict(zip(expected.index, map(tuple, expected.values), strict=True))


def test_columns_with_another_use_are_not_offered():
    frame = visits(500)
    offered = read_log(frame, options=ReadOptions(where={"country": ["DE", "FR"]})).details.groupings
    assert [it[:3] for it in offered] == [("seen", 3, True)]
    assert not read_log(frame, survey=False).details.groupings


def test_a_wide_log_by_a_column():
    text = "day,A,B\n1,1,0\n1,1,\n2,0,1\n"
    for given in ({"by": "day"}, {}, {"arms": ["A", "B"]}):
        details = read_log(io.StringIO(text), options=ReadOptions(wide=True), **given).details
        (grouping,) = [details.by] if details.by else details.groupings
        assert cells(details, grouping) == {(0, 0): (2, 2), (0, 1): (1, 0), (1, 0): (1, 0), (1, 1): (1, 1)}


def test_each_thread_keeps_its_own_warnings():
    both_reading, warned = threading.Barrier(2, timeout=30), {}

    def rows(name):
        yield from [(name, 1), (name.upper(), 1)]
        both_reading.wait()

    def read(name):
        warned[name] = read_log(rows(name)).details.warnings

    other = threading.Thread(target=read, args="x")
    other.start()
    read("y")
    other.join()
    assert [[f"'{name}' and" in it for it in warned[name]] for name in "xy"] == [[True], [True]]
