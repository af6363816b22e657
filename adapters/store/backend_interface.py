"""What a store needs of a database.

A *row* has three parts. Its *notice* is short, and every request may read it. Its *journal* is only added to, so no
writer waits for another or tries again. Its *state* is replaced now and then, by whoever sums the journal up. A row
also hands out ticket numbers, and keeps a mark for each that has been reported.

A server that restarts or is replaced may have lost its last writes, and then gives the same numbers out again. So the
numbers that a row gives out from then on are of a new *era*, and a lost ticket cannot pass for one of them.

A *visit* is what one visitor holds under one key. The database deletes it some time after it is over.
"""

import abc
import contextlib
import enum
import os
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

VERSION = 4
ERAS = 16
PAGE = 256  # marks that are stored together
TAGS, CANCELLED = 254, 255  # how many there are from 1, and one more
ROWS_AT_ONCE = 256  # that are listed
RowName = tuple[str, str]  # a table and a row in it. Both are our own hex or words, never users' text
VisitName = tuple[str, bytes, bytes]  # a table, and the hashes of a visitor and a key

_FIRST_NUMBERS = 2**39


class StoreError(OSError):
    """The store could not be opened or reached. Unless the message says otherwise, the call changed nothing."""


class Unavailable(StoreError):
    """The database is down, locked or full, and may work again with no change to this program."""


class Deleted(StoreError):
    """The bandit has been deleted since it was opened."""


class InDoubt(StoreError):
    """The reply to a `swap` was lost, and the row has moved on, so nothing tells whether it was made."""


def closed_error() -> StoreError:
    return StoreError("the store is closed; keep its `with` block open while you use its bandits")


def read_only_error() -> StoreError:
    return StoreError("the store was opened with read_only=True, so it cannot be changed")


def check_version(version: int, place: str) -> None:
    if version > VERSION:
        raise StoreError(
            f"{place} has format version {version}, newer than the {VERSION} that this coroband reads, and was left "
            "as it is; upgrade coroband"
        )


class Number(NamedTuple):
    value: int
    era: int | None  # None passes for any
    tag: int = 0  # a byte to keep with its mark: a hash of the reward, or which revision of the ticket this is
    is_a_revision: bool = False  # a later one may follow an earlier


class Head(NamedTuple):
    """What a request sees of a row."""

    first: int
    next: int
    notice: bytes
    backlog: int  # the journal's length
    era: int = 0  # of its latest numbers


class Row(NamedTuple):
    version: int  # random, and new with each state
    first: int  # its first number, which is random so that a deleted row's tickets miss
    lowest: int  # the numbers below this have lost their marks, and take no report
    next: int
    notice: bytes
    state: bytes
    journal: bytes = b""

    @classmethod
    def new(cls, notice: bytes = b"", state: bytes = b"") -> Self:
        first = (version := _new_version()) % _FIRST_NUMBERS
        return cls(version, first, first, first, notice, state)

    def revised(self, notice: bytes, state: bytes, lowest: int = 0) -> "Row":
        return Row(_new_version(), self.first, max(self.lowest, lowest), self.next, notice, state)

    @property
    def head(self) -> Head:
        return Head(self.first, self.next, self.notice, len(self.journal))


def _new_version() -> int:
    return int.from_bytes(os.urandom(6))


class Visit(NamedTuple):
    """Ledgers, links and ended sessions are kept in the same way, with their own contents as `tickets`."""

    until: int  # milliseconds
    tickets: bytes


class Mark(enum.Enum):
    """What a report found."""

    UNKNOWN = 0  # the row never gave out that number
    FORGOTTEN = 1  # it is below the row's lowest
    SET = 2
    CLEAR = 3  # or set by an earlier revision
    OTHER = 4  # set, with another tag


