"""A bandit's settings and arms, which all its keys share.

Every arm that a bandit has ever had keeps an *id*: its place in the order added. A key's league knows only the
arms in play, by *index*. Adding or removing an arm changes this record alone, and each key catches up when it is
next used.
"""

import bisect
import hashlib
import json
import os
import sys
import zlib
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import attrs

from coroband import _checks

from ...tickets.life import Rules
from ...tickets.offers import ceilings_by_index, floors_by_index, require_room_under
from ..arguments import blaming, text
from ..backend_interface import RowName
from ..formats.ids import ROW_BYTES, Signer
from ..formats.split import Need
from .goals import AddedGoal, Goal
from .run import Run
from .settings import Settings

MOST_NAMES, _MOST_POOLED_ARMS = 100_000, 256
_SEATS_FOR_OFFERS = 256
_REMEMBERED = 16  # earlier states of the arms
MOST_COMPARED = 256  # arms, with more than which there is no verdict
_MOST_GUARDED, _MOST_GOALS_EVER = 32, 256
_FLOOR_FOR_A_GUARD = 0.15  # of the first arm, or there might be too little to compare the others with
_MOST_HIDDEN = 0.05  # of a ticket's rewards, by pauses
MOST_PAIRED = 10  # arms, with more than which a history keeps no pairs


def checksum(value: Any) -> int:
    """By this, a key tells whether the value has changed."""
    return zlib.crc32(json.dumps(value, sort_keys=True).encode())


def digest(value: str | None, secret: bytes = b"") -> bytes:
    """What stands for users' text wherever the database would give its characters a meaning."""
    as_json = "null" if value is None else json.encoder.encode_basestring_ascii(value)  # far quicker than `dumps`
    return hashlib.blake2b(as_json.encode(), digest_size=ROW_BYTES, key=secret).digest()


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


def tables_of(table: str) -> tuple[str, ...]:
    """Those of a run's rows, of which this is the first."""
    return table, *(f"{table}-{kind}" for kind in ("pool", "history", "key-history", "delays"))


def visitors_table_of(table: str) -> str:
    return f"{table}-visitors"


class Outage(NamedTuple):
    start: int  # milliseconds
    end: int
    has_lost_reports: bool


class StoredChange(NamedTuple):
    time: int
    kind: str
    what: str
    by: str


