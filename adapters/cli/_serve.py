"""`coroband serve`."""

import contextlib
import os

import click

from .._extras import import_extra
from ._options import messages_for_people

_NEEDS = ("starlette", "hypercorn", "jinja2", "msgspec", "prometheus_client")


@click.command()
@click.argument("where", metavar="[STORE]", required=False)
@click.option("--host", default="127.0.0.1", show_default=True, help="Any address but loopback needs a token.")
@click.option(
    "--port", type=click.IntRange(0, 65535), metavar="N", default=8080, show_default=True, help="0 takes a free one."
)
@click.option("--workers", type=click.IntRange(1, 256), metavar="N", default=1, help="Processes that share the port.")
@click.option("--token-file", metavar="FILE", help="A file with the token that every request must then give.")
@click.option("--serve-stale", is_flag=True, help="While the store is down, go on choosing from what was last known.")
@click.option("--demo", is_flag=True, help="In place of STORE, serve a passing one with simulated visitors.")
def serve(
    where: str | None, host: str, port: int, workers: int, token_file: str | None, serve_stale: bool, demo: bool
) -> None:
    """Serve a store's bandits over HTTP, with pages for people.

    STORE is a SQLite file, which is made if need be, or a Redis URL. GET /openapi.json describes the routes.
    """
    if demo == (where is not None):
        raise click.UsageError("give either a store, as in `coroband serve bandits.db`, or --demo")
    with messages_for_people(), contextlib.ExitStack() as stack:
        for module in _NEEDS:
            import_extra(module, "serve", "the server")
        from ..web import server
        from ..web.demo import simulated_store

        if where is None:
            click.echo("Simulating two days of visitors...", err=True)
            where = stack.enter_context(simulated_store())
        existed = os.path.exists(where)

        def announce(url: str) -> None:
            if not existed and os.path.exists(where):
                click.echo("There was no such file, so this is a new and empty store.", err=True)
            click.echo(f"Serving at {url} until Ctrl-C")

        server.serve(where, host, port, workers, token_file, serve_stale, announce)
