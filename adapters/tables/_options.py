"""What every source of rows shares: the options, the error, the limits and the batch."""

import codecs
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs

from coroband._checks import real, shown

LONGEST_ROW = 131_072  # characters; also the csv module's limit for one cell
MOST_ARMS = 1_000_000
MOST_NAME_BYTES = 256 * 2**20  # of all the distinct names together
MOST_BLANK_LINES = 5_000_000  # a spreadsheet may pad its export with a million
HEADER_SEARCH = 50  # rows, among which the likeliest is taken for the header if none has every wanted name
DEEP_SEARCH = 20_000  # rows, for a table that is stacked below others
BATCH_ROWS = 2048


class TableError(ValueError):
    """A table could not be read. The message says where, why, and which option settles it."""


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

    def __attrs_post_init__(self) -> None:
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
