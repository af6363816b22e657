"""A bandit's history as a table and as a plot, for `coroband status`."""

import csv
import json
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._plots import figure_for, label
from .._text import printable, results_format, spreadsheet_safe
from ..store import Period
from ..tables import HISTORY_COLUMNS

_OTHERS = "(other arms)"
_MOST_PLOTTED = 9
_MOST_STEPS = 60
_ENOUGH = 200  # rewards, for a mean that is not mostly noise


def _name(arm: Any) -> str:
    return _OTHERS if arm is None else str(arm)


def save_history(history: list[Period], path: str) -> None:
    rows: list[dict[str, Any]] = [
        dict(zip(HISTORY_COLUMNS, (_moment(it.start), _moment(it.end), it.arm, it.count, it.total, it.sd), strict=True))
        for it in history
    ]
    if results_format(path) == ".json":
        Path(path).write_text(json.dumps({"history": rows}, indent=2, allow_nan=False) + "\n", encoding="utf-8")
        return
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, HISTORY_COLUMNS)
        writer.writeheader()
        for row in rows:
            total = row["total"] if row["total"] % 1 else int(row["total"])
            writer.writerow(row | {"arm": spreadsheet_safe(printable(_name(row["arm"]))), "total": total})


def _moment(time: Any) -> str:
    return f"{time:%Y-%m-%dT%H:%MZ}"


def plot_history(history: list[Period], title: str, path: str) -> None:
    from matplotlib import dates, ticker

    figure, steps = figure_for(path), _steps(history)
    figure.set_size_inches(10, 6)
    shares, means = figure.subplots(2, sharex=True)
    edges = dates.date2num([*steps, max(row.end for row in history)])  # type: ignore[no-untyped-call]
    served = Counter[Any]()
    for row in history:
        served[row.arm] += row.count
    leading = [arm for arm, _ in served.most_common() if arm is not None][:_MOST_PLOTTED]
    groups = [(_name(arm), {arm}) for arm in leading] + [(_OTHERS, served.keys() - leading)]
    lines, names = [], []
    for name, arms in (group for group in groups if group[1]):
        counts = [sum(row.count for row in rows if row.arm in arms) for rows in steps.values()]
        totals = [sum(row.total for row in rows if row.arm in arms) for rows in steps.values()]
        parts = [count / sum(row.count for row in rows) for count, rows in zip(counts, steps.values(), strict=True)]
        lines.append(shares.stairs(parts, edges, baseline=None, lw=2))
        means.plot(*_means((edges[:-1] + edges[1:]) / 2, counts, totals), ".-", color=lines[-1].get_edgecolor())
        names.append(label(name))
    shares.set(ylabel="share of the traffic", ylim=(-0.02, 1.02))
    shares.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    shares.set_title(label(title), loc="left", parse_math=False)
    means.set(ylabel="mean reward", xlabel="UTC")
    means.xaxis.set_major_locator(locator := dates.AutoDateLocator())  # type: ignore[no-untyped-call]
    means.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    for axes in (shares, means):
        axes.grid(alpha=0.3)
    for text in figure.legend(lines, names, loc="outside right upper", frameon=False).get_texts():
        text.set_parse_math(False)
    figure.savefig(path, dpi=130)


def _means(times: Iterable[float], counts: list[int], totals: list[float]) -> tuple[list[float], list[float]]:
    """Their times and values. An arm with little traffic has a point for several steps."""
    points = [[0.0, 0.0, 0.0]]
    for place, (time, count, total) in enumerate(zip(times, counts, totals, strict=True)):
        if points[-1][0] >= _ENOUGH and sum(counts[place:]) >= _ENOUGH:
            points.append([0.0, 0.0, 0.0])
        points[-1] = [sum(pair) for pair in zip(points[-1], (count, count * time, total), strict=True)]
    return [time / count for count, time, _ in points], [total / count for count, _, total in points]


def _steps(history: list[Period]) -> dict[Any, list[Period]]:
    """By their starts. The latest periods are far shorter than the rest, and would be a blur, so they are joined."""
    shortest, steps = (history[-1].end - history[0].start) / _MOST_STEPS, defaultdict[Any, list[Period]](list)
    start = history[0].start
    for row in history:
        start = row.start if row.start - start >= shortest else start
        steps[start].append(row)
    return steps
