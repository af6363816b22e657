"""A bandit's history as a plot, for `coroband status`."""

from .._outputs import figure_for, label, labels
from ..planning import trends_of
from ..store import Change, Period


def plot_history(history: list[Period], changes: list[Change], title: str, path: str) -> None:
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
    for change in (it for it in changes if it.time >= edges[0] and it.kind not in ("create", "restart")):
        for axes in (shares, means):
            axes.axvline(change.time, color="0.3", ls="--", lw=1)
        shares.annotate(
            label(change.what), (change.time, 1), rotation=90, ha="right", va="top", size=8, parse_math=False
        )
    for text in figure.legend(lines, names, loc="outside right upper", frameon=False).get_texts():
        text.set_parse_math(False)
    figure.savefig(path, dpi=130)
