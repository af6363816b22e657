"""Rows that must not be added in: those of another table, and totals. And rows that only look so."""

import io

import pytest

from coroband.adapters.replay import read_log
from coroband.adapters.simulation import read_arms
from coroband.adapters.tables import ReadOptions, TableError, read_counts, read_sums

pytestmark = pytest.mark.filterwarnings("ignore")


def counts(source, name="ad", **options):
    source = io.StringIO(source) if isinstance(source, str) else source
    found = read_counts(source, name=name, successes="won", trials="of", options=ReadOptions(**options))
    table = {name: (won, lost + won) for name, (lost, won) in zip(found.names, found.table.tolist(), strict=True)}
    return table, " ".join(found.details.warnings)


def log(text, **options):
    found = read_log(io.StringIO(text), options=ReadOptions(**options))
    rows = [(found.arms[arm], reward) for chunk in found.chunks() for arm, reward in chunk.tolist()]
    return rows, " ".join(found.details.warnings)


FIRST = "All devices\nad,won,of\na,1,10\nb,2,20\n"


@pytest.mark.parametrize("as_rows", [False, True])
@pytest.mark.parametrize(
    ("second", "title"),
    [
        ("\nad,won,of\na,3,30\n", ""),
        (",,\n,,\nad,won,of\na,3,30\n", ""),
        ("\nMobile\nad,won,of\na,3,30\n", ", 'Mobile'"),
        ("Mobile,,\nad,won,of\na,3,30\n", ", 'Mobile'"),
        ("\n2024\n\nad,won,of\na,3,30\n", ", '2024'"),
        ("\nTotal for March\nad,won,of\na,3,30\n", ", 'Total for March'"),
        ("\nOf,2024,Ad,Won\n30,7,a,3\n", ""),
        ("\nday,visits\nMonday,1\n\nad,won,of\na,3,30\n", ""),
    ],
)
def test_one_of_two_stacked_tables_is_read(second, title, as_rows):
    text, unit = FIRST + second, "row" if as_rows else "line"
    source = [line.split(",") for line in text.splitlines()] if as_rows else text
    table, warned = counts(source)
    assert table == {"a": (1, 10), "b": (2, 20)}
    assert f"2 tables with these columns. Table 1, 'All devices' ({unit} 3 to {unit} 4) was read" in warned
    table, warned = counts(source, table=2)
    assert table == {"a": (3, 30)}
    assert f"Table 2{title} ({unit} {len(text.splitlines())} to" in warned
    with pytest.raises(TableError, match="--table is 3, but the file has 2 tables"):
        counts(source, table=3)


@pytest.mark.parametrize("header", ["device,won,of", "device,Total,of", "device,2024,of"])
def test_a_table_that_shares_some_columns_is_left_out(header):
    table, warned = counts(f"{FIRST}\n{header}\nphone,3,30\n")
    assert (table, "2 rows of other tables" in warned) == ({"a": (1, 10), "b": (2, 20)}, True)


def test_long_stacked_logs():
    text = "\n".join("arm,reward\n" + f"{arm},1\n" * 20_000 for arm in "abc")
    assert log(text)[0] == [("a", 1)] * 20_000
    rows, warned = log(text, table=2)
    assert rows == [("b", 1)] * 20_000
    assert "Table 2 (line 20004 to line 40003) was read, and the 2 others were left out" in warned


def test_gaps_within_a_table_and_double_spacing_part_nothing():
    assert counts("ad,won,of\na,1,10\nb,2,20\n\nc,3,30\n") == ({"a": (1, 10), "b": (2, 20), "c": (3, 30)}, "")
    joined = "ad,won,of\na,1,10\nb,2,20\nad,won,of\nc,3,30\n"
    assert list(counts(joined.replace("\n", "\n\n"))[0]) == list(counts(joined)[0]) == ["a", "b", "c"]
    assert list(counts(f"{FIRST}\nad,won,of\nc,3,30\n".replace("\n", "\n\n"))[0]) == ["a", "b"]


def test_a_source_that_cannot_stack_has_one_table():
    rows = [{"ad": "a", "won": 1, "of": 2}]
    assert counts(rows, table=1) == ({"a": (1, 2)}, "")
    with pytest.raises(TableError, match="only 1 table"):
        counts(rows, table=2)
    with pytest.raises(ValueError, match="1 for the first"):
        ReadOptions(table=0)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("Daily,a,1,10 Total,a,5,70", (6, 80)),
        ("Daily,a,1,10 Daily,a,2,20 Total,a,3,41", (6, 71)),
        ("Total,a,1,10 Total,a,1,10", (2, 20)),
        ("phone,a,1,10 tablet,a,2,20 Total,a,3,30", (3, 30)),
        ("Total,a,11,3000 phone,a,3,1000 tablet,a,3,1000 tv,a,4,1000", (10, 3000)),  # rounded
        ("phone,a,1,10 tv,a,2,20 phone,a,4,40 tv,a,1,5 Total,a,3,30 Total,a,5,45", (8, 75)),
        ("phone,a,1,10 tv,a,2,20 Total,a,3,30 phone,a,4,40", (7, 70)),
        ("2024-03-01,a,1,10 2024-03-02,a,2,20 Total,a,2,25", (3, 30)),  # some came on both days
        ("phone,a,1,10 Subtotal,a,2,25", (1, 10)),
    ],
)
def test_a_row_that_says_total_elsewhere_goes_only_if_it_is_one(lines, expected):
    assert counts("kind,ad,won,of\n" + lines.replace(" ", "\n"))[0] == {"a": expected}


def test_a_budget_type_is_no_total_without_names_or_among_sums_and_means():
    text = "ad,budget,won,of\nred,Daily,1,10\nblue,Total,2,30\nColgate Total,Daily,4,50\n"
    found, said = counts(text, name=None)
    assert (found, "totals" in said) == ({"0": (1, 10), "1": (2, 30), "2": (4, 50)}, False)
    assert len(counts(text + "all,Total,7,90\n", name=None)[0]) == 3
    assert len(read_arms(io.StringIO(text), mean="won", bounds=(0, 9)).means) == 3
    for last, trials in (("Total,a,30,3,9", 3), ("Total,a,50,4,9", 7)):
        rows = io.StringIO(f"kind,ad,ms,n,sd\nx,a,10,1,\ny,a,20,2,1\n{last}\n")
        assert read_sums(rows, name="ad", total="ms", trials="n", sd="sd").counts.tolist() == [trials]


def test_a_budget_type_is_no_total_in_a_log():
    text = "budget,arm,reward\nTotal,a,1\nDaily,b,0\nTotal,--,1\n"
    assert log(text) == ([("a", 1), ("b", 0), ("--", 1)], "")
    with pytest.raises(TableError, match=r"line 5.*must name its arm"):
        log(text + "Total,,1\n")


@pytest.mark.parametrize("repeats", [1, 3000])
def test_a_budget_type_is_no_total_in_a_wide_log(repeats):
    text = "budget,A,B\n" + "Daily,1,0\nDaily,0,0\nTotal,1,0\nTotal,0,1\n" * repeats
    rows, warned = log(text, wide=True)
    assert (len(rows), "totals" in warned) == (8 * repeats, False)
    again, warned = log(f"{text}Total,{2 * repeats},{repeats}\n", wide=True)
    assert (again, "1 row of totals" in warned) == (rows, True)
