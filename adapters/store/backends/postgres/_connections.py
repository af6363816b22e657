"""Reach PostgreSQL: each call is one statement, in one round trip and a transaction of its own.

It keeps nothing in a session, not even a prepared statement, so PgBouncer may give each call to another. It goes
through psycopg's `pq`, since only there can a wait for a hung server be cut short. A call is a series of tries, and one
that loses its connection closes the pool too, whose other connections are likely as bad.
"""

import contextlib
import math
import os
import selectors
import threading
import time
from collections.abc import Sequence
from typing import Any

import psycopg
from psycopg import pq
from psycopg_pool import ConnectionPool, PoolClosed, PoolTimeout

from ...._forks import after_fork
from ...backend_interface import StoreError, Unavailable, closed_error
from ._errors import Failure, from_connecting, from_reply
from ._url import Url

Value = bytes | int | str | bool | None
_BOOL, _BYTEA, _BIGINT, _TEXT = 16, 17, 20, 25  # the types' OIDs
_MOST_CONNECTIONS = 8
_FIRST_PAUSE, _LONGEST_PAUSE = 0.005, 0.25  # seconds
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)

_of_the_parent: list[object] = []  # pools that a fork has copied, which must never be closed or collected here


class Connections:
    """It connects on first use. Any thread may call it, before or after a fork."""

    def __init__(self, url: Url, timeout: float) -> None:
        self.place, self._timeout, self._is_closed = f"the store at {url!r}", timeout, False
        wait = os.environ.get("PGCONNECT_TIMEOUT", math.ceil(timeout / 4))  # for each host
        ours: dict[str, Any] = {"connect_timeout": wait, "fallback_application_name": "coroband"}
        self._options: dict[str, Any] = ours | url.options | {"client_encoding": "UTF8", "autocommit": True}
        self._lock, self._process = threading.Lock(), os.getpid()
        self._pool: ConnectionPool | None = None
        after_fork(self._leave_the_parents_pool, self._lock)

    def run(self, query: str, *values: Value, again: Sequence[Value] | None = None) -> list[tuple[Any, ...]]:
        """One that writes gives `again`, which is sent in place of `values` once a try may have been carried out."""
        deadline, pause, is_in_doubt = time.monotonic() + self._timeout, _FIRST_PAUSE, False
        while True:
            try:
                return self._try(query, again if is_in_doubt and again is not None else values)
            except Failure as failure:
                is_in_doubt = is_in_doubt or (failure.was_sent and again is not None)
                if not failure.is_worth_another_try or (left := deadline - time.monotonic()) <= 0:
                    raise self._error(failure, is_in_doubt) from None
            time.sleep(min(pause, left))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def close(self) -> None:
        with self._lock:
            self._is_closed, pool, self._pool = True, self._pool, None
        if pool and self._process == os.getpid():
            pool.close()

    def _try(self, query: str, values: Sequence[Value]) -> list[tuple[Any, ...]]:
        if self._process != os.getpid():  # servers written in C may not run the fork hooks
            self._leave_the_parents_pool()
        pool = self._pool or self._open_a_pool()
        try:
            connection = pool.getconn(self._timeout / 2)
        except (PoolTimeout, PoolClosed):
            self._give_up_on(pool)
            raise Failure("no connection was free", "is the server up?", is_worth_another_try=True) from None
        try:
            rows = _rows(_exchange(connection.pgconn, query, values, time.monotonic() + self._timeout / 2))
        except BaseException as error:
            if isinstance(error, Failure) and not error.needs_a_new_connection:
                pool.putconn(connection)
            else:
                threading.Thread(target=self._cancel, args=[connection], name="coroband cancel", daemon=True).start()
                self._give_up_on(pool)
            raise
        pool.putconn(connection)
        return rows

    def _open_a_pool(self) -> ConnectionPool:
        """Its first connection is made here, since a pool connects in the background, and hides why it cannot."""
        if self._is_closed:
            raise closed_error()
        first = [self._connect()]

        class Pooled(psycopg.Connection[Any]):
            @classmethod
            def connect(cls, *_: Any, **__: Any) -> Any:
                try:
                    return first.pop()
                except IndexError:
                    return connect()

        connect, wait = self._connect, self._timeout
        with self._lock:
            if self._pool is None and not self._is_closed:
                self._pool = ConnectionPool(
                    connection_class=Pooled, min_size=1, max_size=_MOST_CONNECTIONS, num_workers=1, open=True,
                    reconnect_timeout=wait,
                )  # fmt: skip
            else:
                first.pop().close()
            if self._pool is None:
                raise closed_error()
            return self._pool

    def _connect(self) -> psycopg.Connection[Any]:
        """In a thread, since libpq's shortest time-out is two seconds for each host."""
        outcome: list[psycopg.Connection[Any] | Failure] = []

        def connect() -> None:
            try:
                outcome.append(psycopg.connect(**self._options))
            except (psycopg.Error, UnicodeError) as error:
                outcome.append(from_connecting(str(error)))
            if outcome[0] is gave_up and not isinstance(outcome[-1], Failure):
                outcome[-1].close()

        gave_up = Failure("it could not connect in time", "is the server up?", is_worth_another_try=True)
        (thread := threading.Thread(target=connect, name="coroband connect", daemon=True)).start()
        thread.join(self._timeout * 0.9)
        outcome.append(gave_up)
        if isinstance(outcome[0], Failure):
            raise outcome[0]
        return outcome[0]

    def _cancel(self, connection: psycopg.Connection[Any]) -> None:
        """A session that waits for a lock does not notice that its client has gone. It would stay, and run later."""
        with contextlib.closing(connection), contextlib.suppress(psycopg.Error):
            connection.cancel_safe(timeout=self._timeout)

    def _give_up_on(self, pool: ConnectionPool) -> None:
        """Closing it waits for any connection that it is making, which this call cannot."""
        with self._lock:
            if self._pool is pool:
                self._pool = None
                threading.Thread(target=pool.close, args=[self._timeout], name="coroband close", daemon=True).start()

    def _leave_the_parents_pool(self) -> None:
        _of_the_parent.append(self._pool)
        self._pool, self._process = None, os.getpid()

    def _error(self, failure: Failure, is_in_doubt: bool) -> StoreError:
        doubt = ", and the call may or may not have counted" if is_in_doubt else ""
        waited = f"did not answer in {self._timeout:g} s ({failure})"
        what = waited if failure.is_worth_another_try else f"refused the call: {failure}"
        error = (Unavailable if failure.is_an_outage else StoreError)(f"{self.place} {what}{doubt}; {failure.advice}")
        vars(error)["code"] = failure.code
        return error


