"""ε-greedy: try each arm once, then play a random arm with probability ε, and otherwise the highest mean.

Sutton and Barto, "Reinforcement Learning: An Introduction" (2018), section 2.2.
"""

from .._randomness import random_below, random_word
from ._primitives import Algorithm
from ._table import TableOfMeans, any_of, try_each_arm


def epsilon_greedy(
    arms: int, horizon: int | None = None, *, epsilon: float = 0.1, seed: int = 0, state: TableOfMeans | None = None
) -> Algorithm:
    """ε-greedy with a constant ε."""
    s = state or TableOfMeans.empty(arms)
    yield from try_each_arm(s, horizon, seed)
    means = s.means()
    leader, ceiling = 0, 2.0  # no other arm's mean is above the ceiling, which saves most searches
    while s.pulls != horizon:
        if random_word(seed, 2 * s.pulls) < epsilon * 2.0**64:
            arm = random_below(arms, seed, 2 * s.pulls + 1)
        elif means.item(leader) > ceiling:
            arm = leader
        else:
            arm = leader = int(means.argmax())
            top, means[leader] = means.item(leader), -1.0
            ceiling, means[leader] = means.item(means.argmax()), top
            if ceiling == top:
                arm = any_of(means == top, seed, 2 * s.pulls + 1)
        count, total = s.add(arm, 1, (yield arm))
        means[arm] = mean = total / count
        if arm != leader and mean > ceiling:
            ceiling = mean
