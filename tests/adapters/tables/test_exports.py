"""Files as ad platforms, spreadsheets and databases export them."""

import contextlib
import gzip
import io
import json
import re
import sqlite3
import warnings
import zipfile

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
from support import zipped

from coroband.adapters.replay import read_log
from coroband.adapters.simulation import compare, read_arms
from coroband.adapters.tables import ReadOptions, TableError, read_counts
from coroband.adapters.tables.cells import numbering


def opened(source):
    source = source.encode() if isinstance(source, str) else source
    return io.BytesIO(source) if isinstance(source, bytes) else source


def counts(source, name="ad", **options):
    """Each arm's successes and trials, and the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = read_counts(opened(source), name=name, successes="won", trials="of", options=ReadOptions(**options))
    table = [(name, won, lost + won) for name, (lost, won) in zip(found.names, found.table.tolist(), strict=True)]
    return table, " ".join(str(warning.message) for warning in caught)


def rows(source, *columns, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        log = read_log(opened(source), *columns, options=ReadOptions(**options))
    found = [(log.arms[arm], reward) for chunk in log.chunks() for arm, reward in chunk.tolist()]
    return found, " ".join(str(warning.message) for warning in caught)


ADS = [("total recall", 1, 10), ("Colgate Total", 2, 20), ("red", 3, 30)]


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize(
    "total",
    [
        ",Total,99,999",
        ",Grand Total,6,60",
        ",SUBTOTAL,1,2",
        ",Total: Account,9,90",
        ",Total (filtered),--,--",
        ",red Total,3,30",
        "Total: Account, --,9,90",
        "Totals,,9,90",
        "East Total,,1,5",
        "Total,red,3,30",
        ",,7,65",
        ",All,6,60",
    ],
)
def test_a_row_of_totals_is_left_out_wherever_it_is(total, place):
    lines = [f"on,{name},{won},{of}" for name, won, of in ADS]
    lines.insert(place, total)
    table, warned = counts("\n".join(["status,ad,won,of", *lines]))
    assert table == ADS
    assert f"left out 1 row of totals, such as line {place + 2}" in warned


def test_totals_are_found_with_no_name_column_and_in_logs_and_can_be_kept():
    assert counts("ad,won,of\na,1,2\nTotal,9,90\nb,2,5\n", name=None)[0] == [("0", 1, 2), ("1", 2, 5)]
    text = "day,arm,reward\n1,a,1\nSubtotal,--,1\n2,--,0\n2,total recall,0\nTotal,,n/a\n,Grand Total,57\n"
    found, warned = rows(text)
    assert (found, "3 rows of totals" in warned) == ([("a", 1), ("--", 0), ("total recall", 0)], True)
    assert rows("arm,reward\nShell,0\nTotal,1\n", keep_totals=True) == ([("Shell", 0), ("Total", 1)], "")


def test_several_rows_that_lack_names_are_no_totals():
    assert len(counts("ad,won,of\na,1,10\n,2,10\n,50,100\n")[0]) == 3


def test_rows_with_one_name_are_added_up_unless_kept_apart():
    text = "ad,won,of\na,2,2\nb,30,100\na,8,198\npaused,0,0\nnew,,\nheld,--,--\nb,1.5,0\n"
    table, warned = counts(text)
    assert table == [("a", 10, 200), ("b", 31.5, 100)]
    assert "--separate-rows" in warned
    assert "3 arms with no trials: ['paused', 'new', 'held']" in warned
    assert counts(text, separate_rows=True)[0] == [("a", 2, 2), ("b", 30, 100), ("a", 8, 198)]


def test_more_successes_than_trials():
    text = "ad,won,of\na,120,100\nb,30,100\nc,1,9\n"
    with pytest.raises(TableError, match=r"line 2: arm 'a' has 120 successes in 100 trials; give .* --cap-successes$"):
        counts(text)
    with pytest.raises(TableError, match="swapped"):
        counts("ad,of,won\na,1,100\nb,30,100\n")
    assert counts(text, cap_successes=True)[0][0] == ("a", 100, 100)


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("1,0\n2,1\n1,1\n", ("1", "0"), "looks like data.*--columns"),
        ("2,1\n1,0\n", ("1", "0"), "looks like data.*--columns"),
        ("red,1\nblue,0\nred,0\n", ("red", "1"), "looks like data.*--columns"),
        ("red,1\nblue,0\n", (), "no column 'arm'.*--columns"),
        ("arm,reward\na,\n", (), "--missing-reward 0$"),
        ('arm,reward\na,"1,234"\n', (), "say which$"),
        ("arm,reward\na,red\nb,blue\nc,green\n", (), "the right one\\?$"),
        ("arm,reward\n#N/A,1\n", (), "spreadsheet's error.*--skip-bad-rows"),
        ("arm,reward\na,1\nb,0\n\na,maybe\nb,1\n", (), "line 5.*--skip-bad-rows"),
        (zipped({"a.csv": "", "b.csv": ""}), (), "--sheet one of 'a.csv', 'b.csv'"),
    ],
)
def test_a_message_names_the_flag_that_mends_it(text, columns, message):
    with pytest.raises(TableError, match=message):
        rows(text, *columns)


@pytest.mark.parametrize("delimiter", [",", "\t", "::", "   ", ";"])
@pytest.mark.parametrize("given", [False, True])
def test_columns_name_a_file_with_no_header(delimiter, given):
    text = "".join(
        delimiter.join(row) + "\n" for row in [("196", "242", "3", "881250949"), ("186", "302", "1", "8917")]
    )
    options = {"delimiter": delimiter.strip(" ") or " "} if given else {}
    assert rows(text, columns=["user", "arm", "reward"], **options) == ([("242", 3), ("302", 1)], "")


@pytest.mark.parametrize("as_rows", [False, True])
def test_database_rows_go_by_their_names(as_rows):
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        database.row_factory = sqlite3.Row if as_rows else None
        for query in (
            "SELECT 1 AS reward, 7 AS arm",
            "SELECT 7 AS item, 1 AS click",
            "SELECT 0, 1 AS Reward, 7 AS ARM",
        ):
            cursor = database.execute(query)
            assert rows(cursor.fetchall() if as_rows else cursor)[0] == [("7", 1)]


def workbook(*lines, edit=lambda xml: xml):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for line in [("arm", "reward"), *lines]:
        book.active.append(line)
    book.save(file)
    with zipfile.ZipFile(file) as archive:
        return zipped({name: edit(archive.read(name).decode()) for name in archive.namelist()})


def test_formulas_and_errors_in_a_workbook():
    with pytest.raises(TableError, match=r"row 3.*formula with no stored value"):
        rows(workbook(("a", 1), ("=A2", "=B2")))
    with pytest.raises(TableError, match=r"row 2.*#N/A"):
        rows(workbook(("#N/A", 1)))

    def computed(xml):
        xml = re.sub(r"<f>1/2</f><v ?/?>(</v>)?", "<f>1/2</f><v>0.5</v>", xml)
        return xml.replace('<c r="A3">', '<c r="A3" t="str">').replace('<c r="B3">', '<c r="B3" t="str">')

    assert rows(workbook(("a", "=1/2"), ('=""', '=""'), ("b", 1), edit=computed))[0] == [("a", 0.5), ("b", 1)]


@pytest.mark.parametrize(
    ("names", "is_alike"), [("1 1.0", True), ("Red red", True), ("a_b AB", True), ("a a\0", True), ("10 1", False)]
)
def test_lookalikes_stay_apart_with_a_warning(names, is_alike):
    found, warned = rows([(name, 1) for name in names.split()])
    assert (len(dict(found)), "look alike" in warned) == (2, is_alike)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$1,200.50", "$1,200", "-$5", "($2.50)", "", "US$ 3", "4 USD"], [1200.5, 1200, -5, -2.5, 0, 3, 4]),
        (["9,90 €", "1.200 €", "€1.234,56", "-"], [9.9, 1200, 1234.56, 0]),
    ],
)
def test_money(cells, values):
    text = "arm,reward\n" + "".join(f'a,"{cell}"\n' for cell in cells)
    assert [reward for _, reward in rows(text, missing_reward=0)[0]] == values


def test_a_wide_log():
    text = "user_id,country,Ad 1,Ad 2\n17,DE,1,0\n18,FR,,1\nTotal,,1,1\n"
    found, warned = rows(text, wide=True)
    assert found == [("Ad 1", 1), ("Ad 2", 0), ("Ad 2", 1)]
    assert "['user_id', 'country'] were not taken for arms" in warned
    assert rows(text, wide=True, missing_reward=0)[0][2] == ("Ad 1", 0)
    with pytest.raises(TableError, match="--columns"):
        rows("1,0\n0,1\n", wide=True)
    assert rows("1,0\n", wide=True, columns=["a", "b"])[0] == [("a", 1), ("b", 0)]


@pytest.mark.parametrize("repeats", [1, 9000])
@pytest.mark.parametrize(
    ("between", "after", "said"),
    [
        ("arm,reward\n", "b,1\n", "header comes 1 more time"),
        ("\ufeffReward,Arm\n", "1,b\n", "header comes"),
        ("b,1\nExported by the ad server\n", "", "1 row of other tables, titles or notes"),
        ("b,1\n\nDevice,Sessions,Bounces\nphone,1,0\n", "", "2 rows of other tables"),
    ],
)
def test_joined_files_and_other_tables(repeats, between, after, said):
    found, warned = rows("Summary\nkind,count\nx,1\n\narm,reward\n" + "a,0\n" * repeats + between + after)
    assert found == [("a", 0)] * repeats + [("b", 1)]
    assert said in warned


NESTED = [{"event": {"ad": {"name": "a"}, "won": 1}}, {"event": {"ad": {"name": "b"}, "won": 0}}]


def test_dotted_names_reach_into_json_and_parquet(tmp_path):
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(NESTED), tmp_path / "nested")
    for source in (json.dumps(NESTED), "\n".join(map(json.dumps, NESTED)), tmp_path / "nested"):
        assert rows(source, "event.ad.name", "event.won")[0] == [("a", 1), ("b", 0)]
        with pytest.raises(TableError, match=r"the columns are 'event\.ad\.name'"):
            rows(source)


@pytest.mark.parametrize("partitions", [["day"], ["arm"]])
def test_a_folder_of_parquet_parts(tmp_path, partitions):
    table = pyarrow.table({"day": [1, 2, 10], "arm": ["a b", "c/d", "e"], "reward": [1, 0, 1]})
    pyarrow.parquet.write_to_dataset(table, tmp_path, partition_cols=partitions)
    (tmp_path / "_SUCCESS").touch()
    assert rows(tmp_path)[0] == [("a b", 1), ("c/d", 0), ("e", 1)]


def test_simulated_costs_are_minimised_on_their_own_scale():
    text = io.StringIO("server,ms\nslow,300\nquick,120\n")
    arms = read_arms(text, mean="ms", name="server", bounds=(0, 1000), options=ReadOptions(minimize=True))
    (result,) = compare("league", arms, 10**5, bounds=(0, 1000)).results
    assert (arms.best_mean, result.best, result.found_best) == (120, 1, 1)
    assert result.runs[0].reward == pytest.approx(120 * 10**5 + result.runs[0].regret, rel=0.03)


def one_long_cell(**options):
    file, cells = io.BytesIO(), pyarrow.DictionaryArray.from_arrays([0] * 8192, ["x" * 10**6])
    table = pyarrow.table({"arm": cells, "reward": [1] * 8192})
    pyarrow.parquet.write_table(table, file, compression="zstd", store_schema=False, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gzip.compress(b"\n" * 10**6) * 500, "at most 5,000,000 blank lines"),
        (lambda: gzip.compress(b"arm,reward\na,1\n") + gzip.compress(b",\r\n" * 10**6) * 500, "blank lines"),
        (one_long_cell, "a cell may have at most 131,072 characters"),
        (lambda: workbook(("a", 1), edit=lambda xml: xml.replace('row r="2"', 'row r="2000000000"')), "1,048,576 rows"),
    ],
)
def test_a_small_file_that_unpacks_to_a_vast_one_is_refused(make, message):
    with pytest.raises(TableError, match=message):
        rows(make())


def test_names_may_not_fill_the_memory(monkeypatch):
    monkeypatch.setattr(numbering, "MOST_NAME_BYTES", 2**20)
    with pytest.raises(TableError, match="1 MB of names"):
        rows((f"{number}{'x' * 100_000}", 1) for number in range(60))
