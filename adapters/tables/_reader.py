"""Checked values from any source, a block at a time."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs

from coroband._checks import shown

from ._cells import BadCell, Column
from ._options import Batch, ReadOptions, TableError
from ._sources import batches


@attrs.frozen
class Block:
    values: Sequence[Sequence[Any]]  # by column
    locate: Callable[[int], str]


class Reader:
    """Iterate it once. A bad row raises TableError, or is counted in `skipped` if the options say so."""

    def __init__(
        self,
        source: Any,
        columns: Sequence[Column],
        options: ReadOptions | None,
        progress: Callable[[int], object] | None = None,
    ) -> None:
        self._source, self._columns, self._options = source, columns, options or ReadOptions()
        self._progress, self._rows = progress, 0
        self.skipped = 0
        self._first_problem = ""

    def __iter__(self) -> Iterator[Block]:
        for batch in batches(self._source, [column.name for column in self._columns], self._options):
            for column in self._columns:
                column.prepare(self._options, batch)
            block = self._whole(batch) or self._row_by_row(batch)
            if len(block.values[0]):
                yield block
                self._rows += len(block.values[0])
                if self._progress:
                    self._progress(self._rows)

    def reject(self, problem: str) -> None:
        self._reject(lambda: problem)

    def skip_report(self) -> str:
        return f"skipped {self.skipped:,} bad row{'s' * (self.skipped != 1)}. The first: {self._first_problem}"

    def _reject(self, describe: Callable[[], str]) -> None:
        if not self._options.skip_bad_rows:
            raise TableError(f"{describe()}. To leave such rows out, give --skip-bad-rows") from None
        self.skipped += 1
        self._first_problem = self._first_problem or describe()  # finding a line number is slow

    def _whole(self, batch: Batch) -> Block | None:
        if batch.malformed:
            return None
        try:
            return Block(self._values(batch.cells, batch.is_text), batch.locate)
        except BadCell:
            return None

    def _values(self, cells: Sequence[Sequence[Any]], is_text: bool) -> list[Any]:
        # Backwards, so that a log's arms, which come first, are numbered only once their rows are known to be good.
        pairs = list(zip(self._columns, cells, strict=True))
        return [column.many(its, is_text) for column, its in reversed(pairs)][::-1]

    def _row_by_row(self, batch: Batch) -> Block:
        kept = []
        for place, cells in enumerate(zip(*batch.cells, strict=True)):
            problem = f": {batch.malformed[place]}" if place in batch.malformed else ""
            for column, cell in zip(self._columns, cells, strict=True):
                try:
                    column.one(cell)
                except BadCell as error:
                    problem = problem or f", column {shown(column.name)}: {error}"
            if problem:
                self._reject(functools.partial(_described, batch, place, problem))
            else:
                kept.append(place)
        good = [[cells[place] for place in kept] for cells in batch.cells]
        return Block(self._values(good, batch.is_text), lambda place: batch.locate(kept[place]))


def _described(batch: Batch, place: int, problem: str) -> str:
    return batch.locate(place) + problem
