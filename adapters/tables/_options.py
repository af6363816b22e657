"""What every source of rows shares: the options, the error, the limits and the batch."""

import codecs
from collections.abc import Callable, Sequence
from typing import Any

import attrs

from coroband._checks import shown

LONGEST_ROW = 131_072  # characters; also the csv module's limit for one cell
MOST_ARMS = 1_000_000
HEADER_SEARCH = 50  # rows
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

    def __attrs_post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {shown(self.decimal)}")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise ValueError(f"delimiter must be one character, such as ';' or a tab, not {shown(self.delimiter)}")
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
    is_own: bool = False  # a LogWriter wrote it, so names are exact, but for their escapes
