"""One process that answers requests: Hypercorn on trio, with a store of its own."""

import functools
import logging
import math
import multiprocessing
import signal
import socket
import warnings
from typing import Any

import attrs
import trio
from hypercorn.app_wrappers import ASGIWrapper
from hypercorn.config import Config
from hypercorn.trio.tcp_server import TCPServer
from hypercorn.trio.worker_context import WorkerContext

from ..store import open_store
from ._app import App
from ._bandits import Bandits

_logger = logging.getLogger("coroband")
SIGNALS = signal.SIGINT, signal.SIGTERM
_TIME_TO_FINISH = 25  # seconds, a little less than process managers tend to wait before they kill
_BETWEEN_CHORES = 1  # second


@attrs.frozen
class Settings:
    where: str = attrs.field(repr=False)
    token: str | None = attrs.field(repr=False)
    serve_stale: bool


def log_to_the_terminal() -> None:
    logging.basicConfig(format="%(asctime)s [%(process)d] %(levelname)s %(message)s")
    warnings.showwarning = lambda message, *_, **__: _logger.warning("%s", message)


def work(settings: Settings, listener: socket.socket, ready: Any) -> None:
    """Calls `ready` once a signal would be taken calmly, and returns after one."""
    log_to_the_terminal()
    with open_store(settings.where, serve_stale=settings.serve_stale) as store:
        bandits = Bandits(store, settings.serve_stale)
        bandits.tidy()
        trio.run(_serve, bandits, settings.token, listener, ready)


async def _serve(bandits: Bandits, token: str | None, listener: socket.socket, ready: Any) -> None:
    app: Any = App(bandits, token)
    context = WorkerContext(None)
    talk = functools.partial(_talk, ASGIWrapper(app), _config(), context)
    listeners = [trio.SocketListener(trio.socket.from_stdlib_socket(listener))]
    with trio.open_signal_receiver(*SIGNALS) as signals:
        async with trio.open_nursery() as connections:
            async with trio.open_nursery() as running:
                running.start_soon(
                    functools.partial(trio.serve_listeners, talk, listeners, handler_nursery=connections)
                )
                running.start_soon(_do_chores, bandits)
                ready()
                await anext(signals)
                running.cancel_scope.cancel()
            await context.terminated.set()  # idle connections close now, and the others after their replies
            connections.cancel_scope.relative_deadline = _TIME_TO_FINISH


async def _talk(app: ASGIWrapper, config: Config, context: WorkerContext, stream: Any) -> None:
    """Hypercorn's own `serve` lets an error on one connection, such as a garbled upgrade, end all the others."""
    try:
        await TCPServer(app, config, context, {}, stream).run()
    except Exception as error:
        _logger.debug("a connection failed", exc_info=error)


async def _do_chores(bandits: Bandits) -> None:
    parent = multiprocessing.parent_process()
    while parent is None or parent.is_alive():
        await trio.sleep(_BETWEEN_CHORES)
        await trio.to_thread.run_sync(bandits.tidy)
    signal.raise_signal(signal.SIGTERM)  # an orphan would keep the port


def _config() -> Config:
    config = Config()
    config.errorlog, config.include_server_header = _logger, False
    config.keep_alive_timeout = 75  # longer than a proxy's, which would otherwise send into a closing connection
    config.keep_alive_max_requests = 10**9
    config.h11_max_incomplete_size = 2**16  # a name and a key of 1,000 characters each, percent-encoded
    # With a bound, a connection hangs if its body is refused unread. The application takes what comes at once.
    config.max_app_queue_size = math.inf  # type: ignore[assignment]
    return config
