"""Gauges: how league tells a real gap between two means from noise.

Rewards in [0, 1] vary no more than a coin, so for `Chances` a mean tells its own noise. For `Amounts` it is measured.
Both answer the same questions, which `Chances` explains.
"""

from collections.abc import Iterable
from math import hypot, inf, log, log1p, sqrt
from statistics import median_low
from typing import Any, ClassVar, Self, TypeAlias

import attrs

from .._checks import real
from .._confidence import BELOW_ONE, bernoulli_kl, kl_upper_bound, wilson_low
from ._batch import difference
from ._seats import CAUTION, Seat

# A stored snapshot must go on as it would have, so changing any number here needs a new snapshot version.
BORROWED = 2  # the degrees of freedom that a seat takes from the usual spread
_UNSEEN = 1.0  # how much of the usual variance a seat may be hiding, if it is as far behind as the worst rewards
_SAME_SO_FAR, _UNSOLD = 4, 32  # after n equal rewards, the odds against a rare large one are only n over this
_MOST_NOISIER = 8  # times the leader's spread, in sharing pulls with it
_EDGE = 1e-3  # a mean that others are compared with is kept this far inside [0, 1]
_FAR = 1e100  # standard deviations, beyond which a square might overflow


@attrs.define
class Chances:
    is_measured: ClassVar[bool] = False  # whether noise is, so that any seat's rewards move every seat's bounds

    mu: float = 0.5  # the leader's mean

    def follow(self, leader: Seat) -> None:
        self.mu = leader.smoothed_mean()

    @property
    def chance(self) -> float:
        """How often the leader pays, if it pays all or nothing."""
        return self.mu

    @property
    def spread(self) -> float:
        """The standard deviation of the leader's rewards."""
        return sqrt(self.mu * (1 - self.mu))

    def stakes(self, usual_loss: float) -> tuple[float, float]:
        """What a pull of the leader is worth, and the most that a better arm could add."""
        return self.mu, 1 - self.mu

    def longest_order(self, seat: Seat | None) -> float:
        return inf

    def loss(self, leader: Seat, pulls: int, weight: float, total: float) -> float:
        """What these pulls would have earned on the leader, less what they did."""
        return min(weight * leader.total / leader.weight, pulls) - total

    def usual_divergence(self, mean: float) -> float:
        """The evidence that one pull of an unknown arm with this mean gives against its being as good as the leader."""
        return bernoulli_kl(mean, self.mu)

    def divergence(self, seat: Seat, mean: float) -> float:
        """The same, for a seat."""
        return bernoulli_kl(mean, self.mu)

    def high(self, seat: Seat, bar: float) -> float:
        """It is above `mu` while the evidence against the seat is under the bar."""
        return kl_upper_bound(seat.total / seat.weight, bar / seat.weight, precision=1e-6)

    def low(self, seat: Seat, errors: float) -> float:
        return float(wilson_low(seat.total, seat.weight, errors))

    def noise(self, seat: Seat, mean: float) -> float:
        """The standard deviation of the seat's rewards, if this were their true mean."""
        mean = min(max(mean, _EDGE), 1 - _EDGE)
        return sqrt(mean * (1 - mean))

    def noise_at(self, seat: Seat, pay: float) -> float:
        """The same, at a level of the traffic at which it pays this."""
        return self.noise(seat, pay)

    def times_noisier(self, seat: Seat) -> float:
        """How many of its pulls tell as much as one of the leader's, and at least 1."""
        return 1

    def blurred(self, seat: Seat) -> float:
        """Its mean, moved so that no reward is impossible."""
        return seat.smoothed_mean()

    def apart(self, mean: float, other: float, noise: float) -> float:
        """The evidence that one reward with this mean and noise gives against the other mean."""
        return abs(bernoulli_kl(mean, other if 1e-12 < other < 1 else 1e-12 if other < 1 else 1 - 1e-12))

    def above(self, mean: float, divergence: float, noise: float) -> float:
        """The higher mean that is so far `apart` from this one."""
        return kl_upper_bound(mean, divergence, precision=1e-3)

    def alongside(self, mean: float, leaders_mean: float, leaders_pay: float) -> float:
        """What an arm with this mean pays, at the level at which the leader pays that."""
        return min(mean * leaders_pay / leaders_mean, 1) if leaders_mean else mean


