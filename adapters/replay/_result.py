"""What a replay found."""

import attrs

from coroband._checks import Bounds

ASSUMPTIONS = {
    "match": (
        "match assumes that each arm's rewards do not drift, and that the logger's choice depended on the "
        "visitor only as its propensities say"
    ),
    "resample": (
        "resample assumes that the logged rewards of each arm, weighted by 1/propensity where given, are "
        "independent draws from what it would pay in future"
    ),
}


@attrs.frozen(kw_only=True)
class Replay:
    """`mean_reward`, with its 95% interval from `low` to `high`, is None where there is no estimate.

    The interval is for what the policy earns on average. `method` is the one that was used.
    """

    method: str
    mean_reward: float | None
    low: float | None
    high: float | None
    log_mean: float | None
    rows_read: int
    rows_used: int
    best: int | None  # the recommended arm, as an index into log.arms
    best_name: str | None
    effective_rows: float  # Kish's effective sample size of the log under the weights 1/propensity
    warnings: tuple[str, ...]
    bounds: Bounds | None = None  # the policy's; None if it had none, or the log has no rows

    @property
    def assumptions(self) -> str:
        return ASSUMPTIONS[self.method]


@attrs.frozen
class Finding:
    """The part of a Replay that depends on the method."""

    mean_reward: float | None
    low: float | None
    high: float | None
    rows_read: int
    rows_used: int
    best: int | None
    warnings: list[str]
    decisions: int = 0  # what one run costs
    has_tried_all: bool = True
