"""`Worker`: one process that answers requests, with a store of its own. It is an ASGI application."""

import asyncio
import contextlib
import gc
import logging
import multiprocessing
import os
import signal
import threading
import time
import warnings
from multiprocessing.connection import Connection as Pipe
from typing import TYPE_CHECKING, Any

import attrs

from ..store import Store, StoreError, is_url, open_store
from .handling.bandits import Bandits
from .handling.callers import Load, Site
from .handling.guard import Guard, Role
from .handling.messages import Receive, Request, Send

if TYPE_CHECKING:
    from ._app import App

_logger = logging.getLogger("coroband")
_BETWEEN_CHORES = 1  # second
_LAST_CALL = 3  # seconds
_HEADERS = [
    (b"cache-control", b"no-store"),
    (b"x-content-type-options", b"nosniff"),
    (b"cross-origin-resource-policy", b"same-origin"),
]


@attrs.frozen
class Options:
    where: str = attrs.field(repr=False)
    tokens: dict[Role, str] = attrs.field(repr=False)
    origins: frozenset[str]
    serve_stale: bool
    site_keys: int
    site_visitors: float  # in an hour, for one worker


def log_to_the_terminal() -> None:
    logging.basicConfig(format="%(asctime)s [%(process)d] %(levelname)s %(message)s")
    _logger.setLevel(logging.INFO)
    warnings.showwarning = lambda message, *_, **__: _logger.warning("%s", message)


class Worker:
    _app: "App"

    def __init__(self, options: Options, ready: Pipe) -> None:
        self._options, self._ready, self._load, self._in_hand = options, ready, Load(), 0

    async def __call__(self, scope: dict[str, Any], receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._live(receive, send)
        self._in_hand += 1
        try:
            response = await self._app.respond_to(Request.of(scope), receive)
        finally:
            self._in_hand -= 1
        headers = _HEADERS + [(name.encode(), value.encode("latin-1")) for name, value in response.headers]
        await send({"type": "http.response.start", "status": response.status, "headers": headers})
        await send({"type": "http.response.body", "body": response.body})

    async def _live(self, receive: Receive, send: Send) -> None:
        self._hear_of_signals()
        log_to_the_terminal()
        await receive()
        with contextlib.ExitStack() as closing:
            try:
                self._start(closing)
            except Exception as error:
                return await send({"type": "lifespan.startup.failed", "message": str(error)})
            await send({"type": "lifespan.startup.complete"})
            await self._until_it_is_done(has_ended := asyncio.ensure_future(receive()))
        if not has_ended.done():
            os._exit(0)
        await send({"type": "lifespan.shutdown.complete"})

    async def _until_it_is_done(self, has_ended: asyncio.Future[Any]) -> None:
        """Granian does not wait for a request whose client has gone, and waits for ever on half a header."""
        idle = 0
        while not has_ended.done() and idle < _LAST_CALL:
            await asyncio.wait([has_ended], timeout=1)
            idle = idle + 1 if self._load.is_stopping and not self._in_hand else 0
        while self._in_hand:  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    def _start(self, closing: contextlib.ExitStack) -> None:
        from ._app import App  # which the parent process has no use for

        options, is_over, store = self._options, threading.Event(), closing.enter_context(self._open_the_store())
        (bandits := Bandits(store, options.serve_stale)).tidy()
        (chores := threading.Thread(target=_do_chores, args=(bandits, is_over), daemon=True)).start()
        closing.callback(chores.join)
        closing.callback(is_over.set)
        guard, site = Guard(options.tokens, options.origins), Site(options.site_keys, options.site_visitors)
        self._app = App(bandits, guard, site, self._load, is_remote=is_url(options.where))
        gc.freeze()  # or each full collection would hold up requests for some 30 ms
        with contextlib.suppress(OSError):  # only the first workers are waited for
            self._ready.send(True)

    def _open_the_store(self) -> Store:
        """One that replaces another in an outage must wait, since Granian ends all the workers if one cannot start."""
        while True:
            try:
                return open_store(self._options.where, serve_stale=self._options.serve_stale)
            except StoreError as error:
                if self._load.is_stopping or _is_an_orphan():
                    raise
                _logger.warning("a new worker is waiting, since %s", error)
                time.sleep(_BETWEEN_CHORES)

    def _hear_of_signals(self) -> None:
        """Ctrl-C is left to the parent, which passes it on as SIGTERM. Two signals at once can hang Granian."""

        def stop_the_readers(*arguments: Any) -> None:
            self._load.is_stopping = True
            if callable(finish_the_rest):
                finish_the_rest(*arguments)

        finish_the_rest = signal.signal(signal.SIGTERM, stop_the_readers)
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def _do_chores(bandits: Bandits, is_over: threading.Event) -> None:
    while not is_over.wait(_BETWEEN_CHORES):
        if _is_an_orphan():  # which would keep the port
            return signal.raise_signal(signal.SIGTERM)
        bandits.tidy()


def _is_an_orphan() -> bool:
    return (parent := multiprocessing.parent_process()) is not None and not parent.is_alive()
