"""The commands that move a store, and that shrink it."""

import os
import time

import click

from .._text import counted
from ._life import BANDIT, STORE, opened
from ._options import STORE_VARIABLE, messages_for_people

_BETWEEN_LINES = 2  # seconds


@click.command()
@click.argument("source", metavar="[FROM]", nargs=-1)
@click.argument("target", metavar="TO")
@click.option("--draft", is_flag=True, help="Copy all but the bandits' definitions, so that the real copy is quick.")
def copy(source: tuple[str, ...], target: str, draft: bool) -> None:
    """Copy all of a store's bandits to another, with all that they know. It never overwrites a bandit.

    Each store is a SQLite file, or a Redis or PostgreSQL URL. To move a site, stop its workers first. For a backup,
    give a new file as TO. If it is killed, run it again.
    """
    from ..store import copy_store

    shown_at = time.monotonic()

    def show(count: int) -> None:
        nonlocal shown_at
        if time.monotonic() > shown_at + _BETWEEN_LINES:
            shown_at = time.monotonic()
            click.echo(f"{count:,} records so far", err=True)

    source = source or tuple(filter(None, [os.environ.get(STORE_VARIABLE)]))
    if len(source) != 1 or target == ":memory:":
        raise click.UsageError(f"give the store to copy, or set {STORE_VARIABLE}, and then a file or URL to copy it to")
    if source[0] == target:
        raise click.UsageError("FROM and TO are the same store")
    with messages_for_people():
        done = copy_store(source[0], target, is_a_draft=draft, progress=show)
    what = f"{counted(done.bandits, 'bandit')}, in {counted(done.rows + done.visits, 'record')}"
    if draft:
        click.echo(f"Drafted {what}. To finish, stop the workers and run this without --draft.")
    elif done.bandits and not done.rows + done.visits:
        click.echo(f"The second store has {counted(done.bandits, 'bandit')}, just as the first does.")
    else:
        click.echo(f"Copied and checked {what}.")
    if done.was_in_use and not draft:
        click.echo(
            "Warning: the first store was in use meanwhile, so the copy lacks its latest tickets and rewards. That "
            "will do for a backup. For a move, stop the workers, and copy to an empty store.",
            err=True,
        )


@click.command("drop-idle-keys")
@STORE
@BANDIT
@click.option("--idle-for", required=True, metavar="30d", help="The time with no request, such as 12h, 30d or 8w.")
def drop_idle_keys(where: tuple[str, ...], name: str, idle_for: str) -> None:
    """Delete a bandit's keys that have been idle, and have no ticket pending. Their totals stay in its history."""
    from ..tables.cells.times import seconds_of

    with opened(where) as store:
        dropped = store.bandit(name).drop_idle_keys(seconds_of(idle_for, "--idle-for"))
    click.echo(f"Deleted {counted(dropped, 'idle key')}.")
