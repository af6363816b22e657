"""Coming between a store and its database, with no knowledge of the store's inside."""

import contextlib
import itertools
import select
import socket
import socketserver
import sqlite3
import sys
import threading


@contextlib.contextmanager
def before_each_query(act):
    """Calls `act()` whenever this thread turns to a database: a socket, a pool, or SQLite outside a transaction.

    What `act` raises comes out of that call, and ends the watch.
    """

    def watch(frame, event, function):
        if event == "call" and frame.f_code.co_name == "getconn":  # psycopg's pool
            act()
        if event != "c_call":
            return
        owner, name = getattr(function, "__self__", None), function.__name__
        if isinstance(owner, sqlite3.Connection | sqlite3.Cursor):
            if name.startswith("execute") and not getattr(owner, "connection", owner).in_transaction:
                act()
        elif isinstance(owner, socket.socket) and name.startswith(("connect", "send")):
            act()

    earlier = sys.getprofile()
    sys.setprofile(watch)
    try:
        yield
    finally:
        sys.setprofile(earlier)


@contextlib.contextmanager
def before_query(number, act):
    """Only before the query of that number, from 0. It gives a list, which is empty if there were not so many."""
    numbers, acted = itertools.count(), []
    with before_each_query(lambda: next(numbers) == number and acted.append(act())):
        yield acted


@contextlib.contextmanager
def losing_each_first_reply(port):
    """A proxy for the Redis on that port, which hangs up in place of answering every other script that was run.

    So each call of a lone client is carried out, and then sent again. It gives its URL, and the scripts so treated.
    """
    turns, lost = itertools.cycle([True, False]), []

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)) as server:
                client, asked = self.request, b""
                while data := (ready := select.select([client, server], [], [])[0][0]).recv(1 << 16):
                    if ready is client:
                        asked += data
                        server.sendall(data)
                    elif b"EVAL" in asked and not data.startswith(b"-NOSCRIPT") and next(turns):
                        lost.append(asked)
                        return
                    else:
                        asked = b""
                        client.sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as proxy:
        proxy.daemon_threads = True
        threading.Thread(target=proxy.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"redis://127.0.0.1:{proxy.server_address[1]}", lost
        finally:
            proxy.shutdown()
