"""A ticket's life, which is the same in a Dispatcher and in a store. The window is 60 seconds."""

import math
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

import coroband
from coroband.adapters.streams import Receipt

LEARNT, SPARE, CANCELLED = Receipt.LEARNT, Receipt.SPARE, Receipt.CANCELLED
DUPLICATE, EXPIRED, UNKNOWN = Receipt.DUPLICATE, Receipt.EXPIRED, Receipt.UNKNOWN
POOLED_TOO = pytest.mark.parametrize("make", ["dispatcher", "store", "pooled"], indirect=True)
WITH_OUTAGES = pytest.mark.parametrize("make", ["dispatcher", "store in a file"], indirect=True)


@pytest.mark.parametrize("missing_reward", [0, None])
@pytest.mark.parametrize(
    ("steps", "receipts", "served", "clicks"),
    [
        ("", [], 1, 0),
        ("report report cancel", [LEARNT, DUPLICATE, DUPLICATE], 1, 1),
        ("cancel report cancel", [CANCELLED, DUPLICATE, DUPLICATE], 0, 0),
        ("59 report", [LEARNT], 1, 1),
        ("59 cancel", [CANCELLED], 0, 0),
        ("60 report cancel report", [EXPIRED] * 3, 1, 0),
    ],
)
def test_a_ticket_takes_one_answer_until_its_window_ends(make, missing_reward, steps, receipts, served, clicks):
    bandit, got = make(1, missing_reward=missing_reward), []
    id = bandit.choose().id
    for step in steps.split():
        if step.isdecimal():
            make.now += int(step)
        else:
            got.append(bandit.report(id, 1) if step == "report" else bandit.cancel(id))
    make.now += 60
    assert (got, make.figures(bandit)) == (receipts, (served, 0, clicks if missing_reward is None else served, clicks))


def test_a_bad_reward_or_a_strangers_id_changes_nothing(make):
    bandit = make(1)
    ticket = bandit.choose()
    with pytest.raises(coroband.RewardError):
        bandit.report(ticket.id, math.nan)
    with pytest.raises(TypeError, match=r"ticket\.id"):
        bandit.report(ticket, 1)
    assert {bandit.report(id, 1) for id in (make(1).choose().id, "", None)} == {UNKNOWN}
    assert (make.figures(bandit), bandit.report(ticket.id, 1)) == ((1, 1, 0, 0), LEARNT)


@pytest.mark.parametrize(
    ("missing_reward", "at_once", "in_the_end"), [(0, {}, {0: (2, 1)}), (None, *[{0: (1, 1)}] * 2)]
)
def test_a_click_waits_for_an_earlier_silence_only_if_that_counts(make, missing_reward, at_once, in_the_end):
    bandit = make(1, missing_reward=missing_reward)
    bandit.choose()
    make.now += 30  # so that in a store the two are not of one cohort
    assert (bandit.report(bandit.choose().id, 1), make.counts(bandit)) == (LEARNT, at_once)
    make.now += 30
    assert make.counts(bandit) == in_the_end


def test_a_cancel_lets_go_the_clicks_that_waited_for_it(make):
    bandit = make(1, missing_reward=0)
    first, second = bandit.choose(), bandit.choose()
    assert (bandit.report(second.id, 1), make.counts(bandit)) == (LEARNT, {})
    assert (bandit.cancel(first.id), make.counts(bandit)) == (CANCELLED, {0: (1, 1)})


@WITH_OUTAGES
@pytest.mark.parametrize(
    ("missing_reward", "seconds", "receipt", "counts"),
    [(0, 7, SPARE, {}), (0, 5, LEARNT, {0: (3, 2)}), (None, 30, LEARNT, {0: (2, 2)})],
)
def test_a_long_outage_writes_off_what_was_open_if_silence_counts(make, missing_reward, seconds, receipt, counts):
    bandit = make(1, missing_reward=missing_reward)
    _, before, after, cancelled = (bandit.choose().id for _ in range(4))
    bandit.report(before, 1)
    make.go_down_for(bandit, seconds)
    assert (bandit.report(after, 1), bandit.report(after, 1), bandit.cancel(cancelled)) == (
        receipt,
        DUPLICATE,
        CANCELLED,
    )
    make.now += 60
    assert (make.counts(bandit), make.tickets(bandit).expired) == (counts, 1)


