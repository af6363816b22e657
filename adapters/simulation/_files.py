"""Arms from a table with one row for each."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

from coroband import _checks
from coroband._checks import Bounds

from ..tables import ReadOptions, TableError
from ..tables._cells import Column, Names, Numbers
from ..tables._options import MOST_ARMS
from ..tables._reader import Reader
from ._arms import Arms, BernoulliArms, DiscreteArms


def read_arms(
    source: Any,
    *,
    mean: str | None = None,
    successes: str | None = None,
    trials: str | None = None,
    outcomes: Mapping[str, float] | None = None,
    name: str | None = None,
    bounds: Bounds = (0, 1),
    options: ReadOptions | None = None,
) -> Arms:
    """Arms from a file or table. Name its columns in one of three ways.

    `mean`, or `successes` and `trials`, give Bernoulli arms. `outcomes` maps each column of counts to the
    reward that it counts. `name` is the column of the arms' names.
    """
    low, high = bounds = _checks.reward_bounds(bounds)
    given = (mean is not None, successes is not None, trials is not None, bool(outcomes))
    if given not in ((True, False, False, False), (False, True, True, False), (False, False, False, True)):
        raise ValueError(
            "say what the file's columns hold, in exactly one way: --mean COL, or --successes COL --trials COL, "
            "or --outcomes COL=REWARD,COL=REWARD"
        )
    rewards = [
        _checks.real(f"the reward of {_checks.shown(column)} (for another scale, use --bounds)", value, low, high)
        for column, value in (outcomes or {}).items()
    ]
    columns: list[Column] = [Numbers(column, counts=True) for column in outcomes or (successes, trials) if column]
    if mean is not None:
        columns = [Numbers(mean, bounds)]
    width = len(columns)
    reader = Reader(source, columns if name is None else [*columns, Names(name, may_be_blank=True)], options)
    rows: list[list[float]] = []
    names: list[str] = []
    for block in reader:
        for index, row in enumerate(zip(*block.values, strict=True)):
            numbers, label = list(row[:width]), "" if name is None else row[width]
            problem = "" if mean is not None else _count_problem(numbers, are_outcomes=bool(outcomes))
            if problem:
                arm = f"arm {_checks.shown(label)}" if label else "the arm"
                reader.reject(f"{block.locate(index)}: {arm} {problem}")
            else:
                names.append(label or str(len(rows)))
                rows.append(numbers)
                last_block, last_index = block, index
        if len(rows) > MOST_ARMS:
            raise TableError(f"a file may have at most {MOST_ARMS:,} arms; for more, use ProceduralArms")
    if mean is None and len(rows) > 2 and rows[-1] == [sum(column) for column in zip(*rows[:-1], strict=True)]:
        place = last_block.locate(last_index)
        problem = f"{place}: the last row is the sum of the others, so it looks like a total and not an arm"
        if name is None:
            warnings.warn(problem, stacklevel=2)
        elif names[-1] == str(len(rows) - 1) or re.search(r"\b(totals?|sum|all)\b", names[-1], re.IGNORECASE):
            reader.reject(problem)
            del rows[-1], names[-1]
    if reader.skipped:
        warnings.warn(reader.skip_report(), stacklevel=2)
    if not rows:
        raise TableError("the table has no usable rows; it needs one row for each arm, below the header")
    if outcomes:
        return DiscreteArms(rewards, rows, names=names)
    means = [row[0] if mean is not None else min(low + (high - low) * row[0] / row[1], high) for row in rows]
    return BernoulliArms(means, names=names, bounds=bounds)


def _count_problem(counts: list[float], are_outcomes: bool) -> str:
    if not are_outcomes and counts[0] > counts[1]:
        return f"has {counts[0]:.0f} successes in {counts[1]:.0f} trials; are the two columns swapped?"
    return "" if any(counts) else "has no trials, so its mean is unknown"
