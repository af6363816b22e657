"""Reach Redis: one server, a primary that may be replaced, or a cluster.

A call is a series of tries. Each finds the server, borrows a connection and sends. After a Setback the call pauses,
asks where the key is now, and tries again. No try begins after the time-out. One that has begun may go on for nearly
as long again, since a first call to a distant server takes several round trips. No one wait is over half the time-out,
so that a dead connection leaves time for a fresh one.

Above each piece of this package that does a job of redis-py's, a comment names the test that redis-py alone fails.
"""

import hashlib
import logging
import re
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from ...._extras import import_extra
from ...backend_interface import StoreError, Unavailable
from ._call import Call
from ._errors import LASTS_A_WHILE, RIGHTS, Denial, Failure, Refusal, Setback
from ._url import Address, read_url

if TYPE_CHECKING:
    from ._routes import Route

T = TypeVar("T")
_log = logging.getLogger("coroband")
_FIRST_PAUSE, _LONGEST_PAUSE = 0.005, 0.25  # seconds
_OVERRUN = 1.9  # time-outs, by which all waiting ends
_FOR_A_CHECK = 1.1  # time-outs. Over one, since connecting needs room for a whole wait, which a URL may make as long


class Link:
    """It connects on first use. Any thread may call it, before or after a fork."""

    def __init__(self, url: str, timeout: float, read_only: bool) -> None:
        parts = read_url(url)
        import_extra("redis", "redis", "a store on Redis")
        from ._routes import Router  # which imports redis

        self.place, self._timeout = f"the store at {parts}", timeout
        self._warnings = _Warnings(self.place)
        self._router = Router(parts, timeout, read_only, self._warnings.about_eviction)
        self._digests: dict[str, bytes] = {}  # of the scripts that have been sent whole

    def run(
        self,
        script: str,
        keys: Sequence[str],
        args: Sequence[bytes | int | str],
        *,
        again: Sequence[bytes | int | str] | None = None,
        names_server: bool = False,
    ) -> Any:
        """Run a Lua script on keys of one slot.

        One that writes gives `again`, which is sent in place of `args` once an earlier try may have been carried out.
        With `names_server`, a last argument is added: a number that changes when the server restarts or is replaced.
        """

        def attempt(route: "Route", call: Call) -> Any:
            call.script, call.names_server = script, names_server
            ask, address = self._router.ask, route.owner(keys)
            rest = len(keys), *keys, *(again if call.is_in_doubt and again is not None else args)
            try:
                if digest := self._digests.get(script):
                    try:
                        return ask(route, address, call, (b"EVALSHA", digest, *rest))
                    except Refusal as refusal:
                        if refusal.code != "NOSCRIPT":
                            raise
                self._digests[script] = hashlib.sha1(script.encode(), usedforsecurity=False).hexdigest().encode()
                return ask(route, address, call, ("EVAL", script, *rest))  # which loads it, with no right to SCRIPT
            except Setback as setback:
                if setback.code != "ASK":  # the slot is on the move, and these keys have gone
                    raise
                return ask(route, setback.redirection(address), call, ("ASKING",), ("EVAL", script, *rest))

        return self._patiently(attempt, writes=again is not None)

    def time(self) -> float | None:
        """The server's clock in seconds, or None if this user may not ask."""

        def attempt(route: "Route", call: Call) -> float | None:
            try:
                seconds, microseconds = self._router.ask(route, route.home, call, ("TIME",))
            except Denial:
                self._warnings.once(
                    "clock", f"will not tell the time, so workers use their own clocks; allow +time, and {RIGHTS}"
                )
                return None
            return int(seconds) + int(microseconds) / 1e6

        return self._patiently(attempt)

    def scan(self, pattern: str) -> Iterator[bytes]:
        """The names of the keys that match, on all primaries. A name may come more than once."""
        finished: set[Address] = set()
        cursors: dict[Address, bytes] = {}

        def attempt(route: "Route", call: Call) -> list[bytes] | None:
            if call.has_failed:  # a cursor means nothing to a server that has restarted or been replaced
                cursors.clear()
            if (address := next((it for it in route.primaries() if it not in finished), None)) is None:
                return None
            command = "SCAN", cursors.get(address, b"0"), "MATCH", pattern, "COUNT", 1000
            cursors[address], names = self._router.ask(route, address, call, command)
            if cursors[address] == b"0":
                finished.add(address)
            return list(names)

        names = self._patiently(attempt, is_lost=True)  # a cluster may have grown, with no call to show it
        while names is not None:
            yield from names
            names = self._patiently(attempt)

    def is_a_cluster(self) -> bool:
        """If so, one script can reach only the keys of one slot."""
        route = self._router.route or self._patiently(lambda route, _: route)
        return bool(route.owners)

    def close(self) -> None:
        self._router.close()

    # redis-py's retries send the same arguments again, and so may count a write twice
    # (test_other_arguments_are_sent_only_after_a_try_that_may_have_counted).
    def _patiently(self, attempt: Callable[["Route", Call], T], *, writes: bool = False, is_lost: bool = False) -> T:
        router, start, pause = self._router, time.monotonic(), _FIRST_PAUSE
        deadline, call = start + self._timeout, Call(start + _OVERRUN * self._timeout)
        if start > router.check_at:
            router.check(start + _FOR_A_CHECK * self._timeout)
        while True:
            try:
                route = router.route
                if route is None or is_lost:
                    route = router.find(deadline, call.limit)
                return attempt(route, call)
            except Failure as failure:
                if isinstance(failure, Refusal) or (left := deadline - time.monotonic()) <= 0:
                    raise self._error(failure, writes and call.is_in_doubt) from None
            is_lost = call.has_failed = True
            time.sleep(min(pause, left))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _error(self, failure: Failure, is_in_doubt: bool) -> StoreError:
        doubt = ", and the call may or may not have counted" if is_in_doubt else ""
        if isinstance(failure, Setback):
            waited = f"did not answer in {self._timeout:g} s"
            return Unavailable(f"{self.place} {waited} ({failure}){doubt}; {failure.advice}")
        return (Unavailable if failure.code in LASTS_A_WHILE else StoreError)(f"{self.place} {failure}{doubt}")


class _Warnings:
    def __init__(self, place: str) -> None:
        self._place = place
        self._given: dict[str, object] = {}

    def once(self, topic: str, text: str) -> None:
        if self._given.setdefault(topic, mine := object()) is mine:  # one step, so only one thread wins
            _log.warning("%s %s", self._place, text)

    def about_eviction(self, server: str, info: bytes) -> None:
        policy = re.search(rb"^maxmemory_policy:(allkeys-\w+)", info, re.MULTILINE)
        if policy and re.search(rb"^maxmemory:[1-9]", info, re.MULTILINE):
            self.once(
                "eviction",
                f"may lose tickets and what it has learnt when memory is full, since {server} has "
                f"maxmemory-policy {policy[1].decode()}; use noeviction or a volatile-* policy",
            )
