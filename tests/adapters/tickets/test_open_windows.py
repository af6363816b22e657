"""A Dispatcher and a stored bandit both steer by their open windows, and keep that apart from what is final."""

import statistics

import pytest
from visitors import DAY, HOUR, Visitors

from coroband.adapters.streams import Dispatcher

WEEK = 7 * DAY
CLICKS = {"missing_reward": 0, "expire_after": WEEK}


def test_thirty_visitors_and_ten_clicks_show_at_once(make):
    bandit = make(2, missing_reward=0, expire_after=600)
    tickets = [bandit.choose() for _ in range(30)]
    assert [it.mean for it in make.so_far(bandit).values()] == [None, None]
    clicked = [ticket for ticket in tickets[1:] if ticket.arm == 1][:10]
    make.now += 5
    for ticket in clicked:
        bandit.report(ticket.id, 1)
    make.now += 60
    served = sum(ticket.arm for ticket in tickets)
    assert make.so_far(bandit) == {
        0: (30 - served, 0, 0, 0),
        1: (served, 10, 10, pytest.approx(10 / served, rel=0.05)),
    }
    assert (make.counts(bandit), make.delay(bandit)) == ({}, None)
    make.now += 600
    assert (make.so_far(bandit), make.counts(bandit)) == ({}, {0: (30 - served, 0), 1: (served, 10)})


def test_it_learns_before_any_window_has_ended(make):
    bandit, visitors = make(3, **CLICKS), Visitors(make, [0.2, 0.3, 0.2], HOUR, WEEK)
    visitors.come(bandit, 3000, DAY)
    assert visitors.come(bandit, 1000, 8 * HOUR)[1] > 0.9
    assert make.figures(bandit)[2] < 5  # only a first ticket that was clicked can be final
    assert make.so_far(bandit)[1].mean == pytest.approx(0.3, abs=0.03)


def test_young_tickets_do_not_count_as_silences(make):
    bandit, visitors = make(1, **CLICKS), Visitors(make, [0.3], 3 * HOUR, WEEK, sigma=0.7)
    visitors.come(bandit, 6000, 12 * HOUR)
    (so_far,) = make.so_far(bandit).values()
    assert so_far.total / so_far.served < 0.22
    assert so_far.mean == pytest.approx(0.3, abs=0.03)


def test_the_delay_is_measured_once_slower_rewards_would_have_shown(make):
    bandit, visitors = make(2, **CLICKS), Visitors(make, [0.3, 0.3], HOUR, WEEK)
    visitors.come(bandit, 2000, 4 * HOUR)
    assert make.delay(bandit) is None
    visitors.come(bandit, 2000, 4 * DAY)
    assert make.delay(bandit) == pytest.approx((HOUR, 5.18 * HOUR), rel=0.15)


def test_a_better_arm_with_slower_buyers_is_not_starved(make):
    def share(seed):
        bandit = make(2, seed=seed, **CLICKS)
        visitors = Visitors(make, [0.2, 0.3], [2 * HOUR, 10 * HOUR], WEEK, seed=seed)
        visitors.come(bandit, 3000, 3 * DAY)
        return visitors.come(bandit, 1000, DAY)[1]

    assert statistics.fmean(map(share, range(3))) > 0.7


def test_an_arm_that_has_paid_nothing_gets_a_trial_and_no_more(make):
    bandit, visitors = make(2, **CLICKS), Visitors(make, [0.3, 0], 60, WEEK)
    assert 100 < 6000 * visitors.come(bandit, 6000, DAY)[1] < 500


def test_the_split_stays_even_while_nothing_can_be_known(make):
    bandit, visitors = make(3, **CLICKS), Visitors(make, [0.1, 0.5, 0.1], 6.5 * DAY, WEEK, sigma=0.01)
    assert visitors.come(bandit, 3000, 6 * DAY)[1] == pytest.approx(1 / 3, abs=0.02)
    assert {it.mean for it in make.so_far(bandit).values()} == {None}


