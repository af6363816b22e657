"""A key's current round, as it is published: workers draw from it without asking anyone."""

import bisect
import enum
import functools
import hashlib
import itertools
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, Self

from ...tickets.pace import LEAST_ROUND
from ...tickets.sampler import Pick
from .packing import pack, unpack

FIRST_ROUND = 32  # pulls, as in a league's own
SHORT_JOURNAL = 768  # bytes, which hold such a round if few of its tickets are reported


class Need(enum.IntEnum):
    """What a key's requests have called for. Each is more than the last, and a key pays for no more."""

    SHARES = 0
    RANKING = 1  # for slates
    SEATS = 2  # for `among`: an arm that is poor among all may be the best on offer, so more are remembered


class Shares(NamedTuple):
    arms: Sequence[int]  # ids
    ends: Sequence[int]  # the running sum of their weights

    @classmethod
    def of(cls, weights: Mapping[int, int]) -> Self:
        return cls(list(weights), list(itertools.accumulate(weights.values())))

    def weights(self) -> dict[int, int]:
        return {
            arm: end - start for arm, (start, end) in zip(self.arms, itertools.pairwise([0, *self.ends]), strict=True)
        }

    def picks(self, points: list[int]) -> list[Pick]:
        (arms, ends), total = self, self.ends[-1]
        return [
            (arms[at := bisect.bisect_right(ends, point * total >> 64)], (ends[at] - (at and ends[at - 1])) / total)
            for point in points
        ]

    def of_pulls(self, pulls: int) -> dict[int, int]:
        """So many pulls, shared out in proportion."""
        cuts = itertools.pairwise([0, *(round(Fraction(pulls * end, self.ends[-1])) for end in self.ends)])
        return {arm: end - start for arm, (start, end) in zip(self.arms, cuts, strict=True) if end > start}


class Split(NamedTuple):
    """With no shares, it is a key's first round. That needs no league, and each worker knows how to split it."""

    size: int
    end: int  # the round is over when the key has given out so many numbers
    phase: int
    edition: int = 0  # of the bandit's arms and settings
    shares: Shares | None = None
    is_spare: bool = False  # after the horizon
    longest_journal: int = SHORT_JOURNAL  # beyond which it is summed up though the round goes on
    clocks_apart: int = 0  # milliseconds, if the key's workers have been seen to disagree
    need: int = Need.SHARES
    ranking: bytes = b""  # packed beliefs, if they are needed
    due: int | None = None  # the time at which it is over, though it has numbers left

    @classmethod
    @functools.lru_cache(maxsize=64)  # each request meets its key's notice several times
    def from_bytes(cls, notice: bytes) -> "Split":
        size, end, phase, edition, shares, *rest = unpack(notice)
        return cls(size, end, phase, edition, shares and Shares(*shares), *rest)

    def to_bytes(self) -> bytes:
        return pack(self)

    def is_over(self, place: int, edition: int, now: int, need: int = Need.SHARES) -> bool:
        if place >= self.end or (self.due is not None and now > self.due and self.served(place) >= LEAST_ROUND):
            return True
        return self.shares is not None and (self.edition != edition or self.need < need)

    def served(self, place: int) -> int:
        return place - self.end + self.size

    def point(self, place: int) -> int:
        """A draw from 0 to 2**64. Each is uniform, and any run of places has very nearly the round's proportions."""
        return ((self.phase << 32) + place * _step(self.phase)) % 2**64


@functools.lru_cache(maxsize=256)
def _step(phase: int) -> int:
    """A continued fraction with small terms, whose multiples fill the circle evenly, as the golden ratio's do.

    Each round has its own. With one step for all, a visitor's arm in one bandit would tell their arm in the next.
    """
    top, bottom = 0, 1
    for byte in hashlib.blake2s(b"%d" % phase, digest_size=24).digest():
        top, bottom = bottom, (1 + byte % 4) * bottom + top
    return (top << 64) // bottom
