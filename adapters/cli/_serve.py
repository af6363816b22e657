"""`coroband serve`."""

import contextlib
import os

import click

from .._extras import import_extra
from ._options import STORE_VARIABLE, messages_for_people

_NEEDS = ("granian", "jinja2", "msgspec", "prometheus_client")


@click.command()
@click.argument("where", metavar="[STORE]", required=False)
@click.option("--host", default="127.0.0.1", show_default=True, help="Any address but loopback needs a token.")
@click.option(
    "--port", type=click.IntRange(0, 65535), metavar="N", default=8080, show_default=True, help="0 takes a free one."
)
@click.option("--workers", type=click.IntRange(1, 256), metavar="N", default=1, help="Processes that share the port.")
@click.option("--token-file", metavar="FILE", help="A file with the token that may do everything.")
@click.option("--site-token-file", metavar="FILE", help="One with a token that may choose, report and evaluate flags.")
@click.option("--read-token-file", metavar="FILE", help="One with a token that may see figures, pages and metrics.")
@click.option("--allow-origin", metavar="URL", multiple=True, help="Let its pages call the site's routes. Repeat it.")
@click.option(
    "--site-keys", type=click.IntRange(1), metavar="N", default=1000, show_default=True,
    help="The site's token may add a key only to a bandit that has fewer.",
)  # fmt: skip
@click.option(
    "--site-visitors", type=click.IntRange(1), metavar="N", default=100_000, show_default=True,
    help="The most new visitors and previews that the site's token may bring in an hour.",
)  # fmt: skip
@click.option(
    "--keep-alive", type=click.IntRange(1, 86_400), metavar="SECONDS", default=130, show_default=True,
    help="How long an idle connection is kept. It must be longer than your proxy's.",
)  # fmt: skip
@click.option("--serve-stale", is_flag=True, help="While the store is down, go on choosing from what was last known.")
@click.option("--demo", is_flag=True, help="In place of STORE, serve a passing one with simulated visitors.")
def serve(
    where: str | None, host: str, port: int, workers: int, token_file: str | None, site_token_file: str | None,
    read_token_file: str | None, allow_origin: tuple[str, ...], site_keys: int, site_visitors: int, keep_alive: int,
    serve_stale: bool, demo: bool,
) -> None:  # fmt: skip
    """Serve a store's bandits over HTTP, with pages for people.

    STORE is a SQLite file, made if need be, or a Redis or PostgreSQL URL. By default it is COROBAND_STORE,
    which keeps a password off the command line. GET /openapi.json describes the routes.
    """
    where = where if demo else where or os.environ.get(STORE_VARIABLE) or None
    if demo == (where is not None):
        raise click.UsageError(
            f"give either a store, as in `coroband serve bandits.db` or in {STORE_VARIABLE}, or --demo"
        )
    with messages_for_people(), contextlib.ExitStack() as stack:
        for module in _NEEDS:
            import_extra(module, "serve", "the server")
        from ..web import server
        from ..web.demo import simulated_store
        from ..web.handling.guard import Role
        from ..web.handling.origins import checked_origin
        from ..web.worker import Options

        tokens = server.tokens_in({Role.OWNER: token_file, Role.SITE: site_token_file, Role.READER: read_token_file})
        origins = frozenset(map(checked_origin, allow_origin))
        if origins and tokens and Role.SITE not in tokens:
            raise ValueError("a page must not have the full token, so with --allow-origin give --site-token-file too")
        if where is None:
            click.echo("Simulating two days of visitors...", err=True)
            where = stack.enter_context(simulated_store())
        existed = os.path.exists(where)

        def announce(url: str) -> None:
            if not existed and os.path.exists(where):
                click.echo("There was no such file, so this is a new and empty store.", err=True)
            click.echo(f"Serving at {url} until Ctrl-C")

        options = Options(where, tokens, origins, serve_stale, site_keys, site_visitors / workers)
        server.serve(options, host, port, workers, keep_alive, announce)