def test_amounts(make):
    bandit, visitors = make(3, bounds=None, **CLICKS), Visitors(make, [0.1, 0.1, 0.3], HOUR, WEEK)
    sale = {"reward": lambda rng: rng.lognormvariate(3, 0.5)}  # of 22.8 on average
    visitors.come(bandit, 3000, DAY, **sale)
    assert visitors.come(bandit, 1000, 8 * HOUR, **sale)[2] > 0.9
    assert make.so_far(bandit)[2].mean == pytest.approx(0.3 * 22.8, rel=0.15)


def test_errors_where_silence_is_the_best_result(make):
    bandit, visitors = make(2, minimize=True, **CLICKS), Visitors(make, [0.3, 0.15], HOUR, WEEK)
    visitors.come(bandit, 3000, DAY)
    assert visitors.come(bandit, 1000, 8 * HOUR)[1] > 0.9


def test_floors_among_and_slates(make):
    bandit = make(4, floor={0: 0.1}, **CLICKS)
    visitors = Visitors(make, [0.05, 0.1, 0.25, 0.45], 600, WEEK)
    visitors.come(bandit, 1200, DAY, lambda: bandit.choose_many(2))
    slates = visitors.come(bandit, 300, HOUR, lambda: bandit.choose_many(2))
    assert min(slates[2], slates[3]) > 0.35
    assert visitors.come(bandit, 300, HOUR, lambda: [bandit.choose(among=[1, 2])])[2] > 0.8
    assert visitors.come(bandit, 1000, HOUR)[0] == pytest.approx(0.1, abs=0.03)


def test_a_cancelled_ticket_is_no_silence(make):
    bandit = make(1, **CLICKS)
    tickets = [bandit.choose() for _ in range(20)]
    for ticket in tickets[1:6]:
        bandit.report(ticket.id, 1)
    for ticket in tickets[10:]:
        bandit.cancel(ticket.id)
    assert make.so_far(bandit) == {0: (10, 5, 5, pytest.approx(0.5))}


def test_more_arms_than_seats(make):
    rates = [0.02 + 0.38 * (arm % 10 == 7) for arm in range(100)]
    bandit, visitors = make(100, seats=8, **CLICKS), Visitors(make, rates, 600, WEEK, seed=1)
    visitors.come(bandit, 3000, DAY)
    assert sum(share for arm, share in visitors.come(bandit, 1000, 8 * HOUR).items() if arm % 10 == 7) > 0.8


@pytest.mark.parametrize("half_life", [1000, "auto"])
def test_it_follows_a_change_within_a_window(make, half_life):
    bandit, visitors = make(2, half_life=half_life, **CLICKS), Visitors(make, [0.4, 0.2], 600, WEEK)
    assert visitors.come(bandit, 3000, DAY)[0] > 0.8
    visitors.rates = [0.05, 0.2]
    visitors.come(bandit, 4000, DAY)
    assert visitors.come(bandit, 1000, 6 * HOUR)[1] > 0.7


def test_reports_that_are_held_up_bend_it_only_for_a_while(make):
    bandit, visitors = make(2, missing_reward=0, expire_after=HOUR), Visitors(make, [0.5, 0.35], 20, HOUR)
    visitors.come(bandit, 600, 600)
    visitors.reports_held_until = make.now + 1200
    assert visitors.come(bandit, 1200, 1200)[0] > 0.5
    assert visitors.come(bandit, 1200, 1200)[0] > 0.9
    visitors.come(bandit, 9000, 9000)
    assert make.delay(bandit) == pytest.approx((20, 104), rel=0.3)


def test_after_the_horizon_it_serves_the_arm_that_is_ahead(make):
    bandit, visitors = make(5, horizon=1000, **CLICKS), Visitors(make, [0.1, 0.1, 0.1, 0.4, 0.1], 600, WEEK)
    visitors.come(bandit, 1100, DAY)
    assert visitors.come(bandit, 200, HOUR) == {3: 1}
    assert visitors.come(bandit, 200, HOUR, lambda: [bandit.choose(among=[0, 3])]) == {3: 1}


@pytest.mark.parametrize("make", ["dispatcher", "store in a file"], indirect=True)
def test_tickets_that_an_outage_wrote_off_tell_nothing(make):
    bandit = make(2, missing_reward=0, expire_after=600)
    Visitors(make, [0.5, 0.5], 5, 600).come(bandit, 100, 100)
    assert make.so_far(bandit)
    make.go_down_for(bandit, 100)
    assert make.so_far(bandit) == {}


