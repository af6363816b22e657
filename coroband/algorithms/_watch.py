"""The watch, for half_life="auto": which seats have changed, and when to look for a change.

Theory of operation. Each seat has a few *tails*, which are its rewards since a likely moment of change. When a tail
differs from the rest of the seat's past by far more than chance, the rest is forgotten.

A seat that is not pulled shows no change, so each has a *suspicion* that it has risen to the leader's mean. Time adds
to it, each reward moves it by its log-likelihood ratio, and the seat is pulled while it is above zero. So every seat
gives the same evidence in the same time, and a hopeless one needs few pulls for that. The time that adds one unit is
the *interval*, which grows as the square root of the calm since the last change.
"""

from collections.abc import Callable, Container, Mapping
from math import inf, sqrt
from typing import Any, Self

import attrs

from .._checks import real, whole
from ._batch import Batch, Scatter, between
from ._gauges import Chances
from ._primitives import Results
from ._seats import Seat, Seats

# A stored snapshot must go on as it would have, so changing any number here needs a new snapshot version.
LONGEST_RUN = 128  # of an order or a round, since a collapse is seen only at its end
_ALARM = 11  # the log-likelihood ratio of a change that is believed
_UNEASY, _SHORT_RUN = 4, 16  # from this ratio on, orders are this short
_TAILS = 2  # that a seat keeps
_SCALE = 1000  # the interval is the root of this times the calm
_LEAST_CALM = 1000
_SUSPICION_AFTER_A_FALL = 1.5  # of the leader, since whatever moved it may have moved the others
_LEAST_SUSPICION, _MOST_SUSPICION = -2.0, 8.0
_OVERSHOOT = 0.5  # a look is long enough to take a still seat's suspicion this far below zero
_NEAR_TIES = 2  # looks at seats that are too close to tell apart take at most one over this of the pulls
_INTERVALS_IN_A_HALF_LIFE = 2
_NOISE_GROWTH = 1.25  # with each batch, so that a change is not taken for noise before it can be seen
_LEAST_FREEDOM = 2  # of a tail of amounts, so that one stall is not taken for a change


@attrs.define
class _Lookout:
    """Over one seat."""

    suspicion: float = 0.0
    noise: float = 0.0  # the spread of its rewards before the latest
    surprise: float = 0.0  # the log-likelihood ratio of its likeliest change
    tails: list[Batch] = attrs.field(factory=list)

    def to_json(self) -> list[Any]:
        tails = ([it.pulls, it.weight, it.total, *it.scatter] for it in self.tails)
        return [self.suspicion, self.noise, self.surprise, *tails]

    @classmethod
    def from_json(cls, arm: int, stored: Any) -> Self:
        suspicion = real("a suspicion", stored[0], _LEAST_SUSPICION, _MOST_SUSPICION)
        lookout = cls(suspicion, real("a noise", stored[1], 0, inf), real("a surprise", stored[2], 0, inf))
        for pulls, weight, total, *scatter in stored[3:]:
            sums = real("a tail's weight", weight, 0, inf, ends="(]"), real("its total", total, -inf, inf)
            lookout.tails.append(Batch(arm, whole("its pulls", pulls), *sums, Scatter.from_json(scatter)))
        return lookout

    def extend(self, batch: Batch) -> None:
        for tail in self.tails:
            tail.scatter = tail.scatter.plus(batch.scatter).plus(
                between(tail.weight, tail.total, batch.weight, batch.total)
            )
            tail.pulls, tail.weight, tail.total = (
                tail.pulls + batch.pulls,
                tail.weight + batch.weight,
                tail.total + batch.total,
            )
        self.tails.append(attrs.evolve(batch))


