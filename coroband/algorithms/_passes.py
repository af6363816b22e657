"""league's passes: which arm is next, with how much patience, and whether looking can pay."""

from collections.abc import Callable
from math import inf, log, sqrt

from .._randomness import shuffled
from ._league_state import FIRST_PATIENCE, LeagueState

# A stored snapshot must go on as it would have, so changing any number here needs a new snapshot version.
GROWTH = 4  # of the patience between passes, which makes about log T of them
_BUDGET = 1 / 16  # with few pulls an arm, the most of the reward that goes on looking
_AMPLE = 100  # with this many pulls an arm, the first pass sees every arm whatever that costs
_RAMP = 256  # after this many pulls an arm, the leader is known well enough to make testing faster


class Passes:
    __slots__ = ("_arm_at", "_arms", "_given_half_life", "_horizon", "_is_finite", "_s", "_seats", "_seed")

    def __init__(
        self, s: LeagueState, arms: int, horizon: int | None, seats: int, half_life: float | None, seed: int
    ) -> None:
        self._s, self._arms, self._seats, self._seed = s, arms, seats, seed
        self._horizon, self._given_half_life = horizon, half_life
        self._is_finite = horizon is not None and not (half_life or s.watch)
        self._arm_at: Callable[[int], int] | None = None
        s.arms, s.seed, s.memory = arms, seed, half_life / log(2) if half_life else inf
        if not s.seats:
            first = map(self.arm_at, range(min(arms, seats)))
            s.seats.update({arm: s.seats.of(arm, is_veteran=arms <= seats) for arm in first})
            s.place = len(s.seats)

    @property
    def _half_life(self) -> float | None:
        """Of what is known of the arms with no seat, which only another pass can check."""
        return self._s.watch.half_life(self._s.played) if self._s.watch else self._given_half_life

    def arm_at(self, place: int) -> int:
        self._arm_at = self._arm_at or shuffled(self._arms, self._seed, self._s.passes)
        return self._arm_at(place % self._arms)

    def next_arm(self) -> int | None:
        """The pass's next arm that has no seat and no order out, unless the pass is over or has to pause."""
        s = self._s
        while s.place < self._arms and not self.should_pause():
            if (arm := self.arm_at(s.place)) not in s.seats and arm not in s.news.out:
                return arm
            s.place += 1
        return None

    def wait(self) -> float:
        """The pulls until the next pass is due."""
        s = self._s
        if s.place < self._arms or len(s.seats) == self._arms:
            return inf
        if self.found_only_ties():
            return 0
        if self._is_at_top_patience():
            return s.began + self._half_life - s.played if self._half_life else inf
        # With no horizon to pay for it, the next pass waits until it is a small part of the pulls so far.
        return 0 if self._is_finite else 2 * self._arms * s.patience - s.pulls

    def is_due(self, wait: float, wait_with_a_horizon: float) -> bool:
        """In rounds, the next pass waits for so many pulls for each arm and unit of this one's patience."""
        s = self._s
        if self._half_life and s.played >= s.began + self._half_life:
            return True
        pulls = (wait_with_a_horizon if self._is_finite else wait) * self._arms * s.patience
        return not self._is_at_top_patience() and s.pulls >= pulls

    def begin(self) -> None:
        s = self._s
        # More passes find a lone good arm sooner than more patience does, and a lag's pulls are there to be used.
        patience = max(s.patience * (2 if self.found_only_ties() else GROWTH), s.news.lag / (2 * self._seats))
        self.begin_with(inf if 2 * patience > self._top_patience() else patience)

    def begin_with(self, patience: float) -> None:
        s = self._s
        s.patience, self._arm_at = min(patience, self._top_patience()), None
        s.opened_weight, s.opened_total = s.opened_weight / GROWTH, s.opened_total / GROWTH
        s.passes, s.place, s.began, s.pass_spent, s.pass_pulls = s.passes + 1, 0, s.played, 0.0, 0
        for seat in s.seats.values():
            seat.is_veteran = True

    def begin_after_a_fall(self) -> None:
        """The arms that the leader beat may beat it now."""
        if self._arms > self._seats:
            self.begin_with(GROWTH * FIRST_PATIENCE)
            self._s.spent = 0.0

    def count_observed_arm(self) -> None:
        """History of every arm is as good as a pass, with the patience of its pulls an arm."""
        s = self._s
        s.observed += 1
        if s.observed == self._arms > self._seats:
            s.patience = max(s.patience, min(s.news.history / self._arms, self._top_patience()))
            s.place = self._arms

    def veteran_patience(self) -> float:
        """kl_moss's T/K in the end. Before that it would hold up the passes, or be spent on the leader's error."""
        s = self._s
        if self._arms > self._seats:
            is_over = self._is_finite and s.place >= self._arms and self.wait() == inf
            return max(s.patience, self._pulls_an_arm()) if is_over else s.patience / 2
        each = (self.unfaded(s.pulls) + 1) / self._arms
        wanted = each * max(0.5, each / _RAMP) if self._is_finite else each / 2
        # Rounded up to a power of two, so that the seats' bounds need not change with every pull.
        rounded = max(float(1 << int(wanted).bit_length()), FIRST_PATIENCE)
        return min(rounded, self._pulls_an_arm()) if self._is_finite else rounded

    def unfaded(self, pulls: float) -> float:
        return min(pulls, half_life / log(2)) if (half_life := self._half_life) else pulls

    def found_only_ties(self) -> bool:
        """If this pass's arms were within a standard error of the leader, looking again costs next to nothing."""
        s = self._s
        if self._half_life or self._arms <= self._seats or s.pass_pulls <= self._arms:
            return False
        return s.pass_spent < s.pass_pulls * s.gauge.spread / sqrt(s.patience)

    def should_pause(self) -> bool:
        """Whether looking has cost more than the budget, or than a better arm could give back in twice the pulls."""
        s = self._s
        so_far, left = self.unfaded(s.played), s.pulls_left(self._horizon)
        span, outlook = (left + so_far, left) if self._is_finite else (so_far, so_far)
        worth, headroom = s.gauge.stakes(usual_loss=s.pass_spent / (s.pass_pulls or 1))
        if span < _AMPLE * self._arms:
            if s.spent > _BUDGET * outlook * worth:
                return True
        elif not s.passes:
            return False
        return s.spent > headroom * min(left, 2 * so_far)

    def _is_at_top_patience(self) -> bool:
        """Under a watch the top keeps rising, and a little more patience is not worth a pass."""
        return self._s.patience * (GROWTH if self._s.watch else 1) >= self._top_patience()

    def _top_patience(self) -> float:
        """A newcomer with more patience than this would cost more than it could win back."""
        most = GROWTH * self._half_life / self._arms if self._half_life else self._pulls_an_arm() / GROWTH
        return max(most, FIRST_PATIENCE)

    def _pulls_an_arm(self) -> float:
        return inf if self._horizon is None else (self._horizon + self._s.news.history) / self._arms
