"""Signals, kills and forks, with real processes, and what a restart may conclude."""

import errno
import json
import os
import random
import signal
import subprocess
import sys
import time

import pytest
import trio

import coroband
from coroband import SnapshotError
from coroband.adapters.replay import read_log
from coroband.adapters.streams import Dispatcher, Receipt, checkpointing, consume, drive

PROGRAM = """
import functools, signal, sys, trio, coroband
from coroband.adapters.replay import LogWriter
from coroband.adapters.streams import Dispatcher, checkpointing, consume, drive

path, way = sys.argv[1:3]
if sys.argv[3:]:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))
signal.signal(signal.SIGINT, signal.default_int_handler)
policy, settings = coroband.thompson(300), {"checkpoint": path, "checkpoint_interval": 1000}
announce = functools.cache(lambda: print("running", flush=True))

async def pull(arm):
    announce()
    return arm % 10 / 10

async def rewards(dispatcher):
    while True:
        ticket = dispatcher.choose()
        dispatcher.report(dispatcher.choose().id, 1)  # as a request handler would, outside `consume`
        yield ticket.id, await pull(ticket.arm)

with LogWriter(path + ".csv", append=True) as log:
    if way.startswith("drive"):
        trio.run(functools.partial(drive, policy, pull, out_of_turn=way != "drive", log=log, **settings))
    dispatcher = Dispatcher(policy, log=log)
    if way == "consume":
        trio.run(functools.partial(consume, dispatcher, rewards(dispatcher), **settings))
    with checkpointing(dispatcher, path, interval=1000):
        while True:
            announce()
            dispatcher.report(dispatcher.choose().id, 0.5)
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.json"


@pytest.fixture
def start(path):
    started = []

    def start(*arguments):
        command = [sys.executable, "-c", PROGRAM, path, *arguments]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True))
        assert started[-1].stdout.readline() == "running\n"
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def saved_pulls(path):
    text = path.read_text()
    return (Dispatcher.restore(text).policy if "dispatcher" in json.loads(text) else coroband.restore(text)).pulls


@pytest.mark.parametrize("way", ["drive", "drive out of turn", "consume", "checkpointing"])
def test_ctrl_c_and_sigterm_save_at_any_moment(path, start, way):
    rng, saved = random.Random(0), 0
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGINT):
        process = start(way)
        time.sleep(rng.uniform(0.02, 0.1))
        process.send_signal(number)
        assert process.wait(30) == -number
        assert saved < (saved := saved_pulls(path))
    assert 0 <= saved - read_log(f"{path}.csv").rows <= 3  # each signal may fall between learning and logging


def test_a_programs_own_handler_is_left_in_charge_and_its_exit_saves_at_any_moment(path, start):
    rng, saved = random.Random(0), 0
    for _ in range(6):
        process = start("checkpointing", "own handler")
        time.sleep(rng.uniform(0.02, 0.1))
        process.terminate()
        assert process.wait(30) == 7
        assert saved < (saved := saved_pulls(path))
    assert 0 <= saved - read_log(f"{path}.csv").rows <= 6  # each exit may fall between learning and logging


STOPPED_INSIDE_TRIO = """
import functools, sys, trio, coroband
from coroband.adapters.streams import drive

policy = coroband.league(10)

class Clock(trio.abc.Clock):
    start_clock = current_time = lambda self: 0.0

    def deadline_to_sleep_time(self, deadline):  # trio's loop calls it outside any task, where a handler may run too
        if policy.pulls == 100:
            sys.exit()
        return 0

async def pull(arm):
    await trio.sleep(0 if policy.pulls < 100 else 1)
    return 1

