"""`open_store`, and the `Store` of bandits that it returns."""

import atexit
import contextlib
import functools
import itertools
import logging
import os
import time
import weakref
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self, TypeVar

from coroband import _checks

from ..tickets.life import Receipt
from ._bandit import Bandit
from .arguments import checked_amount, checked_event, checked_visitor, text
from .backend_interface import Backend, Deleted, StoreError, Unavailable
from .backends.choice import backend_at
from .definition import edits
from .definition.cache import DefinitionCache, Reading, is_fresh, note_an_edit, reading
from .definition.catalog import Catalog
from .definition.goals import checked_goal_name
from .definition.record import Definition, checked_arms
from .definition.settings import Given, Settings, checked_settings
from .serving.links import Links
from .serving.outages import CircuitBreaker, Missed
from .serving.threads import in_a_thread

T = TypeVar("T")
_logger = logging.getLogger("coroband")
_NAMES_SHOWN = 7
_SHORT_TIMEOUT = 0.5  # seconds


def open_store(
    where: str | os.PathLike[str],
    *,
    clock: Callable[[], float] = time.time,
    timeout: float = 5.0,
    read_only: bool = False,
    serve_stale: bool = False,
) -> "Store":
    """Open or make a store: a SQLite file, ":memory:", or a Redis or PostgreSQL URL.

    >>> with open_store(":memory:") as store:
    ...     headlines = store.bandit("headlines", arms=["a", "b"], missing_reward=0, expire_after=600)
    ...     ticket = headlines.choose(key="DE")
    ...     headlines.report(ticket.id, 1)
    <Receipt.LEARNT: 'learnt'>

    The time is the database's, unless you give a `clock` in seconds, on which all processes must then agree. A call
    that cannot reach the database for `timeout` seconds raises StoreError. With `serve_stale`, a call waits a tenth of
    that, or half a second if that is more, and `choose` and `report` then go on without the database until it is back.
    With `read_only`, the store must exist, and is never changed.
    """
    timeout = _checks.positive("timeout", timeout)
    if _checks.flag("serve_stale", serve_stale):
        timeout = min(timeout, max(timeout / 10, _SHORT_TIMEOUT))
    return Store(backend_at(where, timeout, read_only), clock, serve_stale)


class _Held(NamedTuple):
    bandit: Bandit
    cache: DefinitionCache
    missed: Missed


