"""`Booth`: where this process serves a bandit's tickets, and takes their reports.

Theory of operation. A ticket is drawn from its key's split, and then added to the key's journal, which gives it a
number. So it is counted even if this process is frozen or killed at once. Only on a key that it has been serving
without a pause does a process take a *block* of further numbers, to serve from memory and confirm later. A block is at
most a hundredth of that streak, which bounds the silences that a kill can lose.
"""

import os
import threading
from collections import OrderedDict
from typing import NamedTuple

import attrs

from .._forks import after_fork
from .._tickets import Receipt, refusal
from . import _journal
from ._backend import Head, Mark, Row
from ._blocks import Block, Drawn
from ._definition import Definition
from ._ids import Address
from ._key import first_row, first_split
from ._keys import Keys
from ._mirror import Mirror
from ._pool import Pool
from ._split import Split
from ._tally import BLOCK_TIME

_BLOCKS_IN_A_STREAK, _BLOCKS_IN_A_ROUND = 100, 4  # at the least
_LARGEST_BLOCK = 511
_MOST_KEYS = 1024  # the busiest are remembered, and memory stays flat however many there are
_TURN = 0.1  # seconds that a thread waits for another to bring a block, before it asks for itself


@attrs.define(eq=False)
class _Stand:
    """What this process knows of one key."""

    table: str
    row: bytes
    lock: threading.Lock = attrs.field(factory=threading.Lock)
    head: Head | None = None
    seen: int | None = None  # when the head was read, unless it is known to be out of date
    streak: int = 0
    block: Block | None = None

    def extend_the_streak(self, old_block: Block | None, now: int) -> None:
        latest, served = (old_block.latest, old_block.served.total()) if old_block else (self.seen, 0)
        is_unbroken = self.seen is not None and latest is not None and 0 <= now - latest < BLOCK_TIME
        self.streak = self.streak + served + 1 if is_unbroken else 1