@attrs.define
class Watch:
    changed: int = 0  # the pulls made at the last change
    lookouts: dict[int, _Lookout] = attrs.field(factory=dict)  # by arm
    _tells_the_level: int = -1  # the arm with most of the round in hand, which is left to the audit
    _has_leader_fallen: bool = False

    def to_json(self) -> list[Any]:
        return [self.changed, *([arm, *lookout.to_json()] for arm, lookout in self.lookouts.items())]

    @classmethod
    def from_json(cls, stored: Any) -> Self:
        lookouts = {whole("an arm", arm, 0): _Lookout.from_json(arm, rest) for arm, *rest in stored[1:]}
        return cls(whole("the last change", stored[0], 0, 2**128), lookouts)

    def half_life(self, now: int) -> float:
        return _INTERVALS_IN_A_HALF_LIFE * self._interval(now)

    def longest_order(self, arm: int) -> int:
        return _SHORT_RUN if (lookout := self.lookouts.get(arm)) and lookout.surprise > _UNEASY else LONGEST_RUN

    def looks(
        self, seats: Seats, leader: Seat, gauge: Chances, out: Mapping[int, int], now: int
    ) -> list[tuple[int, float]]:
        """The arms that are due a look, the most suspected first, each with the pulls that it needs."""
        due = [(it.suspicion, arm) for arm, it in self.lookouts.items() if it.suspicion > 0 and arm != leader.arm]
        looks = []
        for suspicion, arm in sorted(due, reverse=True):
            divergence = self._rise(seats[arm], gauge, now)[1]
            if (pulls := (suspicion + _OVERSHOOT) / divergence - out.get(arm, 0)) > 0:
                looks.append((arm, pulls))
        return looks

    def wait(self, pulls: int, now: int) -> None:
        more = pulls / self._interval(now)
        for lookout in self.lookouts.values():
            if lookout.suspicion <= 0:
                lookout.suspicion = min(lookout.suspicion + more, _OVERSHOOT)

    def begin_round(self, results: Results) -> None:
        size = sum(count for _, count, _ in results)
        self._tells_the_level = next((arm for arm, count, _ in results if results.is_mixed and 2 * count > size), -1)

    def add(self, seat: Seat, batch: Batch, gauge: Chances, *, is_leader: bool, now: int) -> None:
        """Add the batch to the seat, and forget the seat's past if it has changed."""
        lookout = self.lookouts.setdefault(seat.arm, _Lookout())
        if not (batch.pulls and batch.weight and seat.weight) or (is_leader and seat.arm == self._tells_the_level):
            if batch.weight:
                lookout.tails, lookout.surprise = [], 0.0
            seat.add(batch)
            return
        noise = gauge.noise_at(seat, seat.mean)
        lookout.noise = min(noise, _NOISE_GROWTH * lookout.noise) if lookout.tails and lookout.noise else noise
        lookout.suspicion = 0.0 if is_leader else self._suspicion_after(batch, lookout.suspicion, seat, gauge, now)
        seat.add(batch)
        lookout.extend(batch)
        judged = sorted(
            ((_surprise(it, seat, lookout.noise, gauge), it) for it in lookout.tails), key=lambda it: -it[0]
        )
        lookout.surprise, lookout.tails = judged[0][0], [tail for _, tail in judged[:_TAILS]]
        for surprise, tail in judged:
            if surprise > _ALARM and (gauge.has_lasting_bounds or tail.scatter.freedom >= _LEAST_FREEDOM):
                has_fallen = tail.total < seat.mean * tail.weight
                self.start_again(seat, tail, is_leaders_fall=is_leader and has_fallen, now=now)
                break

    def start_again(self, seat: Seat, since: Batch, *, is_leaders_fall: bool, now: int) -> None:
        seat.start_again(since)
        seat.is_veteran, self.changed = True, now
        if is_leaders_fall:
            self._has_leader_fallen = True
            for lookout in self.lookouts.values():
                lookout.suspicion = max(lookout.suspicion, _SUSPICION_AFTER_A_FALL)
        self.lookouts[seat.arm] = _Lookout()

    def take_the_alarm(self) -> bool:
        """Whether the leader has fallen since this was last asked."""
        has_fallen, self._has_leader_fallen = self._has_leader_fallen, False
        return has_fallen

    def keep_only(self, arms: Container[int]) -> None:
        for arm in [arm for arm in self.lookouts if arm not in arms]:
            del self.lookouts[arm]

    def renumber(self, new_index: Callable[[int], int | None]) -> None:
        self.lookouts = {new: it for arm, it in self.lookouts.items() if (new := new_index(arm)) is not None}

    def _interval(self, now: int) -> float:
        return sqrt(_SCALE * (max(now - self.changed, 0) + _LEAST_CALM))

    def _rise(self, seat: Seat, gauge: Chances, now: int) -> tuple[float, float]:
        """The mean that the seat is suspected of, and the evidence against that in one of its usual rewards."""
        least = _NEAR_TIES * max(len(self.lookouts), 4) / self._interval(now)
        noise = gauge.noise(seat, gauge.mu)
        if seat.mean < gauge.mu and (divergence := gauge.apart(seat.mean, gauge.mu, noise)) > least:
            return gauge.mu, divergence
        return gauge.above(seat.mean, least, noise), least

    def _suspicion_after(self, batch: Batch, suspicion: float, seat: Seat, gauge: Chances, now: int) -> float:
        risen, divergence = self._rise(seat, gauge, now)
        mean, noise = batch.total / batch.weight, gauge.noise(seat, gauge.mu)
        evidence = gauge.apart(mean, gauge.blurred(seat), noise) - gauge.apart(mean, risen, noise)
        if evidence == 0 or risen <= seat.mean:  # nothing could be better, or nothing varies
            evidence = -divergence
        return min(max(suspicion + batch.weight * evidence, _LEAST_SUSPICION), _MOST_SUSPICION)


def _surprise(tail: Batch, seat: Seat, noise: float, gauge: Chances) -> float:
    """The log-likelihood ratio of one mean for the tail and another for the rest, against one for both."""
    weight, total, noise = seat.weight - tail.weight, seat.total - tail.total, max(noise, tail.scatter.spread)
    if weight < 0.5:
        return 0.0
    parts = (tail.weight, tail.total), (weight, total)
    return sum(weight * gauge.apart(total / weight, seat.mean, noise) for weight, total in parts)
