"""league's rounds: a slice for looking at other arms, and the rest split among the seats by their chance of being best.

With rewards on their way, a second look at an arm is far off. So an opening is long enough to be the whole of a
newcomer's test: it gets more pulls only while its mean is above the leader's. docs/league.md has the argument.
"""

from collections import Counter
from math import ceil, erfc, log1p, sqrt

from .._confidence import bernoulli_kl
from .._randomness import random_word
from ._passes import GROWTH, LeagueState, Passes
from ._seats import Seat

# A stored snapshot must go on as it would have, so changing any number here needs a new snapshot version.
_NARROWING, _NARROWING_WITH_PASSES = 1.3, 1.9  # of the doubt in a mean: the true chance spends too much on near ties
_LEADERS_DOUBT = 4  # the leader's error is in every comparison at once, so it counts several times
_AS_IF_MADE = 1 / 3  # the share of an arm's pulls that are out which count as made
_GROWTH_IN_A_LAG = 2  # with passes, the most pulls that a seat has out, over its weight
_LOOKING = 0.8  # the most of a round that goes to openings
_BREADTH = 4  # openings in a round, for each seat
_EVIDENCE = 0.22  # n·KL of an opening against a usual newcomer, which few of those pass and a better arm mostly does
_TIED = 0.8  # when patience·KL is under this, a pass costs next to nothing, and the next follows at once
_WAIT, _WAIT_WITH_A_HORIZON = 4, 0.4  # a pass is due after so many pulls for each arm and unit of patience
_LAGS_OF_PATIENCE = 6  # for all the seats together, at the least
_TRIAL = 4  # the successes that the leader would have in the opening of an arm that was added


class Splits:
    __slots__ = ("_arms", "_passes", "_s", "_seats")

    def __init__(self, s: LeagueState, passes: Passes, arms: int, seats: int) -> None:
        self._s, self._passes, self._arms, self._seats = s, passes, arms, seats

    def next_split(self, leader: Seat, mu: float) -> dict[int, int]:
        s, size = self._s, self._s.news.round_size
        if leader.count and self._is_pass_due(mu):
            patience = s.patience * (1 if self._found_only_ties(mu) else GROWTH)
            self._passes.begin_with(max(patience, _LAGS_OF_PATIENCE * s.news.lag / self._seats))
        if not leader.count:
            return self._spread(size)
        chance = random_word(s.seed, s.pulls + s.news.pulls_out) / 2**64  # for rounding, so that small shares add up
        pulls = self._openings(size, leader, mu, chance)
        pulls.update(self._rivals(size - pulls.total(), leader, mu, chance))
        return +(Counter({leader.arm: size - pulls.total()}) + pulls)

    def _spread(self, size: int) -> dict[int, int]:
        """Until a reward comes, every arm is as good as any other. A result may be forgotten, so they are few."""
        s, pulls = self._s, Counter[int]()
        if self._arms <= self._seats:
            arms = sorted(map(self._passes.arm_at, range(self._arms)), key=lambda arm: s.news.out.get(arm, 0))
            return {arm: times for at, arm in enumerate(reversed(arms)) if (times := (size + at) // self._arms)}
        each = 0.75 * s.news.lag / min(self._arms, 10 * self._seats)
        each = ceil(max(each, size / min(self._arms, _BREADTH * self._seats)))
        unopened = [arm for arm in reversed(s.seats) if arm not in s.news.out]
        for start in range(0, size, each):
            pulls[unopened.pop() if unopened else self._next_in_the_pass()] += min(each, size - start)
        return pulls

    def _openings(self, size: int, leader: Seat, mu: float, chance: float) -> Counter[int]:
        """First for arms that were added and seats that know nothing, and then for the pass's next arms."""
        s, pulls, left = self._s, Counter[int](), size
        each = round(max(0.8 / -log1p(-mu), min(s.patience / GROWTH, _EVIDENCE / self._usual_divergence(mu)))) or 1
        while s.added and left and len(pulls) < self._seats:
            arm, s.added = self._arms - s.added, s.added - 1
            s.seats.setdefault(arm, Seat(arm, is_veteran=True))
            pulls[arm] = min(max(each, round(_TRIAL / mu)), left)
            left -= pulls[arm]
        unopened = [arm for arm, seat in s.seats.items() if not (seat.count or arm in s.news.out or arm in pulls)]
        for arm in unopened:
            pulls[arm] = min(each, left)
            left -= pulls[arm]
        if left and s.place < self._arms and not self._passes.should_pause(mu):
            newcomers = (seat for seat in s.seats.values() if not (seat.is_veteran or seat is leader))
            busy = sum(seat.total > mu * seat.count for seat in newcomers)
            count = left * _LOOKING * (1 - busy / self._seats) / min(each, left)
            end = len(pulls) + min(int(count + chance), _BREADTH * self._seats)
            while left and len(pulls) < end and s.place < self._arms:
                if not ((arm := self._next_in_the_pass()) in s.seats or arm in s.news.out or arm in pulls):
                    pulls[arm] = min(each, left)
                    left -= pulls[arm]
        return pulls

    def _next_in_the_pass(self) -> int:
        self._s.place += 1
        return self._passes.arm_at(self._s.place - 1)

    def _rivals(self, size: int, leader: Seat, mu: float, carry: float) -> dict[int, int]:
        """Each seat's pulls are to the leader's as its odds of being better."""
        s, pulls = self._s, {}
        odds = {seat: self._odds(seat, leader, mu) for seat in s.seats.values() if seat.count and seat is not leader}
        unit = size / (1 + sum(odds.values()))
        for seat, its_odds in odds.items():
            wanted = unit * its_odds
            if self._arms > self._seats:  # most that look good are lucky, and the others need the pulls
                wanted = min(wanted, max(_GROWTH_IN_A_LAG * (seat.count + 1 / mu) - s.news.out.get(seat.arm, 0), 0))
            times, carry = divmod(wanted + carry, 1)
            pulls[seat.arm] = min(int(times), size)
            size -= pulls[seat.arm]
        return pulls

    def _odds(self, seat: Seat, leader: Seat, mu: float) -> float:
        """Φ(−z)/Φ(z), where z is how many standard errors it is behind, and 1 if it is ahead."""
        s, mean = self._s, seat.total / seat.count
        if mean > mu:
            return 1.0
        if not (seat.is_veteran or s.place >= self._arms):
            return 0.0
        its, leaders = (it.count + _AS_IF_MADE * s.news.out.get(it.arm, 0) for it in (seat, leader))
        evidence = max(bernoulli_kl(mean, mu), 0) / (1 / its + _LEADERS_DOUBT / leaders)  # z²/2
        chance = erfc(sqrt(evidence) * (_NARROWING if self._arms <= self._seats else _NARROWING_WITH_PASSES)) / 2
        return chance / (1 - chance)

    def _is_pass_due(self, mu: float) -> bool:
        if self._s.place < self._arms or self._arms <= self._seats:
            return False
        return self._found_only_ties(mu) or self._passes.is_due(_WAIT, _WAIT_WITH_A_HORIZON)

    def _found_only_ties(self, mu: float) -> bool:
        return self._s.opened_weight > 0 and self._s.patience * self._usual_divergence(mu) < _TIED

    def _usual_divergence(self, mu: float) -> float:
        """KL from the recent openings' mean to the leader's."""
        s = self._s
        mean = s.opened_total / s.opened_weight if s.opened_weight else mu
        return max(bernoulli_kl(min(mean, mu), mu), 1e-12)
