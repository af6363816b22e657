"""The geometry of a page's drawings. Places are percentages, so that a drawing fits any screen."""

import datetime
import itertools
import math
from typing import NamedTuple

from ...planning import Trend
from ...store import Change
from ._words import Unit

_HOUR, _DAY = 3600, 86400
_TIME_STEPS = (60, 120, 300, 600, 1800, _HOUR, 3 * _HOUR, 6 * _HOUR, 12 * _HOUR, _DAY, 2 * _DAY, 7 * _DAY, 14 * _DAY)
_MOST_TICKS = 4
_ROOM = 32  # characters, along the narrowest axis
_APART = 9  # percent, between the labels of changes

Ticks = list[tuple[float, str]]  # places and labels


class Axis(NamedTuple):
    low: float
    high: float
    ticks: Ticks

    @classmethod
    def around(cls, values: list[float], unit: Unit) -> "Axis":
        """From one round figure to another."""
        low, high = min(values), max(values)
        span = max(high - low or abs(high) or 1, 1e-9 * abs(high), 1e-12)
        power = 10.0 ** math.floor(math.log10(span / _MOST_TICKS))
        step = next(power * it for it in (1, 2, 5, 10, 20) if power * it * _MOST_TICKS >= span)
        first = math.floor(low / step)
        steps = max(math.ceil(high / step - 1e-9) - first, 1)
        largest = step * max(abs(first), abs(first + steps))
        ticks = [(100 * it / steps, unit.label(step * (first + it), largest)) for it in range(steps + 1)]
        if sum(len(label) + 1 for _, label in ticks) > _ROOM:
            ticks = [ticks[0], ticks[-1]]
        return cls(first * step, (first + steps) * step, ticks)

    def place(self, value: float) -> float:
        return round(min(max(100 * (value - self.low) / (self.high - self.low), 0), 100), 2)


class Chart(NamedTuple):
    times: Ticks
    values: Ticks
    lines: list[str]  # each trend's points, for SVG


def share_chart(edges: list[datetime.datetime], trends: list[Trend]) -> Chart:
    """Bands, stacked with the first lowest."""
    time, below, bands = _time_axis(edges), [0.0] * (len(edges) - 1), []
    places = [it for pair in itertools.pairwise(time.place(edge.timestamp()) for edge in edges) for it in pair]

    def outline(heights: list[float]) -> list[str]:
        return [f"{place},{100 - 100 * heights[at // 2]:.2f}" for at, place in enumerate(places)]

    for trend in trends:
        above = [floor + share for floor, share in zip(below, trend.shares, strict=True)]
        bands.append(" ".join(outline(above) + outline(below)[::-1]))
        below = above
    return Chart(time.ticks, [(it, f"{it}%") for it in (0, 50, 100)], bands)


def mean_chart(edges: list[datetime.datetime], trends: list[Trend], unit: Unit) -> Chart:
    time, axis = _time_axis(edges), Axis.around([0, *(mean for it in trends for mean in it.means)], unit)
    lines = [
        " ".join(
            f"{time.place(at.timestamp())},{100 - axis.place(mean):.2f}"
            for at, mean in zip(it.times, it.means, strict=True)
        )
        for it in trends
    ]
    return Chart(time.ticks, axis.ticks, lines)


def marks_of(edges: list[datetime.datetime], changes: list[tuple[int, Change]]) -> Ticks:
    """Those since the chart begins. Any after its end stand there, and those that are close share a label."""
    time, groups = _time_axis(edges), list[tuple[float, list[int]]]()
    for number, change in changes:
        if change.time >= edges[0] and change.kind not in ("create", "restart"):
            place = time.place(change.time.timestamp())
            groups += [] if groups and place - groups[-1][0] < _APART else [(place, [])]
            groups[-1][1].append(number)
    return [(place, f"{it[0]}" if len(it) == 1 else f"{it[0]}–{it[-1]}") for place, it in groups]


def _time_axis(edges: list[datetime.datetime]) -> Axis:
    axis = Axis(edges[0].timestamp(), edges[-1].timestamp(), [])
    steps = itertools.chain(_TIME_STEPS, (28 * _DAY * 2**it for it in itertools.count()))
    step = next(it for it in steps if it * _MOST_TICKS >= axis.high - axis.low)
    for moment in range(math.ceil(axis.low / step) * step, int(axis.high) + 1, step):
        time = datetime.datetime.fromtimestamp(moment, datetime.UTC)
        label = f"{time:%H:%M}" if moment % _DAY else f"{time:%b %Y}" if step > 56 * _DAY else f"{time.day} {time:%b}"
        axis.ticks.append((axis.place(moment), label))
    return axis
