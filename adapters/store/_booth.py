"""`Booth`: where this process serves a bandit's tickets, and takes their reports.

Theory of operation. A ticket is drawn from its key's split, and then added to the key's journal, which gives it a
number. So it is counted even if this process is frozen or killed at once. Only on a key that it has been serving
without a pause does a process take a *block* of further numbers, to serve from memory and confirm later. A block is at
most a hundredth of that streak, which bounds the silences that a kill can lose.
"""

import contextlib
import os
import threading
from collections import Counter, OrderedDict

import attrs

from .._forks import after_fork
from .._tickets import Receipt, refusal
from . import _journal
from ._backend import Head, Mark, Row
from ._definition import Definition
from ._ids import Address
from ._key import first_row, first_split
from ._keys import Keys
from ._mirror import Mirror
from ._pool import Pool
from ._split import Split
from ._tally import BLOCK_TIME

_OF_A_STREAK, _OF_A_ROUND, _LARGEST_BLOCK = 100, 4, 255
_MOST_KEYS = 1024  # the busiest are remembered, and memory stays flat however many there are
_TURN = 0.1  # seconds that a thread waits for another to bring a block, before it asks for itself

Drawn = tuple[str, int]  # a ticket's id, and its arm's


@attrs.define(eq=False)
class _Block:
    row: bytes
    definition: Definition
    is_spare: bool
    first: int
    arms: list[int]
    opened: int
    last: int
    left: list[tuple[int, int]]  # numbers and arms, last first. Threads take them by `pop`, which needs no lock

    def close(self) -> bytes:
        """Serve no more, and return the entry that confirms it. That is safe to send twice."""
        with contextlib.suppress(IndexError):
            while True:
                self.arms[self.left.pop()[0] - self.first] = -1
        served = Counter(arm for arm in self.arms if arm >= 0)
        return _journal.confirmed(self.first, self.last - self.opened, dict(served))


@attrs.define(eq=False)
class _Stand:
    """What this process knows of one key."""

    table: str
    row: bytes
    lock: threading.Lock = attrs.field(factory=threading.Lock)
    split: Split | None = None
    place: int = 0  # the numbers that the key had given out
    seen: int | None = None  # when, unless those two must be read again
    streak: int = 0
    block: _Block | None = None


