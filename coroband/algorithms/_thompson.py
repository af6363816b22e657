"""Thompson sampling: draw from each arm's Beta(1 + successes, 1 + failures), and play the highest draw.

A reward r between 0 and 1 counts as a success with probability r, as in Agrawal and Goyal, "Analysis of
Thompson Sampling for the Multi-armed Bandit Problem" (2012).
"""

from typing import Any

import attrs

from ._primitives import Algorithm
from ._table import Table


@attrs.define(eq=False)
class PosteriorState(Table):
    arm: int = -1  # drawn and not yet answered
    rng: Any = None

    def is_consistent(self, arms: int) -> bool:
        return -1 <= self.arm < arms and super().is_consistent(arms)


def thompson(arms: int, horizon: int | None = None, *, seed: int = 0, state: PosteriorState | None = None) -> Algorithm:
    """Thompson sampling with a uniform prior."""
    import numpy as np

    s = state or PosteriorState.empty(arms)
    s.rng = s.rng or np.random.Generator(np.random.PCG64(seed))
    shapes = 1 + np.concatenate([s.totals, s.counts - s.totals])
    draws = np.empty(2 * arms)
    for_success, for_failure = draws[:arms], draws[arms:]
    while s.pulls != horizon:
        if s.arm < 0:
            # A Beta draw is X/(X+Y) for gamma draws X and Y, so X/Y puts the arms in the same order.
            s.rng.standard_gamma(shapes, out=draws)
            s.arm = int((for_success / for_failure).argmax())
        reward = yield s.arm
        success = reward >= 1 or (reward > 0 and s.rng.random() < reward)
        s.add(s.arm, 1, float(success))
        shapes[s.arm if success else arms + s.arm] += 1
        s.arm = -1
