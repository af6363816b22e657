"""`Issuer`: gives out this process's tickets for a bandit.

Theory of operation. A ticket is drawn from its key's split, and then added to the key's journal, which gives it a
number. So it is counted even if this process is frozen or killed at once. Only on a key that it has been serving
without a pause does a process take a *block* of further numbers, to serve from memory and confirm later. A block is at
most a hundredth of that streak, which bounds the silences that a kill can lose. Blocks are drawn beforehand, so they
serve only the requests that take any one arm.
"""

import itertools
import os
import threading
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs

from ..._forks import after_fork
from ...tickets.runtime_warnings import RuntimeWarnings
from ...tickets.sampler import BlindDraws, Pick
from ..backend_interface import Backend, Head, Row, RowName
from ..caller import CALLER
from ..definition.cache import DefinitionCache
from ..definition.record import Definition
from ..formats import journal
from ..formats.ids import Issued
from ..formats.journal import BLOCK_TIME
from ..formats.split import Need, Split
from ..learning.key_state import first_row, first_split
from ..learning.learner import Learner
from ._blocks import Block, Drawn
from ._draws import Draws, Wanted
from ._promise import Odds
from ._sample import PoolSample

_BLOCKS_IN_A_STREAK, _BLOCKS_IN_A_ROUND = 100, 4  # at the least
_LARGEST_BLOCK = 511
_MOST_KEYS = 1024  # the busiest are remembered, and memory stays flat however many there are
_TURN = 0.1  # seconds that a thread waits for another to bring a block, before it asks for itself


@attrs.define(eq=False)
class _KnownKey:
    """What this process remembers of one key."""

    key: str | None
    row: bytes
    name: RowName
    lock: threading.Lock = attrs.field(factory=threading.Lock)
    head: Head | None = None
    seen: int | None = None  # when the head was read, unless it is known to be out of date
    streak: int = 0
    block: Block | None = None
    draws: Iterator[int] = attrs.field(factory=itertools.count)  # so that threads at one place draw apart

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