class Store:
    """Made by `open_store`. It is safe for threads, and may be opened before a fork."""

    def __init__(self, backend: Backend, clock: Callable[[], float], serve_stale: bool) -> None:
        self._backend, self._clock = backend, clock
        self._catalog = Catalog(self._backend)
        self._breaker = CircuitBreaker(self._catch_up) if serve_stale else None
        self._bandits: dict[str, _Held] = {}  # by name
        self._with_goal: dict[str, tuple[Reading, list[str]]] = {}  # the bandits' names
        try:
            self._backend.prepare()
        except BaseException as error:
            if not (self._breaker and isinstance(error, Unavailable)):
                backend.close()
                raise
            self._breaker.begin(error)
        _open.add(self)

    def bandit(
        self, name: str, arms: Iterable[str] | float | None = None, *, update: bool = False, **settings: Any
    ) -> Bandit:
        """Make a bandit, or open it if it exists, in which case any arms and settings given must be its own.

        `arms` is a list of names, or a number. The settings are `pooled`, `sticky_for`, `ceiling`, `values`, `unit`
        and `goals`; a Dispatcher's `missing_reward`, `expire_after` and `floor`; and league's `horizon`, `seats`,
        `half_life`, `seed`, `bounds` and `minimize`.
        With `update=True`, the stored arms and settings become those given, and what is known is kept.
        """
        name, update = text("a bandit's name", name), _checks.flag("update", update)
        listed, given = None if arms is None else checked_arms(arms), checked_settings(settings)
        define = functools.partial(self._define, name, listed, given, update)
        if not (self._breaker and (listed or name in self._bandits)):
            self._require_no_outage()
            return self._held(define())
        try:
            if not self._breaker.is_down:
                return self._held(define())
        except Unavailable as error:
            self._breaker.begin(error)
        if listed and name not in self._bandits:
            self._held(Definition.new(name, listed, Settings.new(given)))
        elif update:
            edits.updated(self._bandits[name].cache.definition, listed, given, 0)  # to refuse it now
        else:
            edits.require_no_difference(self._bandits[name].cache.definition, listed, given)
            return self._bandits[name].bandit
        self._bandits[name].cache.define_later(define)
        return self._bandits[name].bandit

    def track(self, goal: str, visitor: str, amount: float = 1, *, event: str | None = None) -> dict[str, Receipt]:
        """Count what a visitor did, in each bandit that has this goal. A refund is a negative amount.

        >>> with open_store(":memory:") as store:
        ...     shop = store.bandit("shop", ["old", "new"], goals={"revenue": {"count": "sum"}})
        ...     ticket = shop.choose(visitor="cookie-1")
        ...     store.track("revenue", "cookie-1", 59, event="order-881")
        {'shop': <Receipt.LEARNT: 'learnt'>}

        An `event` id counts once, however often it is sent. Returns a receipt for each of those bandits, by name.
        """
        goal, visitor, amount = checked_goal_name(goal), checked_visitor(visitor), checked_amount(amount)
        event, receipts, refusal = os.urandom(12).hex() if event is None else checked_event(event), {}, None
        for name in self._bandits_with(goal):
            try:
                if receipt := self._call(name, lambda it: it._track(goal, visitor, amount, event)):  # noqa: SLF001
                    receipts[name] = receipt
            except ValueError as error:  # the other bandits may have room for it
                refusal = error
        if refusal:
            raise refusal
        return receipts

    def link(self, visitor: str, same_as: str) -> None:
        """Say that two ids are one person, in all the bandits. They keep the arms that they saw first.

        It is safe to repeat, and if it raises StoreError it should be.
        """
        if (visitor := checked_visitor(visitor)) == (same_as := checked_visitor(same_as)):
            return
        self._require_no_outage()
        self._catalog.note_a_link()
        ids = Links(self._backend).join(visitor, same_as, round(1000 * self._clock()))
        for name in self._catalog.names():
            self._call(name, lambda it: it._join(ids))  # noqa: SLF001

    track_async, link_async = in_a_thread(track), in_a_thread(link)

    def bandits(self) -> list[str]:
        """The names of its bandits."""
        self._require_no_outage()
        return list(self._catalog.names())

    def __contains__(self, name: str) -> bool:
        """Whether it has a bandit of that name."""
        self._require_no_outage()
        return self._catalog.has(text("a bandit's name", name))

    def ping(self) -> None:
        """Raise StoreError unless the database answers, and takes a write if it is open for those. Nothing is kept."""
        self._require_no_outage()
        self._catalog.ping()

    def delete_bandit(self, name: str) -> bool:
        """Delete a bandit, with its keys, visitors, history and earlier runs. Returns whether any of that existed.

        It waits most of a second for other workers to notice. If it is killed, call it again.
        """
        existed = self._catalog.delete(name := text("a bandit's name", name), was_known=name in self._bandits)
        note_an_edit()
        self._bandits.pop(name, None)
        had_any = self._catalog.leftovers.clear(self._catalog.leftovers.of(name), waits=self._backend.is_shared)
        self._catalog.clear_the_leftovers()
        return bool(existed or had_any)

    def close(self) -> None:
        """Write out all that this process holds. It is also done when the interpreter exits."""
        with contextlib.closing(self._backend), contextlib.ExitStack() as flushes:
            _open.discard(self)
            if self._breaker:
                self._breaker.close()
            try:
                if self._breaker and self._bandits:
                    self._catch_up()
                for held in self._bandits.values():
                    flushes.callback(held.bandit.flush)  # each is tried, though another fails
            except Unavailable as error:
                _logger.warning("the reports that this process was holding are lost, since %s", error)
            finally:
                self._bandits = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _require_no_outage(self) -> None:
        if self._breaker and self._breaker.is_down:
            raise Unavailable("the store is down, and is being tried several times a second")

    def _bandits_with(self, goal: str) -> list[str]:
        if (known := self._with_goal.get(goal)) and is_fresh(known[0], self._clock()):
            return known[1]
        try:
            self._require_no_outage()
            read, names = reading(self._clock), self._catalog.goals.bandits_with(goal)
        except Unavailable as error:
            if not self._breaker:
                raise
            self._breaker.begin(error)
            if names := self._open_bandits_with(goal):
                return names
            raise
        # If the database has lost a bandit, using it puts it back.
        if names := names or self._open_bandits_with(goal):
            self._with_goal[goal] = read, names
        return names

    def _open_bandits_with(self, goal: str) -> list[str]:
        return [name for name, it in list(self._bandits.items()) if goal in it.cache.definition.goals]

    def _call(self, name: str, call: Callable[[Bandit], T]) -> T | None:
        """None if there is no such bandit."""
        if held := self._bandits.get(name):
            with contextlib.suppress(Deleted):
                return call(held.bandit)
            self._bandits.pop(name, None)
        return call(self._held(found)) if (found := self._catalog.find(name)) else None

    def _define(self, name: str, arms: int | list[str] | None, given: Given, update: bool) -> Definition:
        now = round(1000 * self._clock())
        if (found := self._catalog.find(name)) is None:
            if arms is None:
                some = _checks.shown(list(itertools.islice(self._catalog.names(), _NAMES_SHOWN)))
                raise ValueError(
                    f"the store has no bandit {_checks.shown(name)}, only {some}; to make it, give its arms"
                )
            found = self._catalog.create(Definition.new(name, arms, Settings.new(given)), now)
            if found.goals:
                note_an_edit()
        if update:
            found = self._catalog.amend(found, lambda known: edits.updated(known, arms, given, self._clock()), now)
            note_an_edit()
        else:
            edits.require_no_difference(found, arms, given)
        return found

    def _held(self, definition: Definition) -> Bandit:
        """The one Bandit that this store has for it."""
        name, held = definition.name, self._bandits.get(definition.name)
        if held and held.cache.definition.generation < definition.generation:
            self._bandits.pop(name, None)  # it was deleted, and made again
        if name not in self._bandits:
            cache = DefinitionCache(self._backend, definition, self._clock)
            bandit = Bandit(self, self._backend, cache, self._breaker, missed := Missed(cache))
            self._bandits.setdefault(name, _Held(bandit, cache, missed))
        bandit, cache, _ = self._bandits[name]
        cache.adopt(definition)
        cache.define_later(None)
        return bandit

    def _catch_up(self) -> None:
        self._backend.prepare()
        for held in list(self._bandits.values()):
            held.missed.catch_up()


_open: weakref.WeakSet[Store] = weakref.WeakSet()


@atexit.register
def _close_all() -> None:
    for store in list(_open):
        with contextlib.suppress(StoreError):  # what is lost is only written off
            store.close()
