"""A bandit's settings and arms, which all its keys share.

Every arm that a bandit has ever had keeps an *id*: its place in the order added. A key's league knows only the
arms in play, by *index*. Adding or removing an arm changes this record alone, and each key catches up when it is
next used.
"""

import bisect
import hashlib
import json
import os
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import attrs

import coroband
from coroband import _checks

LONGEST_TEXT = 1000  # characters in a key, or in the name of a bandit or an arm
MOST_NAMES = 100_000
LONGEST_WAIT = 1e9  # seconds, which must fit in a ticket's id
DEFAULTS: dict[str, Any] = {
    "missing_reward": None, "expire_after": 60.0, "horizon": None, "seats": 32, "half_life": None, "seed": None,
    "bounds": (0, 1),
}  # fmt: skip


def text(what: str, value: object) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{what} must be text, not {_checks.shown(value)}; convert it with str()")
    if len(value) > LONGEST_TEXT:
        raise ValueError(f"{what} may have at most {LONGEST_TEXT:,} characters, not {len(value):,}; use a hash of it")
    return str(value)


def digest(value: str | None, secret: bytes = b"") -> bytes:
    """96 bits that stand for users' text wherever the database would give its characters a meaning."""
    return hashlib.blake2b(json.dumps(value).encode(), digest_size=12, key=secret).digest()


def checked_arms(arms: Any) -> int | list[str]:
    if isinstance(arms, str | bytes):
        raise TypeError(f"arms must be a list of names or a number, not {_checks.shown(arms)}; write ['a', 'b']")
    if not isinstance(arms, Iterable):
        return _checks.whole("arms", arms)
    names = [text("an arm's name", name) for name, _ in zip(arms, range(MOST_NAMES + 1), strict=False)]
    if not 0 < len(names) <= MOST_NAMES or len(set(names)) < len(names):
        raise ValueError(
            f"arms must be 1 to {MOST_NAMES:,} distinct names, not {_checks.shown(names)}; for more, give a number"
        )
    return names


def refuse_unsupported(given: dict[str, Any]) -> None:
    """league takes these, but a key's stored state and its counters do not allow for them."""
    if "minimize" in given:
        raise TypeError("the store does not take minimize; report what a request earns, or use a Dispatcher")
    if "bounds" in given and given["bounds"] is None:
        raise ValueError("the store does not take bounds=None; give bounds=(low, high), or use a Dispatcher")
    if isinstance(half_life := given.get("half_life"), str) and half_life == "auto":
        raise ValueError('the store does not take half_life="auto"; give a number of pulls, or use a Dispatcher')


def checked_settings(given: dict[str, Any]) -> dict[str, Any]:
    """In the form in which they are stored. league checks its own."""
    settings = DEFAULTS | given
    missing, lifetime = settings.pop("missing_reward"), settings.pop("expire_after")
    policy = coroband.league(2, **settings)
    bounds, options = _checks.reward_bounds(policy.bounds), json.loads(policy.snapshot())["options"]
    return {
        "missing_reward": None if missing is None else _checks.real("missing_reward", missing, *bounds),
        "expire_after": _checks.real("expire_after", lifetime, 0.001, LONGEST_WAIT),
        "horizon": policy.horizon,
        "bounds": list(bounds),
        **{name: value for name, value in options.items() if name in DEFAULTS},
    }


