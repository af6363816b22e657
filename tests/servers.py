"""Real Redis servers on loopback, from the redis-server on the PATH or the one that `make test` got."""

import contextlib
import select
import shutil
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import redis


def executable():
    found = shutil.which("redis-server") or shutil.which("redis-server", path=Path(sys.executable).parent)
    if found is None:
        raise FileNotFoundError("there is no redis-server on the PATH; install one, or run `make redis-server`")
    return found


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def free_port():
    """One whose cluster bus port, 10,000 higher, is free too."""
    while True:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1] - 10_000
            with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
                return port


class Server:
    def __init__(self, folder, *options):
        Path(folder).mkdir(exist_ok=True)
        self.port, self._options = free_port(), ["--dir", str(folder), "--save", "", *options]
        self.url, self._process = f"redis://127.0.0.1:{self.port}", None
        self.client = redis.Redis("127.0.0.1", self.port, retry=None, protocol=2)

    def start(self):
        self._process = subprocess.Popen([executable(), *self._arguments()], stdout=subprocess.DEVNULL)
        try:
            wait_until(self._answers)
        except BaseException:
            self.kill()
            raise
        return self

    def _arguments(self):
        return ["--bind", "127.0.0.1", "--port", str(self.port), *self._options]

    def _answers(self):
        assert self._process.poll() is None
        try:
            return self.client.ping()
        except redis.ConnectionError as error:
            return isinstance(error, redis.AuthenticationError)

    def send_signal(self, number):
        self._process.send_signal(number)

    def kill(self, *_):
        self._process.kill()
        self._process.wait()

    __enter__, __exit__ = start, kill


class Sentinel(Server):
    """Watches `primary` under the name "shop". `settings` are further lines of its file."""

    def __init__(self, folder, primary, *settings, quorum=1):
        super().__init__(folder)
        self._file = Path(folder, "sentinel.conf")
        lines = ["bind 127.0.0.1", f"port {self.port}", f'dir "{folder}"']
        lines += [f"sentinel monitor shop 127.0.0.1 {primary.port} {quorum}", *settings]
        self._file.write_text("\n".join(lines) + "\n")

    def _arguments(self):
        return [str(self._file), "--sentinel"]


class Proxy:
    """Leads each new connection to the port `target`, `delay` seconds away there and back.

    It hangs up in place of answering the next `replies_to_lose` scripts.
    """

    def __init__(self, target, delay=0):
        self.target, self.replies_to_lose, self._delay = target, 0, delay
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"redis://127.0.0.1:{self.port}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        with self._listener, contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)  # to wake the thread

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._relay, args=self._listener.accept()[:1], daemon=True).start()

    def _relay(self, client):
        with client, contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.target)) as server:
            time.sleep(self._delay)  # for TCP's handshake
            is_doomed = False
            while True:
                ready = select.select([client, server], [], [])[0][0]
                if not (data := ready.recv(1 << 16)) or (ready is server and is_doomed):
                    return
                if ready is client:
                    time.sleep(self._delay)
                    if is_doomed := b"EVAL" in data and self.replies_to_lose > 0:
                        self.replies_to_lose -= 1
                (server if ready is client else client).sendall(data)


@contextlib.contextmanager
def cluster(folder, *options):
    options = "--cluster-enabled", "yes", *options
    with contextlib.ExitStack() as stack:
        nodes = [stack.enter_context(Server(folder / f"node{it}", *options)) for it in range(3)]
        for place, node in enumerate(nodes):
            node.client.execute_command("CLUSTER ADDSLOTS", *range(16384 * place // 3, 16384 * (place + 1) // 3))
            node.client.execute_command("CLUSTER MEET", "127.0.0.1", nodes[0].port)
        wait_until(lambda: all(node.client.execute_command("CLUSTER INFO")["cluster_state"] == "ok" for node in nodes))
        yield nodes
