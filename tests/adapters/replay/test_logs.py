"""LogWriter's files, whole and cut short, and the Dispatcher's log."""

import gzip
import io
import resource
import signal
import statistics
import subprocess
import sys
import time
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, clicks_lost

import coroband
from coroband.adapters.replay import LogWriter, read_log
from coroband.adapters.streams import Dispatcher, Receipt

NAMES = ['say "hi"', "-10%", "two\nlines", "thé"]
ROWS = [(0, 0.55), (2, 1.0), (1, 1e-07), (3, 0.0), (2, 0.25)]


def rows_in(source, **options):
    log = read_log(source, **options)
    return [(log.arms[arm], reward) for chunk in log.chunks() for arm, reward in chunk.tolist()]


def write(path, rows, **options):
    with LogWriter(path, **options) as log:
        for row in rows:
            log(*row)
            log.flush()


@pytest.mark.parametrize("names", [NAMES, None])
@pytest.mark.parametrize("suffix", ["csv", "csv.gz"])
def test_a_log_cut_at_any_byte_keeps_its_whole_rows_and_gains_none(tmp_path, names, suffix):
    whole, cut = tmp_path / f"whole.{suffix}", tmp_path / f"cut.{suffix}"
    write(whole, ROWS, names=names)
    expected, counts = [(names[arm] if names else str(arm), reward) for arm, reward in ROWS], []
    for size in range(len(whole.read_bytes()) + 1):
        cut.write_bytes(data := whole.read_bytes()[:size])
        with warnings.catch_warnings(record=True, action="always") as caught:
            before = rows_in(cut) if size > 30 or (suffix == "csv" and size > 10) else []
        if suffix == "csv" and size > 10:
            assert bool(caught) == (not data.endswith(b"\n") or data.endswith(b"two\n"))
        write(cut, ROWS[:1], names=names, append=True)
        assert rows_in(cut) == [*before, expected[0]] == [*expected[: len(before)], expected[0]]
        counts.append(len(before))
    assert counts == sorted(counts)
    assert set(counts) == set(range(6))


def test_a_gzip_stream_that_was_never_closed_can_be_appended_to(tmp_path):
    path, raw = tmp_path / "log.csv.gz", io.BytesIO()
    with gzip.GzipFile(fileobj=raw, mode="wb") as file:
        file.write(b"arm,reward\n" + b"1,0.5\n" * 20_000 + b"1,0.")
        file.flush()
        path.write_bytes(raw.getvalue())
    write(path, [(0, 1)], append=True)
    assert rows_in(path) == [("1", 0.5)] * 20_000 + [("0", 1)]


def test_a_typed_file_keeps_a_last_row_with_no_line_break(tmp_path):
    (path := tmp_path / "log.csv").write_text("arm,reward\n0,1\n1,0")
    write(path, [(2, 1)], append=True)
    assert rows_in(path) == [("0", 1), ("1", 0), ("2", 1)]


@pytest.mark.parametrize("name", ["log.csv", "log.csv.gz"])
def test_slow_traffic_reaches_the_file_before_a_kill(tmp_path, name):
    program = (
        "import sys; from coroband.adapters.replay import LogWriter; LogWriter(sys.argv[1])(1, 1); print(); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", program, tmp_path / name], **pipes) as process:
        process.stdout.readline()
        deadline = time.monotonic() + 20
        while not read_log(tmp_path / name).rows and time.monotonic() < deadline:
            time.sleep(0.05)
        process.kill()
    assert rows_in(tmp_path / name) == [("1", 1)]


def test_a_full_disk_tears_no_row(tmp_path):
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    with LogWriter(tmp_path / "log.csv") as log:
        resource.setrlimit(resource.RLIMIT_FSIZE, (14, limits[1]))
        try:
            log(1, 0.5)
            for call in (log.flush, lambda: log(2, 0.5)):
                with pytest.raises(OSError, match="too large"):
                    call()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            signal.signal(signal.SIGXFSZ, handler)
        log(3, 0.5)
    assert rows_in(tmp_path / "log.csv") == [("1", 0.5), ("3", 0.5)]


@given(st.lists(st.text("'=-+@ \t\n\r\",;aé", max_size=4) | st.just("Total"), min_size=1, unique=True))
def test_names_come_back_as_written_and_are_no_formulas(tmp_path_factory, names):
    path = tmp_path_factory.mktemp("names") / "log.csv"
    write(path, [(arm, 1) for arm in range(len(names))], names=names)
    assert read_log(path).arms == names
    assert not any(f'1.0\n"{sign}'.encode() in b"1.0" + path.read_bytes()[10:] for sign in "=-+@\t")


def test_indices_can_be_kept(tmp_path):
    write(path := tmp_path / "log.csv", [(3, 1), (0, 0), (1, 0)])
    assert read_log(path).arms == ["3", "0", "1"]
    assert read_log(path, indexed=True).arms == ["0", "1", "2", "3"]
    with pytest.raises(ValueError, match=r"row 1.*not an arm's index"):
        read_log([("red", 1)], indexed=True)


def test_clicks_are_logged_in_the_order_served_so_the_mean_is_unbiased():
    now, rows = [0.0], []
    dispatcher = Dispatcher(
        coroband.league(2, seed=0), missing_reward=0, clock=lambda: now[0], log=lambda arm, reward: rows.append(reward)
    )
    clicks_lost([dispatcher], now, [0.05, 0.05], 12_000, rate=100, waits=[2, 2])
    assert len(rows) == pytest.approx(6000, abs=5)
    assert statistics.fmean(rows) == pytest.approx(0.05, abs=0.01)
    assert statistics.fmean(rows[:1000]) < 0.08


def test_a_log_may_fail_or_read_the_counters(caplog):
    seen = []

    def log(arm, reward):
        seen.append(dispatcher.counters.learnt)
        raise OSError("No space left on device")

    dispatcher = Dispatcher(coroband.league(2, seed=0), log=log)
    assert [dispatcher.report(dispatcher.choose().id, 1) for _ in range(3)] == [Receipt.LEARNT] * 3
    assert (seen, dispatcher.policy.pulls, dispatcher.counters.log_failures) == ([1, 2, 3], 3, 3)
    assert len(caplog.records) == 1


@pytest.mark.parametrize("name", ["log.csv", "log.csv.gz"])
def test_a_log_with_propensities_takes_names_and_goes_on(tmp_path, name):
    with LogWriter(path := tmp_path / name, propensities=True) as log:
        log('=a,"b"', 1, 1e-7)
        for row, message in ((("b", 1), "ticket.probability"), (("b", 1, 0), "propensity")):
            with pytest.raises((TypeError, ValueError), match=message):
                log(*row)
    with pytest.raises(ValueError, match="begun with propensities=True"):
        LogWriter(path, append=True)
    with LogWriter(path, propensities=True, append=True) as log:
        log("Total", 0, 1)
    found = read_log(path, propensity="propensity")
    assert (found.arms, next(found.chunks()).tolist()) == (['=a,"b"', "Total"], [(0, 1, 1e-7), (1, 0, 1)])


def test_a_stored_log_with_propensities_opens_without_its_torn_row():
    with pytest.warns(UserWarning, match="cut short"):
        found = read_log(ROOT / "tests/fixtures/log-v2.csv", propensity="propensity")
    assert (found.arms, next(found.chunks()).tolist()) == (["a", "=b"], [(0, 1, 0.25), (1, 0, 0.75)])
