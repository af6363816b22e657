"""What a store needs of a database: rows of named fields, and a transaction on one row."""

import abc
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

VERSION = 1
T = TypeVar("T")
RowName = tuple[str, str]  # a table and a row in it. Both are our own hex or words, never users' text
NAMES = "bandits", "names"  # the row that lists the bandits


class StoreError(OSError):
    """The store could not be opened or reached. Unless the message says otherwise, the call changed nothing."""


class Unavailable(StoreError):
    """The database is down, locked or full, and may work again with no change to this program."""


def check_version(version: int, place: str) -> None:
    if version > VERSION:
        raise StoreError(
            f"{place} has format version {version}, newer than the {VERSION} that this coroband reads, and was left "
            "as it is; upgrade coroband"
        )


class Row:
    """One row within a transaction. Reads see its writes, which are kept here until it commits."""

    def __init__(self, fetch: Callable[[Sequence[str]], Sequence[bytes | None]]) -> None:
        self._fetch = fetch
        self.read: dict[str, bytes | None] = {}
        self.written: dict[str, bytes | None] = {}  # None deletes a field
        self.is_dropped = False

    def prefetch(self, fields: Sequence[str]) -> None:
        if new := [field for field in fields if field not in self.read]:
            self.read.update(zip(new, self._fetch(new), strict=True))

    def get(self, field: str) -> bytes | None:
        if field in self.written:
            return self.written[field]
        self.prefetch([field])
        return self.read[field]


class Backend(abc.ABC):
    """Any thread may call it. Each call ends within about its time-out, or raises StoreError."""

    @abc.abstractmethod
    def change(self, name: RowName, work: Callable[[Row], T]) -> T:
        """Run `work` and commit its writes, once and atomically. It may be run again if another writer got in."""

    @abc.abstractmethod
    def view(self, name: RowName, work: Callable[[Row], T]) -> T:
        """Run `work` on one consistent state of the row, and discard its writes."""

    def field(self, name: RowName, field: str) -> bytes | None:
        return self.view(name, lambda row: row.get(field))

    @abc.abstractmethod
    def rows(self, table: str) -> Iterator[str]:
        """The table's rows. Rows may be dropped meanwhile."""

    @abc.abstractmethod
    def close(self) -> None: ...