@attrs.frozen
class Definition:
    name: str
    table: str  # of its keys
    secret: str  # signs its tickets' ids
    settings: Settings
    first_arms: int  # how many it was made with
    ids: int
    names: list[str] | None  # by id
    removed: list[int]  # ids, in the order removed
    generation: int = 0  # it rises with each deletion of a bandit of this name
    revision: int = 0
    former: list[Settings] = attrs.field(factory=list)  # its first settings, and the latest that were replaced
    outages: list[Outage] = attrs.field(factory=list)
    stale: int = 0  # tickets that were served while the store was down
    silence_changed: int | None = None  # the last time that missing_reward did
    expiry_raised: int | None = None  # the last time that expire_after was
    one_visitor_seen: int | None = None  # about the last time that most requests had the same visitor
    run: Run = attrs.field(factory=Run)
    changes: list[StoredChange] = attrs.field(factory=list)
    added_goals: list[AddedGoal] = attrs.field(factory=list)  # by id
    is_linked: bool = False  # whether its store has linked any ids

    def __attrs_post_init__(self) -> None:
        if self.ids > MOST_NAMES and self.names is not None:
            raise ValueError(f"a bandit may have at most {MOST_NAMES:,} names, removed ones included; make another")
        with blaming("pooled"):
            if self.settings.pooled and (self.size > _MOST_POOLED_ARMS or self.ids > MOST_NAMES):
                raise ValueError(
                    f"a pooled bandit may have at most {_MOST_POOLED_ARMS} arms in play, not {self.size:,}, and "
                    f"{MOST_NAMES:,} in all; remove some, or give pooled=False"
                )
        with blaming("floor"):
            self.floors  # noqa: B018 - it raises unless they fit the arms
        with blaming("values"):
            for arm in self.settings.values or ():
                self.id_of(arm)
        self._require_an_arm_to_serve()
        with blaming("goals"):
            self._require_room_for_its_goals()
        with blaming("ceiling"):
            if not self.run.shipped:
                require_room_under(self.ceilings, self.servable)
            for index in (it for it in self.ceilings if self.ceilings[it] < self.floors.get(it, 0)):
                arm = _checks.shown(self.arm_by_id[self.id_at(index)])
                raise ValueError(f"the ceiling of {arm} is under its floor of {self.floors[index]:g}; change either")

    def _require_room_for_its_goals(self) -> None:
        most, what = (_MOST_GUARDED, "a guard") if self.guards else (MOST_COMPARED, "goals")
        if self.goals and self.size > most:
            raise ValueError(f"a bandit with {what} may have at most {most} arms in play, not {self.size:,}")
        if len(self.added_goals) > _MOST_GOALS_EVER:
            raise ValueError(f"a bandit may have at most {_MOST_GOALS_EVER} goals, removed ones included; make another")
        if self.guards and 0 in self.ceilings:
            raise ValueError("a guard may give the first arm all the traffic, so that arm cannot have a ceiling")

    def _require_an_arm_to_serve(self) -> None:
        if not self.servable:
            raise ValueError("the last arm that is served cannot be paused or removed; resume or add another first")
        if (shipped := self.run.shipped) and not self.can_be_served(shipped.arm):
            arm = _checks.shown(self.arm_by_id[shipped.arm])
            if shipped.arm in self.paused:
                raise ValueError(f"{arm} cannot be both shipped and paused; resume it, or reopen the test, first")
            raise ValueError(f"{arm} is shipped, so it cannot be removed; keep it among the arms, or reopen the test")

    @classmethod
    def new(cls, name: str, arms: int | list[str], settings: Settings) -> Self:
        ids, names = (arms, None) if isinstance(arms, int) else (len(arms), arms)
        goals = [AddedGoal(goal, -(2**62)) for goal in settings.goals or ()]
        return cls(name, os.urandom(6).hex(), os.urandom(16).hex(), settings, ids, ids, names, [], added_goals=goals)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        outages = [Outage(*outage) for outage in stored.get("outages", ())]
        settings, *former = map(Settings.from_json, (stored["settings"], *stored.get("former", ())))
        fields: dict[str, Any] = stored | {"settings": settings, "former": former, "outages": outages}
        fields["run"] = Run.from_json(stored.get("run", {}))
        fields["changes"] = [StoredChange(*change) for change in stored.get("changes", ())]
        fields["added_goals"] = [AddedGoal(*goal) for goal in stored.get("added_goals", ())]
        return cls(**fields)

    def to_bytes(self) -> bytes:
        return json.dumps(attrs.asdict(self, recurse=False), default=lambda it: it.to_json()).encode()

    @cached_property
    def stamp(self) -> bytes:
        """It differs whenever the record does, and is short enough for every process to keep asking for."""
        return f"{self.table} {self.revision} {zlib.crc32(self.to_bytes())}".encode()

    @cached_property
    def edition(self) -> int:
        """Of the arms and the settings. A round that was split under another is over."""
        return checksum([self.arms_sum, self.settings.to_json(), *sorted(self.paused)])

    @cached_property
    def arms_sum(self) -> int:
        return self.earlier_arms_sum(self.ids, len(self.removed))

    @cached_property
    def earlier_arms_sum(self) -> Callable[[int, int], int]:
        """Of when it had so many ids and removals. It reads every name, and each key asks after a change."""
        known_ids, names, removed = self.ids, self.names, self.removed
        return lru_cache(_REMEMBERED)(
            lambda ids, removals: checksum([min(ids, known_ids), names and names[:ids], removed[:removals]])
        )

    @cached_property
    def rules(self) -> Rules:
        return Rules(self.settings.expire_after, self.settings.missing_reward)

    @cached_property
    def window(self) -> int:
        """In milliseconds, as is `stickiness`."""
        return round(1000 * self.rules.expire_after)

    @cached_property
    def stickiness(self) -> int:
        return round(1000 * (self.settings.sticky_for or self.rules.expire_after))

    @cached_property
    def floors(self) -> dict[int, float]:
        floors = floors_by_index(self.settings.floor, self.size, self.index_by_arm)
        if self.guards:
            own = floors.get(0, 0)
            floors = floors | {0: max(own, min(_FLOOR_FOR_A_GUARD, own + 1 - sum(floors.values())))}
        return floors

    @cached_property
    def goals(self) -> dict[str, Goal]:
        return {name: Goal(**fields) for name, fields in (self.settings.goals or {}).items()}

    @cached_property
    def goal_ids(self) -> dict[str, int]:
        return {it.name: id for id, it in enumerate(self.added_goals) if it.name in self.goals}

    @cached_property
    def goal_by_id(self) -> dict[int, Goal]:
        return {id: self.goals[name] for name, id in self.goal_ids.items()}

    @cached_property
    def guards(self) -> dict[int, float]:
        """By the goal's id."""
        return {id: goal.guard for id, goal in self.goal_by_id.items() if goal.guard is not None}

    @cached_property
    def follows_links(self) -> bool:
        """That costs each visitor's request a read, which a store that has no use for it is spared."""
        return self.is_linked or bool(self.goals)

    @cached_property
    def ceilings(self) -> dict[int, float]:
        """By index, as the floors are, of the arms that are not paused."""
        ceilings = ceilings_by_index(self.settings.ceiling, self.size, self.index_by_arm)
        return {index: share for index, share in ceilings.items() if self.id_at(index) not in self.paused}

    @cached_property
    def paused(self) -> dict[int, int]:
        """Of the arms in play."""
        return {id: since for id, since in self.run.paused.items() if self.is_in_play(id)}

    @property
    def servable(self) -> int:
        return self.size - len(self.paused)

    def can_be_served(self, id: int) -> bool:
        return id not in self.paused and self.is_in_play(id)

    def index_if_servable(self, arm: Any) -> int | None:
        return None if (id := self.id_of(arm)) is None or id in self.paused else self.index_of(id)

    @cached_property
    def least_need(self) -> Need:
        """What an arm may not have goes to the next best, which only a ranking tells."""
        return Need.RANKING if self.ceilings or self.paused else Need.SHARES

    @property
    def lineage(self) -> str:
        """The same for all the runs of one bandit."""
        return self.run.first_table or self.table

    @property
    def keeps_pairs(self) -> bool:
        return self.size <= MOST_PAIRED

    def seats_for(self, need: int) -> int:
        seats = self.settings.seats
        return max(seats, _SEATS_FOR_OFFERS) if need == Need.SEATS and self.size > seats else seats

    @cached_property
    def signer(self) -> Signer:
        return Signer(self.secret)

    def row_of(self, key: str | None) -> bytes:
        return digest(key, bytes.fromhex(self.secret))

    def name_of(self, row: bytes) -> RowName:
        return self.table, row.hex()

    @cached_property
    def history_table(self) -> str:
        return f"{self.table}-history"

    @cached_property
    def key_history_table(self) -> str:
        return f"{self.table}-key-history"

    @cached_property
    def delays_table(self) -> str:
        return f"{self.table}-delays"

    @property
    def run_tables(self) -> list[str]:
        """The first table of this run, and of each earlier one."""
        return [self.table, *self.run.earlier]

    @cached_property
    def visitors_table(self) -> str:
        return visitors_table_of(self.table)

    @cached_property
    def pool_table(self) -> str:
        return f"{self.table}-pool"

    @property
    def tables(self) -> tuple[str, ...]:
        return tables_of(self.table)

    @cached_property
    def for_the_sample(self) -> "Definition":
        """The pool's sample is kept like a key, but with a seat for every arm, and no end."""
        settings = attrs.evolve(self.settings, seats=_MOST_POOLED_ARMS, horizon=None)
        return attrs.evolve(self, table=self.pool_table, settings=settings)

    def hash_of(self, visitor: str) -> bytes:
        return digest(visitor, bytes.fromhex(self.secret) + b"visitor")

    def seed_of(self, key: str | None) -> int:
        """Bandits that share a seed must not give a visitor matching arms, so each mixes in its name."""
        return int.from_bytes(digest(key, self._own_seed)[:4])

    @cached_property
    def _own_seed(self) -> bytes:
        name = self.name if self.run.number == 1 else f"{self.run.number} {self.name}"
        return digest(name, self.settings.seed.to_bytes(8))

    def is_spoilt(self, start: int, end: int) -> bool:
        """Whether a ticket that was pending for this time must be written off, since its click may have been lost."""
        return any(
            self.rules.is_spoilt_by((it.end - it.start) / 1000)
            for it in self.outages
            if it.start <= end and start <= it.end
        )

    def is_interrupted(self, id: int, due: int, now: int) -> bool:
        """Whether a ticket must be written off, since its visitor may have acted under another arm."""
        stretches = (it for it in self.run.interruptions if it.arm in (id, None))
        hidden = sum(it.share_hidden(due - self.window, due, now) for it in stretches)
        return self.rules.learns_in_order and hidden > _MOST_HIDDEN

    def is_interrupted_now(self, id: int) -> bool:
        return any(it.arm == id and it.end is None for it in self.run.interruptions)

    @cached_property
    def _gone(self) -> list[int]:
        return sorted(self.removed)

    @cached_property
    def _every_name(self) -> frozenset[str]:
        return frozenset(self.names or ())

    @cached_property
    def id_by_name(self) -> dict[str, int]:
        return {name: id for id, name in enumerate(self.names or ()) if self.is_in_play(id)}

    @property
    def size(self) -> int:
        return self.ids - len(self.removed)

    def arms(self) -> int | list[str]:
        return self.size if self.names is None else list(self.id_by_name)

    def is_in_play(self, id: int) -> bool:
        below = bisect.bisect_left(self._gone, id)
        return id < self.ids and self._gone[below : below + 1] != [id]

    def index_of(self, id: int) -> int:
        return id - bisect.bisect_left(self._gone, id)

    def id_at(self, index: int) -> int:
        if not (gone := self._gone):
            return index
        return index + bisect.bisect_right(range(len(gone)), index, key=lambda place: gone[place] - place)

    @cached_property
    def arm_by_id(self) -> Sequence[Any]:
        return range(sys.maxsize) if self.names is None else self.names

    def ids_in_play(self) -> list[int]:
        return [self.id_at(index) for index in range(self.size)]

    def id_of(self, arm: Any) -> int | None:
        """The id of an arm in play, and None for one that was removed."""
        if self.names is None:
            id = _checks.whole("arm", arm, 0, self.ids - 1)
            return id if self.is_in_play(id) else None
        if text("an arm's name", arm) not in self.id_by_name and arm not in self._every_name:
            raise ValueError(f"{_checks.shown(self.name)} has no arm {_checks.shown(arm)}; check its name, or add it")
        return self.id_by_name.get(arm)

    def index_by_arm(self, arm: Any) -> int | None:
        return None if (id := self.id_of(arm)) is None else self.index_of(id)

    def changes_since(self, ids: int, removals: int) -> tuple[int, list[int]]:
        """For `Policy.change_arms`: how many arms to add, and the indices to remove."""
        since = sorted(self.removed[removals:])
        return self.ids - ids, [self.index_of(id) + bisect.bisect_left(since, id) for id in self.removed[removals:]]
