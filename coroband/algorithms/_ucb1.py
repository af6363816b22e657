"""UCB1: try each arm once, then play the highest mean + sqrt(2 ln t / n), after t pulls in all.

Auer, Cesa-Bianchi and Fischer, "Finite-time Analysis of the Multiarmed Bandit Problem" (2002).
"""

import math

from ._primitives import Algorithm, pull
from ._table import Table, any_of, try_each_arm


def ucb1(arms: int, horizon: int | None = None, *, seed: int = 0, state: Table | None = None) -> Algorithm:
    """UCB1. The seed only orders the first pulls and breaks ties."""
    s = state or Table.empty(arms)
    yield from try_each_arm(s, horizon, seed)
    means, spreads = s.means(), 1 / s.counts.clip(1) ** 0.5
    while s.pulls != horizon:
        width = math.sqrt(2 * math.log(s.pulls))
        indices = spreads * width
        indices += means
        arm = int(indices.argmax())
        top, indices[arm] = indices.item(arm), 0.0
        lead = top - indices.item(indices.argmax())
        if lead and arms > 1:
            # With each pull its index falls by at most top/n, and any other rises by at most 1/(t·width).
            times = 1 + int(0.999 * lead / (top / s.counts.item(arm) + 1 / (s.pulls * width)))
        else:
            indices[arm] = top
            arm, times = any_of(indices == top, seed, s.pulls), 1 if arms > 1 else s.pulls
        if horizon is not None:
            times = min(times, horizon - s.pulls)
        reward = (yield arm) if times == 1 else (yield from pull(arm, times))
        count, total = s.add(arm, times, reward)
        means[arm], spreads[arm] = total / count, 1 / math.sqrt(count)
