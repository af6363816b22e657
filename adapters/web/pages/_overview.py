"""What a page shows of a bandit, for one key or for all of them together."""

import itertools

import attrs

from coroband._checks import shown

from ...planning import Figures, Plan, ResultsSoFar, Statuses, is_unused, reported_in_time
from ...store import Bandit, Settings, Status

_MOST_WARNINGS = 5
_ENOUGH_LATE, _SHARE_LATE = 5, 0.05  # to warn of


@attrs.frozen
class Overview:
    name: str
    key: str | None
    settings: Settings
    arm_count: int
    statuses: dict[str | None, Status]  # by key, busiest first, without those that were never used
    _read: Statuses

    @classmethod
    def of(cls, bandit: Bandit, key: str | None, most_keys: int) -> "Overview":
        read = Statuses(bandit, key, most_keys)
        used = sorted((it for it in read.by_key.items() if not is_unused(it[1])), key=lambda it: -it[1].served)
        count = arms if isinstance(arms := bandit.arms, int) else len(arms)
        return cls(bandit.name, key, Settings.of(bandit), count, dict(used), read)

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

    def total(self, tickets: str) -> int:
        return sum(getattr(status, tickets) for status in self.statuses.values())

    @property
    def reported(self) -> int:
        return reported_in_time(self.statuses.values())

    def so_far_of(self, key: str | None) -> ResultsSoFar:
        return ResultsSoFar.of_a_key(self.statuses[key], self.settings)

    def leader_of(self, key: str | None) -> str | int | None:
        """By its final results, as on the key's own page."""
        return next((it["name"] for it in self._read.figures_of(key).arms[:1] if it["count"]), None)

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
        if not found and late >= max(_ENOUGH_LATE, _SHARE_LATE * (late + on_time)):  # no key alone has enough to tell
            wait = f"expire_after={self.settings.expire_after:g}"
            found.append(f"{late:,} of {late + on_time:,} reports came late, and were lost; give more than {wait}")
        return found + (self.plan.warnings if self.plan else [])
