"""`Plan`: what `plan` found, and its files."""

import json
import os
import textwrap
from typing import Any

import attrs

from .._outputs import figure_for, label, labels, save_results
from .._text import printable
from .inference.verdict import Outcome

_MOST_PLOTTED = 30
NO_LIMIT = "no limit yet"


@attrs.frozen
class ArmPlan:
    """An arm's `count` of rewards, their `mean` with its 95% interval, and its `share` of the next `pulls`.

    `lift` is by how much its mean is above the baseline's, as a share of that. It is from `lift_low` to `lift_high`
    as surely as the verdict holds. Each is None for the baseline, or if the data set no limit.
    """

    name: str
    count: int
    mean: float
    low: float
    high: float
    chance_best: float
    pulls: int | None
    share: float
    lift: float | None
    lift_low: float | None
    lift_high: float | None


@attrs.frozen
class Plan:
    """`arms` are best first. `verdict` puts the `outcome` in plain words, and `is_settled` says that it is "winner".

    `objection` is why the data allow no verdict, if that is so. The outcome is then "open"; its figures may mislead.
    `note` says if the means are reweighted, and since when a bandit's results count. `left_out` is how many of those
    results no arm has, since they are of removed arms or cannot be compared.
    """

    arms: tuple[ArmPlan, ...]
    verdict: str
    is_settled: bool
    outcome: Outcome
    baseline: str | None
    warnings: list[str]
    objection: str | None = None
    note: str = ""
    left_out: int = 0

    def to_json(self) -> str:
        """The object that `coroband plan --json` prints."""
        fields = attrs.asdict(self, filter=attrs.filters.exclude("objection", "left_out"))
        return json.dumps(fields, indent=2, allow_nan=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a `.csv` file with a row for each arm, or that object as `.json`."""
        rows = ((printable(arm.name), *attrs.astuple(arm)[1:]) for arm in self.arms)
        save_results(path, self.to_json, [attrs.fields_dict(ArmPlan), *rows])

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the leading arms' means and lifts, with their intervals, as PNG, SVG or PDF."""
        figure, arms = figure_for(path), self.arms[:_MOST_PLOTTED]
        figure.set_size_inches(10, 2.3 + 0.32 * len(arms))
        (means, lifts), rows = figure.subplots(1, 2, sharey=True), range(len(arms))
        means.hlines(rows, [arm.low for arm in arms], [arm.high for arm in arms], lw=5, alpha=0.45)
        means.plot([arm.mean for arm in arms], rows, "o", color="#123")
        means.set_yticks(rows, labels([arm.name for arm in arms]), parse_math=False)
        means.set(xlabel="mean, with its 95% interval", ylim=(len(arms) - 0.5, -0.5))
        means.set_title(
            f"the leading {len(arms)} of {len(self.arms):,} arms" * (len(arms) < len(self.arms)), loc="left"
        )
        _draw_lifts(lifts, arms)
        lifts.set_xlabel(f"lift over {label(self.baseline or '')}, with its interval", parse_math=False)
        lifts.secondary_yaxis("right").set_ticks(rows, [percent(arm.chance_best) for arm in arms])
        lifts.set_title("chance of being best", loc="right", fontsize="medium")
        for axes in (means, lifts):
            axes.grid(axis="x", alpha=0.3)
        title = textwrap.fill(printable(f"{self.verdict} {self.note}"), 125)
        figure.suptitle(title, x=0.01, ha="left", size="medium", parse_math=False)
        figure.savefig(path, dpi=130)


def percent(chance: float) -> str:
    return "over 99.9%" if chance > 0.999 else "under 0.1%" if chance < 0.001 else f"{chance:.1%}"


def lift_range(lift_low: float | None, lift_high: float | None) -> str:
    low, high = (None if it is None else f"{it:+,.1%}" for it in (lift_low, lift_high))
    if low and high:
        return f"{low} to {high}"
    if high:
        return f"{high} or less"
    return NO_LIMIT if lift_low is None or round(100 * lift_low, 1) == -100 else f"{low} or more"


def _draw_lifts(axes: Any, arms: tuple[ArmPlan, ...]) -> None:
    """An interval with no end, or a vast one, runs off the edge."""
    lifts = [(row, arm.lift, arm.lift_low, arm.lift_high) for row, arm in enumerate(arms) if arm.lift is not None]
    far = max([1, *(2 * abs(lift) for _, lift, _, _ in lifts)])
    ends = [0, *(it for _, *values in lifts for it in values if it is not None and abs(it) <= far)]
    room = 0.08 * (max(ends) - min(ends)) or 0.05
    left, right = min(ends) - room, max(ends) + room
    for row, lift, low, high in lifts:
        axes.hlines(row, left if low is None else low, right if high is None else high, lw=5, alpha=0.45, color="C1")
        axes.plot(lift, row, "o", color="#123")
    axes.axvline(0, color="#123", lw=1)
    axes.set_xlim(left, right)
    axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:+.3g}%" if abs(share) > 1e-12 else "0")
    axes.tick_params(left=False)
