"""Keeping only some rows."""

import datetime
import io

import pandas
import pytest

from coroband.adapters.replay import read_log
from coroband.adapters.tables import ReadOptions, TableError, read_counts

pytestmark = pytest.mark.filterwarnings("ignore")

CALLS = "arm,reward,status,zone\na,30,200,EU\na,,500,EU\nb,40,200.0, eu \nb,50,204,US\nc,oops,500,US\n"


def kept(source, where, **options):
    source = io.StringIO(source) if isinstance(source, str) else source
    log = read_log(source, options=ReadOptions(where=where, **options))
    return [reward for chunk in log.chunks() for reward in chunk["reward"].tolist()], log.details.warnings


def test_each_arms_dropped_rows_are_counted_and_not_judged():
    assert kept(CALLS, [("Status", "200")]) == (
        [30, 40],
        [
            "--where kept the rows with 'Status' = '200', and dropped 3 of 5 rows: 1 of 1 for 'c', 1 of 2 for 'a', "
            "1 of 2 for 'b'. No rows are left of 'c'"
        ],
    )


def test_values_of_one_column_are_any_and_columns_are_all():
    assert kept(CALLS, [("status", 200), ("status", 204)])[0] == [30, 40, 50]
    assert kept(CALLS, {"status": [200, 204], "zone": "Eu"})[0] == [30, 40]
    assert kept([("a", 1), ("b", 2)], {"arm": "b"})[0] == [2]
    assert "No row has '201' in 'status'" in kept(CALLS, {"status": [200, 201]})[1][0]


@pytest.mark.parametrize(
    ("value", "same", "other"),
    [
        ("true", True, False),
        (True, "TRUE", "false"),
        ("200", 200.0, 200.5),
        ("1000", "1,000", "1"),
        ("007", "007", "7"),
        ("9007199254740993", 9007199254740993, 9007199254740992),
        ("", None, "x"),
        ("f", "F", "n"),
        ("2024-03-01", datetime.datetime(2024, 3, 1, 9), datetime.datetime(2024, 3, 2)),
    ],
)
def test_values_match_as_people_expect(value, same, other):
    rows = [{"arm": "a", "reward": 1, "it": same}, {"arm": "a", "reward": 2, "it": other}]
    assert kept(rows, {"it": value})[0] == kept(pandas.DataFrame(rows), {"it": value})[0] == [1]


def test_no_match_lists_the_columns_values():
    with pytest.raises(TableError, match=r"no row has 'status' = 'ok'.* has '200', '500', '200\.0', '204'"):
        kept(CALLS, {"status": "ok"})
    with pytest.raises(TableError, match="no column 'code'"):
        kept(CALLS, {"code": 200})
    with pytest.raises(ValueError, match="pairs of a column and a value"):
        ReadOptions(where="status=200")


def test_counts_and_wide_logs_are_filtered_too():
    text = io.StringIO("ad,device,won,of\na,phone,1,10\na,tv,2,20\na,Total,3,30\nb,phone,4,40\n")
    counts = read_counts(text, name="ad", successes="won", trials="of", options=ReadOptions(where={"device": "phone"}))
    assert counts.table.tolist() == [[9, 1], [36, 4]]
    assert "2 of 3 for 'a', 0 of 1 for 'b'" in counts.details.warnings[0]
    assert kept("ok,A,B\n1,3,4\n0,5,6\n", {"ok": 1}, wide=True)[0] == [3, 4]


def test_the_listing_is_short_and_a_late_line_keeps_its_number():
    text = "arm,reward,ok\n" + "".join(f"{row % 500},1,{row % 3}\n" for row in range(9000))
    assert "and 488 more" in kept(text, {"ok": 1})[1][0]
    with pytest.raises(TableError, match="line 9002,"):
        kept(text + "a,?,1\n", {"ok": 1})
