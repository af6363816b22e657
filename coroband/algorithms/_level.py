"""The level of the traffic, which raises or lowers every arm at once, and how it is taken out of a round.

Theory of operation. In a round at level L, an arm with mean m pays L·m. So its n pulls there get the *weight* n·L,
its total is kept, and total / weight is its mean at the common level of 1.

A round tells its level by what its arms paid, over what their means foretold. Believing that fully would throw away
what still traffic teaches, so the level moves towards it by a *gain* from 0 to 1. The gain is high when recent rounds
have missed by more than chance, or have all missed one way, or when the round is long.
"""

from collections.abc import Callable
from math import isfinite, log, log1p, sqrt
from typing import Any, Self

import attrs

from .._confidence import wilson_low
from ._primitives import Results

Weighed = tuple[int, Any, float, float]  # an arm, its count, its weight and its total
Tally = Callable[[int], tuple[float, float]]  # from an arm to its weight and total so far

# A stored snapshot must go on as it would have, so changing any number here needs a new snapshot version.
_KNOWN = 4  # the least total of an arm that can foretell anything
_DOUBT = 3  # an arm's mean is in doubt too, so its say is halved in a round that is a third of its weight
_JUMP = 3.3  # standard errors, beyond which one miss is believed in full
_SCATTER_RATE, _SCATTER_BY_CHANCE, _SCATTER_GAIN = 0.08, 0.9, 0.25
_LEAN_RATE, _LEAN_BY_CHANCE, _LEAN_GAIN = 0.25, 4, 0.025
_WANDER = 0.015  # the variance of the level, before any evidence, over a round as long as the whole past
_SETTLING = 1 / 150  # how much of the looseness goes with each round
_DROUGHT = 5  # nothing paying is put down to the traffic once its chance is under e to the minus this
_OUTWEIGHS = 8  # under a loose level, an arm's pulls teach nothing beyond so many times the rest of the round's
_LEAST = 1e-3  # of the level, so that it can always rise again
_OFF_CENTRE = 0.1  # how far the average level may stray from 1, in logarithms
_FEW_ARMS, _MOST_LUCK = 16, 4  # the best-looking of more arms than that owe up to so many standard errors to luck


@attrs.define
class Level:
    now: float = 1.0
    lately: float = 1.0  # its average over about the last eighth of the pulls
    average: float = 1.0  # over all the pulls, less those in which nothing paid
    scatter: float = 1.0  # the recent misses' mean square, in standard errors
    lean: float = 0.0  # their running sum, scaled so that chance makes it about ±1
    looseness: float = 0.0  # the highest recent gain
    drought: float = 0.0  # minus the logarithm of the chance that nothing would have paid for so long

    @classmethod
    def from_json(cls, stored: Any) -> Self:
        level = cls(*map(float, stored))
        in_range = min(level.now, level.average) > 0 <= min(level.lately, level.scatter) and 0 <= level.looseness <= 1
        if not (in_range and all(map(isfinite, attrs.astuple(level)))):
            raise ValueError("no run could have reached its level")
        return level

    def weigh(self, results: Results, tally: Tally, past: float, arms: int) -> list[Weighed]:
        """Follow the level through a round that comes after `past` pulls, and take it out of the results."""
        size = sum(count for _, count, _ in results)
        if not (results.is_mixed and size):
            return results.as_they_are(self.average)
        share, luck = size / (past + size), min(sqrt(2 * log(max(arms / _FEW_ARMS, 1))), _MOST_LUCK)
        known = [(count, total, *so_far) for arm, count, total in results if count and (so_far := tally(arm))[1]]
        if self._is_dry(results, known, luck):
            self.lately -= self.lately * min(8 * share, 1)
            return [(arm, count, 0.0, 0.0) for arm, count, _ in results]
        mean = self._follow([row for row in known if row[3] >= _KNOWN], share, luck)
        self.lately += (self.now - self.lately) * min(8 * share, 1)
        self.average += (self.now - self.average) * share
        # At a low level, an arm that nearly always pays is far noisier than its mean would have it.
        clarity = (1 - mean) / (1 - self.now * mean) if self.now < 1 else 1.0
        rows: list[Weighed] = []
        for arm, count, total in results:
            # An arm that has the round to itself tells the level, and so cannot also tell its own mean.
            kept = clarity * (1 - self.looseness * max(1 - _OUTWEIGHS * (size - count) / (count or 1), 0))
            rows.append((arm, count, count * self.now * kept, total * kept))
        return rows

    def recentre(self) -> float:
        """If the average level has strayed, make it the common one. Returns the factor that every weight needs."""
        if abs(log(average := self.average)) <= _OFF_CENTRE:
            return 1.0
        self.now, self.lately, self.average = self.now / average, self.lately / average, 1.0
        return 1 / average

    def shares_of_witnesses(self) -> tuple[float, float]:
        """The least shares of a round that the best arm and the second need."""
        return 0.4 * self.looseness, max(1 - self.lately / self.average, 0) ** 2 / 8

    def _is_dry(self, results: Results, known: list[tuple[int, float, float, float]], luck: float) -> bool:
        if any(total for _, _, total in results):
            self.drought = 0.0
            return False
        for count, _, weight, total in known:
            self.drought += weight * wilson_low(total, weight, luck) * log1p(count * self.now / weight)
        return self.drought > _DROUGHT

    def _follow(self, known: list[tuple[int, float, float, float]], share: float, luck: float) -> float:
        """Move the level by what these arms paid. Returns about their mean."""
        if not known:
            return 0.0
        pulls = paid = foretold = foretold_at_least = 0.0
        for count, now_paid, weight, total in known:
            say = 1 / (1 + _DOUBT * count * self.now / weight)
            pulls, paid = pulls + say * count, paid + say * now_paid
            foretold += say * count * total / weight
            foretold_at_least += say * count * wilson_low(total, weight, luck)
        told = paid / foretold
        # A lucky arm's fall to its true mean is no fall in the level.
        surely_told = told if told > self.now else min(self.now, paid / foretold_at_least)
        expected, seen, below_one = self.now * foretold, surely_told * foretold, 1 - 1 / (pulls + 2)
        spread = 1 - min((expected + seen + 1) / (2 * pulls + 2), below_one)  # a total's variance, over the total
        miss = 2 * (sqrt(seen + 3 / 8) - sqrt(expected + 3 / 8)) / sqrt(spread)  # Anscombe's, which suits rare clicks
        gain = self._gain(miss, _WANDER * share * expected / spread)
        self.now = max(told if gain == 1 else self.now + gain * (surely_told - self.now), _LEAST)
        self.looseness = max(self.looseness * (1 - _SETTLING), gain)
        return min(foretold / pulls, below_one)

    def _gain(self, miss: float, wander: float) -> float:
        """Kalman's v / (v + 1), where v is the level's variance over that of a round's telling."""
        counted = max(-4.0, min(miss, 4.0))  # so that one jump is soon forgotten
        self.scatter += _SCATTER_RATE * (counted**2 - self.scatter)
        self.lean = (1 - _LEAN_RATE) * self.lean + sqrt(_LEAN_RATE * (2 - _LEAN_RATE)) * counted
        by_scatter = _SCATTER_GAIN * (self.scatter - _SCATTER_BY_CHANCE)
        variance = wander + max(by_scatter, _LEAN_GAIN * (self.lean**2 - _LEAN_BY_CHANCE), 0)
        return 1.0 if abs(miss) > _JUMP else variance / (variance + 1)
