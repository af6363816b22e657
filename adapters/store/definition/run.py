"""`Run`: where a bandit's test stands. It is state, which a deploy leaves as it is. Times are in milliseconds."""

from typing import Any, NamedTuple, Self

import attrs

MOST_EARLIER_RUNS = 10
_YOUNG = 0.1  # of the window


class Shipped(NamedTuple):
    arm: int  # an id
    time: int
    outcome: str  # of the verdict at that moment
    verdict: str | None


class Guarded(NamedTuple):
    """Why a guard paused an arm."""

    goal: str
    reason: str


class Interruption(NamedTuple):
    """A stretch in which visitors with open tickets were not given them, since an arm was paused or shipped."""

    arm: int | None  # of those tickets. None is every arm
    start: int
    end: int | None

    def share_hidden(self, served: int, due: int, now: int) -> float:
        """About how much of a ticket's rewards would have come in it. Most come while the ticket is young."""
        end = min(now if self.end is None else self.end, due)
        return max(end - max(self.start, served), 0) / max(end - served, _YOUNG * (due - served))


@attrs.frozen
class Run:
    number: int = 1
    start: int | None = None  # unknown for one from before there were runs
    end: int | None = None
    paused: dict[int, int] = attrs.field(factory=dict)  # by id: since when
    shipped: Shipped | None = None
    interruptions: list[Interruption] = attrs.field(factory=list)
    first_table: str | None = None  # of the first run, if this is a later one
    earlier: list[str] = attrs.field(factory=list)  # the tables of those that are kept, oldest first
    last_secret: str | None = None  # of the run before, to know its tickets by
    guarded: dict[int, Guarded] = attrs.field(factory=dict)  # by id, of the paused arms

    def to_json(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False) | {
            name: list(getattr(self, name).items()) for name in ("paused", "guarded")
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        run = cls(**stored)
        shipped, interruptions = run.shipped and Shipped(*run.shipped), [Interruption(*it) for it in run.interruptions]
        guarded = {id: Guarded(*it) for id, it in dict(run.guarded).items()}
        return attrs.evolve(run, paused=dict(run.paused), shipped=shipped, interruptions=interruptions, guarded=guarded)
