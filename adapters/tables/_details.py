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


class Observations(NamedTuple):
    """Some independent rewards: of rows, or of users. None stands for all ones."""

    groups: NDArray[Any] | None  # None without a grouping
    arms: NDArray[Any]
    rewards: NDArray[Any]
    times: NDArray[Any] | None = None  # how often each came
    weights: NDArray[Any] | None = None  # one over its propensity


@attrs.frozen(eq=False)
class Details:
    observations: Callable[[Grouping | None], Iterator[Observations]]  # in chunks, and as often as it is called
    by: Grouping | None = None  # as the user asked
    groupings: Sequence[Grouping] = ()  # other columns that might have been given for `by`, if none was
    objections: Sequence[str] = ()  # why a verdict on it would mislead, to follow "There is no verdict, since"
    warnings: Sequence[str] = ()  # all that reading it warned of
