"""Traffic that rises and falls: arms whose means are all multiplied by one level."""

import abc
import itertools
import math
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from coroband import _checks

from ._amounts import AmountArms, SalesArms
from ._arms import Arms, BernoulliArms, Floats, ProceduralArms, checked_numbers


class _Shape(abc.ABC):
    highest: float
    cycle = 0  # in pulls, if each run starts at a random point of it

    @abc.abstractmethod
    def average(self, start: int, count: int) -> float:
        """The mean level of `count` pulls from pull `start`."""


@attrs.define
class _Wave(_Shape):
    """1 + 0.4·sin(2πt/cycle)."""

    cycle: int
    highest: float = 1.4

    def average(self, start: int, count: int) -> float:
        middle, half = math.tau * (start % self.cycle + count / 2) / self.cycle, math.pi * count / self.cycle
        return 1 + (self.highest - 1) * math.sin(middle) * math.sin(half) / half


@attrs.define
class _Settling(_Shape):
    """last + (first − last)·exp(−t/20,000)."""

    first: float
    last: float
    highest: float = attrs.field(default=attrs.Factory(lambda self: max(self.first, self.last), takes_self=True))

    def average(self, start: int, count: int) -> float:
        span = count / 20_000
        return self.last + (self.first - self.last) * math.exp(-start / 20_000) * -math.expm1(-span) / span


class _Steps(_Shape):
    """Each level for `period` pulls, and then the first again."""

    def __init__(self, levels: Sequence[float], period: int, *, starts_anywhere: bool = False) -> None:
        self._levels, self._period, self._sums = levels, period, [0.0, *itertools.accumulate(levels)]
        self.highest, self.cycle = max(levels), period * len(levels) * starts_anywhere

    def average(self, start: int, count: int) -> float:
        start %= self._period * len(self._levels)
        return min(max((self._sum(start + count) - self._sum(start)) / count, 0.0), self.highest)

    def _sum(self, pulls: int) -> float:
        steps, rest = divmod(pulls, self._period)
        cycles, step = divmod(steps, len(self._levels))
        return (cycles * self._sums[-1] + self._sums[step]) * self._period + rest * self._levels[step]


SHAPES: dict[str, _Shape] = {
    "flat": _Steps([1], 1),
    "day": _Wave(15_000),
    "week": _Wave(70_000),
    "launch": _Settling(2, 0.6),
    "growth": _Settling(0.5, 1.2),
    "crawler": _Steps([0, 1, 1, 1, 1], 1000, starts_anywhere=True),
}


class MovingArms(Arms):
    """`arms` on traffic whose level moves: at each pull, every mean is multiplied by it.

    >>> arms = MovingArms(BernoulliArms([0.05, 0.04]), [1.5, 0.5], period=1000)
    >>> arms.level(999), arms.level(1000), arms.level(2000)
    (1.5, 0.5, 1.5)

    `level` is "flat", "day", "week", "launch", "growth" or "crawler", or a list of levels that each last `period`
    pulls, and then repeat. Regret is the level times the gap. `mean` and `best_mean` are those at a level of 1.
    Each run meets a wave or a crawler at a random point of its `cycle`.

    It multiplies the chance of paying for Bernoulli arms and sales, every latency, and a normal score's mean alone.
    """

    def __init__(self, arms: Arms, level: str | ArrayLike, period: float | None = None) -> None:
        if isinstance(level, str):
            if level not in SHAPES:
                raise ValueError(f"there is no level named {_checks.shown(level)}; choose from {', '.join(SHAPES)}")
            if period is not None:
                raise ValueError(f"the level {level!r} has its own timing; give a period only with a list of levels")
            self._shape = SHAPES[level]
        elif period is None:
            raise ValueError("a list of levels needs a period: how many pulls each of them lasts")
        else:
            self._shape = _Steps(checked_numbers("level", level, 0, 1e6).tolist(), _checks.whole("period", period))
        for phase in getattr(arms, "phases", [arms]):  # of drifting arms
            if (chance := _highest_chance(phase)) * self._shape.highest > 1:
                raise ValueError(
                    f"a level of {self._shape.highest:g} would take a chance of {chance:.4g} above 1; use arms that "
                    f"pay less often, or levels of at most {math.floor(100 / chance) / 100:g}"
                )
        self.base, self.cycle, self.bounds = arms, self._shape.cycle, arms.bounds
        self.best_mean, self.names, self.minimize = arms.best_mean, arms.names, arms.minimize

    def level(self, pull: int, count: int = 1) -> float:
        """The level at this pull, or its mean over `count` pulls from there."""
        return self._shape.average(pull, count)

    def at(self, pull: int) -> Arms:
        return self.base.at(pull)  # with no level, so that the best arm is the best even when nothing pays

    def __len__(self) -> int:
        return len(self.base)

    def mean(self, arm: int) -> float:
        return self.base.mean(arm)

    def rewards(self, rng: np.random.Generator, arm: int, count: int) -> Floats:
        return self.base.rewards(rng, arm, count)


def _highest_chance(arms: Arms) -> float:
    """Of those that a level multiplies."""
    if isinstance(arms, AmountArms):
        return float(arms.rates.max()) if isinstance(arms, SalesArms) else 0.0
    if isinstance(arms, BernoulliArms):
        return (max(arms.means) - arms.bounds[0]) / (arms.bounds[1] - arms.bounds[0])
    if isinstance(arms, ProceduralArms):
        return arms.best_mean
    raise ValueError(
        f"a level needs Bernoulli arms, latencies, sales or normal scores, not {type(arms).__name__}; give each "
        "arm's mean, or its successes and trials"
    )
