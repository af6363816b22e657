"""What a table says beyond each arm's totals, in the one form that `plan` reads from any kind of table."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import attrs
from numpy.typing import NDArray


class Grouping(NamedTuple):
    """A column that puts the rows into groups, which are numbered from 0."""

    column: str
    groups: int
    is_period: bool  # it holds times, and not segments
    labels: Sequence[str] = ()  # by group
    order: Sequence[int] | None = None  # the groups from first to last, if their labels are times or numbers


class Observations(NamedTuple):
    """Some independent rewards: of rows, or of users. None stands for all ones."""

    groups: NDArray[Any] | None  # None without a grouping
    arms: NDArray[Any]
    rewards: NDArray[Any]
    times: NDArray[Any] | None = None  # how often each came
    weights: NDArray[Any] | None = None  # one over its propensity, or a user's trials
    locate: Callable[[int], str] | None = None  # from a reward's place to words such as "line 7" or "user 'u3'"


@attrs.frozen(eq=False)
class Details:
    observations: Callable[[Grouping | None], Iterator[Observations]]  # in chunks, and as often as it is called
    by: Grouping | None = None  # as the user asked
    groupings: Sequence[Grouping] = ()  # other columns that might have been given for `by`, if none was
    objections: Sequence[str] = ()  # why a verdict on it would mislead, to follow "There is no verdict, since"
    warnings: Sequence[str] = ()  # all that reading it warned of
    objections_to_a_tie: Sequence[str] = ()  # why only the verdict that either will do would mislead
    # These two are of a table of counts or sums whose arms have several rows each.
    by_row: Grouping | None = None  # each arm's first row, its second, and so on, if the arms have equally many
    design_effect: float = 1.0  # how many times more the rows scatter than chance and the groupings explain
