"""The rows of a table of counts, as they are turned into arms."""

import collections
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coroband._checks import shown

from .._text import counted
from ._count_users import UserColumns
from ._details import Grouping
from ._notices import warn
from ._options import MOST_ARMS, ReadOptions, TableError
from .cells.header import key_of
from .cells.numbering import Numbering, warn_of_lookalikes
from .cells.roles import names_arms
from .cells.total_labels import NO_NAME
from .cells.values import Column, Names, Numbers
from .formats.sources import batches
from .rows.groups import check_size, labelled
from .rows.reader import Reader
from .rows.subtotals import Subtotals
from .rows.survey import Survey, columns_beside
from .rows.where import matching

_MAYBE_TOTAL = re.compile(r"\b(totals?|sum|summary|all|overall)\b", re.IGNORECASE)


class Parts(NamedTuple):
    """The rows that were added up into the arms, and their groups by column."""

    ids: NDArray[Any]  # their places among those that were read
    arms: NDArray[Any]
    table: NDArray[np.float64]
    groups: dict[str, NDArray[Any]]
    by: Grouping | None
    groupings: list[Grouping]


class CountRows:
    """`names` and `table` shrink together, from a row for each of the file's to a row for each arm."""

    def __init__(
        self,
        source: Any,
        columns: Sequence[Numbers],
        name: str | None,
        options: ReadOptions,
        by: str | None = None,
        user: str | None = None,
        *,
        additive: int | None = None,
    ) -> None:
        """In a total, the first `additive` columns are sums: all by default, and none in a table of means."""
        if options.wide:
            raise ValueError("--wide is for a log, with a row for each visitor, and not for a table of counts")
        if user is not None and (name is None or options.separate_rows):
            raise ValueError("--user adds up the users of each arm, so it needs --name COL, and no --separate-rows")
        every: list[Column] = [*columns] if name is None else [*columns, Names(name, may_be_blank=True)]
        numbering, self._options, self._columns, self._is_named = Numbering(), options, columns, name is not None
        wanted, beside = [it.name for it in every], columns_beside(options, name, by=by, user=user)
        self._are_means = additive == 0
        looks = self._is_named and not (options.separate_rows or self._are_means)
        self._survey, subtotals = Survey(by, [*wanted, *beside], looks=looks), Subtotals(self._is_named)
        self.users = UserColumns(user, [*wanted, *beside], looks=looks)
        self.like_users: str | None = None  # a column that should have been given for `user`
        found = batches(source, wanted, options, beside, is_surveyed=looks)
        self.reader = Reader(
            matching(found, options, -1 if self._is_named else None), every, options, numbering.__contains__
        )
        self.names: list[str] = []
        self._places: list[str] = []
        self._groups: dict[str, list[NDArray[Any]]] = collections.defaultdict(list)
        parts = [np.empty((0, len(columns)))]
        for block in self.reader:
            if not (self.names or self._is_named or self._are_means):
                _warn_of_unused_names(block.batch.names, [*wanted, *beside])
            self.users.add(block.batch)
            names = block.values[-1] if self._is_named else [""] * block.batch.size
            parts.append(np.column_stack(block.values[: len(columns)]))
            self.names += names
            self._places += map(block.batch.locate, range(len(names)))
            for column, groups in self._survey.add(block.batch, np.array([numbering[it] for it in names])).items():
                self._groups[column].append(groups)
            for place, text in enumerate(() if options.keep_totals else names):
                subtotals.add(block.batch.whole_row(place), text)
            if len(self.names) > MOST_ARMS:
                raise TableError(f"a file may have at most {MOST_ARMS:,} rows of arms; add them up first")
        if self._is_named and not self._are_means and self.names and NO_NAME.issuperset(self.names):
            raise TableError(
                f"column {shown(name)} is blank in every row, so there are no arms; fill it in, or give --name the "
                "column that names them"
            )
        self.table = np.concatenate(parts)
        self._unmerged: tuple[NDArray[np.float64], NDArray[Any]] | None = None  # `table` and `_ids`, at the first merge
        self._into = np.arange(len(self.names))  # by id, that of the row which it has been added to
        self._ids = np.arange(len(self.names))  # each row's place among those that were read
        self._leave_out(subtotals.find(self.names, np.nan_to_num(self.table[:, : additive or None]), self._are_means))

    def where(self, place: int) -> str:
        return self._places[place]

    def keep(self, is_kept: Any) -> None:
        places = np.flatnonzero(is_kept).tolist()
        self.names, self._places = [self.names[it] for it in places], [self._places[it] for it in places]
        self.table, self._ids = self.table[is_kept], self._ids[is_kept]

    def _leave_out(self, places: Sequence[int]) -> None:
        for place in places:
            self.reader.leave_out_total(lambda place=place: f"{self.where(place)}, {shown(self.names[place])}")  # type: ignore[misc]
        self.keep(~np.isin(np.arange(len(self.names)), places))

    def fill_empty_cells(self, trials_column: int | None) -> None:
        is_empty = np.isnan(self.table)
        trials = self.table if trials_column is None else self.table[:, [trials_column]]
        is_idle = ~np.nan_to_num(self.table).any(axis=1)
        is_doubtful = is_empty.any(axis=1) & ~is_idle
        if self._options.missing_reward == 0:
            is_doubtful &= np.isnan(trials).all(axis=1)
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

    def _first_alike(self, groups: Sequence[int]) -> NDArray[Any]:
        """For each row, the place of the first with its name and group."""
        first: dict[Any, int] = {}
        is_apart = self._options.separate_rows
        keys = (it if is_apart or name in NO_NAME else (name, groups[it]) for it, name in enumerate(self.names))
        return np.array([first.setdefault(key, place) for place, key in enumerate(keys)], np.intp)

    def _merge(self, targets: NDArray[Any]) -> None:
        self._unmerged = self._unmerged or (self.table.copy(), self._ids)
        step = np.arange(len(self._into))
        step[self._ids] = self._ids[targets]
        self._into, is_first = step[self._into], targets == np.arange(len(targets))
        np.add.at(self.table, targets[~is_first], self.table[~is_first])
        self.keep(is_first)

    def _groups_of(self, column: str, ids: NDArray[Any]) -> Any:
        return np.concatenate([np.empty(0, np.intp), *self._groups[column]])[ids]

    def add_up_within(self, by: str) -> None:
        self._merge(self._first_alike(self._groups_of(by, self._ids).tolist()))

    def look_for_users(self, trials: NDArray[Any]) -> None:
        """Before any rows are added up."""
        self.like_users = self.users.likeliest(self._ids, trials, len(set(self.names)))

    def add_up(self) -> None:
        if self._is_named and (nameless := [place for place, name in enumerate(self.names) if name in NO_NAME]):
            rows = f"{counted(len(nameless), 'row')} with no name, such as {self.where(nameless[0])}"
            warn(f"took each row with no name for an arm, named by its number: {rows}", stacklevel=4)
        targets = self._first_alike([0] * len(self.names))
        self.names = [name or str(place) for place, name in enumerate(self.names)]
        is_first = targets == np.arange(len(targets))
        are_users = self.users.given is not None or self.like_users is not None
        if not (is_first.all() or self._survey.given or are_users):
            verb = "averaged with equal weight" if self._are_means else "added up"
            advice = "To" if self._are_means else "If the rows are days or segments, give plan --by COL; to"
            warn(
                f"some names, such as {shown(self.names[int(is_first.argmin())])}, are on several rows, which were "
                f"{verb}: {counted(len(targets), 'row')} make {is_first.sum():,} arms. {advice} keep rows apart, give "
                "--separate-rows",
                stacklevel=4,
            )
        self._merge(targets)

    def parts(self) -> Parts:
        """Of the arms that are left. Groups that only totals or idle arms were in are not counted."""
        table, ids = self._unmerged or (self.table, self._ids)
        owners = self._into[ids]
        is_left = np.isin(owners, self._ids)
        arms, groups = np.searchsorted(self._ids, owners[is_left]), {}

        def renumbered(grouping: Grouping) -> Grouping:
            used, groups[grouping.column] = np.unique(
                self._groups_of(grouping.column, ids[is_left]), return_inverse=True
            )
            return labelled(grouping.column, grouping.is_period, tuple(grouping.labels[it] for it in used))

        given = self._survey.given
        by = check_size(renumbered(given.grouping()), len(self.names)) if given else None
        offered = [it for it in self._survey.groupings(len(arms), len(self.names)) if it.column != self.like_users]
        others = [it for it in map(renumbered, offered) if it.groups > 1]
        return Parts(ids[is_left], arms, table[is_left], groups, by, others)

    def finish(self) -> None:
        self.reader.report()
        if not self.names:
            raise TableError("the table has no usable rows; it needs one row for each arm, below the header")
        if self._is_named:
            warn_of_lookalikes(self.names)


def _warn_of_unused_names(columns: Sequence[Any], taken: Sequence[str]) -> None:
    if found := [it for it in columns if names_arms(it) and key_of(it) not in map(key_of, taken)]:
        column = shown(found[0])
        warn(f"each row was taken for an arm, named by its number; if column {column} names them, give --name {column}")
