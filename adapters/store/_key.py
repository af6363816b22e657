"""One key within a transaction: its league, and the tickets that are out.

Theory of operation. A process takes a *share* of the league's current order, and serves it from memory for a
short lease. The share's record has a bit for each reported ticket and their total, so a report touches nothing
else. Only pulls that are known to be served can count as silence: the first, those up to the last one reported,
and those that the process confirms when it closes the share. The rest are written off.

As in a Dispatcher, where silence counts as a reward, shares go to the league in the order served. Otherwise
each goes as soon as it is whole. Whoever takes a share also settles those that are due, so no daemon is needed.
"""

import json
import os
import zlib
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import attrs

import coroband
from coroband import Policy, Standing, _checks

from .._tickets import Receipt, do_most_expire
from ._backend import Row
from ._definition import Definition, digest
from ._ids import NUMBERS, Address

LEASE = 500  # milliseconds, as are all times here
SPARE = -1  # in place of an order's number, after the horizon
_MOST_SWEPT = 256  # shares in one transaction, so that no call is long
_MOST_UNCONFIRMED = 8
_encode = json.JSONEncoder(separators=(",", ":")).encode


class Outdated(Exception):
    """The key has seen a later edition of the bandit's arms than this process has."""


@attrs.define
class Share:
    order: int
    arm: int  # an id
    size: int
    opened: int
    last: int  # no ticket of it was or will be served after this
    served: int = 1
    is_closed: bool = False
    reported: int = 0  # a bit for each place
    total: float = 0.0

    @property
    def silent(self) -> int:
        return self.served - self.reported.bit_count()


@attrs.define
class State:
    key: str | None
    ids: int  # the edition of the arms that the league has
    removals: int
    first: int  # share numbers
    oldest: int
    next: int
    last_expired: int = 0
    used: int = 0
    order: list[int] = attrs.field(factory=lambda: [0, 0, 0])  # its number, its arm's id, and its pulls not yet shared
    unconfirmed: list[list[int]] = attrs.field(factory=list)  # shares settled while open: number, arm's id, served
    traffic: list[int] = attrs.field(factory=list)  # flat pairs of an arm's id and its settled pulls
    served: int = 0  # these three count settled tickets
    learnt: int = 0
    expired: int = 0


def _fields(record: Any) -> list[Any]:
    return [getattr(record, name) for name in record.__match_args__]


def state_in(data: bytes | None) -> tuple[State, str] | None:
    """The key's state and its league's snapshot, if it has been used."""
    if data is None:
        return None
    head, _, league = zlib.decompress(data).decode().partition("\n")
    return State(*json.loads(head)), league


