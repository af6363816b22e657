"""The commands that make, check, pause, ship and restart a stored bandit."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from coroband._checks import shown

from ._options import STORE_VARIABLE, messages_for_people

if TYPE_CHECKING:
    from ..store import Store

_ACTIONS = {
    "pause": "Serve an arm to nobody, and keep its results.",
    "resume": "Serve a paused arm again.",
    "ship": "Give everyone one arm, and keep the verdict of this moment.",
    "reopen": "Undo ship, and go on with the test.",
    "restart": "Begin a new run from nothing. `status --run N` still reads the last ten.",
}
STORE = click.argument("where", metavar="[STORE]", nargs=-1)
BANDIT = click.argument("name", metavar="BANDIT")


@contextlib.contextmanager
def opened(where: tuple[str, ...], *, may_be_new: bool = False, read_only: bool = False) -> Iterator[Store]:
    from ..store import CALLER, Caller, open_store

    places = where or tuple(filter(None, [os.environ.get(STORE_VARIABLE)]))
    if len(places) != 1:
        raise click.UsageError(f"give one store before the other arguments, or set {STORE_VARIABLE}")
    token = CALLER.set(Caller("the command line"))
    try:
        with messages_for_people():
            if not (may_be_new or read_only):
                open_store(places[0], read_only=True).close()  # so that a wrong path makes no file
            with open_store(places[0], read_only=read_only) as store:
                yield store
    finally:
        CALLER.reset(token)


def _command_for(action: str) -> click.Command:
    def run(where: tuple[str, ...], name: str, arm: str | None = None) -> None:
        from .._actions import act, arm_named
        from ._status_text import show_the_run

        with opened(where) as store:
            bandit = store.bandit(name)
            act(bandit, action, None if arm is None else arm_named(arm, bandit.arms))
            show_the_run(name, bandit.run, always=True)

    with_arm = run if action in ("reopen", "restart") else click.argument("arm")(run)
    return click.command(action, help=_ACTIONS[action])(STORE(BANDIT(with_arm)))


@click.command()
@STORE
@BANDIT
@click.argument("text", metavar="JSON")
def define(where: tuple[str, ...], name: str, text: str) -> None:
    """Make a bandit, or change its arms and settings, as the server's PUT does.

    \b
    coroband define site.db ads '{"arms": ["a", "b"], "missing_reward": 0}'
    coroband define site.db ads '{"ceiling": {"b": 0.1}}'
    """
    from .._actions import needs_the_arms, with_arms_named

    try:
        given: Any = json.loads(text)
    except ValueError:
        given = None
    if not isinstance(given, dict):
        raise click.UsageError(f"""give a JSON object, such as '{{"arms": ["a", "b"]}}', not {shown(text)}""")
    with opened(where, may_be_new="arms" in given) as store:
        if needs_the_arms(given):
            given = with_arms_named(given, given["arms"] if "arms" in given else store.bandit(name).arms)
        try:
            bandit = store.bandit(name, update=True, **given)
        except TypeError as error:
            raise ValueError(error) from None
        click.echo(json.dumps({"name": name, "arms": bandit.arms, "settings": bandit.settings}))


@click.command()
@STORE
@BANDIT
@click.option("--key", metavar="KEY")
@click.option("--visitor", metavar="TEXT")
@click.option("--force", metavar="ARM", help="Show this arm, and count nothing.")
def choose(where: tuple[str, ...], name: str, key: str | None, visitor: str | None, force: str | None) -> None:
    """Serve one ticket, and print it as JSON."""
    from .._actions import arm_named

    with opened(where) as store:
        bandit = store.bandit(name)
        it = bandit.choose(key, visitor=visitor, force=None if force is None else arm_named(force, bandit.arms))
        click.echo(json.dumps({"id": it.id, "arm": it.arm, "probability": it.probability, "value": it.value}))


@click.command()
@STORE
@click.argument("goal")
@click.argument("visitor")
@click.option("--amount", type=float, default=1, help="How much, which for a refund is negative. By default, 1.")
@click.option("--event", metavar="ID", help="By which it counts once, however often it is sent.")
def track(where: tuple[str, ...], goal: str, visitor: str, amount: float, event: str | None) -> None:
    """Count what a visitor did, in each bandit that has this goal, and print the receipts as JSON."""
    with opened(where) as store:
        receipts = store.track(goal, visitor, amount, event=event)
        click.echo(json.dumps({"receipts": {name: it.value for name, it in receipts.items()}}))
    if not receipts:
        click.echo(f"No bandit has the goal {shown(goal)}, so nothing was counted.", err=True)


@click.command()
@STORE
@click.argument("visitor")
@click.argument("same_as")
def link(where: tuple[str, ...], visitor: str, same_as: str) -> None:
    """Say that two ids are one person, who keeps the arms that they saw first."""
    with opened(where) as store:
        store.link(visitor, same_as)


@click.command()
@STORE
@BANDIT
def changes(where: tuple[str, ...], name: str) -> None:
    """List what was changed in a bandit, when, and by what."""
    from ._display import show_table

    with opened(where, read_only=True) as store:
        found = store.bandit(name).changes()
    show_table(["UTC", "change", "by"], ([f"{it.time:%Y-%m-%d %H:%M:%S}", it.what, it.by] for it in found))


COMMANDS = [define, choose, track, link, *map(_command_for, _ACTIONS), changes]
