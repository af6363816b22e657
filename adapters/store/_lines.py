"""An arm's tickets and rewards, added up."""

from math import hypot, sqrt
from typing import Any, Self

import attrs

_ROUNDING = 1e-10  # of a mean, so that rewards that are all 19.99 have no spread


@attrs.define
class Line:
    served: int = 0
    silent: int = 0  # of those, with no report
    count: int = 0  # rewards
    total: float = 0
    root: float = 0  # of the sum of their squared deviations

    @property
    def learnt_early(self) -> int:
        """Of a sheet's line: the reports that it does not hold."""
        return max(self.served - self.silent - self.count, 0)

    def add(self, count: int, total: float, root: float = 0) -> None:
        if not self.count:  # as for most tickets of a quiet key
            self.count, self.total, self.root = count, self.total + total, root
            return
        apart = total / count - self.total / self.count if count else 0
        if abs(apart) * count > _ROUNDING * abs(total):
            root = hypot(root, apart * sqrt(count * self.count / (count + self.count)))
        self.count, self.total, self.root = self.count + count, self.total + total, hypot(self.root, root) or 0


class Lines(dict[int, Line]):
    """By arm."""

    def __missing__(self, arm: int) -> Line:
        return self.setdefault(arm, Line())

    @classmethod
    def from_plain(cls, stored: dict[int, Any]) -> Self:
        return cls({arm: Line(*line) for arm, line in stored.items()})
