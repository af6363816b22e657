"""What a Dispatcher and a stored bandit both do for a request: `among`, slates, floors and probability."""

import json
import pickle
import random
import statistics
from collections import Counter

import numpy as np
import pytest
from click.testing import CliRunner
from support import ROOT

import coroband
from coroband.adapters import store, streams
from coroband.adapters.cli import main
from coroband.adapters.replay import LogWriter, read_log
from coroband.adapters.streams import Dispatcher, Receipt

RATES = [0.2, 0.12, 0.06, 0.03]
POOLED_TOO = pytest.mark.parametrize("make", ["dispatcher", "store", "pooled"], indirect=True)


def serve(bandit, requests, rates=RATES, slots=1, offer=lambda _: None, seed=0):
    """Each request's offer and tickets."""
    rng, served = random.Random(seed), []
    for _ in range(requests):
        among = offer(rng)
        served.append((among, tickets := bandit.choose_many(slots, among=among)))
        for id, arm in tickets:
            assert bandit.report(id, rng.random() < rates[arm]) is Receipt.LEARNT
    return served


def test_a_ticket_is_still_a_pair(make):
    id, arm = ticket = make().choose()
    assert (ticket, len(ticket), json.dumps(ticket)) == ((id, arm), 2, json.dumps([id, arm]))
    assert (ticket.probability, pickle.loads(pickle.dumps(ticket)).probability) == (0.25, 0.25)


@pytest.mark.parametrize(("issuer", "kind"), [("dispatcher", streams.Ticket), ("store", store.Ticket)])
def test_a_ticket_and_a_receipt_that_an_earlier_release_pickled_open(issuer, kind):
    stored = json.loads((ROOT / "tests/fixtures/pickled-tickets.json").read_text())[issuer]
    ticket, receipt = pickle.loads(stored["pickle"].encode())
    assert (type(ticket), ticket, ticket.probability) == (kind, (stored["id"], stored["arm"]), stored["probability"])
    assert receipt is Receipt(stored["receipt"])


def test_with_two_arms_on_offer_it_loses_about_what_thompson_sampling_does(make):
    def lost(seed):  # nearly all of it early. benchmarks/choosing.py has the longer run
        served = serve(make(seed=seed), 5000, offer=lambda rng: rng.sample(range(4), 2), seed=seed)
        assert all(ticket.arm in among for among, (ticket,) in served)
        return sum(RATES[min(among)] - RATES[ticket.arm] for among, (ticket,) in served)

    assert statistics.fmean(map(lost, range(8))) < 30


@POOLED_TOO
def test_the_second_best_is_learnt_though_the_best_is_usually_on_offer(make):
    served = serve(make(), 6000, [0.9, 0.1, 0.4, 0.1], offer=lambda rng: [1, 2, 3] if rng.random() < 0.1 else None)
    assert Counter(ticket.arm for among, (ticket,) in served[3000:] if among)[2] > 250


def test_the_cheapest_on_offer_is_learnt(make):
    bandit, rng, served = make(bounds=None, minimize=True, missing_reward=9000), random.Random(0), Counter()
    for number in range(2000):
        id, arm = bandit.choose(among=[1, 2, 3] if number % 2 else None)
        bandit.report(id, rng.gauss([50, 300, 200, 400][arm], 40))
        served[arm] += 1
    assert min(served[0], served[2]) > 900


def test_an_arm_that_rises_is_found_while_the_best_is_sold_out(make):
    bandit = make(half_life="auto")
    serve(bandit, 1000, [0.9, 0.5, 0.1, 0.1])
    serve(bandit, 1000, [0.9, 0.5, 0.1, 0.1], offer=lambda _: [1, 2])
    stretches = (serve(bandit, 1000, [0.9, 0.5, 0.8, 0.1], offer=lambda _: [1, 2], seed=it) for it in range(30))
    assert any(Counter(ticket.arm for _, (ticket,) in served)[2] > 900 for served in stretches)


def test_a_slate_of_a_billion_arms(make):
    served = serve(make(10**9), 3000, type("Rates", (), {"__getitem__": lambda _, arm: arm % 100 / 100})(), slots=3)
    assert statistics.fmean(ticket.arm % 100 for _, tickets in served[-500:] for ticket in tickets) > 85


def test_after_the_horizon_the_best_on_offer_is_served(make):
    bandit = make(horizon=600, floor=0.1)
    serve(bandit, 300, [0.9, 0.1, 0.6, 0.3], slots=2)
    served = Counter(bandit.choose(among=[1, 2]).arm for _ in range(1100))
    assert served[2] == pytest.approx(990, abs=40)


@POOLED_TOO
@pytest.mark.parametrize(("floor", "least"), [({3: 0.1}, {3: 0.1}), (0.05, {1: 0.05, 2: 0.05, 3: 0.05})])
def test_floors_are_met_and_cost_no_more_than_that(make, floor, least):
    bandit, rng, served = make(floor=floor), random.Random(0), Counter()
    for _ in range(5000):
        ticket = bandit.choose()
        bandit.report(ticket.id, rng.random() < (0.1 if ticket.arm else 0.9))
        assert ticket.probability >= least.get(ticket.arm, 0) - 1e-12
        served[ticket.arm] += 1 / 5000
    assert {arm: served[arm] for arm in least} == pytest.approx(least, abs=0.012)
    assert served[0] > 0.97 - sum(least.values())


