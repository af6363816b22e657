"""`Bandit`: what one process holds of a bandit in a store."""

import functools
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import attrs

from coroband import Standing, _checks

from .._tickets import Receipt
from . import _edits, _ids
from ._backend import Backend, Unavailable
from ._booth import Booth
from ._definition import Outage
from ._key import Key
from ._keys import Keys
from ._lateness import Lateness
from ._mirror import Mirror
from ._pool import Pool
from ._settings import text
from ._split import Shares
from ._standby import Missed, Standby
from ._tally import BLOCK_TIME
from ._version_1 import address_of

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

    def __init__(self, store: object, backend: Backend, mirror: Mirror, standby: Standby | None) -> None:
        self._store = store  # which must live as long, to write out this one's blocks at exit
        self._mirror, self._standby, self._missed = mirror, standby, Missed()
        self._pool, self._keys = Pool(backend, mirror), Keys(backend, mirror, self._after_a_round)
        self._booth, self._lateness = Booth(self._keys, mirror, self._pool), Lateness()
        self._warnings: dict[str, str | None] = {}  # by topic, and None once it has been given

    @property
    def name(self) -> str:
        return self._mirror.definition.name

    @property
    def arms(self) -> int | list[str]:
        """The names of the arms in play, or their number."""
        try:
            return (self._mirror.definition if self._is_down() else self._mirror.refresh()).arms()
        except Unavailable as error:
            self._stand_by(error)
            return self._mirror.definition.arms()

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
        id, arm = (now is not None and self._booth.from_memory(key, now)) or self._ask(key)
        return _new_tuple(Ticket, (id, self._mirror.definition.arm(arm)))

    def report(self, id: str, reward: float) -> Receipt:
        """Give a ticket its reward, from any process. A bad reward raises RewardError, and leaves the ticket open."""
        if isinstance(id, Ticket):
            raise TypeError("report takes the ticket's id: bandit.report(ticket.id, reward)")
        reward = _checks.reward(reward, self._mirror.definition.settings["bounds"])
        if _ids.is_stale(id) or not _ids.decoded(id):
            return Receipt.SPARE if _ids.is_stale(id) else Receipt.UNKNOWN
        try:
            if not self._is_down():
                self._refresh_if_due()
                receipt = self._report(id, reward, self._mirror.now())
                self._warn(stacklevel=3)
                return receipt
        except Unavailable as error:
            self._stand_by(error)
        self._missed.note(now := self._mirror.now(), (id, reward, now))
        return Receipt.UNSAVED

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
                it.league.observe(id, count, total)

        self._change(key, work)

    def plan(self, pulls: float, key: str | None = None) -> dict[Any, int]:
        """As `Policy.plan`."""

        def work(it: Key) -> dict[int, int]:
            own = it.league.plan(pulls)
            blend = self._pool.blend()
            return Shares.of(blend(it.league.standings(), own, it.split.phase)).of_pulls(int(pulls)) if blend else own

        return {self._mirror.definition.arm(id): n for id, n in Counter(self._change(key, work)).most_common()}

    def standings(self, key: str | None = None) -> list[Standing]:
        """As `Policy.standings`, with names for arms."""
        return self.status(key).standings

    def status(self, key: str | None = None) -> Status:
        """The standings, with the key's traffic, its tickets, and anything that its owner should know."""
        row = self._up_to_date(key)
        found, definition = self._keys.view(row, key), self._mirror.definition
        pending, tally, league = found.settle_for_viewing(), found.tally, found.league
        standings = league.standings()
        return Status(
            [attrs.evolve(row, arm=definition.arm(row.arm)) for row in standings],
            {definition.arm(row.arm): league.traffic[row.arm] for row in standings},
            *(tally.served, league.learnt, pending, tally.expired, tally.late),
            stale=definition.stale + self._missed.served,
            warnings=list(found.warnings().values()),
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
        idle = max(1000 * _checks.positive("idle_for", idle_for), self._mirror.refresh().lifetime + BLOCK_TIME)
        self.flush()
        return self._keys.drop_those_unused_since(self._mirror.now() - idle)

    def flush(self) -> None:
        """Tell the store of every ticket that this process has served from memory. Closing the store does too."""
        self._booth.confirm(everything=True)

    def __repr__(self) -> str:
        return f"<Bandit {_checks.shown(self.name)} arms={self._mirror.definition.size}>"

    def _ask(self, key: str | None) -> tuple[str, int]:
        key = None if key is None else text("a key", key)
        try:
            if not self._is_down():
                self._refresh_if_due()
                drawn = self._booth.from_the_store(key)
                self._warn(stacklevel=4)
                return drawn
        except Unavailable as error:
            self._stand_by(error)
        self._missed.note(self._mirror.now())
        return _ids.stale_id(), self._booth.stale_arm(key)

    def _report(self, id: str, reward: float, now: int) -> Receipt:
        # If the store lost the bandit, another worker may have made it again, with a new secret.
        address = self._mirror.definition.signer.address(id, now) or self._mirror.refresh().signer.address(id, now)
        if address is None:
            return Receipt.UNKNOWN
        if isinstance(address, _ids.OldAddress):
            row = self._keys.upgrade(address.row)
            found = (
                address_of(address, Key(row, self._mirror.definition, now).old_tickets, now) if row else Receipt.UNKNOWN
            )
            if isinstance(found, Receipt):
                return found
            address = found
        receipt, rules = self._booth.report(address, reward, now), self._mirror.definition.rules
        if receipt is Receipt.EXPIRED:
            self._lateness.count(rules, (now - address.deadline) / 1000 + rules.expire_after)
            self._warnings = self._lateness.warnings(rules) | self._warnings
        elif receipt is Receipt.LEARNT:
            self._lateness.count(rules)
        return receipt

    def _refresh_if_due(self) -> None:
        if self._mirror.now_if_fresh() is None:
            self._mirror.refresh()
            self._pool.refresh()
            self._booth.confirm(everything=False)

    def _up_to_date(self, key: str | None) -> bytes:
        """The key's row, for a call that is in no hurry."""
        row = self._mirror.refresh().row_of(None if key is None else text("a key", key))
        self._pool.refresh()
        self.flush()
        return row

    def _change(self, key: str | None, work: Callable[[Key], T]) -> T:
        row = self._up_to_date(key)
        self._booth.forget(key)
        return self._keys.change(row, key, work)

    def _after_a_round(self, row: bytes, key: Key, learnt_before: int | None) -> None:
        self._warnings = key.warnings() | self._warnings
        self._pool.post(row, key, learnt_before)

    def _warn(self, stacklevel: int) -> None:
        for topic, message in list(self._warnings.items()):
            if message:
                self._warnings[topic] = None
                warnings.warn(f"bandit {_checks.shown(self.name)}: {message}", RuntimeWarning, stacklevel=stacklevel)

    def _is_down(self) -> bool:
        return self._standby is not None and self._standby.is_down

    def _stand_by(self, error: Unavailable) -> None:
        if self._standby is None:
            raise error
        self._standby.begin(error)

    def _catch_up(self) -> None:
        def record(outage: Outage, stale: int) -> None:
            self._mirror.amend(lambda known: _edits.with_outage(known, outage, stale))

        self._missed.tell(self._mirror.now(), record, lambda held: self._report(*held))


async def _in_thread(call: Callable[[], T]) -> T:
    import asyncio

    import trio

    return await (trio.to_thread.run_sync(call) if trio.lowlevel.in_trio_task() else asyncio.to_thread(call))
