"""The shares that this process is serving from memory."""

import threading

import attrs

from .._forks import after_fork
from ._key import LEASE

_LARGEST_SHARE = 512
_MOST_KEYS = 1024  # the busiest have a lease at any moment, and memory stays flat however many there are


@attrs.define(eq=False)
class Lease:
    key: str | None
    row: bytes
    number: int  # the share's
    arm: int  # an id
    size: int
    opened: int
    last: int
    served: int = 1

    @property
    def is_confirmed(self) -> bool:
        return self.size == 1  # as it was when it was taken

    def next_size(self, now: int) -> int:
        """What the next lease is likely to serve. A key's first share is one pull, so nothing is ever left of it."""
        if not 0 <= now - self.opened < 2 * LEASE:
            return 1
        return min(2 * self.served, _LARGEST_SHARE) if now - self.opened < LEASE else self.served


class Leases:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._held: dict[str | None, Lease] = {}  # by key, oldest first
        self._ended: list[Lease] = []  # and not yet confirmed to the store
        self._by_number: dict[int, Lease] = {}
        after_fork(self._leave_to_parent, self._lock)

    def serve(self, key: str | None, now: int) -> tuple[Lease, int] | None:
        """A lease with a pull to spare, and that pull's place in it."""
        with self._lock:
            lease = self._held.get(key)
            if lease is None or lease.served == lease.size or not 0 <= now - lease.opened < LEASE:
                return None
            lease.served, lease.last = lease.served + 1, max(now, lease.last)
            return lease, lease.served - 1

    def served(self, number: int) -> int:
        lease = self._by_number.get(number)
        return lease.served if lease else 0

    def pop(self, key: str | None) -> Lease | None:
        with self._lock:
            if lease := self._held.pop(key, None):
                self._by_number.pop(lease.number, None)
            return lease

    def hold(self, lease: Lease) -> None:
        with self._lock:
            self._end(lease.key)  # another thread's, taken at the same time
            self._held[lease.key] = self._by_number[lease.number] = lease

    def put_back(self, *leases: Lease) -> None:
        """Their confirmation failed, and is to be tried again."""
        with self._lock:
            self._ended += [lease for lease in leases if not lease.is_confirmed]

    def ended(self, now: int | None) -> list[Lease]:
        """Take those to be confirmed: the ones whose time is up, or with None all."""
        with self._lock:
            while (oldest := next(iter(self._held.values()), None)) and (
                now is None or len(self._held) > _MOST_KEYS or not 0 <= now - oldest.opened < 2 * LEASE
            ):
                self._end(oldest.key)
            ended, self._ended = self._ended, []
            return ended

    def _end(self, key: str | None) -> None:
        if lease := self._held.pop(key, None):
            self._by_number.pop(lease.number, None)
            if not lease.is_confirmed:
                self._ended.append(lease)

    def _leave_to_parent(self) -> None:
        self._held, self._by_number, self._ended = {}, {}, []
