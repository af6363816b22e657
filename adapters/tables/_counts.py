"""Tables with a row of counts for each arm."""

import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from coroband import _checks
from coroband._checks import Bounds, shown

from ._cells import Column, Names, Numbers
from ._numbering import Numbering, warn_of_lookalikes
from ._details import Details, Grouping, Observations
from ._notices import keeping_warnings, warn
from ._options import MOST_ARMS, ReadOptions, TableError
from ._reader import Reader, rows
from ._sources import batches
from ._totals import NO_NAME, is_label

_MAYBE_TOTAL = re.compile(r"\b(totals?|sum|summary|all|overall)\b", re.IGNORECASE)


@attrs.frozen(eq=False)
class Counts:
    """Made by `read_counts`. Arm `names[i]` had the reward `outcomes[j]` `table[i, j]` times."""

    names: list[str]
    outcomes: list[float]
    table: NDArray[np.float64]
    minimize: bool
    details: Details


@attrs.frozen(eq=False)
class Sums:
    """Made by `read_sums`. By arm: its rewards' count and mean, and the root of their mean squared deviation."""

    names: list[str]
    counts: NDArray[np.float64]
    means: NDArray[np.float64]
    spreads: NDArray[np.float64]
    minimize: bool
    details: Details


def read_counts(
    source: Any,
    *,
    successes: str | None = None,
    trials: str | None = None,
    outcomes: Mapping[str, float] | None = None,
    name: str | None = None,
    options: ReadOptions | None = None,
) -> Counts:
    """Counts from a file or table: `successes` of `trials`, or `outcomes`, which maps each column to its reward.

    >>> read_counts([("ad", "won", "of"), ("a", 3, 10)], name="ad", successes="won", trials="of").table
    array([[7., 3.]])

    Rows of totals and arms with no trials are left out, and rows with one name are added up, each with a warning.
    """
    options = options or ReadOptions()
    if (successes is not None, trials is not None, bool(outcomes)) not in ((True, True, False), (False, False, True)):
        raise ValueError(
            "say what the file's columns hold, in exactly one way: --successes COL --trials COL, or --outcomes "
            "COL=REWARD,COL=REWARD"
        )
    rewards = [
        _checks.real(f"the reward of {shown(it)}", value, -1e100, 1e100) for it, value in (outcomes or {}).items()
    ]
    # Ad platforms credit a conversion to several ads in parts, so successes need not be whole.
    columns = [
        Numbers(it, counts=True, whole=it != successes) for it in outcomes or (successes, trials) if it is not None
    ]
    with keeping_warnings() as warned:
        found = _Rows(source, columns, name, options)
        found.fill_empty_cells(trials_column=None if outcomes else 1)
        found.leave_out_unlabelled_total()
        found.add_up()
        sizes = found.table.sum(axis=1) if outcomes else found.table[:, 1]
        if not sizes.all():
            idle = [found.names[place] for place in np.flatnonzero(sizes == 0)]
            warn(f"left out {len(idle):,} arm{'s' * (len(idle) > 1)} with no trials: {shown(idle)}", stacklevel=2)
            found.keep(sizes > 0)
        if not outcomes:
            _settle_excess(found, options)
            found.table, rewards = (
                np.column_stack([found.table[:, 1] - found.table[:, 0], found.table[:, 0]]),
                [0.0, 1.0],
            )
        found.finish()
    chunks = [(np.full(len(times), reward), times) for reward, times in zip(rewards, found.table.T, strict=True)]
    details = Details(functools.partial(_observations, chunks), warnings=warned)
    return Counts(found.names, rewards, found.table, options.minimize, details)


