"""A stored bandit's history as lines to draw: each arm's share and mean over time."""

import datetime
from collections import Counter, defaultdict
from typing import Any, NamedTuple

from ..store import Period

OTHERS = "(other arms)"
_MOST_ARMS, _MOST_STEPS = 9, 60
_ENOUGH = 200  # rewards, for a mean that is not mostly noise


class Trend(NamedTuple):
    name: str
    shares: list[float]  # one for each step
    times: list[datetime.datetime]  # of the means. An arm with little traffic has one for several steps
    means: list[float]


def trends_of(history: list[Period]) -> tuple[list[datetime.datetime], list[Trend]]:
    """The edges of the steps, and the most served arms, with the rest as one."""
    steps, served = _steps(history), Counter[Any]()
    edges = [*steps, max(row.end for row in history)]
    for row in history:
        served[row.arm] += row.count
    leading = [arm for arm, _ in served.most_common() if arm is not None][:_MOST_ARMS]
    groups = [(str(arm), {arm}) for arm in leading] + [(OTHERS, served.keys() - leading)]
    trends = []
    for name, arms in (group for group in groups if group[1]):
        counts = [sum(row.count for row in rows if row.arm in arms) for rows in steps.values()]
        totals = [sum(row.total for row in rows if row.arm in arms) for rows in steps.values()]
        shares = [count / sum(row.count for row in rows) for count, rows in zip(counts, steps.values(), strict=True)]
        trends.append(Trend(name, shares, *_means(edges, counts, totals)))
    return edges, trends


def _means(
    edges: list[datetime.datetime], counts: list[int], totals: list[float]
) -> tuple[list[datetime.datetime], list[float]]:
    points = [[0.0, 0.0, 0.0]]
    for place, (count, total) in enumerate(zip(counts, totals, strict=True)):
        if points[-1][0] >= _ENOUGH and sum(counts[place:]) >= _ENOUGH:
            points.append([0.0, 0.0, 0.0])
        middle = (edges[place].timestamp() + edges[place + 1].timestamp()) / 2
        points[-1] = [sum(pair) for pair in zip(points[-1], (count, count * middle, total), strict=True)]
    times = [datetime.datetime.fromtimestamp(time / count, datetime.UTC) for count, time, _ in points]
    return times, [total / count for count, _, total in points]


def _steps(history: list[Period]) -> dict[datetime.datetime, list[Period]]:
    """By their starts. The latest periods are far shorter than the rest, and would be a blur, so they are joined."""
    shortest, steps = (history[-1].end - history[0].start) / _MOST_STEPS, defaultdict[Any, list[Period]](list)
    start = history[0].start
    for row in history:
        start = row.start if row.start - start >= shortest else start
        steps[start].append(row)
    return steps
