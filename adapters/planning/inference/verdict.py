"""The verdict: which arm leads, and whether that is sure."""

from typing import Literal, NamedTuple

import numpy as np

from ...statistics.moments import ROUNDING
from ..evidence.cells import Cells, Floats
from .beliefs import Beliefs
from .contrasts import Contrasts

Outcome = Literal["winner", "either", "open"]
ENOUGH = 10  # rewards of an arm, before anything is said of it
LIKELY = 0.9  # a chance of being best that a reader may act on, with no winner named
SURE = 0.95  # the least that a winner has
_NO_CHANCE = 0.001


class Question(NamedTuple):
    sign: int  # 1 if higher is better, and -1 for a cost
    margin: float
    one_look: bool
    seed: int
    is_quick: bool  # with fewer draws, since a page may show dozens of verdicts


class Verdict:
    """`ranking` begins with the leader. A winner is surely better than each other arm, so more make it no easier."""

    def __init__(self, cells: Cells, question: Question) -> None:
        self.cells, self.question, self.counts, self.beliefs = cells, question, cells.count.sum(axis=0), Beliefs(cells)
        rng = np.random.default_rng(question.seed)
        self.wins = self.beliefs.chances(question.sign, rng, is_quick=question.is_quick)
        if cells.trimmed:  # it is as likely that the outliers were luck
            self.wins += (without := Beliefs(cells.trimmed)).chances(question.sign, rng)
            self.beliefs.is_thin &= without.is_thin
        self.chances, self.ranking = self.wins / self.wins.sum(), self._ranked()
        self.leader, *rivals = self.ranking
        self.contrasts = Contrasts(cells, self.leader, one_look=question.one_look)
        is_behind = question.sign * (self.beliefs.mean - self.beliefs.mean[self.leader]) < 0
        self.is_worse = self.contrasts.is_surely_worse(question.sign) & is_behind
        is_close = self.contrasts.is_surely_within(question.margin) & (self.counts >= ENOUGH)
        self.unbeaten = [arm for arm in rivals if not self.is_worse[arm]]
        self.unsettled = [arm for arm in self.unbeaten if not is_close[arm]]
        if not self.unbeaten and self.chances[self.leader] < SURE:  # each is unlikely to be better, but not all are
            self.unbeaten = self.unsettled = sorted(rivals, key=lambda arm: -self.wins[arm])[:1]
        self.outcome: Outcome = "open"
        if rivals and self.counts[self.leader] >= ENOUGH and not self.unsettled:
            self.outcome = "either" if self.unbeaten else "winner"

    def agrees_with(self, other: "Verdict") -> bool:
        return self.outcome == other.outcome and (self.outcome != "winner" or self.leader == other.leader)

    def lifts(self, base: int) -> Floats:
        """Each arm's, from its mean and the baseline's; and the ends of its interval, from where the two met."""
        found, means = Contrasts(self.cells, base, one_look=self.question.one_look), self.beliefs.mean
        gain = np.where(abs(means - means[base]) > ROUNDING * abs(means[base]), means - means[base], 0)
        with np.errstate(all="ignore"):
            lift = np.where(found.have_met & (np.arange(len(means)) != base), gain / abs(means[base]), np.nan)
        low, high = found.lift_interval()
        ends = np.minimum(low if self.cells.scale.least < 0 else low.clip(-1), lift), np.maximum(high, lift)
        return np.where(np.isfinite(lift), [lift, *ends], np.nan)

    def best_first(self) -> list[int]:
        """The ranking, unless the arms that have hardly been tried leave its first no chance."""
        if self.chances[self.leader] > _NO_CHANCE:
            return self.ranking
        return sorted(self.ranking, key=lambda arm: -self.wins[arm])

    def _ranked(self) -> list[int]:
        """By the chance of being best. But an arm that has hardly been tried may have a good one, and comes last."""
        beliefs, sign = self.beliefs, self.question.sign
        ranking: list[int] = np.lexsort((-sign * beliefs.centre, -self.wins, beliefs.is_thin)).tolist()
        if not beliefs.is_thin.all():
            return ranking
        most = self.counts.argmax()  # of thin arms, one that has earned no more than this with fewer tries is no leader
        can_lead = (sign * beliefs.mean > sign * beliefs.mean[most]) | (self.counts == self.counts[most])
        leader = next(arm for arm in ranking if can_lead[arm])
        return [leader, *(arm for arm in ranking if arm != leader)]
