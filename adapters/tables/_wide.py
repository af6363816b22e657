"""A log with a column for each arm, as one with a row for each reward."""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import attrs

from coroband._checks import shown

from ._cells import is_empty, is_numeric
from ._header import key_of
from ._notices import warn
from ._options import Batch, ReadOptions, TableError
from ._totals import is_label, label_in

_NOT_AN_ARM = re.compile(r"|(.*\W)?(id|date|time|timestamp)|(user|visitor|session)(id)?|index|row|day|#|unnamed: \d+")


def melted(batches: Iterator[Batch], options: ReadOptions, is_chosen: bool) -> Iterator[Batch]:
    """Unless the user has chosen the columns, those that describe the visitor are left out."""
    is_arm: dict[Any, bool] = {}
    totals = 0
    for batch in batches:
        columns = list(zip(batch.header, batch.cells, strict=True))
        for name, cells in columns:
            if name not in is_arm and len(cells):
                is_arm[name] = is_chosen or _holds_rewards(name, cells)
        arms = [(name, cells) for name, cells in columns if is_arm.get(name)]
        if len({name for name, _ in arms}) < len(arms):
            raise TableError(f"two of the columns {shown([name for name, _ in arms])} have one name; rename one")
        rows = range(len(batch.cells[0]) if batch.cells else 0)
        kept = [row for row in rows if options.keep_totals or not label_in(batch.whole_row(row))]
        totals += len(rows) - len(kept)
        # An empty cell is an arm that this visitor was not shown, unless it has a meaning.
        keeps_empty = options.missing_reward is not None
        found = [
            (row, name, cells[row]) for row in kept for name, cells in arms if keeps_empty or not is_empty(cells[row])
        ]
        sources, names, rewards = zip(*found, strict=True) if found else ((), (), ())
        malformed = {place: batch.malformed[row] for place, row in enumerate(sources) if row in batch.malformed}
        locate = functools.partial(_locate, batch, sources, names)
        yield attrs.evolve(batch, cells=[names, rewards], locate=locate, malformed=malformed, whole_row=lambda _: ())
    if others := [name for name, it in is_arm.items() if not it and key_of(name)]:
        warn(f"the columns {shown(others)} were not taken for arms; to choose, give --arm A,B,C")
    if totals:
        warn(f"left out {totals:,} row{'s' * (totals > 1)} of totals; see --keep-totals")


def _holds_rewards(name: Any, cells: Sequence[Any]) -> bool:
    if _NOT_AN_ARM.fullmatch(key_of(name)) or is_label(name):
        return False
    filled = [cell for cell in cells[:200] if not is_empty(cell) and not is_label(cell)]
    if 2 * sum(map(is_numeric, filled)) < len(filled):
        return False
    serials = [int(text) for cell in filled if (text := str(cell)).isdecimal() and len(text) < 20]
    return len(serials) < max(len(filled), 6) or any(b != a + 1 for a, b in itertools.pairwise(serials))


def _locate(batch: Batch, rows: Sequence[int], names: Sequence[Any], place: int) -> str:
    return f"{batch.locate(rows[place])}, under {shown(names[place])}"
