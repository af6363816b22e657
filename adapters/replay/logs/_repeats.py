"""Whether a column of ids has the same user on many rows of one arm, found in flat memory.

Each pair of an id and an arm is hashed, and only those below a limit are counted. The limit halves whenever they
become too many. A pair is thus counted on all of its rows or on none, however the file is ordered.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coroband._checks import shown

from ...tables import Batch, TableError, warn
from ...tables.cells.values import texts_of
from ...tables.rows.users import NO_USER, NOTABLY_REPEATED, are_enough_to_be_users, user_columns

_MOST_SAMPLED = 1 << 14
_HASHED_AT_ONCE = 1 << 14  # rows
_GLIMPSE = 1 << 10  # rows of each such run, among which every repeat is counted
_ODD = np.uint64(0x9E3779B97F4A7C15)
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)


class RepeatedUsers:
    """Watches the columns that are named like a user's id. `taken` are those with another use."""

    def __init__(self, taken: Iterable[Any]) -> None:
        self._taken = list(taken)
        self._samples: dict[Any, _Sample] | None = None

    def add(self, batch: Batch, arms: NDArray[Any]) -> None:
        if self._samples is None:
            self._samples = {name: _Sample() for name in user_columns(batch.names, self._taken)}
        for name, sample in list(self._samples.items()):
            try:
                cells = batch.column(name)
            except TableError:  # nobody asked for this column, so its faults are no error
                del self._samples[name]
            else:
                sample.add(cells if batch.is_text else texts_of(cells), arms)

    def report(self, arms: int) -> str | None:
        """Warn of the column that repeats most, if any does, and give its name."""
        shares = {
            name: share
            for name, sample in (self._samples or {}).items()
            if (share := sample.share_repeated()) > NOTABLY_REPEATED
            and are_enough_to_be_users(name, len(sample.pairs) * sample.one_in, arms)
        }
        if not shares:
            return None
        name = max(shares, key=shares.__getitem__)
        warn(
            f"column {shown(name)} looks like a user's id, and about {min(shares[name], 0.99):.0%} of the rows repeat "
            "one within an arm. One user's rows are not independent, so a verdict from rows is too sure; to count "
            f"users, give --user {shown(name)}"
        )
        return str(name)


class _Sample:
    def __init__(self) -> None:
        self.pairs, self.one_in = np.empty(0, np.uint64), 1
        self._counts: NDArray[Any] = np.empty(0)
        self._ids: list[str] = []
        self._arms: list[NDArray[Any]] = []
        self._fresh: list[NDArray[np.uint64]] = []
        self._waiting = self._glimpsed = self._glimpsed_again = 0
        self._no_user = _hashes("\0".join(sorted(NO_USER)))

    def add(self, ids: Sequence[str], arms: NDArray[Any]) -> None:
        if not len(ids):
            return
        self._ids.append("\0".join(ids))
        self._arms.append(arms)
        self._waiting += len(ids)
        if self._waiting >= _HASHED_AT_ONCE:
            self._hash()

    def _hash(self) -> None:
        ids = _hashes("\0".join(self._ids))
        arms = np.concatenate(self._arms).astype(np.uint64)
        self._ids, self._arms, self._waiting = [], [], 0
        if len(ids) != len(arms):  # they have NULs of their own, so they are binary, and no ids
            return
        pairs = _mixed(ids + arms)
        sampled = np.flatnonzero(pairs <= self._limit)
        self._fresh.append(pairs[sampled[self._is_user(ids[sampled])]])
        # A sample of users may well miss the one robot that made a tenth of the rows.
        spread = slice(None, None, max(1, len(ids) // _GLIMPSE))
        glimpse = np.sort(pairs[spread][self._is_user(ids[spread])])
        self._glimpsed += len(glimpse)
        self._glimpsed_again += int(np.count_nonzero(glimpse[1:] == glimpse[:-1]))
        if sum(map(len, self._fresh)) > _MOST_SAMPLED:
            self._count()

    def _is_user(self, ids: NDArray[np.uint64]) -> Any:
        return (ids != self._no_user[:, None]).all(axis=0)

    @property
    def _limit(self) -> np.uint64:
        return np.uint64((2**64 - 1) // self.one_in)

    def _count(self) -> None:
        self.pairs, places = np.unique(np.concatenate([self.pairs, *self._fresh]), return_inverse=True)
        self._counts = np.bincount(places, np.concatenate([self._counts, np.ones(len(places) - len(self._counts))]))
        self._fresh = []
        while len(self.pairs) > _MOST_SAMPLED:
            self.one_in *= 2
            is_kept = self.pairs <= self._limit
            self.pairs, self._counts = self.pairs[is_kept], self._counts[is_kept]

    def share_repeated(self) -> float:
        if self._waiting:
            self._hash()
        self._count()
        if not len(self.pairs):
            return 0.0
        return max(1 - len(self.pairs) / float(self._counts.sum()), self._glimpsed_again / max(self._glimpsed, 1))


def _hashes(joined: str) -> NDArray[np.uint64]:
    """Of texts with a NUL between them, eight bytes at a time. Python's own hash is slower, and varies by run."""
    data = joined.encode(errors="replace") + bytes(8)
    ends = np.flatnonzero(np.frombuffer(data, np.uint8)[:-7] == 0)
    starts = np.concatenate([[0], ends[:-1] + 1])
    words = np.ndarray(len(data) - 7, "<u8", data, strides=1)
    hashes = _mixed(words[starts] & _FIRST_BYTES[np.minimum(ends - starts, 8)])
    longer = np.flatnonzero(ends - starts > 8)
    while len(longer):
        starts[longer] += 8
        left = ends[longer] - starts[longer]
        hashes[longer] = _mixed(hashes[longer] ^ (words[starts[longer]] & _FIRST_BYTES[np.minimum(left, 8)]))
        longer = longer[left > 8]
    return hashes


def _mixed(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    values = values * _ODD
    values ^= values >> np.uint64(32)
    values *= _ODD
    return values
