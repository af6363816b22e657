"""Find the wanted columns among a table's own."""

import difflib
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from coroband._checks import shown

from ._options import TableError

_MOST_LISTED = 60


def _key(name: Any) -> str:
    text = "" if name is None else unicodedata.normalize("NFKC", str(name))
    return " ".join(text.replace("\ufeff", "").replace("\u200b", "").replace("_", " ").casefold().split())


def likeness(row: Sequence[Any], wanted: Sequence[str]) -> tuple[int, int]:
    """How much a row looks like the header: the wanted names in it, then its filled cells."""
    keys = [_key(cell) for cell in row]
    return sum(_key(name) in keys for name in wanted), sum(map(bool, keys))


def header_among(rows: Sequence[Sequence[Any]], wanted: Sequence[str]) -> int:
    """The place of the header, which may come after a title or notes."""
    if not any(likeness(row, wanted)[1] for row in rows):
        raise TableError("the table is empty; it needs a header row that names its columns")
    scores = [likeness(row, wanted) for row in rows]
    complete = (place for place, (found, _) in enumerate(scores) if found == len(wanted))
    # A header with an unnamed first column has one cell fewer than the rows below it.
    widest = max(scores)
    likeliest = (
        place
        for place, (found, filled) in enumerate(scores)
        if found == widest[0] and filled >= min(widest[1], max(2, widest[1] - 1))
    )
    return next(complete, next(likeliest))


def places_of(wanted: Iterable[str], header: Sequence[Any]) -> list[int]:
    """Where each wanted column is. Letter case, spaces and underscores count only between lookalikes."""
    keys = [_key(cell) for cell in header]
    places = []
    for name in wanted:
        alike = [place for place, key in enumerate(keys) if key == _key(name)]
        found = [place for place in alike if header[place] == name] or alike
        if len(found) > 1:
            numbers = " and ".join(str(place + 1) for place in found[:_MOST_LISTED])
            raise TableError(f"columns {numbers} are all named {shown(name)}; rename all but one")
        if not found:
            raise TableError(_unknown_column(name, [str(cell) for cell, key in zip(header, keys, strict=True) if key]))
        places += found
    return places


def _unknown_column(name: str, names: list[str]) -> str:
    listed = ", ".join(map(shown, names[:_MOST_LISTED])) + (", …" if len(names) > _MOST_LISTED else "")
    hints = [f" Did you mean {shown(close)}?" for close in difflib.get_close_matches(str(name), names, n=1)]
    if len(names) == 1:
        hints.append(" If that is several columns, give --delimiter.")
    return f"there is no column {shown(name)}; the columns are {listed}.{''.join(hints)}"
