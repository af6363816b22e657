"""`coroband replay`."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import attrs
import click

from coroband._checks import Bounds

from .._specs import as_spec
from ._options import log_options, policy_options, read_log, whole_number, with_shared_options

if TYPE_CHECKING:
    from ..replay import Log, Replay
    from ..tables import ReadOptions


@click.command()
@click.argument("source", metavar="LOG")
@log_options
@click.option("--indexed", is_flag=True, help="The arm column holds indices, which are kept.")
@click.option(
    "--method", type=click.Choice(["auto", "match", "resample"]), default="auto", show_default=True,
    help="Feed the policy the log's rows in order, or simulate on arms made from them. auto is match, unless that "
    "can use too little of the log.",
)  # fmt: skip
@click.option("--horizon", type=whole_number, metavar="N", help="Pulls to run for. By default, as the log allows.")
@click.option("--runs", type=whole_number, metavar="N", default=40, show_default=True, help="Runs, for resample.")
@policy_options
@with_shared_options
def replay(
    source: str, arm: str | None, reward: str | None, propensity: str | None, indexed: bool, policies: tuple[str, ...],
    method: str, horizon: int | None, runs: int, seed: int, as_json: bool, bounds: Bounds,
    options: ReadOptions,
) -> None:  # fmt: skip
    """Estimate what policies would have earned on a log.

    LOG is CSV, TSV or JSON, plain, gzipped or zipped, Parquet or xlsx; - is standard input.

    \b
    coroband replay clicks.csv --arm item --reward click --policy champion
    """
    from .. import replay as adapter
    from ._display import progress

    for policy in policies:
        as_spec(policy)  # a misspelt name should not wait for a long read
    log = read_log(source, arm, reward, propensity, indexed=indexed, bounds=bounds, options=options)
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
        "assumptions": ". ".join(dict.fromkeys(result.assumptions for _, result in results)),
        "results": [{"policy": policy, **attrs.asdict(result)} for policy, result in results],
    }
    return json.dumps(report, indent=2, allow_nan=False)


def _show(log: Log, results: list[tuple[str, Replay]]) -> None:
    from ._display import figure, interval, say, show_table

    skipped = f" ({log.rows_skipped:,} more skipped)" if log.rows_skipped else ""
    say(f"{log.rows:,} rows{skipped}, {len(log.arms):,} arms", "bold")
    show_table(
        [
            "policy",
            ">cost" if log.minimize else ">reward",
            ">95% interval",
            ">log's mean",
            ">rows used/read",
            "arm chosen",
        ],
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
    for assumptions in dict.fromkeys(result.assumptions for _, result in results):
        say(f"Method: {assumptions}.")
    for warning in dict.fromkeys(warning for _, result in results for warning in result.warnings):
        concerned = [policy for policy, result in results if warning in result.warnings]
        say(f"Warning{'' if len(concerned) == len(results) else ' for ' + ', '.join(concerned)}: {warning}.", "yellow")
