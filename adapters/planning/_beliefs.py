"""What the data say of each arm's mean: an interval, and a posterior to draw from.

Both priors are worth about one telling reward, and are centred on the pooled mean. A flat prior would make an ad
with no clicks in three views look better than one with 3% in a million.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._intervals import Z, student_t
from ..replay import Log
from ..replay._weights import row_weights
from ..tables import Counts, Sums

Floats = NDArray[np.float64]


class Beliefs:
    """By arm: `count`, `mean`, `low` and `high`, and the posterior's `centre` and `spread`."""

    low: Floats
    high: Floats

    def __init__(self, data: Counts | Sums | Log, arms: int) -> None:
        self.count, sums, squared_weights, totals = np.zeros((4, arms))
        is_binary, least, most = True, np.inf, -np.inf
        for arm, reward, times, weight in _rewards(data):
            self.count += np.bincount(arm, times, arms)
            sums += np.bincount(arm, times * weight, arms)
            squared_weights += np.bincount(arm, times * weight**2, arms)
            totals += np.bincount(arm, times * weight * reward, arms)
            is_binary &= bool(((reward == 0) | (reward == 1)).all())
            least, most = min(least, reward.min()), max(most, reward.max())
        self.has_rewards = self.count > 0
        self.mean, self.is_binary = totals / sums.clip(1e-300), is_binary
        size = sums**2 / squared_weights.clip(1e-300)  # Kish's effective count
        pooled = float(np.average(self.mean, weights=size))

        scatter, moments = np.zeros(arms), np.zeros((2, 2))
        unit = max(most - least, abs(most) * 1e-9) or 1.0  # so that fourth powers neither overflow nor vanish
        for arm, reward, times, weight in _rewards(data):
            scatter += np.bincount(arm, times * (weight * (reward - self.mean[arm]) / unit) ** 2, arms)
            deviations = (np.array([reward - self.mean[arm], reward - pooled]) / unit) ** 2
            moments += np.array([deviations @ (times * weight), deviations**2 @ (times * weight)]).T
        scatter *= (size / sums.clip(1e-300)) ** 2  # as the sum of squares of `size` rewards of equal weight
        if is_binary:
            self._as_coins(size, scatter * unit**2, pooled)
        else:
            # Where each arm has about one reward, only the differences between arms show how rewards vary.
            has_repeats = moments[0, 0] > 0 and (self.count - self.has_rewards).sum() >= self.has_rewards.sum() / 2
            squares, fourths = moments[0 if has_repeats else 1]
            self._as_amounts(size, scatter, pooled, unit, squares / sums.sum(), fourths / squares if squares else 1.0)
            floor, ceiling = (min(data.outcomes), max(data.outcomes)) if isinstance(data, Counts) else (-np.inf, np.inf)
            self.low, self.high = self.low.clip(max(floor, 0.0) if least >= 0 else floor), self.high.clip(None, ceiling)

    def _as_coins(self, size: Floats, scatter: Floats, pooled: float) -> None:
        variance = self.mean * (1 - self.mean)
        # With propensities, successes that came with heavy weights make the mean less sure than Kish says.
        size = size * np.where(scatter > size * variance * (1 + 1e-9), size * variance / scatter.clip(1e-300), 1)
        pooled = (pooled * size.sum() + 0.5) / (size.sum() + 1)
        strength = 1 / min(pooled, 1 - pooled)
        self._ones = strength * pooled + size * self.mean
        self._zeros = strength * (1 - pooled) + size * (1 - self.mean)
        self.centre = self._ones / (self._ones + self._zeros)
        self.spread = np.sqrt(self.centre * (1 - self.centre) / (self._ones + self._zeros + 1))
        middle, reach = size * self.mean + Z**2 / 2, Z * np.sqrt(size * variance + Z**2 / 4)  # Wilson's interval
        self.low = ((middle - reach) / (size + Z**2)).clip(0, self.mean)
        self.high = ((middle + reach) / (size + Z**2)).clip(self.mean, 1)

    def _as_amounts(
        self, size: Floats, scatter: Floats, pooled: float, unit: float, variance: float, large: float
    ) -> None:
        """`large` is a typical large squared deviation: 3σ² for a normal, and about one sale's for revenue."""
        self._degrees = size + 2
        errors = (scatter + large) / self._degrees / size.clip(1e-9)
        reach = np.array([student_t(int(it)) for it in self._degrees.clip(2, 1000)]) * np.sqrt(errors) * unit
        self.low, self.high = self.mean - reach, self.mean + reach
        between = float(np.average(((self.mean - pooled) / unit) ** 2, weights=size.clip(0, 30)))
        prior = max(between, variance**2 / large, 1e-18)
        trust = prior / (prior + errors)
        self.centre, self.spread = pooled + trust * (self.mean - pooled), np.sqrt(trust * errors) * unit

    def draw(self, rng: np.random.Generator, arms: NDArray[Any], draws: int) -> Floats:
        shape = draws, len(arms)
        if self.is_binary:
            return rng.beta(self._ones[arms], self._zeros[arms], shape)
        drawn: Floats = self.centre[arms] + self.spread[arms] * rng.standard_t(self._degrees[arms], shape)
        return drawn


def _rewards(data: Counts | Sums | Log) -> Iterator[tuple[NDArray[Any], Floats, Floats, Floats]]:
    """In chunks: arms, their rewards, how many times each came, and its weight."""
    if isinstance(data, Counts):
        arms, ones = np.arange(len(data.names)), np.ones(len(data.names))
        for outcome, times in zip(data.outcomes, data.table.T, strict=True):
            yield arms, outcome * ones, times, ones
    elif isinstance(data, Sums):  # as if half of its rewards were on each side of its mean
        for side in (-1, 1):
            yield (
                np.arange(len(data.names)),
                data.means + side * data.spreads,
                data.counts / 2,
                np.ones(len(data.names)),
            )
    else:
        for rows in data.chunks():
            yield rows["arm"].astype(np.intp), rows["reward"], np.ones(len(rows)), row_weights(rows)
