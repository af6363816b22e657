"""What a table says beyond each arm's totals, in the one form that `plan` reads from any kind of table."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray


class Grouping(NamedTuple):
    """A column that puts the rows into groups, which are numbered from 0."""

    column: str
    groups: int
    is_period: bool  # it holds times, and not segments
    labels: Sequence[str] = ()  # by group
    order: Sequence[int] | None = None  # the groups from first to last, if their labels are times or numbers
    parts: "tuple[Grouping, Grouping] | None" = None  # if it has a group for each pair of theirs

    def crossed(self, other: "Grouping") -> "Grouping":
        return Grouping("", self.groups * other.groups, is_period=False, parts=(self, other))

    def columns(self) -> list[str]:
        return [it for part in self.parts for it in part.columns()] if self.parts else [self.column]

    def of_rows(self, by_column: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
        """Each row's group, from its group in each of the columns."""
        if not self.parts:
            return by_column[self.column]
        first, second = self.parts
        return np.asarray(first.of_rows(by_column).astype(np.intp) * second.groups + second.of_rows(by_column))


class Observations(NamedTuple):
    """Some independent rewards: of rows, or of users. None stands for all ones."""

    groups: NDArray[Any] | None  # None without a grouping
    arms: NDArray[Any]
    rewards: NDArray[Any]
    times: NDArray[Any] | None = None  # how often each came
    weights: NDArray[Any] | None = None  # one over its propensity, or a user's trials
    locate: Callable[[int], str] | None = None  # from a reward's place to words such as "line 7" or "user 'u3'"

    def only(self, is_kept: NDArray[np.bool_]) -> "Observations":
        places, locate = np.flatnonzero(is_kept), self.locate
        groups, times, weights = (None if it is None else it[places] for it in (self.groups, self.times, self.weights))
        located = None if locate is None else lambda place: locate(int(places[place]))
        return Observations(groups, self.arms[places], self.rewards[places], times, weights, located)


@attrs.frozen(eq=False)
class Details:
    observations: Callable[[Grouping | None], Iterator[Observations]]  # in chunks, and as often as it is called
    by: Grouping | None = None  # as the user asked
    groupings: Sequence[Grouping] = ()  # other columns that might have been given for `by`
    objections: Sequence[str] = ()  # why a verdict on it would mislead, to follow "There is no verdict, since"
    warnings: Sequence[str] = ()  # all that reading it warned of
    objections_to_a_tie: Sequence[str] = ()  # why only the verdict that either will do would mislead
    window: float | None = None  # the seconds within which a user's rewards count
    late_gains: NDArray[Any] | None = None  # by arm: about what the later ones would add to its mean
    # These two are of a table of counts or sums whose arms have several rows each.
    by_row: Grouping | None = None  # each arm's first row, its second, and so on, if the arms have equally many
    design_effect: float = 1.0  # how many times more the rows scatter than chance and the groupings explain
