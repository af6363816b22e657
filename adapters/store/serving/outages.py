"""For `serve_stale`: what a store does while its database is down.

Requests go on without it. A thread tries it now and then, and when it answers, each bandit first records the outage,
so that the tickets which it spoilt are written off, and then sends the reports that it has held.
"""

import logging
import threading
from collections import deque
from collections.abc import Callable

from coroband._checks import shown

from ..._forks import after_fork
from ..._text import counted
from ...tickets.life import Receipt
from ..backend_interface import StoreError, Unavailable
from ..definition import edits
from ..definition.cache import DefinitionCache
from ..definition.record import Outage

_logger = logging.getLogger("coroband")
_PAUSE = 0.25  # seconds between tries
_MOST_HELD = 10_000  # reports, for each bandit


class Missed:
    """What one bandit could not tell the store."""

    def __init__(self, cache: DefinitionCache) -> None:
        self._cache, self._lock = cache, threading.Lock()
        self._clear()
        after_fork(self._clear, self._lock)

    def _clear(self) -> None:
        self._since: int | None = None
        self._has_lost_reports = False
        self.served, self._reports = 0, deque[Callable[[], Receipt]]()

    def note_stale_tickets(self, tickets: int) -> None:
        with self._lock:
            self._begin()
            self.served += tickets

    def note_a_request(self) -> None:
        """That could not be met, so the outage is this bandit's too."""
        with self._lock:
            self._begin()

    def hold(self, send: Callable[[], Receipt] | None) -> None:
        """A report or a cancel, to be sent later. None is a report that could not even be made."""
        with self._lock:
            self._begin()
            if send and len(self._reports) < _MOST_HELD:
                self._reports.append(send)
            else:
                self._has_lost_reports = True

    def _begin(self) -> None:
        self._since = self._cache.now() if self._since is None else self._since

    def catch_up(self) -> None:
        """If the database is still down, what it could not tell is kept for the next time."""
        try:
            self._tell()
        except Unavailable:
            raise
        except (StoreError, ValueError) as error:  # its own requests will meet this too
            name = shown(self._cache.definition.name)
            _logger.error("what was held for the bandit %s is lost, since %s", name, error)
            self._clear()

    def _tell(self) -> None:
        with self._lock:
            since, served, held, has_lost = self._since, self.served, len(self._reports), self._has_lost_reports
        if since is None:
            return
        outage = Outage(since, max(self._cache.now(), since), has_lost)
        self._cache.amend(lambda known: edits.with_outage(known, outage, served))
        with self._lock:
            self.served -= served
        refused = 0
        for _ in range(held):
            refused += self._reports[0]() in (Receipt.EXPIRED, Receipt.UNKNOWN)
            self._reports.popleft()
        with self._lock:
            if not (self.served or self._reports) and has_lost == self._has_lost_reports:
                self._since, self._has_lost_reports = None, False
        if served or held:
            lost = f", of which {refused:,} came too late or were unknown" * bool(refused)
            lost += "; others may have been lost" * has_lost
            stale, name = counted(served, "stale ticket"), shown(self._cache.definition.name)
            _logger.warning("the bandit %s served %s, and held %s%s", name, stale, counted(held, "report"), lost)


class CircuitBreaker:
    """While `is_down`, requests leave the database alone."""

    def __init__(self, catch_up: Callable[[], None]) -> None:
        self._catch_up, self._lock, self._closed = catch_up, threading.Lock(), threading.Event()
        self._thread: threading.Thread | None = None
        self.is_down = self._is_behind = False
        after_fork(self._start_afresh, self._lock)

    def begin(self, error: Unavailable) -> None:
        with self._lock:
            if not self.is_down:
                _logger.warning("serving from the last splits that this process knew, since %s", error)
            self.is_down = True
        self.keep_trying()

    def keep_trying(self) -> None:
        """There is something to catch up on."""
        with self._lock:
            self._is_behind = True
            if self._thread is None and not self._closed.is_set():
                self._thread = threading.Thread(target=self._try_until_back, name="coroband reconnect", daemon=True)
                self._thread.start()

    def close(self) -> None:
        self._closed.set()
        if thread := self._thread:
            thread.join()
        self.is_down = False  # so that requests find the store closed

    def _try_until_back(self) -> None:
        while not self._closed.wait(_PAUSE):
            try:
                self._catch_up()
                if self.is_down:
                    _logger.warning("the store is back")
                self.is_down = self._is_behind = False
                self._catch_up()  # on what came meanwhile
            except Unavailable as error:
                self.begin(error)
            except StoreError:
                _logger.exception("the store is back, but cannot be used")
                self.is_down = self._is_behind = False  # so that requests meet the error too
            with self._lock:
                if not (self.is_down or self._is_behind):
                    self._thread = None
                    return

    def _start_afresh(self) -> None:
        self._thread, self.is_down, self._closed = None, False, threading.Event()