def marked(page: bytes, number: Number) -> tuple[Mark, bytes]:
    """The page with the number's mark set. It has a bit for each number, and then a place and a tag for some."""
    new, place = bytearray(page or PAGE // 8), number.value % PAGE
    if not new[place // 8] >> place % 8 & 1:
        new[place // 8] |= 1 << place % 8
        return Mark.CLEAR, bytes(new) + (bytes((place, number.tag)) if number.tag else b"")
    at = PAGE // 8 + 2 * (pair := new[PAGE // 8 :: 2].find(place)) + 1
    tag = new[at] if pair >= 0 else 0
    if tag == number.tag or CANCELLED in (tag, number.tag):
        return Mark.SET, page
    if not number.is_a_revision:
        return Mark.OTHER, page
    if not tag or (number.tag - tag) % TAGS > TAGS // 2:
        return Mark.SET, page
    new[at] = number.tag
    return Mark.CLEAR, bytes(new)


class Backend(abc.ABC):
    """Any thread may call it. Each call is atomic, and ends within about `timeout` or raises StoreError.

    After `close`, every call raises `closed_error()`. If it is read-only, every change raises `read_only_error()`.
    """

    timeout: float
    is_read_only: bool
    is_shared = True  # with other processes

    @abc.abstractmethod
    def prepare(self) -> None:
        """Connect, and check the format. Unless it is only for reading, make it a store of this version."""

    @abc.abstractmethod
    def peek(self, name: RowName) -> Head | None: ...

    @abc.abstractmethod
    def read(self, name: RowName) -> Row | None: ...

    @abc.abstractmethod
    def add(
        self, name: RowName, entry: bytes, take: int = 0, new: Row | None = None, again: bytes | None = None
    ) -> Head | None:
        """Add to the journal, and take so many numbers. If there is no row, it is first made as `new`, if given.

        If the reply is lost, it is sent a second time, as `again` if that is given.
        """

    @abc.abstractmethod
    def mark(self, name: RowName, number: Number, entry: bytes, is_late: bool) -> tuple[Mark, Head | None]:
        """If `marked` finds the number clear, store that and add to the journal. The head comes back if that grew.

        A late report sets no mark, and is added for a forgotten number too.
        """

    @abc.abstractmethod
    def swap(self, name: RowName, seen: Row | None, new: Row) -> bool:
        """Replace a row, unless another writer has since it was seen. What was added to it meanwhile is kept."""

    @abc.abstractmethod
    def drop(self, name: RowName, seen: Row | None = None) -> bool:
        """Delete a row, and return whether there was one. With `seen`, only if it is still exactly that."""

    @abc.abstractmethod
    def rows(self, table: str, after: str = "") -> Iterator[str]:
        """The table's rows, in order, at a cost that grows only with those taken. Rows may be dropped meanwhile."""

    @abc.abstractmethod
    def marks(self, name: RowName) -> dict[int, bytes]:
        """A row's, by page."""

    @abc.abstractmethod
    def put_marks(self, name: RowName, pages: dict[int, bytes]) -> None: ...

    @abc.abstractmethod
    def visit(self, name: VisitName) -> Visit | None: ...

    @abc.abstractmethod
    def visits(self, table: str, visitor: bytes) -> dict[bytes, Visit]:
        """All of a visitor's, by key."""

    @abc.abstractmethod
    def has_visits(self, table: str) -> bool: ...

    @abc.abstractmethod
    def every_visit(self) -> Iterator[tuple[VisitName, Visit]]:
        """In all tables, in no order. One may come twice."""

    @abc.abstractmethod
    def replace_visit(self, name: VisitName, seen: Visit | None, new: Visit | None, now: int) -> Visit | None:
        """Unless another writer has changed it since it was seen. Returns the one that is there now."""

    @abc.abstractmethod
    def forget_visitor(self, table: str, visitor: bytes) -> bool: ...

    @abc.abstractmethod
    def drop_visits(self, table: str) -> bool:
        """Returns whether there were any, as does `drop_table`."""

    @abc.abstractmethod
    def sweep_visits(self, now: int) -> None:
        """Delete those that are over, in every table, unless the database does that by itself."""

    def upgrade(self, name: RowName, seen: Row | None) -> None:  # noqa: B027 - a new back end has nothing to do
        """If `read` made that row from one of an old format, store it as it was seen."""

    def begin_tables(self, tables: Iterable[str]) -> None:  # noqa: B027
        """They are new, and so have no rows yet."""

    def drop_table(self, table: str) -> bool:
        return sum(self.drop((table, row)) for row in self.rows(table)) > 0

    def put_visit(self, name: VisitName, seen: Visit | None, new: Visit | None) -> Visit | None:
        """As `replace_visit`, for a copy, which does not know its store's clock and so must sweep nothing."""
        return self.replace_visit(name, seen, new, -(2**62))

    @contextlib.contextmanager
    def reading_ahead(self, rows: Iterable[RowName], visits: Iterable[VisitName] = ()) -> Iterator[None]:
        """This thread is about to `peek` at these rows and read these visits. A server can send them all at once."""
        yield

    def one_commit(self) -> contextlib.AbstractContextManager[None]:
        """This thread's writes may be committed together at the end. If that raises, all of them are undone."""
        return contextlib.nullcontext()

    def time(self) -> float | None:
        """The database's clock, if it has one of its own."""
        return None

    @abc.abstractmethod
    def close(self) -> None: ...

    def turns(self) -> Iterator[None]:
        """For the rare calls that must win a `swap`, such as a change of arms."""
        deadline, pause = time.monotonic() + self.timeout, 0.0005
        while time.monotonic() < deadline:
            yield
            time.sleep(pause * os.urandom(1)[0] / 256)  # so that the writers that collided fall out of step
            pause = min(2 * pause, 0.02)
        raise Unavailable(f"the store is too busy: other writers kept getting in first for {self.timeout:g} s")
