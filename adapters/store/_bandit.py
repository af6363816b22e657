"""`Bandit`: a stored bandit's arms, figures and upkeep. Its other half, the requests, is in `serving/requests.py`."""

import datetime
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import attrs

from coroband import Standing, _checks

from .._text import counted
from ..tickets.delay_model import Delay
from ..tickets.offers import MOST_ON_OFFER
from ..tickets.so_far import SoFar, by_arm
from ._life import moment
from ._tracking import Tracking
from .arguments import checked_key, checked_visitor
from .backend_interface import Backend
from .definition import edits
from .definition.cache import DefinitionCache
from .definition.catalog import Catalog
from .definition.changes import log_a_change
from .definition.earlier import EndedRun, for_reading
from .definition.goals import FIRST_GOAL
from .history.full import FullHistory, Period
from .learning.key_state import KeyState
from .serving.outages import CircuitBreaker, Missed
from .serving.repeated_visitor import ONE_VISITOR
from .serving.requests import Ticket as Ticket  # earlier releases pickled it under this module's name
from .serving.threads import in_a_thread

T = TypeVar("T")
_KEYS_IF_QUICK = 1000
_KEYS_SO_FAR = 200
_DAY = 86_400_000  # milliseconds


@attrs.frozen
class Status:
    """One key's figures. The last few tickets that a busy process has served may be missing."""

    standings: list[Standing]
    traffic: dict[Any, int]  # the tickets served, for each arm of the standings
    served: int
    learnt: int
    pending: int
    expired: int
    late: int  # reports that came after their tickets had expired
    stale: int  # tickets that were served while the store was down, under all the bandit's keys
    warnings: list[str]
    so_far: dict[Any, SoFar] = attrs.field(factory=dict)  # by arm, of the open windows, if silence counts
    delay: Delay | None = None  # once that is known
    written_off: int = 0  # tickets that were open through a long outage, or a long pause of their arm
    repeated: int = 0  # second reports for a ticket, of other amounts
    capped: int = 0  # visitors whose totals are over the goal's cap


