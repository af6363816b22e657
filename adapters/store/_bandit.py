"""`Bandit`: what one process holds of a bandit in a store."""

import functools
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import attrs

from coroband import Standing, _checks

from .._tickets import Receipt
from . import _edits
from ._key import Key
from ._requests import Requests
from ._settings import text

T = TypeVar("T")
_new_tuple = tuple.__new__  # skips the NamedTuple's slow constructor


class Ticket(NamedTuple):
    """Serve `arm`, a name or a number, and report its reward under `id`, which is unguessable and safe in a URL."""

    id: str
    arm: Any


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


class Bandit:
    """Made by `Store.bandit`. It has a league for each key, and any thread may call it."""

    def __init__(self, store: object, requests: Requests) -> None:
        self._store = store  # which must live as long, to write out this one's blocks at exit
        self._requests, self._mirror = requests, requests.mirror
        self._keys, self._pool, self._booth = requests.keys, requests.pool, requests.booth

    @property
    def name(self) -> str:
        return self._mirror.definition.name

    @property
    def arms(self) -> int | list[str]:
        """The names of the arms in play, or their number."""
        return self._requests.definition().arms()

    @property
    def settings(self) -> dict[str, Any]:
        """The keyword arguments that it was made with, or last updated to."""
        settings = self._mirror.definition.settings
        return settings | {"bounds": settings["bounds"] and tuple(settings["bounds"])}

    def choose(self, key: str | None = None) -> Ticket:
        """A ticket for one request."""
        if key is not None and type(key) is not str:
            key = text("a key", key)
        now = self._mirror.now_if_fresh()
        id, arm = (now is not None and self._booth.from_memory(key, now)) or self._requests.choose(_checked(key))
        return _new_tuple(Ticket, (id, self._mirror.definition.arm(arm)))

    def report(self, id: str, reward: float) -> Receipt:
        """Give a ticket its reward, from any process. A bad reward raises RewardError, and leaves the ticket open."""
        if isinstance(id, Ticket):
            raise TypeError("report takes the ticket's id: bandit.report(ticket.id, reward)")
        reward = _checks.reward(reward, self._mirror.definition.settings["bounds"])
        return self._requests.report(id, reward)

    async def choose_async(self, key: str | None = None) -> Ticket:
        """`choose` in a worker thread, for trio or asyncio."""
        return await _in_thread(functools.partial(self.choose, key))

    async def report_async(self, id: str, reward: float) -> Receipt:
        """`report` in a worker thread, for trio or asyncio."""
        return await _in_thread(functools.partial(self.report, id, reward))

    def add(self, arm: Any) -> None:
        """Put an arm in play under every key. Adding one that is in play changes nothing."""
        self._mirror.amend(lambda known: _edits.with_arm(known, arm))

    def remove(self, arm: Any) -> None:
        """Stop serving an arm: at once in this process, and within a second in others."""
        self._mirror.amend(lambda known: _edits.without_arm(known, arm))

    def observe(self, arm: Any, count: float, total: float, key: str | None = None) -> None:
        """As `Policy.observe`. Rewards of an arm that was removed are ignored."""

        def work(it: Key) -> None:
            if (id := self._mirror.definition.id_of(arm)) is not None:
                it.league().observe(id, count, total)

        self._change(key, work)

    def plan(self, pulls: float, key: str | None = None) -> dict[Any, int]:
        """As `Policy.plan`."""
        plan = Counter(self._change(key, lambda it: it.plan(pulls, self._pool.blend)))
        return {self._mirror.definition.arm(id): times for id, times in plan.most_common()}

    def standings(self, key: str | None = None) -> list[Standing]:
        """As `Policy.standings`, with names for arms."""
        return self.status(key).standings

    def status(self, key: str | None = None) -> Status:
        """The standings, with the key's traffic, its tickets, and anything that its owner should know."""
        row = self._up_to_date(key)
        found, definition = self._keys.view(row, key), self._mirror.definition
        found.settle_for_viewing()
        tally, league = found.tally, found.league()
        standings = league.standings()
        return Status(
            [attrs.evolve(row, arm=definition.arm(row.arm)) for row in standings],
            {definition.arm(row.arm): league.traffic[row.arm] for row in standings},
            served=tally.served,
            learnt=league.learnt,
            pending=tally.pending,
            expired=tally.expired,
            late=tally.late,
            stale=definition.stale + self._requests.missed.served,
            warnings=[*found.warnings().values(), *found.word_of_the_horizon()],
        )

    def keys(self) -> Iterator[str]:
        """The keys that have been used, in no order. Calls with no key have a league too, which is not listed."""
        return self._keys.names()

    def delete_key(self, key: str | None) -> bool:
        """Forget all about a key, and its pending tickets. Returns whether it had been used."""
        row = self._up_to_date(key)
        self._booth.forget(key)
        return self._keys.drop(row)

    def drop_idle_keys(self, idle_for: float) -> int:
        """Delete the keys with no `choose`, `observe` or `plan` in so many seconds and no ticket pending."""
        idle = 1000 * _checks.positive("idle_for", idle_for)
        self._up_to_date(None)
        return self._keys.drop_those_idle_for(idle)

    def flush(self) -> None:
        """Tell the store of every ticket that this process has served from memory. Closing the store does too."""
        self._booth.confirm(everything=True)

    def __repr__(self) -> str:
        return f"<Bandit {_checks.shown(self.name)} arms={self._mirror.definition.size}>"

    def _up_to_date(self, key: str | None) -> bytes:
        """The key's row, for a call that is in no hurry."""
        row = self._mirror.refresh().row_of(_checked(key))
        self._pool.refresh()
        self.flush()
        return row

    def _change(self, key: str | None, work: Callable[[Key], T]) -> T:
        row = self._up_to_date(key)
        self._booth.forget(key)
        return self._keys.change(row, key, work)


def _checked(key: str | None) -> str | None:
    return None if key is None else text("a key", key)


async def _in_thread(call: Callable[[], T]) -> T:
    import asyncio

    import trio

    return await (trio.to_thread.run_sync(call) if trio.lowlevel.in_trio_task() else asyncio.to_thread(call))