class Key:
    def __init__(self, row: Row, definition: Definition, now: int, key: str | None = None) -> None:
        self._row, self._definition, self._now, self._key = row, definition, now, key
        self._missing, self._lifetime = definition.settings["missing_reward"], lifetime_of(definition)
        self._snapshot, self._is_changed = "", False

    @cached_property
    def state(self) -> State:
        if (found := state_in(self._row.get("state"))) is None:
            first = int.from_bytes(os.urandom(6)) % NUMBERS
            return State(self._key, self._definition.ids, len(self._definition.removed), first, first, first)
        state, self._snapshot = found
        if state.ids > self._definition.ids or state.removals > len(self._definition.removed):
            raise Outdated
        return state

    @cached_property
    def league(self) -> Policy:
        state, definition = self.state, self._definition
        if not self._snapshot:
            options = {name: definition.settings[name] for name in ("horizon", "seats", "half_life", "bounds")}
            seed = int.from_bytes(digest(state.key, definition.settings["seed"].to_bytes(8))[:4])
            return coroband.league(definition.size, seed=seed, **options)
        league = coroband.restore(self._snapshot)
        if self._is_behind():
            self._cut_order(league)
            league.change_arms(*definition.changes_since(state.ids, state.removals))
            state.ids, state.removals = definition.ids, len(definition.removed)
        return league

    def _is_behind(self) -> bool:
        return (self.state.ids, self.state.removals) != (self._definition.ids, len(self._definition.removed))

    def _cut_order(self, league: Policy) -> None:
        number, _, left = self.state.order
        if left:
            league.settle(number, 0, 0.0, lost=left)
            self.state.order[2] = 0

    def save(self) -> None:
        state, league = self.state, vars(self).get("league")
        if league and len(state.traffic) > 2.5 * self._definition.settings["seats"]:
            seated = {self._definition.id_at(standing.arm) for standing in league.standings()}
            state.traffic = [part for pair in self._traffic().items() if pair[0] in seated for part in pair]
        state.used = max(state.used, self._now)
        text = f"{_encode(_fields(state))}\n{league.snapshot() if league else self._snapshot}"
        self._row.written["state"] = zlib.compress(text.encode(), 1, 12)  # a small window is far quicker to set up

    def take_share(self, most: int) -> tuple[int, Share]:
        state = self.state
        self.sweep(_MOST_SWEPT)
        if self._is_behind() or not state.order[2]:
            league = self.league
            if not state.order[2]:
                number, index, times = league.take_order() or (SPARE, league.best, most)
                state.order = [number, self._definition.id_at(index), times]
        number, arm, left = state.order
        size = min(most, left)
        state.order[2], state.next = 0 if number == SPARE else left - size, state.next + 1
        share = Share(number, arm, size, self._now, self._now + LEASE * (size > 1), is_closed=size == 1)
        self._write(state.next - 1, share)
        return state.next - 1, share

    def close_share(self, number: int, opened: int, served: int, last: int) -> None:
        if (share := self._read(number)) and share.opened == opened:
            share.served, share.last, share.is_closed = max(share.served, served), last, True
            self._keep_or_settle(number, share)
            return
        # Its process was idle until the share was settled, and the silences that it held must still count.
        for entry in [entry for entry in self.state.unconfirmed if entry[0] == number]:
            self.state.unconfirmed.remove(entry)
            _, arm, counted = entry
            self._count(arm, served - counted, served - counted)
            if self._missing is not None and self._definition.is_in_play(arm) and self.league.committed:
                self.league.observe(
                    self._definition.index_of(arm), served - counted, (served - counted) * self._missing
                )
                self.state.learnt += served - counted

    def report(self, address: Address, reward: float, served: int) -> Receipt:
        """`served` is how many tickets of that share this process is known to have served."""
        share, bit = self._read(address.share), 1 << address.place
        if share is None or not 0 <= address.deadline - self._lifetime - share.opened <= LEASE:
            if share or not self.state.first <= address.share < self.state.next:
                return Receipt.UNKNOWN
            is_late = self._now >= address.deadline and address.share <= self.state.last_expired
            return Receipt.EXPIRED if is_late else Receipt.DUPLICATE
        if share.reported & bit:
            return Receipt.DUPLICATE
        if self._now >= address.deadline:
            return Receipt.EXPIRED
        share.reported, share.total = share.reported | bit, share.total + reward
        share.served = max(share.served, served, address.place + 1)
        share.is_closed |= share.served == share.size
        self._keep_or_settle(address.share, share)
        if self._is_changed:
            self.save()
        return Receipt.LEARNT if self._is_wanted(share) else Receipt.SPARE

    def observe(self, arm: Any, count: float, total: float) -> None:
        self._cut_order(self.league)  # so that the news is acted on at once
        if (id := self._definition.id_of(arm)) is not None:
            self.league.observe(self._definition.index_of(id), count, total)

    def plan(self, pulls: float) -> dict[Any, int]:
        self._cut_order(self.league)
        definition = self._definition
        return {definition.arm(definition.id_at(index)): count for index, count in self.league.plan(pulls).items()}

    def standings(self) -> list[Standing]:
        """By id. An arm that was added, and is sure of a seat, is there before its first pull."""
        definition, rows = self._definition, self.league.standings()
        if len(rows) < definition.size <= definition.settings["seats"]:
            (low, high), seated = _checks.reward_range(self.league.bounds), {row.arm for row in rows}
            rows += [Standing(it, 0, (low + high) / 2, low, high) for it in range(definition.size) if it not in seated]
        return [attrs.evolve(row, arm=definition.id_at(row.arm)) for row in rows]

    def exists(self) -> bool:
        return self._row.get("state") is not None

    def ignores_most_tickets(self) -> bool:
        return self._missing is None and do_most_expire(self.state.expired, self.state.served - self.state.expired)

    def sweep(self, most: float) -> None:
        state = self.state
        for number, share in self._shares(most):
            if share:
                if self._now < share.last + self._lifetime and (share.silent or not share.is_closed):
                    return
                self._settle(number, share)
            state.oldest = number + 1

    def settle_for_viewing(self) -> tuple[Counter[int], int]:
        """Give the league all that it could fairly learn by now. Returns the traffic by id, and the pending tickets."""
        self.sweep(float("inf"))
        pending, is_in_turn = 0, True
        for number, share in self._shares(float("inf")):
            if share and self._missing is not None and not (is_in_turn := is_in_turn and not share.silent):
                self._count(share.arm, share.served, 0)
                pending += share.silent
            elif share:
                waiting = share.silent * (self._now < share.last + self._lifetime)
                self._settle(number, share)
                pending, self.state.expired = pending + waiting, self.state.expired - waiting
        return self._traffic(), pending

    def _shares(self, most: float) -> Iterator[tuple[int, Share | None]]:
        start = self.state.oldest
        stop, fetched = int(min(self.state.next, start + most)), start
        for number in range(start, stop):
            if number == fetched:  # in growing runs: usually the first few are all that is due
                fetched = min(number + 4 + (number - start), stop)
                self._row.prefetch([str(it) for it in range(number, fetched)])
            yield number, self._read(number)

    def _keep_or_settle(self, number: int, share: Share) -> None:
        if self._missing is None and share.is_closed and not share.silent:
            self._settle(number, share)
        else:
            self._write(number, share)

    def _settle(self, number: int, share: Share) -> None:
        state, self._row.written[str(number)], self._is_changed = self.state, None, True
        self._count(share.arm, share.served, share.silent)
        if share.silent or not share.is_closed:
            state.last_expired = max(state.last_expired, number)
        if not share.is_closed:
            state.unconfirmed = [*state.unconfirmed, [number, share.arm, share.served]][-_MOST_UNCONFIRMED:]
        if self._is_wanted(share):
            count = share.served - share.silent * (self._missing is None)
            self.league.settle(
                share.order, count, share.total + share.silent * (self._missing or 0), share.size - count
            )
            state.learnt += count

    def _is_wanted(self, share: Share) -> bool:
        return share.order != SPARE and self._definition.is_in_play(share.arm)

    def _count(self, arm: int, served: int, expired: int) -> None:
        state, arms = self.state, self.state.traffic[::2]
        state.served, state.expired = state.served + served, state.expired + expired
        if arm in arms:
            state.traffic[2 * arms.index(arm) + 1] += served
        else:
            state.traffic += [arm, served]

    def _traffic(self) -> Counter[int]:
        return Counter(dict(zip(self.state.traffic[::2], self.state.traffic[1::2], strict=True)))

    def _read(self, number: int) -> Share | None:
        data = self._row.get(str(number))
        return Share(*json.loads(data)) if data else None

    def _write(self, number: int, share: Share) -> None:
        self._row.written[str(number)] = _encode(_fields(share)).encode()


def lifetime_of(definition: Definition) -> int:
    return round(1000 * float(definition.settings["expire_after"]))