def test_there_is_nothing_so_far_unless_silence_counts(make):
    bandit = make(2)
    Visitors(make, [0.5, 0.5], 5, 60).come(bandit, 100, 100)
    assert (make.so_far(bandit), make.delay(bandit)) == ({}, None)


def test_every_ticket_is_either_final_or_so_far(make):
    bandit, visitors = make(2, missing_reward=0, expire_after=600), Visitors(make, [0.3, 0.2], 20, 600)
    for _ in range(7):
        visitors.come(bandit, 170, 170)
        served, _, final, _ = make.figures(bandit)
        assert final + sum(it.served for it in make.so_far(bandit).values()) == served


def test_the_rewards_of_a_burst_steer_the_trickle_after_it(make):
    bandit, visitors = make(3, **CLICKS), Visitors(make, [0.05, 0.2, 0.1], 1800, WEEK)
    visitors.come(bandit, 12_000, 12)
    visitors.come(bandit, 130, 6 * HOUR)
    assert visitors.come(bandit, 200, 6 * HOUR)[1] > 0.9


def test_large_orders_that_come_later_than_small_ones_are_forecast(make):
    bandit = make(1, bounds=None, missing_reward=0, expire_after=2 * DAY)
    visitors = Visitors(make, [0.4], 60, 2 * DAY, sigma=0.3)
    for _ in range(2500):
        for visitors.medians, amount in [(60, 1), (20 * HOUR, 50)]:
            visitors.come(bandit, 1, 60, reward=lambda rng: amount)  # noqa: B023
    assert make.so_far(bandit)[0].mean == pytest.approx(0.4 * (1 + 50) / 2, rel=0.15)


def test_a_good_hour_flatters_no_arm(make):
    bandit, visitors = make(2, **CLICKS), Visitors(make, [0.4, 0.6], 60, WEEK)
    visitors.come(bandit, 600, 6 * HOUR, lambda: bandit.choose_many(2))
    visitors.rates = [0.04, 0.06]
    visitors.come(bandit, 3000, DAY, lambda: [bandit.choose(among=[int(visitors.rng.random() < 0.9)])])
    worse, better = (make.so_far(bandit)[arm] for arm in (0, 1))
    assert worse.total / worse.served > better.total / better.served
    assert better.mean / worse.mean == pytest.approx(1.5, abs=0.25)


def test_an_arm_that_breaks_does_not_raise_the_forecast_of_another(make):
    bandit, visitors = make(2, **CLICKS), Visitors(make, [0.4, 0.2], 300, WEEK)
    visitors.come(bandit, 3000, 3 * DAY)
    visitors.rates = [0, 0.2]
    visitors.come(bandit, 4000, 3 * DAY)
    assert make.so_far(bandit)[1].mean == pytest.approx(0.2, abs=0.04)


@pytest.mark.parametrize("make", ["dispatcher"], indirect=True)
@pytest.mark.parametrize("window", [300, 3000])
def test_a_dispatcher_that_is_restored_with_another_window_keeps_the_delay(make, window):
    visitors = Visitors(make, [0.2, 0.3], 20, 250, sigma=0.5)
    visitors.come(bandit := make(2, missing_reward=0, expire_after=600), 2010, 1005)
    bandit = Dispatcher.restore(bandit.snapshot(), missing_reward=0, expire_after=window, clock=lambda: make.now)
    for _ in range(35):
        visitors.come(bandit, 200, 100)
        assert bandit.delay == pytest.approx((20, 46), rel=0.25)


@pytest.mark.parametrize("make", ["dispatcher"], indirect=True)
def test_a_dispatcher_says_what_a_kill_has_cost(make, caplog):
    Visitors(make, [0, 0], 20, WEEK).come(bandit := make(2, **CLICKS), 100, 100)
    bandit.resume(bandit.snapshot())
    assert not caplog.text
    snapshot = bandit.snapshot(final=False)
    make.now += WEEK / 2
    bandit.resume(snapshot)
    assert "its last 100 tickets, whose windows were open, are written off" in caplog.text
