"""A stored bandit that serves a site, and is looked at now and then."""

import heapq

import numpy as np

from coroband.adapters.planning import plan
from coroband.adapters.store import open_store

from .traits import KINDS, Rewards, Traits

STRETCHES, LOOK_EVERY = 20, 4


class GeneratedBandit:
    def __init__(self, rng, lift, given):
        self._rng, self.traits, self._now, self._reports = rng, (traits := Traits(rng, given)), 1.8e9, []
        self._rewards = Rewards(rng, traits, traits.one_of("reward", "clicks", *KINDS))
        self._worth = {f"arm{arm}": 1 + lift * (arm == 0) for arm in range(traits.one_of("arms", 2, 2, 3, 4, 12))}
        self._seconds = traits.one_of("seconds_a_stretch", 2, 600, 40_000)
        self._visitors = int(rng.integers(100, 250))  # in a stretch
        self._levels = np.ones(STRETCHES)
        if traits.has("moving_level", 0.5):
            self._levels = np.geomspace(*rng.permutation([0.7, 3]), STRETCHES)
        self._requests = traits.one_of(
            "requests", "plain", "plain", "an arm for some visitors", "stock", "slates", "cached flags", "two bandits"
        )
        self._keys = {"DE": 2, "FR": 0.7, "JP": 1} if traits.has("keys") else {None: 1}
        self._delays = dict.fromkeys([*self._worth, "poor"], 0.0)
        if traits.has("delays"):
            self._delays = {arm: rng.choice([0.1, 1.9]) * self._seconds for arm in self._delays}

    def looks(self):
        traits, rng = self.traits, self._rng
        change = traits.one_of("arms_come_and_go", None, None, "one is mended", "a poor one goes", "one comes late")
        worth = self._worth
        if traits.has("a_poor_arm") or change == "a poor one goes":
            worth["poor"] = 0.3
        if change == "one is mended":
            worth["arm1"] = 0.2
        with open_store(":memory:", clock=lambda: self._now) as store:
            first = [arm for arm in worth if (arm, change) != ("arm1", "one comes late")]
            bandit, other = store.bandit("h", first, **(settings := self._settings())), None
            if self._requests == "two bandits":
                other = store.bandit("other", ["x", "y"], floor=0.3, seed=settings["seed"])
            turn, self._cached = rng.integers(2, 8), []
            for stretch, level in enumerate(self._levels):
                if stretch == turn and change:
                    if change != "one comes late":
                        bandit.remove("arm1" if change == "one is mended" else "poor")
                    bandit.add("arm1")
                    worth["arm1"] = 1
                self._serve(bandit, other, level)
                if stretch >= turn and stretch % LOOK_EVERY == LOOK_EVERY - 1:
                    yield plan(bandit)

    def _settings(self):
        kind, seed = self._rewards.kind, int(self._rng.integers(2**32))
        settings = {"bounds": {"clicks": (0, 1), "ratings": (1, 5)}.get(kind), "minimize": self._rewards.minimize}
        settings |= {"missing_reward": {"ratings": None, "latency": 1e4}.get(kind, 0), "seed": seed}
        floor = self.traits.has("floor", 0.6) * 0.4 / len(self._worth)
        return settings | {"expire_after": 2 * self._seconds, "floor": floor}

    def _serve(self, bandit, other, level):
        """Each arm's reward is drawn beforehand for each visitor, plain or keen, and for one slot or the next."""
        rng, keys, arms = self._rng, list(self._keys), bandit.arms
        keys = [keys[it] for it in rng.integers(len(keys), size=self._visitors)]
        levels = level * np.array([self._keys[key] for key in keys])
        rewards = {
            (arm, keenness): self._rewards(levels * worth * keenness)
            for arm, worth in self._worth.items()
            for keenness in (0.4, 1, 2.5)
        }
        for visitor, key in enumerate(keys):
            self._now += self._seconds / self._visitors
            for (id, arm), keenness in self._tickets(bandit, other, key, arms):
                if (reward := rewards[arm, keenness][visitor]) or self._rewards.kind in ("latency", "ratings"):
                    heapq.heappush(self._reports, (self._now + self._delays[arm] * rng.random(), id, reward))
            while self._reports and self._reports[0][0] <= self._now:
                bandit.report(*heapq.heappop(self._reports)[1:])

    def _tickets(self, bandit, other, key, arms):
        """Each with how keen its visitor is."""
        rng = self._rng
        if self._requests == "an arm for some visitors" and rng.random() < 0.6:
            return [(bandit.choose(key, among=[arm for arm in arms if arm != "arm1"]), 0.4)]
        if self._requests == "stock":
            offer = [arm for arm in arms if rng.random() < 0.7] or None
            return [(bandit.choose(key, among=offer), 2.5 if offer and "arm0" not in offer else 1)]
        if self._requests == "slates" and len(arms) > 1:
            return list(zip(bandit.choose_many(2, key), (1, 0.4), strict=True))
        if self._requests == "cached flags":
            if self._cached and rng.random() < 0.3:  # the first visitors come back, and are keener
                arm = self._cached[rng.integers(min(len(self._cached), 7))]
                return [(bandit.choose(key, visitor=str(rng.random()), among=[arm]), 2.5)] if arm in arms else []
            self._cached.append(bandit.preview(visitor := str(rng.random()), key))
            return [(bandit.choose(key, visitor=visitor, among=self._cached[-1:]), 1)]
        if self._requests == "two bandits":
            id, arm = other.choose(key)
            other.report(id, rng.random() < 0.1 + 0.1 * (arm == "x"))
            return [(bandit.choose(key), 2.5 if arm == "x" else 0.4)]
        return [(bandit.choose(key), 1)]
