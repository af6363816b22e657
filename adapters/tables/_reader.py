"""Checked values from any source, a block at a time."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import attrs

from coroband._checks import shown

from ._cells import BadCell, Column, Names, NeedsOption, Numbers, is_empty
from ._notices import warn
from ._options import Batch, ReadOptions, TableError
from ._totals import NO_NAME, is_label, label_in, totalled_name


@attrs.frozen
class Block:
    values: Sequence[Sequence[Any]]  # by column
    locate: Callable[[int], str]
    whole_row: Callable[[int], Iterable[Any]]


class Reader:
    """Iterate it once. A bad row raises TableError, or is counted in `skipped` if the options say so.

    Rows of totals are left out. `is_name` says whether a text has been an arm's name, as in "East Total".
    """

    def __init__(
        self,
        batches: Iterable[Batch],
        columns: Sequence[Column],
        options: ReadOptions,
        is_name: Callable[[str], bool],
        progress: Callable[[int], object] | None = None,
    ) -> None:
        self._batches, self._columns, self._options = batches, columns, options
        self._is_name, self._progress = is_name, progress
        self._names = next(((place, it) for place, it in enumerate(columns) if isinstance(it, Names)), None)
        self.skipped = self._totals = 0
        self._first_problem = self._first_total = ""

    def __iter__(self) -> Iterator[Block]:
        done = 0
        for batch in self._batches:
            if not (batch.cells and len(batch.cells[0])):
                continue
            for column, cells in zip(self._columns, batch.cells, strict=True):
                column.prepare(self._options, batch, cells)
            block = self._whole(batch) or self._row_by_row(batch)
            if len(block.values[0]):
                yield block
                done += len(block.values[0])
                if self._progress:
                    self._progress(done)

    def reject(self, describe: Callable[[], str], *, is_bad: bool = True) -> None:
        if not self._options.skip_bad_rows:
            raise TableError(describe() + ". To leave such rows out, give --skip-bad-rows" * is_bad) from None
        self.skipped += 1
        self._first_problem = self._first_problem or describe()  # finding a line number is slow

    def leave_out_total(self, describe: Callable[[], str]) -> None:
        self._totals += 1
        self._first_total = self._first_total or describe()

    def report(self) -> None:
        """Say what was left out, and what looks wrong."""
        notices = []
        if self._totals:
            notices.append(
                f"left out {rows(self._totals)} of totals, such as {self._first_total}; if they are arms, give "
                "--keep-totals"
            )
        if self.skipped:
            notices.append(f"skipped {rows(self.skipped, 'bad ')}. The first: {self._first_problem}")
        for column in self._columns:
            if isinstance(column, Numbers) and len(column.currencies) > 1:
                found = ", ".join(sorted(column.currencies))
                notices.append(f"column {shown(column.name)} mixes currencies ({found}), which were not converted")
        for notice in notices:
            warn(notice, stacklevel=3)

    def _whole(self, batch: Batch) -> Block | None:
        if batch.malformed or not (self._names or self._options.keep_totals):
            return None
        try:
            return Block(self._values(batch.cells, batch.is_text, has_no_totals=False), batch.locate, batch.whole_row)
        except BadCell:
            return None

    def _values(self, cells: Sequence[Sequence[Any]], is_text: bool, has_no_totals: bool) -> list[Any]:
        # Backwards, so that a log's arms, which come first, are numbered only once their rows are known to be good.
        pairs = list(zip(self._columns, cells, strict=True))
        return [column.many(its, is_text, has_no_totals=has_no_totals) for column, its in reversed(pairs)][::-1]

    def _label(self, batch: Batch, place: int) -> str | None:
        """The words that mark this row as a total."""
        if self._options.keep_totals or batch.is_own:
            return None
        cell = batch.cells[self._names[0]][place] if self._names else None
        name = "" if is_empty(cell) else str(cell).strip()
        if name in NO_NAME:
            return label_in(batch.whole_row(place))
        totalled, names = totalled_name(name), batch.cells[self._names[0]] if self._names else ()
        return name if is_label(name) or (totalled and (self._is_name(totalled) or totalled in names)) else None

    def _row_by_row(self, batch: Batch) -> Block:
        kept = []
        for place, cells in enumerate(zip(*batch.cells, strict=True)):
            if label := self._label(batch, place):
                self.leave_out_total(functools.partial(_described, batch, place, f", {shown(label)}"))
                continue
            problem, is_bad = f": {batch.malformed[place]}" if place in batch.malformed else "", True
            for column, cell in zip(self._columns, cells, strict=True):
                try:
                    column.one(cell)
                except BadCell as error:
                    if not problem:
                        problem, is_bad = f", column {shown(column.name)}: {error}", not isinstance(error, NeedsOption)
            if problem:
                self.reject(functools.partial(_described, batch, place, problem), is_bad=is_bad)
            else:
                kept.append(place)
        good = [[cells[place] for place in kept] for cells in batch.cells]
        values = self._values(good, batch.is_text, has_no_totals=True) if kept else good
        return Block(values, lambda place: batch.locate(kept[place]), lambda place: batch.whole_row(kept[place]))


def rows(count: int, kind: str = "") -> str:
    return f"{count:,} {kind}row{'s' * (count != 1)}"


def _described(batch: Batch, place: int, problem: str) -> str:
    return batch.locate(place) + problem
