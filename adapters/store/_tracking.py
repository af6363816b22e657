"""`Tracking`: the part of a `Bandit` that its store calls for `track` and `link`."""

import functools

import attrs

from ..tickets.life import Receipt
from ._life import Life
from .backend_interface import Backend
from .definition.cache import DefinitionCache
from .serving.outages import CircuitBreaker, Missed
from .tracking.tracker import Tracker


class Tracking(Life):
    def __init__(
        self, backend: Backend, cache: DefinitionCache, breaker: CircuitBreaker | None, missed: Missed
    ) -> None:
        super().__init__(backend, cache, breaker, missed)
        self._tracker = Tracker(backend, cache, self._receipts)

    def _track(self, goal: str, visitor: str, amount: float, event: str) -> Receipt | None:
        """None if it lacks the goal."""
        receipt = self._unless_down(self._send_an_event, goal, visitor, amount, event, None)
        if goal not in self._cache.definition.goals:
            return None
        if receipt is None:
            self._missed.hold(functools.partial(self._send_an_event, goal, visitor, amount, event, self._cache.now()))
            self._catch_up_later()
        return receipt or Receipt.UNSAVED

    def _send_an_event(self, goal: str, visitor: str, amount: float, event: str, held_since: int | None) -> Receipt:
        definition = self._cache.definition if goal in self._cache.definition.goals else self._cache.refresh()
        if goal not in definition.goals:
            return Receipt.SPARE
        now = self._cache.now() if held_since is None else held_since
        return self._tracker.track(goal, functools.partial(self._person, visitor), amount, event, now)

    def _join(self, ids: list[str]) -> None:
        if self._cache.now_if_fresh() is None:
            self._cache.refresh()
        if not self._cache.definition.follows_links:
            self._cache.amend(lambda known: attrs.evolve(known, is_linked=True))
        self._tracker.join(ids, self._cache.now())