@pytest.mark.parametrize(
    ("floor", "message"),
    [
        (0.3, "at most 0.25"),
        ({0: 0.6, 1: 0.5}, "add up to 1.1"),
        ({9: 0.1}, "9"),
        (5, "least share"),
        ({0: -1}, "floor of 0"),
        ("5%", "floor"),
    ],
)
def test_a_floor_that_cannot_be_met_is_refused(make, floor, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(floor=floor)


@pytest.mark.parametrize(
    ("count", "among", "message"),
    [
        (1, [], "is empty"),
        (1, [0, 4], "4"),
        (1, "01", "list of arms"),
        (1, 2, "list of arms"),
        (1, np.arange(4) > 1, "flatnonzero"),
        (1, iter(int, 1), "at most 10,000"),
        (3, [0, 1, 1], "only 2"),
        (5, None, "only 4"),
        (0, None, "number of arms"),
    ],
)
def test_a_bad_request_is_refused_and_serves_nothing(make, count, among, message):
    bandit = make()
    with pytest.raises((ValueError, TypeError), match=message):
        bandit.choose_many(count, among=among)
    assert make.figures(bandit)[0] == 0
    assert {bandit.choose(among=it).arm for it in ({2}, np.array([2]), iter([2, 2]), range(2, 3))} == {2}


@POOLED_TOO
@pytest.mark.parametrize("offer", [None, [1, 2, 3]])
def test_the_probability_is_the_true_chance(make, offer):
    """One over it, summed over an arm's tickets, then comes to the number of requests."""
    bandit, rng, weights = make(floor=0.08), random.Random(0), Counter()
    for _ in range(8000):
        ticket = bandit.choose(among=offer)
        bandit.report(ticket.id, rng.random() < RATES[ticket.arm])
        weights[ticket.arm] += 1 / ticket.probability / 8000
    assert weights == pytest.approx(dict.fromkeys(offer or range(4), 1), abs=0.1)


@pytest.mark.filterwarnings("always:the log has propensities")
def test_a_log_of_tickets_replays_without_bias(make, tmp_path):
    """Arm 1 is mostly shown to visitors who seldom click, since only to them is the best arm not offered."""
    bandit, rng, path = make(3, floor=0.1), random.Random(0), tmp_path / "log.csv"
    with LogWriter(path, propensities=True) as log:
        for _ in range(20_000):
            is_cold = rng.random() < 0.5
            ticket = bandit.choose(among=[1, 2] if is_cold else None)
            reward = rng.random() < (0.9, 0.7, 0.3)[ticket.arm] * (0.5 if is_cold else 1)
            bandit.report(ticket.id, reward)
            log(ticket.arm, reward, ticket.probability)

    def estimate(*flags):
        command = ["replay", str(path), "--arm", "arm", "--reward", "reward", "--policy", "uniform", "--json", *flags]
        command += ["--method", "resample", "--runs", "4"]
        result = CliRunner().invoke(main, command)
        return json.loads(result.stdout)["results"][0]["mean_reward"], result.stderr

    truth = (0.9 + 0.75 * 0.7 + 0.75 * 0.3) / 3
    (fair, _), (naive, warning) = estimate("--propensity", "propensity"), estimate()
    assert (fair, naive < truth - 0.03, "--propensity" in warning) == (pytest.approx(truth, abs=0.02), True, True)


def test_lists_with_no_remembered_arm_get_a_warning(make):
    bandit = make(10**6)
    with pytest.warns(RuntimeWarning, match="give more seats"):
        serve(bandit, 2500, [0.5] * 10**6, offer=lambda rng: rng.sample(range(10**6), 3))


def test_a_dispatcher_logs_probabilities_across_a_restart(tmp_path):
    with LogWriter(tmp_path / "log.csv", names="abcd", propensities=True) as log:
        dispatcher = Dispatcher(coroband.league(4, seed=0), log=log)
        tickets = [dispatcher.choose(among=[0, 1] if number % 7 == 0 else None) for number in range(600)]
        dispatcher.cancel(tickets.pop().id)
        dispatcher = Dispatcher.restore(dispatcher.snapshot(), log=log)
        for ticket in tickets:
            dispatcher.report(ticket.id, 1)
    (rows,) = read_log(tmp_path / "log.csv", propensity="propensity", arms=list("abcd")).chunks()
    assert rows.tolist() == [(ticket.arm, 1, ticket.probability) for ticket in tickets]
    assert (dispatcher.counters.served, dispatcher.counters.cancelled) == (599, 1)


@pytest.mark.parametrize("name", ["league", "thompson", "ucb1", "kl_moss"])
def test_a_dispatcher_that_redirects_pulls_can_be_restored_and_goes_on(name):
    dispatcher = Dispatcher(getattr(coroband, name)(4, 10**4, seed=0), floor={3: 0.1})
    for step in range(12):
        copy = Dispatcher.restore(dispatcher.snapshot(), floor={3: 0.1})
        ours, theirs = (
            serve(it, 37, offer=lambda rng: rng.sample(range(4), 2), seed=step) for it in (dispatcher, copy)
        )
        assert dispatcher.policy.pulls == copy.policy.pulls == 37 * (step + 1)
        assert [among for among, _ in ours] == [among for among, (ticket,) in theirs if ticket.arm in among]
        assert coroband.restore(text := dispatcher.policy.snapshot()).snapshot() == text


def test_a_policy_that_waits_can_only_cancel():
    dispatcher = Dispatcher(coroband.champion(4, 1000))
    ticket = dispatcher.choose()
    assert (ticket.probability, dispatcher.cancel(ticket.id)) == (1, Receipt.CANCELLED)
    assert dispatcher.report(dispatcher.choose().id, 1) is Receipt.LEARNT
    for call in (lambda: dispatcher.choose(among=[1]), lambda: Dispatcher(dispatcher.policy, floor=0.1)):
        with pytest.raises(TypeError, match=r"use coroband\.league"):
            call()
