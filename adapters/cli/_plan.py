"""`coroband plan`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from coroband._checks import Bounds

from ._options import (
    bounds_of,
    check_destinations,
    counts_options,
    log_options,
    read_log,
    whole_number,
    with_shared_options,
)

if TYPE_CHECKING:
    from ..planning import Plan
    from ..tables import ReadOptions

_MOST_SHOWN = 30


def _share(text: str | float) -> float:
    return float(text[:-1]) / 100 if isinstance(text, str) and text.endswith("%") else float(text)


@click.command()
@click.argument("source", metavar="FILE")
@click.option("--pulls", type=whole_number, metavar="N", required=True, help="How many pulls to split, such as 1e4.")
@click.option("--floor", type=_share, metavar="SHARE", default=0.0, help="The least share for each arm, such as 0.05.")
@counts_options
@click.option("--total", metavar="COL", help="FILE's column of amounts added up, with --trials and --sd.")
@click.option("--sd", metavar="COL", help="FILE's column of their standard deviations.")
@log_options
@click.option("--bounds", type=bounds_of, metavar="LOW,HIGH", help="Refuse a log's rewards outside this range.")
@click.option("--output", metavar="FILE", help="Also save the split as .csv or .json.")
@click.option("--plot", metavar="FILE", help="Draw the intervals as .png, .svg or .pdf.")
@with_shared_options
def plan(
    source: str, pulls: int, floor: float, arm: str | None, reward: str | None, propensity: str | None,
    bounds: Bounds | None, output: str | None, plot: str | None, seed: int, as_json: bool, options: ReadOptions,
    total: str | None, sd: str | None, **columns: Any,
) -> None:  # fmt: skip
    """Say which arm leads and how surely, and split the next pulls.

    FILE has counts for each arm, or is a log with a row for each pull; - is standard input.

    \b
    coroband plan ads.csv --name ad --successes clicks --trials views --pulls 10000
    coroband plan orders.csv --arm variant --reward revenue --missing-reward 0 --pulls 5000
    """
    from .. import planning
    from ..tables import read_counts, read_sums

    check_destinations(output, plot, (source,))
    is_log = options.wide or (arm, reward, propensity) != (None, None, None)
    if is_log == any(value is not None for value in columns.values()):
        raise click.UsageError(
            "say what the file holds: counts, with --name COL and --successes COL --trials COL or --outcomes; or a "
            "log, with --arm COL --reward COL or --wide"
        )
    if (total, sd) != (None, None):
        if not (total and sd and columns["trials"]) or columns["successes"] or columns["outcomes"]:
            raise click.UsageError("for amounts that were added up, give --name COL --total COL --trials COL --sd COL")
        data: Any = read_sums(
            source, total=total, trials=columns["trials"], sd=sd, name=columns["name"], options=options
        )
    elif is_log:
        data = read_log(source, arm, reward, propensity, bounds=bounds, options=options)
    else:
        data = read_counts(source, **columns, options=options)
    found = planning.plan(data, pulls, floor=floor, seed=seed)
    if output:
        found.save(output)
    if plot:
        found.plot(plot)
    if as_json:
        click.echo(found.to_json())
    else:
        _show(found)


def _show(found: Plan) -> None:
    from ..planning._plan import percent
    from ._display import figure, interval, say, show_table

    show_table(
        ["arm", ">count", ">mean", ">95% interval", ">chance best", ">next pulls"],
        (
            [
                arm.name,
                f"{arm.count:,}",
                figure(arm.mean),
                interval(arm.low, arm.high),
                percent(arm.chance_best),
                f"{arm.pulls:,}",
            ]
            for arm in found.arms[:_MOST_SHOWN]
        ),
    )
    if rest := found.arms[_MOST_SHOWN:]:
        say(f"{len(rest):,} more arms get {sum(arm.pulls for arm in rest):,} pulls; --output or --json lists them.")
    say()
    say(found.verdict, "bold")
