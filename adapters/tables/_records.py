"""Rows that arrive as objects: JSON Lines, and Python iterables of dicts or tuples."""

import itertools
import json
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from coroband._checks import shown

from ._header import header_among, likeness, places_of
from ._options import BATCH_ROWS, HEADER_SEARCH, Batch, TableError


def json_batches(lines: Iterable[str], wanted: Sequence[str]) -> Iterator[Batch]:
    # Numbers stay as they were written, so that an arm named 1.10 is not 1.1.
    decode = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str).decode

    def parsed(line: str) -> Any:
        try:
            return decode(line)
        except (ValueError, RecursionError):
            return line.strip()

    numbered = ((number, parsed(line)) for number, line in enumerate(lines, 1) if not line.isspace())
    return _mapping_batches(numbered, wanted, "line")


def row_batches(rows: Iterable[Any], wanted: Sequence[Any]) -> Iterator[Batch]:
    """Dicts, named tuples, tuples below a header row, or bare tuples of the wanted cells in order."""
    rest = iter(rows)
    top = list(itertools.islice(rest, HEADER_SEARCH))
    if not top:
        return iter(())
    everything = itertools.chain(top, rest)
    if isinstance(top[0], Mapping):
        return _mapping_batches(enumerate(everything, 1), wanted, "row")
    if isinstance(top[0], str | bytes) or not hasattr(top[0], "__len__"):
        raise TableError(f"each row must be a dict or a tuple, not {shown(top[0])}")
    if positions := [name for name in wanted if isinstance(name, int)]:
        raise TableError(f"columns are given by name, not as {positions}; bare tuples need no names")
    if hasattr(top[0], "_fields"):
        return _grid_batches(everything, places_of(wanted, top[0]._fields), first_row=1)
    if len(top[0]) == len(wanted) and not any(likeness(row, wanted)[0] == len(wanted) for row in top):
        return _grid_batches(everything, list(range(len(wanted))), first_row=1)
    return headed_batches(everything, wanted)


def headed_batches(rows: Iterator[Sequence[Any]], wanted: Sequence[str]) -> Iterator[Batch]:
    top = list(itertools.islice(rows, HEADER_SEARCH))
    place = header_among(top, wanted)
    return _grid_batches(itertools.chain(top[place + 1 :], rows), places_of(wanted, top[place]), place + 2)


def _grid_batches(rows: Iterator[Sequence[Any]], places: list[int], first_row: int) -> Iterator[Batch]:
    while chunk := list(itertools.islice(rows, BATCH_ROWS)):
        numbers: Sequence[int] = range(first_row, first_row + len(chunk))
        first_row += len(chunk)
        try:
            cells = [list(map(operator.itemgetter(place), chunk)) for place in places]
            may_have_blank_rows = not set(map(type, cells[-1])) <= {int, float, bool}
        except (LookupError, TypeError):
            may_have_blank_rows = True
        if may_have_blank_rows:
            chunk = [row if isinstance(row, Iterable) and not isinstance(row, Mapping) else [row] for row in chunk]
            filled = [any(cell is not None and str(cell).strip() for cell in row) for row in chunk]
            numbers, chunk = list(itertools.compress(numbers, filled)), list(itertools.compress(chunk, filled))
            cells = [[row[place] if place < len(row) else None for row in chunk] for place in places]
        yield numbered_batch(cells, "row", numbers)


def _mapping_batches(numbered: Iterator[tuple[int, Any]], wanted: Sequence[str], unit: str) -> Iterator[Batch]:
    keys: list[Any] = []
    while chunk := list(itertools.islice(numbered, BATCH_ROWS)):
        numbers, records = zip(*chunk, strict=True)
        if not keys:
            header = list(dict.fromkeys(key for record in records if isinstance(record, Mapping) for key in record))
            keys = [header[place] for place in places_of(wanted, header)] if header else []
        malformed = {}
        try:
            cells = [list(map(operator.itemgetter(key), records)) for key in keys or wanted]
        except (LookupError, TypeError):
            cells = [
                [record.get(key) if isinstance(record, Mapping) else None for record in records]
                for key in keys or wanted
            ]
            malformed = {
                place: f'{shown(record)} is not one whole object, such as {{"arm": "a", "reward": 1}}'
                for place, record in enumerate(records)
                if not isinstance(record, Mapping)
            }
        yield numbered_batch(cells, unit, numbers, malformed)


def numbered_batch(
    cells: Sequence[Sequence[Any]], unit: str, numbers: Sequence[int], malformed: dict[int, str] | None = None
) -> Batch:
    return Batch(cells, lambda place: f"{unit} {numbers[place]}", malformed or {})