def test_after_the_horizon_a_report_is_spare(make):
    bandit = make(1, horizon=50)
    assert [bandit.report(bandit.choose().id, 1) for _ in range(60)] == [LEARNT] * 50 + [SPARE] * 10
    assert make.figures(bandit) == (60, 0, 50, 50)


@POOLED_TOO
@pytest.mark.parametrize("missing_reward", [0, None])
@pytest.mark.filterwarnings("ignore:.*of another amount")
def test_a_cancelled_ticket_was_never_served(make, missing_reward):
    bandit, receipts = make(1, missing_reward=missing_reward), Counter()
    for number in range(3000):  # enough for a store to serve some from memory
        id, _ = bandit.choose()
        receipts[bandit.cancel(id) if number % 3 else bandit.report(id, 1)] += 1
        receipts[bandit.cancel(id), bandit.report(id, 0)] += 1
    assert receipts == {Receipt.CANCELLED: 2000, Receipt.LEARNT: 1000, (Receipt.DUPLICATE,) * 2: 3000}
    assert make.figures(bandit) == (1000, 0, 1000, 1000)
    last = bandit.choose()
    make.now += 100
    assert (bandit.cancel(last.id), bandit.cancel("nonsense")) == (Receipt.EXPIRED, Receipt.UNKNOWN)
    assert make.figures(bandit) == (1001, 0, 1000 + (missing_reward == 0), 1000)
    with pytest.raises(TypeError, match=r"ticket\.id"):
        bandit.cancel(last)


def test_cancelled_tickets_use_none_of_the_horizon(make):
    bandit = make(horizon=100)
    for _ in range(500):
        bandit.cancel(bandit.choose().id)
    assert {bandit.report(bandit.choose().id, 1) for _ in range(90)} == {Receipt.LEARNT}


def test_late_reports_are_warned_of_once_at_the_users_line(make):
    bandit = make(missing_reward=0)
    tickets = [bandit.choose() for _ in range(30)]
    make.now += 100
    with pytest.warns(RuntimeWarning, match="100% of reports come after expire_after=60.*count as 0") as caught:
        assert {bandit.report(ticket.id, 1) for ticket in tickets} == {EXPIRED}
    assert [it.filename for it in caught] == [__file__]


def test_silence_that_says_nothing_is_warned_of_once_at_the_users_line(make):
    bandit = make(floor=0.1)
    with pytest.warns(RuntimeWarning, match="most tickets expire with no report.*missing_reward=0") as caught:  # noqa: PT031
        for _ in range(500):
            make.now += 10
            bandit.choose()
    assert [it.filename for it in caught] == [__file__]


STEPS = st.tuples(st.sampled_from(["choose", "choose", "report", "report", "cancel", "wait"]), st.integers(1, 70))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(st.sampled_from([0, 1, None]), st.lists(STEPS, min_size=10, max_size=25))
def test_in_any_order_each_ticket_counts_once_for_its_own_arm(make, missing_reward, steps):
    bandit, deadlines, answers = make(3, missing_reward=missing_reward), {}, {}
    for step, number in steps:
        if step == "choose":
            deadlines |= {bandit.choose(): make.now + 60 for _ in range(number)}
        elif step == "wait":
            make.now += number
        for ticket in list(deadlines)[-number :: 1 + number % 3] if step in ("report", "cancel") else ():
            receipt = bandit.report(ticket.id, 1) if step == "report" else bandit.cancel(ticket.id)
            if make.now >= deadlines[ticket]:  # by then a store may have forgotten that it was answered
                assert receipt is EXPIRED or (receipt is DUPLICATE and ticket in answers)
            else:
                assert receipt is (DUPLICATE if ticket in answers else LEARNT if step == "report" else CANCELLED)
                answers.setdefault(ticket, step)
    make.now += 61
    served = [ticket for ticket in deadlines if answers.get(ticket) != "cancel"]
    counted = [ticket for ticket in served if ticket in answers or missing_reward is not None]
    tickets, rows = make.tickets(bandit), make.standings(bandit)
    assert (tickets.served, tickets.pending, tickets.expired) == (len(served), 0, len(deadlines) - len(answers))
    assert {row.arm: row.count for row in rows if row.count} == Counter(ticket.arm for ticket in counted)
