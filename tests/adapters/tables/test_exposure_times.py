"""Times, periods and lengths of time, as people write them."""

import datetime

import numpy as np
import pandas
import pytest

from coroband.adapters.tables.cells.time_column import Times
from coroband.adapters.tables.cells.times import in_order, seconds_of
from coroband.adapters.tables.cells.values import BadCell

MOMENT = datetime.datetime(2026, 3, 14, 15, 9, tzinfo=datetime.UTC)
SECONDS = int(MOMENT.timestamp())
MIDNIGHT = -(15 * 60 + 9) * 60


@pytest.mark.parametrize(
    ("cell", "later"),
    [
        ("2026-03-14 15:09", 0),
        ("2026-03-14T15:09:26.5Z", 26.5),
        ("2026-03-14T15:09:26.250000000", 26.25),
        ("2026-03-14 17:09:00+02:00", 0),
        ("2026-03-14 15:09:26 UTC", 26),
        ("2026-03-14 10:09:00 -0500 EST", 0),
        ("2026/3/14 15:09", 0),
        ("20260314T150926Z", 26),
        ("20260314150926", 26),
        ("3/14/2026 3:09 PM", 0),
        ("3/14/26 12:00:01\u202fam", MIDNIGHT + 1),
        ("14.3.2026, 15:09", 0),
        ("March 14th, 2026 at 3:09 p.m.", 0),
        ("Sat, 14 Mar 2026 15:09:00 GMT", 0),
        ("14/Mar/2026:16:09:00 +0100", 0),
        ("Sat Mar 14 15:09:26 UTC 2026", 26),
        ("Sat Mar 14 2026 16:09:00 GMT+0100 (Central European Standard Time)", 0),
        ("2026-03-14", MIDNIGHT),
        ("14 März 2026", MIDNIGHT),
        (20260314, MIDNIGHT),
        (MOMENT.date(), MIDNIGHT),
        (MOMENT, 0),
        (MOMENT.replace(tzinfo=None), 0),
        (pandas.Timestamp(MOMENT).tz_convert("Etc/GMT-9"), 0),
        (np.datetime64("2026-03-14T15:09", "ns"), 0),
        *((kind(SECONDS * unit), 0) for unit in (1, 10**3, 10**6, 10**9) for kind in (str, int)),
    ],
)
def test_a_time_is_the_same_alone_and_among_many(cell, later):
    for found in Times("at").one(cell), Times("at").many([cell] * 3)[1], Times("at").many([cell, None])[0]:
        assert np.nanmax(found) - SECONDS == pytest.approx(later, abs=1e-5)


@pytest.mark.parametrize("cell", ["", None, pandas.NaT, "soon", "7", "2026-02-30", "13/13/2026", "1/2/2026 25:00", [1]])
def test_what_is_no_time(cell):
    assert np.isnan(Times("at").many(["2026-03-14", cell])[1]).all()
    with pytest.raises(BadCell):
        Times("at", is_strict=True).many([cell])


def test_a_column_has_its_days_first_or_its_months():
    with pytest.raises(BadCell, match="'3/14/2026' has its month first, but '13/3/2026' has its day first"):
        Times("at", is_strict=True).many(["4/3/2026", "13/3/2026", "3/14/2026"])


def test_numbers_are_days_only_in_a_column_of_days():
    assert Times("test_day").many(["0", "Day 2", 3])[:, 0].tolist() == [0, 2 * 86400, 3 * 86400]
    assert np.isnan(Times("day_of_week").many(["2"])).all()


@pytest.mark.parametrize(
    "labels",
    [
        ["-1", "2.5", "10"],
        ["week 2", "Week 3", "week 10"],
        ["2025-12-31", "2026-01-02", "2026-02-01"],
        ["30/01/2026", "01/02/2026", "02/02/2026"],
        ["01/03/2026", "09/03/2026", "01/04/2026"],
        ["Dec 30, 2025", "Jan 2, 2026", "Feb 1, 2026"],
        ["2025-W52", "2026-W2", "2026-W10"],
        ["2025-11", "2025-12", "2026-01"],
        ["Q4 2025", "Q1 2026", "Q2 2026"],
        ["Dec-25", "Jan-26", "Feb-26"],
        ["Dec 30", "Jan 2", "Jan 10"],
        ["March", "April", "May"],
        ["2026-03-01 - 2026-03-07", "2026-03-08 - 2026-03-14", "2026-03-15 - 2026-03-21"],
    ],
    ids=lambda it: it[0],
)
def test_labels_are_put_in_order(labels):
    assert in_order([labels[2], "", labels[0], labels[1]]) == (2, 3, 0)
    assert in_order([*labels, "launch"]) is None


def test_words_that_begin_like_months_have_no_order():
    assert in_order(["marketing", "decor"]) is None


def test_lengths_of_time():
    lengths = ["45s", "90m", "36h", "1.5D", "7 days", "2w", 7, datetime.timedelta(hours=1), np.timedelta64(2, "m")]
    assert [seconds_of(it, "window") for it in lengths] == [45, 5400, 129600, 129600, 604800, 1209600, 7, 3600, 120]
    for length in "7", "0d", "-1d", "3 months", "5ms", 0, datetime.timedelta(-1):
        with pytest.raises(ValueError, match="window must be"):
            seconds_of(length, "window")
