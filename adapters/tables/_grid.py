"""Rows of cells below a header, in a file where other headers and other tables may follow."""

import itertools
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from coroband._checks import shown

from ._header import header_among, is_number, key_of, likeness, places_of, refuse_data_as_header
from ._notices import warn
from ._options import BATCH_ROWS, DEEP_SEARCH, HEADER_SEARCH, Batch, ReadOptions
from ._totals import is_label

Rows = Sequence[Sequence[Any]]
_WORDS_FOR_NUMBERS = frozenset({"yes", "no", "y", "n", "t", "f"})


class Grid:
    """Picks the wanted cells out of each run of rows, and follows the table that has them."""

    def __init__(self, header: Sequence[Any], wanted: Sequence[str], options: ReadOptions, width: int | None) -> None:
        """Cells past `width` make a row malformed. With None they are ignored."""
        self.places, self.width = places_of(wanted, header), width
        self._wanted = wanted or [cell for cell in header if key_of(cell)]
        self.header, self._is_wide, self._options = header, not wanted, options
        names = [name for name in header if isinstance(name, str) and name.strip() and not is_number(name)]
        self._spellings = {way(name) for name in names for way in (str, str.lower, str.upper, str.title)}
        self._recent: set[Any] = set()  # first wanted cells
        self._rows_in_a_run, self._is_after_gap, self._is_elsewhere = 1, False, False
        self._headers, self._others, self._first_other = 0, 0, ""

    def is_plain(self, cells: Sequence[Sequence[Any]]) -> bool:
        """Whether these are just more rows of the table: none is blank, and none is a header."""
        if self._is_elsewhere or self._is_after_gap:
            return False
        try:
            firsts = set(cells[0])
            if not (all(map(_is_filled, firsts)) and self._spellings.isdisjoint(firsts)):
                return False
            if not self._spellings.isdisjoint(cells[-1]):
                return False
        except TypeError:  # a cell is a list, which its column will refuse
            return False
        self._recent, self._rows_in_a_run = firsts, self._rows_in_a_run + len(cells[0])
        return True

    def batch(self, rows: Rows, locate: Callable[[int], str], **traits: Any) -> Batch:
        if self.width is None or set(map(len, rows)) == {self.width}:
            try:
                cells = [list(map(operator.itemgetter(place), rows)) for place in self.places]
                if self.is_plain(cells):
                    return Batch(cells, locate, whole_row=rows.__getitem__, header=self.header, **traits)
            except (LookupError, TypeError):
                pass
        kept: list[int] = []
        cells, malformed, blank = [[] for _ in self.places], {}, "" if traits.get("is_text") else None
        for number, row in enumerate(rows):
            if self._belongs(row, lambda number=number: locate(number)):  # type: ignore[misc]
                if self.width is not None and any(map(_is_filled, row[self.width :])):
                    malformed[len(kept)] = (
                        f"the row has {len(row)} cells, but the header has {self.width}; quote cells that hold the "
                        "delimiter"
                    )
                kept.append(number)
                for column, place in zip(cells, self.places, strict=True):
                    column.append(row[place] if place < len(row) else blank)
        traits |= {"whole_row": lambda place: rows[kept[place]], "header": self.header}
        return Batch(cells, lambda place: locate(kept[place]), malformed, **traits)

    def _belongs(self, row: Sequence[Any], where: Callable[[], str]) -> bool:
        filled = [cell for cell in row if _is_filled(cell)]
        if not filled:
            self._is_after_gap |= self._rows_in_a_run > 1  # in a double-spaced file a gap means nothing
            self._rows_in_a_run = 0
            return False
        self._rows_in_a_run += 1
        is_words = not any(map(is_number, filled))
        if (is_words or self._is_elsewhere) and likeness(row, self._wanted)[0] == len(self._wanted):
            self._start_again(row)
            return False
        first = row[self.places[0]] if self.places[0] < len(row) else None
        if is_words and not self._is_elsewhere and first not in self._recent and not any(map(is_label, filled)):
            is_heading = self._is_after_gap or (self.width is not None and 1 < len(row) != self.width)
            is_heading &= _WORDS_FOR_NUMBERS.isdisjoint(map(key_of, filled))
            is_alone = len(row) == 1 < (self.width or 0)
            if len(filled) == 1 and is_heading + is_alone + self._needs_numbers() >= 2:
                return self._pass_over(row, where)  # a title or a note: no one sign is enough
            self._is_elsewhere = is_heading and len(filled) > 1 and self._has_no_empty_number(row)
        if self._is_elsewhere:
            return self._pass_over(row, where)
        if isinstance(first, str) and len(self._recent) < BATCH_ROWS:
            self._recent.add(first)
        self._is_after_gap = False
        return True

    def _needs_numbers(self) -> bool:
        return self._options.missing_reward is None

    def _has_no_empty_number(self, row: Sequence[Any]) -> bool:
        """A row of words whose reward is empty may be data: a visitor who bought nothing."""
        if self._needs_numbers() and self._is_after_gap:
            return True
        return all(place < len(row) and _is_filled(row[place]) for place in self.places)

    def _start_again(self, header: Sequence[Any]) -> None:
        names = self.header if self._is_wide else self._wanted
        places = zip(self.places, names, strict=True)
        self.places = [places_of([name], header)[0] if key_of(name) else place for place, name in places]
        self.width = self.width and len(header)
        self._headers, self._is_elsewhere, self._is_after_gap = self._headers + 1, False, False

    def _pass_over(self, row: Sequence[Any], where: Callable[[], str]) -> bool:
        self._others += 1
        self._first_other = self._first_other or f"{where()}, {shown([cell for cell in row if _is_filled(cell)])}"
        return False

    def report(self) -> None:
        if self._headers:
            warn(
                f"the header comes {self._headers:,} more time{'s' * (self._headers > 1)}, as where files were joined; "
                "the rows below each were read as one table"
            )
        if self._others:
            warn(
                f"left out {self._others:,} row{'s' * (self._others > 1)} of other tables, titles or notes, from "
                f"{self._first_other}"
            )


