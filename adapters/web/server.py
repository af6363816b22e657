"""Starting the server: its address, its tokens, and Granian, which speaks HTTP and keeps the workers running."""

import contextlib
import functools
import logging
import multiprocessing
import os
import re
import signal
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from multiprocessing.connection import Connection as Pipe

from granian import Granian
from granian.constants import Interfaces
from granian.http import HTTP1Settings, HTTP2Settings
from granian.log import LogLevels

from coroband._checks import shown

from ..store import LONGEST_TEXT, StoreError, is_url, open_store
from .handling.guard import Role, is_loopback
from .handling.metrics import FOLDER_VARIABLE
from .handling.reading import LONGEST_HEAD
from .worker import Options, Worker, log_to_the_terminal

_logger = logging.getLogger("coroband")
_MAKE_A_TOKEN = "make one with: openssl rand -hex 32 > token.txt"
_GOOD_TOKEN = 16  # characters
_BACKLOG = 2048
_TIME_TO_FINISH = 25  # seconds, a little less than process managers tend to wait before they kill
_OPEN_FILES, _FEW_OPEN_FILES = 2**16, 4096
_INTO_OUR_LOG = {"loggers": {"_granian": {"propagate": True}}}


def serve(
    options: Options, host: str, port: int, workers: int, keep_alive: int, announce: Callable[[str], None]
) -> None:
    """Until SIGTERM or Ctrl-C. `announce` is given the server's URL when it is ready."""
    if workers > 1 and options.where == ":memory:":
        raise ValueError("workers cannot share a store in memory; give a file, or leave out --workers")
    with _reserved(host, port, has_token=bool(options.tokens)) as (address, port), _shared_metrics(workers):
        open_store(options.where, serve_stale=options.serve_stale).close()  # a wrong address should fail once, and here
        log_to_the_terminal()
        _allow_many_connections()
        server = Granian(
            "coroband", address, port, interface=Interfaces.ASGI, workers=workers, websockets=False, backlog=_BACKLOG,
            backpressure=_BACKLOG, respawn_failed_workers=True, workers_kill_timeout=_TIME_TO_FINISH,
            http1_settings=HTTP1Settings(header_read_timeout=1000 * keep_alive, max_buffer_size=2 * LONGEST_HEAD),
            http2_settings=HTTP2Settings(keep_alive_interval=1000 * keep_alive, max_headers_size=2 * LONGEST_HEAD),
            log_level=LogLevels.error, log_dictconfig=_INTO_OUR_LOG,
        )  # fmt: skip
        if sys.platform != "win32":
            server.on_startup(functools.partial(_stop_on_a_hangup, signal.getsignal(signal.SIGHUP) is signal.SIG_IGN))
        hear, tell = multiprocessing.Pipe(duplex=False)
        threading.Thread(target=_when_ready, args=(hear, workers, address, port, announce), daemon=True).start()
        server.serve(target_loader=functools.partial(Worker, options, tell), wrap_loader=False)
        if workers > 1 and not is_url(options.where):
            # SQLite moves its log into the file when the last connection closes, and of two at once neither is last.
            with contextlib.suppress(StoreError):
                open_store(options.where).close()


def tokens_in(files: Mapping[Role, str | None]) -> dict[Role, str]:
    tokens = {role: _token_in(path) for role, path in files.items() if path is not None}
    if len(set(tokens.values())) < len(tokens):
        raise ValueError(f"two token files have the same token, but each needs its own; {_MAKE_A_TOKEN}")
    return tokens


def _token_in(path: str) -> str:
    with open(path, "rb") as file:
        saved = file.read(4 * LONGEST_TEXT)
    token = saved.decode("utf-16" if saved.startswith(b"\xff\xfe") else "utf-8-sig", "replace").strip()
    if not re.fullmatch(f"[ -~]{{1,{LONGEST_TEXT}}}", token):
        rule = f"one line of 1 to {LONGEST_TEXT:,} ASCII characters"
        raise ValueError(f"the token file {shown(path)} must have {rule}; {_MAKE_A_TOKEN}")
    if len(token) < _GOOD_TOKEN:
        _logger.warning("a token of under %d characters can be guessed; %s", _GOOD_TOKEN, _MAKE_A_TOKEN)
    return token


@contextlib.contextmanager
def _reserved(host: str, port: int, *, has_token: bool) -> Iterator[tuple[str, int]]:
    """The address and a port that no other server has. Each worker binds for itself, and would share one in use."""
    with contextlib.ExitStack() as stack:
        try:
            family, *_, address = min(socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM))  # IPv4 first
            if not (has_token or is_loopback(str(address[0]))):
                raise ValueError(
                    f"other machines could reach {shown(host)}, so it needs a token, in --token-file; {_MAKE_A_TOKEN}"
                )
            reservation = stack.enter_context(socket.socket(family))
            reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, sys.platform != "win32")
            reservation.bind(address)
            taken = reservation.getsockname()[:2]
            if sys.platform == "linux":  # against one that is starting too, and does not listen yet
                stack.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0coroband {taken[0]} {taken[1]}")
        except OSError as error:
            reason = error.strerror if isinstance(error, socket.gaierror) else os.strerror(error.errno or 0)
            raise OSError(
                f"cannot listen on {shown(host)}, port {port}: {reason}; give another --host or --port"
            ) from None
        if sys.platform != "linux":  # only there can a worker bind beside it
            reservation.close()
        yield taken


@contextlib.contextmanager
def _shared_metrics(workers: int) -> Iterator[None]:
    if workers == 1:
        yield
        return
    with tempfile.TemporaryDirectory(prefix="coroband-metrics-") as folder:
        os.environ[FOLDER_VARIABLE] = folder
        try:
            yield
        finally:
            del os.environ[FOLDER_VARIABLE]


def _allow_many_connections() -> None:
    """Each is an open file, of which a process may usually have only 1,024 unless it asks."""
    if sys.platform == "win32":
        return
    import resource

    now, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in _OPEN_FILES, most, _OPEN_FILES // 8:  # macOS refuses much that its `most` allows
        if 0 <= now < wanted:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, most))
                now = wanted
    if 0 <= now < _FEW_OPEN_FILES:
        _logger.warning("a worker may have only %d connections, and further ones wait; raise `ulimit -n`", now)


def _stop_on_a_hangup(is_ignored: bool) -> None:
    """Granian would restart the workers, and outlive its terminal."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN if is_ignored else lambda *_: signal.raise_signal(signal.SIGTERM))


def _when_ready(hear: Pipe, workers: int, address: str, port: int, announce: Callable[[str], None]) -> None:
    try:
        for _ in range(workers):
            hear.recv()
    except EOFError:  # it has stopped already
        return
    while True:  # they listen a moment later
        with contextlib.suppress(ConnectionRefusedError), socket.create_connection((address, port)):
            break
        time.sleep(0.01)
    announce(f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}")