class Bandit(Tracking):
    """Made by `Store.bandit`. It has a league for each key, and any thread may call it."""

    def __init__(
        self, store: object, backend: Backend, cache: DefinitionCache, breaker: CircuitBreaker | None, missed: Missed
    ) -> None:
        super().__init__(backend, cache, breaker, missed)
        self._store = store  # which must live as long, to write out this one's blocks at exit
        self._goal = FIRST_GOAL  # whose figures it gives. Only `for_a_goal` makes one with another

    @property
    def name(self) -> str:
        return self._cache.definition.name

    @property
    def arms(self) -> int | list[str]:
        """The names of the arms in play, or their number."""
        return self._latest_definition().arms()

    @property
    def settings(self) -> dict[str, Any]:
        """The keyword arguments that it was made with, or last updated to."""
        definition = self._cache.definition
        if self._goal == FIRST_GOAL:
            return definition.settings.as_dict()
        return definition.settings.for_a_goal(definition.added_goals[self._goal].name).as_dict() | {"half_life": None}

    @property
    def comparable_since(self) -> datetime.datetime | None:
        """When `missing_reward` was last changed, if ever. The history from before then counted silence otherwise."""
        return _moment(self._cache.definition.silence_changed)

    @property
    def expiry_raised(self) -> datetime.datetime | None:
        """When `expire_after` was last made longer, if ever. The history from before then missed more reports."""
        return _moment(self._cache.definition.expiry_raised)

    def forget_visitor(self, visitor: str) -> bool:
        """Delete the visitor's record under every key, with their events. Returns whether there was one.

        The same goes for the ids that are linked with theirs, and for the link, once no other bandit knows the person.
        """
        definition, ids = self._cache.refresh(), self._links.ids_of(checked_visitor(visitor), self._cache.now())
        if had := sum(self._backend.forget_visitor(definition.visitors_table, definition.hash_of(id)) for id in ids):
            log_a_change(self.name, "a visitor was forgotten")
        if len(ids) > 1 and not self._is_known_to_any_bandit(ids[0]):
            self._links.forget(ids)
        return bool(had)

    def split(self, key: str | None = None) -> dict[Any, float]:
        """Each arm's share of the requests now. Of over 10,000 arms, only those with a share are listed."""
        row, definition = self._up_to_date(key), self._cache.definition
        shares = dict.fromkeys(definition.ids_in_play(), 0.0) if definition.size <= MOST_ON_OFFER else {}
        if definition.run.shipped:
            return {
                definition.arm_by_id[id]: share for id, share in (shares | {definition.run.shipped.arm: 1.0}).items()
            }
        # A first round is even over them all, and cannot be listed.
        if not shares and not self._learner.view(row, key).split.shares:
            self._change(key, KeyState.sum_up)
        shares |= self._issuer.export(key)
        return {self._cache.definition.arm_by_id[id]: share for id, share in shares.items()}

    def history(self, key: str | None = None, *, quick: bool = False, goal: str | None = None) -> list[Period]:
        """The rewards of all keys together, or of one key since it became busy, by period and arm, oldest first.

        With `quick`, it reads at most 1,000 keys, and may miss the latest rewards of the others. `goal` is by
        default the first.
        """
        return self._full_history(key, self._id_of(goal), quick=quick).rows()

    def runs(self) -> "list[Bandit]":
        """Up to ten runs before this one, oldest first. Each can be read like a bandit, as it stood at its end."""
        backend = for_reading(self._backend)
        found = map(Catalog(self._backend).earlier, self._cache.refresh().run.earlier)
        caches = [EndedRun(backend, definition) for definition in found if definition]
        return [Bandit(self._store, backend, cache, None, Missed(cache)) for cache in caches]

    def add(self, arm: Any) -> None:
        """Put an arm in play under every key. Adding one that is in play changes nothing."""
        self._cache.amend(lambda known: edits.with_arm(known, arm))

    def remove(self, arm: Any) -> None:
        """Stop serving an arm: at once in this process, and within a second in others."""
        self._cache.amend(lambda known: edits.without_arm(known, arm))

    def observe(self, arm: Any, count: float, total: float, key: str | None = None) -> None:
        """As `Policy.observe`. Rewards of an arm that was removed are ignored."""

        def work(it: KeyState) -> None:
            if (id := self._cache.definition.id_of(arm)) is not None:
                it.observe(id, count, total)

        self._change(key, work)

    def observe_round(self, results: Mapping[Any, tuple[float, float]], key: str | None = None) -> None:
        """As `Policy.observe_round`, for traffic that was served by `split`."""
        if not isinstance(results, Mapping):
            raise TypeError(f"results must be a dict from each arm to its (count, total), not {_checks.shown(results)}")

        def work(it: KeyState) -> None:
            definition = self._cache.definition
            checked = {
                definition.id_of(arm): _checks.round_result(arm, result, definition.settings.bounds)
                for arm, result in results.items()
            }
            it.observe_round({id: result for id, result in checked.items() if id is not None})

        self._change(key, work)

    def plan(self, pulls: float, key: str | None = None) -> dict[Any, int]:
        """As `Policy.plan`."""
        if shipped := self.run.shipped:
            return {shipped.arm: _checks.whole("pulls", pulls)}
        plan = Counter(self._change(key, lambda it: it.plan(pulls, self._pool)))
        return {self._cache.definition.arm_by_id[id]: times for id, times in plan.most_common()}

    def standings(self, key: str | None = None) -> list[Standing]:
        """As `Policy.standings`, with names for arms."""
        return self._named(self._settled(key).league().standings())

    def so_far(self, *, goal: str | None = None) -> dict[Any, SoFar]:
        """By arm, the results of the open windows of all keys together, or of 200 keys if there are more."""
        self._up_to_date(None)
        if (id := self._id_of(goal)) != FIRST_GOAL:
            return self._named_so_far(self._learner.so_far_of_all_for(id, _KEYS_SO_FAR))
        has_any = self._cache.definition.rules.learns_in_order
        return self._named_so_far(by_arm(self._learner.open_windows_of_all(_KEYS_SO_FAR))) if has_any else {}

    def status(self, key: str | None = None) -> Status:
        """The standings, with the key's traffic, its tickets, and anything that its owner should know."""
        found, definition = self._settled(key), self._cache.definition
        counts, league = found.counts, found.league()
        standings, windows = league.standings(), self._learner.open_windows([found])
        so_far = by_arm(windows) if self._goal == FIRST_GOAL else self._learner.so_far_for(self._goal, [found])
        if self._goal != FIRST_GOAL:  # of which the league knows nothing
            standings, windows = [Standing(it.arm, 0, 0.0, -math.inf, math.inf) for it in standings], []
        return Status(
            self._named(standings),
            {definition.arm_by_id[it.arm]: league.traffic[it.arm] for it in standings},
            served=counts.served,
            learnt=league.learnt,
            pending=counts.pending,
            expired=counts.expired,
            late=counts.late,
            stale=definition.stale + self._missed.served,
            warnings=[*found.warnings().values(), *found.notices(), *self._word_of_one_visitor()],
            so_far=self._named_so_far(so_far),
            delay=windows[0].delay() if windows else None,
            written_off=counts.written_off_by_now(definition),
            repeated=counts.repeated,
            capped=counts.goals.capped[self._goal] if counts.goals else 0,
        )

    def keys(self) -> Iterator[str]:
        """The keys that have been used, in no order. Calls with no key have a league too, which is not listed."""
        return self._learner.names()

    def delete_key(self, key: str | None) -> bool:
        """Forget all about a key, and its pending tickets. Returns whether it had been used."""
        row = self._up_to_date(key)
        self._issuer.forget_split(key)
        if was_used := self._learner.drop(row):
            log_a_change(self.name, f"the key {_checks.shown(key)} was deleted")
        return was_used

    def drop_idle_keys(self, idle_for: float) -> int:
        """Delete the keys with no `choose`, `observe` or `plan` in so many seconds and no ticket pending."""
        idle = 1000 * _checks.positive("idle_for", idle_for)
        self._up_to_date(None)
        self._backend.sweep_visits(self._cache.now())
        Catalog(self._backend).clear_the_leftovers()
        if dropped := self._learner.drop_those_idle_for(idle):
            log_a_change(self.name, f"deleted {counted(dropped, 'idle key')}")
        return dropped

    def flush(self) -> None:
        """Tell the store of every ticket that this process has served from memory. Closing the store does too."""
        self._issuer.confirm(everything=True)

    split_async, observe_round_async = in_a_thread(split), in_a_thread(observe_round)
    history_async, forget_visitor_async = in_a_thread(history), in_a_thread(forget_visitor)

    def __repr__(self) -> str:
        return f"<Bandit {_checks.shown(self.name)} arms={self._cache.definition.size}>"

    def _is_known_to_any_bandit(self, visitor: str) -> bool:
        definitions, now = Catalog(self._backend).definitions(), self._cache.now()
        visits = (self._backend.visits(it.visitors_table, it.hash_of(visitor)) for it in definitions)
        return any(visit.until > now for by_key in visits for visit in by_key.values())

    def _id_of(self, goal: str | None) -> int:
        if goal is None:
            return self._goal
        if not isinstance(goal, str) or goal not in (ids := self._latest_definition().goal_ids):
            goals = list(self._cache.definition.goals)
            has = f"its goals are {_checks.shown(goals)}" if goals else "it has none, so leave that out"
            raise ValueError(f"{_checks.shown(self.name)} has no goal {_checks.shown(goal)}; {has}")
        return ids[goal]

    def _full_history(self, key: str | None, goal: int, *, quick: bool) -> FullHistory:
        row = self._up_to_date(key)
        if key is None:
            return self._learner.history_of_all(goal, _KEYS_IF_QUICK if quick else None)
        return self._learner.history_of(row, key, goal)

    def _word_of_one_visitor(self) -> list[str]:
        seen = self._cache.definition.one_visitor_seen
        return [ONE_VISITOR] if seen is not None and self._cache.now() - seen < _DAY else []

    def _settled(self, key: str | None) -> KeyState:
        (found := self._learner.view(self._up_to_date(key), key)).settle_for_viewing()
        return found

    def _named(self, standings: list[Standing]) -> list[Standing]:
        return [attrs.evolve(it, arm=self._cache.definition.arm_by_id[it.arm]) for it in standings]

    def _named_so_far(self, by_id: dict[int, SoFar]) -> dict[Any, SoFar]:
        definition = self._cache.definition
        return {definition.arm_by_id[id]: it for id, it in by_id.items() if definition.is_in_play(id)}

    def _up_to_date(self, key: str | None) -> bytes:
        """The key's row, for a call that is in no hurry."""
        row = self._cache.refresh().row_of(checked_key(key))
        self._pool.refresh()
        self.flush()
        return row

    def _change(self, key: str | None, work: Callable[[KeyState], T]) -> T:
        row = self._up_to_date(key)
        self._issuer.forget_split(key)
        return self._learner.change(row, key, work)


def _moment(milliseconds: int | None) -> datetime.datetime | None:
    return None if milliseconds is None else moment(milliseconds)
