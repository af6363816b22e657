"""`Bandit`: what one process holds of a bandit in a store."""

import functools
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import attrs

from coroband import Standing, _checks

from .._tickets import MOST_EXPIRE, Receipt
from ._backend import Backend, Row, StoreError, T
from ._catalog import Catalog
from ._definition import Definition, digest, text
from ._ids import Signer
from ._key import LEASE, Key, Outdated, lifetime_of, state_in
from ._leases import Lease, Leases

_REFRESH = 0.5  # seconds between looks at the bandit's arms
_edits = 0  # of any bandit's arms by this process, so that its other stores see them at once


class Ticket(NamedTuple):
    """Serve `arm`, a name or a number, and report its reward under `id`, which is unguessable and safe in a URL."""

    id: str
    arm: Any


@attrs.frozen
class Status:
    """One key's figures. Tickets that another process served in its last half second may be missing."""

    standings: list[Standing]
    traffic: dict[Any, int]  # the tickets served, for each arm of the standings
    served: int
    learnt: int
    pending: int
    expired: int


def note_an_edit() -> None:
    global _edits
    _edits += 1


class Bandit:
    """Made by `Store.bandit`. It has a league for each key, and any thread may call it."""

    def __init__(self, store: object, backend: Backend, definition: Definition, clock: Callable[[], float]) -> None:
        self._store = store  # which must live as long, to write out this one's leases at exit
        self._backend, self._catalog, self._definition, self._clock = backend, Catalog(backend), definition, clock
        self._signer, self._leases, self._lifetime = Signer(definition.secret), Leases(), lifetime_of(definition)
        self._refreshed, self._has_warned = (time.monotonic(), clock(), _edits), False

    @property
    def name(self) -> str:
        return self._definition.name

    @property
    def arms(self) -> int | list[str]:
        """The names of the arms in play, or their number."""
        return self._refresh().arms()

    @property
    def settings(self) -> dict[str, Any]:
        """The keyword arguments that it was made with."""
        return self._definition.settings | {"bounds": tuple(self._definition.settings["bounds"])}

    def choose(self, key: str | None = None) -> Ticket:
        """A ticket for one request."""
        now = self._now()
        if key is not None and type(key) is not str:
            key = text("a key", key)
        lease, place = self._leases.serve(key, now) or (self._take_lease(key, now), 0)
        id = self._signer.id(lease.row, lease.number, place, now + self._lifetime)
        return Ticket(id, self._definition.arm(lease.arm))

    def report(self, id: str, reward: float) -> Receipt:
        """Give a ticket its reward, from any process. A bad reward raises RewardError, and leaves the ticket open."""
        if isinstance(id, Ticket):
            raise TypeError("report takes the ticket's id: bandit.report(ticket.id, reward)")
        reward = _checks.reward(reward, self._definition.settings["bounds"])
        if (address := self._signer.address(id)) is None:
            return Receipt.UNKNOWN
        served = self._leases.served(address.share)
        return self._change(address.row, None, self._now(), lambda it: it.report(address, reward, served))

    async def choose_async(self, key: str | None = None) -> Ticket:
        """`choose` in a worker thread, for trio or asyncio."""
        return await _in_thread(functools.partial(self.choose, key))

    async def report_async(self, id: str, reward: float) -> Receipt:
        """`report` in a worker thread, for trio or asyncio."""
        return await _in_thread(functools.partial(self.report, id, reward))

    def add(self, arm: Any) -> None:
        """Put an arm in play under every key. Adding one that is in play changes nothing."""
        self._amend(lambda definition: definition.with_arm(arm))

    def remove(self, arm: Any) -> None:
        """Stop serving an arm: at once in this process, and within a second in others."""
        self._amend(lambda definition: definition.without_arm(arm))

    def observe(self, arm: Any, count: float, total: float, key: str | None = None) -> None:
        """As `Policy.observe`. Rewards of an arm that was removed are ignored."""
        self._change_key(key, lambda it: it.observe(arm, count, total))

    def plan(self, pulls: float, key: str | None = None) -> dict[Any, int]:
        """As `Policy.plan`."""
        return self._change_key(key, lambda it: it.plan(pulls))

    def standings(self, key: str | None = None) -> list[Standing]:
        """As `Policy.standings`, with names for arms."""
        return self.status(key).standings

    def status(self, key: str | None = None) -> Status:
        """The standings, with the key's traffic and its tickets."""

        def work(it: Key) -> Status:
            (traffic, pending), state = it.settle_for_viewing(), it.state
            standings = it.standings()
            served = {self._definition.arm(row.arm): traffic[row.arm] for row in standings}
            named = [attrs.evolve(row, arm=arm) for row, arm in zip(standings, served, strict=True)]
            return Status(named, served, state.served, state.learnt, pending, state.expired)

        self._refresh()
        self.flush()
        return self._run(self._backend.view, self._row_of(key), key, self._now(), work)

    def keys(self) -> Iterator[str]:
        """The keys that have been used, in no order. Calls with no key have a league too, which is not listed."""
        for row in self._backend.rows(self._definition.table):
            found = state_in(self._backend.field((self._definition.table, row), "state"))
            if found and found[0].key is not None:
                yield found[0].key

    def delete_key(self, key: str | None) -> bool:
        """Forget all about a key, and its pending tickets. Returns whether it had been used."""
        self._leases.pop(key)
        return self._backend.change((self._definition.table, self._row_of(key).hex()), _drop_if_unused_since(None))

    def drop_idle_keys(self, idle_for: float) -> int:
        """Delete the keys with no `choose`, `observe` or `plan` in so many seconds and no ticket pending."""
        idle = max(1000 * _checks.positive("idle_for", idle_for), self._lifetime + LEASE)
        self.flush()
        table, drop = self._definition.table, _drop_if_unused_since(self._now() - idle)
        return sum(self._backend.change((table, row), drop) for row in self._backend.rows(table))

    def flush(self) -> None:
        """Tell the store of every ticket that this process has served from memory. Closing the store does too."""
        self._confirm(self._leases.ended(None))

    def __repr__(self) -> str:
        return f"<Bandit {_checks.shown(self.name)} arms={self._definition.size}>"

    def _now(self) -> int:
        """The time in milliseconds, once the arms are no older than they may be."""
        now, (real, own, edits) = self._clock(), self._refreshed
        if edits != _edits or not 0 <= now - own < _REFRESH or time.monotonic() - real >= _REFRESH:
            self._refresh()
            self._confirm(self._leases.ended(round(1000 * now)))
        return round(1000 * now)

    def _refresh(self) -> Definition:
        asked = time.monotonic(), self._clock(), _edits
        self._adopt(self._catalog.latest(self._definition))
        self._refreshed = asked
        return self._definition

    def _adopt(self, definition: Definition) -> None:
        if definition is not self._definition:
            self._definition = definition
            self._leases.put_back(*self._leases.ended(None))

    def _amend(self, change: Callable[[Definition], Definition]) -> None:
        self._adopt(self._catalog.amend(self._refresh(), change))
        note_an_edit()

    def _take_lease(self, key: str | None, now: int) -> Lease:
        last = self._leases.pop(key)
        row = last.row if last else self._row_of(key)

        def work(it: Key) -> tuple[Lease, bool]:
            if last and not last.is_confirmed:
                it.close_share(last.number, last.opened, last.served, last.last)
            number, share = it.take_share(last.next_size(now) if last else 1)
            it.save()
            return Lease(key, row, number, share.arm, share.size, now, now), it.ignores_most_tickets()

        try:
            self._confirm(self._leases.ended(now))
            lease, is_ignoring = self._change(row, key, now, work)
        except BaseException:
            self._leases.put_back(*([last] if last else []))
            raise
        self._leases.hold(lease)
        if not self._definition.is_in_play(lease.arm):  # another thread removed it meanwhile
            self._leases.put_back(*self._leases.ended(None))
            return self._take_lease(key, now)
        if is_ignoring and not self._has_warned:
            self._has_warned = True
            warnings.warn(MOST_EXPIRE, RuntimeWarning, stacklevel=3)
        return lease

    def _confirm(self, leases: list[Lease]) -> None:
        def work(it: Key) -> None:
            if it.exists():
                it.close_share(lease.number, lease.opened, lease.served, lease.last)
                it.save()

        try:
            while leases:
                lease = leases[-1]
                self._change(lease.row, lease.key, lease.last, work)
                leases.pop()
        finally:
            self._leases.put_back(*leases)

    def _row_of(self, key: str | None) -> bytes:
        return digest(None if key is None else text("a key", key), bytes.fromhex(self._definition.secret))

    def _change_key(self, key: str | None, work: Callable[[Key], T]) -> T:
        def work_and_save(it: Key) -> T:
            result = work(it)
            it.save()
            return result

        row = self._row_of(key)
        self._refresh()
        self.flush()
        return self._change(row, key, self._now(), work_and_save)

    def _change(self, row: bytes, key: str | None, now: int, work: Callable[[Key], T]) -> T:
        return self._run(self._backend.change, row, key, now, work)

    def _run(self, transact: Callable[..., Any], row: bytes, key: str | None, now: int, work: Callable[[Key], T]) -> T:
        while True:
            known = self._definition
            try:
                result: T = transact((known.table, row.hex()), lambda it: work(Key(it, known, now, key)))  # noqa: B023
                return result
            except Outdated:
                if self._refresh().edition == known.edition:
                    raise StoreError(
                        f"the store has lost a change to the arms of {_checks.shown(self.name)} that a key has seen; "
                        "repeat the latest add and remove, or delete the key"
                    ) from None


def _drop_if_unused_since(moment: float | None) -> Callable[[Row], bool]:
    def work(row: Row) -> bool:
        found = state_in(row.get("state"))
        row.is_dropped = found is not None and (moment is None or found[0].used < moment)
        return row.is_dropped

    return work


async def _in_thread(call: Callable[[], T]) -> T:
    import asyncio

    import trio

    return await (trio.to_thread.run_sync(call) if trio.lowlevel.in_trio_task() else asyncio.to_thread(call))
