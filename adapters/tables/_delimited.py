"""CSV and its relatives."""

import contextlib
import csv
import functools
import itertools
import operator
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ._decoding import lines_of, too_long
from ._header import header_among, likeness, places_of
from ._options import HEADER_SEARCH, LONGEST_ROW, Batch, TableError

_DELIMITERS = ",;\t|"
_LINE_BREAK = re.compile(r"\r\n|\r|\n")


def delimited_batches(blocks: Iterator[str], wanted: Sequence[str], delimiter: str | None) -> Iterator[Batch]:
    """`blocks` are runs of whole lines."""
    top: list[str] = []
    while len(top) < HEADER_SEARCH and (block := next(blocks, None)) is not None:
        top += lines_of(block)
    if top and (declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', top[0], re.IGNORECASE)):
        delimiter, top[0] = delimiter or declared[1], "\n"
    delimiter, header, header_lines = _find_header(top[:HEADER_SEARCH], wanted, delimiter)
    places, width = places_of(wanted, header), len(header)
    as_batch = functools.partial(Batch, usual_decimal="," if delimiter == ";" else ".", is_text=True)
    line, unfinished = header_lines + 1, ""
    for block in itertools.chain(["".join(top[header_lines:])], blocks):
        if not unfinished and (cells := _plain_cells(block, delimiter, places, width)):
            yield as_batch(cells, functools.partial(_line, line), {})
            line += len(cells[0])
            continue
        lines = lines_of(unfinished + block)
        rows, used = _whole_rows(lines, delimiter, line)
        if rows:
            cells, kept, malformed = _wanted_cells(rows, places, width)
            yield as_batch(cells, functools.partial(_locate, rows, line, kept), malformed)
        line, unfinished = line + used, "".join(lines[used:])
        if len(unfinished) > LONGEST_ROW:
            raise too_long(line)
    if unfinished:
        raise _unpaired_quotes(line)


def _plain_cells(block: str, delimiter: str, places: list[int], width: int) -> list[list[str]] | None:
    """The usual block, with no quotes and no short or blank rows, is split in half the csv module's time."""
    if '"' in block or not delimiter.isascii() or delimiter == " ":
        return None
    block = block.replace("\r\n", "\n") if "\r" in block else block
    skeleton = block.encode(errors="replace").translate(None, _bytes_other_than(delimiter + "\r\n"))
    if not block.endswith("\n") or skeleton != f"{delimiter * (width - 1)}\n".encode() * (len(skeleton) // width):
        return None
    every = block[:-1].replace("\n", delimiter).split(delimiter)
    cells = [every[place::width] for place in places]
    return cells if all(map(str.strip, set(cells[0]))) else None


@functools.cache
def _bytes_other_than(kept: str) -> bytes:
    return bytes(set(range(256)) - set(kept.encode()))


def _whole_rows(lines: list[str], delimiter: str, first_line: int) -> tuple[list[list[str]], int]:
    """The rows that end within `lines`, and how many lines they take."""
    rows: list[list[str]] = []
    try:
        rows.extend(_parse(lines, delimiter, strict=True))
        used = len(lines)
    except csv.Error as error:
        used = _lines_in(rows)
        if "field limit" in str(error):
            raise too_long(first_line + used) from None
        if "end of data" not in str(error):
            raise _unpaired_quotes(first_line + used) from None
    for place, row in enumerate(rows if used > len(rows) else ()):  # single lines have been checked already
        if sum(map(len, row)) > LONGEST_ROW:
            raise too_long(first_line + _lines_in(rows[:place]))
    return rows, used


def _unpaired_quotes(line: int) -> TableError:
    return TableError(f"line {line}: the quotes do not pair up; close the quote, and double any inside a cell")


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
    return len(rows) + len(_LINE_BREAK.findall(" ".join(itertools.chain.from_iterable(rows))))


def _line(first_line: int, place: int) -> str:
    return f"line {first_line + place}"


def _locate(rows: list[list[str]], first_line: int, kept: Sequence[int], place: int) -> str:
    return _line(first_line, _lines_in(rows[: kept[place]]))


def _wanted_cells(
    rows: list[list[str]], places: list[int], width: int
) -> tuple[list[list[str]], Sequence[int], dict[int, str]]:
    """The cells by column, the places of the rows that are not blank, and what is wrong with any of them."""
    if set(map(len, rows)) == {width}:
        cells = [list(map(operator.itemgetter(place), rows)) for place in places]
        if all(map(str.strip, set(cells[0]))):
            return cells, range(len(rows)), {}
    kept = [place for place, row in enumerate(rows) if any(map(str.strip, row))]
    filled = [rows[place] for place in kept]
    malformed = {
        place: f"the row has {len(row)} cells, but the header has {width}; quote cells that hold the delimiter"
        for place, row in enumerate(filled)
        if any(map(str.strip, row[width:]))
    }
    return [[row[place] if place < len(row) else "" for row in filled] for place in places], kept, malformed