trio.run(functools.partial(drive, policy, pull, checkpoint=sys.argv[1]), clock=Clock())
"""


def test_an_exit_that_ends_trios_own_loop_still_saves(path):
    subprocess.run([sys.executable, "-c", STOPPED_INSIDE_TRIO, path], capture_output=True, check=False, timeout=30)
    assert saved_pulls(path) == 100


def test_the_handlers_are_put_back(path):
    before = signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGINT)
    with checkpointing(Dispatcher(coroband.league(3)), path):
        assert signal.getsignal(signal.SIGTERM) != before[0]
    assert (signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGINT)) == before


def test_a_second_owner_is_refused_until_the_first_is_dead(path, start):
    owner = start("checkpointing")
    with pytest.raises(SnapshotError, match="in use"), checkpointing(Dispatcher(coroband.thompson(300)), path):
        pass
    owner.kill()
    owner.wait()
    with checkpointing(Dispatcher(coroband.thompson(300)), path) as dispatcher:
        dispatcher.report(dispatcher.choose().id, 1)
    assert saved_pulls(path) == 1


@pytest.mark.parametrize("adapter", ["drive", "consume"])
async def test_a_failed_periodic_write_can_be_logged_and_passed_over(path, monkeypatch, caplog, adapter):
    def disk_full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    async def pull(arm):
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", disk_full)
            while not caplog.records:  # noqa: ASYNC110 - the saving thread logs it
                await trio.sleep(0.005)
        await trio.sleep(0.05)
        return 1

    async def rewards():
        yield dispatcher.choose().id, await pull(0)

    policy, settings = coroband.league(3, 1), {"checkpoint_interval": 0.01, "checkpoint_errors": "log"}
    if adapter == "drive":
        await drive(policy, pull, checkpoint=path, **settings)
    else:
        await consume(dispatcher := Dispatcher(policy), rewards(), checkpoint=path, **settings)
    assert (saved_pulls(path), caplog.messages[0]) == (1, "the checkpoint was not saved")


@pytest.mark.parametrize("make", [coroband.league, coroband.thompson, coroband.ucb_const_space])
@pytest.mark.parametrize(
    ("final", "downtime", "is_kept"), [(False, 2, True), (False, 7, False), (True, 600, False), (True, 2, True)]
)
def test_after_a_restart_that_may_have_lost_clicks_neither_silence_nor_clicks_count(make, final, downtime, is_kept):
    now, rows = 0, []
    settings = {"missing_reward": 0, "clock": lambda: now, "log": lambda arm, reward: rows.append(reward)}
    dispatcher = Dispatcher(make(2, 10**6), **settings)
    tickets = [dispatcher.choose() for _ in range(100)]
    for ticket in tickets[50:70]:
        dispatcher.report(ticket.id, 1)
    text, now = dispatcher.snapshot(final=final), downtime
    dispatcher = Dispatcher.restore(Dispatcher.restore(text, **settings).snapshot(), **settings)
    assert dispatcher.report(tickets[60].id, 1) is Receipt.DUPLICATE
    assert dispatcher.report(tickets[0].id, 1) is (Receipt.LEARNT if is_kept else Receipt.SPARE)
    now += 61
    dispatcher.expire()
    assert rows == ([1] + [0] * 49 + [1] * 20 + [0] * 30) * is_kept
    assert dispatcher.policy.pulls == dispatcher.counters.learnt == len(rows)
    assert dispatcher.report(dispatcher.choose().id, 1) is Receipt.LEARNT


def test_only_the_last_checkpoint_of_a_run_is_final(path):
    with checkpointing(Dispatcher(coroband.league(3)), path):
        assert json.loads(path.read_text())["final"] is False
    assert json.loads(path.read_text())["final"] is True


@pytest.mark.filterwarnings("ignore:.*multi-threaded")
def test_after_a_fork_each_copy_knows_only_its_own_tickets():
    dispatcher, (source, sink) = Dispatcher(coroband.league(3, seed=0)), os.pipe()
    before = dispatcher.choose()
    if not (child := os.fork()):
        try:
            with pytest.warns(RuntimeWarning, match="learns apart.*store"):
                ticket = dispatcher.choose()
            os.write(sink, ticket.id.encode())
        finally:
            os._exit(0)
    os.close(sink)
    os.waitpid(child, 0)
    ours, theirs = dispatcher.choose(), os.read(source, 100).decode()
    receipts = [dispatcher.report(id, 1) for id in (theirs, ours.id, before.id)]
    assert (len(theirs), receipts) == (len(ours.id), [Receipt.UNKNOWN, Receipt.LEARNT, Receipt.LEARNT])


@pytest.mark.parametrize("clock", [-1e6, 0.0, 1e6])
def test_a_report_that_comes_during_a_snapshot_is_left_out_of_it(clock):
    class Reporter(list):  # a log is flushed after the tickets' statuses are copied, and before the rest is
        def __call__(self, arm, reward):
            self.append(reward)

        def flush(self):
            dispatcher.report(tickets[2].id, 1)

    settings = {"missing_reward": 0, "clock": lambda: clock}
    dispatcher = Dispatcher(coroband.league(3, seed=0), log=Reporter(), **settings)
    tickets = [dispatcher.choose() for _ in range(4)]
    dispatcher.report(tickets[1].id, 0.25)
    restored = Dispatcher.restore(dispatcher.snapshot(), log=(log := Reporter()), **settings)
    assert restored.report(tickets[3].id, 0.5) is Receipt.LEARNT
    clock += 61
    restored.expire()
    assert log == [0, 0.25, 0, 0.5]