def _size_of_a_block(streak: int, old_block: Block | None, split: Split, place: int) -> int:
    if streak < _BLOCKS_IN_A_STREAK:
        return 0
    likely_to_be_used, left = 2 * old_block.served.total() + 1 if old_block else 1, max(split.end - place - 1, 0)
    return min(streak // _BLOCKS_IN_A_STREAK, split.size // _BLOCKS_IN_A_ROUND, _LARGEST_BLOCK, likely_to_be_used, left)


class _Next(NamedTuple):
    """Where a key's next ticket comes from."""

    split: Split
    place: int
    new_row: Row | None = None  # if the key has none


class Booth:
    def __init__(self, keys: Keys, mirror: Mirror, pool: Pool) -> None:
        self._keys, self._mirror, self._pool = keys, mirror, pool
        self._stands, self._lock = OrderedDict[str | None, _Stand](), threading.Lock()
        self._unconfirmed: set[Block] = set()
        after_fork(self._leave_to_parent, self._lock)

    def from_memory(self, key: str | None, now: int) -> Drawn | None:
        stand = self._stands.get(key)
        return block.draw(self._mirror.definition, now) if stand and (block := stand.block) else None

    def from_the_store(self, key: str | None) -> Drawn:
        stand = self._stand(key)
        if not stand.lock.acquire(timeout=_TURN):
            return self._serve(key, _Stand(stand.table, stand.row), self._mirror.now())
        try:
            now = self._mirror.now()  # another thread may have brought a block meanwhile
            return (stand.block and stand.block.draw(self._mirror.definition, now)) or self._serve(key, stand, now)
        finally:
            stand.lock.release()

    def stale_arm(self, key: str | None) -> int:
        """From the last split that this process knew, with no word to the store."""
        head, definition = (stand := self._stands.get(key)) and stand.head, self._mirror.definition
        split = Split.from_bytes(head.notice) if head else first_split(key, definition)
        return self._arms(split, definition, [int.from_bytes(os.urandom(8))])[0]

    def report(self, address: Address, reward: float, now: int) -> Receipt:
        row, number, arm, deadline, is_spare, in_crowd = address
        # An arm that this process does not know was added in the last half second, or the store has lost it.
        definition = self._mirror.definition if arm < self._mirror.definition.ids else self._mirror.refresh()
        served = deadline - definition.lifetime
        if now >= deadline and not self._is_in_time_by_the_slower_clock(row, served, deadline, now):
            mark = self._keys.mark(row, number, _journal.late(now - served), is_late=True)
            return refusal(is_known=mark is not Mark.UNKNOWN, has_expired=mark is not Mark.SET)
        wanted = None if is_spare or not definition.is_in_play(arm) else reward
        mark = self._keys.mark(row, number, _journal.reported(number.value, arm, wanted), is_late=False)
        if mark is not Mark.CLEAR:
            # A ticket is forgotten before its time only if it was reported, or if a fast clock expired it.
            is_cut_short = mark is Mark.FORGOTTEN and self._clocks_apart(row) > 0
            return refusal(is_known=mark is not Mark.UNKNOWN, has_expired=is_cut_short)
        if in_crowd is not None:
            self._pool.report(in_crowd, arm, wanted)
        return Receipt.SPARE if wanted is None or definition.is_spoilt(served, deadline) else Receipt.LEARNT

    def confirm(self, *, everything: bool) -> None:
        """Tell the store what was served from the blocks whose time is up, or from all."""
        for block in self._unconfirmed.copy():
            if everything or not block.is_open(self._mirror.now()):
                self._confirm(block)

    def forget(self, key: str | None) -> None:
        """Its split is out of date."""
        if stand := self._stands.get(key):
            stand.seen = None

    def _stand(self, key: str | None) -> _Stand:
        definition = self._mirror.definition
        with self._lock:
            stand = self._stands.pop(key, None)
            if stand is None or stand.table != definition.table:
                stand = _Stand(definition.table, definition.row_of(key))
            self._stands[key] = stand
            if len(self._stands) > _MOST_KEYS:
                self._stands.popitem(last=False)
        return stand

    def _serve(self, key: str | None, stand: _Stand, now: int) -> Drawn:
        old_block, stand.block = stand.block, None
        confirmation = old_block.close() if old_block else b""
        stand.extend_the_streak(old_block, now)
        split, place, new_row = self._next(key, stand, old_block, now)
        definition, point = self._mirror.definition, split.point(place)
        (arm,), extra = self._arms(split, definition, [point]), _size_of_a_block(stand.streak, old_block, split, place)
        entry, again = _journal.served(now, definition.lifetime, arm, 1 + extra)
        head = self._keys.add(stand.row, confirmation + entry, 1 + extra, new_row, confirmation + again)
        if head is None:  # the row is of format version 1, or was just deleted
            self._keys.upgrade(stand.row)
            stand.seen = None
            return self._serve(key, stand, now)
        self._unconfirmed.discard(old_block)
        stand.head, stand.seen, number = head, now, head.next - 1 - extra
        if extra:
            stand.block = self._block(stand.row, split, definition, number + 1, head, now)
        in_crowd = None if split.shares else self._pool.enter(arm, point, now)
        deadline = now + definition.lifetime
        return definition.signer.id(stand.row, number, head.era, arm, deadline, split.is_spare, in_crowd), arm

    def _next(self, key: str | None, stand: _Stand, old_block: Block | None, now: int) -> _Next:
        head = stand.head
        if stand.seen is None or not 0 <= now - stand.seen < BLOCK_TIME:
            head = self._keys.peek(stand.row)
        if head and Split.from_bytes(head.notice).is_over(head.next - head.first, self._mirror.definition.edition):
            if old_block:  # or the round would wait for it
                self._confirm(old_block)
            head = self._keys.next_round(stand.row, self._pool.blend)
        if head:
            return _Next(Split.from_bytes(head.notice), head.next - head.first)
        split = first_split(key, self._mirror.definition)
        return _Next(split, 0, first_row(key, split))

    def _block(self, row: bytes, split: Split, definition: Definition, first: int, head: Head, now: int) -> Block:
        places, newest = range(first - head.first, head.next - head.first), Split.from_bytes(head.notice)
        split = split if newest.is_over(places[0], definition.edition) else newest
        arms = self._arms(split, definition, [split.point(place) for place in places])
        self._unconfirmed.add(block := Block(row, definition, first, head.era, arms, split.is_spare, now))
        return block

    def _confirm(self, block: Block) -> None:
        self._keys.add(block.row, block.close())
        self._unconfirmed.discard(block)

    def _arms(self, split: Split, definition: Definition, points: list[int]) -> list[int]:
        shares = split.shares
        if shares and split.edition != definition.edition and not all(map(definition.is_in_play, shares.arms)):
            shares = None  # an arm was removed since the split was checked
        if shares := shares or self._pool.first_shares(definition):
            return shares.arms_at(points)
        return [definition.id_at(point * definition.size >> 64) for point in points]

    def _is_in_time_by_the_slower_clock(self, row: bytes, served: int, deadline: int, now: int) -> bool:
        return served - BLOCK_TIME <= now - self._clocks_apart(row) < deadline

    def _clocks_apart(self, row: bytes) -> int:
        head = self._keys.peek(row)
        return Split.from_bytes(head.notice).clocks_apart if head else 0

    def _leave_to_parent(self) -> None:
        self._stands, self._unconfirmed = OrderedDict(), set()
