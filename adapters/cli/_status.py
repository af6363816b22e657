"""`coroband status`."""

from __future__ import annotations

import json
import shlex
from typing import TYPE_CHECKING

import click

from coroband._checks import shown

from .._text import printable
from ._options import STORE_VARIABLE, check_destinations, messages_for_people

if TYPE_CHECKING:
    from ..store import Bandit, Period


@click.command()
@click.argument("where", metavar="[STORE]", envvar=STORE_VARIABLE)
@click.argument("name", metavar="[BANDIT]", required=False)
@click.option("--key", metavar="KEY", help="The key to show. By default, up to 10 of them.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--output", metavar="FILE", help="Save the history by period and arm, as .csv or .json.")
@click.option("--plot", metavar="FILE", help="Draw each arm's share and rate over time, as .png, .svg or .pdf.")
def status(where: str, name: str | None, key: str | None, as_json: bool, output: str | None, plot: str | None) -> None:
    """Show what the bandits in a store have learnt, and whether an arm has won. It changes nothing.

    Results so far are from tickets whose windows are open. Verdicts and the history have only the final results.

    STORE is a SQLite file or a Redis URL, and by default the variable COROBAND_STORE.
    The history is of all keys together, unless --key names one.
    """
    from ..planning import Statuses, described
    from ..store import Settings, open_store
    from ._display import say
    from ._status_text import show_bandit

    with messages_for_people(), open_store(where, read_only=True) as store:
        check_destinations(output, plot, (where,))
        names = store.bandits() if name is None else [name]
        if (output or plot) and len(names) != 1:
            raise ValueError(f"a history is of one bandit, and the store has {shown(names)}; name one after the store")
        read = [(bandit, Statuses(bandit, key)) for bandit in map(store.bandit, names)]
        bandits = [described(bandit, key, statuses) for bandit, statuses in read]
        advice = _write_history(store.bandit(names[0]), key, output, plot) if output or plot else None
    if as_json:
        click.echo(json.dumps({"bandits": bandits}, indent=2, allow_nan=False))
    elif not bandits:
        say("The store has no bandits.")
    else:
        for figures, (bandit, statuses) in zip(bandits, read, strict=True):
            show_bandit(figures, statuses, Settings.of(bandit))
    if advice:
        click.echo(advice, err=True)


def _write_history(bandit: Bandit, key: str | None, output: str | None, plot: str | None) -> str | None:
    from ._history import plot_history, save_history

    if not (history := bandit.history(key)):
        raise ValueError(
            "there is no history yet: a ticket enters it once its result is final"
            + ", and a key has its own only from about its 1,000th; leave out --key for all keys" * (key is not None)
        )
    if plot:
        plot_history(history, bandit.name if key is None else f"{bandit.name}, key {key}", plot)
    if not output:
        return None
    save_history(history, output)
    return _advice_on(output, history, bandit, key) if output.lower().endswith(".csv") else None


def _advice_on(table: str, history: list[Period], bandit: Bandit, key: str | None) -> str:
    from ..planning import last_restart, plan_if_possible
    from ..store import Settings, full_history

    full = full_history(bandit, key)
    if any(row.arm is None for row in history):
        return "It has only the most served arms of each period, so the arms cannot be compared by it."
    if any(row.sd is None for row in history):
        return "It has totals with no spread, from observe or observe_round, so the arms cannot be compared by it."
    if (restart := last_restart(bandit, full)) and history[0].start < restart.time:
        change = f"{restart.setting} was changed at {restart.time:%Y-%m-%dT%H:%MZ}"
        return f"{change}, so the arms cannot be compared by earlier rows."
    earnings = [it for period in full.periods for it in period.arms.items()]
    if any(it.limited for _, it in earnings):
        return "It does not say which arms were on offer, or for which slot, so do not compare the arms by it."
    if len({id for id, _ in earnings}) > len({row.arm for row in history}):
        return "It has an arm both from before it was removed and since, so do not compare the arms by it."
    if (found := plan_if_possible(bandit, key)) and found.objection:
        return "The bandit has no verdict, and the table may hide the reason, so do not compare the arms by it."
    removed = sorted({row.arm for row in history} - set(arms)) if isinstance(arms := bandit.arms, list) else []
    command = f"coroband plan {shlex.quote(table)}" + " --minimize" * bool(Settings.of(bandit).minimize)
    return printable(
        f"It also has arms that were removed: {shown(removed)}. " * bool(removed) + f"To compare the arms: {command}"
    )
