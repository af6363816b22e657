"""`coroband status`."""

from __future__ import annotations

import functools
import json
import shlex
from typing import TYPE_CHECKING

import click

from coroband._checks import shown

from .._text import printable
from ._options import STORE_VARIABLE, check_destinations, messages_for_people

if TYPE_CHECKING:
    from ..planning import Export
    from ..store import Bandit


@click.command()
@click.argument("where", metavar="[STORE]", envvar=STORE_VARIABLE)
@click.argument("name", metavar="[BANDIT]", required=False)
@click.option("--key", metavar="KEY", help="The key to show. By default, up to 10 of them.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--output", metavar="FILE", help="Save the history by period and arm, as .csv or .json.")
@click.option("--plot", metavar="FILE", help="Draw each arm's share and rate over time, as .png, .svg or .pdf.")
@click.option("--run", "number", type=int, metavar="N", help="Show an earlier run, from before a restart.")
@click.option("--goal", metavar="GOAL", help="Show the keys and the history for this goal, and not the first.")
def status(
    where: str, name: str | None, key: str | None, as_json: bool, output: str | None, plot: str | None,
    number: int | None, goal: str | None,
) -> None:  # fmt: skip
    """Show what the bandits in a store have learnt, and whether an arm has won. It changes nothing.

    Results so far are from tickets whose windows are open. Verdicts and the history have only the final results.

    STORE is a SQLite file, or a Redis or PostgreSQL URL, and by default the variable COROBAND_STORE.
    The history is of all keys together, unless --key names one.
    """
    from ..planning import Statuses, described
    from ..store import Settings, for_a_goal, open_store
    from ._display import say
    from ._status_text import show_bandit, show_the_run

    with messages_for_people(), open_store(where, read_only=True) as store:
        check_destinations(output, plot, (where,))
        names = store.bandits() if name is None else [name]
        if (output or plot) and len(names) != 1:
            raise ValueError(f"a history is of one bandit, and the store has {shown(names)}; name one after the store")
        runs = [it if number is None else _earlier_run(it, number) for it in map(store.bandit, names)]
        runs = [for_a_goal(it, goal) for it in runs]
        read = [(bandit, Statuses(bandit, key), bandit.run) for bandit in runs]
        bandits = [described(bandit, key, statuses) for bandit, statuses, _ in read]
        advice = _write_history(runs[0], key, output, plot) if output or plot else None
    if as_json:
        click.echo(json.dumps({"bandits": bandits}, indent=2, allow_nan=False))
    elif not bandits:
        say("The store has no bandits.")
    else:
        for figures, (bandit, statuses, run) in zip(bandits, read, strict=True):
            show_bandit(figures, statuses, Settings.of(bandit), goal)
            show_the_run(bandit.name, run)
    if advice:
        click.echo(advice, err=True)


def _earlier_run(bandit: Bandit, number: int) -> Bandit:
    runs = {it.run.number: it for it in (*bandit.runs(), bandit)}
    if number not in runs:
        raise ValueError(f"--run must be one of {', '.join(map(str, runs))} for {shown(bandit.name)}, not {number}")
    return runs[number]


def _write_history(bandit: Bandit, key: str | None, output: str | None, plot: str | None) -> str | None:
    from .._outputs import save_results
    from ..planning import Export
    from ._history import plot_history

    if not (export := Export.of(bandit, key)).history:
        raise ValueError(
            "there is no history yet: a ticket enters it once its result is final"
            + ", and a key has its own only from about its 1,000th; leave out --key for all keys" * (key is not None)
        )
    if plot:
        plot_history(
            export.history, bandit.changes(), bandit.name if key is None else f"{bandit.name}, key {key}", plot
        )
    if not output:
        return None
    as_json = functools.partial(json.dumps, {"history": export.objects()}, indent=2, allow_nan=False)
    save_results(output, as_json, export.cells(), is_quoted=False)
    return export.caution or _advice_on(output, export, bandit) if output.lower().endswith(".csv") else None


def _advice_on(table: str, export: Export, bandit: Bandit) -> str:
    arms = bandit.arms
    removed = sorted({row.arm for row in export.history} - set(arms)) if isinstance(arms, list) else []
    also = f"It also has arms that were removed: {shown(removed)}. " if removed else ""
    return printable(f"{also}To compare the arms: coroband plan {shlex.quote(table)}" + " --minimize" * export.minimize)
