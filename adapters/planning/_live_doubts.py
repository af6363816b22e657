"""Signs that a stored bandit's history does not mean what it seems to. Each is reason to give no verdict."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from coroband._checks import shown

from .._tickets import Rules
from ..store import Bandit, Status
from ._cells import Cells, Floats
from ._contrasts import Contrasts
from ._doubts import Doubt
from ._live import Past
from ._verdict import ENOUGH, Verdict

_KEYS_READ = 20
_LIKELY = 0.9
_TELLING_MOVE = 0.5  # standard errors
_MANY_SILENCES = 0.05  # of the tickets
_LONGER = 1.4  # each stretch of the latest periods has so many times the rewards of the last
_MISFIT = 0.2  # of an arm's own mean, beyond its standard deviation


def doubts_of(bandit: Bandit, key: str | None, names: list[str], verdict: Verdict, past: Past) -> list[Doubt]:
    keys = [key] if key is not None else [None, *itertools.islice(bandit.keys(), _KEYS_READ)]
    statuses, settings = [bandit.status(each) for each in keys], bandit.settings
    rules, leader = Rules(settings["expire_after"], settings["missing_reward"]), names[verdict.leader]
    objections = [*_of_late_reports(rules, statuses), *_of_unequal_lateness(rules, names, verdict, past)]
    if rules.missing is None:
        objections += (*_of_successes_alone(verdict.cells), *_of_unequal_silence(rules, statuses, leader))
    elif settings["minimize"] and not verdict.cells.scale.is_coins:
        objections += _of_cheap_silence(rules.missing, statuses, verdict.leader, past.means, past.sds)
    if settings["half_life"] is not None and verdict.chances[verdict.leader] > _LIKELY:
        objections += _of_a_change(statuses[0], leader)
    objections += _of_a_reversal(names, verdict, past)
    if settings["half_life"] is not None:
        objections += _of_a_misfit(verdict, past.means, past.sds)
    return [Doubt(None, objection) for objection in objections]


def reported_in_time(statuses: Iterable[Status]) -> int:
    return sum(it.served - it.expired - it.pending for it in statuses)


def _of_late_reports(rules: Rules, statuses: list[Status]) -> Iterator[str]:
    on_time, late = reported_in_time(statuses), sum(it.late for it in statuses)
    if rules.warning_of_lateness(on_time, late):
        yield (
            f"{late / (late + on_time):.0%} of the reports so far came after their tickets had expired, which favours "
            "the arms that are answered soon"
        )


def _of_unequal_lateness(rules: Rules, names: list[str], verdict: Verdict, past: Past) -> Iterator[str]:
    """The bandit soon leaves an arm that is answered slowly, and then few of all the reports are late."""
    found, sign, move = verdict.contrasts, verdict.question.sign, _late_moves(verdict, past)
    low, high = found.interval()
    is_tipped = verdict.is_worse & (high + move >= 0 if sign > 0 else low + move <= 0)
    if verdict.outcome == "either":
        is_tipped |= ~verdict.is_worse & (abs(move) > verdict.question.margin * abs(found.ours.value) / 2)
    elif verdict.chances[verdict.leader] > _LIKELY:
        is_tipped |= sign * (found.difference + move) > 0
    is_tipped &= found.have_met & (abs(move) > _TELLING_MOVE * np.sqrt(found.chance_variance))
    if (rival := next((arm for arm in verdict.ranking[1:] if is_tipped[arm]), None)) is not None:
        yield (
            f"the reports that came after expire_after={rules.expire_after:g} would change how "
            f"{shown(names[verdict.leader])} compares with {shown(names[rival])}; give a longer expire_after"
        )


def _late_moves(verdict: Verdict, past: Past) -> Floats:
    """By rival: what the late reports would add to its mean less the leader's, in the rounds where the two met."""
    found, scale, leader = verdict.contrasts, verdict.cells.scale, verdict.leader
    if scale.least < 0:
        moves: Floats = (past.late_gains - past.late_gains[leader]) / scale.unit
        return moves
    # Rates may have been higher or lower in those rounds than overall, and a gain with them.
    ours, theirs = (
        np.where(past.means[arm] > 0, met / past.means[arm].clip(1e-100), 1 / scale.unit) * past.late_gains[arm]
        for arm, met in ((leader, found.ours.value), (slice(None), found.theirs.value))
    )
    return theirs - ours