class Issuer:
    def __init__(
        self, backend: Backend, cache: DefinitionCache, learner: Learner, draws: Draws, sample: PoolSample,
        warnings: RuntimeWarnings,
    ) -> None:  # fmt: skip
        self._backend, self._cache, self._learner = backend, cache, learner
        self._draws, self._sample, self._warnings, self._blind = draws, sample, warnings, BlindDraws()
        self._keys, self._lock = OrderedDict[str | None, _KnownKey](), threading.Lock()
        self._unconfirmed: set[Block] = set()
        after_fork(self.forget_all, self._lock)

    def from_memory(self, key: str | None, now: int) -> Drawn | None:
        known = self._keys.get(key)
        return block.draw(self._cache.definition, now) if known and (block := known.block) else None

    def issue(self, key: str | None) -> Drawn:
        """A ticket for any one arm."""
        known = self._known(key)
        if not known.lock.acquire(timeout=_TURN):
            return self._issue(_KnownKey(key, known.row, known.name), self._cache.now())
        try:
            now = self._cache.now()  # another thread may have brought a block meanwhile
            return (known.block and known.block.draw(self._cache.definition, now)) or self._issue(known, now)
        finally:
            known.lock.release()

    def _issue(self, known: _KnownKey, now: int) -> Drawn:
        old_block, known.block = known.block, None
        confirmation = old_block.close() if old_block else b""
        known.extend_the_streak(old_block, now)
        split, place, new_row = self._next(known, old_block, now)
        definition, extra = self._cache.definition, _size_of_a_block(known.streak, old_block, split, place)
        ((arm, probability),) = self._draws.picks(split, definition, [split.point(place)])
        entry, again = journal.served(now, definition.window, arm, 1 + extra)
        if not (head := self._take_numbers(known, now, confirmation + entry, 1 + extra, new_row, confirmation + again)):
            return self._issue(known, now)
        self._unconfirmed.discard(old_block)
        number = head.next - 1 - extra
        if extra:
            known.block = self._block(known.row, split, definition, number + 1, head, now)
        in_sample, deadline = self._enter_in_the_sample(split, arm, place, now), now + definition.window
        id = definition.signer.id(known.row, number, head.era, arm, deadline, split.is_spare, in_sample)
        return id, arm, probability

    def issue_many(
        self, key: str | None, wanted: Wanted, taken: Sequence[int] = (), promised: Sequence[Pick] = ()
    ) -> list[Issued]:
        """Tickets for the slots that are not taken. The first of them are for the arms that were promised."""
        known, now, window = self._known(key), self._cache.now(), wanted.definition.window
        split, place, new_row = self._next(known, known.block, now, wanted.need)
        seed = next(known.draws) << 64 | split.point(place)
        picks = [*promised, *self._draws.draw_slots(split, wanted, seed, [*taken, *(arm for arm, _ in promised)])]
        offers = [wanted.offer_number(len(taken) + it, is_promised=it < len(promised)) for it in range(len(picks))]
        entries = (journal.served(now, window, arm, 1, offer) for (arm, _), offer in zip(picks, offers, strict=True))
        entry, again = map(b"".join, zip(*entries, strict=True))
        if not (head := self._take_numbers(known, now, entry, len(picks), new_row, again)):
            return self.issue_many(key, wanted, taken, promised)
        if wanted.offer:
            sampler = self._draws.sampler(split, wanted.definition)
            self._warnings.add(self._blind.warnings_after(sampler, wanted.offer))
        tickets = []
        for number, (arm, probability), offer in zip(itertools.count(head.next - len(picks)), picks, offers):
            in_sample = self._enter_in_the_sample(split, arm, number - head.first, now)
            tickets.append(Issued(number, head.era, arm, now + window, split.is_spare, in_sample, probability, offer))
        if wanted.definition.goals:
            tickets = [it._replace(served=now) for it in tickets]
        if wanted.definition.guards and not taken:
            chances = self._draws.shares(split, wanted.definition, None if promised else wanted.offer)
            tickets[0] = tickets[0]._replace(chances={arm: share for arm, share in chances.items() if share})
        return tickets

    def pick(self, key: str | None, seed: int) -> tuple[Pick, Odds]:
        """One arm of all, with no ticket, and the odds that it was drawn by."""
        (split, place, _), definition = self._upcoming(key), self._cache.definition
        (pick,) = self._draws.draw_slots(split, Wanted(definition), seed << 64 | split.point(place))
        return pick, self._draws.odds(split, definition)

    def uncounted_picks(self, key: str | None, wanted: Wanted, visitor: bytes, taken: Sequence[int]) -> list[Pick]:
        known = self._known(key)
        split = self._next(known, known.block, self._cache.now(), wanted.need).split
        return self._draws.draw_slots(split, wanted, int.from_bytes(visitor), taken)

    def odds(self, key: str | None) -> Odds:
        return self._draws.odds(self._upcoming(key).split, self._cache.definition)

    def stale_picks(self, key: str | None, wanted: Wanted, visitor: bytes, taken: Sequence[int] = ()) -> list[Pick]:
        """From the last split that this process knew, with no word to the store. A visitor's is always the same."""
        split = self._split_in(key, known.head if (known := self._keys.get(key)) else None)
        return self._draws.draw_slots(split, wanted, int.from_bytes(visitor or os.urandom(8)), taken)

    def export(self, key: str | None) -> dict[int, float]:
        """The shares by id, for a user who serves them."""
        self.forget_split(key)
        split = self._split_in(key, self._learner.next_round(self._known(key).row, is_for_export=True))
        return self._draws.shares(split, self._cache.definition)

    def confirm(self, *, everything: bool) -> None:
        """Tell the store what was served from the blocks whose time is up, or from all."""
        for block in self._unconfirmed.copy():
            if everything or not block.is_open(self._cache.now()):
                self._confirm(block)

    def forget_split(self, key: str | None) -> None:
        if known := self._keys.get(key):
            known.seen = None

    def _known(self, key: str | None) -> _KnownKey:
        definition = self._cache.definition
        with self._lock:
            known = self._keys.pop(key, None)
            if known is None or known.name[0] != definition.table:
                known = _KnownKey(key, row := definition.row_of(key), definition.name_of(row))
            self._keys[key] = known
            if len(self._keys) > _MOST_KEYS:
                self._keys.popitem(last=False)
        return known

    def _upcoming(self, key: str | None) -> _Next:
        known = self._known(key)
        return self._next(known, known.block, self._cache.now())

    def _next(self, known: _KnownKey, old_block: Block | None, now: int, need: int = Need.SHARES) -> _Next:
        """If the key's round is over, this has the learner begin the next."""
        head, edition = known.head, self._cache.definition.edition
        if known.seen is None or not 0 <= now - known.seen < BLOCK_TIME:
            head = self._backend.peek(known.name)
        if head:
            split, place = Split.from_bytes(head.notice), head.next - head.first
            if not split.is_over(place, edition, now, need):
                return _Next(split, place)
            if old_block in self._unconfirmed:  # or the round would wait for it
                self._confirm(old_block)
            head = self._learner.next_round(known.row, need)
        split = self._split_in(known.key, head)
        return _Next(split, head.next - head.first) if head else _Next(split, 0, first_row(known.key, split))

    def _split_in(self, key: str | None, head: Head | None) -> Split:
        return Split.from_bytes(head.notice) if head else first_split(key, self._cache.definition)

    def _take_numbers(
        self, known: _KnownKey, now: int, entry: bytes, take: int, new_row: Row | None, again: bytes
    ) -> Head | None:
        """None if the row is not as it was last seen, as when it was just deleted. The next try looks again."""
        if new_row:
            CALLER.get().before_a_new_key(known.name[0], self._learner.count_up_to)
        head = self._backend.add(known.name, entry, take, new_row, again)
        if journal.is_due(head, entry):
            self._learner.sum_up(known.row)
        known.head, known.seen = (head, now) if head else (known.head, None)
        return head

    def _enter_in_the_sample(self, split: Split, arm: int, place: int, now: int) -> int | None:
        is_wanted = not split.shares and self._cache.definition.settings.pooled
        return self._sample.enter(arm, split.point(place), now) if is_wanted else None

    def _block(self, row: bytes, split: Split, definition: Definition, first: int, head: Head, now: int) -> Block:
        places, newest = range(first - head.first, head.next - head.first), Split.from_bytes(head.notice)
        split = split if newest.is_over(places[0], definition.edition, now) else newest
        picks = self._draws.picks(split, definition, [split.point(place) for place in places])
        self._unconfirmed.add(block := Block(row, definition, first, head.era, picks, split.is_spare, now))
        return block

    def _confirm(self, block: Block) -> None:
        entry = block.close()
        if journal.is_due(self._backend.add(self._cache.definition.name_of(block.row), entry), entry):
            self._learner.sum_up(block.row)
        self._unconfirmed.discard(block)

    def forget_all(self) -> None:
        """Its blocks are the parent process's, or their numbers may never have been stored."""
        self._keys, self._unconfirmed = OrderedDict(), set()
