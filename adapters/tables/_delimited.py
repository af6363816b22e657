"""CSV and its relatives."""

import contextlib
import csv
import functools
import itertools
import operator
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ._decoding import too_long
from ._header import header_among, likeness, places_of
from ._options import BATCH_ROWS, HEADER_SEARCH, LONGEST_ROW, Batch, TableError

_DELIMITERS = ",;\t|"
_LINE_BREAK = re.compile(r"\r\n|\r|\n")


def delimited_batches(blocks: Iterator[list[str]], wanted: Sequence[str], delimiter: str | None) -> Iterator[Batch]:
    characters = 0  # since the last batch: a bound on a row that runs over many lines

    def counted() -> Iterator[list[str]]:
        nonlocal characters
        for block in blocks:
            characters += sum(map(len, block))
            if characters > (BATCH_ROWS + 1) * LONGEST_ROW:
                raise too_long(first_line + _lines_in(rows))
            yield block

    rows: list[list[str]] = []
    first_line = 1
    lines = itertools.chain.from_iterable(counted())
    top = list(itertools.islice(lines, HEADER_SEARCH))
    if top and (declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', top[0], re.IGNORECASE)):
        delimiter, top[0] = delimiter or declared[1], "\n"
    delimiter, header, header_lines = _find_header(top, wanted, delimiter)
    places = places_of(wanted, header)
    reader = _parse(itertools.chain(top[header_lines:], lines), delimiter, strict=True)
    while True:
        first_line, rows, characters = header_lines + reader.line_num + 1, [], 0
        try:
            rows.extend(itertools.islice(reader, BATCH_ROWS))
        except csv.Error as error:
            line = first_line + _lines_in(rows)
            if "field limit" in str(error):
                raise too_long(line) from None
            raise TableError(
                f"line {line}: the quotes do not pair up ({error}); close the quote, and double any inside a cell"
            ) from None
        if not rows:
            return
        if header_lines + reader.line_num - first_line >= len(rows):
            for place, row in enumerate(rows):
                if sum(map(len, row)) > LONGEST_ROW:
                    raise too_long(first_line + _lines_in(rows[:place]))
        yield _batch(rows, first_line, places, len(header), "," if delimiter == ";" else ".")


def _parse(lines: Iterable[str], delimiter: str, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _find_header(top: list[str], wanted: Sequence[str], given: str | None) -> tuple[str, list[str], int]:
    """The delimiter, the header's cells, and how many lines come before the first row."""
    candidates = []
    for delimiter in given or _DELIMITERS:
        reader, rows, ends = _parse(top, delimiter), [], []
        with contextlib.suppress(csv.Error):  # the real pass reports it, with its line
            for row in reader:
                rows.append(row)
                ends.append(reader.line_num)
        place = header_among(rows, wanted)
        candidates.append((delimiter, rows[place], ends[place]))
    return max(candidates, key=lambda candidate: likeness(candidate[1], wanted))


def _lines_in(rows: Sequence[Sequence[str]]) -> int:
    return len(rows) + sum(len(_LINE_BREAK.findall(cell)) for row in rows for cell in row)


def _locate(rows: list[list[str]], first_line: int, kept: Sequence[int], place: int) -> str:
    return f"line {first_line + _lines_in(rows[: kept[place]])}"


def _batch(rows: list[list[str]], first_line: int, places: list[int], width: int, usual_decimal: str) -> Batch:
    kept: Sequence[int] = range(len(rows))
    malformed = {}
    is_even = set(map(len, rows)) == {width}
    cells = [list(map(operator.itemgetter(place), rows)) for place in places] if is_even else []
    if not (is_even and all(map(str.strip, cells[-1]))):
        kept = [place for place, row in enumerate(rows) if any(map(str.strip, row))]
        filled = [rows[place] for place in kept]
        cells = [[row[place] if place < len(row) else "" for row in filled] for place in places]
        malformed = {
            place: f"the row has {len(row)} cells, but the header has {width}; quote cells that hold the delimiter"
            for place, row in enumerate(filled)
            if any(map(str.strip, row[width:]))
        }
    return Batch(cells, functools.partial(_locate, rows, first_line, kept), malformed, usual_decimal)
