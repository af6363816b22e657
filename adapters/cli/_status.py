"""`coroband status`."""

from __future__ import annotations

import itertools
import json
import math
import shlex
from typing import TYPE_CHECKING, Any

import click

from coroband._checks import shown

from .._text import printable
from ._options import check_destinations, messages_for_people

if TYPE_CHECKING:
    from ..store import Bandit, Period

_MOST_KEYS = 10
_NO_VERDICT: dict[str, Any] = {"outcome": "open", "verdict": None, "baseline": None, "lifts": []}


@click.command()
@click.argument("where", metavar="STORE")
@click.argument("name", metavar="[BANDIT]", required=False)
@click.option("--key", metavar="KEY", help=f"The key to show. By default, up to {_MOST_KEYS} of them.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--output", metavar="FILE", help="Save the history by period and arm, as .csv or .json.")
@click.option("--plot", metavar="FILE", help="Draw each arm's share and rate over time, as .png, .svg or .pdf.")
def status(where: str, name: str | None, key: str | None, as_json: bool, output: str | None, plot: str | None) -> None:
    """Show what the bandits in a store have learnt, and whether an arm has won. It changes nothing.

    STORE is a SQLite file or a Redis URL. The history is of all keys together, unless --key names one.
    """
    from ..store import open_store

    with messages_for_people(), open_store(where, read_only=True) as store:
        check_destinations(output, plot, (where,))
        names = store.bandits() if name is None else [name]
        if (output or plot) and len(names) != 1:
            raise ValueError(f"a history is of one bandit, and the store has {shown(names)}; name one after the store")
        bandits = [_described(store.bandit(each), key) for each in names]
        advice = _write_history(store.bandit(names[0]), key, output, plot) if output or plot else None
    if as_json:
        click.echo(json.dumps({"bandits": bandits}, indent=2, allow_nan=False))
    else:
        _show(bandits)
    if advice:
        click.echo(advice, err=True)


def _write_history(bandit: Bandit, key: str | None, output: str | None, plot: str | None) -> str | None:
    from ._history import plot_history, save_history

    if not (history := bandit.history(key)):
        raise ValueError(
            "there is no history yet: a ticket enters it once it is reported or has expired"
            + ", and a key has its own only from about its 1,000th; leave out --key for all keys" * (key is not None)
        )
    if plot:
        plot_history(history, bandit.name if key is None else f"{bandit.name}, key {key}", plot)
    if not output:
        return None
    save_history(history, output)
    return _advice_on(output, history, bandit) if output.lower().endswith(".csv") else None


def _advice_on(table: str, history: list[Period], bandit: Bandit) -> str:
    if any(row.arm is None for row in history):
        return "It has only the most served arms of each period, so the arms cannot be compared by it."
    if any(row.sd is None for row in history):
        return "It has totals with no spread, from observe or observe_round, so the arms cannot be compared by it."
    removed = sorted({row.arm for row in history} - set(arms)) if isinstance(arms := bandit.arms, list) else []
    command = f"coroband plan {shlex.quote(table)}" + " --minimize" * bool(bandit.settings["minimize"])
    return printable(
        f"It also has arms that were removed: {shown(removed)}. " * bool(removed) + f"To compare the arms: {command}"
    )


def _described(bandit: Bandit, key: str | None) -> dict[str, Any]:
    listed = [] if key is not None else sorted(itertools.islice(bandit.keys(), _MOST_KEYS + 1))
    keys = [_figures(bandit, each) for each in (key, *listed[:_MOST_KEYS])]
    if listed and not (keys[0]["served"] or any(arm["count"] for arm in keys[0]["arms"])):
        del keys[0]  # it is never called with no key
    stale = max(each.pop("stale") for each in keys)  # it is the bandit's, whichever key tells it
    has_more = len(listed) > _MOST_KEYS
    verdict = _verdict(bandit, key)
    for each in keys:
        if not listed:
            each |= verdict
        elif each["key"] is None:  # beside other keys, the calls with none have no history of their own to read
            each |= _NO_VERDICT
        else:
            each |= _verdict(bandit, each["key"])
    facts = {"name": bandit.name, "settings": bandit.settings, "stale": stale, "keys": keys, "has_more_keys": has_more}
    return facts | verdict


def _verdict(bandit: Bandit, key: str | None) -> dict[str, Any]:
    """With no key, it is of all the keys together."""
    from ..planning import TooManyArms, plan

    try:
        found = plan(bandit, key=key)
    except TooManyArms:
        return _NO_VERDICT
    lifts = [{name: getattr(arm, name) for name in ("name", "lift", "lift_low", "lift_high")} for arm in found.arms]
    return {"outcome": found.outcome, "verdict": found.verdict, "baseline": found.baseline, "lifts": lifts}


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
            if key["verdict"]:
                say(key["verdict"], "bold")
            for warning in key["warnings"]:
                say(f"Warning: {warning}.", "yellow")
            say()
        if bandit["verdict"] and [bandit["verdict"]] != [key["verdict"] for key in bandit["keys"]]:
            say(
                f"{bandit['name']}, all keys together, though each may have its own best arm: {bandit['verdict']}",
                "bold",
            )
        if bandit["stale"]:
            say(f"{bandit['name']} also served {bandit['stale']:,} stale tickets, while the store was down.")
        if bandit["has_more_keys"]:
            say(f"{bandit['name']} has more keys; choose one with --key.")
