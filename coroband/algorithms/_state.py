"""What the states of the built-in algorithms share."""

import attrs

from .._checks import LARGEST
from ._primitives import News


@attrs.define
class State:
    """A generator's loop variables. Started from a state, a generator repeats the commitment it was in.

    Fields are stored by position: adding, removing or moving one needs a new snapshot version. Those with
    `init=False` follow from the others, and are not stored.
    """

    pulls: int = 0

    def is_consistent(self, arms: int) -> bool:
        """Whether a run on `arms` arms could have reached this state."""
        raise NotImplementedError


@attrs.define(slots=False)
class LateState(State):
    """The state of an algorithm that takes rewards out of turn."""

    news: News = attrs.field(init=False, factory=News, eq=False)  # the latest

    def pulls_left(self, horizon: int | None) -> int:
        """How many rewards the horizon still has room for."""
        return LARGEST if horizon is None else horizon + self.news.history - self.pulls


def within(total: float, count: float) -> bool:
    """Whether `count` rewards in [0, 1] could add up to `total`, rounding aside."""
    return 0 <= total <= count * (1 + 1e-9)