@attrs.define
class Amounts:
    """It uses only differences of rewards and ratios of those, so a shift or a change of unit changes nothing."""

    is_measured: ClassVar[bool] = True

    mu: float = 0.0
    usual: float = 0.0  # the spread of an arm like the leader
    worst: float | None = None  # the lowest mean of any batch, which for sales is "no sale"
    _leaders_weight: float = 0.0

    def to_json(self) -> list[Any]:
        return [self.usual, self.worst]

    @classmethod
    def from_json(cls, stored: Any) -> Self:
        usual, worst = stored
        return cls(0.0, real("its spread", usual, 0, inf), worst and real("its worst reward", worst, -inf, inf))

    def measure(self, seats: Iterable[Seat], leader: Seat) -> None:
        """Find the usual spread: the leader's, as far as it is known, and otherwise the middle one of the seats'."""
        known = [seat for seat in seats if seat.weight]
        if spreads := [seat.scatter.spread for seat in known if seat.scatter.root]:
            self.usual = _shrunk(leader, median_low(spreads))
        elif known:  # the arms differ by noise, for all that is known
            middle = median_low(seat.mean for seat in known)
            each = (
                difference(seat.mean, middle, seat.weight) * sqrt(1 if seat.scatter.freedom else seat.weight)
                for seat in known
            )
            self.usual = hypot(*each) / sqrt(max(len(known) - 1, 1))

    def follow(self, leader: Seat) -> None:
        self.mu, self._leaders_weight = leader.mean, leader.weight

    @property
    def chance(self) -> float:
        above = self._above_the_worst(self.mu)
        chance = above and (above / hypot(above, self.usual)) ** 2
        return BELOW_ONE * (chance * self._leaders_weight + 0.5) / (self._leaders_weight + 1)

    @property
    def spread(self) -> float:
        return self.usual

    def stakes(self, usual_loss: float) -> tuple[float, float]:
        scale = max(self.usual, usual_loss)
        return min(self._above_the_worst(self.mu), scale), scale

    def longest_order(self, seat: Seat | None) -> float:
        """Each total shows one deviation. So after a warm start, orders are short until the spread is known."""
        return 4 * 2.0 ** min(seat.scatter.freedom / 2, 100) if seat and seat.weight else inf

    def loss(self, leader: Seat, pulls: int, weight: float, total: float) -> float:
        return weight and weight * difference(leader.mean, total / weight, leader.weight + weight)

    def usual_divergence(self, mean: float) -> float:
        return self.apart(mean, self.mu, self.usual)

    def divergence(self, seat: Seat, mean: float) -> float:
        """Student's, since the spread is in doubt too."""
        freedom = seat.scatter.freedom + BORROWED
        gap = difference(self.mu, mean, seat.weight + self._leaders_weight)
        squared = 2 * self.apart(0, gap, self.noise(seat, self.mu))  # the gap, in standard deviations
        evidence = freedom / 2 * log1p(seat.weight * squared / freedom)
        if seat.is_veteran and not seat.scatter.root:  # one rare reward could make up the gap, unless that is vast
            enough = (_SAME_SO_FAR if self._above_the_worst(mean) else _UNSOLD) / (1 + squared)
            evidence = min(evidence, log(max(seat.weight / enough, 1)))
        return evidence / seat.weight

    def high(self, seat: Seat, bar: float) -> float:
        is_ahead = difference(seat.mean, self.mu, seat.weight + self._leaders_weight) > 0
        return inf if is_ahead or seat.weight * self.divergence(seat, seat.mean) < bar else -inf

    def low(self, seat: Seat, errors: float = CAUTION) -> float:
        """The score bound of a Poisson count above the worst rewards. Far above them, it is the normal one."""
        if not (above := self._above_the_worst(seat.mean)):
            return seat.mean if self.worst is None else self.worst
        reach = errors * self._own_spread(seat) / sqrt(seat.weight)
        return seat.mean - 2 * reach / (reach / above + hypot(reach / above, 2))

    def noise(self, seat: Seat, mean: float) -> float:
        """A seat may be behind only for want of rare rewards, such as sales, and those would add to its spread."""
        own, gap = self._own_spread(seat), max(mean - seat.mean, 0)
        hidden = min(_UNSEEN * gap / (self._above_the_worst(mean) or inf), 1)
        return max(own, hypot(own * sqrt(1 - hidden), self.usual * sqrt(hidden)))

    def noise_at(self, seat: Seat, pay: float) -> float:
        return self._own_spread(seat)

    def blurred(self, seat: Seat) -> float:
        return seat.mean

    def times_noisier(self, seat: Seat) -> float:
        return min(max(self._own_spread(seat) / self.usual, 1), _MOST_NOISIER) ** 2 if self.usual else 1

    def skew(self, seat: Seat, reach: float) -> float:
        """How much further than `reach` an interval goes upwards, where the mean rests on a few large rewards."""
        return reach * (reach / (self._above_the_worst(seat.mean) + reach)) if reach else 0.0

    def apart(self, mean: float, other: float, noise: float) -> float:
        return min(abs(difference(mean, other, 1e3)) / noise, _FAR) ** 2 / 2 if noise else 0.0

    def above(self, mean: float, divergence: float, noise: float) -> float:
        return mean + noise * sqrt(2 * divergence)

    def alongside(self, mean: float, leaders_mean: float, leaders_pay: float) -> float:
        return mean - leaders_mean + leaders_pay

    def _own_spread(self, seat: Seat) -> float:
        return _shrunk(seat, self.usual)

    def _above_the_worst(self, mean: float) -> float:
        return 0.0 if self.worst is None else max(difference(mean, self.worst, 1e3), 0)


def _shrunk(seat: Seat, usual: float) -> float:
    """Its spread, moved towards the usual. If its rewards have all been the same, its first sale may be to come."""
    root, freedom = seat.scatter
    return hypot(root, usual * sqrt(BORROWED)) / sqrt(freedom + BORROWED) if root else usual


Gauge: TypeAlias = Chances | Amounts
