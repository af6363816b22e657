"""What a page shows of a bandit, for one key or for all of them together."""

import itertools
from collections import Counter

import attrs

from coroband._checks import shown

from ...planning import Figures, Plan, ResultsSoFar, Statuses, is_unused, reported_in_time
from ...store import Bandit, RunState, Settings, Status
from ..handling.alerts import Alert

_MOST_WARNINGS, _MOST_ARMS = 5, 40
_ENOUGH_LATE, _SHARE_LATE = 5, 0.05  # to warn of


@attrs.frozen
class Overview:
    name: str
    key: str | None
    settings: Settings
    run: RunState
    _arms: int | list[str]
    statuses: dict[str | None, Status]  # by key, busiest first, without those that were never used
    _read: Statuses

    @classmethod
    def of(cls, bandit: Bandit, key: str | None, most_keys: int) -> "Overview":
        read = Statuses(bandit, key, most_keys)
        used = sorted((it for it in read.by_key.items() if not is_unused(it[1])), key=lambda it: -it[1].served)
        return cls(bandit.name, key, Settings.of(bandit), bandit.run, bandit.arms, dict(used), read)

    @property
    def arm_count(self) -> int:
        return self._arms if isinstance(self._arms, int) else len(self._arms)

    @property
    def has_keys(self) -> bool:
        return self._read.has_keys

    @property
    def has_more_keys(self) -> bool:
        return self._read.has_more_keys

    @property
    def figures(self) -> Figures:
        return self._read.figures

    @property
    def plan(self) -> Plan | None:
        return self.figures.plan

    @property
    def so_far(self) -> ResultsSoFar:
        return self._read.so_far

    @property
    def by_goal(self) -> dict[str, Figures]:
        return self._read.by_goal

    def total(self, tickets: str) -> int:
        return sum(getattr(status, tickets) for status in self.statuses.values())

    @property
    def reported(self) -> int:
        return reported_in_time(self.statuses.values())

    @property
    def visitors(self) -> int:
        """Those of `observe` had no tickets."""
        final = sum(it["count"] for it in self.figures.arms) + self.figures.others
        return max(self.total("served"), 0 if self.has_more_keys else round(final) + self.so_far.served)

    @property
    def clicks(self) -> int:
        return round(sum(it["total"] for it in self.figures.arms) + sum(it.total for it in self.so_far.arms.values()))

    @property
    def winner(self) -> str | int | None:
        return self.figures.arms[0]["name"] if self.plan and self.plan.is_settled else None

    @property
    def some_arms(self) -> list[str | int]:
        """In their own order, so that a button stays where it was. Of many, the paused and the leading ones."""
        arms, shipped = self._arms, [self.run.shipped.arm] if self.run.shipped else []
        if isinstance(arms, list) and len(arms) <= _MOST_ARMS:
            return [*arms]
        leading = [it["name"] for it in self.figures.arms] or (arms[:_MOST_ARMS] if isinstance(arms, list) else [])
        some = list(dict.fromkeys([*shipped, *self.run.paused, *leading]))[:_MOST_ARMS]
        return sorted(some, key=int) if isinstance(arms, int) else some

    def alert(self) -> Alert:
        is_shipped, has_objection = self.run.shipped is not None, bool(self.plan and self.plan.objection)
        warnings = len(self.warnings()) + (has_objection and not is_shipped)
        guarded = Counter({goal: 0 for goal, it in (self.settings.goals or {}).items() if "guard" in it})
        guarded.update(why.goal for why in self.run.guarded.values())
        return Alert(self.winner is not None and not is_shipped, warnings, len(self.run.paused), is_shipped, guarded)

    def warnings(self) -> list[str]:
        keys_by_warning: dict[str, list[str | None]] = {}
        for key, status in self.statuses.items():
            for warning in status.warnings:
                keys_by_warning.setdefault(warning, []).append(key)
        found = [
            f"under the key {shown(keys[0])}, {warning}" if self.has_keys and len(keys) == 1 and keys[0] else warning
            for warning, keys in itertools.islice(keys_by_warning.items(), _MOST_WARNINGS)
        ]
        late, on_time = self.total("late"), self.reported
        is_much_late = late >= max(_ENOUGH_LATE, _SHARE_LATE * (late + on_time))
        if is_much_late and not (found or self.settings.goals):  # no key alone has enough to tell
            wait = f"expire_after={self.settings.expire_after:g}"
            found.append(f"{late:,} of {late + on_time:,} reports came late, and were lost; give more than {wait}")
        found += (f"the guard has paused {shown(arm)}, since {why.reason}" for arm, why in self.run.guarded.items())
        return found + (self.plan.warnings if self.plan else [])
