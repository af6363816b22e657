"""The audit: when the leader pays less, has the traffic fallen, or the leader alone?

Theory of operation. The leader has most of each round, so its fall looks just like a fall of the level. That matters
once it pays less than its best rival would at the old level, and the difference is the *stake*. The rival then gets a
share of each round, larger the plainer the stake is. The two are compared within those rounds, until the rival is
found to be ahead by the stake, or not to be ahead at all.
"""

from math import isfinite
from typing import Any, Self

import attrs

from ._batch import NO_SCATTER, Batch
from ._gauges import Chances
from ._primitives import Results
from ._seats import Seat, Seats

# A stored snapshot must go on as it would have, so changing any number here needs a new snapshot version.
_EAGERNESS, _MOST_SHARE = 8, 0.8  # the rival's share of a round, for each unit of evidence that a pull would give
_URGENT = 0.25  # with this share, the answer is near, and the level is too much in doubt to learn by
_ALONE, _NOT_ALONE = 9, -3  # the log-likelihood ratios that end an audit
_MOST_IN_A_ROUND = 5  # so that one stall cannot end it


@attrs.define
class Audit:
    leader: int = -1
    rival: int = -1
    usual_pay: float = 0.0  # the leader's, at the highest level since the last audit
    pulls: int = 0  # the leader's, since it fell
    total: float = 0.0
    evidence: float = 0.0  # that it fell alone
    share: float = 0.0  # the rival's

    def to_json(self) -> list[Any]:
        return list(attrs.astuple(self))

    @classmethod
    def from_json(cls, stored: Any) -> Self:
        audit = cls(*stored)
        is_whole = all(type(it) is int for it in (audit.leader, audit.rival, audit.pulls))
        if not (is_whole and all(map(isfinite, stored)) and audit.pulls >= 0 <= audit.share <= _MOST_SHARE):
            raise ValueError("no run could have reached its audit")
        return audit

    @property
    def is_urgent(self) -> bool:
        return self.share >= _URGENT

    def hear(self, results: Results, seats: Seats, leader: Seat, expected: float, gauge: Chances) -> Batch | None:
        """Take a round in which the leader was `expected` to pay so much. Returns its batch if it has fallen alone."""
        batches = {arm: Batch(arm, n, n, paid, results.scatters.get(arm, NO_SCATTER)) for arm, n, paid in results if n}
        rivals = [seat for seat in seats.values() if seat.weight and seat is not leader]
        if leader.arm != self.leader or not rivals:
            self._close(leader.arm if leader.weight else -1, expected)
        if not (rivals and (its := batches.get(leader.arm))):
            return None
        rival = seats.get(self.rival) if self.pulls else None
        rival = rival or max(rivals, key=lambda seat: seat.low)
        self.rival, rivals_pay = (
            rival.arm,
            min(gauge.alongside(rival.mean, leader.mean, self.usual_pay), self.usual_pay),
        )
        if self.pulls and (rivals_batch := batches.get(rival.arm)):
            noise = self._noise(rival, rivals_pay, gauge)
            self._compare(its, rivals_batch, rivals_pay - self.total / self.pulls, noise)
        if self.evidence > _ALONE:
            return its
        if self.evidence < _NOT_ALONE:
            self._close(leader.arm, its.total / its.pulls if self.is_urgent else expected)
        else:
            self._follow_the_fall(its, rival, rivals_pay, gauge)
        if not self.pulls:
            self._close(leader.arm, max(self.usual_pay, min(expected, its.total / its.pulls)))
        return None

    def _close(self, leader: int, usual_pay: float) -> None:
        self.leader, self.usual_pay = leader, usual_pay
        self.pulls, self.total, self.evidence, self.share = 0, 0.0, 0.0, 0.0

    def _noise(self, rival: Seat, rivals_pay: float, gauge: Chances) -> float:
        return max(gauge.noise_at(rival, pay) for pay in (rivals_pay, (rivals_pay + self.total / self.pulls) / 2))

    def _compare(self, leaders: Batch, rivals: Batch, stake: float, noise: float) -> None:
        if noise := max(noise, leaders.scatter.spread, rivals.scatter.spread):
            ahead = rivals.total / rivals.pulls - leaders.total / leaders.pulls
            pulls = leaders.pulls * rivals.pulls / (leaders.pulls + rivals.pulls)
            evidence = pulls * min(stake / noise, 1e6) * ((ahead - stake / 2) / noise)
            self.evidence += max(min(evidence, _MOST_IN_A_ROUND), -_ALONE)

    def _follow_the_fall(self, latest: Batch, rival: Seat, rivals_pay: float, gauge: Chances) -> None:
        """It goes back to where it is plainest: to its start, or only to this round."""
        noise = max(gauge.noise_at(rival, rivals_pay), latest.scatter.spread)

        def plainness(fall: tuple[int, float]) -> float:
            pulls, total = fall
            return pulls * gauge.apart(total / pulls, rivals_pay, noise) if total < pulls * rivals_pay else 0.0

        alone, joined = (latest.pulls, latest.total), (self.pulls + latest.pulls, self.total + latest.total)
        fall = max(joined, alone, key=plainness)
        if not plainness(fall) or (self.is_urgent and not plainness(alone)):
            self.pulls = 0
            return
        self.pulls, self.total = fall
        self.share = min(_EAGERNESS * max(plainness(fall) - 2, 0) / self.pulls, _MOST_SHARE)
