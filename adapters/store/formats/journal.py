"""The entries that requests add to a key's journal. Times are in milliseconds, and arms are ids."""

import enum
from typing import Any, NamedTuple

import msgpack

from ..backend_interface import Head
from .offers import EVERY_ARM
from .packing import pack, unpack_each
from .split import SHORT_JOURNAL, Split

BLOCK_TIME = 500  # for which a busy process serves a *block* of numbers from memory, before it confirms them


class Kind(enum.IntEnum):
    SERVED = 0  # one ticket, and how many numbers were taken with it. Any beyond its own are a block
    SERVED_AGAIN = 1  # the same, sent a second time since the reply was lost
    CONFIRMED = 2  # what was served from a block
    REPORTED = 3
    LATE = 4  # a report that came after its ticket's deadline
    CANCELLED = 5
    REVISED = 6  # a visitor's totals for some goals
    LATE_EVENTS = 7  # what those would gain by the events that came after the deadline
    REPEATED = 8  # a second report, of another amount


class Revision(NamedTuple):
    goal: int  # an id
    before: float
    after: float
    capped: int  # 1 if it has reached the cap, and -1 if it has left it


_TRIES = Kind.SERVED, Kind.SERVED_AGAIN
_FIRST_TRY, _SECOND_TRY = (msgpack.Packer().pack_array_header(5) + msgpack.packb(kind) for kind in _TRIES)
_ARM = 3  # its place in such an entry


def served(now: int, window: int, arm: int, taken: int, offer: int = EVERY_ARM) -> tuple[bytes, bytes]:
    """The entry, and the same as it is to be sent again."""
    if offer != EVERY_ARM:
        return pack((_TRIES[0], now, window, arm, taken, offer)), pack((_TRIES[1], now, window, arm, taken, offer))
    fields = msgpack.packb((now, window, arm, taken))[1:]  # less the list's length, so that they are packed once
    return _FIRST_TRY + fields, _SECOND_TRY + fields


def confirmed(first: int, span: int, counts: dict[int, int]) -> bytes:
    """`span` is the time from the block's opening to its last ticket."""
    return pack((Kind.CONFIRMED, first, span, counts))


def reported(number: int, arm: int, reward: float | None, time_left: int | None, offer: int) -> bytes:
    """A reward of None answers the ticket, and teaches nothing. The time left is needed only if silence counts."""
    is_small_and_whole = reward is not None and abs(reward) < 2**31 and not reward % 1
    entry = Kind.REPORTED, number, arm, int(reward or 0) if is_small_and_whole else reward
    if offer != EVERY_ARM:
        return pack((*entry, time_left, offer))
    return pack(entry if time_left is None else (*entry, time_left))


def cancelled(number: int, arm: int, offer: int) -> bytes:
    return pack((Kind.CANCELLED, number, arm, offer))


def late(wait: int, served: int, arm: int, reward: float | None) -> bytes:
    """A reward of None is one that would not have counted in time either."""
    return pack((Kind.LATE, wait, served, arm, reward))


def revised(number: int, arm: int, offer: int, time_left: int, revisions: list[Revision], withdraws: bool) -> bytes:
    return pack((Kind.REVISED, number, arm, offer, time_left, revisions, withdraws))


def late_events(wait: int, served: int, arm: int, gains: dict[int, float]) -> bytes:
    return pack((Kind.LATE_EVENTS, wait, served, arm, gains))


def repeated() -> bytes:
    return pack((Kind.REPEATED,))


def entries(journal: bytes) -> list[list[Any]]:
    """A ticket that was sent again was served once. The first try, if it arrived, only took numbers."""
    found = unpack_each(journal)
    for place, (kind, *fields) in enumerate(found):
        if kind == Kind.SERVED_AGAIN:
            tries = (entry for entry in reversed(found[:place]) if entry[0] in _TRIES and entry[1:] == fields)
            if earlier := next(tries, None):
                earlier[_ARM] = None
    return found


def is_due(head: Head | None, entry: bytes) -> bool:
    """Whether whoever added this is to sum the journal up: it took it past its length, or a multiple of that."""
    if not head or head.backlog < SHORT_JOURNAL:
        return False
    return head.backlog % Split.from_bytes(head.notice).longest_journal < len(entry)
