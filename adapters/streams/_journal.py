"""`Journal`: makes each call to a policy happen whole or not at all.

A signal's handler can raise between any two steps of the main thread, and an exception inside a generator ends it.
So the journal keeps a snapshot of the policy and the calls that have finished since. A restored policy goes on
exactly as the original did, so making those calls again gives the policy as it was before the one that was cut.
"""

from collections.abc import Callable
from typing import Any

from coroband import Policy, SnapshotError

Call = tuple[Callable[..., object], *tuple[Any, ...]]  # a method of Policy, and its arguments

_FEWEST_CALLS = 4096  # between snapshots, so that they add little to each
_CHARACTERS_A_CALL = 8  # a large table's snapshot is slow, so it waits for more calls


class Journal:
    """Append each finished change to `calls`, and count its rewards in `pulls`. Between changes, `begin_again` if
    there are `most_calls`, or if the policy has other pulls: it was then changed from outside, which must be kept.
    """

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self.calls: list[Call] = []
        self.pulls = self.most_calls = 0
        self._start: tuple[str | None, list[Call]] = None, self.calls

    def begin_again(self) -> None:
        self.most_calls, calls = 0, list[Call]()  # so that if this is cut short, it is done again
        try:
            text = self._policy.snapshot()
        except SnapshotError:  # what cannot be saved cannot be rewound
            text = None
        self._start, self.calls, self.pulls = (text, calls), calls, self._policy.pulls
        self.most_calls = max(_FEWEST_CALLS, len(text or "") // _CHARACTERS_A_CALL)

    @property
    def can_rewind(self) -> bool:
        return self._start[0] is not None

    def rewind(self, policy: Policy, calls_made: int) -> None:
        """Make `policy`, which is this journal's or one with its settings, what that was after so many calls."""
        text, calls = self._start
        if text is not None:
            policy.resume(text)
            for method, *arguments in calls[:calls_made]:
                method(policy, *arguments)
