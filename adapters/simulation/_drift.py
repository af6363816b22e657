"""Arms whose means change during a run."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from coroband import _checks

from ._arms import Arms, Floats
from ._moving import MovingArms


class DriftingArms(Arms):
    """Arms that behave as each of `phases` in turn, for `period` pulls, and then start again.

    >>> from coroband.adapters.simulation import BernoulliArms
    >>> arms = DriftingArms([BernoulliArms([0.5, 0.1]), BernoulliArms([0.5, 0.9])], period=1000)
    >>> arms.at(999).best_mean, arms.at(1000).best_mean
    (0.5, 0.9)

    Regret is measured against the best arm of the moment. `mean` and `best_mean` are those at the start.
    """

    def __init__(self, phases: Sequence[Arms], period: float) -> None:
        self.period = _checks.whole("period", period)
        if not (isinstance(phases, Sequence) and phases and all(isinstance(phase, Arms) for phase in phases)):
            raise TypeError(f"phases must be a list of arms, such as BernoulliArms, not {_checks.shown(phases)}")
        if len(sizes := {len(phase) for phase in phases}) > 1:
            raise ValueError(f"every phase must have the same number of arms, not {sorted(sizes)}")
        if any(isinstance(phase, DriftingArms | MovingArms) for phase in phases):
            raise ValueError("these arms drift already, or their level moves; give arms that stay as they are")
        if len({phase.minimize for phase in phases}) > 1:
            raise ValueError("some phases pay costs and others rewards; give phases of one kind")
        self.phases, self._shift = tuple(phases), 0
        self.best_mean, self.names, self.minimize = phases[0].best_mean, phases[0].names, phases[0].minimize
        ends = [end for phase in phases for end in phase.bounds or ()]
        self.bounds = (min(ends), max(ends)) if all(phase.bounds for phase in phases) else None

    @classmethod
    def rotating(cls, arms: Arms, period: float) -> Self:
        """After each `period` pulls, the rewards move along by 30% of the arms, and by one at the least."""
        drifting = cls([arms], period)
        drifting._shift = max(1, 3 * len(arms) // 10)
        return drifting

    def at(self, pull: int) -> Arms:
        changes = pull // self.period
        phase = self.phases[changes % len(self.phases)]
        return _Shifted(phase, changes * self._shift) if self._shift else phase

    def __len__(self) -> int:
        return len(self.phases[0])

    def mean(self, arm: int) -> float:
        return self.phases[0].mean(arm)

    def rewards(self, rng: np.random.Generator, arm: int, count: int) -> Floats:
        return self.phases[0].rewards(rng, arm, count)


class _Shifted(Arms):
    def __init__(self, arms: Arms, shift: int) -> None:
        self._arms, self.best_mean, self.bounds = arms, arms.best_mean, arms.bounds
        self._shift, self.minimize = shift, arms.minimize

    def _source(self, arm: int) -> int:
        return (arm - self._shift) % len(self._arms)

    def _at_level(self, level: float) -> Arms:
        return _Shifted(self._arms._at_level(level), self._shift)  # noqa: SLF001

    def __len__(self) -> int:
        return len(self._arms)

    def mean(self, arm: int) -> float:
        return self._arms.mean(self._source(arm))

    def rewards(self, rng: np.random.Generator, arm: int, count: int) -> Floats:
        return self._arms.rewards(rng, self._source(arm), count)

    def total(self, rng: np.random.Generator, arm: int, count: int) -> float:
        return self._arms.total(rng, self._source(arm), count)


def stretches(arms: Arms, start: int, count: int) -> Iterator[tuple[Arms, int]]:
    """`count` pulls from pull `start`, cut where the arms change."""
    while count:
        length = min(count, arms.period - start % arms.period) if isinstance(arms, DriftingArms) else count
        yield arms.at(start), length
        start, count = start + length, count - length