def _of_successes_alone(cells: Cells) -> Iterator[str]:
    if cells.count.sum() >= ENOUGH and np.allclose(cells.mean[cells.size > 0] * cells.scale.unit, 1):
        yield "every reward so far is 1; if only successes are reported, give missing_reward=0"


def _of_unequal_silence(rules: Rules, statuses: list[Status], leader: str) -> Iterator[str]:
    """An arm that sells seldom but dearly looks best, if only the sales are reported."""
    if not rules.warning_of_silence(reported_in_time(statuses), sum(it.expired for it in statuses)):
        return
    earned, served = defaultdict[str, float](float), Counter[str]()
    for status in statuses:
        for row in status.standings:
            earned[str(row.arm)] += row.count * row.mean
            served[str(row.arm)] += status.traffic[row.arm]
    if (best := max(+served, key=lambda arm: earned[arm] / served[arm], default=leader)) != leader:
        yield (
            f"most tickets have no report, and {shown(best)} earns more for each ticket than {shown(leader)}; if "
            "silence means no reward, give missing_reward=0"
        )


def _of_cheap_silence(missing: float, statuses: list[Status], leader: int, means: Floats, sds: Floats) -> Iterator[str]:
    """Silence may be the usual and good case, as with refunds. But then every arm's spread exceeds its mean."""
    is_common = sum(it.expired for it in statuses) > max(ENOUGH, _MANY_SILENCES * sum(it.served for it in statuses))
    if is_common and missing < means[leader] and (sds < means - missing).any():
        yield (
            f"many tickets have no report and so cost only {missing:g}, which favours an arm that hangs; give what a "
            "failure costs you as missing_reward"
        )


def _of_a_misfit(verdict: Verdict, means: Floats, sds: Floats) -> Iterator[str]:
    """The levels are taken out as if the arms stood still. If one did not, a mean can land far from its own rewards."""
    fitted = verdict.beliefs.mean * verdict.cells.scale.unit
    is_off = (abs(fitted - means) > sds + _MISFIT * abs(means)) & (verdict.counts >= ENOUGH)
    if is_off.any() and not verdict.cells.scale.is_coins:
        yield "the rewards have changed too much over the history for one mean to stand for each arm"


def _of_a_change(status: Status, leader: str) -> Iterator[str]:
    """A bandit that forgets may have left the arm that was best over its whole history."""
    if (best := status.standings[:1]) and best[0].count and str(best[0].arm) != leader:
        yield f"{shown(leader)} led in the past, and the bandit now favours {shown(str(best[0].arm))}"


def _of_a_reversal(names: list[str], verdict: Verdict, past: Past) -> Iterator[str]:
    """A long lead hides that an arm has broken. So the latest periods are judged alone, and ever more of them."""
    if verdict.outcome == "open" and verdict.chances[verdict.leader] <= _LIKELY:
        return
    for periods in _lengths_to_judge(verdict.cells):
        if (has_overtaken := _have_overtaken(verdict, verdict.cells.last(periods))).any():
            yield (
                f"the arms seem to have changed: {shown(names[verdict.leader])} leads over the whole history, but "
                f"{shown(names[has_overtaken.argmax()])} after {past.starts[-periods]:%Y-%m-%d %H:%M} UTC. If that "
                "lasts, compare them afresh in a new bandit"
            )
            return


def _have_overtaken(verdict: Verdict, latest: Cells) -> NDArray[np.bool_]:
    """By rival: it is ahead in these periods, and surely not as far behind as over all of them."""
    now, ever, sign = Contrasts(latest, verdict.leader, one_look=False), verdict.contrasts, verdict.question.sign
    usual = ever.difference
    if latest.scale.least >= 0:  # a lead shrinks when all the rates fall
        usual = usual * (now.ours.value + now.theirs.value) / (ever.ours.value + ever.theirs.value).clip(1e-100)
    low, high = now.interval()
    has_gained = low > usual if sign > 0 else high < usual
    is_known = np.minimum(now.ours.size, now.theirs.size) >= ENOUGH
    has_overtaken: NDArray[np.bool_] = (sign * now.difference > 0) & has_gained & is_known
    return has_overtaken


def _lengths_to_judge(cells: Cells) -> list[int]:
    """In periods, longest first. Those differ in size, so the steps go by their rewards."""
    rewards = cells.count.sum(axis=1)[:0:-1].cumsum()
    _, firsts = np.unique(np.log(rewards.clip(ENOUGH)) // np.log(_LONGER), return_index=True)
    return [int(first) + 1 for first in reversed(firsts)]
