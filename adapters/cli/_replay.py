"""`coroband replay`."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import attrs
import click

from coroband._checks import Bounds

from .._specs import as_spec
from ._options import whole_number, with_shared_options

if TYPE_CHECKING:
    from ..replay import Log, Replay
    from ..tables import ReadOptions


@click.command()
@click.argument("source", metavar="LOG")
@click.option("--arm", metavar="COL", required=True, help="The column of the arm that was shown.")
@click.option("--reward", metavar="COL", required=True, help="The column of its reward.")
@click.option("--propensity", metavar="COL", help="The column of the chance that the logger had of showing it.")
@click.option(
    "--method", type=click.Choice(["match", "resample"]), default="match", show_default=True,
    help="Feed the policy the log's rows in order, or simulate on arms made from them.",
)  # fmt: skip
@click.option("--horizon", type=whole_number, metavar="N", help="Pulls to run for. By default, as the log allows.")
@click.option("--runs", type=whole_number, metavar="N", default=40, show_default=True, help="Runs, for resample.")
@with_shared_options
def replay(
    source: str, arm: str, reward: str, propensity: str | None, policies: tuple[str, ...], method: str,
    horizon: int | None, runs: int, seed: int, as_json: bool, bounds: Bounds, options: ReadOptions,
) -> None:  # fmt: skip
    """Estimate what policies would have earned on a log.

    LOG is CSV, TSV or JSON Lines, gzipped or not, Parquet or xlsx; - is standard input.

    \b
    coroband replay clicks.csv --arm item --reward click --policy champion
    """
    from .. import replay as adapter
    from ._display import progress

    for policy in policies:
        as_spec(policy)  # a misspelt name should not wait for a long read
    with progress("reading", counts_rows=True) as update:
        log = adapter.read_log(source, arm, reward, propensity, bounds=bounds, options=options, progress=update)
    if not log.rows:
        raise ValueError("the log has no usable rows below its header, so there is no estimate")
    results = []
    for policy in policies:
        with progress(f"replaying {policy}") as update:
            result = adapter.replay(
                policy, log, method=method, horizon=horizon, runs=runs, seed=seed, bounds=bounds, progress=update
            )
        results.append((policy, result))
    if as_json:
        click.echo(_as_json(log, results))
    else:
        _show(log, results)


def _as_json(log: Log, results: list[tuple[str, Replay]]) -> str:
    report = {
        "log": {
            "rows": log.rows,
            "rows_skipped": log.rows_skipped,
            "arms": len(log.arms),
            "mean_reward": log.mean_reward,
        },
        "assumptions": results[0][1].assumptions,
        "results": [{"policy": policy, **attrs.asdict(result)} for policy, result in results],
    }
    return json.dumps(report, indent=2, allow_nan=False)


def _show(log: Log, results: list[tuple[str, Replay]]) -> None:
    from ._display import figure, interval, say, show_table

    skipped = f" ({log.rows_skipped:,} more skipped)" if log.rows_skipped else ""
    say(f"{log.rows:,} rows{skipped}, {len(log.arms):,} arms", "bold")
    show_table(
        ["policy", ">reward", ">95% interval", ">log's mean", ">rows used/read", "arm chosen"],
        (
            [
                policy,
                "no estimate" if result.mean_reward is None else figure(result.mean_reward),
                interval(result.low, result.high),
                figure(result.log_mean or 0),
                f"{result.rows_used:,}/{result.rows_read:,}",
                result.best_name or "none",
            ]
            for policy, result in results
        ),
    )
    say()
    say(f"Method: {results[0][1].assumptions}.")
    for warning in dict.fromkeys(warning for _, result in results for warning in result.warnings):
        concerned = [policy for policy, result in results if warning in result.warnings]
        say(f"Warning{'' if len(concerned) == len(results) else ' for ' + ', '.join(concerned)}: {warning}.", "yellow")
