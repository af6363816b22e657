"""KL-UCB: try each arm once, then play the highest max{q : n·KL(mean, q) ≤ ln t}, after t pulls in all.

Garivier and Cappé, "The KL-UCB Algorithm for Bounded Stochastic Bandits and Beyond" (2011), with c = 0.

Solving for every arm's index is slow, and needless: an arm's index is above q exactly when its mean is, or
n·KL(mean, q) < ln t. So solve for one arm, look for a rival above it, and repeat until there is none.
"""

import math
from typing import Any

from .._confidence import BELOW_ONE, bernoulli_kl
from ._primitives import Algorithm, pull
from ._table import Table, any_of, try_each_arm


def kl_ucb(arms: int, horizon: int | None = None, *, seed: int = 0, state: Table | None = None) -> Algorithm:
    """KL-UCB. The seed only orders the first pulls and breaks ties."""
    import numpy as np

    s = state or Table.empty(arms)
    yield from try_each_arm(s, horizon, seed)
    means, misses = s.means(), s.counts - s.totals
    fits = np.array([*map(_log_likelihood, s.totals.tolist(), s.counts.tolist())])

    def closest_rival(arm: int, q: float) -> tuple[int, float]:
        """The other arm whose index reaches q soonest, and the ln t at which it does."""
        q = min(max(q, 1e-300), BELOW_ONE)
        needed: Any = fits - s.totals * math.log(q) - misses * math.log1p(-q)
        needed[means >= q] = 0.0
        needed[arm] = math.inf
        rival = int(needed.argmin())
        return rival, needed.item(rival)

    def index(arm: int, level: float, zeros: int = 0) -> float:
        count = s.counts.item(arm) + zeros
        return _upper_bound(s.totals.item(arm) / count, level / count)

    while s.pulls != horizon:
        level = math.log(s.pulls)
        arm = s.best
        top = index(arm, level)
        while True:
            rival, needed = closest_rival(arm, top)
            second = index(rival, level) if arms > 1 else 0.0
            if second <= top:
                break
            arm, top = rival, second
        count, times = s.counts.item(arm), 1
        if second == top:
            twins = (s.counts == count) & (s.totals == s.totals[arm])
            arm = any_of(means >= 1 if top == 1 else twins, seed, s.pulls)
        elif needed > level and (guess := int((top - second) * count / 2)):
            # Commit if it would still lead after that many zeros.
            _, needed = closest_rival(arm, index(arm, level, zeros=guess))
            times += guess if needed > math.log(s.pulls + guess) else 0
        if horizon is not None:
            times = min(times, horizon - s.pulls)
        reward = (yield arm) if times == 1 else (yield from pull(arm, times))
        count, total = s.add(arm, times, reward)
        means[arm], misses[arm], fits[arm] = total / count, count - total, _log_likelihood(total, count)


def _log_likelihood(total: float, count: int) -> float:
    return sum(part * math.log(part / count) for part in (total, count - total) if part > 0)


def _upper_bound(mean: float, divergence: float) -> float:
    """The q ≥ mean at which KL(mean, q) = divergence, by Newton's method from above."""
    if mean >= 1 or divergence <= 0:
        return min(mean, 1.0)
    entropy = -_log_likelihood(mean, 1)
    q = min(mean + math.sqrt(divergence / 2), -math.expm1(-(divergence + entropy) / (1 - mean)), BELOW_ONE)
    while q > mean and (step := (bernoulli_kl(mean, q) - divergence) * q * (1 - q) / (q - mean)) > 1e-14 * q:
        q -= step
    return q
