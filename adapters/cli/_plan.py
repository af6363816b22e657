"""`coroband plan`."""

from __future__ import annotations

import contextlib
import os
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import attrs
import click

from coroband._checks import Bounds, shown

from .._text import figure, printable
from ._options import (
    bounds_of,
    check_destinations,
    counts_options,
    log_options,
    read_log,
    warn,
    whole_number,
    with_shared_options,
)

if TYPE_CHECKING:
    from ..planning import Plan
    from ..tables import ReadOptions

_MOST_SHOWN = 30


def _share(text: str | float) -> float:
    return float(text[:-1]) / 100 if isinstance(text, str) and text.endswith("%") else float(text)


def _expected(text: str) -> str | dict[str, float]:
    if text.strip().lower() == "even":
        return "even"
    pairs = [item.rpartition("=") for item in text.split(",")]
    with contextlib.suppress(ValueError):
        parts = {name.strip(): float(part.strip().removesuffix("%")) for name, _, part in pairs}
        if len(parts) == len(pairs) and "" not in parts:
            return parts
    raise click.BadParameter(f"{shown(text)} is neither even nor a part for each arm, such as a=90,b=10")


@click.command()
@click.argument("source", metavar="FILE")
@click.option(
    "--pulls", type=whole_number, metavar="N", help="How many pulls to split, such as 1e4. Else it gives shares."
)
@click.option("--floor", type=_share, metavar="SHARE", default=0.0, help="The least share for each arm, such as 0.05.")
@click.option("--by", metavar="COL", help="Compare arms within each period or segment of this column.")
@click.option("--user", metavar="COL", help="The column of users, so that each counts once.")
@click.option("--time", metavar="COL", help="The log's column of times. By default, it goes by the names.")
@click.option("--window", metavar="7d", help="Count what came within this time of a user's first seeing an arm.")
@click.option("--cap", type=float, metavar="AMOUNT", help="Count no reward as larger than this, up or down.")
@click.option(
    "--per-user", type=click.Choice(["mean", "sum", "any"]), help="What a user counts as. By default, the mean."
)
@click.option("--baseline", metavar="NAME", help="The arm that lifts are over. By default, the runner-up.")
@click.option(
    "--margin", type=_share, metavar="SHARE", default=0.02, show_default=True, help="Arms this close will do equally."
)
@click.option("--expect", type=_expected, metavar="even|A=90,B=10", help="Warn if the counts do not fit this split.")
@click.option("--one-look", is_flag=True, help="The test's size was fixed beforehand, and you look only now.")
@counts_options
@click.option("--total", metavar="COL", help="FILE's column of amounts added up, with --trials and --sd.")
@click.option("--sd", metavar="COL", help="FILE's column of their standard deviations.")
@log_options
@click.option("--event", metavar="NAME", help="If --reward is a column of events, the one that is a success.")
@click.option("--bounds", type=bounds_of, metavar="LOW,HIGH", help="Refuse a log's rewards outside this range.")
@click.option("--output", metavar="FILE", help="Also save the result as .csv or .json.")
@click.option("--plot", metavar="FILE", help="Draw the means and lifts as .png, .svg or .pdf.")
@with_shared_options
def plan(
    source: str, pulls: int | None, floor: float, baseline: str | None, margin: float, expect: Any, one_look: bool,
    cap: float | None, bounds: Bounds | None, output: str | None, plot: str | None, seed: int, as_json: bool,
    options: ReadOptions, **columns: Any,
) -> None:  # fmt: skip
    """Say whether an arm has won and by how much, and split the next pulls.

    FILE has counts for each arm, or is a log with a row for each pull; - is standard input. Columns with usual names
    are found without flags.

    \b
    coroband plan results.csv
    coroband plan ads.csv --name ad --successes clicks --trials views --by week --pulls 10000
    coroband plan orders.csv --arm variant --reward revenue --missing-reward 0 --user customer
    """
    from .. import planning
    from ..tables import OF_COUNTS, OF_LOGS, SAY_WHAT

    check_destinations(output, plot, (source,))
    given = {role: column for role, column in columns.items() if column is not None}
    if given.keys() & OF_COUNTS and (options.wide or given.keys() & OF_LOGS):
        raise click.UsageError(f"{SAY_WHAT}; --event, --per-user, --time and --window are for a log")
    data = (
        _read(source, given, bounds, options)
        if _is_enough(given, options)
        else _guess_and_read(source, given, bounds, options)
    )
    found = planning.plan(
        data, pulls, floor=floor, seed=seed, baseline=baseline, margin=margin, expect=expect, one_look=one_look, cap=cap
    )
    for warning in found.warnings[len(data.details.warnings) :]:  # the others were given as it was read
        warn(warning)
    if output:
        found.save(output)
    if plot:
        found.plot(plot)
    if as_json:
        click.echo(found.to_json())
    else:
        _show(found)


