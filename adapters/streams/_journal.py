"""`Journal`: makes each call to a policy happen whole or not at all.

A signal's handler can raise between any two steps of the main thread, and an exception inside a generator ends it.
So the journal keeps a snapshot of the policy and the calls that have finished since. A restored policy goes on
exactly as the original did, so making those calls again gives the policy as it was before the one that was cut.
"""

import itertools
from typing import Any

from coroband import Policy, SnapshotError

_LEAST_LENGTH = 20_000  # between snapshots, so that they add little to each call


class Journal:
    """Extend `calls` with each finished change, and count its rewards in `pulls`. Between changes, `begin_again` if
    it is `longest`, or if the policy has other pulls: it was then changed from outside, and that must be kept.
    """

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        # Each call is a method of Policy and then its arguments. Flat, since tuples would wake the garbage collector.
        self.calls: list[Any] = []
        self.pulls = self.longest = 0
        self._start: tuple[str | None, list[Any]] = None, self.calls

    def begin_again(self) -> None:
        self.longest, calls = 0, list[Any]()  # so that if this is cut short, it is done again
        try:
            text = self._policy.snapshot()
        except SnapshotError:  # what cannot be saved cannot be rewound
            text = None
        self._start, self.calls, self.pulls = (text, calls), calls, self._policy.pulls
        self.longest = max(_LEAST_LENGTH, len(text or ""))  # a large table's snapshot is slow, so it waits longer

    @property
    def can_rewind(self) -> bool:
        return self._start[0] is not None

    def rewind(self, policy: Policy, length: int) -> None:
        """Make `policy`, which is this journal's or has its settings, what that was when `calls` was this long."""
        text, calls = self._start
        if text is not None:
            policy.resume(text)
            starts = [place for place in range(length) if callable(calls[place])]
            for start, end in itertools.pairwise([*starts, length]):
                calls[start](policy, *calls[start + 1 : end])
