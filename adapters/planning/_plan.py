"""`plan`: each arm's chance of being best, and a split of the next pulls in proportion to it."""

import csv
import itertools
import json
import math
import os
from collections import Counter
from fractions import Fraction
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from coroband import _checks
from coroband._checks import shown

from .._plots import figure_for, label
from .._text import results_format, spreadsheet_safe
from ..replay import Log
from ..tables import Counts, Sums
from ._beliefs import Beliefs

_SURE = 0.95
_ENOUGH = 10  # rewards of an arm, before any chance is taken at its word
_MOST_DRAWS, _FEWEST_DRAWS, _DRAWS_IN_ALL = 200_000, 100, 30_000_000
_MOST_PLOTTED = 30


@attrs.frozen
class ArmPlan:
    """An arm's `count` of rewards, their `mean` with its 95% interval, and its share of the next pulls."""

    name: str
    count: int
    mean: float
    low: float
    high: float
    chance_best: float
    pulls: int


@attrs.frozen
class Plan:
    """`arms` are best first. `verdict` is a plain sentence, and `is_settled` says whether it names a winner."""

    arms: tuple[ArmPlan, ...]
    verdict: str
    is_settled: bool

    def to_json(self) -> str:
        """The object that `coroband plan --json` prints."""
        return json.dumps(attrs.asdict(self), indent=2, allow_nan=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a `.csv` file with a row for each arm, or that object as `.json`."""
        if results_format(path) == ".json":
            Path(path).write_text(self.to_json() + "\n", encoding="utf-8")
            return
        with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            rows = ((spreadsheet_safe(arm.name), *attrs.astuple(arm)[1:]) for arm in self.arms)
            csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows([attrs.fields_dict(ArmPlan), *rows])

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the leading arms' intervals, as PNG, SVG or PDF."""
        figure, arms = figure_for(path), self.arms[:_MOST_PLOTTED]
        figure.set_size_inches(8, 1.4 + 0.32 * len(arms))
        axes, rows = figure.add_subplot(), range(len(arms))
        axes.hlines(rows, [arm.low for arm in arms], [arm.high for arm in arms], lw=5, alpha=0.45)
        axes.plot([arm.mean for arm in arms], rows, "o", color="#123")
        axes.set_yticks(rows, [label(arm.name) for arm in arms], parse_math=False)
        axes.secondary_yaxis("right").set_ticks(rows, [percent(arm.chance_best) for arm in arms])
        axes.set(xlabel="mean, with its 95% interval", ylim=(len(arms) - 0.5, -0.5))
        axes.set_title("chance of being best", loc="right", fontsize="medium")
        axes.set_title(f"the leading {len(arms)} of {len(self.arms):,} arms" * (len(arms) < len(self.arms)), loc="left")
        axes.grid(axis="x", alpha=0.3)
        figure.savefig(path, dpi=130)


def plan(data: Counts | Sums | Log, pulls: float, *, floor: float = 0.0, seed: int = 0) -> Plan:
    """Say which arm leads, and split the next `pulls` pulls, of which each arm gets at least the share `floor`.

    >>> from coroband.adapters.tables import read_counts
    >>> rows = [("ad", "clicks", "views"), ("old", 300, 10_000), ("new", 345, 10_000)]
    >>> found = plan(read_counts(rows, name="ad", successes="clicks", trials="views"), pulls=1000)
    >>> found.arms[0].name, round(found.arms[0].chance_best, 2)
    ('new', 0.96)

    `data` comes from `read_counts`, `read_sums` or `read_log`. docs/plan.md has the method.
    """
    if not isinstance(data, Counts | Sums | Log):
        raise TypeError(f"expected what read_counts, read_sums or read_log returns, not {shown(data)}")
    pulls, seed = _checks.whole("pulls", pulls), _checks.whole("seed", seed, 0, 2**64 - 1)
    names = _distinct(data.arms if isinstance(data, Log) else data.names)
    share = Fraction(_checks.real("floor, a share of the pulls,", floor, 0, 1)).limit_denominator(10**12)
    if isinstance(data, Log) and not data.rows:
        raise ValueError("the log has no usable rows below its header, so there is nothing to plan from")
    if share * len(names) > 1:
        raise ValueError(
            f"a floor of {floor:g} for each of {len(names):,} arms is more than all the pulls; give at most "
            f"{1 / len(names):.3g}"
        )
    beliefs, sign = Beliefs(data, len(names)), -1 if data.minimize else 1
    wins = _wins(beliefs, sign, np.random.default_rng(seed))
    ranking = np.lexsort((-sign * beliefs.centre, -wins))
    split = _split(pulls, wins[ranking].tolist(), min(math.ceil(share * pulls), pulls // len(names)))
    mean = np.where(beliefs.has_rewards, beliefs.mean, beliefs.centre)
    columns = (beliefs.count.round().astype(int), mean, beliefs.low, beliefs.high, wins / wins.sum())
    rows = zip([names[arm] for arm in ranking], *(column[ranking].tolist() for column in columns), split, strict=True)
    arms = tuple(ArmPlan(*row) for row in rows)
    is_settled = len(arms) > 1 and arms[0].chance_best >= _SURE and arms[0].count >= _ENOUGH
    return Plan(arms, _verdict(arms, is_settled, beliefs, ranking[:2], data.minimize), is_settled)


def _distinct(names: list[str]) -> list[str]:
    """Rows that were kept apart may share a name."""
    numbers = {name: itertools.count(1) for name, rows in Counter(names).items() if rows > 1}
    return [f"{name} ({next(numbers[name])})" if name in numbers else name for name in names]


def _wins(beliefs: Beliefs, sign: int, rng: np.random.Generator) -> NDArray[np.int64]:
    """How often each arm is the best in draws from the posterior. Arms that are far behind are not drawn."""
    centre = sign * beliefs.centre
    contenders = np.flatnonzero(centre + 10 * beliefs.spread >= (centre - 4 * beliefs.spread).max())
    left = min(max(_DRAWS_IN_ALL // len(contenders), _FEWEST_DRAWS), _MOST_DRAWS)
    wins = np.zeros(len(centre), np.int64)
    while left:
        draws = min(left, max(1, 2**20 // len(contenders)))
        winners = (sign * beliefs.draw(rng, contenders, draws)).argmax(axis=1)
        wins += np.bincount(contenders[winners], minlength=len(wins))
        left -= draws
    return wins


def _split(pulls: int, wins: list[int], least: int) -> list[int]:
    """In proportion to `wins`, which fall, but with at least `least` each. Remainders go to the largest."""
    above, draws = len(wins), sum(wins)
    while (pulls - least * (len(wins) - above)) * wins[above - 1] < least * draws:
        above, draws = above - 1, draws - wins[above - 1]
    shared = pulls - least * (len(wins) - above)
    split, remainders = map(list, zip(*(divmod(shared * win, draws) for win in wins[:above]), strict=True))
    for place in sorted(range(above), key=lambda place: -remainders[place])[: shared - sum(split)]:
        split[place] += 1
    return split + [least] * (len(wins) - above)


def percent(chance: float) -> str:
    return "over 99.9%" if chance > 0.999 else "under 0.1%" if chance < 0.001 else f"{chance:.1%}"


def _verdict(arms: tuple[ArmPlan, ...], is_settled: bool, beliefs: Beliefs, top: Any, minimize: bool) -> str:
    first = shown(arms[0].name)
    if len(arms) == 1:
        return f"{first} is the only arm, so there is nothing to compare it with."
    chance = f"its chance of being the {'lowest' if minimize else 'best'} is {percent(arms[0].chance_best)}"
    if is_settled:
        return f"{first} leads, and {chance}."
    if arms[0].chance_best + arms[1].chance_best < 0.5:
        running = sum(total < _SURE for total in itertools.accumulate(arm.chance_best for arm in arms)) + 1
        return (
            f"It is too early to tell: {first} is ahead, but {chance}, and at least {running:,} arms are in the "
            f"running. About {_rounded(3 * max(sum(arm.count for arm in arms[:running]), _ENOUGH))} more pulls "
            "among them would halve the uncertainty."
        )
    second, seen = shown(arms[1].name), arms[0].count + arms[1].count
    lead = abs(beliefs.centre[top[0]] - beliefs.centre[top[1]]) / math.hypot(*beliefs.spread[top])
    if lead < 0.1:  # standard errors: to settle so small a lead would take 400 times the data
        return (
            f"It is too early to tell: {first} and {second} are level, and may be equally good. About "
            f"{_rounded(3 * max(seen, _ENOUGH))} more pulls of the two would halve the uncertainty."
        )
    more = max(seen * ((2 / lead) ** 2 - 1), seen / 2, 2 * _ENOUGH)  # the lead in standard errors grows as √pulls
    others = "; other arms are in the running too" if arms[0].chance_best + arms[1].chance_best < _SURE else ""
    return (
        f"It is too early to tell: {first} is ahead, but {chance}. If its lead over {second} is real, about "
        f"{_rounded(more)} more pulls, split between the two, would settle it{others}."
    )


def _rounded(pulls: float) -> str:
    return f"{round(round(pulls), 1 - math.floor(math.log10(pulls))):,}"