def _exchange(connection: pq.abc.PGconn, query: str, values: Sequence[Value], deadline: float) -> pq.abc.PGresult:
    was_sent, results = False, []
    try:
        with _Selector() as selector:
            selector.register(socket := connection.socket, selectors.EVENT_READ)
            if selector.select(0):  # to find only after sending that it was closed would put the call in doubt
                connection.consume_input()
                connection.consume_input()
            was_sent = True
            types, encoded = [_TYPES[type(it)] for it in values], list(map(_encoded, values))
            connection.send_query_params(query.encode(), encoded, types, [1] * len(values), 1)
            while connection.flush():
                selector.modify(socket, selectors.EVENT_READ | selectors.EVENT_WRITE)
                _wait(connection, selector, deadline)
                selector.modify(socket, selectors.EVENT_READ)
            while True:
                while connection.is_busy():
                    _wait(connection, selector, deadline)
                if (result := connection.get_result()) is None:
                    break
                results.append(result)
    except (psycopg.OperationalError, TimeoutError) as error:
        raise Failure.of_the_network(str(error), was_sent) from None
    for result in results:  # the commit's error comes after the statement's rows
        if result.status == pq.ExecStatus.FATAL_ERROR:
            fields = pq.DiagnosticField.SQLSTATE, pq.DiagnosticField.MESSAGE_PRIMARY
            raise from_reply(*((result.error_field(it) or b"").decode(errors="replace") for it in fields))
    return results[-1]


def _wait(connection: pq.abc.PGconn, selector: selectors.BaseSelector, deadline: float) -> None:
    if not selector.select(max(deadline - time.monotonic(), 0)):
        raise TimeoutError("no reply came")
    connection.consume_input()


_TYPES = {bool: _BOOL, bytes: _BYTEA, int: _BIGINT, str: _TEXT, type(None): 0}


def _encoded(value: Value) -> bytes | None:
    if isinstance(value, int):
        return value.to_bytes(1 if isinstance(value, bool) else 8, signed=True)
    return value.encode() if isinstance(value, str) else value


def _rows(result: pq.abc.PGresult) -> list[tuple[Any, ...]]:
    """Any column that is not bytes or text is a whole number, or a truth that passes for one."""
    types = [result.ftype(it) for it in range(result.nfields)]
    return [
        tuple(_decoded(result.get_value(row, column), type) for column, type in enumerate(types))
        for row in range(result.ntuples)
    ]


def _decoded(value: bytes | None, type: int) -> Value:
    if value is None or type == _BYTEA:
        return value
    return value.decode() if type == _TEXT else int.from_bytes(value, signed=True)
