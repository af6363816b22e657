"""Cells to values: a column of names, or of numbers. `one` explains a bad cell; `many` is quick."""

import contextlib
import datetime
import math
import unicodedata
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from coroband._checks import Bounds, as_float, shown

from .._text import unescaped
from ._options import MOST_ARMS, Batch, ReadOptions
from ._spelling import readings

_REMEMBERED = 4096  # spellings for each column


class BadCell(ValueError):
    """The message continues a sentence that begins with the cell's place."""


class _Memo(dict[Any, Any]):
    def __init__(self, convert: Any, capacity: int) -> None:
        self._convert, self._capacity = convert, capacity

    def __missing__(self, cell: Any) -> Any:
        if len(self) >= self._capacity:
            self.clear()
        value = self._convert(cell)
        if len(str(cell)) < 200:
            self[cell] = value
        return value


class Names:
    """With `index_of`, `many` gives each name's index in place of the name."""

    def __init__(
        self,
        name: str,
        *,
        may_be_blank: bool = False,
        is_index: bool = False,
        index_of: Callable[[str], int] | None = None,
    ) -> None:
        self.name, self._may_be_blank, self._index_of = name, may_be_blank, index_of
        self._convert = self.one if index_of is None else lambda cell: index_of(self.one(cell))
        self._memo = _Memo(self._convert, _REMEMBERED if index_of is None else 2 * MOST_ARMS)
        self._is_exact, self._is_index = False, is_index

    def prepare(self, options: ReadOptions, batch: Batch) -> None:
        self._is_exact = batch.is_own

    def many(self, cells: Sequence[Any], is_text: bool) -> Any:
        # As keys, 1 and 1.0 and True are one, so only text and plain ints go through the memo.
        is_plain = is_text or set(map(type, cells)) <= {str, int}
        values = map(self._memo.__getitem__ if is_plain else self._convert, cells)
        return list(values) if self._index_of is None else np.fromiter(values, np.intp, len(cells))

    def one(self, cell: Any) -> str:
        text = self._text(cell)
        if self._is_index and not (text.isdecimal() and len(text) < 9 and int(text) < MOST_ARMS):
            raise BadCell(f"{shown(text)} is not an arm's index, a whole number below {MOST_ARMS:,}")
        return text

    def _text(self, cell: Any) -> str:
        if self._is_exact and isinstance(cell, str):
            return unescaped(cell)
        number = as_float(cell)
        if isinstance(cell, str):
            text = unicodedata.normalize("NFC", cell.strip()).replace("\N{NO-BREAK SPACE}", " ")
        elif isinstance(cell, float | np.floating):
            text = "" if math.isnan(cell) else str(cell).removesuffix(".0")
        elif cell is None or type(cell).__name__ in ("NAType", "NaTType"):
            text = ""
        elif number is not None or isinstance(cell, datetime.date | uuid.UUID):
            text = str(cell)
        else:
            raise BadCell(f"{shown(cell)} cannot be an arm's name, which is text or a number")
        if not (text or self._may_be_blank):
            raise BadCell("the cell is empty, but every row must name its arm")
        return text


class Numbers:
    def __init__(
        self, name: str, bounds: Bounds | None = None, *, counts: bool = False, rule: str | None = None
    ) -> None:
        self.name, self._counts = name, counts
        allowed: Bounds = (0, 1e18) if counts else bounds or (-1e100, 1e100)
        self._low, self._high = allowed
        self._rule = rule or (
            "a count is a whole number, 0 or more"
            if counts
            else f"it must be from {self._low:g} to {self._high:g}; for another scale, give --bounds LOW,HIGH"
        )
        self._memo = _Memo(self.one, _REMEMBERED)
        self._given: str | None = None
        self._usual = "."

    def prepare(self, options: ReadOptions, batch: Batch) -> None:
        self._given, self._usual = options.decimal, options.decimal or batch.usual_decimal

    def many(self, cells: Sequence[Any], is_text: bool) -> Any:
        kinds: set[type] = {str} if is_text else set(map(type, cells))
        with contextlib.suppress(ValueError, OverflowError):
            values = None if self._counts else self._plain(cells, kinds)
            if values is not None and self._low <= values.min() and values.max() <= self._high:
                return values
        return np.fromiter(map(self._memo.__getitem__ if kinds == {str} else self.one, cells), float, len(cells))

    def _plain(self, cells: Sequence[Any], kinds: set[type]) -> Any:
        """The values, if they need no interpreting."""
        if kinds != {str}:
            return np.fromiter(cells, float, len(cells)) if kinds <= {float, int, bool} else None
        joined = "".join(cells).encode("ascii")
        if len(joined) == len(cells) and joined.isdigit() and all(cells):  # clicks and ratings
            return np.frombuffer(joined, np.uint8) - float(ord("0"))
        return np.fromiter(map(float, cells), float, len(cells)) if self._usual == "." and b"_" not in joined else None

    def one(self, cell: Any) -> float:
        if cell is None or (isinstance(cell, str) and not cell.strip()):
            raise BadCell("the cell is empty, but it must hold a number")
        number = self._spelled(cell) if isinstance(cell, str) else as_float(cell)
        if number is None or not math.isfinite(number):
            raise BadCell(f"{shown(cell)} is not a number, a percentage, true or false, or yes or no")
        if not self._allows(number):
            raise BadCell(f"{shown(cell)} is out of range: {self._rule}")
        return number

    def _allows(self, number: float) -> bool:
        return self._low <= number <= self._high and (not self._counts or number.is_integer())

    def _spelled(self, text: str) -> float | None:
        if self._usual == "." and not self._counts and "_" not in text:
            with contextlib.suppress(ValueError):
                return float(text)
        found = readings(text)
        if self._given and found and self._given not in found:
            raise BadCell(f"{shown(text)} is not a number with --decimal '{self._given}'")
        if self._given or len(set(found.values())) < 2:
            return found.get(self._given or next(iter(found), "."))
        # Such as 1,234: one mark, and three digits after it. The file's usual marks decide, or else the range.
        usual = found[self._usual]
        is_fraction = self._usual in text
        if self._counts and not is_fraction:
            return usual
        allowed = [number for number in found.values() if self._allows(number)]
        if not self._counts and (is_fraction or len(allowed) < 2):
            return usual if is_fraction or not allowed else allowed[0]
        raise BadCell(
            f"{shown(text)} may be {found['.']:g} (--decimal '.') or {found[',']:g} (--decimal ','); say which"
        )


Column = Names | Numbers