def read_sums(
    source: Any, *, total: str, trials: str, sd: str, name: str | None = None, options: ReadOptions | None = None
) -> Sums:
    """Amounts that were added up: each row has the `total` of so many `trials`, and their standard deviation `sd`.

    >>> rows = [("server", "ms", "calls", "sd"), ("east", 5200, 50, 12.5)]
    >>> read_sums(rows, name="server", total="ms", trials="calls", sd="sd").means
    array([104.])
    """
    options, rule = options or ReadOptions(), "a standard deviation is 0 or more"
    columns = Numbers(trials, counts=True, whole=True), Numbers(total), Numbers(sd, (0, 1e100), rule=rule)
    with keeping_warnings() as warned:
        found = _Rows(source, columns, name, options)
        found.keep(np.nan_to_num(found.table[:, 0]) > 0)
        counts, totals, sds = found.table.T
        origin = totals.sum() / max(counts.sum(), 1)  # squares are taken about it, so that they stay accurate
        found.table[:, 2] = sds**2 * (counts - 1) + counts * (totals / counts - origin) ** 2
        found.add_up()
        found.finish()
    counts, totals, squares = found.table.T
    spreads = np.sqrt((squares / counts - (totals / counts - origin) ** 2).clip(0))
    chunks = [(totals / counts + side * spreads, counts / 2) for side in (-1, 1)]
    details = Details(functools.partial(_observations, chunks), warnings=warned)
    return Sums(found.names, counts, totals / counts, spreads, options.minimize, details)


def _observations(chunks: Sequence[tuple[Any, Any]], grouping: Grouping | None) -> Iterator[Observations]:
    for rewards, times in chunks:
        yield Observations(None, np.arange(len(times)), rewards, times)


def read_means(source: Any, mean: str, name: str | None, bounds: Bounds, options: ReadOptions) -> tuple[list[str], Any]:
    found = _Rows(source, [Numbers(mean, bounds, rewards=True)], name, options)
    found.table = np.column_stack([found.table, np.ones(len(found.table))])
    found.add_up("averaged with equal weight")
    found.finish()
    return found.names, (found.table[:, 0] / found.table[:, 1]).clip(*bounds)


def _settle_excess(found: "_Rows", options: ReadOptions) -> None:
    won, trials = found.table.T
    excess = np.flatnonzero(won > trials)
    if len(excess) and options.cap_successes:
        warn(f"counted one success a trial for {shown([found.names[it] for it in excess])}", stacklevel=3)
        np.minimum(won, trials, out=won)
        return
    advice = "are the two columns swapped? If not, give" if 2 * len(excess) > len(won) else "give"
    for place in excess:
        found.reader.reject(
            lambda place=place: (  # type: ignore[misc]
                f"{found.where(place)}: arm {shown(found.names[place])} has {won[place]:.15g} successes in "
                f"{trials[place]:.15g} trials; {advice} a column that counts each trial at most once, such as unique "
                "opens, or --cap-successes"
            ),
            is_bad=False,
        )
    found.keep(won <= trials)


