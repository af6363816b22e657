"""`coroband status`."""

from __future__ import annotations

import itertools
import json
import math
from typing import TYPE_CHECKING, Any

import click

from ._options import messages_for_people

if TYPE_CHECKING:
    from ..store import Bandit

_MOST_KEYS = 10


@click.command()
@click.argument("where", metavar="STORE")
@click.argument("name", metavar="[BANDIT]", required=False)
@click.option("--key", metavar="KEY", help=f"The key to show. By default, up to {_MOST_KEYS} of them.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def status(where: str, name: str | None, key: str | None, as_json: bool) -> None:
    """Show what the bandits in a store have learnt. It changes nothing.

    STORE is a SQLite file or a Redis URL.
    """
    from ..store import open_store

    with messages_for_people(), open_store(where, read_only=True) as store:
        bandits = [_described(store.bandit(each), key) for each in (store.bandits() if name is None else [name])]
    if as_json:
        click.echo(json.dumps({"bandits": bandits}, indent=2, allow_nan=False))
    else:
        _show(bandits)


def _described(bandit: Bandit, key: str | None) -> dict[str, Any]:
    listed = [] if key is not None else sorted(itertools.islice(bandit.keys(), _MOST_KEYS + 1))
    keys = [_figures(bandit, each) for each in (key, *listed[:_MOST_KEYS])]
    if listed and not (keys[0]["served"] or any(arm["count"] for arm in keys[0]["arms"])):
        del keys[0]  # it is never called with no key
    stale = max(each.pop("stale") for each in keys)  # it is the bandit's, whichever key tells it
    has_more = len(listed) > _MOST_KEYS
    return {"name": bandit.name, "settings": bandit.settings, "stale": stale, "keys": keys, "has_more_keys": has_more}


def _figures(bandit: Bandit, key: str | None) -> dict[str, Any]:
    found = bandit.status(key)
    arms = [
        {"name": row.arm, "count": row.count, "mean": row.mean if row.count else None, "low": _finite(row.low),
         "high": _finite(row.high), "traffic": found.traffic[row.arm]}
        for row in found.standings
    ]  # fmt: skip
    tickets = {"served": found.served, "learnt": found.learnt, "pending": found.pending, "expired": found.expired}
    return {"key": key, **tickets, "late": found.late, "stale": found.stale, "warnings": found.warnings, "arms": arms}


def _finite(end: float) -> float | None:
    """JSON has no infinity."""
    return end if math.isfinite(end) else None


def _show(bandits: list[dict[str, Any]]) -> None:
    from ._display import figure, interval, say, show_table

    if not bandits:
        say("The store has no bandits.")
    for bandit in bandits:
        for key in bandit["keys"]:
            title = bandit["name"] if key["key"] is None else f"{bandit['name']}, key {key['key']}"
            tickets = f"{key['served']:,} served, {key['pending']:,} pending, {key['expired']:,} expired"
            say(f"{title}: {tickets}" + f", {key['late']:,} reported late" * bool(key["late"]), "bold")
            show_table(
                ["arm", ">count", ">mean", ">95% interval", ">traffic", ">share"],
                (
                    [
                        str(arm["name"]),
                        f"{arm['count']:,.0f}",
                        "none" if arm["mean"] is None else figure(arm["mean"]),
                        interval(arm["low"], arm["high"]),
                        f"{arm['traffic']:,}",
                        f"{arm['traffic'] / (key['served'] or 1):.1%}",
                    ]
                    for arm in key["arms"]
                ),
            )
            for warning in key["warnings"]:
                say(f"Warning: {warning}.", "yellow")
            say()
        if bandit["stale"]:
            say(f"{bandit['name']} also served {bandit['stale']:,} stale tickets, while the store was down.")
        if bandit["has_more_keys"]:
            say(f"{bandit['name']} has more keys; choose one with --key.")
