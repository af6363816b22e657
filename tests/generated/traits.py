"""Drawing a test's traits, and the rewards that tables and bandits share."""

import numpy as np

KINDS = "clicks", "revenue", "latency", "ratings"


class Traits:
    """Each is drawn when it is first asked for, so a test has only those that bear on it."""

    def __init__(self, rng, given):
        self._rng, self._given, self._drawn = rng, given, {}

    def has(self, name, chance=0.3):
        if name not in self._drawn:
            is_drawn = self._rng.random() < chance
            self._drawn[name] = self._given.get(name, is_drawn)
        return self._drawn[name]

    def one_of(self, name, *values):
        if name not in self._drawn:
            drawn = values[self._rng.integers(len(values))]
            self._drawn[name] = self._given.get(name, drawn)
        return self._drawn[name]

    def named(self):
        drawn = self._drawn.items()
        return frozenset(name if it is True else f"{name}: {it}" for name, it in drawn if it not in (False, None))


class Rewards:
    """Call it with each visitor's keenness, which is about 1. More is better, unless they are latencies."""

    def __init__(self, rng, traits, kind):
        self._rng, self.kind, self.minimize = rng, kind, kind == "latency"
        self._rate, self._sigma = rng.uniform(0.04, 0.15), rng.uniform(0.4, 1.3)
        self._has_huge = kind in ("revenue", "latency") and traits.has("huge_rewards", 0.4)
        self._has_refunds = kind == "revenue" and traits.has("huge_refunds", 0.4)
        self._rarity, self._size = 10 ** rng.uniform(-3.8, -2.3), 10 ** rng.uniform(2.5, 5)

    def __call__(self, keenness):
        rng, size = self._rng, len(keenness)
        if self.kind == "ratings":
            return 1.0 + rng.binomial(4, keenness / (1 + keenness))
        if self.kind == "latency":
            rewards = rng.lognormal(4, self._sigma, size) / keenness.clip(0.1)
        else:
            rewards = 1.0 * (rng.random(size) < self._rate * keenness)
            rewards *= 1 if self.kind == "clicks" else rng.lognormal(3.3, self._sigma, size)
        for sign in [1] * self._has_huge + [-1] * self._has_refunds:
            rewards += sign * (rng.random(size) < self._rarity) * self._size * rng.lognormal(0, 0.5, size)
        return np.round(rewards, 2)
