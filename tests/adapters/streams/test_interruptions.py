"""An exception or a signal's handler at every point of a call. test_restarts.py sends real signals."""

import contextlib
import itertools
import sys

import attrs
import pytest
import trio
from support import POLICIES

import coroband
from coroband.adapters.replay import LogWriter, read_log
from coroband.adapters.streams import Dispatcher, Receipt, drive

pytestmark = pytest.mark.filterwarnings("ignore:most tickets", "ignore:max_pending")


class Stop(BaseException):
    pass


def stop():
    raise Stop


@contextlib.contextmanager
def at_line(number, act, within="coroband."):
    """Call `act` before that line of ours, counting from 0. The list that this gives is empty if there were fewer."""
    lines, acted = itertools.count(), []

    def trace(frame, event, _):
        if event == "line" and next(lines) == number:
            acted.append(True)
            act()
        return trace if frame.f_globals.get("__name__", "").startswith(within) else None

    sys.settrace(trace)
    try:
        with contextlib.suppress(Stop):
            yield acted
    finally:
        sys.settrace(None)


def every_line(step):
    """Line numbers: each of the first, and then every `step`th."""
    return itertools.chain(range(150), itertools.count(150, step))


class Site:
    """A dispatcher at the end of a round and of a page of tickets, where a few calls do all that a call can."""

    def __init__(self, name, missing_reward):
        self.now, self.tickets = 0, []
        self.settings = {"missing_reward": missing_reward, "expire_after": 3000, "clock": lambda: 1000 * self.now}
        dispatcher = Dispatcher(POLICIES[name](4, 10**4), **self.settings)
        for self.now in range(255):
            self.tickets.append(dispatcher.choose())
            if self.now < 252:
                dispatcher.report(self.tickets[-1].id, (1 + self.tickets[-1].arm) / 4)
        self.text = dispatcher.snapshot()

    def restored(self, text=None):
        self.now = 254
        return Dispatcher.restore(text or self.text, **self.settings)

    def serve(self, dispatcher):
        for ticket in (self.tickets[-1], self.tickets[-3]):
            dispatcher.report(ticket.id, (1 + ticket.arm) / 4)
        for self.now in (255, 256, 259):
            dispatcher.choose()

    def check(self, dispatcher):
        """Every ticket is settled once, and nothing is left out."""
        self.now = 300
        dispatcher.expire()
        for _ in range(40):
            id, arm = dispatcher.choose()
            assert dispatcher.report(id, (1 + arm) / 4) is Receipt.LEARNT
        counters, policy = dispatcher.counters, dispatcher.policy
        assert (counters.pending, counters.learnt) == (0, policy.pulls)
        if self.settings["missing_reward"] is None:
            assert counters.served == counters.learnt + counters.spare + counters.expired
        elif policy.takes_late_rewards:
            assert counters.served == counters.learnt == sum(row.count for row in policy.standings())


CASES = [("league", 0), ("league", None), ("thompson", 0), ("champion", 0), ("ucb_const_space/unknown", None)]


@pytest.mark.parametrize(("name", "missing_reward"), CASES)
def test_after_an_exception_anywhere_it_can_be_saved_and_can_go_on(name, missing_reward):
    site = Site(name, missing_reward)
    for number in every_line(7):
        dispatcher = site.restored()
        with at_line(number, stop) as acted:
            site.serve(dispatcher)
        assert coroband.restore(dispatcher.policy.snapshot()).arm is not None
        site.check(site.restored(dispatcher.snapshot()))
        site.check(dispatcher)
        if not acted:
            break
    assert number > 300


@pytest.mark.parametrize(("name", "missing_reward"), CASES[:3])
def test_after_an_exception_in_a_slate_or_a_cancel_it_can_go_on(name, missing_reward):
    site = Site(name, missing_reward)
    for number in every_line(7):
        dispatcher = site.restored()
        with at_line(number, stop) as acted:
            dispatcher.cancel(site.tickets[-3].id)
            dispatcher.cancel(dispatcher.choose_many(2, among=[0, 1, 2])[1].id)
        site.check(site.restored(dispatcher.snapshot()))
        site.check(dispatcher)
        if not acted:
            break
    assert number > 300


