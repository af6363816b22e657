"""What the data say of each arm's mean: an interval, and a posterior to draw from.

Both priors are worth about one telling reward, and are centred on the overall mean. A flat prior would make an ad
with no clicks in three views look better than one with 3% in a million.
"""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ...statistics.distributions import Z95
from ...statistics.moments import ROUNDING
from ...statistics.student import student_t
from ..evidence.cells import Cells, Floats, GroupKind
from .contrasts import Contrasts
from .means import Means, usual_jump_of

_THIN = 5  # rewards that stand out: of its own, or if it were like the other arms
_MEASURED = 4  # standard errors in a mean that can be divided by
_MOST_DRAWS, _FEWEST_DRAWS, _DRAWS_IN_ALL = 200_000, 100, 30_000_000
_QUICK_DRAWS = 20_000


class Beliefs:
    """By arm, in the scale's units: `mean`, `low` and `high`, and the posterior's `centre` and `spread`.

    `own` is the mean of an arm's own rewards. It differs from `mean` if the arms had unlike shares of the groups.
    """

    low: Floats
    high: Floats

    def __init__(self, cells: Cells) -> None:
        raw = Means.of(cells, cells.size / cells.size.sum(axis=0).clip(1e-300), usual_jump_of(cells))
        (means, excess, self._freedom), self.own = _at_one_level(cells, raw), raw.value
        self.mean, self._is_coins, has_rewards = means.value, cells.scale.is_coins, means.size > 0
        overall = float(np.average(self.mean, weights=means.size)) if has_rewards.any() else 0.5
        fit = self._as_coins if self._is_coins else self._as_amounts
        fit(_alone(means, raw), excess, overall)
        interval = self.low, self.high
        fit(means, excess, overall)  # the posterior is for comparing arms, and so rests on where they met
        self.low, self.high = interval
        self.mean = np.where(has_rewards, self.mean, self.centre)
        events = (
            min(overall, 1 - overall)
            if self._is_coins
            else np.where(means.variance > 0, means.events, means.size * (means.value != 0)).sum()
            / max(means.size.sum(), 1)
            / 3
        )
        own = (self.mean if overall < 0.5 else 1 - self.mean) * means.size if self._is_coins else means.events / 3
        self.is_thin = np.maximum(means.size * events, own * (1 + 1e-9)) < _THIN

    def _as_coins(self, means: Means, excess: Floats, overall: float) -> None:
        spread, variance = self.mean * (1 - self.mean), means.variance + excess
        # With heavy weights, or groups that disagree, the mean is less sure than its count says.
        room = np.maximum(spread, np.sqrt(variance) / 2)  # or a rate near 0 would count as no rewards at all
        size = np.where(variance * means.size > room * (1 + 1e-9), room / variance.clip(1e-300), means.size)
        overall = (overall * size.sum() + 0.5) / (size.sum() + 1)
        strength = 1 / min(overall, 1 - overall)
        self._ones = strength * overall + size * self.mean
        self._zeros = strength * (1 - overall) + size * (1 - self.mean)
        self.centre = self._ones / (self._ones + self._zeros)
        self.spread = np.sqrt(self.centre * (1 - self.centre) / (self._ones + self._zeros + 1))
        z = np.where(np.isfinite(self._freedom), student_t(Z95, self._freedom), Z95)
        middle, reach = size * self.mean + z**2 / 2, z * np.sqrt(size * spread + z**2 / 4)  # Wilson's interval
        self.low = ((middle - reach) / (size + z**2)).clip(0, self.mean)
        self.high = ((middle + reach) / (size + z**2)).clip(self.mean, 1)

    def _as_amounts(self, means: Means, excess: Floats, overall: float) -> None:
        self._freedom, has_rewards = np.minimum(self._freedom, means.size + 2), means.size > 0
        between = float(np.average((self.mean - overall) ** 2, weights=means.size.clip(1e-9, 30)))
        # One more jump stands for what it has not met. With one reward an arm, only their differences show any.
        unmet = np.maximum(*means.jumps()) ** 2
        unmet = np.where(means.size < 1.5, max(means.usual_jump**2, between) / 3, unmet)
        variance = means.variance + excess + unmet
        reach = student_t(Z95, self._freedom) * np.sqrt(variance)
        self.low, self.high = (np.clip(self.mean + side * reach, *means.scale.ends) for side in (-1, 1))
        prior = max(between, float((means.variance * means.events).sum() / max(has_rewards.sum(), 1) / 3), 1e-300)
        trust = np.where(has_rewards, prior / (prior + variance), 0.0)
        self.centre = overall + trust * (self.mean - overall)
        self.spread = np.sqrt(np.where(has_rewards, trust * variance, prior)) + ROUNDING * abs(overall) + 1e-300
        self._skew = (means.third / (variance**1.5).clip(1e-300)).clip(-1, 1)

    def chances(self, sign: int, rng: np.random.Generator, *, is_quick: bool = False) -> NDArray[np.int64]:
        """How often each arm is the best in draws from the posterior. Arms that are far behind are not drawn."""
        centre, reach = sign * self.centre, self.spread * np.where(self._freedom < 30, 30 / self._freedom.clip(0.3), 1)
        contenders = np.flatnonzero(centre + 10 * reach >= (centre - 4 * reach).max())
        left = min(
            max(_DRAWS_IN_ALL // len(contenders), _FEWEST_DRAWS), _MOST_DRAWS, _QUICK_DRAWS if is_quick else _MOST_DRAWS
        )
        wins = np.zeros(len(centre), np.int64)
        while left:
            draws = min(left, max(1, 2**20 // len(contenders)))
            winners = (sign * self._draw(rng, contenders, draws)).argmax(axis=1)
            wins += np.bincount(contenders[winners], minlength=len(wins))
            left -= draws
        return wins

    def _draw(self, rng: np.random.Generator, arms: NDArray[Any], draws: int) -> Floats:
        shape, centre, freedom = (draws, len(arms)), self.centre[arms], self._freedom[arms]
        if self._is_coins:
            misses = rng.beta(self._ones[arms], self._zeros[arms], shape) - centre
        else:  # a count of equal jumps has a gamma posterior
            jumps, sign = 1 / (self._skew[arms] ** 2).clip(1e-4), np.where(self._skew[arms] < 0, -1, 1)
            misses = (rng.standard_gamma(jumps, shape) - jumps) * (sign * self.spread[arms] / np.sqrt(jumps))
        if (freedom < 300).any():
            misses *= np.sqrt(freedom.clip(1, 1e6) / rng.chisquare(freedom.clip(1, 1e6), shape))
        drawn: Floats = centre + misses
        return drawn


def _at_one_level(cells: Cells, raw: Means) -> tuple[Means, Floats, Floats]:
    """The means as if each arm had had the same traffic, the variance that the groups add, and its freedom."""
    if cells.groups is GroupKind.NONE or raw.size.sum() == 0:
        return raw, np.zeros_like(raw.value), np.full_like(raw.value, np.inf)
    anchor = _anchor(cells, raw)
    found = Contrasts(cells, anchor, one_look=True)
    rivals = found.have_met & (np.arange(len(raw.value)) != anchor)
    if not rivals.any():
        return raw, np.zeros_like(raw.value), np.full_like(raw.value, np.inf)
    met, nearest = found.have_met, int(np.where(rivals, found.information, -1).argmax())

    def by_arm(ours: Floats, theirs: Floats, otherwise: Any) -> Floats:
        values = np.where(met, theirs, otherwise)
        values[anchor] = ours[nearest]
        return values

    overall = np.average(raw.value[met], weights=raw.size[met])
    if cells.scale.least >= 0 and raw.value[anchor] > 0:  # a level multiplies such rewards
        ratios, levels = _ratios(found, float(raw.value[anchor]))
        value = ratios * overall / np.average(ratios[met], weights=raw.size[met])
        factor = np.where(met, value[anchor] / levels, 1)
    else:
        value = found.difference + overall - np.average(found.difference[met], weights=raw.size[met])
        factor = np.ones_like(value)
    ours, theirs = found.ours, found.theirs
    means = attrs.evolve(
        raw,
        value=np.where(met, value, raw.value).clip(*cells.scale.ends),
        variance=by_arm(ours.variance * factor**2, theirs.variance * factor**2, raw.variance),
        third=by_arm(ours.third * factor**3, theirs.third * factor**3, raw.third),
        size=by_arm(ours.size / factor, theirs.size / factor, raw.size),
    )
    excess, freedom = found.excess / 2 * factor**2, np.where(found.freedom > 0, found.freedom.clip(1), np.inf)
    return means, by_arm(excess, excess, 0.0), by_arm(freedom, freedom, np.inf)


def _alone(means: Means, raw: Means) -> Means:
    """An arm with nearly all the traffic hardly met the others. But reweighting hardly moves it, so it is sure."""
    moved = 2 * (1 - raw.size / max(raw.size.sum(), 1e-300)) ** 2
    share = np.where(means.variance > 0, raw.variance / means.variance.clip(1e-300) + moved, 1).clip(1e-9, 1)
    return attrs.evolve(means, variance=means.variance * share, size=means.size / share)


def _ratios(found: Contrasts, usual: float) -> tuple[Floats, Floats]:
    """Of each arm to the anchor, and the level at which they met. A low level may be mostly luck, and is no divisor."""
    ours, theirs = found.ours.value.clip(0), found.theirs.value.clip(0)
    levels = np.where(_can_be_divided_by(found.ours), ours, np.maximum(ours, usual))
    return np.where(theirs > ours, 1 + (theirs - ours) / levels, theirs / ours.clip(1e-300)), levels


def _can_be_divided_by(means: Means) -> NDArray[np.bool_]:
    return (means.value > _MEASURED * np.sqrt(means.variance)) & (means.scale.least >= 0)


def _anchor(cells: Cells, raw: Means) -> int:
    """The arm that met the others most. But one whose mean can be divided by is better, if it met them half as much."""
    return int((cells.shared() * (1 + _can_be_divided_by(raw) + (raw.value != 0))).argmax())
