"""`Traffic`: one run's pulls, in the order served, with their rewards and their regret."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice, repeat

import numpy as np

from coroband import Round
from coroband._checks import Bounds

from ._arms import Arms
from ._drift import stretches
from ._moving import AtLevel, MovingArms

_LOGGED_AT_ONCE = 256  # pulls, which are drawn at one level


class Traffic:
    """Totals come out as the policy takes them: a cost is mirrored in its `bounds`."""

    def __init__(
        self,
        arms: Arms,
        bounds: Bounds,
        marks: Sequence[int],
        rng: np.random.Generator,
        log: Callable[[int, float], object] | None,
        progress: Callable[[float], object] | None,
    ) -> None:
        self._arms = arms
        self._phase = int(rng.integers(arms.cycle)) if isinstance(arms, MovingArms) and arms.cycle else 0
        self._bounds, self._marks, self._rng, self._log, self._progress = bounds, marks, rng, log, progress
        self.pulls, self.regret, self.reward = 0, 0.0, 0.0
        self.curve: list[tuple[int, float]] = []

    @property
    def left(self) -> int:
        return self._marks[-1] - self.pulls

    def pull(self, arm: int, times: int) -> float:
        """The total of so many pulls of one arm in a row."""
        return sum(self._serve(now, {arm: length}, repeat(arm, length))[arm] for now, length in self._stretches(times))

    def mix(self, round: Round) -> Iterator[tuple[int, int, float]]:
        """Serve as much of a round as the run has room for, as (arm, count, total) for each stretch of it."""
        served, before, order = 0, Counter[int](), iter(round)
        for now, length in self._stretches(min(round.size, self.left)):
            so_far = round.among_first(served := served + length)
            counts, before = so_far - before, so_far
            totals = self._serve(now, counts, islice(order, length))
            yield from ((arm, count, totals[arm]) for arm, count in counts.items())

    def _stretches(self, count: int) -> Iterator[tuple[Arms, int]]:
        """The next pulls, cut where the arms change. Serve each stretch before asking for the next."""
        arms, end = self._arms, self.pulls + count
        while self.pulls < end:
            most = min(end - self.pulls, _LOGGED_AT_ONCE) if self._log else end - self.pulls
            if not isinstance(arms, MovingArms):
                yield from stretches(arms, self.pulls, most)
                continue
            for now, length in stretches(arms.base, self.pulls, most):
                yield AtLevel(now, arms.level(self._phase + self.pulls, length)), length

    def _serve(self, now: Arms, counts: Mapping[int, int], order: Iterable[int]) -> dict[int, float]:
        if self._log is None:
            totals = {arm: now.total(self._rng, arm, count) for arm, count in counts.items()}
        else:
            rewards = {arm: now.rewards(self._rng, arm, count).tolist() for arm, count in counts.items()}
            totals = {arm: float(sum(its)) for arm, its in rewards.items()}
            for arm in order:
                self._log(arm, rewards[arm].pop())
        self.reward += sum(totals.values())
        self._advance(sum(counts.values()), sum(n * abs(now.best_mean - now.mean(arm)) for arm, n in counts.items()))
        if self._arms.minimize:
            return {arm: counts[arm] * sum(self._bounds) - total for arm, total in totals.items()}
        return totals

    def _advance(self, pulls: int, regret: float) -> None:
        while len(self.curve) < len(self._marks) and (mark := self._marks[len(self.curve)]) <= self.pulls + pulls:
            self.curve.append((mark, self.regret + regret * ((mark - self.pulls) / pulls)))
            if self._progress:
                self._progress(mark / self._marks[-1])
        self.pulls, self.regret = self.pulls + pulls, self.regret + regret
