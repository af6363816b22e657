"""league's state, and its passes: which arm is next, with how much patience, and whether looking can pay."""

from collections.abc import Callable, Iterable
from math import inf, log, sqrt
from typing import Any

import attrs

from .._checks import real
from .._randomness import shuffled
from ._primitives import Weighed
from ._seats import Seat, Seats
from ._state import LateState, within

# A stored snapshot must go on as it would have, so changing any number here needs a new snapshot version.
_FIRST_PATIENCE = 32.0  # the first pass only has to find a fair leader cheaply
GROWTH = 4  # of the patience between passes, which makes about log T of them
_BUDGET = 1 / 16  # with few pulls an arm, the most of the reward that goes on looking
_AMPLE = 100  # with this many pulls an arm, the first pass sees every arm whatever that costs
_RAMP = 256  # after this many pulls an arm, the leader is known well enough to make testing faster


@attrs.define(eq=False)
class LeagueState(LateState):
    patience: float = _FIRST_PATIENCE
    passes: int = 0  # finished
    place: int = 0  # in this pass's order
    began: int = 0  # the pulls made when this pass began
    spent: float = 0.0  # what the challengers' pulls would have earned on the leader, less what they did
    pass_spent: float = 0.0  # the same in this pass
    pass_pulls: int = 0  # the challengers' pulls in this pass
    faded: int = 0  # the pulls made when the seats last faded
    added: int = 0  # the last arms, which were added and have had no opening yet
    observed: int = 0  # arms that history has told of
    seats: Seats = attrs.field(factory=Seats)
    opened_weight: float = attrs.field(init=False, default=0.0)  # of the recent passes' openings in mixed rounds
    opened_total: float = attrs.field(init=False, default=0.0)

    @property
    def best(self) -> int:
        return self.leader().arm

    @property
    def remembered(self) -> float:
        return sum(seat.pulls for seat in self.seats.values())

    def leader(self) -> Seat:
        """In rounds, many openings come at once. Where rewards are rare, one of them is nearly always lucky enough to
        pass a well-known arm's lower bound. So each seat is judged as if it had also waited a usual arm's time for a
        reward, in vain.
        """
        if not self.opened_total or self.arms <= len(self.seats):
            return self.seats.leader()
        return self.seats.leader(idle_pulls=max(self.opened_weight / self.opened_total - 2, 0))  # a fair coin waits 2

    @property
    def played(self) -> int:
        """The rewards that were not history."""
        return self.pulls - self.news.history

    def rows(self) -> Iterable[Weighed]:
        return [(seat.arm, seat.pulls, seat.weight, seat.total) for seat in self.seats.values()]

    def tally(self, arm: int) -> tuple[float, float]:
        seat = self.seats.get(arm)
        return (seat.weight, seat.total) if seat else (0.0, 0.0)

    def mixed_to_json(self) -> Any:
        return [self.opened_weight, self.opened_total, [seat.pulls for seat in self.seats.values()]]

    def mixed_from_json(self, stored: Any) -> None:
        self.opened_weight, self.opened_total = (real("a sum of openings", it, 0, inf) for it in stored[:2])
        for seat, pulls in zip(self.seats.values(), stored[2], strict=True):
            seat.pulls = pulls if real("a seat's pulls", pulls, 0, self.pulls) else 0

    def is_consistent(self, arms: int) -> bool:
        return (
            self.seats.are_consistent(arms)
            and _FIRST_PATIENCE <= self.patience < 1e40
            and all(0 <= pulls <= self.pulls for pulls in (self.began, self.pass_pulls, self.faded, self.observed))
            and all(within(abs(spent), self.pulls) for spent in (self.spent, self.pass_spent))
            and min(self.passes, self.place) >= 0
            and 0 <= self.added <= arms
        )

    def change_arms(self, added: int, new_index: Callable[[int], int | None]) -> None:
        """Renumber the seats. The last `added` arms have still to be opened."""
        if new_index(self.best) is None:
            self.place = 0  # the arms that this leader beat deserve another look
        seats = [(new_index(seat.arm), seat) for seat in self.seats.values()]
        self.seats = Seats({arm: attrs.evolve(seat, arm=arm) for arm, seat in seats if arm is not None})
        self.added = added


