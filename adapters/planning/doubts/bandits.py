"""Signs that a stored bandit's history does not mean what it seems to. Each is reason to give no verdict."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from ..._names import Names
from ...store import MOST_PAIRED, Bandit, Settings, Status
from ...tickets.expiries import warning_of_silence
from ...tickets.life import Rules
from ..evidence.cells import Cells, Floats
from ..evidence.history import Past
from ..inference.verdict import ENOUGH, LIKELY, Verdict
from ._late_reports import of_late_reports
from ._reversal import of_a_reversal
from .general import Doubt

_KEYS_READ = 20
_MANY_SILENCES = 0.05  # of the tickets
_MISFIT = 0.2  # of an arm's own mean, beyond its standard deviation


def of_a_bandit(bandit: Bandit, key: str | None, names: Names, verdict: Verdict, past: Past) -> list[Doubt]:
    settings = Settings.of(bandit)
    rules, leader = Rules(settings.expire_after, settings.missing_reward), verdict.leader
    objections = [*_of_unlike_offers(names, verdict, past), *of_late_reports(names, verdict, past)]
    if rules.missing is None:
        objections += _of_successes_alone(verdict.cells)
        objections += _of_unequal_silence(rules, _statuses(bandit, key), names, leader)
    elif settings.minimize and not (verdict.cells.scale.is_coins or settings.goals):
        objections += _of_cheap_silence(rules.missing, _statuses(bandit, key), verdict.leader, past.means, past.sds)
    if settings.half_life is not None and verdict.chances[verdict.leader] > LIKELY:
        objections += _of_a_change(bandit.status(key), names, leader)
    if settings.half_life is not None:
        objections += _of_a_misfit(verdict, past.means, past.sds)
    objections += of_a_reversal(names, verdict, past, forgets=settings.half_life is not None)
    return [Doubt(None, objection) for objection in objections]


def _statuses(bandit: Bandit, key: str | None) -> list[Status]:
    keys = [key] if key is not None else [None, *itertools.islice(bandit.keys(), _KEYS_READ)]
    return [bandit.status(each) for each in keys]


def reported_in_time(statuses: Iterable[Status]) -> int:
    return sum(it.served - it.expired - it.pending for it in statuses)


def _of_unlike_offers(names: Names, verdict: Verdict, past: Past) -> Iterator[str]:
    """Each arm's own mean is then of its own kind of visitor."""
    is_apart = ~verdict.contrasts.have_met & (verdict.counts >= ENOUGH)
    if past.limited and (apart := [arm for arm in verdict.unsettled if is_apart[arm]]):
        where = "with the same arms on offer and" if len(names) <= MOST_PAIRED else "with every arm on offer and"
        yield (
            f"{names.quoted(verdict.leader)} and {names.quoted(apart[0])} were never drawn {where} for the same slot, "
            "so their visitors may differ; offer both to some requests, or give each kind of request a bandit"
        )


def _of_successes_alone(cells: Cells) -> Iterator[str]:
    if cells.count.sum() >= ENOUGH and np.allclose(cells.mean[cells.size > 0] * cells.scale.unit, 1):
        yield "every reward so far is 1; if only successes are reported, give missing_reward=0"


def _of_unequal_silence(rules: Rules, statuses: list[Status], names: Names, leader: int) -> Iterator[str]:
    """An arm that sells seldom but dearly looks best, if only the sales are reported."""
    if not warning_of_silence(rules, reported_in_time(statuses), sum(it.expired for it in statuses)):
        return
    earned, served = defaultdict[str, float](float), Counter[str]()
    for status in statuses:
        for row in status.standings:
            earned[str(row.arm)] += row.count * row.mean
            served[str(row.arm)] += status.traffic[row.arm]
    earnings = {arm: earned[name] / served[name] for arm, name in enumerate(names) if served[name] > 0}
    if (best := max(earnings, key=earnings.__getitem__, default=leader)) != leader:
        yield (
            f"most tickets have no report, and {names.quoted(best)} earns more for each ticket than "
            f"{names.quoted(leader)}; if silence means no reward, give missing_reward=0"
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
        yield (
            "the rewards have changed too much over the history for one mean to stand for each arm; compare the arms "
            "afresh in a new bandit"
        )


def _of_a_change(status: Status, names: Names, leader: int) -> Iterator[str]:
    """A bandit that forgets may have left the arm that was best over its whole history."""
    favoured = [names.index(str(it.arm)) for it in status.standings[:1] if it.count and str(it.arm) in names]
    if favoured and favoured != [leader]:
        yield f"{names.quoted(leader)} led in the past, and the bandit now favours {names.quoted(favoured[0])}"
