"""A test's users, and the exports that its owner reads on some of its days."""

import numpy as np
import pandas

from coroband.adapters.planning import plan
from coroband.adapters.replay import read_log
from coroband.adapters.tables import ReadOptions, read_counts, read_sums

from .traits import KINDS, Rewards, Traits

DAYS, DAY, START = 14, 86_400, 1_772_323_200
LONGEST_DELAY = 5  # days


class GeneratedTable:
    def __init__(self, rng, lift, given):
        self._rng, self.traits = rng, (traits := Traits(rng, given))
        self._form = traits.one_of("form", "log", "rows by day", "counts by user", "events")
        kind = traits.one_of("reward", *KINDS) if self._form in ("log", "rows by day") else "clicks"
        self._rewards, self._arms = Rewards(rng, traits, kind), traits.one_of("arms", 2, 2, 3, 5)
        size = int(rng.integers(3000, 9000)) * (5 if self._form == "rows by day" else 1)
        self._users = pandas.DataFrame({"user_id": np.arange(size), "time": np.sort(rng.uniform(0, DAYS, size))})
        self._users["date"] = day = self._users.time.astype(int)
        is_keen, draws = rng.random(size) < 0.5, rng.random(size)
        self._groups = ["date", "device"] if self._form != "events" and traits.has("segments") else ["date"]
        if "device" in self._groups and traits.has("a_split_by_segment", 0.5):
            draws **= np.where(is_keen, 1.5, 1)
        self._users["device"] = np.where(is_keen, "desktop", "phone")
        self._users["arm"] = arm = (draws[:, None] > self._splits().cumsum(axis=1)[day]).sum(axis=1)
        self._users["keenness"] = self._levels()[day, arm] * (1 + lift * (arm == 0))
        self._users["keenness"] *= np.where(is_keen, 1.4, 0.6) if "device" in self._groups else 1

    def looks(self):
        one_look = self.traits.has("one_look")
        make = {"log": self._log, "rows by day": self._by_day, "counts by user": self._by_user, "events": self._events}
        read = make[self._form]()
        for days in (DAYS,) if one_look else (7, 9, 11, DAYS):
            yield plan(read(days), one_look=one_look)

    def _splits(self):
        rng, traits, shares = self._rng, self.traits, np.ones((DAYS, self._arms))
        if traits.has("uneven_split", 0.4):
            shares[:, rng.integers(self._arms)] = rng.choice([4, 9, 19])
        if traits.has("ramp"):
            shares[:, rng.integers(self._arms)] *= np.geomspace(0.05, 2, DAYS)
        if traits.has("arms_come_and_go"):
            day, arm = rng.integers(2, 6), rng.integers(self._arms)
            shares[slice(day) if rng.random() < 0.5 else slice(day + 3, None), arm] = 0
        return shares / shares.sum(axis=1, keepdims=True) + 1e-12 * (np.arange(self._arms) == self._arms - 1)

    def _levels(self):
        rng, levels = self._rng, np.ones((DAYS, self._arms))
        if self.traits.has("moving_level", 0.5):
            levels *= (np.geomspace(1, rng.choice([0.4, 2]), DAYS) * rng.lognormal(0, 0.15, DAYS))[:, None]
        if self.traits.has("good_and_bad_days", 0.2):
            levels *= rng.lognormal(0, 0.15, levels.shape)
        return levels

    def _by(self):
        return self.traits.one_of("by", None, *self._groups)

    def _named(self, rows):
        return rows.assign(arm="arm" + rows.arm.astype(str))

    def _visits(self, are_repeated):
        """A row for each. Some users are far keener than others, and may stray into the next arm."""
        rng, users = self._rng, self._users
        if not are_repeated:
            return users.assign(reward=self._rewards(users.keenness.to_numpy()))
        users = users.iloc[::4].assign(keenness=lambda it: it.keenness * rng.gamma(1, 1, len(it)))
        rows = users.loc[users.index.repeat(np.ceil(rng.lognormal(1, 1.1, len(users))))].copy()
        if self.traits.has("users_in_two_arms"):
            strays = rows.index.duplicated() & (rows.keenness > 1.5) & (rows.arm == self._arms - 1)
            rows.loc[strays, "arm"] = 0
        return rows.assign(reward=self._rewards(rows.keenness.to_numpy()))

    def _log(self):
        rows = self._named(self._visits(are_repeated := self.traits.has("repeated_users", 0.4)))
        user = "user_id" if are_repeated and self.traits.has("user", 0.7) else None
        given = {"by": self._by(), "user": user, "options": ReadOptions(minimize=self._rewards.minimize)}
        return lambda days: read_log(rows.loc[rows.date < days, ["user_id", *self._groups, "arm", "reward"]], **given)

    def _by_user(self):
        rows = self._named(self._visits(are_repeated=True))
        rows = rows.groupby(["user_id", *self._groups, "arm"], sort=False).reward.agg(won="sum", of="size")
        rows = rows.reset_index()
        given = {"by": self._by(), "user": "user_id" if self.traits.has("user", 0.6) else None}
        # With no ids, nothing could tell that some users are in two arms.
        if not (given["user"] or self.traits.has("users_in_two_arms")) and self.traits.has("no_column_of_users", 0.5):
            rows = rows.drop(columns="user_id")
        return lambda days: read_counts(rows[rows.date < days], name="arm", successes="won", trials="of", **given)

    def _by_day(self):
        rows = self._named(self._visits(are_repeated=False)).assign(square=lambda it: it.reward**2, of=1)
        rows = rows.groupby([*self._groups, "arm"])[["reward", "square", "of"]].sum()
        if self.traits.has("running_totals"):
            rows = rows.groupby([*self._groups[1:], "arm"]).cumsum()
        rows["sd"] = ((rows.pop("square") - rows.reward**2 / rows.of).clip(0) / (rows.of - 1).clip(1)) ** 0.5
        rows, options = rows.reset_index(), ReadOptions(minimize=self._rewards.minimize)
        given = {"name": "arm", "trials": "of", "by": self._by(), "options": options}
        if self._rewards.kind == "clicks":
            return lambda days: read_counts(rows[rows.date < days].drop(columns="sd"), successes="reward", **given)
        return lambda days: read_sums(rows[rows.date < days], total="reward", sd="sd", **given)

    def _events(self):
        rng, traits = self._rng, self.traits
        views = self._visits(are_repeated=False).assign(event="view")
        buyers, more = views[views.reward > 0], []
        delays = np.full(self._arms, 0.001)
        if traits.has("delays", 0.5):
            delays = rng.choice([0.3, 4], self._arms)
        times = buyers.time + np.minimum(rng.exponential(delays[buyers.arm]), LONGEST_DELAY - 0.01)
        if traits.has("purchases_before_the_test"):
            more.append(views[views.arm == 1].sample(frac=0.1, random_state=rng).assign(event="purchase"))
            more[-1]["time"] -= 0.5
        if traits.has("users_in_two_arms"):
            more.append(buyers[buyers.arm == 1].sample(frac=0.3, random_state=rng).assign(arm=0))
            more[-1]["time"] += 0.0005
        rows = self._named(pandas.concat([views, buyers.assign(event="purchase", time=times), *more]))
        rows = rows.assign(timestamp=(START + DAY * rows.time).round(), arm=rows.arm.where(rows.event == "view", ""))
        given = {"user": "user_id", "by": "timestamp" if self._by() else None}
        given["window"] = traits.one_of("window", None, None, "2d", f"{LONGEST_DELAY}d")
        columns = ["user_id", "timestamp", "arm", "event"]
        return lambda days: read_log(rows.loc[rows.time < days, columns], reward="event", **given)