@pytest.mark.parametrize(("name", "missing_reward"), CASES[::3])
def test_a_handler_can_save_in_the_middle_of_any_call_and_the_call_goes_on(name, missing_reward):
    site = Site(name, missing_reward)
    site.serve(unbroken := site.restored())
    for number in every_line(7):
        dispatcher, saved = site.restored(), []
        with at_line(number, lambda: saved.append(dispatcher.snapshot())):  # noqa: B023
            site.serve(dispatcher)
        assert dispatcher.policy.snapshot() == unbroken.policy.snapshot()
        if not saved:
            break
        site.check(site.restored(saved[0]))
    assert number > 300


def test_what_was_observed_from_outside_is_not_undone():
    dispatcher = Dispatcher(policy := coroband.league(3, seed=0))
    ticket = dispatcher.choose()
    policy.observe(1, 500, 400)
    with at_line(3, stop, within="coroband._policy") as acted:
        dispatcher.report(ticket.id, 1)
    assert (acted, policy.pulls, dispatcher.report(ticket.id, 1)) == ([True], 500, Receipt.LEARNT)


def test_a_policy_that_cannot_go_back_still_serves():
    dispatcher = Dispatcher(coroband.league(3, seed=0))
    dispatcher.report(dispatcher.choose().id, 1)
    dispatcher.policy.change_arms(add=1)  # behind the journal's back
    ticket = dispatcher.choose()
    with at_line(0, stop, within="coroband._policy") as acted:
        dispatcher.report(ticket.id, 1)
    assert acted
    assert Dispatcher.restore(dispatcher.snapshot()).policy.arms == 4
    assert dispatcher.report(dispatcher.choose().id, 1) is Receipt.LEARNT


def test_a_generator_that_always_raises_at_one_step_does_not_stop_the_serving():
    @attrs.define
    class Counting:
        best: int = 0
        pulls: int = 0

    def breaks(arms, horizon, state):
        while True:
            yield 1 // (3 - state.pulls)
            state.pulls += 1

    now, failures = 0, 0
    policy = coroband.resumable("breaks", breaks, Counting)(2)
    dispatcher = Dispatcher(policy, missing_reward=0, expire_after=1, clock=lambda: now)
    for now in range(50):  # noqa: B007 - the clock reads it
        try:
            dispatcher.choose()
        except ZeroDivisionError:
            failures += 1
    assert (failures, dispatcher.counters.served) == (2, 48)


def test_a_resume_that_is_cut_leaves_the_old_dispatcher_or_the_new():
    site, seen = Site("league", None), set()
    for number in itertools.count():
        dispatcher = Dispatcher(POLICIES["league"](4, 10**4), **site.settings)
        with at_line(number, stop, within="coroband.adapters.streams._dispatcher") as acted:
            dispatcher.resume(site.text)
        seen.add((dispatcher.counters.learnt, dispatcher.policy.pulls))
        if not acted:
            break
    assert seen == {(0, 0), (252, 252)}


def test_expiries_are_remembered_after_an_exception_anywhere_in_the_ledger():
    for number in itertools.count():
        dispatcher = Dispatcher(coroband.league(3, seed=0), max_pending=100, missing_reward=0)
        with at_line(number, stop, within="coroband.adapters.streams._ledger") as acted:
            for _ in range(700):
                dispatcher.choose()
        tickets = [dispatcher.choose() for _ in range(700)]
        assert dispatcher.report(tickets[0].id, 1) is Receipt.EXPIRED
        if not acted:
            break
    assert number > 20


@pytest.mark.parametrize(("name", "out_of_turn"), [("champion", False), ("league", False), ("league", True)])
def test_drive_leaves_a_policy_that_can_go_on_whatever_happens_inside_it(name, out_of_turn):
    async def pull(arm):
        arrived.append(arm)
        return arm / 4

    async def run(horizon):
        await drive(policy, pull, out_of_turn=out_of_turn, horizon=horizon)

    for number in range(0, 10**6, 5):
        policy, arrived = POLICIES[name](4, 100), []
        with at_line(number, stop, within="coroband.algorithms") as acted:
            trio.run(run, 40)
        assert len(arrived) - coroband.restore(policy.snapshot()).pulls in (0, 1)
        trio.run(run, None)
        assert policy.pulls == 100
        if not acted:
            break
    assert number > 100


@pytest.mark.parametrize("name", ["log.csv", "log.csv.gz"])
def test_a_log_has_each_row_once_wherever_a_write_is_cut(tmp_path, name):
    for number in itertools.count():
        with LogWriter(path := tmp_path / f"{number}{name}") as log:
            log(0, 1)
            with at_line(number, stop) as acted:
                log.flush()
            log(1, 0)
        assert read_log(path).rows == 2
        if not acted:
            break
    assert number > 8
