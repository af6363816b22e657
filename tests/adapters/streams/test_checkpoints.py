"""Checkpoints, against kills, failing writes and the wrong file."""

import errno
import os
import random
import subprocess
import sys
import time

import pytest
import trio
from support import POLICIES, Tape, by_for_loop

import coroband
from coroband import SnapshotError
from coroband.adapters.streams import Dispatcher, Receipt, checkpointing, consume, drive

PROGRAM = """
import functools, sys, trio, coroband
from coroband.adapters.streams import Dispatcher, consume, drive

policy, settings = coroband.champion(1000), {"checkpoint": sys.argv[1], "checkpoint_interval": 0.001}
announce = functools.cache(lambda: print(policy.pulls, flush=True))

async def pull(arm):
    announce()
    return arm % 10 / 10

async def rewards(dispatcher):
    while True:
        ticket = dispatcher.choose()
        yield ticket.id, await pull(ticket.arm)

if sys.argv[2] == "drive":
    trio.run(functools.partial(drive, policy, pull, **settings))
else:
    dispatcher = Dispatcher(policy)
    trio.run(functools.partial(consume, dispatcher, rewards(dispatcher), **settings))
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.json"


@pytest.mark.parametrize(
    ("adapter", "restore"), [("drive", coroband.restore), ("consume", lambda text: Dispatcher.restore(text).policy)]
)
def test_a_killed_process_leaves_a_file_that_resumes(path, adapter, restore):
    rng, saved = random.Random(0), 0
    for _ in range(6):
        with subprocess.Popen([sys.executable, "-c", PROGRAM, path, adapter], stdout=subprocess.PIPE) as process:
            try:
                assert int(process.stdout.readline()) == saved
                while restore(path.read_text()).pulls == saved:
                    assert process.poll() is None
                    time.sleep(0.005)
                time.sleep(rng.uniform(0, 0.05))
            finally:
                process.kill()
        saved = restore(path.read_text()).pulls
    assert len(list(path.parent.iterdir())) <= 3  # the file, its lock, and at most one half-written copy


async def one_a_second(arm):
    await trio.sleep(1)
    return 1


async def test_the_file_is_never_more_than_an_interval_behind(path, autojump_clock, monkeypatch):
    async def in_no_time(write, text):  # virtual time would race ahead of a real thread
        write(text)

    monkeypatch.setattr(trio.to_thread, "run_sync", in_no_time)
    policy, behind = coroband.champion(5, 20, seed=0), []

    def look(arm, reward):
        behind.append(policy.pulls - coroband.restore(path.read_text()).pulls)

    await drive(policy, one_a_second, checkpoint=path, checkpoint_interval=5.5, log=look)
    assert max(behind) == 6
    assert path.read_text() == policy.snapshot()


@pytest.mark.parametrize("name", POLICIES)
async def test_a_resumed_run_pulls_what_an_unbroken_one_would(path, name):
    tape, pulled = Tape([0.2, 0.5, 0.9]), []

    async def pull(arm):
        pulled.append(arm)
        return tape(arm)

    for horizon, seed in ((57, 0), (200, None)):
        await drive(POLICIES[name](3, 200, seed=seed), pull, horizon=horizon, checkpoint=path)
    assert pulled == by_for_loop(POLICIES[name](3, 200), Tape([0.2, 0.5, 0.9]), 200)


@pytest.mark.parametrize("failing", ["fsync", "replace"])
async def test_a_failing_write_is_raised_and_keeps_the_last_file(path, monkeypatch, autojump_clock, failing):
    def disk_full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    policy = coroband.champion(5, 100, seed=0)
    fresh = policy.snapshot()
    with pytest.raises(OSError, match="No space"):
        await drive(policy, one_a_second, checkpoint=path, log=lambda *_: monkeypatch.setattr(os, failing, disk_full))
    assert (path.read_text(), list(path.parent.glob("*.partial"))) == (fresh, [])
    assert coroband.restore(policy.snapshot()).pulls >= 4


@pytest.mark.parametrize(
    "text",
    [
        coroband.champion(6, 100).snapshot(),
        coroband.champion(5, 101).snapshot(),
        coroband.ucb_const_space(5, 100).snapshot(),
        coroband.champion(5, 100).snapshot()[:-5],
        Dispatcher(coroband.champion(5, 100)).snapshot(),
        "a shopping list",
    ],
    ids=["arms", "horizon", "policy", "cut", "dispatcher", "foreign"],
)
async def test_another_file_is_refused_and_left_alone(path, text):
    path.write_text(text)
    with pytest.raises(SnapshotError, match="left as it is"):
        await drive(coroband.champion(5, 100), one_a_second, checkpoint=path)
    assert path.read_text() == text


async def test_resuming_never_discards_what_a_policy_has_learnt(path):
    policy = coroband.champion(5, 100, seed=0)
    path.write_text(policy.snapshot())
    by_for_loop(policy, lambda arm: 1, 10)
    with pytest.raises(SnapshotError, match="discard"):
        await drive(policy, one_a_second, checkpoint=path)


def test_a_program_that_always_warm_starts_can_resume(path):
    for pulls in (101, 102):
        policy = coroband.league(3)
        policy.observe(0, 100, 5)
        with checkpointing(Dispatcher(policy), path) as dispatcher:
            dispatcher.report(dispatcher.choose().id, 1)
        assert policy.pulls == pulls


async def test_tickets_outlive_a_restart_with_or_without_trio(path):
    with checkpointing(Dispatcher(coroband.ucb_const_space(5)), path) as dispatcher:
        answered, waiting = dispatcher.choose(), dispatcher.choose()
        dispatcher.report(answered.id, 1)

    async def rewards():
        yield waiting.id, 1

    await consume(Dispatcher(coroband.ucb_const_space(5)), rewards(), checkpoint=path)
    with checkpointing(Dispatcher(policy := coroband.ucb_const_space(5)), path) as dispatcher:
        assert {dispatcher.report(ticket.id, 1) for ticket in (answered, waiting)} == {Receipt.DUPLICATE}
        assert policy.pulls == 2