@attrs.frozen
class Definition:
    name: str
    table: str  # of its keys
    secret: str  # signs its tickets' ids
    settings: dict[str, Any]
    first_arms: int  # how many it was made with
    ids: int
    names: list[str] | None  # by id
    removed: list[int]  # ids, in the order removed

    @classmethod
    def new(cls, name: str, arms: int | list[str], settings: dict[str, Any]) -> Self:
        ids, names = (arms, None) if isinstance(arms, int) else (len(arms), arms)
        return cls(name, os.urandom(6).hex(), os.urandom(16).hex(), settings, ids, ids, names, [])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls(**json.loads(data))

    def to_bytes(self) -> bytes:
        return json.dumps(attrs.asdict(self, recurse=False)).encode()

    @property
    def edition(self) -> bytes:
        return f"{self.table} {self.ids} {len(self.removed)}".encode()

    @cached_property
    def _gone(self) -> list[int]:
        return sorted(self.removed)

    @cached_property
    def _id_by_name(self) -> dict[str, int]:
        return {name: id for id, name in enumerate(self.names or ()) if self.is_in_play(id)}

    @property
    def size(self) -> int:
        return self.ids - len(self.removed)

    def arms(self) -> int | list[str]:
        return self.size if self.names is None else list(self._id_by_name)

    def is_in_play(self, id: int) -> bool:
        below = bisect.bisect_left(self._gone, id)
        return self._gone[below : below + 1] != [id]

    def index_of(self, id: int) -> int:
        return id - bisect.bisect_left(self._gone, id)

    def id_at(self, index: int) -> int:
        gone = self._gone
        return index + bisect.bisect_right(range(len(gone)), index, key=lambda place: gone[place] - place)

    def arm(self, id: int) -> Any:
        return id if self.names is None else self.names[id]

    def id_of(self, arm: Any) -> int | None:
        """The id of an arm in play, and None for one that was removed."""
        if self.names is None:
            id = _checks.whole("arm", arm, 0, self.ids - 1)
            return id if self.is_in_play(id) else None
        if text("an arm's name", arm) not in self._id_by_name and arm not in self.names:
            raise ValueError(f"{_checks.shown(self.name)} has no arm {_checks.shown(arm)}; check its name, or add it")
        return self._id_by_name.get(arm)

    def changes_since(self, ids: int, removals: int) -> tuple[int, list[int]]:
        """For `Policy.change_arms`: how many arms to add, and the indices to remove."""
        before = sorted(self.removed[:removals])
        return self.ids - ids, [id - bisect.bisect_left(before, id) for id in self.removed[removals:]]

    def with_arm(self, arm: Any) -> Self:
        if self.names is None:
            if (
                _checks.whole("the next arm of a numbered bandit", arm, 0, self.ids) < self.ids
                and self.id_of(arm) is None
            ):
                raise ValueError(f"arm {arm} was removed, and a number cannot come back; add {self.ids}, or use names")
            return attrs.evolve(self, ids=max(self.ids, int(arm) + 1))
        if text("an arm's name", arm) in self._id_by_name:
            return self
        if self.ids >= MOST_NAMES:
            raise ValueError(f"a bandit may have at most {MOST_NAMES:,} names, removed ones included; make another")
        return attrs.evolve(self, ids=self.ids + 1, names=[*self.names, arm])

    def without_arm(self, arm: Any) -> Self:
        if (id := self.id_of(arm)) is None:
            return self
        if self.size == 1:
            raise ValueError(f"{_checks.shown(arm)} is the last arm; add another first, or delete the bandit")
        return attrs.evolve(self, removed=[*self.removed, id])

    def differences(self, arms: int | list[str] | None, settings: dict[str, Any]) -> list[str]:
        """A list of arms that `add` and `remove` have only outdated is no difference."""
        found = [
            f"{key} is {self.settings[key]}, not {value}"
            for key, value in settings.items()
            if value != self.settings[key]
        ]
        if isinstance(arms, list) and self.names is not None:
            kept = {name for id, name in enumerate(self.names[: self.first_arms]) if self.is_in_play(id)}
            if new := sorted(set(arms) - set(self.names)):
                found.append(f"its arms lack {_checks.shown(new)} (call add)")
            if left_out := sorted(kept - set(arms)):
                found.append(f"its arms also have {_checks.shown(left_out)} (call remove)")
        elif arms is not None and not (self.names is None and arms in range(self.first_arms, self.ids + 1)):
            found.append(f"its arms are {_checks.shown(self.arms())}, not {_checks.shown(arms)}")
        return found