def _is_enough(given: dict[str, Any], options: ReadOptions) -> bool:
    roles = given.keys()
    return (
        options.wide
        or bool(roles & {"outcomes", "total", "sd"})
        or roles >= {"successes", "trials"}
        or roles >= {"arm", "reward"}
    )


def _read(source: str, given: dict[str, Any], bounds: Bounds | None, options: ReadOptions) -> Any:
    from ..tables import OF_COUNTS, read_counts, read_sums

    if given.keys() & {"total", "sd"}:
        if given.keys() - {"name", "by"} != {"total", "sd", "trials"}:
            raise click.UsageError("for amounts that were added up, give --name COL --total COL --trials COL --sd COL")
        return read_sums(source, **given, options=options)
    if given.keys() & OF_COUNTS:
        return read_counts(source, **given, options=options)
    return read_log(
        source, **({"arm": None, "reward": None, "propensity": None} | given), bounds=bounds, options=options
    )


def _guess_and_read(source: str, given: dict[str, Any], bounds: Bounds | None, options: ReadOptions) -> Any:
    from ..tables import guess_columns

    with _readable_twice(source) as path:
        found = guess_columns(path, given, options)
        flags = (f"--{role}" if it is True else f"--{role} {shlex.quote(it)}" for role, it in found.items())
        click.echo(printable(f"Assuming {' '.join(flags)}"), err=True)
        options = attrs.evolve(options, minimize=found.pop("minimize", options.minimize))
        return _read(path, given | found, bounds, options)


@contextlib.contextmanager
def _readable_twice(source: str) -> Iterator[str]:
    if os.path.isfile(source) or os.path.isdir(source):
        yield source
        return
    with tempfile.TemporaryDirectory() as folder, open(path := os.path.join(folder, "table"), "wb") as copy:
        with contextlib.nullcontext(sys.stdin.buffer) if source == "-" else open(source, "rb") as pipe:
            shutil.copyfileobj(pipe, copy)
        copy.flush()
        yield path


def _show(found: Plan) -> None:
    from ..planning import lift_range, percent
    from ._display import interval, lift_cells, say, show_table

    has_pulls = found.arms[0].pulls is not None
    show_table(
        [
            "arm",
            ">count",
            ">mean",
            ">95% interval",
            ">lift",
            ">its interval",
            ">chance best",
            ">next pulls" if has_pulls else ">next share",
        ],
        (
            [
                arm.name,
                f"{arm.count:,}",
                figure(arm.mean),
                interval(arm.low, arm.high),
                *lift_cells(arm.lift, lift_range(arm.lift_low, arm.lift_high), is_baseline=arm.name == found.baseline),
                percent(arm.chance_best),
                f"{arm.pulls:,}" if has_pulls else f"{arm.share:.1%}",
            ]
            for arm in found.arms[:_MOST_SHOWN]
        ),
    )
    if rest := found.arms[_MOST_SHOWN:]:
        pulls = (
            f"{sum(arm.pulls or 0 for arm in rest):,}" if has_pulls else f"{sum(arm.share for arm in rest):.1%} of the"
        )
        say(f"{len(rest):,} more arms get {pulls} pulls; --output or --json lists them.")
    if found.note:
        say(found.note)
    say()
    say(found.verdict, "bold")
