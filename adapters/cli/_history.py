"""A bandit's history as a table and as a plot, for `coroband status`."""

import json
from typing import Any

from .._outputs import figure_for, label, labels, save_results
from .._text import printable
from ..planning import OTHERS, trends_of
from ..store import Period
from ..tables import HISTORY_COLUMNS


def save_history(history: list[Period], path: str) -> None:
    rows = [(_moment(it.start), _moment(it.end), it.arm, it.count, it.total, it.sd) for it in history]
    objects = {"history": [dict(zip(HISTORY_COLUMNS, row, strict=True)) for row in rows]}
    cells = [
        (start, end, OTHERS if arm is None else printable(str(arm)), count, total if total % 1 else int(total), sd)
        for start, end, arm, count, total, sd in rows
    ]
    save_results(
        path, lambda: json.dumps(objects, indent=2, allow_nan=False), [HISTORY_COLUMNS, *cells], is_quoted=False
    )


def _moment(time: Any) -> str:
    return f"{time:%Y-%m-%dT%H:%MZ}"


def plot_history(history: list[Period], title: str, path: str) -> None:
    from matplotlib import dates, ticker

    figure, (edges, trends) = figure_for(path), trends_of(history)
    figure.set_size_inches(10, 6)
    shares, means = figure.subplots(2, sharex=True)
    lines, names = [], labels([trend.name for trend in trends])
    for trend in trends:
        lines.append(shares.stairs(trend.shares, edges, baseline=None, lw=2))
        means.plot(trend.times, trend.means, ".-", color=lines[-1].get_edgecolor())
    shares.set(ylabel="share of the counted tickets", ylim=(-0.02, 1.02))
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