class _Rows:
    """A table's rows, as they are turned into arms."""

    def __init__(self, source: Any, columns: Sequence[Numbers], name: str | None, options: ReadOptions) -> None:
        if options.wide:
            raise ValueError("--wide is for a log, with a row for each visitor, and not for a table of counts")
        every: list[Column] = [*columns] if name is None else [*columns, Names(name, may_be_blank=True)]
        numbering, self._options, self._columns, self._is_named = Numbering(), options, columns, name is not None
        self.reader = Reader(
            batches(source, [it.name for it in every], options), every, options, numbering.__contains__
        )
        self.names: list[str] = []
        self._places: list[str] = []
        parts, labelled = [np.empty((0, len(columns)))], []
        for block in self.reader:
            size, start = len(block.values[0]), len(self.names)
            parts.append(np.column_stack(block.values[: len(columns)]))
            self.names += block.values[-1] if self._is_named else [""] * size
            self._places += map(block.locate, range(size))
            for place, text in enumerate(self.names[start:] if self._is_named else ()):
                numbering[text]
                if not options.keep_totals and any(map(is_label, block.whole_row(place))):
                    labelled.append(start + place)
            if len(self.names) > MOST_ARMS:
                raise TableError(f"a file may have at most {MOST_ARMS:,} rows of arms; add them up first")
        self.table = np.concatenate(parts)
        self._leave_out_subtotals(labelled)

    def where(self, place: int) -> str:
        return self._places[place]

    def keep(self, is_kept: Any) -> None:
        places = np.flatnonzero(is_kept).tolist()
        self.names, self._places = [self.names[it] for it in places], [self._places[it] for it in places]
        self.table = self.table[is_kept]

    def _leave_out(self, places: Sequence[int]) -> None:
        for place in places:
            self.reader.leave_out_total(lambda place=place: f"{self.where(place)}, {shown(self.names[place])}")  # type: ignore[misc]
        self.keep(~np.isin(np.arange(len(self.names)), places))

    def _leave_out_subtotals(self, labelled: list[int]) -> None:
        """Such as an ad's row with "Total" for its device, beside its rows for each device."""
        is_labelled = set(labelled)
        itemised = {name for place, name in enumerate(self.names) if place not in is_labelled}
        self._leave_out([place for place in labelled if self.names[place] in itemised])

    def fill_empty_cells(self, trials_column: int | None) -> None:
        is_empty = np.isnan(self.table)
        counted = self.table if trials_column is None else self.table[:, [trials_column]]
        is_idle = ~np.nan_to_num(self.table).any(axis=1)
        is_doubtful = is_empty.any(axis=1) & ~is_idle
        if self._options.missing_reward == 0:
            is_doubtful &= np.isnan(counted).all(axis=1)
        for place in np.flatnonzero(is_doubtful).tolist():
            column = int(is_empty[place].argmax())
            advice = "fill it in" if column == trials_column else "if that means none, give --missing-reward 0"
            problem = f"{self.where(place)}, column {shown(self._columns[column].name)}: the cell is empty; {advice}"
            self.reader.reject(problem.__str__, is_bad=column == trials_column)
        self.table = np.nan_to_num(self.table)
        self.keep(~is_doubtful)

    def leave_out_unlabelled_total(self) -> None:
        """A row with no name, or one such as "All", that holds as much as all the others."""
        if self._options.keep_totals or len(self.names) < 3:
            return
        place = int(self.table.sum(axis=1).argmax())
        name, row = self.names[place], self.table[place]
        rest = self.table.sum(axis=0) - row
        is_the_nameless_one = self._is_named and name in NO_NAME and sum(it in NO_NAME for it in self.names) == 1
        if not is_the_nameless_one and not np.allclose(row, rest, rtol=1e-9):
            return
        if self._is_named and (name in NO_NAME or _MAYBE_TOTAL.search(name)) and (row >= rest * (1 - 1e-9)).all():
            self._leave_out([place])
        elif not self._is_named and row.any():
            problem = "the row is the sum of the others, so it looks like a total and not an arm"
            warn(f"{self.where(place)}: {problem}", stacklevel=4)

    def add_up(self, verb: str = "added up") -> None:
        if self._is_named and (nameless := [place for place, name in enumerate(self.names) if name in NO_NAME]):
            warn(
                f"{rows(len(nameless))} with no name, such as {self.where(nameless[0])}, were each taken for an arm",
                stacklevel=4,
            )
        first: dict[Any, int] = {}
        is_apart = self._options.separate_rows
        keys = [place if is_apart or name in NO_NAME else name for place, name in enumerate(self.names)]
        targets = np.array([first.setdefault(key, place) for place, key in enumerate(keys)], np.intp)
        self.names = [name or str(place) for place, name in enumerate(self.names)]
        if len(first) < len(keys):
            is_first = targets == np.arange(len(keys))
            warn(
                f"some names, such as {shown(self.names[int(is_first.argmin())])}, are on several rows, which were "
                f"{verb}: {rows(len(keys))} make {len(first):,} arms. To keep rows apart, give --separate-rows",
                stacklevel=4,
            )
            np.add.at(self.table, targets[~is_first], self.table[~is_first])
            self.keep(is_first)

    def finish(self) -> None:
        self.reader.report()
        if not self.names:
            raise TableError("the table has no usable rows; it needs one row for each arm, below the header")
        if self._is_named:
            warn_of_lookalikes(self.names)
