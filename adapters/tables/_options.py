"""What every source of rows shares: the options, the error, the limits and the batch."""

import codecs
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal

import attrs

from coroband._checks import real, shown

LONGEST_ROW = 131_072  # characters; also the csv module's limit for one cell
MOST_ARMS = 1_000_000
MOST_NAME_BYTES = 256 * 2**20  # of all the distinct names together
MOST_GROUPS = 100_000
MOST_GROUPS_BY_ARMS = 5_000_000
MOST_BLANK_LINES = 5_000_000  # a spreadsheet may pad its export with a million
HEADER_SEARCH = 50  # rows, among which the likeliest is taken for the header if none has every wanted name
DEEP_SEARCH = 20_000  # rows, for a table that is stacked below others
BATCH_ROWS = 2048


class TableError(ValueError):
    """A table could not be read. The message says where, why, and which option settles it."""


def _pairs(where: Mapping[str, Any] | Iterable[tuple[str, Any]] | None) -> tuple[tuple[str, Any], ...]:
    """A list of values stands for a pair for each."""
    given = where.items() if isinstance(where, Mapping) else () if where is None else where
    pairs = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(it, tuple | list) and len(it) == 2 and isinstance(it[0], str) for it in pairs):
        raise ValueError(f"where must be pairs of a column and a value, such as [('status', 200)], not {shown(where)}")
    lists = [(name, list(it) if isinstance(it, list | tuple | set | frozenset) else [it]) for name, it in pairs]
    if empty := [name for name, values in lists if not values]:
        raise ValueError(f"where has no values for column {shown(empty[0])}, so no row could match; list at least one")
    return tuple((name, value) for name, values in lists for value in values)


@attrs.frozen(kw_only=True)
class ReadOptions:
    """Settings for a file that is ambiguous or has bad rows. Each is also a command-line option."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    skip_bad_rows: bool = False
    columns: Sequence[str] | None = None  # names for the first columns of a table with no header
    wide: bool = False  # a log with a column for each arm, and a row for each visitor
    missing_reward: float | None = None  # what an empty reward cell means
    minimize: bool = False  # the rewards are costs
    keep_totals: bool = False  # rows that look like totals are arms
    separate_rows: bool = False  # rows of counts with one name are not added up
    cap_successes: bool = False  # count at most one success for each trial
    where: tuple[tuple[str, Any], ...] = attrs.field(default=(), converter=_pairs)  # columns, and the values to keep
    table: int | Literal["all"] | None = None  # which to read, from 1, of several with the wanted columns

    def __attrs_post_init__(self) -> None:
        if self.table not in (None, "all") and (type(self.table) is not int or self.table < 1):
            raise ValueError(f"table must be a whole number, 1 for the first, or 'all', not {shown(self.table)}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {shown(self.decimal)}")
        if self.delimiter is not None and (not self.delimiter or set(self.delimiter) & set('"\r\n')):
            raise ValueError(f"delimiter must be text such as ';', '::', ' ' or a tab, not {shown(self.delimiter)}")
        if self.columns is not None and not (
            isinstance(self.columns, list | tuple) and self.columns and all(isinstance(it, str) for it in self.columns)
        ):
            raise ValueError(f"columns must be a list of names, such as ['arm', 'reward'], not {shown(self.columns)}")
        if self.missing_reward is not None:
            real("missing_reward", self.missing_reward, -1e100, 1e100)
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise ValueError(f"{shown(self.encoding)} is no text encoding; try utf-8, cp1252 or cp1251") from None


def numbered(unit: str, first: int) -> Callable[[int], str]:
    """A batch's `locate`, for rows that follow one another."""
    return lambda place: f"{unit} {first + place}"


@attrs.frozen
class Batch:
    """The wanted cells of some rows, by column."""

    cells: Sequence[Sequence[Any]]
    locate: Callable[[int], str]  # from a row's place in the batch to words such as "line 7"
    malformed: dict[int, str] = attrs.field(factory=dict)
    usual_decimal: str = "."
    is_text: bool = False  # every cell is known to be a str
    whole_row: Callable[[int], Iterable[Any]] = lambda _: ()  # for a label of totals in another column
    header: Sequence[Any] = ()  # the names of `cells`, when every column was asked for
    is_own: bool = False  # a LogWriter wrote it, so names are exact, but for their escapes
    names: Sequence[Any] = ()  # of all the table's columns
    column: Callable[[Any], Sequence[Any]] = lambda _: ()  # the cells under one of `names`, fetched only if asked for
    exact_column: Callable[[Any], Sequence[Any]] | None = None  # if `column` gives days for timestamps, to be quick
    table: int = 1  # its place among stacked tables

    @property
    def size(self) -> int:
        return len(self.cells[0]) if self.cells else 0

    def exact(self, name: Any) -> Sequence[Any]:
        return (self.exact_column or self.column)(name)

    def only(self, places: Sequence[int]) -> "Batch":
        """The rows at these places."""

        def picked(cells: Sequence[Any]) -> list[Any]:
            return [cells[place] for place in places]

        faults = self.malformed
        return attrs.evolve(
            self,
            cells=list(map(picked, self.cells)),
            locate=lambda place: self.locate(places[place]),
            malformed={new: faults[old] for new, old in enumerate(places) if old in faults} if faults else {},
            whole_row=lambda place: self.whole_row(places[place]),
            column=lambda name: picked(self.column(name)),
            exact_column=lambda name: picked(self.exact(name)),
        )