class Booth:
    def __init__(self, keys: Keys, mirror: Mirror, pool: Pool) -> None:
        self._keys, self._mirror, self._pool = keys, mirror, pool
        self._stands, self._lock = OrderedDict[str | None, _Stand](), threading.Lock()
        self._unconfirmed: set[_Block] = set()
        after_fork(self._leave_to_parent, self._lock)

    def from_memory(self, key: str | None, now: int) -> Drawn | None:
        block = (stand := self._stands.get(key)) and stand.block
        if not (block and 0 <= now - block.opened < BLOCK_TIME and block.definition is self._mirror.definition):
            return None
        try:
            number, arm = block.left.pop()
        except IndexError:
            return None
        block.last, definition = now, block.definition
        return definition.signer.id(block.row, number, arm, now + definition.lifetime, block.is_spare), arm

    def from_the_store(self, key: str | None) -> Drawn:
        stand = self._stand(key)
        if not stand.lock.acquire(timeout=_TURN):
            return self._serve(key, _Stand(stand.table, stand.row), self._mirror.now())
        try:
            now = self._mirror.now()
            return self.from_memory(key, now) or self._serve(key, stand, now)  # another thread may have brought a block
        finally:
            stand.lock.release()

    def stale_arm(self, key: str | None) -> int:
        """From the last split that this process knew, with no word to the store."""
        split, point = (stand := self._stands.get(key)) and stand.split, int.from_bytes(os.urandom(8))
        if split and split.shares and self._mirror.definition.is_in_play(arm := split.shares.arm_at(point)):
            return arm
        return self._first_arm(self._mirror.definition, int.from_bytes(os.urandom(8)))

    def report(self, address: Address, reward: float, now: int) -> Receipt:
        definition, (row, number, arm, deadline, is_spare, in_crowd) = self._mirror.definition, address
        if arm >= definition.ids:  # it was added in the last half second, or the store has lost it
            definition = self._mirror.refresh()
        is_late = now >= deadline and not self._is_only_late_by_a_fast_clock(address, now)
        is_spare = (
            is_spare or not definition.is_in_play(arm) or definition.is_spoilt(deadline - definition.lifetime, deadline)
        )
        learnt = None if is_spare else reward
        entry = (
            _journal.late(now - deadline + definition.lifetime) if is_late else _journal.reported(number, arm, learnt)
        )
        mark = self._keys.mark(row, number, entry, is_late=is_late)
        if is_late or mark is not Mark.CLEAR:
            return refusal(is_known=mark is not Mark.UNKNOWN, has_expired=is_late and mark is not Mark.SET)
        if in_crowd is not None:
            self._pool.report(in_crowd, arm, learnt)
        return Receipt.SPARE if is_spare else Receipt.LEARNT

    def confirm(self, now: int, *, everything: bool = False) -> None:
        """Tell the store what was served from the blocks whose time is up, or from all."""
        for block in self._unconfirmed.copy():
            if everything or not 0 <= now - block.opened < BLOCK_TIME:
                self._keys.add(block.row, block.close())
                self._unconfirmed.discard(block)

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
        block, in_block = stand.block, 0
        closing = block.close() if block in self._unconfirmed and block else b""
        if block:
            in_block, stand.block = len(block.arms) - block.arms.count(-1), None
        is_busy = stand.seen is not None and 0 <= now - (block.last if block else stand.seen) < BLOCK_TIME
        stand.streak = stand.streak + in_block + 1 if is_busy else 1
        while True:
            split, new = self._current_split(key, stand, now, closing)
            definition, point = self._mirror.definition, split.point(stand.place)
            arm = self._arm(split, definition, point)
            most = min(stand.streak // _OF_A_STREAK, 2 * in_block + 1, split.size // _OF_A_ROUND, _LARGEST_BLOCK)
            taken = 1 + max(min(most, split.end - stand.place - 1), 0)
            entry, again = _journal.served(now, definition.lifetime, arm, taken)
            if head := self._keys.add(stand.row, closing + entry, taken, new, closing + again):
                break
            self._keys.upgrade(stand.row)  # it is of format version 1, or was just deleted
            stand.seen = None
        self._unconfirmed.discard(block)
        number = head.next - taken
        self._note(stand, head, now)
        if taken > 1:
            self._open_block(stand, split, definition, number + 1, head, now)
        in_crowd = None if split.shares else self._pool.enter(arm, point, now)
        return definition.signer.id(stand.row, number, arm, now + definition.lifetime, split.is_spare, in_crowd), arm

    def _current_split(self, key: str | None, stand: _Stand, now: int, closing: bytes) -> tuple[Split, Row | None]:
        """With the row to make, if the key has none."""
        if stand.seen is None or not 0 <= now - stand.seen < BLOCK_TIME:
            self._note(stand, self._keys.backend.peek(self._keys.name(stand.row)), now)
        if stand.seen is not None and stand.split and stand.split.is_over(stand.place, self._mirror.definition.edition):
            if closing:  # or the round would wait for it
                self._keys.add(stand.row, closing)
            self._note(stand, self._keys.next_round(stand.row, self._pool.blend()), now)
        if stand.seen is not None and stand.split:
            return stand.split, None
        stand.split, stand.place = first_split(key, self._mirror.definition), 0
        return stand.split, first_row(key, stand.split)

    def _note(self, stand: _Stand, head: Head | None, now: int) -> None:
        stand.seen = None
        if head:
            stand.split, stand.place, stand.seen = Split.from_bytes(head.notice), head.next - head.first, now

    def _open_block(
        self, stand: _Stand, split: Split, definition: Definition, first: int, head: Head, now: int
    ) -> None:
        if stand.split and not stand.split.is_over(first - head.first, definition.edition):
            split = stand.split  # which may be newer
        numbers = range(first, head.next)
        arms = [self._arm(split, definition, split.point(number - head.first)) for number in numbers]
        left = list(zip(numbers, arms, strict=True))[::-1]
        block = _Block(stand.row, definition, split.is_spare, first, arms, now, now, left)
        self._unconfirmed.add(block)
        stand.block = block

    def _arm(self, split: Split, definition: Definition, point: int) -> int:
        # Another thread may have removed an arm since the split was checked.
        if split.shares and (split.edition == definition.edition or definition.is_in_play(split.shares.arm_at(point))):
            return split.shares.arm_at(point)
        return self._first_arm(definition, point)

    def _first_arm(self, definition: Definition, point: int) -> int:
        shares = self._pool.first_shares(definition)
        return shares.arm_at(point) if shares else definition.id_at(point * definition.size >> 64)

    def _is_only_late_by_a_fast_clock(self, address: Address, now: int) -> bool:
        head = self._keys.backend.peek(self._keys.name(address.row))
        apart = Split.from_bytes(head.notice).clocks_apart if head else 0
        return -BLOCK_TIME - self._mirror.definition.lifetime <= now - apart - address.deadline < 0

    def _leave_to_parent(self) -> None:
        self._stands, self._unconfirmed = OrderedDict(), set()