def _is_filled(cell: Any) -> bool:
    return bool(cell.strip()) if isinstance(cell, str) else cell is not None


def find_header(rows: Iterator[Sequence[Any]], wanted: Sequence[str]) -> tuple[list[Sequence[Any]], int]:
    """The rows that were read to find it, and its place among them."""
    top = list(itertools.islice(rows, HEADER_SEARCH))
    if wanted and not any(likeness(row, wanted)[0] == len(wanted) for row in top):
        for row in itertools.islice(rows, DEEP_SEARCH):
            if likeness(row, wanted)[0] == len(wanted):
                return [*top, row], len(top)
            top.append(())
    return top, header_among(top[:HEADER_SEARCH], wanted)


def grid_batches(rows: Iterator[Sequence[Any]], wanted: Sequence[str], options: ReadOptions) -> Iterator[Batch]:
    """Rows of a sheet, or Python's, whose header has to be found."""
    if options.columns:
        return named_batches(rows, options.columns, wanted, options, 1)
    top, place = find_header(rows, wanted)
    refuse_data_as_header(top[place], top[place + 1 :], wanted)
    return named_batches(itertools.chain(top[place + 1 :], rows), top[place], wanted, options, place + 2)


def named_batches(
    rows: Iterator[Sequence[Any]], header: Sequence[Any], wanted: Sequence[str], options: ReadOptions, first_row: int
) -> Iterator[Batch]:
    grid = Grid(header, wanted, options, width=None)
    while chunk := list(itertools.islice(rows, BATCH_ROWS)):
        if not set(map(type, chunk)) <= {tuple, list}:
            chunk = [
                [*row] if isinstance(row, Iterable) and not isinstance(row, Mapping | str) else [row] for row in chunk
            ]
        yield grid.batch(chunk, lambda place, first=first_row: f"row {first + place}")  # type: ignore[misc]
        first_row += len(chunk)
    grid.report()