class Passes:
    __slots__ = ("_arm_at", "_arms", "_half_life", "_horizon", "_is_finite", "_s", "_seats", "_seed")

    def __init__(
        self, s: LeagueState, arms: int, horizon: int | None, seats: int, half_life: float | None, seed: int
    ) -> None:
        self._s, self._arms, self._seats, self._seed = s, arms, seats, seed
        self._horizon, self._half_life, self._is_finite = horizon, half_life, horizon is not None and not half_life
        self._arm_at: Callable[[int], int] | None = None
        s.arms, s.seed, s.memory = arms, seed, self.unfaded(inf)
        if not s.seats:
            first = map(self.arm_at, range(min(arms, seats)))
            s.seats.update({arm: Seat(arm, is_veteran=arms <= seats) for arm in first})
            s.place = len(s.seats)

    def arm_at(self, place: int) -> int:
        self._arm_at = self._arm_at or shuffled(self._arms, self._seed, self._s.passes)
        return self._arm_at(place % self._arms)

    def next_arm(self, mu: float) -> int | None:
        """The pass's next arm that has no seat and no order out, unless the pass is over or has to pause."""
        s = self._s
        while s.place < self._arms and not self.should_pause(mu):
            if (arm := self.arm_at(s.place)) not in s.seats and arm not in s.news.out:
                return arm
            s.place += 1
        return None

    def wait(self, mu: float) -> float:
        """The pulls until the next pass is due."""
        s = self._s
        if s.place < self._arms or len(s.seats) == self._arms:
            return inf
        if self.found_only_ties(mu):
            return 0
        if s.patience >= self._top_patience():
            return s.began + self._half_life - s.played if self._half_life else inf
        # With no horizon to pay for it, the next pass waits until it is a small part of the pulls so far.
        return 0 if self._is_finite else 2 * self._arms * s.patience - s.pulls

    def is_due(self, wait: float, wait_with_a_horizon: float) -> bool:
        """In rounds, the next pass waits for so many pulls for each arm and unit of this one's patience."""
        s = self._s
        if self._half_life and s.played >= s.began + self._half_life:
            return True
        pulls = (wait_with_a_horizon if self._is_finite else wait) * self._arms * s.patience
        return s.patience < self._top_patience() and s.pulls >= pulls

    def begin(self, mu: float) -> None:
        s = self._s
        # More passes find a lone good arm sooner than more patience does, and a lag's pulls are there to be used.
        patience = max(s.patience * (2 if self.found_only_ties(mu) else GROWTH), s.news.lag / (2 * self._seats))
        self.begin_with(inf if 2 * patience > self._top_patience() else patience)

    def begin_with(self, patience: float) -> None:
        s = self._s
        s.patience, self._arm_at = min(patience, self._top_patience()), None
        s.opened_weight, s.opened_total = s.opened_weight / GROWTH, s.opened_total / GROWTH
        s.passes, s.place, s.began, s.pass_spent, s.pass_pulls = s.passes + 1, 0, s.played, 0.0, 0
        for seat in s.seats.values():
            seat.is_veteran = True

    def count_observed_arm(self) -> None:
        """History of every arm is as good as a pass, with the patience of its pulls an arm."""
        s = self._s
        s.observed += 1
        if s.observed == self._arms > self._seats:
            s.patience = max(s.patience, min(s.news.history / self._arms, self._top_patience()))
            s.place = self._arms

    def veteran_patience(self, mu: float) -> float:
        """kl_moss's T/K in the end. Before that it would hold up the passes, or be spent on the leader's error."""
        s = self._s
        if self._arms > self._seats:
            is_over = self._is_finite and s.place >= self._arms and self.wait(mu) == inf
            return max(s.patience, self._pulls_an_arm()) if is_over else s.patience / 2
        each = (self.unfaded(s.pulls) + 1) / self._arms
        wanted = each * max(0.5, each / _RAMP) if self._is_finite else each / 2
        # Rounded up to a power of two, so that the seats' bounds need not change with every pull.
        rounded = max(float(1 << int(wanted).bit_length()), _FIRST_PATIENCE)
        return min(rounded, self._pulls_an_arm()) if self._is_finite else rounded

    def unfaded(self, pulls: float) -> float:
        return min(pulls, self._half_life / log(2)) if self._half_life else pulls

    def found_only_ties(self, mu: float) -> bool:
        """If this pass's arms were within a standard error of the leader, looking again costs next to nothing."""
        s = self._s
        if self._half_life or self._arms <= self._seats or s.pass_pulls <= self._arms:
            return False
        return s.pass_spent < s.pass_pulls * sqrt(mu * (1 - mu) / s.patience)

    def should_pause(self, mu: float) -> bool:
        """Whether looking has cost more than the budget, or than a better arm could give back in twice the pulls."""
        s = self._s
        so_far, left = self.unfaded(s.played), s.pulls_left(self._horizon)
        span, outlook = (left + so_far, left) if self._is_finite else (so_far, so_far)
        if span < _AMPLE * self._arms:
            if s.spent > _BUDGET * outlook * mu:
                return True
        elif not s.passes:
            return False
        return s.spent > (1 - mu) * min(left, 2 * so_far)

    def _top_patience(self) -> float:
        """A newcomer with more patience than this would cost more than it could win back."""
        most = GROWTH * self._half_life / self._arms if self._half_life else self._pulls_an_arm() / GROWTH
        return max(most, _FIRST_PATIENCE)

    def _pulls_an_arm(self) -> float:
        return inf if self._horizon is None else (self._horizon + self._s.news.history) / self._arms
